"""The Strang solver: its resolution, its error probes, and how it is refined."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Scalar

from jaxhedge.errors import InputError
from jaxhedge.model.deal import Deal
from jaxhedge.model.underlyings import Basket
from jaxhedge.solvers import exercise, gauss, ifgt, splitting, turning
from jaxhedge.solvers.base import Evaluation, ExerciseGains, Probe, Solver
from jaxhedge.solvers.factorization import paper_frame
from jaxhedge.solvers.frame import Frame, aligned, direct_frame
from jaxhedge.solvers.grid import (
    MAX_BYTES,
    REFINED_BYTES,
    Box,
    find_box,
    is_rough,
    require_width,
    widening,
)
from jaxhedge.solvers.problem import Problem
from jaxhedge.solvers.stacked import Stacked
from jaxhedge.solvers.sweeps import Grid, axis_groups

MAX_ASSETS = 5

# By the number of assets: nodes an axis, steps a period, width.
_DEFAULTS = {1: (401, 1, 7.0), 2: (97, 6, 5.5), 3: (45, 3, 5.0), 4: (27, 2, 4.5), 5: (19, 2, 4.25)}
# With early exercise: the fewest tries a period.
_TRIES = {1: 24, 2: 12, 3: 6, 4: 4, 5: 4}
# When baskets leave some axes with little to do: nodes by the number of the others, and on those.
_BASKET_NODES, _MINOR_NODES = {1: 129, 2: 49, 3: 31, 4: 21}, 15
# Refinement stops at this many node updates a solve: a few seconds' worth.
_REFINED_WORK = 4e8
# On a grid with more nodes, the search saves more on a rough one than that takes to compile.
_LARGE = 250_000

# The IFGT's bound on the error of one weight.
_IFGT_TOLERANCE = 1e-11


class _Variant(NamedTuple):
    """How a solve is disturbed."""

    cruder: float = 0
    """1 for the value that is one extrapolation short."""
    stretch: float = 1
    trim: float = 0
    dropped: float = 0
    """Powers left out of the IFGT."""


# By the code of the probe.
_VARIANTS = [_Variant(), _Variant(cruder=1), _Variant(trim=0.5), _Variant(dropped=2)]
_VARIANTS += [_Variant(stretch=stretch) for stretch in (1.4, 1.19, 1.3, 1.09, 1.5)]


class Strang(Solver):
    """Strang splitting with Gauss transforms on a tensor grid, for one to five assets.

    Each period between two dates is solved with `steps` and with twice as many, and the two are
    extrapolated. The grid has `nodes` an axis (one number, or one for each axis), and reaches at
    least `width` standard deviations each way. What is left out follows from the deal; those
    defaults are provisional. With early exercise, the runs have `steps`, twice and four times as
    many.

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
    clauses = ("exercise_from", "counterparty")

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

    def for_deal(self, deal: Deal) -> Self:
        assets, dates = len(deal.used_assets), deal.timeline.dates
        if assets > MAX_ASSETS:
            remedy = (
                "Early exercise needs one: use fewer."
                if deal.timeline.exercise
                else "Use the mc solver."
            )
            raise InputError(
                "assets",
                f"the legs depend on {assets} assets, and a grid over more than {MAX_ASSETS} "
                f"would not fit in memory. {remedy}",
            )
        if self.factorization == "paper" and len(deal.market.indices) != 1:
            raise InputError("factorization", "the paper's needs exactly one index. Use 'direct'.")
        solver = self._filled(deal)
        if (size := solver._cost(deal)[0]) > MAX_BYTES:
            raise InputError(
                "nodes",
                f"a grid of {' × '.join(map(str, solver._resolution[0]))} nodes over {dates} "
                f"dates needs about {size / 1e9:.3g} GB, and the limit is {MAX_BYTES / 1e9:g} GB. "
                "Use fewer nodes, steps, dates or assets.",
            )
        return solver

    def _filled(self, deal: Deal) -> Self:
        assets, dates = len(deal.used_assets), len(deal.timeline.contractual)
        nodes, steps, width = _DEFAULTS[assets]
        steps = _TRIES[assets] if deal.timeline.exercise else steps
        has_basket = any(isinstance(leg.underlying, Basket) for leg in deal.legs)
        is_aligned = has_basket and not self.nodes and self.factorization == "direct"
        minor = _minor_axes(Stacked(deal)) if is_aligned else 0
        nodes = self.nodes or (
            (_BASKET_NODES[assets - minor],) * (assets - minor) + (_MINOR_NODES,) * minor
            if minor
            else (nodes,)
        )
        if len(nodes) not in (1, assets):
            raise InputError("nodes", f"{nodes} does not fit {assets} assets. Give one for each.")
        return dataclasses.replace(
            self,
            nodes=nodes * (assets // len(nodes)),
            steps=self.steps or math.ceil(steps / math.sqrt(max(dates / 3, 1))),
            width=self.width or width,
        )

    @classmethod
    def suits(cls, deal: Deal) -> bool:
        """Whether the default grid is small enough to be refined if need be."""
        assets = len(deal.used_assets)
        if assets > MAX_ASSETS or (assets == MAX_ASSETS and _minor_axes(Stacked(deal)) < 2):
            return False
        return assets < 3 or cls()._filled(deal)._cost(deal)[1] < _REFINED_WORK / 4

    def frame(self, deal: Stacked) -> Frame:
        if self.factorization == "paper":
            return paper_frame(deal.market, deal.vol)
        frame = direct_frame(deal.market, deal.vol)
        return aligned(frame, deal.exposures()) if _minor_axes(deal) else frame

    def plan(self, problem: Problem, weights: Float[Array, " legs"], cutoff: Scalar) -> Box:
        return find_box(problem, weights, cutoff, self._resolution[2])

    def evaluate(
        self,
        problem: Problem,
        weights: Float[Array, " legs"],
        plan: Box,
        cutoff: Scalar,
        probe: Int[Array, ""],
    ) -> Evaluation:
        arguments = problem, weights, problem.ceiling(weights, cutoff), plan, probe
        if problem.timeline.exercise:
            crude, best = self._with_exercise(*arguments, is_traced=False)[0]
        else:
            crude, best = turning.either_way(self._european, *arguments)
        value = best + jnp.asarray(_VARIANTS)[probe, 0] * (crude - best)
        value *= jnp.where(plan.complete, 1, jnp.nan)
        return Evaluation(value, {"steps": jnp.abs(best - crude)})

    def exercise_gains(
        self, problem: Problem, weights: Float[Array, " legs"], plan: Box, cutoff: Scalar
    ) -> ExerciseGains:
        ceiling = problem.ceiling(weights, cutoff)
        return self._with_exercise(problem, weights, ceiling, plan, 0, is_traced=True)[1]

    def _european(
        self, problem: Problem, weights: Array, ceiling: Any, plan: Box, probe: Any, *, turns: bool
    ) -> Float[Array, " 2"]:
        grid, steps = self._grid(problem, plan, probe, turns), self._resolution[1]
        return splitting.solve(problem, weights, ceiling, grid, steps, turns=turns)

    def _with_exercise(
        self,
        problem: Problem,
        weights: Array,
        ceiling: Any,
        plan: Box,
        probe: Any,
        *,
        is_traced: bool,
    ) -> tuple[Float[Array, " 2"], Any]:
        grid = self._grid(problem, plan, probe, problem.turns is not False)
        return exercise.solve(problem, weights, ceiling, grid, self._resolution[1], is_traced)

    def _grid(self, problem: Problem, plan: Box, probe: Any, turns: bool) -> Grid:
        _, stretch, trim, dropped = jnp.asarray(_VARIANTS)[probe]
        first, spacing = (plan.cube() if turns else plan).lattice(nodes := self._resolution[0])
        return Grid(nodes, first, stretch * spacing, trim, self._kernels(problem, dropped))

    def _kernels(self, problem: Problem, dropped: Scalar) -> Callable[..., gauss.Kernel]:
        if self.transform == "matrix":
            return gauss.matrices
        # The spacing and the dates are traced, so the plan allows for a grid twice as coarse and
        # for uneven periods. A probe measures what is left.
        nodes, steps, width = self._resolution
        groups = len(axis_groups(len(nodes), len(problem.frame.spanned)))
        length = splitting.shortest_sweep(steps, groups) / len(problem.dates) ** 2
        length = min(length, 1 / (8 * steps)) if problem.timeline.exercise else length
        variance = length * ((min(nodes) - 1) / (4 * width)) ** 2
        sharpness = 0.5 / variance if variance > 0.25 else math.log(2 / variance)
        plan = ifgt.plan_line(max(nodes), sharpness, _IFGT_TOLERANCE)
        return functools.partial(plan.series, dropped=dropped)

    def probes(self, deal: Deal) -> tuple[Probe, ...]:
        # The error from spacing oscillates, so one probe may miss it: take more if they are cheap.
        assets = len(deal.used_assets)
        factor = 2.0 if is_rough(deal) or assets < 3 else 1.0
        return (
            Probe("steps", 1.0, 1, is_free=True),
            Probe("width", 0.5, 2),
            *[Probe("transform", 1.0, 3)] * (self.transform == "ifgt"),
            *(Probe("nodes", factor, 4 + i) for i in range({1: 5, 2: 3}.get(assets, 2))),
        )

    def rough(self) -> Self | None:
        nodes, _, _ = self._resolution
        if math.prod(nodes) < _LARGE:
            return None
        return dataclasses.replace(self, nodes=[max(2 * (n // 4) + 3, 9) for n in nodes], steps=1)

    def refined(self, deal: Deal, excess: Mapping[str, float]) -> Self | None:
        nodes, steps, width = self._resolution

        def factor(source: str, order: float, effort: float) -> float:
            """Enough to bring this source's error to a third of what is allowed."""
            needed = (3 * excess[source]) ** (1 / order)
            return 1 if needed <= 1 else min(max(1.15 * needed, 1.25), 3) ** effort

        # Ask for less and less until it is affordable.
        for effort in (1, 0.75, 0.5, 0.25):
            wider = width + widening(width, excess["width"]) * effort
            denser = factor("nodes", 3, effort) * wider / width
            finer = dataclasses.replace(
                self,
                nodes=[_rung(n * denser) if denser > 1 else n for n in nodes],
                steps=math.ceil(steps * factor("steps", 2, effort)),
                width=wider,
            )
            size, work = finer._cost(deal)
            if (
                finer._resolution != self._resolution
                and size <= REFINED_BYTES
                and work <= _REFINED_WORK
            ):
                return finer
        return None

    @property
    def _resolution(self) -> tuple[tuple[int, ...], int, float]:
        if self.nodes is None or self.steps is None or self.width is None:
            raise ValueError("the resolution is not filled in: call for_deal first")
        return self.nodes, self.steps, self.width

    def _cost(self, deal: Deal) -> tuple[float, float]:
        """Bytes held while taking a gradient, and node updates in one solve."""
        nodes, steps, _ = self._resolution
        timeline, assets = deal.timeline, len(nodes)
        dates = timeline.dates if assets > 1 or timeline.exercise else len(timeline.contractual)
        groups = len(axis_groups(assets, min(assets, len(deal.market.indices))))
        size = math.prod(nodes) + (
            max(nodes) ** 2 if assets + dates > 2 or timeline.exercise else 0
        )
        if timeline.exercise:
            sweeps, stored = 14 * steps * (2 * groups - 1), 6 * dates + 2 * steps + 80
        else:
            sweeps = 1 if groups == 1 else 3 * steps * 2 * (groups - 1) + 2
            kept = 1 if splitting.is_recomputed(nodes, dates) else dates
            stored = 3 * sweeps * kept + 2 * dates + 10
        turns = 4**assets / 4 if assets > 1 and dates > len(timeline.contractual) else 0
        work = dates * (sweeps * (1 + max(nodes) / 100) + turns) + len(deal.legs)
        kernels = (size - math.prod(nodes)) * dates * (7 if timeline.exercise else sweeps)
        return 8.0 * size * stored, math.prod(nodes) * work + kernels


def _minor_axes(deal: Stacked) -> int:
    """How many axes are neither hedged nor needed to span the legs' exposures."""
    market = deal.market
    if deal.turns is not False:
        return 0
    return max(len(market.spot) - market.index_vol.shape[1] - len(deal.exposures()), 0)


def _rung(nodes: float) -> int:
    """The next odd count on a fixed ladder, so that similar deals share compiled programs."""
    return 2 * round(2 ** (math.ceil(8 * math.log2(nodes / 2)) / 8)) + 1
