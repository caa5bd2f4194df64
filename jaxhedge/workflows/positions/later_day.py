"""Positions as one deal file of a later day, which loads like any other."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from jaxhedge.errors import listing
from jaxhedge.files.deal.read import correlations
from jaxhedge.files.deal.schema import DealFile, LegTable, MatrixTable, ProxyTable
from jaxhedge.files.deal.write import plain
from jaxhedge.workflows.load_chains import require_new_download
from jaxhedge.workflows.load_legs import underlying_of
from jaxhedge.workflows.load_market import in_order
from jaxhedge.workflows.past_prices import PastPrices
from jaxhedge.workflows.positions.events import Events, events_by
from jaxhedge.workflows.positions.ledger import Life, Standing, standing
from jaxhedge.workflows.positions.market import Move
from jaxhedge.workflows.positions.position import Day, News, Position


class Offer(NamedTuple):
    """A proxy that can still be traded."""

    position: Position
    name: str
    """In that position's file."""
    table: ProxyTable
    is_fresh: bool
    """Whether its quote is of today, and of today's prices."""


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
    told = {k: x for y in reversed(positions) for k, x in y.file.happened.items()}
    events = events_by(today, positions, told | dict(news.happened), prices)
    standings = [standing(x, today, events, counts_cash=not has_claim) for x in positions]
    book = [leg for x in standings for leg in x.legs]
    claim = positions[0].file.claim if has_claim else []
    if not (book or claim):
        return LaterDay(None, standings, {}, [])
    moves = [Move(x, today, events) for x in positions]
    # A position that is over has nothing left to hedge.
    open_moves = [x for x, y in zip(moves, standings, strict=True) if y.legs or not x.position.legs]
    open_moves = [moves[0]] * (has_claim and moves[0] not in open_moves) + open_moves
    chains = _chains(open_moves, news, events)
    offers = _offers(open_moves, news, {x.asset for x in chains.values()})

    legs = *claim, *book, *(x.table for x in offers.values())
    names = {name for leg in legs for name in _members(leg)} | {x.asset for x in chains.values()}
    owners = {name: x for x in reversed(moves) for name in x.position.file.assets}
    lenders = (owners[x].position.file.assets[x].smile_from for x in names & owners.keys())
    names |= set(lenders)
    assets = {}
    for name in dict.fromkeys(x for y in moves for x in y.position.file.assets if x in names):
        move, has_chain = owners[name], any(x.asset == name for x in chains.values())
        own = {
            x.name: key for key, x in offers.items() if x.position is move.position and x.is_fresh
        }
        with move.position.named():
            options = {"has_chain": has_chain, "is_first": move is moves[0]}
            table = move.asset(name, news.vols.get(name), set(own), **options)
        sources = table.hazard_from and [own[x] for x in table.hazard_from]
        assets[name] = table.but(vol_from=own.get(table.vol_from or ""), hazard_from=sources)
    indices, shocks = {}, {}
    for move in moves:
        for name in (x for x in move.position.file.indices if x not in indices):
            indices[name] = move.index(name, news.vols.get(name))
        for name in (x for x in move.position.file.shocks if x not in shocks):
            shocks[name] = move.shock(name, set(assets))

    first = moves[0]
    aversions = [x.file.risk_aversion for x in positions if x.file.risk_aversion is not None]
    maturity = first.maturity - first.clock.elapsed
    file = first.position.file.but(
        as_of=today,
        maturity=max(x.maturity for x in book) if first.clock.is_past(first.maturity) else maturity,
        rate=_rate(moves, has_chain=bool(chains)),
        risk_aversion=aversions[0] if aversions else None,
        assets=assets,
        chains=chains,
        indices=indices,
        correlation=_correlations(positions, {*assets, *indices}),
        shocks={name: x for name, x in shocks.items() if x},
        claim=claim,
        book=book,
        proxies={name: x.table for name, x in offers.items()},
        happened={},
    )
    return LaterDay(file, standings, offers, _differences(positions, {*assets, *indices}))


def _members(leg: LegTable) -> tuple[str, ...]:
    own = leg.asset, *(leg.weights or ()), *(leg.best_of or ()), *(leg.worst_of or ())
    return tuple(filter(None, [*own, leg.counterparty and leg.counterparty.asset]))


def _chains(moves: Sequence[Move], news: News, events: Events) -> dict[str, Any]:
    """One for each asset, unless its price is given: its smile then moves from the last one."""
    chains: dict[str, Any] = {}
    for move in moves:
        for name, table in move.position.file.chains.items():
            taken = {*news.spots, *events.prices.defaults, *(x.asset for x in chains.values())}
            if table.asset in taken:
                continue
            if move.clock.days and table.booked:
                with move.position.named():
                    require_new_download(name, table, move.clock.today)
            later = [x for x in table.expiries or () if not move.today or x > move.today]
            key = f"{name}_{table.asset}" if name in chains else name
            chains[key] = table.but(expiries=later or None, booked=None)
    return chains


def _offers(moves: Sequence[Move], news: News, on_chains: set[str]) -> dict[str, Offer]:
    """Old quotes on an asset give way to newer ones, which they could contradict."""
    found = [offer for move in moves for offer in _own_offers(move, news)]
    taken: dict[str, Position | None] = dict.fromkeys(on_chains)
    taken |= {name: None for x in found if x.is_fresh for name in underlying_of(x.table).assets}
    offers, seen = {}, []
    for offer in found:
        owners = {taken.setdefault(x, offer.position) for x in underlying_of(offer.table).assets}
        terms = {key: x for key, x in offer.table if key in LegTable.model_fields}
        is_twin = any(x is not offer.position and y == terms for x, y in seen)
        if (offer.is_fresh or owners == {offer.position}) and not (
            is_twin and offer.name in offers
        ):
            clashes = offer.name in offers
            offers[f"{offer.position.path.stem}_{offer.name}" if clashes else offer.name] = offer
            seen.append((offer.position, terms))
    return offers


def _own_offers(move: Move, news: News) -> list[Offer]:
    position, clock, events = move.position, move.clock, move.events
    file, offers = position.file, []
    is_today = not any(move.has_moved(x) or x in news.vols for x in file.assets)
    for name, table in file.proxies.items():
        table = table.but(maturity=table.maturity or file.maturity)
        is_watched = clock.days and (table.knock_out or table.knock_in)
        if is_watched or any(x in events.defaults for x in _members(table)):
            continue
        if name in news.quotes:
            bid, ask = news.quotes[name]
            table = table.but(price=None, bid=bid, ask=ask)
        with position.named():
            left = Life(file, f"proxies.{name}", table, clock, events, counts_cash=False).left()
        offers += [Offer(position, name, left, is_today or name in news.quotes)] if left else []
    return offers


def _rate(moves: Sequence[Move], *, has_chain: bool) -> Any:
    for move in (x for x in moves if x.position.file.rate is not None):
        return move.term("rate", move.position.file.rate)
    for move in () if has_chain else (x for x in moves if x.position.file.chains):
        return move.term("rate", move.position.opening.complete.rate)
    return None


def _pairs(position: Position) -> dict[frozenset[str], float]:
    with position.named():
        given = correlations(position.file)
        if isinstance(given, MatrixTable):
            names, rows = given.names, in_order(given, given.names, set())
            places = itertools.combinations(range(len(names)), 2)
            given = {(names[i], names[j]): rows[i][j] for i, j in places}
    return {frozenset(pair): x for pair, x in given.items() if pair[0] != pair[1]}


def _correlations(positions: Sequence[Position], names: set[str]) -> dict[str, dict[str, float]]:
    table: dict[str, dict[str, float]] = {}
    for pair, x in {k: x for y in reversed(positions) for k, x in _pairs(y).items()}.items():
        if pair <= names:
            first, second = sorted(pair)
            table.setdefault(first, {})[second] = x
    return table


def _differences(positions: Sequence[Position], names: set[str]) -> list[str]:
    """That the files give other figures for one thing, and whose count."""
    taken: dict[str, tuple[Position, Any]] = {}
    keys: dict[Position, list[str]] = {}
    for position in positions:
        file = position.file
        figures = {"rate": file.rate, "risk_aversion": file.risk_aversion, "bet": file.bet}
        for part in ("assets", "indices"):
            for name in names & getattr(file, part).keys():
                own = plain(getattr(file, part)[name].but(spot=None, history=None))
                figures[f"{part}.{name}"] = own
        figures |= {f"correlation.{'.'.join(sorted(k))}": x for k, x in _pairs(position).items()}
        for key, value in figures.items():
            if (
                value is not None
                and (first := taken.setdefault(key, (position, value)))[1] != value
            ):
                keys.setdefault(first[0], []).append(key)
    return [
        f"The files differ in {listing(dict.fromkeys(sorted(x)), 8)}. "
        f"Those of {position.path.name} count."
        for position, x in keys.items()
    ]
