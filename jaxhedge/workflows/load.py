"""From a deal file to a `Deal`."""

import datetime
import os
from typing import Any

from jaxhedge.errors import InputError, leg_key, listing, suggestion
from jaxhedge.files.deal_file import DealFile, LegTable, MatrixTable, correlations, read_deal_file
from jaxhedge.model.deal import Deal, Proxy, require_few_proxies
from jaxhedge.model.legs import LEG_TYPES, Call, Leg, Put
from jaxhedge.model.market import Asset, Index, Market
from jaxhedge.model.numbers import require_names
from jaxhedge.model.underlyings import Basket, BestOf, Single, WorstOf

_UNDERLYINGS = {
    "asset": Single,
    "weights": Basket,
    "best_of": lambda names: BestOf(*names),
    "worst_of": lambda names: WorstOf(*names),
}
_QUOTE_KEYS = {"price", "bid", "ask", "max_sell", "max_buy"}


def load_deal(path: str | os.PathLike[str]) -> Deal:
    """Read a deal file. Anything wrong with it raises `InputError`, naming the key."""
    file = read_deal_file(path)
    require_few_proxies(len(file.proxies))

    def legs(part: str, tables: list[LegTable]) -> list[Leg]:
        return [_leg(file, leg_key(part, i, len(tables)), table) for i, table in enumerate(tables)]

    return Deal(
        maturity=_years(file, file.maturity),
        risk_aversion=file.risk_aversion,
        market=_market(file),
        claim=legs("claim", file.claim),
        book=legs("book", file.book),
        proxies=[
            Proxy(
                name, _leg(file, f"proxies.{name}", table), **table.model_dump(include=_QUOTE_KEYS)
            )
            for name, table in file.proxies.items()
        ],
    )


def _market(file: DealFile) -> Market:
    correlation: Any = correlations(file)
    if isinstance(correlation, MatrixTable):
        correlation = _reordered(correlation, [*file.assets, *file.indices])
    return Market(
        rate=file.rate,
        assets=[Asset(name, **table.model_dump()) for name, table in file.assets.items()],
        indices=[Index(name, **table.model_dump()) for name, table in file.indices.items()],
        correlation=correlation,
    )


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
        kind = LEG_TYPES.get("_".join(table.type.casefold().replace("-", " ").split()))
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
        return kind(
            _UNDERLYINGS[given[0]](getattr(table, given[0])),
            strike=table.strike,
            quantity=table.quantity,
            maturity=None if table.maturity is None else _years(file, table.maturity),
            **({} if table.cap is None else {"cap": table.cap}),
        )
    except InputError as error:
        raise error.within(key) from None


def _years(file: DealFile, time: float | datetime.date) -> float:
    """Actual/365."""
    if not isinstance(time, datetime.date):
        return time
    if file.as_of is None:
        raise InputError(
            "maturity", f"{time} is a date, so today's is needed too. Add as_of at the top."
        )
    if time <= file.as_of:
        raise InputError("maturity", f"{time} is not after as_of, {file.as_of}. Give a later date.")
    return (time - file.as_of).days / 365
