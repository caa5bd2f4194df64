"""The deal file's schema: which keys exist, and the type of each. Ranges are the model's affair."""

import datetime
import os
import typing
from typing import Annotated, Any

import pydantic
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from jaxhedge.errors import InputError, leg_key, suggestion
from jaxhedge.files.text import read_text
from jaxhedge.files.toml import parse_toml

FORMAT = 1
MAX_MEGABYTES = 5

Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]


def _date(value: Any) -> datetime.date:
    if isinstance(value, str):
        try:
            value = datetime.date.fromisoformat(value.strip())
        except ValueError:
            raise ValueError("Write a date as 2027-03-19, and a number without quotes.") from None
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    if type(value) is not datetime.date:
        raise ValueError("Write a date as 2027-03-19, with no time of day.")
    return value


def _time(value: Any) -> float | datetime.date:
    return value if type(value) in (int, float) else _date(value)


Date = Annotated[Any, BeforeValidator(_date)]
Time = Annotated[Any, BeforeValidator(_time)]
"""Years from today, or a date."""


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


class AssetTable(_Table):
    spot: Number
    vol: Number
    drift: Number | None = None
    dividend_yield: Number | None = None


class IndexTable(_Table):
    vol: Number
    drift: Number | None = None


class LegTable(_Table):
    type: str
    strike: Number
    quantity: Number = 1.0
    maturity: Time = None
    cap: Number | None = None
    asset: str | None = None
    weights: dict[str, Number] | None = None
    best_of: list[str] | None = None
    worst_of: list[str] | None = None


class ProxyTable(LegTable):
    price: Number | None = None
    bid: Number | None = None
    ask: Number | None = None
    max_sell: Number | None = None
    max_buy: Number | None = None


class MatrixTable(_Table):
    names: list[str]
    matrix: list[list[Number]]


def _listed(value: Any) -> Any:
    """Accept [claim] for [[claim]]."""
    return [value] if isinstance(value, dict) else value


Legs = Annotated[list[LegTable], BeforeValidator(_listed)]


class DealFile(_Table):
    format: int = FORMAT
    as_of: Date = None
    maturity: Time
    rate: Number
    risk_aversion: Number
    assets: dict[str, AssetTable]
    indices: dict[str, IndexTable] = {}
    correlation: dict[str, Any] = {}
    claim: Legs
    book: Legs = []
    proxies: dict[str, ProxyTable] = {}


class _Pairs(_Table):
    correlation: dict[str, dict[str, Number]]


class _Matrix(_Table):
    correlation: MatrixTable


def read_deal_file(path: str | os.PathLike[str]) -> DealFile:
    """The file's tables, with every key known and every value of the right type."""
    document = parse_toml(read_text(path, MAX_MEGABYTES))
    if not document:
        raise InputError("", "the file is empty. `jaxhedge init` writes one to start from.")
    version = document.get("format", FORMAT)
    if type(version) is not int or version != FORMAT:
        is_newer = type(version) is int and version > FORMAT
        remedy = "Upgrade jaxhedge." if is_newer else f"Write format = {FORMAT}, without quotes."
        raise InputError("format", f"{_shown(version)} is unknown. {remedy}")
    return _validate(DealFile, document)


def correlations(file: DealFile) -> MatrixTable | dict[tuple[str, str], float]:
    """The correlation table in whichever of its two forms it has."""
    table = {"correlation": file.correlation}
    if any(isinstance(value, list) for value in file.correlation.values()):
        return _validate(_Matrix, table).correlation
    rows = _validate(_Pairs, table).correlation
    return {(first, second): x for first, row in rows.items() for second, x in row.items()}


_Model = typing.TypeVar("_Model", bound=BaseModel)

_EXPECTED = {
    "float_type": "a number, without quotes",
    "finite_number": "a finite number",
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
        raise InputError(key, "this key is missing. Add it; `jaxhedge init` shows an example.")
    if kind == "value_error":
        raise InputError(key, f"{value} is not allowed. {error.get('ctx', {})['error']}")
    table = "a pair, such as a.b = 0.8" if model is _Pairs else _table_example(place)
    raise InputError(key, f"{value} is not allowed. Give {_EXPECTED.get(kind, table)}.")


def _table_example(place: tuple[int | str, ...]) -> str:
    if place[-1] == "weights":
        return "a table, such as { a = 1, b = -1 }"
    if place[0] in ("claim", "book"):
        return f"each leg under a heading [[{place[0]}]]"
    return f"each one under a heading with its name, [{place[0]}.NAME]"


def _key(place: tuple[int | str, ...], document: dict[str, Any]) -> str:
    if place[0] in ("claim", "book") and len(place) > 1 and isinstance(place[1], int):
        legs = len(_listed(document[place[0]]))
        place = (leg_key(place[0], place[1], legs), *place[2:])
    return "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in place)[1:]


def _shown(value: Any) -> str:
    text = repr(value) if isinstance(value, str) else str(value)
    return text if len(text) <= 40 else text[:37] + "..."


def _nearest_key(model: type[BaseModel], place: tuple[int | str, ...]) -> str:
    word = str(place[-1])
    tables = {"assets": AssetTable, "indices": IndexTable, "proxies": ProxyTable}
    tables |= {"claim": LegTable, "book": LegTable, "correlation": MatrixTable}
    known = (tables[str(place[0])] if len(place) > 1 else model).model_fields
    if len(place) > 1 and word in DealFile.model_fields:
        return f"Move {word} to the top of the file, above the first [heading]."
    return suggestion(_SYNONYMS.get(word.casefold(), word), known)


_SYNONYMS = {
    "gamma": "risk_aversion",
    "volatility": "vol",
    "sigma": "vol",
    "mu": "drift",
    "expiry": "maturity",
    "underlying": "asset",
    "offer": "ask",
}
