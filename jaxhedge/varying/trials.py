"""The leading price of a deal at each value of one of its numbers: in full, or at less cost.

A quote spends most of its solves on measuring its error, on the bet and on further figures. A trial
leaves those out, keeps the solver that an earlier quote chose, and starts from a nearby hedge.
"""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxhedge.errors import InputError, Status
from jaxhedge.hedging.belief import Belief
from jaxhedge.hedging.objective import side_sign
from jaxhedge.hedging.solution import Parts, Solution
from jaxhedge.hedging.static.arbitrage import find_arbitrages
from jaxhedge.model.deal import Deal
from jaxhedge.model.numbers import as_leaf, replaced, require
from jaxhedge.pricing.pricer import Pricer, final_solver
from jaxhedge.pricing.quote import fixed_hedge, quote_for
from jaxhedge.pricing.results import Quote
from jaxhedge.resolve.resolved import ResolvedDeal, resolve
from jaxhedge.solvers.base import Probe, Solver
from jaxhedge.solvers.choice import solver_for


@dataclasses.dataclass(frozen=True, kw_only=True)
class QuoteOptions:
    """The arguments of `quote` that hold for every value."""

    alpha: Mapping[str, float] | Sequence[float] | None = None
    tol: float | None = None
    solver: Solver | str | None = None
    max_proxies: int | None = None
    precision: str | None = None
    time_limit: float | None = None

    def __post_init__(self) -> None:
        if self.tol is not None:
            remedy = "A tolerance is an amount of money above 0."
            require("tol", float(as_leaf("tol", self.tol)), lambda x: x > 0, remedy)


class Method(NamedTuple):
    """How trials are priced."""

    solver: Solver | str | None
    bet: bool

    @classmethod
    def behind(cls, quote: Quote) -> "Method":
        """The method that gave the price which this quote leads with."""
        return cls(final_solver(quote.leading), quote.leading.bet)


class Start(NamedTuple):
    """The hedges from which the searches of a nearby trial can start."""

    hedges: dict[str, np.ndarray]
    """By side, for the sides that have a price."""
    without_claim: np.ndarray
    belief: Belief | None

    @classmethod
    def after(cls, quote: Quote) -> "Start":
        lead = quote.leading
        hedges = {name: x.alpha for name, x in lead.sides.items() if x.alpha is not None}
        return cls(
            {name: np.array([*x.values()]) for name, x in hedges.items()},
            np.array([*(lead.alpha_without_claim or {}).values()]),
            lead.belief,
        )

    def parts(self) -> dict[str, Parts]:
        without = Solution(0.0, self.without_claim, Status.OK)
        return {
            name: Parts(Solution(side_sign(name), alpha, Status.OK), without, without)
            for name, alpha in self.hedges.items()
        }


class Trial(NamedTuple):
    pricer: Pricer
    sides: dict[str, Parts]

    @property
    def start(self) -> Start | None:
        priced = {name: x for name, x in self.sides.items() if x.status == Status.OK}
        hedges = {name: x.claimed.alpha for name, x in priced.items()}
        without = [x.without.alpha for x in priced.values()]
        return Start(hedges, without[0], self.pricer.belief) if priced else None


class _Unprobed(Pricer):
    """A pricer whose errors are only those that a plain solve reveals."""

    @property
    def probes(self) -> list[Probe]:
        return []


class Trials:
    """A deal as a function of one number. Methods raise `InputError` at a value not allowed."""

    def __init__(
        self,
        key: str,
        deal_at: Callable[[float], Deal],
        options: QuoteOptions,
        progress: Callable[[str], None] | None,
    ) -> None:
        self.key, self.options, self._deal_at = key, options, deal_at
        self._progress = progress or (lambda _: None)
        self._deals: dict[float, Deal] = {}

    def deal(self, value: float) -> Deal:
        if value not in self._deals:
            self._deals[value] = self._deal_at(value)
        return self._deals[value]

    def resolved(self, value: float) -> ResolvedDeal:
        return resolve(self.deal(value))

    def quote(self, value: float, side: str | None, *, has_fair_value: bool = True) -> Quote:
        """The quote at this value, as `quote` gives it."""
        return quote_for(
            self.deal(value),
            side=side,
            has_fair_value=has_fair_value,
            progress=lambda task: self._progress(f"{self.key} = {value:.6g}: {task}"),
            **vars(self.options),
        )

    def trial(
        self,
        value: float,
        sides: Sequence[str],
        method: Method,
        start: Start | None,
        *,
        is_probed: bool = False,
        is_advice: bool = False,
    ) -> Trial | None:
        """The values behind these sides' prices, or None if the quotes allow an arbitrage.

        Their errors are complete only if the trial `is_probed`. If it `is_advice`, its hedges are
        those that a quote would show.
        """
        self._progress(f"trying {self.key} = {value:.6g}")
        deal = self.resolved(value)
        fixed = fixed_hedge(deal, self.options.alpha)
        deal = replaced(deal, bet=method.bet)
        if any(not deal.bet or (fixed is None and not x.is_limited) for x in find_arbitrages(deal)):
            return None
        kind, solver = Pricer if is_probed else _Unprobed, solver_for(deal, method.solver)
        pricer = kind.of(deal, solver, self.options.tol, fixed, is_advice=is_advice)
        if pricer.status != Status.OK:
            raise InputError(self.key, f"at {value:g}, the market cannot be solved.")
        belief: Any = start and start.belief
        # A compromise is kept once it is made, and the mids may be within reach here.
        pricer = pricer.believing(None if belief is None or belief.is_compromise else belief)
        return Trial(pricer, pricer.parts(sides, start and start.parts()))
