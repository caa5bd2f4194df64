"""A deal as it stands once it is done: the position file."""

import datetime
import os
from pathlib import Path
from typing import Any

from jaxhedge.files.deal.read import with_paths
from jaxhedge.files.deal.schema import BookedTable, BookTable, DealFile, LegTable
from jaxhedge.files.deal.write import plain, toml_text
from jaxhedge.hedging.objective import side_sign
from jaxhedge.hedging.quotes import Quotes
from jaxhedge.loading.dates import Clock, is_paid, written_out
from jaxhedge.loading.load import Loaded
from jaxhedge.loading.save import leg_keys
from jaxhedge.numerics.compilation import full_precision
from jaxhedge.pricing.results import Quote
from jaxhedge.resolve.resolved import resolve

_HEADING = """\
A position: what was traded on as_of, and the market of that day. Times in years count from it.
`paid` is what a leg cost, and is negative where you were paid. Correct it to your fills.
For its value on a later day, run: jaxhedge mark FILE --as-of DATE"""


def booked(
    loaded: Loaded, own_book: list[BookTable], quote: Quote, side: str, price: float | None
) -> DealFile:
    """With the trade that the quote leads with, done at `price`, by default the quote's.

    It states every figure that a history gave, so that no later download changes that day.
    """
    file, deal, quoted = loaded.complete, loaded.deal, quote.sides[side]
    done: Any = quoted.hedge_only or quoted
    file = _keeping_chains(file.but(as_of=file.as_of or _day_of_prices(loaded)), loaded.stated)
    taken, sign = {*deal.proxy_names, *(x.name for x in own_book)}, side_sign(side)
    name = next(
        x for i in range(len(taken) + 1) if (x := "claim" + f"_{i + 1}" * bool(i)) not in taken
    )
    legs, every = [], written_out(file, "claim")
    # A strip whose first months are past is written out, since those were never ours.
    claim = [x for _, x in every if not is_paid(file, x)]
    claim = file.claim if len(claim) == len(every) else claim
    for i, table in enumerate(claim):
        paid = 0.0 if i else sign * (done.price if price is None else price)
        own = f"{name}.{i + 1}" if len(claim) > 1 else name
        legs.append(_held(plain(table), own, sign * table.quantity, paid))
    with full_precision():
        quotes = Quotes.of(resolve(deal))
    for i, proxy in enumerate(deal.proxies):
        if abs(sold := done.alpha[proxy.name]) >= 1e-9:
            cash = sold * quotes.mid[i] - abs(sold) * quotes.half_spread[i]
            keys = _proxy_keys(file, proxy)
            legs.append(_held(keys, proxy.name, -sold * float(proxy.leg.quantity), -float(cash)))
    # A chain's own smile leaves nothing to bet on.
    has_bet = file.bet and (done is quoted or all(x.on_smile for x in deal.proxies))
    file = file.but(claim=[], book=[*own_book, *legs], bet=has_bet)
    return _only_chosen(file, quote)


def position_text(file: DealFile, folder: Path) -> str:
    """For a file in this folder."""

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
    """What a chain gave stands apart, so that a later download can give it again."""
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
    """Of a selection. Any other proxy stays only for what its quote implies."""
    if not quote.selection:
        return file
    chosen = {pick.proxy for pick in quote.selection}
    sources = {x for y in file.assets.values() for x in (y.vol_from, *(y.hazard_from or ()))}
    closed = {x: y.but(max_sell=0.0, max_buy=0.0) for x, y in file.proxies.items() if x in sources}
    return file.but(proxies=closed | {x: y for x, y in file.proxies.items() if x in chosen})
