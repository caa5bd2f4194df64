"""From a deal file to a `Deal`."""

import datetime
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
from jaxhedge.model.assets import Asset, Firm, Index
from jaxhedge.model.counterparty import Counterparty
from jaxhedge.model.deal import Deal, require_few_proxies
from jaxhedge.model.legs import Leg, require_maturity
from jaxhedge.model.market import Market
from jaxhedge.model.numbers import require_names
from jaxhedge.model.payoffs import LEG_TYPES, Call, Put
from jaxhedge.model.proxy import Proxy
from jaxhedge.model.underlyings import Basket, BestOf, Single, WorstOf
from jaxhedge.workflows.deal_histories import (
    Filled,
    fill_from_histories,
    for_replay,
    read_histories,
)
from jaxhedge.workflows.readers import DataWarning

_UNDERLYINGS = {
    "asset": Single,
    "weights": Basket,
    "best_of": lambda names: BestOf(*names),
    "worst_of": lambda names: WorstOf(*names),
}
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
        return [_leg(file, leg_key(part, i, len(tables)), table) for i, table in enumerate(tables)]

    # The legs come first, so that a slip in one does not wait for the estimate.
    require_maturity(maturity := _years(file, "maturity", file.maturity))
    claim, book = legs("claim", file.claim), legs("book", file.book)
    proxies = [
        Proxy(
            name,
            _leg(file, f"proxies.{name}", table),
            quoted_as=_word(table.quoted_as),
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
    if isinstance(correlation, MatrixTable):
        correlation = _reordered(correlation, [*file.assets, *file.indices])
    return Market(
        rate=_term(file, "rate", file.rate),
        assets=[_asset(file, name, table) for name, table in file.assets.items()],
        indices=[_index(file, name, x) for name, x in file.indices.items()],
        correlation=correlation,
    )


def _asset(file: DealFile, name: str, table: AssetTable) -> Asset | Firm:
    key = f"assets.{name}"
    given = _given(file, key, table)
    is_firm = any(field in given for field in _FIRM_KEYS)
    for field in given if is_firm else ():
        if field not in (*_FIRM_KEYS, "drift"):
            raise InputError(
                f"{key}.{field}",
                "a firm given by equity, equity_vol and debt takes only a drift besides. Remove "
                "this key, or those three.",
            )
    for field in _FIRM_KEYS if is_firm else ("spot",):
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
    return [(_years(file, key, t), x) for t, x in value] if isinstance(value, list) else value


def _word(text: str) -> str:
    return "_".join(text.casefold().replace("-", " ").split())


def _reordered(table: MatrixTable, names: list[str]) -> list[list[float]]:
    """The matrix in the market's order of names."""
    key, rows = "correlation.names", {name: i for i, name in enumerate(table.names)}
    require_names(key, table.names)
    for name in rows.keys() - set(names):
        raise InputError(key, f"no asset or index is {name!r}. {suggestion(name, names)}")
    if missing := [name for name in names if name not in rows]:
        raise InputError(key, f"missing {listing(missing)}. List every asset and index.")
    if {len(table.matrix), *map(len, table.matrix)} != {len(rows)}:
        raise InputError(
            "correlation.matrix", f"with {len(rows)} names, give {len(rows)} rows of {len(rows)}."
        )
    return [[table.matrix[rows[a]][rows[b]] for b in names] for a in names]


def _leg(file: DealFile, key: str, table: LegTable) -> Leg:
    try:
        kind = LEG_TYPES.get(_word(table.type))
        if kind is None:
            raise InputError(
                "type", f"{table.type!r} is unknown. {suggestion(table.type, LEG_TYPES)}"
            )
        given = [name for name in _UNDERLYINGS if getattr(table, name) is not None]
        if len(given) != 1:
            found = " and ".join(given) or "no underlying"
            raise InputError("", f"it has {found}. Give exactly one of {listing(_UNDERLYINGS)}.")
        if table.cap is not None and kind not in (Call, Put):
            raise InputError("cap", f"a {table.type} has none. Only a call or a put can be capped.")
        cap: dict[str, Any] = {} if table.cap is None else {"cap": table.cap}
        return kind(
            _UNDERLYINGS[given[0]](getattr(table, given[0])),
            strike=table.strike,
            quantity=table.quantity,
            maturity=_years(file, "maturity", table.maturity),
            exercise_from=_years(file, "exercise_from", table.exercise_from, may_be_past=True),
            fixings=table.fixings and [_years(file, "fixings", time) for time in table.fixings],
            counterparty=(theirs := table.counterparty)
            and Counterparty(theirs.asset, debt=theirs.debt),
            **cap,
        )
    except InputError as error:
        raise error.within(key) from None


def _years(file: DealFile, key: str, time: Any, *, may_be_past: bool = False) -> Any:
    """Actual/365, if `time` is a date."""
    if not isinstance(time, datetime.date):
        return time
    if file.as_of is None:
        raise InputError(key, f"{time} is a date, so today's is needed too. Add as_of at the top.")
    if time <= file.as_of and not may_be_past:
        raise InputError(key, f"{time} is not after as_of, {file.as_of}. Give a later date.")
    return max((time - file.as_of).days, 0) / 365
