"""From a deal file to a `Deal`."""

import dataclasses
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxhedge.chains.listed import ChainAccount
from jaxhedge.errors import InputError, listing
from jaxhedge.files.deal.read import read_deal_file
from jaxhedge.files.deal.schema import MISSING, BookTable, DealFile, ProxyTable
from jaxhedge.loading.chains import fill_from_chains, read_chains
from jaxhedge.loading.dates import is_paid, keyed_tables, written_out, years
from jaxhedge.loading.frames import DataWarning
from jaxhedge.loading.histories import (
    Filled,
    fill_from_histories,
    for_replay,
    read_histories,
)
from jaxhedge.loading.legs import leg_from, word
from jaxhedge.loading.market import market_from
from jaxhedge.loading.past_prices import own_prices, with_past_fixings
from jaxhedge.model.checks import require_few_proxies
from jaxhedge.model.deal import Deal
from jaxhedge.model.legs.base import Leg, require_maturity
from jaxhedge.model.numbers import replaced, require
from jaxhedge.model.proxy import Proxy
from jaxhedge.past.facts import require_known
from jaxhedge.past.prices import PastPrices
from jaxhedge.pricing.results import Quote

QUOTE_KEYS = {"price", "bid", "ask", "max_sell", "max_buy", "lot", "margined", "on_smile"}

Progress = Callable[[str], None] | None
Fill = Callable[[DealFile, float], tuple[DealFile, Filled | None]]


@dataclasses.dataclass(frozen=True)
class Loaded:
    deal: Deal
    stated: DealFile
    """The file's own tables, with the day of any chain."""
    complete: DealFile
    """The same tables, with what the chains and histories gave."""
    filled: Filled | None
    chains: dict[str, ChainAccount]
    doubts: Sequence[str] = ()
    notes: Sequence[str] = ()
    """What was taken to be so."""

    @property
    def warnings(self) -> list[str]:
        found = [*self.doubts, *(self.filled.estimate.warnings if self.filled else ())]
        return found + [f"chains.{key}: {x}" for key, y in self.chains.items() for x in y.warnings]

    @property
    def early_exercise(self) -> dict[str, float]:
        """By proxy of a chain, what its listed option costs more than a European one."""
        return {name: x for y in self.chains.values() for name, x in y.early_exercise.items()}

    def warned(self, quote: Quote) -> Quote:
        warnings = [*self.warnings, *quote.warnings]
        given = {name for name, x in self.stated.assets.items() if x.forward is not None}
        fitted = {x.asset for x in self.stated.chains.values()} - given
        return dataclasses.replace(quote, warnings=warnings).with_chain_forwards(fitted)


def load_deal(path: str | os.PathLike[str]) -> Deal:
    """Read a deal file. Anything wrong with it raises `InputError`, naming the key.

    What it leaves out is estimated from the histories that it names, or fitted to its chains.
    Doubts about those raise a `DataWarning`. A position is read as it stood on its `as_of`.
    """
    loaded = load_tables(read_deal_file(path))
    for warning in loaded.warnings:
        warnings.warn(warning, DataWarning, stacklevel=2)
    return loaded.deal


def load_tables(
    file: DealFile, progress: Progress = None, *, needs_risk_aversion: bool = True
) -> Loaded:
    """A file with no claim may leave out its risk aversion, which is then 0."""
    if file.risk_aversion is None and needs_risk_aversion and (file.claim or not file.book):
        raise InputError(
            "risk_aversion", "this key is missing. Add it; `jaxhedge calibrate` can find its value."
        )
    return _deal(file, lambda file, maturity: fill_from_histories(file, maturity, progress))


def load_market(file: DealFile, progress: Progress = None) -> Loaded:
    """A file's market and proxies, whether or not it has legs or a risk aversion."""
    return _deal(
        file, lambda file, maturity: fill_from_histories(file, maturity, progress), needs_legs=False
    )


def load_with_sources(
    path: str | os.PathLike[str], progress: Progress = None, *, needs_risk_aversion: bool = True
) -> Loaded:
    return load_tables(read_deal_file(path), progress, needs_risk_aversion=needs_risk_aversion)


def load_for_replay(path: Path, files: Mapping[str, Path]) -> tuple[Deal, dict[str, Any]]:
    """A deal and its histories. `files` add to those that it names, or replace them."""
    file = read_deal_file(path)
    histories = read_histories(file, files)
    if file.risk_aversion is None:
        raise InputError("risk_aversion", MISSING)
    return _deal(file, lambda file, _: (for_replay(file, histories), None)).deal, histories


def _deal(file: DealFile, fill: Fill, *, needs_legs: bool = True) -> Loaded:
    needed = {"rate": file.rate is not None or file.chains, "assets": file.assets or file.chains}
    for key, is_there in (needed | {"claim": file.claim or file.book or not needs_legs}).items():
        if not is_there:
            raise InputError(key, MISSING)
    require_few_proxies(len(file.proxies))
    stated, listed = read_chains(file)
    require_later_records(file := stated)

    # The legs come first, so that a slip in one does not wait for the estimate.
    require_maturity(maturity := years(file, "maturity", file.maturity))
    prices, doubts = own_prices(file), []
    claim, claimed = _legs(file, "claim", prices, doubts)
    book, held = _legs(file, "book", prices, doubts)
    proxies = [proxy_from(file, name, table, prices) for name, table in file.proxies.items()]
    file, chains = fill_from_chains(file, listed, claim + book)
    proxies += [proxy for chain in chains.values() for proxy in chain.proxies]
    file, filled = fill(file, maturity)
    try:
        market = market_from(file)
    except InputError as error:
        if not (filled and filled.pairs and error.key == "correlation"):
            raise
        estimated = listing(f"{a}.{b}" for a, b in filled.pairs)
        raise InputError(error.key, f"{error.problem}\nThe histories gave {estimated}.") from None
    proxies = [_net_of(held, proxy) for proxy in proxies]
    terms: Any = {"market": market, "proxies": proxies, "maturity": maturity}
    terms["risk_aversion"] = file.risk_aversion or 0.0
    if claim or book or needs_legs:
        is_known = held and not doubts and all(x.paid is not None for x in held)
        paid = sum(x.paid for x in held) if is_known else file.paid
        names = [x.name for x in (*claimed, *held)]
        terms |= {"bet": file.bet, "paid": paid, "as_of": file.as_of, "leg_names": names}
        deal = Deal(claim=claim, book=book, **terms)
    else:
        deal = Deal.of_market(**terms)
    accounts = {name: chain.account for name, chain in chains.items()}
    return Loaded(deal, stated, file, filled, accounts, doubts, prices.notes)


def require_later_records(file: DealFile) -> None:
    """Refuse a position's records of its life, unless they fit it and come after its `as_of`."""
    if file.paid is not None and file.book:
        raise InputError("paid", "with a book, each leg says what it cost. Move this to the legs.")
    days = {f"happened.{name}": day for name, day in file.happened.items()}
    for key, table in keyed_tables(file, "book"):
        days |= {f"{key}.settled.on": table.settled.on} if table.settled else {}
        days |= {f"{key}.traded": table.traded} if table.traded not in (None, file.as_of) else {}
        if table.settled and table.traded and table.settled.on < table.traded:
            problem = f"{table.settled.on} is before the leg was traded, on {table.traded}."
            raise InputError(f"{key}.settled.on", f"{problem} Correct one of the two.")
    for place, trade in enumerate(file.index_trades, 1):
        key = f"index_trades[{place}]"
        require_known(f"{key}.index", [trade.index], file.indices, "index")
        require(f"{key}.price", trade.price, lambda x: x > 0, "Give the price of a unit, above 0.")
        require(f"{key}.units", trade.units)
        days |= {f"{key}.on": trade.on} if trade.on != file.as_of else {}
    for key, day in days.items():
        if file.as_of is None or day <= file.as_of:
            raise InputError(
                key,
                f"{day} is not after as_of. Keep as_of at the day of the first trade: `jaxhedge "
                "mark --as-of` and `jaxhedge price --book` take a position to a later day.",
            )


def _legs(
    file: DealFile, part: str, prices: PastPrices, doubts: list[str]
) -> tuple[list[Leg], list[Any]]:
    """The legs of one part that are held today and still to be paid, and their tables."""
    every = [
        x for x in written_out(file, part) if getattr(x[1], "traded", None) in (None, file.as_of)
    ]
    paid = [(key, x) for key, x in every if is_paid(file, x)]
    if paid and len(paid) == len(every) and (part == "claim" or not file.claim):
        key, last = paid[-1]
        raise InputError(
            f"{key}.maturity",
            f"{last.maturity} is not after as_of, {file.as_of}, and so nothing is left to pay. "
            "Give a later date.",
        )
    if paid:
        days = listing((str(x.maturity) for _, x in paid), 6)
        doubts.append(f"The {part}'s payments of {days} are past, and were left out.")
    live = [(key, x) for key, x in every if not is_paid(file, x)]
    legs = [leg_from(file, key, with_past_fixings(file, key, x, prices)) for key, x in live]
    return legs, [x for _, x in live]


def proxy_from(file: DealFile, name: str, table: ProxyTable, prices: PastPrices) -> Proxy:
    key = f"proxies.{name}"
    if table.repeat:
        raise InputError(f"{key}.repeat", "a proxy is one leg, with one quote. List each month.")
    leg = leg_from(file, key, with_past_fixings(file, key, table, prices))
    quotes = {field: getattr(table, field) for field in QUOTE_KEYS}
    return Proxy(
        name, leg, quoted_as=word(table.quoted_as), exercise=word(table.exercise), **quotes
    )


def _net_of(book: Sequence[BookTable], proxy: Proxy) -> Proxy:
    """The proxy with limits that count what the book already holds under its name."""
    held = [x.quantity for x in book if x.name == proxy.name]
    if not held or not proxy.leg.quantity:
        return proxy
    bought, limits = sum(held) / proxy.leg.quantity, {}
    for field, change in (("max_sell", bought), ("max_buy", -bought)):
        if (limit := getattr(proxy, field)) is not None:
            left = limit + change if limit + change > 1e-9 * limit else 0.0
            whole = left if proxy.lot is None else np.floor(left / proxy.lot + 1e-9) * proxy.lot
            limits[field] = np.array(whole)
    return replaced(proxy, **limits)
