"""The pricer that `quote`, risk and calibration share: the search, driven from Python.

Compilation is what a user waits for. So each resolution compiles one value with its gradient, and
both sides, the search, the error probes and the test of the tails all call that.
"""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from jaxhedge.errors import InputError, Status
from jaxhedge.hedging.agenda import (
    FOR_BELIEF,
    FOR_BOTH_SIDES,
    FOR_ONE_SIDE,
    Agenda,
    Positions,
    nothing_held,
)
from jaxhedge.hedging.belief import Belief, pure_bet
from jaxhedge.hedging.hedge_error import hedge_shifts, with_effect_of, with_hedge_errors
from jaxhedge.hedging.lots import in_whole_lots
from jaxhedge.hedging.objective import Inputs, Objective, side_sign
from jaxhedge.hedging.solution import Parts, Solution
from jaxhedge.hedging.solve import Stage, Task, settle
from jaxhedge.hedging.static.pruning import pruned, untraded
from jaxhedge.hedging.valuation import valued
from jaxhedge.model.deal import Deal
from jaxhedge.model.dynamics import Dynamics
from jaxhedge.model.numbers import replaced
from jaxhedge.numerics.threads import side_by_side
from jaxhedge.pricing.figures.options import is_fair_on_smile
from jaxhedge.pricing.results import PriceEstimate, Quote
from jaxhedge.problem.problem import Problem
from jaxhedge.problem.tails import CUTOFF, NO_CUTOFF
from jaxhedge.resolve.resolved import ResolvedDeal, resolve
from jaxhedge.solvers.base import Probe, Solver
from jaxhedge.solvers.choice import SOLVERS, solver_for

_Deal = TypeVar("_Deal", bound=Deal)


@dataclasses.dataclass(frozen=True)
class Pricer:
    """A resolved deal on one solver. Its methods solve, and change nothing."""

    deal: ResolvedDeal
    inputs: Inputs
    objective: Objective
    fixed: np.ndarray | None
    """The hedge, if it is not to be optimized."""
    belief: Belief | None = None
    """What makes the mid quotes fair, valued with its errors. See `believing`."""
    is_advice: bool = False
    """Whether someone will trade the hedge. It is then tested in full, and drops idle trades."""
    is_book: bool = False
    """Whether the claim is a book that is already held, and so may need no trade at all."""

    @classmethod
    def of(
        cls,
        deal: ResolvedDeal,
        solver: Solver,
        tolerance: float | None = None,
        fixed: np.ndarray | None = None,
        *,
        trades_index: bool = True,
        is_advice: bool = False,
        is_book: bool = False,
        past: np.ndarray | None = None,
    ) -> "Pricer":
        """A new pricer. It has solved nothing, so it has no belief yet, whatever the `bet`.

        `past` says which of the deal's shocks and barriers have only just happened.
        """
        inputs, fixed = Inputs(deal), fixed if deal.proxies else np.zeros(0)
        if past is not None:
            events = replaced(inputs.deal.events, past=past)
            inputs = replaced(inputs, deal=replaced(inputs.deal, events=events))
        objective = Objective.of(inputs, solver, trades_index=trades_index)
        scales = objective.scales
        default = scales.book_tolerance if is_book else scales.tolerance
        scales = scales._replace(tolerance=tolerance or float(f"{default:.4g}"))
        objective = objective.replace(scales=scales, searches=fixed is None)
        return cls(deal, inputs, objective, fixed, None, is_advice, is_book)

    @classmethod
    def after(cls, deal: Deal, quote: Quote) -> "Pricer":
        """The pricer `behind` a quote of this deal, with its belief found again."""
        return cls.behind(resolve(deal.checked()), quote).believing()

    @classmethod
    def behind(cls, deal: ResolvedDeal, quote: Quote) -> "Pricer":
        """A pricer on the solver that `quote` ended on, with its proxies and any given hedge."""
        deal, fixed = cls.offered_in(deal, quote), None
        if not quote.optimized:
            given: Any = next((x.alpha for x in quote.sides.values() if x.alpha), {})
            fixed = np.array([given.get(name, 0.0) for name in deal.proxy_names])
        return cls.of(deal, solver_for(deal, final_solver(quote)), quote.tolerance, fixed)

    @staticmethod
    def offered_in(deal: ResolvedDeal, quote: Quote) -> ResolvedDeal:
        """The deal with its quote's `bet`, and with only the proxies that the quote chose."""
        deal = replaced(deal, bet=quote.bet)
        for side in (x for x in quote.sides.values() if x.alpha is not None):
            if tuple(side.alpha or ()) != deal.proxy_names:
                raise InputError("quote", "it is of a deal with other proxies. Quote this deal.")
        if not quote.selection:
            return deal
        chosen = (deal.proxy_names.index(pick.proxy) for pick in quote.selection[1:])
        return replaced(deal, proxies=tuple(deal.proxies[i] for i in chosen)).reordered()

    def on(
        self, deal: ResolvedDeal | None = None, solver: Solver | None = None, **changes: Any
    ) -> "Pricer":
        """A pricer for a variation of the deal, on another solver, or with other options of `of`.

        If this one has a belief, so does that.
        """
        pricer = self._alike(deal or self.deal, solver or self.solver, **changes)
        return pricer.believing(None if deal else self.belief) if self.belief else pricer

    def _alike(self, deal: ResolvedDeal, solver: Solver, **changes: Any) -> "Pricer":
        options = {"tolerance": self.tolerance, "fixed": self.fixed}
        options |= {"is_advice": self.is_advice, "is_book": self.is_book}
        return self.of(deal, solver, **options | changes)

    def coarser(self, *, is_worth_it: bool = False) -> "Pricer":
        """A pricer for many variations: a coarser one if solves are dear, or it `is_worth_it`."""
        solver = self.solver.coarser() if is_worth_it else for_variations(self.solver)
        return self if solver == self.solver else self.on(solver=solver)

    def believing(self, near: Belief | None = None) -> "Pricer":
        """This pricer with a belief, if the deal has no bet. `near` is a similar problem's."""
        if self.inputs.bet or self.status != Status.OK:
            return self
        pricer = dataclasses.replace(self, objective=self.objective.replace(searches=True))
        return pricer.objective.compiling_meanwhile(lambda: pricer._believing(near))

    def under(self, belief: Belief | None) -> "Pricer":
        """This pricer under a given belief, or none. An unvalued one gives values, not prices."""
        objective = self.objective.replace(belief=belief.solution.alpha if belief else self.nothing)
        return dataclasses.replace(self, objective=objective, belief=belief)

    def with_problem(self, problem: Problem) -> "Pricer":
        return dataclasses.replace(self, objective=self.objective.replace(problem=problem))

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
        """Whether the deal needs a belief, and this solver found none."""
        return self.belief is not None and self.belief.solution.status != Status.OK

    @property
    def is_on_smile(self) -> bool:
        """Whether all the proxies are a chain's, which its smiles value inside their spreads."""
        return bool(self.deal.proxies) and bool(self.objective.quotes.on_smile.all())

    @property
    def nothing(self) -> np.ndarray:
        """The trade of no proxies."""
        return np.zeros(len(self.deal.proxies))

    @property
    def probes(self) -> list[Probe]:
        tests_hedge = self.is_advice and self.objective.searches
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
        return np.float64(settle(self.objective, self._given(sign, alpha)).cutoff)

    @property
    def ceiling(self) -> Any:
        """The ceiling on prices under which any belief was found."""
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

    def following(self, deal: ResolvedDeal, past: np.ndarray | None = None) -> "Pricer":
        """A pricer in another market, where each quote has moved as the proxy's value has.

        After the events in `past`, a proxy whose payoff is known is settled, and no longer traded.
        """
        moved = self._alike(deal, self.solver, past=past).under(self.belief)
        objective = moved.objective.replace(searches=self.objective.searches)
        moved, quotes = dataclasses.replace(moved, objective=objective), objective.quotes
        quotes = quotes._replace(mid=quotes.mid + moved.model_prices - self.model_prices)
        if past is not None:
            is_open = objective.is_uncertain
            lower, upper, half = (
                np.where(is_open, x, 0) for x in (quotes.lower, quotes.upper, quotes.half_spread)
            )
            mid = np.where(is_open, quotes.mid, moved.model_prices)
            quotes = quotes._replace(mid=mid, lower=lower, upper=upper, half_spread=half)
        moved = dataclasses.replace(moved, objective=objective.replace(quotes=quotes))
        if self.belief is None:
            return moved
        bet, before = moved._pure_bet, self.belief.solution
        now = moved._valued(bet, settle(bet, self._given(0.0, before.alpha)))
        return moved.under(self.belief._replace(solution=now._replace(hessian=before.hessian)))

    def value(self, sign: float, alpha: np.ndarray) -> Solution:
        """The value of `sign` claims, the book and a given hedge, with its error."""
        return self._settled(self.objective, self._given(sign, alpha))

    def without_claim(self, near: Parts | None = None) -> tuple[Solution, Solution]:
        """The best that can be done without the claim, and the value of trading nothing."""
        if self.status != Status.OK:
            return (failed := Solution(0.0, self.nothing, self.status)), failed
        known = self._blank._replace(without=near.without) if near else self._blank
        agenda = self._agenda(0.0)
        return agenda.without_claim(agenda.run(known, self._settled, FOR_BOTH_SIDES))

    def with_claim(
        self, sign: float, without: Solution, book: Solution, near: Parts | None = None
    ) -> Parts:
        if self.objective.writes_exercise(sign):
            return Parts(Solution(sign, self.nothing, Status.DECLINED), without, book)
        if self.status != Status.OK:
            return Parts(without._replace(sign=sign), without, book)
        agenda = self._agenda(sign)
        known = Positions(self.belief, book, without, (near or self._blank).claimed)
        claimed, without, book = agenda.parts(agenda.run(known, self._settled, FOR_ONE_SIDE))
        if self.belief is None or without.status != Status.OK:
            return Parts(claimed, without, book)
        if claimed.marginals is not None and without.marginals is not None:
            shifts = hedge_shifts(self._pure_bet, self.belief.solution, self.probes)
            claimed = with_effect_of(claimed, claimed.marginals[0] - without.marginals[0], shifts)
        return Parts(claimed, without, book)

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

    @property
    def _blank(self) -> Positions:
        return Positions.blank(self.objective, has_belief=False)._replace(belief=self.belief)

    def _agenda(self, sign: float) -> Agenda:
        has_book = self.inputs.has_book
        is_idle = self.is_book or (not has_book and self._is_fair_on_smile)
        return Agenda(self.objective, sign, self.fixed, has_book, trades_without=not is_idle)

    @functools.cached_property
    def _is_fair_on_smile(self) -> bool:
        return is_fair_on_smile(self.deal, self.objective.quotes)

    def _given(self, sign: float, alpha: np.ndarray) -> Task:
        return Task(Stage.TEST, sign, alpha, believed=self.ceiling)

    def _settled(self, whole: Objective, task: Task) -> Solution:
        """The task, with its hedge as a person would trade it, and with its value and errors."""
        if task.stage != Stage.SEARCH:
            is_held = whole.weights(task.sign, task.alpha).any()
            return self._valued(whole, settle(whole, task)) if is_held else nothing_held(*task[1:3])
        objective, found, cost = whole, settle(whole, task), 0.0
        if self.is_advice and self.is_on_smile:
            objective, found, cost = pruned(whole, found)
        if self.is_book and (idle := untraded(whole, found, self.ceiling)):
            objective, found, cost = whole, idle[0], cost + idle[1]
        elif whole.quotes.lot is not None:
            objective, found = whole, in_whole_lots(whole, task, best=found)
        found = self._valued(objective, found)
        return found._replace(gap=found.gap + cost, floor=found.floor + cost)

    def _believing(self, near: Belief | None) -> "Pricer":
        known = Positions.blank(self.objective, has_belief=True)
        known = known._replace(belief=near).as_starts(np.True_) if near else known
        belief: Any = self._agenda(0.0).run(known, settle, FOR_BELIEF).belief
        solution = self._valued(pure_bet(self.objective, belief.is_compromise), belief.solution)
        if solution.status == Status.NOT_CONVERGED and self.solver.blurs_strikes(self.problem):
            # Its trade has run away, so its probes say nothing. Only more nodes can help.
            solution = solution._replace(errors={"nodes": self.objective.size}, tail=0, floor=0)
        return self.under(belief._replace(solution=solution))

    def _valued(self, objective: Objective, found: Solution) -> Solution:
        if found.status not in (Status.OK, Status.NOT_CONVERGED):
            return found
        found = valued(objective, found, probes := self.probes)
        if not found.is_searched or found.status != Status.OK:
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


def for_variations(solver: Solver) -> Solver:
    """The solver for many variations of a deal: a coarser one, if this one's solves are dear."""
    return solver if solver.for_search() == solver else solver.coarser()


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


def with_risk_aversion(deal: _Deal, risk_aversion: float) -> _Deal:
    return replaced(deal, risk_aversion=np.array(risk_aversion, np.float64))
