"""From a deal file's tables to its market."""

from typing import Any

from jaxhedge.errors import InputError, listing, suggestion
from jaxhedge.files.deal.read import correlations
from jaxhedge.files.deal.schema import MISSING, AssetTable, DealFile, IndexTable, MatrixTable
from jaxhedge.loading.legs import given_terms, term_from
from jaxhedge.model.assets import CREDIT_KEYS, FIRM_KEYS, Asset, Firm, Index
from jaxhedge.model.events import Shock
from jaxhedge.model.market import Market
from jaxhedge.model.numbers import require_names


def is_firm(table: AssetTable) -> bool:
    return any(getattr(table, field) is not None for field in FIRM_KEYS)


def market_from(file: DealFile) -> Market:
    correlation: Any = correlations(file)
    assets = [_asset(file, name, table) for name, table in file.assets.items()]
    if isinstance(correlation, MatrixTable):
        unpriced = {asset.name for asset in assets if not asset.has_price}
        correlation = in_order(correlation, [*file.assets, *file.indices], unpriced)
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
    for field in given if is_firm(table) else ():
        if field not in (*FIRM_KEYS, "drift", *CREDIT_KEYS):
            value = sum(given.get(x, 0) for x in ("equity", "debt"))
            raise InputError(
                f"{key}.{field}",
                "a firm given by equity, equity_vol and debt has its value and volatility from "
                "those. Remove this key; or put the firm's value in place of those three, such as "
                f"spot = {value:g} for its equity and debt together"
                + (", with a vol." if field not in ("vol", "vol_from") else "."),
            )
    for field in FIRM_KEYS[:3] if is_firm(table) else ():
        if field not in given:
            raise InputError(f"{key}.{field}", MISSING)
    return (Firm if is_firm(table) else Asset)(name, **given)


def _index(file: DealFile, name: str, table: IndexTable) -> Index:
    if table.vol is None:
        raise InputError(f"indices.{name}.vol", MISSING)
    return Index(name, **given_terms(file, f"indices.{name}", table))


def in_order(table: MatrixTable, names: list[str], unpriced: set[str]) -> list[list[float]]:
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
