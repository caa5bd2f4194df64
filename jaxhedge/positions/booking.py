"""A deal as it stands once it is done: the position file."""

import datetime
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxhedge.files.deal.read import with_paths
from jaxhedge.files.deal.schema import BookedTable, BookTable, DealFile, IndexTradeTable, LegTable
from jaxhedge.files.deal.write import plain, toml_text
from jaxhedge.hedging.objective import side_sign
from jaxhedge.loading.dates import is_paid, keyed_tables, written_out
from jaxhedge.loading.load import Loaded
from jaxhedge.loading.save import leg_keys
from jaxhedge.model.dates import Clock
from jaxhedge.model.deal import Deal
from jaxhedge.model.numbers import replaced
from jaxhedge.model.proxy import Proxy
from jaxhedge.numerics.compilation import full_precision
from jaxhedge.positions.names import name_for, numbered
from jaxhedge.pricing.results import Quote
from jaxhedge.resolve.premiums import ticket_prices
from jaxhedge.resolve.resolved import resolve

_HEADING = """\
A position: what was traded on as_of, and the market of that day. Times in years count from it.
`paid` is what a leg cost, and is negative where you were paid. Correct it to your fills.
Add each later trade in an index under [[index_trades]], so that it counts in the profit.
For its value on a later day, run: jaxhedge mark FILE --as-of DATE"""


def booked(
    loaded: Loaded, own: DealFile, quote: Quote, side: str, costs: Sequence[float]
) -> DealFile:
    """The position after the trade that the quote leads with. `own` is the deal's file as written.

    `costs` has the price of each leg of the claim.
    """
    quoted = quote.sides[side]
    done: Any = quoted.hedge_only or quoted
    file = with_trade(loaded, own, side, costs, done.alpha, done.index_units or {})
    # A chain's own smile leaves nothing to bet on.
    has_bet = file.bet and (done is quoted or all(x.on_smile for x in loaded.deal.proxies))
    return _only_chosen(file.but(bet=has_bet), quote)


def with_trade(
    loaded: Loaded,
    own: DealFile,
    side: str,
    costs: Sequence[float],
    alpha: Mapping[str, float],
    index_units: Mapping[str, float],
) -> DealFile:
    """The position with any claim traded at `costs`, `alpha` sold, and these units of indices held.

    It states every figure that a history gave, so that no later download changes that day.
    """
    file, deal = loaded.complete, loaded.deal
    file = _keeping_chains(file.but(as_of=file.as_of or _day_of_prices(loaded)), loaded.stated)
    legs = _claim_legs(
        file, deal, {*deal.proxy_names, *(x.name for x in own.book)}, side_sign(side), costs
    )
    with full_precision():
        resolved = resolve(replaced(deal, claim=deal.claim + deal.book, book=()))
    prices = ticket_prices(deal, resolved, loaded.early_exercise).tolist()
    for proxy, (bid, ask) in zip(deal.proxies, prices, strict=True):
        if abs(sold := alpha[proxy.name]) >= 1e-9:
            legs += _hedge_legs(file, proxy, sold, bid if sold > 0 else ask)
    trades = [*own.index_trades, *_index_trades(file, index_units)]
    return file.but(claim=[], book=[*own.book, *legs], paid=None, index_trades=trades)


def _claim_legs(
    file: DealFile, deal: Deal, taken: set[Any], sign: float, costs: Sequence[float]
) -> list[BookTable]:
    """The claim's tables as a book's. A single one is called `claim`, and others by their terms."""
    every = written_out(file, "claim")
    live = [(key, x) for key, x in every if not is_paid(file, x)]
    # A strip whose first months are past is written out, since those were never ours.
    whole = dict(keyed_tables(file, "claim")) if len(live) == len(every) else {}
    lines: dict[Any, list[Any]] = {}
    for place, ((key, table), leg, cost) in enumerate(zip(live, deal.claim, costs, strict=True)):
        line = lines.setdefault(key if whole else place, [whole.get(key, table), leg, 0.0])
        line[2] += cost
    names = [
        x.name or ("claim" if len(lines) == 1 else name_for(leg)) for x, leg, _ in lines.values()
    ]
    return [
        _held(plain(table), name, sign * table.quantity, sign * cost)
        for (table, _, cost), name in zip(lines.values(), numbered(names, taken), strict=True)
    ]


def _hedge_legs(file: DealFile, proxy: Proxy, sold: float, price: float) -> list[BookTable]:
    """A trade in a proxy as a book's legs. A margined premium is a leg too, due at expiry."""
    keys, quantity = _proxy_keys(file, proxy), -sold * float(proxy.leg.quantity)
    if not proxy.margined:
        return [_held(keys, proxy.name, quantity, -sold * price)]
    sure = {"type": "digital_call", "asset": proxy.leg.assets[0], "strike": 0}
    sure |= {x: keys[x] for x in keys.keys() & {"maturity"}}
    return [
        _held(keys, proxy.name, quantity, 0.0),
        _held(sure, f"{proxy.name}_premium", sold * price, 0.0),
    ]


def _index_trades(file: DealFile, hedge: Mapping[str, float]) -> list[IndexTradeTable]:
    """What takes the units that are already held of each index to the hedge's."""
    trades = []
    for name, units in hedge.items():
        more = units - sum(
            x.units for x in file.index_trades if x.index == name and x.on <= file.as_of
        )
        price: Any = file.indices[name].spot
        if abs(more) > 1e-9 * abs(units):
            trades.append(
                IndexTradeTable(index=name, on=file.as_of, units=float(f"{more:.6g}"), price=price)
            )
    return trades


def position_text(file: DealFile, folder: Path) -> str:
    """The text of a position that is to be saved in this folder."""

    def relative(path: str) -> str:
        try:
            return Path(os.path.relpath(Path(path).resolve(), folder.resolve())).as_posix()
        except ValueError:  # It is on another drive.
            return Path(path).resolve().as_posix()

    return toml_text(plain(with_paths(file, relative)), _HEADING)


def _day_of_prices(loaded: Loaded) -> datetime.date:
    readings = loaded.filled.estimate.readings.values() if loaded.filled else ()
    return max((x.last_date for x in readings), default=datetime.date.today())


def _held(keys: dict[str, Any], name: str, quantity: float, paid: float) -> BookTable:
    figures = {"quantity": float(f"{quantity:.12g}"), "paid": float(f"{paid:.10g}") + 0.0}
    return BookTable.model_validate(keys | figures | {"name": name})


def _proxy_keys(file: DealFile, proxy: Any) -> dict[str, Any]:
    keys = leg_keys(proxy.name, proxy.leg)
    if proxy.name not in file.proxies:
        return keys | {"maturity": Clock(file.as_of).day(keys["maturity"])}
    stated = {
        x: y for x, y in plain(file.proxies[proxy.name]).items() if x in LegTable.model_fields
    }
    # A swap that is quoted by its spread may have left its coupon to that quote.
    return stated | {x: keys[x] for x in keys.keys() & {"coupon"}}


def _keeping_chains(file: DealFile, stated: DealFile) -> DealFile:
    """The file with what each chain gave set apart, so that a later download can give it again."""
    assets, chains = dict(file.assets), {}
    for name, chain in file.chains.items():
        fitted, own = assets.pop(chain.asset), stated.assets.get(chain.asset)
        fields = [x for x in ("spot", "forward", "smile") if getattr(own, x, None) is None]
        if plain(rest := fitted.but(**dict.fromkeys(fields))):
            assets[chain.asset] = rest
        kept: Any = {x: getattr(fitted, x) for x in fields}
        kept["rate"] = file.rate if stated.rate is None else None
        chains[name] = chain.but(booked=BookedTable.model_construct(**kept))
    return file.but(assets=assets, chains=chains, rate=stated.rate)


def _only_chosen(file: DealFile, quote: Quote) -> DealFile:
    """The file with the proxies that a selection chose. Others stay only for what they imply."""
    if not quote.selection:
        return file
    chosen = {pick.proxy for pick in quote.selection}
    sources = {x for y in file.assets.values() for x in (y.vol_from, *(y.hazard_from or ()))}
    closed = {x: y.but(max_sell=0.0, max_buy=0.0) for x, y in file.proxies.items() if x in sources}
    return file.but(proxies=closed | {x: y for x, y in file.proxies.items() if x in chosen})
