"""The leading price of a deal at each value of one of its numbers: in full, or at less cost.

A quote spends most of its solves on measuring its error, on the bet and on further figures. A trial
leaves those out, keeps the solver that an earlier quote chose, and starts from a nearby hedge.
"""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import jax
import numpy as np

from jaxhedge.errors import InputError, Status
from jaxhedge.hedging.belief import Belief
from jaxhedge.hedging.objective import side_sign
from jaxhedge.hedging.solution import Parts, Solution
from jaxhedge.hedging.static.arbitrage import find_arbitrages
from jaxhedge.model.deal import Deal
from jaxhedge.model.numbers import replaced
from jaxhedge.pricing.pricer import Pricer, final_solver
from jaxhedge.pricing.quote import checked_tolerance, fixed_hedge, quote_for
from jaxhedge.pricing.results import Quote
from jaxhedge.resolve.resolved import ResolvedDeal, resolve
from jaxhedge.solvers.base import Probe, Solver
from jaxhedge.solvers.choice import solver_for
from jaxhedge.varying.interpolation import interpolated

Probing = Literal["none", "light", "all"]
"""How many of its solver's probes a trial runs. Only with all is its error that of a quote."""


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
        checked_tolerance(self.tol)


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

    @classmethod
    def between(cls, starts: Mapping[float, "Start"], at: float) -> "Start | None":
        """A start interpolated between those at other values, or None if they lie on one side."""
        x, known = np.array([*starts]), [*starts.values()]
        if not x.min() < at < x.max():
            return None
        nearest = known[abs(x - at).argmin()]

        def mixed(part: Callable[[Any], Any]) -> np.ndarray:
            return interpolated(x, np.array([part(start) for start in known]), at)[0]

        hedges = {name: mixed(lambda y, name=name: y.hedges[name]) for name in nearest.hedges}
        belief = nearest.belief
        if belief and all(y.belief for y in known):
            alpha = mixed(lambda y: y.belief.solution.alpha)
            belief = belief._replace(solution=belief.solution._replace(alpha=alpha))
        return cls(hedges, mixed(lambda y: y.without_claim), belief)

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


class _LightlyProbed(Pricer):
    """A pricer that probes each source of error once, which tells a small error from a large."""

    @property
    def probes(self) -> list[Probe]:
        return [*{x.source: x for x in reversed(super().probes)}.values()]


_PRICERS = {"none": _Unprobed, "light": _LightlyProbed, "all": Pricer}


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
        self._last: tuple[Deal, ResolvedDeal] | None = None

    def deal(self, value: float) -> Deal:
        if value not in self._deals:
            self._deals[value] = self._deal_at(value)
        return self._deals[value]

    def resolved(self, value: float) -> ResolvedDeal:
        """The deal resolved. What its quotes imply is kept while only the claim's terms change."""
        deal = self.deal(value)
        if self._last is None or not _implies_the_same(deal, self._last[0]):
            self._last = deal, resolve(deal)
            return self._last[1]
        return replaced(self._last[1], claim=deal.claim, risk_aversion=deal.risk_aversion)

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
        probing: Probing = "none",
        is_advice: bool = False,
    ) -> Trial | None:
        """The values behind these sides' prices, or None if the quotes allow an arbitrage.

        If the trial `is_advice`, its hedges are those that a quote would show.
        """
        self._progress(f"trying {self.key} = {value:.6g}")
        deal = self.resolved(value)
        fixed = fixed_hedge(deal, self.options.alpha)
        deal = replaced(deal, bet=method.bet)
        if any(
            x.bars_price(has_bet=deal.bet, is_sought=fixed is None) for x in find_arbitrages(deal)
        ):
            return None
        kind, solver = _PRICERS[probing], solver_for(deal, method.solver)
        pricer = kind.of(deal, solver, self.options.tol, fixed, is_advice=is_advice)
        if pricer.status != Status.OK:
            raise InputError(self.key, f"at {value:g}, the market cannot be solved.")
        belief: Any = start and start.belief
        # A compromise is kept once it is made, and the mids may be within reach here.
        pricer = pricer.believing(None if belief is None or belief.is_compromise else belief)
        return Trial(pricer, pricer.parts(sides, start and start.parts()))


def _implies_the_same(deal: Deal, other: Deal) -> bool:
    """Whether `resolve` would give both deals one market and proxies, and leave their claims."""
    if jax.tree.structure(deal) != jax.tree.structure(other):
        return False
    if any(leg.past_times is not None or leg.past_fixings is not None for leg in deal.claim):
        return False

    # The smiles of several expiries are checked against each other at the claim's strikes.
    has_calendar = any(len(getattr(x, "smile", None) or ()) > 1 for x in deal.market.assets)

    def given(x: Deal) -> list:
        claim = [leg if has_calendar else (leg.maturity, leg.barrier) for leg in x.claim]
        return jax.tree.leaves((x.market, x.proxies, x.book, x.maturity, claim))

    return all(map(np.array_equal, given(deal), given(other)))
