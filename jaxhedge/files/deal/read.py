"""Reads a deal file's tables, and says what is wrong with them in the file's own words."""

import os
import reprlib
import typing
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pydantic
from pydantic import BaseModel

from jaxhedge.errors import InputError, leg_key, suggestion
from jaxhedge.files.deal import schema
from jaxhedge.files.deal.schema import FORMAT, LISTS, MAX_LEGS, MISSING, DealFile, MatrixTable
from jaxhedge.files.deal.toml import parse_toml
from jaxhedge.files.deal.values import listed
from jaxhedge.files.text import decode, read_bytes
from jaxhedge.files.wording import fault

MAX_MEGABYTES = 5


def deal_text(path: str | os.PathLike[str]) -> str:
    return decode(read_bytes(path, MAX_MEGABYTES))[0]


def read_deal_file(path: str | os.PathLike[str]) -> DealFile:
    """The file's tables, with every key known and every value of the right type.

    The files that it names are then relative to the working folder.
    """
    document = parse_toml(deal_text(path))
    if not document:
        raise fault("the file is empty. `jaxhedge init` writes one to start from.")
    version = document.get("format", FORMAT)
    if type(version) is not int or version != FORMAT:
        is_newer = type(version) is int and version > FORMAT
        remedy = "Upgrade jaxhedge." if is_newer else f"Write format = {FORMAT}, without quotes."
        raise InputError("format", f"{_shown(version)} is unknown. {remedy}")
    for part in LISTS:
        if isinstance(legs := document.get(part), list) and len(legs) > MAX_LEGS:
            count = f"{len(legs):,} {LISTS[part]}s"
            raise InputError(part, f"{count} are too many. Keep at most {MAX_LEGS:,}.")
    folder = Path(path).parent
    return with_paths(_validate(DealFile, document), lambda x: str(folder / Path(x).expanduser()))


def with_paths(file: DealFile, change: Callable[[str], str]) -> DealFile:
    """With `change(path)` for each history and chain."""

    def moved(source: Any) -> Any:
        return source and source.but(file=change(source.file))

    return file.but(
        assets={name: x.but(history=moved(x.history)) for name, x in file.assets.items()},
        indices={name: x.but(history=moved(x.history)) for name, x in file.indices.items()},
        chains={name: moved(x) for name, x in file.chains.items()},
    )


def correlations(file: DealFile) -> MatrixTable | dict[tuple[str, str], float]:
    """The correlation table in whichever of its two forms it has."""
    table = {"correlation": file.correlation}
    if any(isinstance(value, list) for value in file.correlation.values()):
        return _validate(schema.Matrix, table).correlation
    rows = _validate(schema.Pairs, table).correlation
    return {(first, second): x for first, row in rows.items() for second, x in row.items()}


_Model = typing.TypeVar("_Model", bound=BaseModel)

_EXPECTED = {
    "float_type": "a number, without quotes",
    "finite_number": "a finite number",
    "int_type": "a whole number, without quotes",
    "bool_parsing": "true or false",
    "string_type": "text in double quotes",
    "list_type": 'a list, such as ["a", "b"]',
}


def _validate(model: type[_Model], document: dict[str, Any]) -> _Model:
    try:
        return model.model_validate(document)
    except pydantic.ValidationError as failure:
        # A misspelt key is also a missing one, and the misspelling is the news.
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    place, kind = error["loc"], error["type"]
    key, value = _key(place, document), _shown(error["input"])
    if kind == "extra_forbidden":
        raise InputError(key, f"unknown key. {_nearest_key(model, place)}")
    if kind == "missing":
        raise InputError(key, MISSING)
    if kind == "value_error":
        raise InputError(key, f"{value} is not allowed. {error.get('ctx', {})['error']}")
    table = "a pair, such as a.b = 0.8" if model is schema.Pairs else _table_example(place)
    has_own = kind == "list_type" and ("smile" in place[2:] or place[-1] in _EXAMPLES)
    wanted = table if has_own else _EXPECTED.get(kind, table)
    raise InputError(key, f"{value} is not allowed. Give {wanted}.")


_EXAMPLES: dict[int | str, str] = {
    "weights": "a table, such as { a = 1, b = -1 }",
    "history": 'a file, such as "prices.csv" or { file = "prices.csv", column = "Close" }',
    "counterparty": 'a table, such as { asset = "a", debt = 90 }',
    "sizes": "a table, such as { a = -0.3, b = -1 }",
    "knock_out": "a table, such as { below = 70, every = 0.25 }",
    "knock_in": "a table, such as { below = 70, every = 0.25 }",
    "smile": "a table, such as { strikes = [80, 100, 120], vols = [0.26, 0.22, 0.2] }",
    "strikes": "a list of numbers, such as [80, 100, 120]",
    "vols": "a list of numbers, such as [0.26, 0.22, 0.2]",
    "splits": "a table, such as { 2020-08-31 = 4 }",
    "past_fixings": "a list of numbers, such as [96, 102]",
    "coupon_times": "a list of dates or years, such as [2026-12-15, 2027-06-15]",
    "repeat": "a table, such as { months = 1, count = 12 }",
    "settled": "a table, such as { on = 2027-03-19, cash = 1200 }",
    "happened": "a table of names and dates, such as { acme = 2027-03-19 }",
}


def _table_example(place: tuple[int | str, ...]) -> str:
    if place[-1] in _EXAMPLES:
        return _EXAMPLES[place[-1]]
    if place[0] in LISTS:
        return f"each {LISTS[str(place[0])]} under a heading [[{place[0]}]]"
    return f"each one under a heading with its name, [{place[0]}.NAME]"


def _key(place: Any, document: dict[str, Any]) -> str:
    if place[0] in ("claim", "book") and len(place) > 1 and isinstance(place[1], int):
        legs = len(listed(document[place[0]]))
        place = (leg_key(place[0], place[1], legs), *place[2:])
    for name in place[1:2] if place[2:4] == ("smile", 0) else ():
        if len(listed(document[str(place[0])][name]["smile"])) == 1:
            place = place[:3] + place[4:]
    return "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in place)[1:]


def _shown(value: Any) -> str:
    text = reprlib.repr(value) if isinstance(value, str | list | dict) else str(value)
    return text if len(text) <= 40 else text[:37] + "..."


def _nearest_key(model: type[BaseModel], place: Sequence[int | str]) -> str:
    word = str(place[-1])
    known = (_TABLES[str(place[0])] if len(place) > 1 else model).model_fields
    if parents := [_INNER_TABLES[x] for x in place[2:-1] if x in _INNER_TABLES]:
        return suggestion(word, parents[-1].model_fields)
    if place[0] == "claim" and word in schema.BookTable.model_fields:
        return "Only a leg in [[book]] has it. `jaxhedge book` writes those."
    if "quoted_as" in known and word in ("yield", "spread", "per_100"):
        return f'Give the figure as price, or as bid and ask, and add quoted_as = "{word}".'
    if len(place) > 1 and word in DealFile.model_fields.keys() - {"paid"}:
        return f"Move {word} to the top of the file, above the first [heading]."
    return suggestion(_SYNONYMS.get(word.casefold(), word), known)


_TABLES: dict[str, type[BaseModel]] = {
    "assets": schema.AssetTable,
    "indices": schema.IndexTable,
    "proxies": schema.ProxyTable,
    "claim": schema.ClaimTable,
    "index_trades": schema.IndexTradeTable,
    "book": schema.BookTable,
    "correlation": MatrixTable,
    "shocks": schema.ShockTable,
    "chains": schema.ChainTable,
}
_INNER_TABLES: dict[int | str, type[BaseModel]] = {
    "counterparty": schema.CounterpartyTable,
    "history": schema.HistoryTable,
    "smile": schema.SmileTable,
    "knock_out": schema.BarrierTable,
    "knock_in": schema.BarrierTable,
    "repeat": schema.RepeatTable,
    "settled": schema.SettledTable,
    "booked": schema.BookedTable,
}
_SYNONYMS = {
    "gamma": "risk_aversion",
    "volatility": "vol",
    "sigma": "vol",
    "mu": "drift",
    "expiry": "maturity",
    "underlying": "asset",
    "offer": "ask",
    "vesting": "exercise_from",
    "market_cap": "equity",
    "notional": "face",
}
