"""The Strang solver: its settings, its grid and its error probes."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Scalar

from jaxhedge.errors import InputError
from jaxhedge.model.legs.underlyings import Basket
from jaxhedge.model.numbers import replaced
from jaxhedge.numerics import gauss, ifgt
from jaxhedge.numerics.drivers import array_module, is_traced
from jaxhedge.numerics.linalg import matmul
from jaxhedge.problem.arrays import DealArrays
from jaxhedge.problem.factorization import paper_frame
from jaxhedge.problem.frame import Frame, aligned, direct_frame
from jaxhedge.problem.payments import smoothed_payoffs, tensor_points
from jaxhedge.problem.problem import FURTHEST, Problem
from jaxhedge.problem.states import MAX_STATES, states
from jaxhedge.resolve.resolved import ResolvedDeal
from jaxhedge.solvers.base import Curvature, Evaluation, Linearization, Probe, Solver
from jaxhedge.solvers.grid.box import (
    MAX_BYTES,
    Box,
    find_box,
    has_jumps,
    require_width,
)
from jaxhedge.solvers.grid.strang import events, exercise, splitting
from jaxhedge.solvers.grid.strang.axes import either_way
from jaxhedge.solvers.grid.strang.backward import Payoff, WeightedLegs
from jaxhedge.solvers.grid.strang.resolution import Resolution, minor_axes, most_work
from jaxhedge.solvers.grid.strang.sweeps import Grid, axis_groups
from jaxhedge.solvers.grid.strang.table import GridStrategy, tabulate

MAX_ASSETS = 5
# Each leg that may be exercised early doubles the states of a grid.
MAX_EXERCISABLE = 4

# On a grid with more nodes, the search saves more on a rough one than that takes to compile.
_LARGE = 250_000

# The search sees every node of a grid up to this size, and a sample of half as many beyond it.
_MOST_OUTCOMES = 16_384

# So many strikes within a node and a half of the next leave a grid too few nodes to fit them all.
_CROWD = 6

# A grid follows the drift that shocks add for at most this many deviations.
_MOST_FORGONE = 15.0

# The IFGT's bound on the error of one weight.
_IFGT_TOLERANCE = 1e-11


class _Variant(NamedTuple):
    """How a solve is disturbed."""

    cruder: float = 0
    """The weight of the value before Richardson extrapolation: 1 to take it, else 0."""
    stretch: float = 1
    trim: float = 0
    dropped: float = 0
    """The number of powers left out of the IFGT's series."""


# By the code of the probe.
_VARIANTS = [_Variant(), _Variant(cruder=1), _Variant(trim=0.5), _Variant(dropped=2)]
_VARIANTS += [_Variant(stretch=stretch) for stretch in (1.4, 1.19, 1.3, 1.09, 1.5)]


class Strang(Solver):
    """Strang splitting with Gauss transforms on a tensor grid, for one to five assets.

    Each period between two dates is solved with `steps` and with twice as many, and the two are
    extrapolated. The grid has `nodes` an axis (one number, or one for each axis), and reaches at
    least `width` standard deviations each way. What is left out follows from the deal; those
    defaults are provisional. With early exercise or a continuous barrier, the runs have `steps`,
    twice and four times as many.

    `factorization="paper"` takes the axes from `factorize`, which needs one index and has no
    answer on some markets. The default, `"direct"`, works on all. `transform="ifgt"` runs the
    paper's Improved Fast Gauss Transform instead of matrix products, which are faster here.
    """

    nodes: tuple[int, ...] | None = eqx.field(static=True)
    steps: int | None = eqx.field(static=True)
    width: float | None = eqx.field(static=True)
    factorization: Literal["direct", "paper"] = eqx.field(static=True)
    transform: Literal["matrix", "ifgt"] = eqx.field(static=True)

    name = "strang"
    has_strategy = True
    clauses = ("exercise_from", "counterparty", "knock_out", "knock_in", "events")

    def __init__(
        self,
        *,
        nodes: int | Sequence[int] | None = None,
        steps: int | None = None,
        width: float | None = None,
        factorization: Literal["direct", "paper"] = "direct",
        transform: Literal["matrix", "ifgt"] = "matrix",
    ) -> None:
        self.transform = transform
        self.nodes = None if nodes is None else tuple(np.atleast_1d(nodes).tolist())
        self.steps, self.width, self.factorization = steps, width, factorization
        if self.nodes is not None and not all(isinstance(n, int) and n >= 5 for n in self.nodes):
            raise InputError("nodes", f"{nodes} is not allowed. Give whole numbers, 5 or more.")
        if steps is not None and not (isinstance(steps, int) and steps >= 1):
            raise InputError("steps", f"{steps} is not allowed. Give a whole number, 1 or more.")
        require_width(width)
        if factorization not in ("direct", "paper"):
            raise InputError("factorization", f"{factorization!r} is not 'direct' or 'paper'.")
        if transform not in ("matrix", "ifgt"):
            raise InputError("transform", f"{transform!r} is not 'matrix' or 'ifgt'.")

    def for_deal(self, deal: ResolvedDeal) -> Self:
        assets, dates = len(deal.used_assets), deal.timeline.dates
        is_needed = deal.timeline.exercise
        remedy = "Early exercise needs one: use fewer." if is_needed else "Use the mc solver."
        if assets > MAX_ASSETS:
            raise InputError(
                "assets",
                f"the legs depend on {assets} assets, and a grid over more than {MAX_ASSETS} "
                f"would not fit in memory. {remedy}",
            )
        if len(early := deal.timeline.exercise) > MAX_EXERCISABLE:
            raise InputError(
                f"{[*deal.keyed_legs][early[MAX_EXERCISABLE][0]][0]}.exercise_from",
                f"{len(early)} legs have it, and a grid can hold {MAX_EXERCISABLE}. Join tranches "
                "that vest close together, or price some apart.",
            )
        if self.factorization == "paper" and len(deal.market.indices) != 1:
            raise InputError("factorization", "the paper's needs exactly one index. Use 'direct'.")
        if deal.event_key and states(deal) is None:
            raise InputError(
                deal.event_key,
                f"the deal's events have over {MAX_STATES} outcomes that differ, which is too many "
                f"for a grid. {remedy}",
            )
        if _forgone_deviations(deal) > _MOST_FORGONE:
            raise InputError(
                next(deal.market.key_of(x) for x in deal.shocks if x.assets != x.defaults),
                f"the drift that makes up for the shocks is over {_MOST_FORGONE:g} deviations of "
                "the prices, which a grid cannot follow. "
                + ("Early exercise needs one: check the volatilities." if is_needed else remedy),
            )
        solver = self._filled(deal)
        if (size := solver._resolution.cost(deal)[0]) > MAX_BYTES:
            raise InputError(
                "nodes",
                f"a grid of {' × '.join(map(str, solver._resolution[0]))} nodes over {dates} "
                f"dates needs about {size / 1e9:.3g} GB, and the limit is {MAX_BYTES / 1e9:g} GB. "
                "Use fewer nodes, steps, dates or assets.",
            )
        return solver

    def _filled(self, deal: ResolvedDeal) -> Self:
        assets = len(deal.used_assets)
        has_basket = any(isinstance(leg.underlying, Basket) for leg in deal.legs)
        is_aligned = has_basket and not self.nodes and self.factorization == "direct"
        default = Resolution.default(deal, minor_axes(DealArrays(deal)) if is_aligned else 0)
        nodes = self.nodes or default.nodes
        if len(nodes) not in (1, assets):
            raise InputError("nodes", f"{nodes} does not fit {assets} assets. Give one for each.")
        return dataclasses.replace(
            self,
            nodes=nodes * (assets // len(nodes)),
            steps=self.steps or default.steps,
            width=self.width or default.width,
        )

    @classmethod
    def suits(cls, deal: ResolvedDeal) -> bool:
        """Whether the default grid is small enough to be refined if need be."""
        assets = len(deal.used_assets)
        if assets > MAX_ASSETS or (assets == MAX_ASSETS and minor_axes(DealArrays(deal)) < 2):
            return False
        if deal.event_key and states(deal) is None:
            return False
        if _forgone_deviations(deal) > _MOST_FORGONE:
            return False
        is_small = assets < 3 and not deal.event_key
        return is_small or cls()._filled(deal)._resolution.cost(deal)[1] < most_work(deal) / 4

    def frame(self, deal: DealArrays) -> Frame:
        if self.factorization == "paper":
            return paper_frame(deal.market, deal.vol)
        frame = direct_frame(deal.market, deal.vol)
        return aligned(frame, deal.exposures) if minor_axes(deal) else frame

    def plan(self, problem: Problem, weights: Float[Array, " legs"], cutoff: Scalar) -> Box:
        return find_box(problem, weights, cutoff, self.width or self._resolution.width)

    def evaluate(
        self,
        problem: Problem,
        weights: Float[Array, " legs"],
        plan: Box,
        cutoff: Scalar,
        probe: Int[Array, ""],
    ) -> Evaluation:
        return self._evaluate(problem, weights, plan, cutoff, probe, None)

    def linearize(
        self, problem: Problem, weights: Array, plan: Box, cutoff: Scalar, probe: Array
    ) -> Linearization:
        """A solve with its slopes, and on one date with `Q`: the gradient in each node's payoff."""
        if _is_stepwise(problem):
            return self._linearize_stepwise(problem, weights, plan, cutoff, probe)
        if len(problem.schedule.contractual) > 1 or problem.rotates is not False:
            return super().linearize(problem, weights, plan, cutoff, probe)

        grid = self._grid(problem, plan, probe, False)

        def value(weights: Array, payoff: Payoff) -> tuple[Scalar, Evaluation]:
            evaluation = self._evaluate(problem, weights, plan, cutoff, probe, payoff)
            return evaluation.value, evaluation

        def paid_at(points: Float[Array, "axes points"]) -> Float[Array, "legs points"]:
            return smoothed_payoffs(problem, weights, cutoff, points, grid.spacing)

        if math.prod(grid.shape) <= _MOST_OUTCOMES:
            # The search needs each leg at each node anyway, which gives the payoff and the slopes.
            payoffs = paid_at(tensor_points(grid.nodes(grid.spacing)))
            total = matmul(weights, payoffs).reshape(grid.shape)
            Q, evaluation = jax.grad(lambda x: value(weights, lambda _: x), has_aux=True)(total)
            curvature = Curvature(jnp.log(_positive(Q)), payoffs)
            return Linearization(evaluation, matmul(payoffs, Q.ravel()), curvature)

        def with_more(weights: Array, more: Array) -> tuple[Scalar, Evaluation]:
            return value(weights, lambda paid: paid() + more)

        gradient = jax.grad(with_more, (0, 1), has_aux=True)
        (slope, Q), evaluation = gradient(weights, jnp.zeros(grid.shape))
        chosen, Q = _thinned(_positive(Q))
        places = jnp.stack(jnp.unravel_index(chosen, grid.shape))
        payoffs = paid_at((grid.first[:, None] + places) * grid.spacing[:, None])
        return Linearization(evaluation, slope, Curvature(jnp.log(Q), payoffs, None, 2.0))

    def _linearize_stepwise(self, problem: Problem, weights: Array, *rest: Any) -> Linearization:
        """`linearize` with events or early exercise, where a solve is dear.

        It ends on a grid about today, whose slopes give the deltas with no further solve.
        """
        pinned, nothing = problem.replace(moves_only_point=True), jnp.zeros_like(problem.spot)

        def value(weights: Array, move: Array) -> tuple[Scalar, Evaluation]:
            marginal = replaced(problem.marginal, spot=problem.spot * jnp.exp(move))
            evaluation = self.evaluate(pinned.replace(marginal=marginal), weights, *rest)
            return evaluation.value, evaluation

        if not problem.legs.is_pair:
            (slope, deltas), evaluation = jax.grad(value, (0, 1), has_aux=True)(weights, nothing)
            return Linearization(evaluation, slope, None, deltas[None])
        # With one proxy, carrying its slope along costs half as much as a backward pass.
        (deltas, evaluation), (_, change) = jax.jvp(
            lambda x: jax.grad(value, 1, has_aux=True)(x, nothing), (weights,), (jnp.arange(2.0),)
        )
        slope, shift = jnp.array([jnp.nan, change.value]), change.errors["steps"]
        cruder = Evaluation(evaluation.value + evaluation.errors["steps"], {})
        return Linearization(
            evaluation, slope, None, deltas[None], Linearization(cruder, slope + shift, None)
        )

    def strategy(
        self, problem: Problem, weights: Array, plan: Box, cutoff: Scalar, probe: Array
    ) -> GridStrategy:
        fine = self._resolution.for_table(problem)
        solver = dataclasses.replace(self, transform="matrix", **fine._asdict())
        plan = solver.plan(problem, weights, cutoff)
        grid = solver._grid(problem, plan, probe, problem.rotates is not False)
        return tabulate(problem, weights, cutoff, grid, fine.steps)

    def _evaluate(
        self,
        problem: Problem,
        weights: Array,
        plan: Box,
        cutoff: Scalar,
        probe: Any,
        payoff: Payoff | None,
    ) -> Evaluation:
        steps = self._resolution.steps

        def solve(problem: Problem) -> Float[Array, " 2"]:
            grid = self._grid(problem, plan, probe, problem.rotates is not False)
            if problem.schedule.has_exercise:
                return exercise.solve(problem, weights, cutoff, grid, steps)
            if problem.events is not None:
                return events.solve(problem, weights, cutoff, grid, steps)
            return splitting.solve(
                WeightedLegs(problem, weights, cutoff, None, payoff), grid, steps
            )

        crude, best = solve(problem) if _is_stepwise(problem) else either_way(solve, problem)
        value = best + jnp.asarray(_VARIANTS)[probe, 0] * (crude - best)
        value *= jnp.where(plan.complete, 1, jnp.nan)
        return Evaluation(value, {"steps": jnp.abs(best - crude)})

    def _grid(self, problem: Problem, plan: Box, probe: Any, rotates: bool) -> Grid:
        _, stretch, trim, dropped = jnp.asarray(_VARIANTS)[probe]
        first, spacing = (plan.cube() if rotates else plan).lattice(nodes := self._resolution[0])
        return Grid(nodes, first, stretch * spacing, trim, self._kernels(problem, dropped))

    def _kernels(self, problem: Problem, dropped: Scalar) -> Callable[..., gauss.Kernel]:
        if self.transform == "matrix":
            return gauss.matrices
        # The spacing and the dates are traced, so the plan allows for a grid twice as coarse and
        # for uneven periods. A probe measures what is left.
        nodes, steps, width = self._resolution
        groups = len(axis_groups(len(nodes), len(problem.frame.spanned)))
        length = splitting.shortest_sweep(steps, groups) / len(problem.dates) ** 2
        length = min(length, 1 / (8 * steps)) if _is_stepwise(problem) else length
        variance = length * ((min(nodes) - 1) / (4 * width)) ** 2
        sharpness = 0.5 / variance if variance > 0.25 else math.log(2 / variance)
        plan = ifgt.plan_line(max(nodes), sharpness, _IFGT_TOLERANCE)
        return functools.partial(plan.series, dropped=dropped)

    def probes(self, deal: ResolvedDeal) -> tuple[Probe, ...]:
        # The error from spacing oscillates, so one probe may miss it: take more if they are cheap.
        assets = len(deal.used_assets)
        factor = 2.0 if has_jumps(deal) or assets < 3 else 1.0
        count = {1: 5, 2: 3}.get(assets, 2)
        if assets == 2 and deal.watches:
            # Many looks average the oscillation away, and leave a bias of fourth order.
            factor, count = (
                (1.0, 2) if min(map(len, deal.timeline.watches)) > 3 else (factor, count)
            )
        return (
            Probe("steps", 1.0, 1, is_free=True),
            Probe("width", 0.5, 2),
            *[Probe("transform", 1.0, 3)] * (self.transform == "ifgt"),
            *(Probe("nodes", factor, 4 + i) for i in range(count)),
        )

    def blurs_strikes(self, problem: Problem) -> Any:
        """Whether the grid has one axis, with too few nodes between the proxies' strikes.

        On several axes, the nodes have many more prices than there are nodes in a row.
        """
        xp, (nodes, _, width) = array_module(problem), self._resolution
        by_date = problem.strikes + 2 * FURTHEST * problem.schedule.due
        gaps = xp.diff(xp.sort(xp.where(problem.legs.is_proxy, by_date, 0)))
        is_narrow = (gaps > 1e-9) & (gaps < 3 * width / (nodes[0] - 1))
        return (is_narrow.sum() >= _CROWD) & (len(nodes) == 1)

    def outline(self) -> Self:
        return dataclasses.replace(self, nodes=None, steps=None, transform="matrix")

    def for_search(self) -> Self:
        return self.coarser() if math.prod(self._resolution.nodes) >= _LARGE else self

    def coarser(self) -> Self:
        """A copy with about half the nodes an axis, which gives up to 16 times the error."""
        nodes, steps, _ = self._resolution
        # On one axis a solve costs less than compiling another.
        if len(nodes) == 1:
            return self
        halved = [max(2 * (n // 4) + 3, 9) for n in nodes]
        steps = 1 if math.prod(nodes) >= _LARGE else math.ceil(steps / 2)
        return dataclasses.replace(self, nodes=halved, steps=steps)

    def refined(self, deal: ResolvedDeal, excess: Mapping[str, float]) -> Self | None:
        finer = self._resolution.refined(deal, excess)
        return finer and dataclasses.replace(self, **finer._asdict())

    @property
    def _resolution(self) -> Resolution:
        if self.nodes is None or self.steps is None or self.width is None:
            raise ValueError("the resolution is not filled in: call for_deal first")
        return Resolution(self.nodes, self.steps, self.width)


def _forgone_deviations(deal: ResolvedDeal) -> float:
    """How far a grid must reach for the shocks' drift. Traced numbers are left to `find_box`."""
    if not deal.shocks or is_traced((deal.market, times := deal.event_times)):
        return 0.0
    market = deal.market.dynamics(deal.used_assets, deal.shocks)
    return market.forgone_deviations(float(times[: len(deal.legs)].max()))


def _is_stepwise(problem: Problem) -> bool:
    return problem.schedule.has_exercise or problem.events is not None


def _positive(Q: Array) -> Float[Array, " nodes"]:
    """The nodes' weights made positive, since extrapolation can leave a far one below 0."""
    return jnp.maximum(jnp.abs(Q.ravel()), jnp.finfo(Q.dtype).tiny)


def _thinned(Q: Float[Array, " nodes"]) -> tuple[Array, Array]:
    """Some nodes and their weights: an importance sample that keeps the tails in sight."""
    count, flatter = _MOST_OUTCOMES // 2, jnp.sqrt(jnp.sqrt(jnp.sqrt(Q)))
    chance = (Q + flatter / flatter.sum()) / 2
    # One node from each stratum, at places that follow no row of the grid.
    strata = (np.arange(count) + np.arange(count) * 0.6180339887 % 1) / count
    chosen = jnp.minimum(jnp.searchsorted(jnp.cumsum(chance), jnp.asarray(strata)), len(Q) - 1)
    return chosen, Q[chosen] / (count * chance[chosen])
