"""The finite-difference solver: an independent check on the splitting, and the paper's baseline."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, Scalar

from jaxhedge.errors import InputError
from jaxhedge.numerics import gauss
from jaxhedge.numerics.interpolation import interpolation_matrix
from jaxhedge.numerics.linalg import matmul
from jaxhedge.problem.frame import Frame
from jaxhedge.problem.payments import payment
from jaxhedge.problem.problem import Problem
from jaxhedge.resolve.resolved import ResolvedDeal
from jaxhedge.solvers.base import Evaluation, Probe, Solver
from jaxhedge.solvers.grid import stencil
from jaxhedge.solvers.grid.box import (
    MAX_BYTES,
    REFINED_BYTES,
    Box,
    find_box,
    has_jumps,
    require_width,
    widening,
)

MAX_ASSETS = 4

# By the number of assets: nodes an axis, width.
_DEFAULTS = {1: (145, 7.0), 2: (73, 5.5), 3: (49, 5.0), 4: (31, 5.0)}
# Refinement stops at this many evaluations of a node's stencil a solve.
_REFINED_WORK = 1e9
# The coarse grid has two thirds of the intervals, and the error goes as their fourth power.
_EXTRAPOLATED = 1 / (1 - (2 / 3) ** 4)
# The solve itself, then the probes: the weight on the fine grid, a factor on the spacing, and
# deviations trimmed off the edges.
_VARIANTS = [(_EXTRAPOLATED, 1, 0), (1, 1, 0), (_EXTRAPOLATED, 1, 0.5)]
_VARIANTS += [(_EXTRAPOLATED, stretch, 0) for stretch in (1.3, 1.12, 1.45, 1.2)]


class FiniteDifferences(Solver):
    """Finite differences on the nonlinear equation in the log-prices, for one to four assets.

    It shares the `Problem` and the box with `Strang`, and none of its steps. One grid has
    `nodes` an axis, rounded up to `6k + 1`, and reaches at least `width` standard deviations each
    way. A second has two thirds as many, and the two are extrapolated.
    """

    nodes: int | None = eqx.field(static=True, default=None, kw_only=True)
    width: float | None = eqx.field(static=True, default=None, kw_only=True)

    name = "fd"
    clauses = ("counterparty",)

    def __check_init__(self) -> None:
        if self.nodes is not None and not (isinstance(self.nodes, int) and self.nodes >= 13):
            raise InputError(
                "nodes", f"{self.nodes} is not allowed. Give a whole number, 13 or more."
            )
        require_width(self.width)

    def for_deal(self, deal: ResolvedDeal) -> Self:
        if (assets := len(deal.used_assets)) > MAX_ASSETS:
            raise InputError(
                "solver",
                f"the legs depend on {assets} assets, and fd takes at most {MAX_ASSETS}. Use mc.",
            )
        nodes, width = _DEFAULTS[assets]
        solver = dataclasses.replace(
            self, nodes=_rung(self.nodes or nodes), width=self.width or width
        )
        if (size := solver._cost(deal)[0]) > MAX_BYTES:
            raise InputError(
                "nodes",
                f"{solver.nodes} an axis need about {size / 1e9:.3g} GB, and the limit is "
                f"{MAX_BYTES / 1e9:g} GB. Use fewer nodes or assets.",
            )
        return solver

    def plan(self, problem: Problem, weights: Float[Array, " legs"], cutoff: Scalar) -> Box:
        return find_box(problem, weights, cutoff, self._resolution[1], problem.directions)

    def evaluate(
        self,
        problem: Problem,
        weights: Float[Array, " legs"],
        plan: Box,
        cutoff: Scalar,
        probe: Int[Array, ""],
    ) -> Evaluation:
        assets = len(problem.spot)
        finer, stretch, trim = jnp.asarray(_VARIANTS)[probe]
        strikes = _main_strikes(jax.lax.stop_gradient(problem))

        def solve(thirds: int) -> Scalar:
            nodes = (self._resolution[0] - 1) * thirds // 3 + 1
            first, spacing = plan.lattice([nodes] * assets)
            rim, spacing = 2 + jnp.ceil(trim / spacing), stretch * spacing
            # With a strike on a node of both grids, the error is smooth enough to extrapolate.
            first += strikes / spacing - jnp.round(strikes / spacing)
            offsets = first[:, None] + jnp.arange(nodes)[None, :]
            steps = self._steps(assets) * thirds**2
            return _solve(problem, weights, cutoff, offsets, spacing, rim, steps)

        coarse, fine = solve(2), solve(3)
        value = (coarse + finer * (fine - coarse)) * jnp.where(plan.complete, 1, jnp.nan)
        return Evaluation(value, {"extrapolation": jnp.abs(value - fine)})

    def probes(self, deal: ResolvedDeal) -> tuple[Probe, ...]:
        spacings = {1: 4, 2: 2}.get(len(deal.used_assets), 1)
        return (
            Probe("extrapolation", 1.0, 1, is_free=True),
            Probe("width", 0.5, 2),
            *(Probe("nodes", 2.0 if has_jumps(deal) else 0.5, 3 + i) for i in range(spacings)),
        )

    def refined(self, deal: ResolvedDeal, excess: Mapping[str, float]) -> Self | None:
        nodes, width = self._resolution
        needed = (2 * (excess["extrapolation"] + excess["nodes"])) ** (1 / 4)
        for effort in (1, 0.5, 0.25):
            wider = width + widening(width, excess["width"]) * effort
            denser = min(max(1.1 * needed, 1.2), 3) ** effort if needed > 1 else 1
            finer = dataclasses.replace(
                self, nodes=_rung((nodes - 1) * denser * wider / width + 1), width=wider
            )
            size, work = finer._cost(deal)
            if finer != self and size <= REFINED_BYTES and work <= _REFINED_WORK:
                return finer
        return None

    @property
    def _resolution(self) -> tuple[int, float]:
        if self.nodes is None or self.width is None:
            raise ValueError("the resolution is not filled in: call for_deal first")
        return self.nodes, self.width

    def _steps(self, assets: int) -> int:
        """A ninth of the fine grid's steps a period, and a quarter of the coarse one's."""
        nodes, width = self._resolution
        return math.ceil(stencil.stable_steps(assets, 2 * width / (nodes - 1)) / 9)

    def _cost(self, deal: ResolvedDeal) -> tuple[float, float]:
        """The bytes that a gradient holds, and the evaluations of a stencil in one solve."""
        assets, dates = len(deal.used_assets), deal.timeline.dates
        size, steps = self._resolution[0] ** assets, 9 * self._steps(assets)
        return 8.0 * size * (steps + 2 * dates + 40), 3.0 * size * steps * dates


def _main_strikes(problem: Problem) -> Float[Array, " assets"]:
    """For each asset, in deviations, the first strike of a leg on it alone; else 0."""
    strikes, assets = problem.strikes, problem.legs.assets
    is_on = (assets[None, :] == jnp.arange(len(problem.spot))[:, None]) & (strikes != 0)[None, :]
    return jnp.where(is_on.any(axis=1), strikes[is_on.argmax(axis=1)], 0)


def _solve(
    problem: Problem,
    weights: Float[Array, " legs"],
    cutoff: Scalar,
    offsets: Float[Array, "assets nodes"],
    spacing: Float[Array, " assets"],
    rim: Float[Array, " assets"],
    steps: int,
) -> Scalar:
    """Today's value on one grid, whose unit shrinks at each date to the spread of prices then."""
    unit, spanned = problem.directions, problem.frame.spanned
    hedged, (assets, nodes) = unit[:, : len(spanned)], offsets.shape
    correlation, eta = matmul(unit, unit.T), matmul(hedged, matmul(spanned, hedged.T))
    in_prices = problem.replace(frame=Frame(jnp.diag(problem.vol), eta))

    def period_back(later: Array, period: tuple[Array, Array]) -> tuple[Array, None]:
        date, start = period
        C = later + payment(in_prices, weights, cutoff, date, offsets * spacing[:, None], spacing)
        root = jnp.sqrt(1 - start)
        covariance, aversion = (
            root[:, None] * x * root[None, :] for x in (correlation, correlation - eta)
        )
        C = stencil.march(C, spacing, covariance, aversion, problem.risk_aversion, rim, steps)
        zoom = jnp.where(date > 0, jnp.sqrt(jnp.where(date > 0, start, 1)), 0)
        targets = (zoom[:, None] * offsets - offsets[:, :1])[
            :, : nodes if len(problem.dates) > 1 else 1
        ]
        matrices = jax.vmap(interpolation_matrix, (0, None))(targets, nodes)
        return gauss.transform(C, dict(enumerate(matrices))), None

    clocks = problem.marginal.clock(jnp.append(0, problem.dates)[:, None])
    periods = jnp.arange(len(problem.dates)), clocks[:-1] / clocks[1:]
    if len(problem.dates) == 1:
        return period_back(jnp.zeros(()), (periods[0][0], periods[1][0]))[0].ravel()[0]
    nothing = jnp.zeros((nodes,) * assets)
    return jax.lax.scan(jax.checkpoint(period_back), nothing, periods, reverse=True)[0].ravel()[0]


def _rung(nodes: float) -> int:
    return 6 * math.ceil((nodes - 1) / 6 - 1e-9) + 1
