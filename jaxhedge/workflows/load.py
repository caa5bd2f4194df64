"""From a deal file to a `Deal`."""

import dataclasses
import os
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from jaxhedge.calibration.listed import ChainAccount
from jaxhedge.errors import InputError, leg_key, listing, suggestion
from jaxhedge.files.deal.schema import (
    MISSING,
    AssetTable,
    DealFile,
    IndexTable,
    LegTable,
    MatrixTable,
    correlations,
    read_deal_file,
)
from jaxhedge.model.assets import Asset, CreditTerms, Firm, Index
from jaxhedge.model.deal import Deal, require_few_proxies
from jaxhedge.model.events import Shock
from jaxhedge.model.legs import Leg, require_maturity
from jaxhedge.model.market import Market
from jaxhedge.model.numbers import require_names
from jaxhedge.model.proxy import Proxy
from jaxhedge.pricing.results import Quote
from jaxhedge.workflows.deal_histories import (
    Filled,
    fill_from_histories,
    for_replay,
    read_histories,
)
from jaxhedge.workflows.load_chains import fill_from_chains, read_chains
from jaxhedge.workflows.load_legs import given_terms, leg_from, term_from, word, years
from jaxhedge.workflows.readers import DataWarning

_QUOTE_KEYS = {"price", "bid", "ask", "max_sell", "max_buy"}
_FIRM_KEYS = ("equity", "equity_vol", "debt")


class Loaded(NamedTuple):
    deal: Deal
    filled: Filled | None
    chains: dict[str, ChainAccount]

    @property
    def warnings(self) -> list[str]:
        found = list(self.filled.estimate.warnings) if self.filled else []
        return found + [f"chains.{key}: {x}" for key, y in self.chains.items() for x in y.warnings]

    def warned(self, quote: Quote) -> Quote:
        return dataclasses.replace(quote, warnings=[*self.warnings, *quote.warnings])


def load_deal(path: str | os.PathLike[str]) -> Deal:
    """Read a deal file. Anything wrong with it raises `InputError`, naming the key.

    What it leaves out is estimated from the histories that it names, or fitted to its chains.
    Doubts about those raise a `DataWarning`.
    """
    loaded = load_with_sources(path)
    for warning in loaded.warnings:
        warnings.warn(warning, DataWarning, stacklevel=2)
    return loaded.deal


def load_with_sources(
    path: str | os.PathLike[str],
    progress: Callable[[str], None] | None = None,
    *,
    needs_risk_aversion: bool = True,
) -> Loaded:
    def fill(file: DealFile, maturity: float) -> tuple[DealFile, Filled | None]:
        return fill_from_histories(file, Path(path).parent, maturity, progress)

    return _deal(read_deal_file(path), Path(path).parent, fill, needs_risk_aversion)


def load_for_replay(path: Path, files: Mapping[str, Path]) -> tuple[Deal, dict[str, Any]]:
    """A deal and its histories. `files` add to those that it names, or replace them."""
    file = read_deal_file(path)
    histories = read_histories(file, path.parent, files)
    loaded = _deal(file, path.parent, lambda file, _: (for_replay(file, histories), None), True)
    return loaded.deal, histories


def _deal(
    file: DealFile,
    folder: Path,
    fill: Callable[[DealFile, float], tuple[DealFile, Filled | None]],
    needs_risk_aversion: bool,
) -> Loaded:
    if file.risk_aversion is None and needs_risk_aversion:
        raise InputError(
            "risk_aversion", "this key is missing. Add it; `jaxhedge calibrate` can find its value."
        )
    require_few_proxies(len(file.proxies))
    file, listed = read_chains(file, folder)

    def legs(part: str, tables: list[LegTable]) -> list[Leg]:
        return [
            leg_from(file, leg_key(part, i, len(tables)), table) for i, table in enumerate(tables)
        ]

    # The legs come first, so that a slip in one does not wait for the estimate.
    require_maturity(maturity := years(file, "maturity", file.maturity))
    claim, book = legs("claim", file.claim), legs("book", file.book)
    proxies = [
        Proxy(
            name,
            leg_from(file, f"proxies.{name}", table),
            quoted_as=word(table.quoted_as),
            **table.model_dump(include=_QUOTE_KEYS),
        )
        for name, table in file.proxies.items()
    ]
    file, chains = fill_from_chains(file, listed, claim + book)
    proxies += [proxy for chain in chains.values() for proxy in chain.proxies]
    file, filled = fill(file, maturity)
    try:
        market = _market(file)
    except InputError as error:
        if not (filled and filled.pairs and error.key == "correlation"):
            raise
        estimated = listing(f"{a}.{b}" for a, b in filled.pairs)
        raise InputError(error.key, f"{error.problem}\nThe histories gave {estimated}.") from None
    parts: dict[str, Any] = {"claim": claim, "book": book, "proxies": proxies, "bet": file.bet}
    risk_aversion = file.risk_aversion or 0.0
    deal = Deal(market=market, maturity=maturity, risk_aversion=risk_aversion, **parts)
    return Loaded(deal, filled, {name: chain.account for name, chain in chains.items()})


def _market(file: DealFile) -> Market:
    correlation: Any = correlations(file)
    assets = [_asset(file, name, table) for name, table in file.assets.items()]
    if isinstance(correlation, MatrixTable):
        unpriced = {asset.name for asset in assets if not asset.has_price}
        correlation = _reordered(correlation, [*file.assets, *file.indices], unpriced)
    return Market(
        rate=term_from(file, "rate", file.rate),
        assets=assets,
        indices=[_index(file, name, x) for name, x in file.indices.items()],
        correlation=correlation,
        shocks=[Shock(x, **given_terms(file, f"shocks.{x}", y)) for x, y in file.shocks.items()],
    )


def _asset(file: DealFile, name: str, table: AssetTable) -> Asset | Firm:
    key = f"assets.{name}"
    given = given_terms(file, key, table)
    is_firm = any(field in given for field in _FIRM_KEYS)
    for field in given if is_firm else ():
        if field not in (*_FIRM_KEYS, "drift", *CreditTerms.__annotations__):
            value = sum(given.get(x, 0) for x in ("equity", "debt"))
            raise InputError(
                f"{key}.{field}",
                "a firm given by equity, equity_vol and debt has its value and volatility from "
                "those. Remove this key; or put the firm's value in place of those three, such as "
                f"spot = {value:g} for its equity and debt together"
                + (", with a vol." if field not in ("vol", "vol_from") else "."),
            )
    for field in _FIRM_KEYS if is_firm else ():
        if field not in given:
            raise InputError(f"{key}.{field}", MISSING)
    return (Firm if is_firm else Asset)(name, **given)


def _index(file: DealFile, name: str, table: IndexTable) -> Index:
    if table.vol is None:
        raise InputError(f"indices.{name}.vol", MISSING)
    return Index(name, **given_terms(file, f"indices.{name}", table))


def _reordered(table: MatrixTable, names: list[str], unpriced: set[str]) -> list[list[float]]:
    """The matrix in the market's order of names. It may leave out those that are `unpriced`."""
    key, rows = "correlation.names", {name: i for i, name in enumerate(table.names)}
    require_names(key, table.names)
    for name in rows.keys() - set(names):
        raise InputError(key, f"no asset or index is {name!r}. {suggestion(name, names)}")
    if missing := [name for name in names if name not in rows and name not in unpriced]:
        raise InputError(key, f"missing {listing(missing)}. List every asset and index.")
    if {len(table.matrix), *map(len, table.matrix)} != {len(rows)}:
        raise InputError(
            "correlation.matrix", f"with {len(rows)} names, give {len(rows)} rows of {len(rows)}."
        )
    return [
        [table.matrix[rows[a]][rows[b]] if a in rows and b in rows else a == b for b in names]
        for a in names
    ]
