"""The Monte Carlo solver: a lower and an upper bound on the value, for any number of assets."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, Scalar

from jaxhedge.errors import InputError
from jaxhedge.numerics.elementary import is_cpu
from jaxhedge.numerics.linalg import matmul
from jaxhedge.problem.problem import Problem
from jaxhedge.problem.withheld import has_barriers
from jaxhedge.resolve.resolved import ResolvedDeal
from jaxhedge.solvers.base import Evaluation, Linearization, Solver
from jaxhedge.solvers.monte_carlo.bounds import Summary, bounds, central, summarize
from jaxhedge.solvers.monte_carlo.network import Network, train
from jaxhedge.solvers.monte_carlo.paths import blocks_for, count_blocks
from jaxhedge.solvers.monte_carlo.strategy import Guessed

# A chunk's paths are in so many groups, each with its own estimate of the deltas.
_GROUPS = 8
# Numbers in one array of a chunk, which then fits in a CPU's cache; and in all the arrays
# that a gradient keeps for a chunk.
_CHUNK, _KEPT = 30_000, 4e7
# Where only defaults matter, the guess changes slowly.
_STEPS_WITHOUT_PRICES = 16
# An update beside a barrier costs as much as so many others.
_WATCHED_WORK = 5
# Refinement stops at this many updates of a path's coordinate a solve, and this much training.
_REFINED_WORK, _REFINED_TRAINING = 2e9, 3000


class MonteCarlo(Solver):
    """Bounds from simulating a hedge, for any legs and any number of assets.

    It runs `paths` paths, with `steps` steps between one date and the next. `training` is the
    number of optax steps for a network that improves the analytic hedge; with 0 there is none.
    The hedge is sought on `search_paths` other paths. The defaults are provisional. The same
    `seed` gives the same numbers on the same device. With a `mesh`, the paths are shared among all
    its devices, and the numbers stay the same.
    """

    paths: int = eqx.field(static=True, default=8192, kw_only=True)
    steps: int | None = eqx.field(static=True, default=None, kw_only=True)
    training: int = eqx.field(static=True, default=0, kw_only=True)
    search_paths: int = eqx.field(static=True, default=2048, kw_only=True)
    seed: int = eqx.field(static=True, default=0, kw_only=True)
    mesh: jax.sharding.Mesh | None = eqx.field(static=True, default=None, kw_only=True)

    name = "mc"
    clauses = ("fixings", "counterparty", "knock_out", "knock_in", "events")
    is_sampled = True
    has_strategy = True

    def __check_init__(self) -> None:
        for field, least in {
            "paths": 64,
            "steps": 1,
            "training": 0,
            "search_paths": 64,
            "seed": 0,
        }.items():
            count = getattr(self, field)
            if (count, field) != (None, "steps") and not (
                isinstance(count, int) and least <= count < 2**31
            ):
                raise InputError(
                    field, f"{count} is not allowed. Give a whole number, {least} or more."
                )
        if self.mesh is not None and not (
            isinstance(self.mesh, jax.sharding.Mesh)
            and set(self.mesh.axis_types) == {jax.sharding.AxisType.Auto}
        ):
            raise InputError(
                "mesh", 'give one with automatic axes: jax.sharding.Mesh(jax.devices(), "paths").'
            )

    def for_deal(self, deal: ResolvedDeal) -> Self:
        for watch in (x for x in deal.watches if not x.barrier.every):
            if any(deal.market.asset(name).has_smile for name in watch.underlying.assets):
                raise InputError(
                    watch.key,
                    "with a smile, paths cannot tell what happens between their steps. Watch the "
                    "barrier on dates, with every, or use the strang solver.",
                )
        payments, blocks = len(set(deal.timeline.payments)), _blocks_of(deal)
        steps = math.ceil(96 / math.sqrt(payments) / (blocks / payments) ** 0.85)
        steps = steps if deal.priced_assets else math.ceil(_STEPS_WITHOUT_PRICES / blocks)
        return dataclasses.replace(self, steps=self.steps or steps)

    def outline(self) -> Solver:
        return type(self)(training=self.training, seed=self.seed if self.training else 0)

    def for_search(self) -> Solver:
        # Training is worth its cost here only once the plain search has proved too crude.
        training = self.training if self.search_paths > 8192 else 0
        return _Search(
            paths=self.search_paths,
            steps=self._few_steps,
            training=training,
            seed=self.seed,
            mesh=self.mesh,
        )

    def coarser(self) -> Solver:
        paths, search_paths = min(self.paths, 4096), min(self.search_paths, 1024)
        return dataclasses.replace(
            self, paths=paths, steps=self._few_steps, search_paths=search_paths
        )

    def plan(
        self, problem: Problem, weights: Float[Array, " legs"], cutoff: Scalar
    ) -> Network | None:
        if not self.training:
            return None
        return train(problem, weights, cutoff, self._key(0), self.training)

    def evaluate(
        self,
        problem: Problem,
        weights: Float[Array, " legs"],
        plan: Network | None,
        cutoff: Scalar,
        probe: Int[Array, ""],
    ) -> Evaluation:
        """The value between the bounds, with its errors. Each `probe` draws other paths."""
        keys, size = self._chunks(problem, probe)
        run = functools.partial(
            summarize, problem, weights, cutoff, paths=size, steps=self._steps, network=plan
        )
        return bounds(problem, weights, cutoff, self._map(jax.checkpoint(run), keys), size)

    def linearize(
        self, problem: Problem, weights: Array, plan: Network | None, cutoff: Scalar, probe: Array
    ) -> Linearization:
        """A solve with its slopes. Each chunk is differentiated as it runs, to run only once."""
        keys, size = self._chunks(problem, probe)
        run = functools.partial(summarize, paths=size, steps=self._steps, network=plan)

        def value(weights: Array, shifts: Array, key: PRNGKeyArray) -> tuple[Scalar, Summary]:
            shift = jnp.repeat(shifts.T, size // _GROUPS, axis=1)
            summary = run(problem, weights, cutoff, key, shift=shift)
            return central(problem, summary.lower, summary.upper), summary

        nothing = jnp.zeros((_GROUPS, len(problem.spot)))
        slopes_of = functools.partial(jax.grad(value, (0, 1), has_aux=True), weights, nothing)
        (slopes, deltas), chunks = self._map(slopes_of, keys)

        def whole(moved: Array) -> tuple[Scalar, Evaluation]:
            # The chunks count equally here, as they do in the slope.
            change = matmul(slopes, moved - weights)
            lower = jnp.full_like(change, (chunks.lower + change).mean())
            linear = chunks._replace(lower=lower, upper=chunks.upper + change)
            evaluation = bounds(problem, moved, cutoff, linear, size)
            return evaluation.value, evaluation

        slope, evaluation = jax.grad(whole, has_aux=True)(weights)
        deltas = None if has_barriers(problem) else _GROUPS * deltas.reshape(-1, len(problem.spot))
        return Linearization(evaluation, slope, None, deltas)

    def _chunks(self, problem: Problem, probe: Array) -> tuple[PRNGKeyArray, int]:
        """A key for each chunk of paths, and their size."""
        rows = sum(group.members.size for group in problem.legs.groups)
        rows += (
            0
            if problem.events is None
            else len(problem.events.past) + rows * len(problem.events.movers)
        )
        kept = _KEPT / (5 * self._steps * count_blocks(problem))
        most = (min(_CHUNK, kept) if is_cpu() else kept) / rows
        chunks = math.ceil(self.paths / min(max(most, 16), 4096))
        size = math.ceil(self.paths / chunks / _GROUPS) * _GROUPS
        return jax.random.split(self._key(1 + 4 * probe), chunks), size

    def strategy(
        self, problem: Problem, weights: Array, plan: Network | None, cutoff: Scalar, probe: Array
    ) -> Guessed:
        return Guessed(problem, weights, cutoff, plan, self._few_steps)

    def _map(self, run: Callable[[PRNGKeyArray], Any], keys: PRNGKeyArray) -> Any:
        if self.mesh is None:
            return jax.lax.map(run, keys)
        # Chunks are repeated until every device has as many, and the repeats are dropped.
        chunks, shared = len(keys), jax.P(self.mesh.axis_names)
        even = keys[np.arange(chunks + -chunks % self.mesh.size) % chunks]
        on_devices = jax.shard_map(
            functools.partial(jax.lax.map, run),
            mesh=self.mesh,
            in_specs=shared,
            out_specs=shared,
            check_vma=False,
        )
        everywhere = jax.NamedSharding(self.mesh, jax.P())
        summaries = jax.lax.with_sharding_constraint(on_devices(even), everywhere)
        return jax.tree.map(lambda x: x[:chunks], summaries)

    def refined(self, deal: ResolvedDeal, excess: Mapping[str, float]) -> Self | None:
        def factor(source: str, share: float, power: float, most: float) -> float:
            """A half-power of two that brings this source's error to its share of the whole."""
            needed = min((excess.get(source, 0) / share) ** power, most)
            return 2 ** (math.ceil(2 * math.log2(needed)) / 2) if needed > 1 else 1

        is_poor = excess["training"] > max(0.25, excess["steps"] / 3)
        training = min(max(3 * self.training, 600), _REFINED_TRAINING) if is_poor else self.training
        steps = factor("steps", 0.45, 1, 1.4 if training > self.training else 8)
        # A better policy and shorter steps cut the noise too, so paths wait for them.
        is_waiting = steps > 2 or training > self.training
        spare = 0.75 - sum(x for source, x in excess.items() if source != "paths")
        share = max(0.3 * math.sqrt(steps), spare)
        paths = 1 if is_waiting else max(factor("paths", share, 2, 64), factor("tails", 0.2, 1, 4))
        rows = _blocks_of(deal) * (sum(len(x.assets) for x in deal.legs) + 10)
        rows *= _WATCHED_WORK if deal.watches else 1
        while rows * self.paths * paths * self._steps * steps > _REFINED_WORK and paths * steps > 1:
            paths, steps = (
                (max(paths / 2, 1), steps) if paths >= steps else (paths, max(steps / 2, 1))
            )
        # With a network, the search's error is measured on the final paths, so they grow too.
        search_paths = max(
            min(round(self.search_paths * factor("search", 0.2, 1, 4)), 2**16), self.search_paths
        )
        is_measured = search_paths > self.search_paths and training > 0
        finer = dataclasses.replace(
            self,
            paths=max(round(self.paths * paths), 2 * search_paths * is_measured),
            steps=round(self._steps * steps),
            training=max(training, self.training),
            search_paths=search_paths,
        )
        is_hopeless = excess["tails"] > 30 or (self.training > 0 and sum(excess.values()) > 30)
        return None if finer == self or is_hopeless else finer

    @property
    def _steps(self) -> int:
        if self.steps is None:
            raise ValueError("the resolution is not filled in: call for_deal first")
        return self.steps

    @property
    def _few_steps(self) -> int:
        return max(math.ceil(self._steps / 4), min(math.ceil(self._steps / 2), 8))

    def _key(self, purpose: Array | int) -> PRNGKeyArray:
        return jax.random.fold_in(jax.random.key(self.seed), purpose)


class _Search(MonteCarlo):
    """The Monte Carlo solver on which the hedge is sought, which draws paths of its own."""

    def for_search(self) -> Solver:
        return self

    def _key(self, purpose: Array | int) -> PRNGKeyArray:
        return super()._key(purpose + 2)


def _blocks_of(deal: ResolvedDeal) -> int:
    return blocks_for(deal.timeline.dates, any(deal.timeline.fixings))
