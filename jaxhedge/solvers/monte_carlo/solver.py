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
from jaxhedge.model.deal import Deal
from jaxhedge.numerics.linalg import matmul
from jaxhedge.problem.problem import Problem
from jaxhedge.problem.tails import ceiling_cost, unseen_cost
from jaxhedge.solvers.base import Bounds, Evaluation, Solver
from jaxhedge.solvers.monte_carlo.network import Network, train
from jaxhedge.solvers.monte_carlo.paths import (
    blocks_for,
    certainty_equivalent,
    count_blocks,
    simulate,
)
from jaxhedge.solvers.monte_carlo.strategy import Guessed

# An error counts this many standard errors.
_CONFIDENCE = 3
# Numbers in one array of a chunk, which then fits in a processor's cache; and in all the arrays
# that a gradient keeps for a chunk.
_CHUNK, _KEPT = 30_000, 4e7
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
    clauses = ("fixings", "counterparty")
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

    def for_deal(self, deal: Deal) -> Self:
        payments, blocks = len(set(deal.timeline.payments)), _blocks_of(deal)
        steps = math.ceil(96 / math.sqrt(payments) / (blocks / payments) ** 0.85)
        return dataclasses.replace(self, steps=self.steps or steps)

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

    def for_scenarios(self) -> Solver:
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
        """Each `probe` draws other paths."""
        risk_aversion, blocks = problem.risk_aversion, count_blocks(problem)
        rows = sum(group.members.size for group in problem.legs.groups)
        most = min(_CHUNK, _KEPT / (4 * self._steps * blocks)) / rows
        chunks = math.ceil(self.paths / min(max(most, 16), 4096))
        size = math.ceil(self.paths / chunks / 8) * 8

        @jax.checkpoint
        def summarize(key: PRNGKeyArray) -> tuple[Scalar, ...]:
            D, control, rebalancing, ends, _ = simulate(
                problem, weights, cutoff, key, paths=size, steps=self._steps, network=plan
            )
            achieved = certainty_equivalent(D, risk_aversion)
            # What each path contributes to the lower bound, to first order.
            utility = jnp.where(risk_aversion > 0, -jnp.expm1(-risk_aversion * (D - achieved)), D)
            utility /= jnp.where(risk_aversion > 0, risk_aversion, 1)
            noise = jnp.maximum((D - control).var(ddof=1), (utility - control).var(ddof=1))
            reached = (
                matmul(problem.directions[None], ends)
                / jnp.sqrt(problem.payment_dates)[:, None, None]
            )
            held = jax.lax.stop_gradient((noise, D.var(), rebalancing))
            return D.mean(), achieved, control.mean(), reached.min(2), reached.max(2), *held

        means, achieved, control, lowest, highest, *noises = self._map(
            summarize, jax.random.split(self._key(1 + 4 * probe), chunks)
        )
        noise, variance, rebalancing = (x.mean() for x in noises)
        upper, lower = (
            x - control.mean()
            for x in (means.mean(), certainty_equivalent(achieved, risk_aversion))
        )
        standard_error, gap = (
            jnp.sqrt(noise / (chunks * size)),
            jax.lax.stop_gradient(upper - lower),
        )

        if problem.frame.spanned.size:
            value, slack = (lower + upper) / 2, gap / 2
        else:
            # With no index the lower bound is exact, but a wide gap makes its estimate unreliable.
            value, slack = lower, gap * jnp.minimum(risk_aversion * gap, 1)
        stepping = jnp.nan_to_num(jnp.minimum(rebalancing / variance, 1), nan=1)
        seen = jnp.stack([lowest.min(axis=0), highest.max(axis=0)])
        unseen = unseen_cost(problem, weights, cutoff, value, seen, self.paths)
        value, lower = value - unseen, lower - unseen
        errors = {
            "tails": unseen,
            "steps": jnp.abs(slack) * stepping,
            "training": jnp.abs(slack) * (1 - stepping),
            "paths": _CONFIDENCE * standard_error,
        }
        cost = ceiling_cost(problem, weights, cutoff, value)
        return Evaluation(value - cost, errors, Bounds(lower - cost, upper - cost, standard_error))

    def strategy(
        self, problem: Problem, weights: Array, plan: Network | None, cutoff: Scalar, probe: Array
    ) -> Guessed:
        return Guessed(problem, weights, cutoff, plan, self._few_steps)

    def _map(self, summarize: Callable[[PRNGKeyArray], Any], keys: PRNGKeyArray) -> Any:
        if self.mesh is None:
            return jax.lax.map(summarize, keys)
        # Chunks are repeated until every device has as many, and the repeats are dropped.
        chunks, shared = len(keys), jax.P(self.mesh.axis_names)
        even = keys[np.arange(chunks + -chunks % self.mesh.size) % chunks]
        on_devices = jax.shard_map(
            functools.partial(jax.lax.map, summarize),
            mesh=self.mesh,
            in_specs=shared,
            out_specs=shared,
            check_vma=False,
        )
        everywhere = jax.NamedSharding(self.mesh, jax.P())
        summaries = jax.lax.with_sharding_constraint(on_devices(even), everywhere)
        return jax.tree.map(lambda x: x[:chunks], summaries)

    def refined(self, deal: Deal, excess: Mapping[str, float]) -> Self | None:
        def factor(source: str, share: float, power: float, most: float) -> float:
            """A half-power of two that brings this source's error to its share of the whole."""
            needed = min((excess.get(source, 0) / share) ** power, most)
            return 2 ** (math.ceil(2 * math.log2(needed)) / 2) if needed > 1 else 1

        is_poor = excess["training"] > max(0.25, excess["steps"] / 3)
        training = min(max(3 * self.training, 600), _REFINED_TRAINING) if is_poor else self.training
        steps = factor("steps", 0.45, 1, 1.4 if training > self.training else 8)
        # A better policy and shorter steps cut the noise too, so paths wait for them.
        is_waiting = steps > 2 or training > self.training
        paths = (
            1
            if is_waiting
            else max(factor("paths", 0.3 * math.sqrt(steps), 2, 64), factor("tails", 0.2, 1, 4))
        )
        rows = _blocks_of(deal) * (sum(len(x.assets) for x in deal.legs) + 10)
        while rows * self.paths * paths * self._steps * steps > _REFINED_WORK and paths * steps > 1:
            paths, steps = (
                (max(paths / 2, 1), steps) if paths >= steps else (paths, max(steps / 2, 1))
            )
        # The search's error is measured on the final paths, so it needs enough of those too.
        search_paths = max(
            min(round(self.search_paths * factor("search", 0.2, 1, 4)), 2**16), self.search_paths
        )
        finer = dataclasses.replace(
            self,
            paths=max(
                round(self.paths * paths), 2 * search_paths * (search_paths > self.search_paths)
            ),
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
        return min(self._steps, max(math.ceil(self._steps / 4), 8))

    def _key(self, purpose: Array | int) -> PRNGKeyArray:
        return jax.random.fold_in(jax.random.key(self.seed), purpose)


class _Search(MonteCarlo):
    """What the hedge search runs on: paths of its own."""

    def _key(self, purpose: Array | int) -> PRNGKeyArray:
        return super()._key(purpose + 2)


def _blocks_of(deal: Deal) -> int:
    return blocks_for(deal.timeline.dates, any(deal.timeline.fixings))
