"""Values positions from Python, around a few compiled programs that every position shares.

Compilation is what a user waits for. So each resolution compiles one value with its gradient, and
both sides, the search, the error probes and the test of the tails all call that.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Scalar

from jaxhedge.errors import Status
from jaxhedge.model.deal import Deal
from jaxhedge.pricing.hedging import BASIS_POINT, Survey, Terms, build_problem, survey
from jaxhedge.pricing.search import CAUTIOUS_CUTOFF, CUTOFF, FAR_CUTOFF, Search, Searcher
from jaxhedge.solvers.base import Solver, errors_by_source
from jaxhedge.solvers.problem import Problem, Stacked

# A hedge has settled when its error is below this many legs, or this share of a larger position.
ALPHA_TOLERANCE = 0.005


@dataclasses.dataclass(frozen=True)
class Valuation:
    """`V_s` at one hedge."""

    status: Status
    alpha: np.ndarray
    value: float = np.nan
    exposure: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(0))
    """`aᵀ∇C`: how the value moves with each index. Only with the claim."""
    errors: dict[str, float] = dataclasses.field(default_factory=dict)
    """By source, in money."""
    unsettled: dict[str, float] = dataclasses.field(default_factory=dict)
    """By source, the hedge's error as a multiple of what is allowed."""
    floor: float = 0.0
    """The error that refinement does not reduce."""
    tail: float = 0.0
    short_assets: tuple[str, ...] = ()
    is_held_back: bool = False

    @property
    def error(self) -> float:
        return max(sum(self.errors.values()) + self.floor, self.tail)


def _prepare(solver: Solver, deal: Stacked, terms: Terms) -> tuple[Problem, Survey]:
    problem = build_problem(deal, solver)
    return problem, survey(deal, problem, terms)


def _plan(solver: Solver, problem: Problem, weights: Array, cutoff: Scalar) -> tuple[Any, Array]:
    return solver.plan(problem, weights, cutoff), problem.short_assets(weights)


def _evaluate(solver: Solver, *arguments: Any) -> tuple[Scalar, Array]:
    """The certainty equivalent, and its slope in the weights."""
    return jax.value_and_grad(solver.value, argnums=1)(*arguments)


@functools.cache
def _compiled(function: Callable, *, is_small: bool, static: int | None = None) -> Callable:
    """`jax.jit`, with the options that trade a little speed for a much shorter compilation."""
    options = {"xla_backend_optimization_level": 0 if is_small else 1} | _known_options()
    is_cpu = jax.default_backend() == "cpu"
    return jax.jit(function, static_argnums=static, compiler_options=options if is_cpu else None)


@functools.cache
def _known_options() -> dict[str, Any]:
    """XLA's older code generator compiles twice as fast, in the versions that still have it."""
    options = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda: (), compiler_options=options).lower().compile()
    except jax.errors.JaxRuntimeError:
        return {}
    return options


class Valuer:
    """One deal, prepared once. `solver` may be replaced by a finer one between calls."""

    def __init__(self, deal: Deal, solver: Solver, tolerance: float | None) -> None:
        self.deal, self.solver, self.terms = deal, solver, Terms(deal)
        self._small = functools.partial(_compiled, is_small=len(deal.legs) < 30)
        self.problem, figures = self._small(_prepare, static=0)(solver, Stacked(deal), self.terms)
        self.survey: Survey = jax.device_get(figures)
        self.status = Status(int(self.problem.status))
        self.tolerance = tolerance or self._default_tolerance()

    def _default_tolerance(self) -> float:
        """A basis point of the notional, or a thousandth of the claim's value if that is less."""
        notional = float(self.survey.claim_notional) or float(self.survey.notional.sum()) or 1.0
        nothing = np.zeros(len(self.deal.legs))
        marginal = self._solve(nothing, self._plan(nothing, CUTOFF)[0], CUTOFF)[1]
        value = abs(np.nan_to_num(marginal[: len(self.deal.claim)].sum()))
        floor = max(1e-6 * notional, 3e-5 * np.nan_to_num(float(self.survey.claim_deviation)))
        return float(f"{min(BASIS_POINT * notional, max(1e-3 * value, floor)):.4g}")

    def _weights(self, sign: float, alpha: np.ndarray) -> np.ndarray:
        held = [sign] * len(self.deal.claim) + [1.0] * len(self.deal.book)
        return np.concatenate([held, -np.asarray(alpha)])

    def _plan(self, weights: np.ndarray, cutoff: float) -> tuple[Any, Array]:
        return self._small(_plan, static=0)(self.solver, self.problem, weights, np.float64(cutoff))

    def _solve(
        self, weights: np.ndarray, plan: Any, cutoff: float, probe: int = 0, spot: Any = None
    ) -> tuple[float, np.ndarray]:
        problem = (
            self.problem if spot is None else eqx.tree_at(lambda p: p.spot, self.problem, spot)
        )
        value, by_weight = _compiled(_evaluate, is_small=False, static=0)(
            self.solver, problem, weights, plan, np.float64(cutoff), np.int32(probe)
        )
        return float(value), np.asarray(by_weight)

    def _exposure(self, weights: np.ndarray, plan: Any, value: float) -> np.ndarray:
        """`aᵀ∇C`, by a difference for each index. A gradient would take longer to compile."""
        market, spot = (
            self.deal.market.dynamics(self.deal.used_assets),
            np.asarray(self.problem.spot),
        )
        step = np.finfo(spot.dtype).eps ** 0.5 * 10 / np.sqrt(np.asarray(self.problem.dates)[-1])
        bumps = [spot * np.exp(step * a).astype(spot.dtype) for a in market.index_covariance.T]
        bumped = [self._solve(weights, plan, CUTOFF, spot=jax.device_put(x))[0] for x in bumps]
        return (np.array(bumped) - value) / step

    def hold(self, sign: float, alpha: np.ndarray, search: Search | None = None) -> Valuation:
        """The value of a hedge, with its error. `search` is the one that found it, if any."""
        weights = self._weights(sign, alpha)
        if not weights.any() and search is None:
            return Valuation(Status.OK, alpha, 0.0)
        plan, is_short = self._plan(weights, CUTOFF)
        short = tuple(np.array(self.deal.used_assets)[np.asarray(is_short)].tolist())
        tail = 0.0
        if short:
            far = self._plan(weights, FAR_CUTOFF)[0]
            near, further = (self._solve(weights, far, c)[0] for c in (CUTOFF, FAR_CUTOFF))
            tail = abs(further - near)
            if not tail <= self.tolerance:
                return Valuation(Status.UNBOUNDED, alpha, tail=float(tail), short_assets=short)

        probes = self.solver.probes(self.deal)
        solves = [self._solve(weights, plan, CUTOFF, probe) for probe in range(len(probes) + 1)]
        values, by_weight = (np.array(column) for column in zip(*solves, strict=True))
        exposure = self._exposure(weights, plan, values[0]) if sign else np.zeros(0)
        if not np.isfinite(values.sum() + exposure.sum()):
            return Valuation(Status.NOT_CONVERGED, alpha)
        floor = float(self.survey.rounding * (np.abs(weights) * self.survey.notional).sum())
        shifts = np.zeros(len(probes))
        if search is not None:
            floor += float(search.shortfall)
            shifts = self._alpha_shifts(search, (by_weight[1:] - by_weight[0])[:, -len(alpha) :])
        return Valuation(
            Status.OK if search is None else Status(int(search.status)),
            alpha,
            value=float(values[0] + self.terms.premium(alpha)),  # pyright: ignore[reportArgumentType]
            exposure=exposure,
            errors=errors_by_source(probes, values[1:] - values[0]),
            unsettled=errors_by_source(probes, shifts),
            floor=floor,
            tail=float(tail),
            short_assets=short,
        )

    def _alpha_shifts(self, search: Search, changes: np.ndarray) -> np.ndarray:
        """How far each probe's change in slope would move the hedge, against what is allowed."""
        alpha, curvature = np.asarray(search.best.alpha), np.asarray(search.best.curvature)
        free = np.asarray(self.terms.frictions.is_free(search.best.alpha))
        moves = np.linalg.lstsq(curvature[np.ix_(free, free)], changes[:, free].T)[0]
        allowed = ALPHA_TOLERANCE * np.maximum(self.survey.unit, np.abs(alpha))[free]
        return np.abs(moves.T / allowed).max(axis=1, initial=0)

    def optimize(self, sign: float, guess: np.ndarray) -> Valuation:
        """The best hedge among those that are safe beyond the cut-off."""
        limits = (
            np.asarray(self.problem.risk_aversion),
            np.float64(2e-4),
            np.float64(self.tolerance),
        )
        searcher = Searcher(self.terms, self.survey, *limits)  # pyright: ignore[reportArgumentType]
        search = self._search(searcher, sign, guess, CUTOFF)
        if search.status == Status.ARBITRAGE:
            return Valuation(Status.ARBITRAGE, np.asarray(search.best.alpha))
        valuation = self.hold(sign, np.asarray(search.best.alpha), search)
        if valuation.status != Status.UNBOUNDED:
            return valuation
        search = self._search(searcher, sign, guess, CAUTIOUS_CUTOFF)
        cautious = self.hold(sign, np.asarray(search.best.alpha), search)
        if searcher.rests_on_tail(search, cautious.value - self.terms.premium(search.best.alpha)):
            return valuation
        return dataclasses.replace(cautious, is_held_back=True, short_assets=valuation.short_assets)

    def _search(self, searcher: Searcher, sign: float, guess: np.ndarray, cutoff: float) -> Search:
        search, plan = jax.device_get(self._small(Searcher.start)(searcher, guess)), None
        while search.running:
            weights = self._weights(sign, search.trial)
            plan = self._plan(weights, cutoff)[0] if search.replan else plan
            value, by_weight = self._solve(weights, plan, cutoff)
            slope = -by_weight[-len(guess) :]
            search = jax.device_get(
                self._small(Searcher.advance)(searcher, search, np.float64(value), slope)
            )
        return search
