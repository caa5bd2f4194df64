"""Values positions from Python, around a few compiled programs that every position shares.

Compilation is what a user waits for. So each resolution compiles one value with its gradient, and
both sides, the search, the error probes and the test of the tails all call that.
"""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Scalar

from jaxhedge.errors import Status
from jaxhedge.model.deal import Deal
from jaxhedge.pricing.boundary import exercise_boundary
from jaxhedge.pricing.compilation import compiled
from jaxhedge.pricing.hedging import BASIS_POINT, Survey, Terms, build_problem, survey
from jaxhedge.pricing.results import ExercisePoint
from jaxhedge.pricing.search import (
    CAUTIOUS_CUTOFF,
    CUTOFF,
    FAR_CUTOFF,
    Search,
    Searcher,
    left_on_table,
    stopping,
)
from jaxhedge.solvers.base import Bounds, Evaluation, ExerciseGains, Solver, errors_by_source
from jaxhedge.solvers.problem import Problem
from jaxhedge.solvers.stacked import Stacked

# A hedge has settled when its error is below this many legs, or this share of a larger position.
ALPHA_TOLERANCE = 0.005
# With fewer legs, the work around a solve is too little to be worth optimized code.
_FEW_LEGS = 30


@dataclasses.dataclass(frozen=True)
class Valuation:
    """`V_s` at one hedge."""

    status: Status
    alpha: np.ndarray
    value: float = np.nan
    bounds: Bounds | None = None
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
    boundary: list[ExercisePoint] | None = None

    @property
    def error(self) -> float:
        return max(sum(self.errors.values()) + self.floor, self.tail)


def prepare(
    deal: Stacked, terms: Terms, solver: Solver, *, trades_index: bool = True
) -> tuple[Problem, Survey]:
    """The deal in the solver's axes, and its survey, as NumPy arrays."""
    program = compiled(_prepare, is_small=len(deal.quantity) < _FEW_LEGS)
    return jax.device_get(program(solver, deal, terms, np.bool_(trades_index)))


def _prepare(
    solver: Solver, deal: Stacked, terms: Terms, trades_index: Array
) -> tuple[Problem, Survey]:
    problem = build_problem(deal, solver)
    # Someone who does not hedge keeps Merton's position, and so the same drifts.
    frame = problem.frame._replace(spanned=trades_index * problem.frame.spanned)
    problem = problem.replace(frame=frame)
    return problem, survey(deal, problem, terms)


def _plan(solver: Solver, problem: Problem, weights: Array, cutoff: Scalar) -> tuple[Any, Array]:
    return solver.plan(problem, weights, cutoff), problem.short_assets(weights)


def _evaluate(solver: Solver, *arguments: Any) -> tuple[Evaluation, None]:
    return solver.evaluate(*arguments), None


def _exercise_gains(solver: Solver, *arguments: Any) -> ExerciseGains:
    return solver.exercise_gains(*arguments)


def _differentiate(
    solver: Solver, problem: Problem, weights: Array, *rest: Any
) -> tuple[Evaluation, Array]:
    """An evaluation, and the value's slope in the weights."""

    def value(weights: Array) -> tuple[Scalar, Evaluation]:
        evaluation = solver.evaluate(problem, weights, *rest)
        return evaluation.value, evaluation

    return jax.grad(value, has_aux=True)(weights)[::-1]


class Valuer:
    """One deal, prepared once. `solver` may be replaced by a finer one between calls.

    One that `is_brief` gives values and their errors, and leaves out all else that a quote has.
    """

    def __init__(
        self,
        deal: Deal,
        solver: Solver,
        tolerance: float | None,
        *,
        optimizes: bool,
        is_brief: bool = False,
        trades_index: bool = True,
    ) -> None:
        self.deal, self.solver, self.terms, self.is_brief = deal, solver, Terms(deal), is_brief
        self._small = functools.partial(compiled, is_small=len(deal.legs) < _FEW_LEGS)
        self._program = compiled(_differentiate if optimizes else _evaluate, is_small=False)
        self.stacked = stacked = Stacked(deal)
        self.market = stacked.market
        self.problem, self.survey = prepare(stacked, self.terms, solver, trades_index=trades_index)
        self.status = Status(int(self.problem.status))
        self.tolerance = tolerance or self._default_tolerance()

    def _default_tolerance(self) -> float:
        """A basis point of the notional, or a thousandth of the claim's value if that is less."""
        notional = float(self.survey.claim_notional) or float(self.survey.notional.sum()) or 1.0
        solver, claim = self.solver.for_search(), np.zeros(len(self.deal.legs))
        claim[: len(self.deal.claim)] = -1 if self.terms.writes_exercise(self.problem, 1.0) else 1
        value = self._neutral(solver, claim)[0].value
        floor = max(1e-6 * notional, 3e-5 * np.nan_to_num(float(self.survey.claim_deviation)))
        tolerance = min(BASIS_POINT * notional, max(1e-3 * abs(np.nan_to_num(value)), floor))
        return float(f"{tolerance * (3 if solver.is_sampled else 1):.4g}")

    def _neutral(self, solver: Solver, weights: np.ndarray) -> tuple[Any, Any]:
        plan = self._plan(solver, 0 * weights)[0]
        return self._solve(solver, weights, plan, problem=self.problem.neutral())

    def model_prices(self) -> np.ndarray:
        """What each proxy is worth without risk aversion. The valuer must be one that optimizes."""
        proxies = len(self.deal.proxies)
        if not proxies:
            return np.zeros(0)
        weights = np.append(np.zeros(len(self.deal.legs) - proxies), np.ones(proxies))
        return np.asarray(self._neutral(self.solver, weights)[1][-proxies:], float)

    def plan(self, weights: np.ndarray) -> Any:
        return self._plan(self.solver, weights)[0]

    def _plan(
        self, solver: Solver, weights: np.ndarray, cutoff: float = CUTOFF
    ) -> tuple[Any, Array]:
        # A sampled solver's plan may be a training run.
        is_small = len(self.deal.legs) < _FEW_LEGS and not solver.is_sampled
        return compiled(_plan, is_small=is_small)(solver, self.problem, weights, np.float64(cutoff))

    def _solve(
        self,
        solver: Solver,
        weights: np.ndarray,
        plan: Any,
        cutoff: float = CUTOFF,
        probe: int = 0,
        problem: Problem | None = None,
    ) -> tuple[Any, Any]:
        """An `Evaluation` in NumPy, and its slope in the weights if the hedge is optimized."""
        arguments = problem or self.problem, weights, plan, np.float64(cutoff), np.int32(probe)
        return jax.device_get(self._program(solver, *arguments))

    def _exposure(self, weights: np.ndarray, plan: Any, here: float) -> np.ndarray:
        """`aᵀ∇C`, by a difference for each index. A gradient would take longer to compile."""
        # The search's cheaper solver will do, unless the final one needed a plan of its own.
        solver = self.solver.for_search() if plan is None else self.solver
        spot, root_time = np.asarray(self.problem.spot), np.sqrt(self.problem.dates[-1])

        def value(deviations: np.ndarray) -> float:
            moved = spot * np.exp(deviations / root_time, dtype=spot.dtype)
            solve, _ = self._solve(solver, weights, plan, problem=self.problem.replace(spot=moved))
            return solve.value

        columns = self.market.index_covariance.T
        # Sampled jumps need a step that many paths cross, and float32 one above its rounding.
        if solver.is_sampled or spot.dtype != np.float64:
            return np.array([value(0.05 * a) - value(-0.05 * a) for a in columns]) * root_time / 0.1
        return np.array([value(1e-6 * a) - here for a in columns]) * root_time / 1e-6

    def _tail(self, weights: np.ndarray) -> tuple[tuple[str, ...], float]:
        """The assets that are cut off, and how much the value moves with the cut-off."""
        solver = self.solver.for_search()
        if self.problem.bounded:
            return (), 0.0
        plan, is_short = self._plan(solver, weights, FAR_CUTOFF)
        if not (short := tuple(np.array(self.deal.used_assets)[np.asarray(is_short)].tolist())):
            return (), 0.0
        near, far = (self._solve(solver, weights, plan, c)[0].value for c in (CUTOFF, FAR_CUTOFF))
        return short, abs(float(far) - float(near))

    def hold(self, sign: float, alpha: np.ndarray, search: Search | None = None) -> Valuation:
        """The value of a hedge, with its error. `search` is the one that found it, if any."""
        solver, weights = self.solver, self.terms.weights(sign, alpha)
        if not weights.any() and search is None:
            return Valuation(Status.OK, alpha, 0.0, bounds=Bounds(0.0, 0.0, 0.0))
        short, tail = self._tail(weights)
        if not tail <= self.tolerance:
            return Valuation(Status.UNBOUNDED, alpha, tail=tail, short_assets=short)

        plan, is_detailed = self.plan(weights), bool(sign) and not self.is_brief
        tests_hedge = search is not None and not self.is_brief
        probes = [x for x in solver.probes(self.deal) if tests_hedge or not x.is_free]
        codes = [0, *(probe.code for probe in probes)]
        solves = [self._solve(solver, weights, plan, probe=code) for code in codes]
        main, values = solves[0][0], np.array([solve.value for solve, _ in solves], float)
        errors = {source: float(error) for source, error in main.errors.items()}
        errors |= errors_by_source(probes, values[1:] - values[0])
        floor = float(self.survey.rounding * (np.abs(weights) * self.survey.notional).sum())
        unsettled = {}
        if search is not None:
            slopes = -np.array([slope for _, slope in solves])[:, -len(alpha) :]
            unsettled = errors_by_source(probes, self._alpha_shifts(search, slopes[1:] - slopes[0]))
            if solver.for_search() == solver:
                floor += float(search.shortfall)
            else:
                model = self.terms, alpha, slopes[0], search.best.curvature
                errors["search"] = float(self._small(left_on_table)(*model))
        exposure = self._exposure(weights, plan, values[0]) if is_detailed else np.zeros(0)
        if not np.isfinite(values.sum() + sum(errors.values()) + exposure.sum()):
            return Valuation(Status.NOT_CONVERGED, alpha)
        premium, bounds = float(self.terms.premium(alpha)), main.bounds  # pyright: ignore[reportArgumentType]
        return Valuation(
            Status.OK if search is None else Status(int(search.status)),
            alpha,
            value=float(values[0]) + premium,
            bounds=bounds
            and Bounds(bounds.lower + premium, bounds.upper + premium, bounds.standard_error),
            exposure=exposure,
            errors=errors,
            unsettled=unsettled,
            floor=floor,
            tail=tail,
            short_assets=short,
            boundary=self._boundary(weights, plan) if is_detailed else None,
        )

    def _boundary(self, weights: np.ndarray, plan: Any) -> list[ExercisePoint] | None:
        if self.deal.timeline.exercise is None:
            return None
        program = compiled(_exercise_gains, is_small=False)
        gains = program(self.solver, self.problem, weights, plan, np.float64(CUTOFF))
        return exercise_boundary(jax.device_get(gains))

    def _alpha_shifts(self, search: Search, changes: np.ndarray) -> np.ndarray:
        """How far each probe's change in slope would move the hedge, against what is allowed."""
        alpha, curvature = np.asarray(search.best.alpha), np.asarray(search.best.curvature)
        free = np.asarray(self.terms.frictions.is_free(search.best.alpha))
        moves = np.linalg.lstsq(curvature[np.ix_(free, free)], changes[:, free].T)[0]
        allowed = ALPHA_TOLERANCE * np.maximum(self.survey.unit, np.abs(alpha))[free]
        return np.abs(moves.T / allowed).max(axis=1, initial=0)

    def optimize(self, sign: float, guess: np.ndarray, *, is_close: bool) -> Valuation:
        """The best hedge among those that are safe beyond the cut-off.

        A guess that `is_close` already needs no search on a rough solver.
        """
        limits = map(np.float64, stopping(self.solver, 2e-4, self.tolerance))
        searcher = Searcher(self.terms, self.survey, self.problem.risk_aversion, *limits)  # pyright: ignore[reportArgumentType]
        solver, start = self.solver.for_search(), (searcher, guess)
        if not is_close and (rough := solver.rough()):
            search = self._search(rough, sign, *start, CUTOFF)
            if search.status == Status.OK:
                start = self._small(Searcher.resumed)(searcher, search), search.best.alpha
        search = self._search(solver, sign, *start, CUTOFF)
        if search.status == Status.ARBITRAGE:
            return Valuation(Status.ARBITRAGE, np.asarray(search.best.alpha))
        valuation = self.hold(sign, np.asarray(search.best.alpha), search)
        if valuation.status != Status.UNBOUNDED:
            return valuation
        search = self._search(solver, sign, searcher, guess, CAUTIOUS_CUTOFF)
        cautious = self.hold(sign, np.asarray(search.best.alpha), search)
        if searcher.rests_on_tail(search, cautious.value - self.terms.premium(search.best.alpha)):
            return valuation
        return dataclasses.replace(cautious, is_held_back=True, short_assets=valuation.short_assets)

    def _search(
        self, solver: Solver, sign: float, searcher: Searcher, guess: Any, cutoff: float
    ) -> Search:
        search, plan = jax.device_get(self._small(Searcher.start)(searcher, guess)), None
        while search.running:
            weights = self.terms.weights(sign, search.trial)
            plan = self._plan(solver, weights, cutoff)[0] if search.replan else plan
            solve, slope = self._solve(solver, weights, plan, cutoff)
            step = searcher, search, solve.value, -slope[-len(guess) :]
            search = jax.device_get(self._small(Searcher.advance)(*step))
        return search
