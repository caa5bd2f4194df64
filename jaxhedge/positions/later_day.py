"""Positions as one deal file of a later day, which loads like any other."""

import dataclasses
from collections.abc import Mapping, Sequence

from jaxhedge.files.deal.schema import DealFile
from jaxhedge.loading.past_prices import PastPrices
from jaxhedge.positions.events import events_by
from jaxhedge.positions.ledger import Standing, standing
from jaxhedge.positions.market import Move
from jaxhedge.positions.merging import differences, market_tables
from jaxhedge.positions.offers import Offer, chains_of, members, offers_of
from jaxhedge.positions.position import Day, News, Position


@dataclasses.dataclass(frozen=True)
class LaterDay:
    file: DealFile | None
    """None if nothing is left to value."""
    standings: list[Standing]
    offers: Mapping[str, Offer]
    warnings: list[str]


def later_day(
    positions: Sequence[Position],
    today: Day | None,
    prices: PastPrices,
    news: News,
    *,
    has_claim: bool = False,
) -> LaterDay:
    """Where the files differ, the earlier one in the list counts. The first may have a claim."""
    events = events_by(today, positions, news.happened, prices)
    standings = [standing(x, today, events, counts_cash=not has_claim) for x in positions]
    book = [leg for x in standings for leg in x.legs]
    claim = positions[0].file.claim if has_claim else []
    if not (book or claim):
        return LaterDay(None, standings, {}, [])
    moves = [Move(x, today, events) for x in positions]
    # A position that is over has nothing left to hedge.
    open_moves = [x for x, y in zip(moves, standings, strict=True) if y.legs or not x.position.legs]
    open_moves = [moves[0]] * (has_claim and moves[0] not in open_moves) + open_moves
    chains = chains_of(open_moves, news, events)
    offers = offers_of(open_moves, news, {x.asset for x in chains.values()})
    legs = *claim, *book, *(x.table for x in offers.values())
    market = market_tables(moves, {x for leg in legs for x in members(leg)}, chains, offers, news)

    first, maturity = moves[0], positions[0].file.maturity
    if first.clock.days and first.clock.is_past(first.maturity):
        maturity = max(x.maturity for x in book)
    elif first.clock.days:
        maturity = first.maturity - first.clock.elapsed
    files = [x.file for x in positions]
    file = files[0].but(
        **market,
        as_of=today,
        maturity=maturity,
        risk_aversion=next((x.risk_aversion for x in files if x.risk_aversion is not None), None),
        bet=next((x.bet for x in files if x.claim or x.book), True),
        chains=chains,
        claim=claim,
        book=book,
        proxies={name: x.table for name, x in offers.items()},
        happened={},
    )
    return LaterDay(file, standings, offers, differences(positions, {*file.assets, *file.indices}))
