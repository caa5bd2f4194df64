"""From a deal file to a `Deal`."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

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
from jaxhedge.workflows.deal_histories import (
    Filled,
    fill_from_histories,
    for_replay,
    read_histories,
)
from jaxhedge.workflows.load_legs import leg_from, word, years
from jaxhedge.workflows.readers import DataWarning

_QUOTE_KEYS = {"price", "bid", "ask", "max_sell", "max_buy"}
_FIRM_KEYS = ("equity", "equity_vol", "debt")


def load_deal(path: str | os.PathLike[str]) -> Deal:
    """Read a deal file. Anything wrong with it raises `InputError`, naming the key.

    What it leaves out is estimated from the histories that it names. Doubts about those raise a
    `DataWarning`.
    """
    deal, filled = load_with_histories(path)
    for warning in filled.estimate.warnings if filled else ():
        warnings.warn(warning, DataWarning, stacklevel=2)
    return deal


def load_with_histories(
    path: str | os.PathLike[str],
    progress: Callable[[str], None] | None = None,
    *,
    needs_risk_aversion: bool = True,
) -> tuple[Deal, Filled | None]:
    def fill(file: DealFile, maturity: float) -> tuple[DealFile, Filled | None]:
        return fill_from_histories(file, Path(path).parent, maturity, progress)

    return _deal(read_deal_file(path), fill, needs_risk_aversion)


def load_for_replay(path: Path, files: Mapping[str, Path]) -> tuple[Deal, dict[str, Any]]:
    """A deal and its histories. `files` add to those that it names, or replace them."""
    file = read_deal_file(path)
    histories = read_histories(file, path.parent, files)
    return _deal(file, lambda file, _: (for_replay(file, histories), None), True)[0], histories


def _deal(
    file: DealFile,
    fill: Callable[[DealFile, float], tuple[DealFile, Filled | None]],
    needs_risk_aversion: bool,
) -> tuple[Deal, Filled | None]:
    if file.risk_aversion is None and needs_risk_aversion:
        raise InputError(
            "risk_aversion", "this key is missing. Add it; `jaxhedge calibrate` can find its value."
        )
    require_few_proxies(len(file.proxies))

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
    return Deal(market=market, maturity=maturity, risk_aversion=risk_aversion, **parts), filled


def _market(file: DealFile) -> Market:
    correlation: Any = correlations(file)
    assets = [_asset(file, name, table) for name, table in file.assets.items()]
    if isinstance(correlation, MatrixTable):
        unpriced = {asset.name for asset in assets if not asset.has_price}
        correlation = _reordered(correlation, [*file.assets, *file.indices], unpriced)
    return Market(
        rate=_term(file, "rate", file.rate),
        assets=assets,
        indices=[_index(file, name, x) for name, x in file.indices.items()],
        correlation=correlation,
        shocks=[Shock(x, **_given(file, f"shocks.{x}", y)) for x, y in file.shocks.items()],
    )


def _asset(file: DealFile, name: str, table: AssetTable) -> Asset | Firm:
    key = f"assets.{name}"
    given = _given(file, key, table)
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
    return Index(name, **_given(file, f"indices.{name}", table))


def _given(file: DealFile, key: str, table: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    return {
        field: _term(file, f"{key}.{field}", x)
        for field, x in table
        if x is not None and field != "history"
    }


def _term(file: DealFile, key: str, value: Any) -> Any:
    if key.endswith(".smile"):
        return [dict(x) | {"maturity": years(file, f"{key}.maturity", x.maturity)} for x in value]
    is_curve = isinstance(value, list) and not key.endswith(".hazard_from")
    return [(years(file, key, t), x) for t, x in value] if is_curve else value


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
