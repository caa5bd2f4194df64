"""Where a profit came from: time, then prices, then volatility, each added to those before."""

import dataclasses
from collections.abc import Sequence

import equinox as eqx
import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.hedging.solution import Parts
from jaxhedge.loading.load import load_tables
from jaxhedge.loading.past_prices import PastPrices
from jaxhedge.model.deal import Deal
from jaxhedge.model.numbers import replaced
from jaxhedge.positions.later_day import LaterDay, later_day
from jaxhedge.positions.old_quotes import believing
from jaxhedge.positions.position import Day, News, Position
from jaxhedge.pricing.pricer import estimate
from jaxhedge.resolve.resolved import resolve
from jaxhedge.solvers.base import Solver

_CREDIT, _VOLATILITY = ("hazard",), ("vol", "shapes")


@dataclasses.dataclass(frozen=True, kw_only=True)
class ProfitParts:
    """They add up to the profit."""

    time: float
    """Had all prices stood still."""
    prices: float
    """With the spots, hazards, fixings, barriers and defaults that came."""
    volatility: float
    """With today's volatilities and smiles."""
    rest: float
    """What was gained on the day of a trade; new quotes, rates and correlations; the further trade;
    and what positions save by offsetting each other."""
    error: float
    """An estimate of the numerical error in any one of them."""


def profit_parts(
    profit: float,
    positions: Sequence[Position],
    days: tuple[Day | None, Day | None],
    prices: tuple[PastPrices, PastPrices],
    news: News,
    final: Deal | None,
    solver: Solver | str | None,
) -> ProfitParts:
    """From the first of the `days`, or each trade, to the second, whose deal is `final`.

    The second of the `prices` has that day's spots too. A stage with no value is an `InputError`.
    """
    steps, error = np.zeros(3), 0.0
    for position in (x for x in positions if x.legs):
        start = max(filter(None, [days[0], position.file.as_of]), default=None)
        values, errors = _stages(position, start, days[1], prices, news, final, solver).T
        steps, error = steps + np.diff(values), error + np.sort(errors)[-2:].sum()
    time, moves, volatility = steps.tolist()
    rest = profit - time - moves - volatility
    return ProfitParts(
        time=time, prices=moves, volatility=volatility, rest=rest, error=float(error)
    )


def _stages(
    position: Position,
    start: Day | None,
    today: Day | None,
    prices: tuple[PastPrices, PastPrices],
    news: News,
    final: Deal | None,
    solver: Solver | str | None,
) -> np.ndarray:
    """A value with its error for each stage, all in the market of the position's `as_of`."""
    complete, as_of = position.opening.complete, position.file.as_of
    held = [x for x in position.file.book if x.traded is None or x.traded <= start]
    own = dataclasses.replace(position, file=complete.but(chains={}, claim=[], book=held))
    before, after = (x.stating(as_of, spots_of(position.offered), if_unknown=True) for x in prices)
    still = dataclasses.replace(before, frozen=start)
    told, known = News(happened=news.happened), []

    def worth(day: LaterDay, *taken: Sequence[str]) -> tuple[float, float]:
        cash = sum(x.cash for x in day.standings[0].payments)
        if day.file is None:
            return cash, 0.0
        deal = load_tables(day.file).deal
        deal = resolve(deal.replace(claim=deal.book, book=()))
        for fields in taken:
            deal = _taking(deal, final, fields)
        for value, error in (y for x, y in known if eqx.tree_equal(x, deal)):
            return cash + value, error
        offers = {name: x._replace(position=position) for name, x in day.offers.items()}
        pricer = believing(deal, {} if (final or deal).bet else offers, solver)
        nothing = pricer.value(0, pricer.nothing)
        found = estimate(Parts(pricer.value(1, pricer.nothing), nothing, nothing))
        if found.price is None or found.error is None:
            raise InputError("", f"with no further trade, the book is {found.status}.")
        known.append((deal, (found.price, found.error)))
        return cash + found.price, found.error

    now = later_day([own], today, after, told)
    earlier = (worth(later_day([own], day, still, told)) for day in (start, today))
    return np.array([*earlier, worth(now, _CREDIT), worth(now, _CREDIT, _VOLATILITY)])


def spots_of(deal: Deal) -> dict[str, float]:
    """Of a resolved deal."""
    return {x.name: float(x.spot) for x in deal.market.assets if x.has_price}  # pyright: ignore


def _taking(deal: Deal, other: Deal | None, fields: Sequence[str]) -> Deal:
    """With these fields of each of the other deal's assets that has the first of them."""
    market = deal.market
    for new in (x for x in other.market.assets if x.name in market.asset_names) if other else ():
        if getattr(new, fields[0]) is not None:
            market = market.with_asset(new.name, **{key: getattr(new, key) for key in fields})
    return replaced(deal, market=market).reordered()
