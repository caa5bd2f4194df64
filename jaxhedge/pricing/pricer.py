"""The pricer that `quote`, risk and calibration share: the search, driven from Python.

Compilation is what a user waits for. So each resolution compiles one value with its gradient, and
both sides, the search, the error probes and the test of the tails all call that.
"""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from jaxhedge.errors import InputError, Status
from jaxhedge.hedging.belief import Belief, find_belief, pure_bet
from jaxhedge.hedging.hedge_error import hedge_shifts, with_effect_of, with_hedge_errors
from jaxhedge.hedging.lots import in_whole_lots
from jaxhedge.hedging.objective import Inputs, Objective, side_sign
from jaxhedge.hedging.pruning import pruned, untraded
from jaxhedge.hedging.solution import Parts, Solution
from jaxhedge.hedging.solve import at_hedge, best_hedge
from jaxhedge.hedging.valuation import valued
from jaxhedge.model.deal import Deal
from jaxhedge.model.dynamics import Dynamics
from jaxhedge.model.implied import resolve
from jaxhedge.model.numbers import replaced
from jaxhedge.numerics.threads import side_by_side
from jaxhedge.pricing.options import smile_values
from jaxhedge.pricing.results import PriceEstimate, Quote
from jaxhedge.problem.problem import Problem
from jaxhedge.problem.tails import CUTOFF, NO_CUTOFF
from jaxhedge.solvers.base import Bounds, Probe, Solver
from jaxhedge.solvers.choice import SOLVERS, solver_for

Purpose = Literal["estimate", "quote", "mark"]


@dataclasses.dataclass(frozen=True)
class Pricer:
    """A resolved deal on one solver. Its methods solve, and change nothing."""

    deal: Deal
    inputs: Inputs
    objective: Objective
    fixed: np.ndarray | None
    """The hedge, if it is not to be optimized."""
    belief: Belief | None = None
    """Without the bet: what makes the mid quotes fair, valued with its errors."""
    purpose: Purpose = "estimate"
    """A quote's hedge is tested in full, and drops trades that add next to nothing. So is a
    mark's, whose claim is a book that may need no trade at all."""

    @classmethod
    def of(
        cls,
        deal: Deal,
        solver: Solver,
        tolerance: float | None = None,
        fixed: np.ndarray | None = None,
        *,
        trades_index: bool = True,
        purpose: Purpose = "estimate",
        near: Belief | None = None,
    ) -> "Pricer":
        inputs, fixed = Inputs(deal), fixed if deal.proxies else np.zeros(0)
        objective = Objective.of(inputs, solver, trades_index=trades_index)
        scales = objective.scales
        default = scales.book_tolerance if purpose == "mark" else scales.tolerance
        scales = scales._replace(tolerance=tolerance or float(f"{default:.4g}"))
        objective = objective.replace(scales=scales, searches=fixed is None or not inputs.bet)
        pricer = cls(deal, inputs, objective, fixed, purpose=purpose)
        if inputs.bet or pricer.status != Status.OK:
            return pricer
        return objective.compiling_meanwhile(lambda: pricer._believing(near))

    @classmethod
    def after(cls, deal: Deal, quote: Quote) -> "Pricer":
        """With the solver that `quote` ended on, its choice of proxies, and any given hedge."""
        deal, fixed = resolve(deal.checked()), None
        for side in (x for x in quote.sides.values() if x.alpha is not None):
            if tuple(side.alpha or ()) != deal.proxy_names:
                raise InputError("quote", "it is of a deal with other proxies. Quote this deal.")
        if quote.selection:
            chosen = (deal.proxy_names.index(pick.proxy) for pick in quote.selection[1:])
            deal = replaced(deal, proxies=tuple(deal.proxies[i] for i in chosen)).reordered()
        if not quote.optimized:
            given: Any = next((x.alpha for x in quote.sides.values() if x.alpha), {})
            fixed = np.array([given.get(name, 0.0) for name in deal.proxy_names])
        return cls.of(deal, solver_for(deal, final_solver(quote)), quote.tolerance, fixed)

    def on(
        self, deal: Deal | None = None, solver: Solver | None = None, **changes: Any
    ) -> "Pricer":
        """The same for a variation of the deal or another solver; or with other options of `of`."""
        options = {"tolerance": self.tolerance, "fixed": self.fixed, "purpose": self.purpose}
        options |= {"near": None if deal else self.belief} | changes
        return self.of(deal or self.deal, solver or self.solver, **options)

    def cheaper(self) -> "Pricer":
        solver = self.solver.for_scenarios()
        return self if solver == self.solver else self.on(solver=solver)

    def with_problem(self, problem: Problem) -> "Pricer":
        return dataclasses.replace(self, objective=self.objective.replace(problem=problem))

    def with_belief(self, alpha: np.ndarray, cutoff: float) -> "Pricer":
        """Under a belief from another day. It then serves `value` and `model_prices` alone."""
        belief = Belief(Solution(0.0, alpha, Status.OK, cutoff), is_compromise=np.False_)
        objective = self.objective.replace(belief=alpha)
        return dataclasses.replace(self, objective=objective, belief=belief)

    @property
    def solver(self) -> Solver:
        return self.objective.solver

    @property
    def problem(self) -> Problem:
        return self.objective.problem

    @property
    def market(self) -> Dynamics:
        return self.inputs.deal.market

    @property
    def tolerance(self) -> float:
        return float(self.objective.scales.tolerance)

    @property
    def notional(self) -> float:
        return float(self.objective.scales.claim_notional)

    @property
    def status(self) -> Status:
        return Status(int(self.problem.status))

    @property
    def lacks_belief(self) -> bool:
        """Whether the deal needs one, and this solver found none."""
        return self.belief is not None and self.belief.solution.status != Status.OK

    @property
    def is_on_smile(self) -> bool:
        """Whether all the proxies are a chain's, which its smiles value inside their spreads."""
        return bool(self.deal.proxies) and bool(self.objective.quotes.on_smile.all())

    @functools.cached_property
    def has_no_bet(self) -> bool:
        """Whether that still holds, so that no proxy is worth trading by itself."""
        if not self.is_on_smile:
            return False
        quotes = self.objective.quotes
        return bool((abs(smile_values(self.deal) - quotes.mid) <= quotes.half_spread).all())

    @property
    def nothing(self) -> np.ndarray:
        """The trade of no proxies."""
        return np.zeros(len(self.deal.proxies))

    @property
    def probes(self) -> list[Probe]:
        tests_hedge = self.purpose != "estimate" and self.objective.searches
        return [x for x in self.solver.probes(self.deal) if tests_hedge or not x.is_free]

    @functools.cached_property
    def model_prices(self) -> np.ndarray:
        """What each proxy is worth to someone who holds nothing, under any belief."""
        objective = self._pure_bet
        if not self.deal.proxies:
            return np.zeros(0)
        if self.belief is None:
            objective, cutoff = objective.replace(problem=self.problem.neutral()), NO_CUTOFF
            # The weights only say who is owed by a counterparty.
            weights = objective.weights(0, self.nothing - 1)
        else:
            weights, cutoff = (
                objective.weights(0, self.objective.belief),
                self.belief.solution.cutoff,
            )
        solve = objective.linearize(weights, objective.plan(weights, cutoff), cutoff)
        return np.asarray(solve.slope[objective.proxies], float)

    def cutoff(self, sign: float, alpha: np.ndarray) -> np.float64:
        """The ceiling under which this position is valued."""
        return np.float64(self._at_hedge(self.objective, sign, alpha).cutoff)

    @property
    def ceiling(self) -> Any:
        """Under which any belief was found."""
        return self.belief.solution.cutoff if self.belief else CUTOFF

    @property
    def believed(self) -> float:
        """What the belief by itself adds to every value."""
        if self.belief is None:
            return 0.0
        bet = self.belief.solution
        return float(bet.value - self._pure_bet.quotes.premium(bet.alpha))

    @property
    def _pure_bet(self) -> Objective:
        return pure_bet(self.objective, self.belief is not None and self.belief.is_compromise)

    def following(self, deal: Deal) -> "Pricer":
        """On the deal in another market, where each quote has moved as the proxy's value has."""
        moved = self.on(replaced(deal, bet=True))
        objective = moved.objective.replace(
            belief=self.objective.belief, searches=self.objective.searches
        )
        moved = dataclasses.replace(
            moved,
            deal=deal,
            inputs=replaced(moved.inputs, bet=deal.bet),
            objective=objective,
            belief=self.belief,
        )
        quotes = objective.quotes
        quotes = quotes._replace(mid=quotes.mid + moved.model_prices - self.model_prices)
        moved = dataclasses.replace(moved, objective=objective.replace(quotes=quotes))
        if self.belief is None:
            return moved
        bet, before = moved._pure_bet, self.belief.solution
        now = moved._valued(bet, self._at_hedge(bet, 0.0, before.alpha))._replace(
            hessian=before.hessian
        )
        return dataclasses.replace(moved, belief=self.belief._replace(solution=now))

    def value(self, sign: float, alpha: np.ndarray) -> Solution:
        """Of a given hedge, with its error."""
        if not self.objective.weights(sign, alpha).any():
            bounds = Bounds(0.0, 0.0, 0.0)
            return Solution(sign, alpha, Status.OK, value=0.0, errors={}, bounds=bounds)
        return self._valued(self.objective, self._at_hedge(self.objective, sign, alpha))

    def best(self, sign: float, start: np.ndarray, **options: Any) -> Solution:
        """`options` are those of `best_hedge`."""
        objective, cost = self.objective, 0.0
        found = best_hedge(objective, sign, start, **options)
        if self.purpose != "estimate" and self.is_on_smile:
            objective, found, cost = pruned(objective, found)
        if self.purpose == "mark" and (idle := untraded(self.objective, found, self.ceiling)):
            objective, found, cost = self.objective, idle[0], cost + idle[1]
        elif objective.quotes.lot is not None:
            found = in_whole_lots(objective := self.objective, found, self.ceiling)
        found = self._valued(objective, found)
        return found._replace(gap=found.gap + cost, floor=found.floor + cost)

    def without_claim(self, near: Parts | None = None) -> tuple[Solution, Solution]:
        """The best that can be done without the claim, and the value of trading nothing."""
        if self.status != Status.OK:
            return (failed := Solution(0.0, self.nothing, self.status)), failed
        if self.belief is not None:
            belief = self.belief.solution
            if self.lacks_belief:
                return belief, belief
            if not self.deal.book:
                # The belief is such that nothing is worth trading.
                cash = belief.value - self.believed
                return (alone := belief.untraded(belief.alpha, cash)), alone
        book = self.value(0.0, self.nothing)
        is_idle = self.purpose == "mark" or (not self.deal.book and self.has_no_bet)
        if self.fixed is not None or is_idle:
            return book, book
        is_close = near is not None and near.without.status == Status.OK
        start = near.without.alpha if near and is_close else self.nothing
        lowest = self.belief.solution.caution if self.belief else CUTOFF
        return self.best(0.0, start, is_close=is_close, lowest=lowest), book

    def with_claim(
        self, sign: float, without: Solution, book: Solution, near: Parts | None = None
    ) -> Parts:
        if self.objective.writes_exercise(sign):
            return Parts(Solution(sign, self.nothing, Status.DECLINED), without, book)
        if without.status != Status.OK:
            return Parts(without._replace(sign=sign), without, book)
        if self.fixed is not None:
            claimed = self.value(sign, self.fixed)
        else:
            is_close = near is not None and near.claimed.status == Status.OK
            start = near.claimed.alpha if near and is_close else without.alpha
            claimed = self.best(sign, start, is_close=is_close, lowest=without.caution)
            if claimed.caution > without.caution and self._is_short(without):
                without = self.best(0.0, without.alpha, lowest=claimed.caution)
        if self.belief and claimed.marginals is not None and without.marginals is not None:
            shifts = hedge_shifts(self._pure_bet, self.belief.solution, self.probes)
            claimed = with_effect_of(claimed, claimed.marginals[0] - without.marginals[0], shifts)
        return Parts(claimed, without, book)

    def _is_short(self, position: Solution) -> bool:
        weights = self.objective.weights(position.sign, position.alpha)
        return bool(self.objective.scales.growth.short_assets(weights).any())

    def parts(
        self,
        sides: Sequence[str],
        near: Mapping[str, Parts] | None = None,
        base: tuple[Solution, Solution] | None = None,
    ) -> dict[str, Parts]:
        """The values behind each side's price. Searches start from the hedges that are `near`.

        `base` is the result of `without_claim`, if that is at hand.
        """
        known = near or {}
        without, book = base or self.without_claim(next(iter(known.values()), None))
        found = side_by_side(
            lambda name: self.with_claim(side_sign(name), without, book, known.get(name)), sides
        )
        return dict(zip(sides, found, strict=True))

    def estimates(self, sides: Sequence[str]) -> dict[str, PriceEstimate]:
        return {name: estimate(parts) for name, parts in self.parts(sides).items()}

    def _at_hedge(self, objective: Objective, sign: float, alpha: np.ndarray) -> Solution:
        return at_hedge(objective, sign, alpha, self.ceiling)

    def _believing(self, near: Belief | None) -> "Pricer":
        belief = find_belief(self.objective, near)
        solution = self._valued(pure_bet(self.objective, belief.is_compromise), belief.solution)
        if solution.status == Status.NOT_CONVERGED and self.solver.blurs_strikes(self.problem):
            # Its trade has run away, so its probes say nothing. Only more nodes can help.
            solution = solution._replace(errors={"nodes": self.objective.size}, tail=0, floor=0)
        objective = self.objective.replace(belief=solution.alpha)
        return dataclasses.replace(
            self, objective=objective, belief=belief._replace(solution=solution)
        )

    def _valued(self, objective: Objective, found: Solution) -> Solution:
        if found.status not in (Status.OK, Status.NOT_CONVERGED):
            return found
        found = valued(objective, found, probes := self.probes)
        if found.hessian is None or found.status != Status.OK:
            return found
        if found.unrounded is not None:
            objective = objective.holding_lots(found.alpha)
        if not found.is_tail_limited:
            return with_hedge_errors(found, objective, hedge_shifts(objective, found, probes))
        # The hedge is then no stationary point of the value, so its error counts in full.
        higher = found._replace(cutoff=found.search_cutoff, unrounded=None)
        at_search = valued(objective, higher, probes)
        slope = found.marginals[0] - at_search.marginals[0]
        return with_effect_of(found, slope, hedge_shifts(objective, at_search, probes))


def estimate(parts: Parts) -> PriceEstimate:
    if (status := Status(int(parts.status))) != Status.OK:
        return PriceEstimate(status.name.lower())
    return PriceEstimate("ok", float(parts.price), float(parts.error))


def final_solver(quote: Quote) -> Solver:
    """The solver that `quote` ended with. One made by hand has only a name and its settings."""
    if quote.final_solver is not None:
        return quote.final_solver
    if quote.solver not in SOLVERS:
        raise InputError(
            "quote", f"its solver {quote.solver!r} is not known. Quote the deal again."
        )
    return SOLVERS[quote.solver](**quote.resolution)


def with_risk_aversion(deal: Deal, risk_aversion: float) -> Deal:
    return replaced(deal, risk_aversion=np.array(risk_aversion, np.float64))


def without_bet(deal: Deal) -> Deal:
    return replaced(deal, bet=False)
