"""Where a profit came from: time, then prices, then volatility, each added to those before."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.hedging.solution import Parts
from jaxhedge.model.dates import Day
from jaxhedge.model.deal import Deal
from jaxhedge.model.numbers import replaced
from jaxhedge.past.deal import aged, horizon
from jaxhedge.past.events import Past
from jaxhedge.past.prices import PastPrices
from jaxhedge.positions.markets import Markets, Opening
from jaxhedge.positions.old_quotes import believing
from jaxhedge.positions.position import Position
from jaxhedge.pricing.pricer import estimate
from jaxhedge.resolve.exact import exact_value
from jaxhedge.resolve.resolved import ResolvedDeal, resolve
from jaxhedge.solvers.base import Solver

_CREDIT, _VOLATILITY = ("hazard",), ("vol", "shapes")
_CARRY = ("forward", "dividend_yield", "dividends", "drift")


@dataclasses.dataclass(frozen=True, kw_only=True)
class ProfitParts:
    """The parts of a profit, which add up to it."""

    time: float
    """What the book would have gained had all prices stood still."""
    prices: float
    """What the spots, forwards, hazards, fixings and events added, with any trades in indices."""
    volatility: float
    """What today's volatilities and smiles added."""
    rest: float
    """What was gained on the day of a trade; new quotes, rates and correlations; the further trade;
    and what positions save by offsetting each other."""
    error: float
    """An estimate of the numerical error in any one of them."""


def profit_parts(
    profit: tuple[float, float],
    in_indices: float,
    markets: Markets,
    days: tuple[Day | None, Day | None],
    spots: Mapping[str, float],
    final: ResolvedDeal | None,
    solver: Solver | str | None,
) -> ProfitParts:
    """Split a profit and its error, from the first of the `days` or each trade, to the second.

    `in_indices` is its part from trades in indices. The second day has these `spots` and the
    `final` deal. A stage with no value is an `InputError`.
    """
    steps, error, today = np.zeros(3), 0.0, days[1]
    prices = markets.prices(today, spots).stating(today, spots_of(final), is_news=False)
    for position in (x for x in markets.positions if x.tables):
        start = max(filter(None, [days[0], position.file.as_of]), default=None)
        values, errors = _Stages(markets, position, start, final, solver).until(today, prices).T
        steps, error = steps + np.diff(values), error + np.sort(errors)[-2:].sum()
    time, moves, volatility = (steps + np.array([0, in_indices, 0])).tolist()
    rest, error = profit[0] - time - moves - volatility, error + profit[1]
    return ProfitParts(
        time=time, prices=moves, volatility=volatility, rest=rest, error=float(error)
    )


@dataclasses.dataclass
class _Stages:
    """One position's legs as they were held on the `start` day, in the market of its `as_of`."""

    markets: Markets
    position: Position
    start: Day | None
    final: ResolvedDeal | None
    solver: Solver | str | None
    _known: list[tuple[Deal, tuple[float, float]]] = dataclasses.field(default_factory=list)

    def until(self, today: Day | None, prices: PastPrices) -> np.ndarray:
        """The worth and its error: at the start; after time alone; prices too; volatilities too."""
        as_of, opening = self.position.file.as_of, spots_of(self._opening.resolved)
        before = self.markets.prices(as_of).stating(as_of, opening, is_news=False)
        still = dataclasses.replace(before, frozen=self.start)
        earlier = [self._worth(*self._aged(day, still)) for day in (self.start, today)]
        cash, deal = self._aged(today, prices.stating(as_of, opening, is_news=False))
        moved = deal and _taking(_taking(deal, self.final, _CREDIT), self.final, _CARRY)
        last = moved and _taking(moved, self.final, _VOLATILITY)
        return np.array([*earlier, self._worth(cash, moved), self._worth(cash, last)])

    @property
    def _opening(self) -> Opening:
        return self.markets.openings[self.position]

    def _aged(self, day: Day | None, prices: PastPrices) -> tuple[float, ResolvedDeal | None]:
        """What the legs have paid by a day, and what is left of them as a claim."""
        markets, position, opening = self.markets, self.position, self._opening
        # Other files' legs count too, since what is said of their barriers may settle ours.
        every = {
            x: x.holdings(day, markets.told_of_legs, counts_cash=True) for x in markets.upto(day)
        }
        clock = position.clock(day)
        held = [x for x in every[position] if not x.start or clock.day(x.start) <= self.start]  # pyright: ignore[reportOperatorIssue]
        past = Past(
            day, prices.stating(day, {}), markets.told, [x for y in every.values() for x in y]
        )
        # An old American quote may be below what exercise pays on a later day.
        pairs = zip(opening.deal.proxies, opening.resolved.proxies, strict=True)
        offered = tuple(y if x.exercise == "american" else x for x, y in pairs)
        deal = replaced(opening.deal, proxies=offered)
        quotes = {x.name: x.quotes for x in deal.proxies if x.name in position.file.proxies}
        with position.named():
            market, lives, proxies = aged(
                deal, held, set(held), past, clock, quotes, lambda: opening.resolved
            )
        cash = sum(x.cash for life in lives for x in life.payments)
        if market is None:
            return cash, None
        legs = [x.left for x in lives if x.left]
        terms: Any = {
            "maturity": horizon(float(deal.maturity), clock, legs),
            "bet": position.file.bet,
        }
        terms["risk_aversion"] = deal.risk_aversion
        return cash, resolve(Deal(market=market, claim=legs, proxies=proxies, **terms))

    def _worth(self, cash: float, deal: ResolvedDeal | None) -> tuple[float, float]:
        """The cash, plus the deal's claim with no further trade; and the error."""
        if deal is None:
            return cash, 0.0
        if not (same := [x for known, x in self._known if eqx.tree_equal(known, deal)]):
            self._known.append((deal, self._value(deal)))
        value, error = same[0] if same else self._known[-1][1]
        return cash + value, error

    def _value(self, deal: ResolvedDeal) -> tuple[float, float]:
        if not deal.risk_aversion:
            exact = np.array([exact_value(deal, place) for place in range(len(deal.claim))])
            if np.isfinite(exact).all():
                return tuple(exact.sum(axis=0))
        has_bet = (self.final or deal).bet
        origins = {} if has_bet else {name: (self._opening, name) for name in deal.proxy_names}
        pricer = believing(deal, origins, self.solver)
        nothing = pricer.value(0, pricer.nothing)
        found = estimate(Parts(pricer.value(1, pricer.nothing), nothing, nothing))
        if found.price is None or found.error is None:
            raise InputError("", f"with no further trade, the book is {found.status}.")
        return found.price, found.error


def spots_of(deal: ResolvedDeal | None) -> dict[str, float]:
    assets: Any = deal.market.assets if deal else ()
    return {x.name: float(x.spot) for x in assets if x.has_price and not x.defaulted}


def _taking(deal: ResolvedDeal, other: ResolvedDeal | None, fields: Sequence[str]) -> ResolvedDeal:
    """The deal with these fields from each of the other deal's assets that has any of them."""
    market = deal.market
    for new in (x for x in other.market.assets if x.name in market.asset_names) if other else ():
        own, old = {key: getattr(new, key) for key in fields}, market.asset(new.name)
        is_same = eqx.tree_equal(own, {key: getattr(old, key) for key in fields}, rtol=1e-12)
        if not is_same and any(x is not None for x in own.values()):
            market = market.with_asset(new.name, **own)
    return replaced(deal, market=market).reordered()
