"""One market from those of several files. Where they differ, the earlier one counts."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

from jaxhedge.errors import listing
from jaxhedge.files.deal.read import correlations
from jaxhedge.files.deal.schema import AssetTable, MatrixTable, ShockTable
from jaxhedge.files.deal.write import plain
from jaxhedge.loading.market import in_order
from jaxhedge.positions.market import CREDIT_KEYS, Move
from jaxhedge.positions.offers import Offer
from jaxhedge.positions.position import News, Position

_VOL_KEYS = ("vol", "vol_from", "smile", "history", "equity", "debt")


def market_tables(
    moves: Sequence[Move],
    needed: set[str],
    chains: Mapping[str, Any],
    offers: Mapping[str, Offer],
    news: News,
) -> dict[str, Any]:
    """By key of a deal file: the `needed` assets and any whose smiles they borrow, and the rest."""
    on_chains = {x.asset for x in chains.values()}
    every = [x for move in moves for x in move.position.file.assets.items()]
    needed = needed | on_chains | {x.smile_from or name for name, x in every if name in needed}
    assets = {
        name: _asset(name, moves, offers, news.vols.get(name), has_chain=name in on_chains)
        for name in dict(every)
        if name in needed
    }
    indices, shocks = {}, {}
    for move in moves:
        for name in (x for x in move.position.file.indices if x not in indices):
            indices[name] = move.index(name, news.vols.get(name))
        for name in move.position.file.shocks:
            if shock := move.shock(name, set(assets)):
                first: ShockTable = shocks.get(name, shock)
                shocks[name] = first.but(sizes=shock.sizes | first.sizes)
    correlation: dict[str, dict[str, float]] = {}
    for pair, x in {k: x for y in moves[::-1] for k, x in _pairs(y.position).items()}.items():
        if pair <= {*assets, *indices}:
            correlation.setdefault(min(pair), {})[max(pair)] = x
    tables = {"assets": assets, "indices": indices, "shocks": shocks, "correlation": correlation}
    return tables | {"rate": _rate(moves, has_chain=bool(chains))}


def _asset(
    name: str, moves: Sequence[Move], offers: Mapping[str, Offer], vol: Any, *, has_chain: bool
) -> AssetTable:
    """How its price moves, and how it defaults, each come from the first file that says."""
    tables = [(x, x.position.file.assets[name]) for x in moves if name in x.position.file.assets]

    def first_with(keys: Sequence[str], *, or_chain: bool) -> tuple[Move, dict[str, str]]:
        found = (
            move
            for move, table in tables
            if any(getattr(table, x) is not None for x in keys)
            or (or_chain and move.has_chain(name))
        )
        move = next(found, tables[0][0])
        own = ((key, x) for key, x in offers.items() if x.position is move.position)
        return move, {x.name: key for key, x in own if x.is_fresh}

    move, fresh = first_with(_VOL_KEYS, or_chain=True)
    with move.position.named():
        table = move.price(name, vol, fresh, has_chain=has_chain, is_first=move is moves[0])
    move, fresh = first_with(CREDIT_KEYS, or_chain=False)
    with move.position.named():
        return table.but(**move.credit(name, fresh))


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


def differences(positions: Sequence[Position], names: set[str]) -> list[str]:
    """That the files give other figures for one thing, and whose count."""
    taken: dict[str, tuple[Position, Any]] = {}
    keys: dict[Position, set[str]] = {}
    for position in positions:
        for key, value in _figures(position, names).items():
            if (first := taken.setdefault(key, (position, value)))[1] != value:
                keys.setdefault(first[0], set()).add(key)
    return [
        f"The files differ in {listing(sorted(x), 8)}. Those of {position.path.name} count."
        for position, x in keys.items()
    ]


def _figures(position: Position, names: set[str]) -> dict[str, Any]:
    file = position.file
    figures = {key: getattr(file, key) for key in ("rate", "risk_aversion")}
    figures |= {"bet": file.bet if file.proxies else None}
    for part in ("assets", "indices"):
        for name in names & getattr(file, part).keys():
            own = plain(getattr(file, part)[name].but(history=None))
            figures[f"{part}.{name}.spot on {file.as_of}"] = own.pop("spot", None)
            # To leave these out is to give the default.
            own |= {x: own.get(x, "default") for x in ("drift", "dividend_yield") if "vol" in own}
            figures |= {f"{part}.{name}.{key}": x for key, x in own.items()}
    for name, shock in file.shocks.items():
        figures[f"shocks.{name}.intensity"] = shock.intensity
        figures |= {f"shocks.{name}.sizes.{asset}": x for asset, x in shock.sizes.items()}
    figures |= {f"correlation.{min(k)}.{max(k)}": x for k, x in _pairs(position).items()}
    return {key: x for key, x in figures.items() if x is not None}
