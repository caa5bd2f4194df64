"""The proxies and the chains of several positions that can still be traded on a later day."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from jaxhedge.files.deal.schema import LegTable, ProxyTable
from jaxhedge.loading.chains import require_quotes_of
from jaxhedge.loading.legs import underlying_of
from jaxhedge.positions.events import PastEvents
from jaxhedge.positions.ledger import Life
from jaxhedge.positions.market import Move
from jaxhedge.positions.position import News, Position


class Offer(NamedTuple):
    """A proxy that can still be traded."""

    position: Position
    name: str
    """In that position's file."""
    table: ProxyTable
    is_fresh: bool
    """Whether its quote is of today, and of today's prices."""


def members(leg: LegTable) -> tuple[str, ...]:
    own = leg.asset, *(leg.weights or ()), *(leg.best_of or ()), *(leg.worst_of or ())
    return tuple(filter(None, [*own, leg.counterparty and leg.counterparty.asset]))


def chains_of(moves: Sequence[Move], news: News, events: PastEvents) -> dict[str, Any]:
    """One for each asset, unless its price is given: its smile then moves from the last one."""
    chains: dict[str, Any] = {}
    for move in moves:
        for name, table in move.position.file.chains.items():
            taken = {*news.spots, *events.prices.defaults, *(x.asset for x in chains.values())}
            if table.asset in taken:
                continue
            if move.clock.days:
                with move.position.named():
                    require_quotes_of(name, table, move.clock.today)
            later = [x for x in table.expiries or () if not move.today or x > move.today]
            key = f"{name}_{table.asset}" if name in chains else name
            chains[key] = table.but(expiries=later or None, booked=None)
    return chains


def offers_of(moves: Sequence[Move], news: News, on_chains: set[str]) -> dict[str, Offer]:
    """Old quotes on an asset give way to newer ones, which they could contradict."""
    named: dict[str, Offer] = {}
    for offer in (x for move in moves for x in _own_offers(move, news)):
        if (first := named.get(name := offer.name)) is not None:
            if _terms(first) == _terms(offer):
                continue
            name = offer.position.long_name(name)
        if name in news.quotes:
            bid, ask = news.quotes[name]
            offer = offer._replace(
                table=offer.table.but(price=None, bid=bid, ask=ask), is_fresh=True
            )
        named[name] = offer
    taken: dict[str, Position | None] = dict.fromkeys(on_chains)
    taken |= {y: None for x in named.values() if x.is_fresh for y in underlying_of(x.table).assets}

    def is_newest(offer: Offer) -> bool:
        assets = underlying_of(offer.table).assets
        return {taken.setdefault(x, offer.position) for x in assets} == {offer.position}

    return {name: x for name, x in named.items() if x.is_fresh or is_newest(x)}


def _terms(offer: Offer) -> dict[str, Any]:
    return {key: x for key, x in offer.table if key in LegTable.model_fields}


def _own_offers(move: Move, news: News) -> list[Offer]:
    position, clock, events = move.position, move.clock, move.events
    file, offers = position.file, []
    is_today = not any(move.has_moved(x) or x in news.vols for x in file.assets)
    for name, table in file.proxies.items():
        table = table.but(maturity=table.maturity or file.maturity)
        is_watched = clock.days and (table.knock_out or table.knock_in)
        if is_watched or any(x in events.defaults for x in members(table)):
            continue
        with position.named():
            left = Life(file, f"proxies.{name}", table, clock, events, counts_cash=False).left()
        offers += [Offer(position, name, left, is_today)] if left else []
    return offers
