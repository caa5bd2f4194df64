"""A book's files as one deal of a later day."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

from jaxhedge.errors import InputError, listing
from jaxhedge.files.deal.schema import BookTable, DealFile
from jaxhedge.loading.legs import members_of
from jaxhedge.loading.save import leg_keys
from jaxhedge.model.dates import Day
from jaxhedge.past.deal import horizon, members, priced_members
from jaxhedge.past.events import Past
from jaxhedge.past.holdings import Holding
from jaxhedge.past.legs import Life
from jaxhedge.past.market import MarketKeys, has_price
from jaxhedge.positions.differences import differences
from jaxhedge.positions.markets import Markets
from jaxhedge.positions.news import News
from jaxhedge.positions.offers import Offer, chains_of, fresh_names, offers_of
from jaxhedge.positions.position import Position
from jaxhedge.positions.tables import market_tables


class Standing(NamedTuple):
    """One leg of a book on a day."""

    position: Position
    holding: Holding
    life: Life


@dataclasses.dataclass(frozen=True)
class LaterDay:
    file: DealFile | None
    """The deal of that day, or None if nothing is left to value."""
    standings: list[Standing]
    """Those of which a leg is left are in the order of the deal's book."""
    offers: Mapping[str, Offer]
    past: Past
    warnings: list[str]


def later_day(
    markets: Markets, today: Day | None, news: News, *, has_claim: bool = False
) -> LaterDay:
    """The files up to a day, as they stand on it. If the last `has_claim`, no cash is counted."""
    files = markets.upto(today)
    paying = not has_claim and all(x.paid is not None for y in files for _, x in y.traded_by(today))
    held = [
        (position, holding)
        for position in files[::-1]
        for holding in position.holdings(today, markets.told_of_legs, counts_cash=paying)
    ]
    past = Past(today, markets.prices(news.day, news.spots), markets.told, [x for _, x in held])
    credit = markets.keys(files, past)
    standings = []
    for position, holding in held:
        with position.named():
            standings.append(Standing(position, holding, Life(holding, past, counts_cash=paying)))
    left = [x for x in standings if x.life.left]
    if not (left or has_claim):
        return LaterDay(None, standings, {}, past, _unused(news, {}, set()))

    # A position that is over has nothing left to hedge.
    live = {x.position for x in left} | ({files[-1]} if has_claim else set())
    offering = [x for x in files if x in live or not x.file.book]
    chains = chains_of(offering, past, news.spots if news.day == today else {})
    on_chains = {x.asset for x in chains.values()}
    up_to_date = {x: _is_up_to_date(x, past, news) for x in offering}
    offers = offers_of(up_to_date, past, news.quotes, on_chains)

    legs: Any = [*(x.life.left for x in left), *(x.proxy.leg for x in offers.values())]
    claim = files[-1].file.claim if has_claim else []
    claimed = {name for table in claim for name in members_of(table)}
    market = markets.keys(files, past, priced_members(legs, credit) | claimed, on_chains)
    market = _with_vols(market.only(members(legs) | claimed | on_chains), news.vols, on_chains)
    market = markets.implied(market, files, fresh_names(files, offers), today)

    # A risk aversion is for money at the maturity of the file that gives it.
    averse = next((x for x in files[::-1] if x.file.risk_aversion is not None), files[-1])
    file = files[-1].file.but(
        **market_tables(market),
        as_of=today,
        risk_aversion=averse.file.risk_aversion,
        bet=next(
            (x.file.bet for x in files[::-1] if x.has_legs or "bet" in x.file.model_fields_set),
            True,
        ),
        paid=None,
        chains=chains,
        claim=claim,
        book=[_table(x) for x in left],
        proxies={name: x.table(today) for name, x in offers.items()},
        happened={},
        index_trades=[],
    )
    if not has_claim:
        file = file.but(maturity=horizon(averse.maturity, averse.clock(today), legs[: len(left)]))
    names = {*file.assets, *file.indices}
    warnings = [*differences(files, names), *_unused(news, offers, names)]
    known = {name for x in files if x.has_legs for name in (*x.file.assets, *x.file.indices)}
    for position in files:
        if idle := sorted(position.file.assets.keys() - known - names):
            past.prices.note(f"No leg depends on {listing(idle, 6)}, of {position.path.name}.")
    return LaterDay(file, standings, offers, past, warnings)


def _table(standing: Standing) -> BookTable:
    key, name = standing.holding.key, standing.holding.name
    keys = leg_keys(key, standing.life.left)  # pyright: ignore[reportArgumentType]
    return BookTable.model_validate(keys | ({} if name == key else {"name": name}))


def _is_up_to_date(position: Position, past: Past, news: News) -> bool:
    """Whether a file's quotes are of today, and none of its assets has been given other figures."""
    if position.clock(past.today).days or news.vols.keys() & position.file.assets.keys():
        return False
    for name, table in position.file.assets.items():
        if (spot := past.prices.stated.get(name, {}).get(past.today)) is not None:
            has_other = table.history or table.equity or position.file.chains
            if spot != table.spot and (table.spot or has_other):
                return False
    return True


def _with_vols(market: MarketKeys, vols: Mapping[str, float], on_chains: set[str]) -> MarketKeys:
    """The market with these volatilities laid over it, like a newer file's."""
    for name in vols.keys() & market.assets.keys():
        keys = market.assets[name]
        if keys.keys() & {"smile", "equity"} or name in on_chains or not has_price(keys):
            problem = f"{name} has no plain volatility to replace."
            raise InputError("vols", f"{problem} Give its market in a newer file.")
    assets, indices = (
        {name: {"vol": vols[name]} for name in part.keys() & vols.keys()}
        for part in (market.assets, market.indices)
    )
    return market.under(MarketKeys(assets=assets, indices=indices))


def _unused(news: News, offers: Mapping[str, Offer], names: set[str]) -> list[str]:
    """Warnings that some of the news has no bearing on the book."""
    warnings = []
    if quotes := [name for name in news.quotes if name not in offers]:
        warnings.append(
            f"The quote of {listing(quotes)} was not used. A proxy is no longer on offer once it "
            "has expired, its asset has defaulted or its position is over, nor if it has a barrier."
        )
    if vols := [name for name in news.vols if name not in names]:
        warnings.append(f"The volatility of {listing(vols)} was not used: no leg is left on it.")
    return warnings
