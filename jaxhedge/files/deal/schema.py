"""The deal file's schema: which keys exist, and the type of each. Ranges are the model's affair."""

import datetime
import os
import reprlib
import typing
from collections.abc import Callable
from typing import Annotated, Any

import pydantic
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, WrapValidator

from jaxhedge.errors import InputError, leg_key, suggestion
from jaxhedge.files.deal.toml import parse_toml
from jaxhedge.files.text import decode, read_bytes
from jaxhedge.files.wording import fault

FORMAT = 1
MAX_MEGABYTES = 5
MAX_LEGS = 10_000
MISSING = "this key is missing. Add it; `jaxhedge init` shows an example."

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


def _term(value: Any, as_number: Callable[[Any], float]) -> float | list[tuple[Any, float]]:
    if not isinstance(value, list):
        return as_number(value)
    if not value or not all(
        isinstance(point, list) and len(point) == 2 and type(point[1]) in (int, float)
        for point in value
    ):
        raise ValueError(
            "Write a curve as pairs of a time and a value: [[1.0, 0.30], [3.0, 0.22]]."
        )
    return [(_time(time), number) for time, number in value]


def _times(value: Any) -> list[float | datetime.date]:
    if not isinstance(value, list):
        raise ValueError("Write a list of times, such as [0.8, 0.9, 1.0].")
    return [_time(time) for time in value]


Term = Annotated[Number, WrapValidator(_term)]
"""A number, or a list of pairs of a `Time` and a number."""


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


class HistoryTable(_Table):
    file: str
    column: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    encoding: str | None = None
    timezone: str | None = None
    since: Date = None
    splits: dict[str, Number] = {}


HistoryKey = Annotated[
    HistoryTable | None, BeforeValidator(lambda x: {"file": x} if isinstance(x, str) else x)
]


def _names(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _listed(value: Any) -> Any:
    """Accept one table for a list of them, as [claim] for [[claim]]."""
    return [value] if isinstance(value, dict) else value


class SmileTable(_Table):
    strikes: list[Number]
    vols: list[Number]
    maturity: Time = None


def _dates(value: Any) -> list[datetime.date]:
    return [_date(day) for day in (value if isinstance(value, list) else [value])]


class ChainTable(_Table):
    file: str
    asset: str
    multiplier: Number = 1.0
    exercise: str | None = None
    expiries: Annotated[Any, BeforeValidator(_dates)] = None
    max_sell: Number | None = None
    max_buy: Number | None = None
    root: str | None = None
    expiry: Date = None
    strike_scale: Number | None = None
    quote_scale: Number | None = None
    sheet: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    encoding: str | None = None
    timezone: str | None = None


class AssetTable(_Table):
    history: HistoryKey = None
    spot: Number | None = None
    vol: Term | None = None
    drift: Term | None = None
    dividend_yield: Term | None = None
    forward: Term | None = None
    vol_from: str | None = None
    smile: Annotated[list[SmileTable] | None, BeforeValidator(_listed)] = None
    smile_from: str | None = None
    equity: Number | None = None
    equity_vol: Number | None = None
    debt: Number | None = None
    hazard: Term | None = None
    hazard_from: Annotated[list[str] | None, BeforeValidator(_names)] = None
    hazard_multiple: Number | None = None
    default_barrier: Number | None = None
    every: Number | None = None


class ShockTable(_Table):
    intensity: Term
    sizes: dict[str, Number]


class IndexTable(_Table):
    history: HistoryKey = None
    vol: Term | None = None
    drift: Term | None = None


class CounterpartyTable(_Table):
    asset: str
    debt: Number | None = None
    recovery: Number | None = None


class BarrierTable(_Table):
    below: Number | None = None
    above: Number | None = None
    every: Number | None = None


class LegTable(_Table):
    type: str
    strike: Number | None = None
    face: Number | None = None
    coupon: Number | None = None
    frequency: Number | None = None
    recovery: Number | None = None
    quantity: Number = 1.0
    maturity: Time = None
    cap: Number | None = None
    asset: str | None = None
    weights: dict[str, Number] | None = None
    best_of: list[str] | None = None
    worst_of: list[str] | None = None
    exercise_from: Time = None
    fixings: Annotated[Any, BeforeValidator(_times)] = None
    counterparty: CounterpartyTable | None = None
    knock_out: BarrierTable | None = None
    knock_in: BarrierTable | None = None


class ProxyTable(LegTable):
    price: Number | None = None
    bid: Number | None = None
    ask: Number | None = None
    max_sell: Number | None = None
    max_buy: Number | None = None
    quoted_as: str = "money"


class MatrixTable(_Table):
    names: list[str]
    matrix: list[list[Number]]


Legs = Annotated[list[LegTable], BeforeValidator(_listed)]


class DealFile(_Table):
    format: int = FORMAT
    as_of: Date = None
    maturity: Time
    rate: Term | None = None
    risk_aversion: Number | None = None
    bet: bool = True
    assets: dict[str, AssetTable] = {}
    chains: dict[str, ChainTable] = {}
    indices: dict[str, IndexTable] = {}
    correlation: dict[str, Any] = {}
    shocks: dict[str, ShockTable] = {}
    claim: Legs
    book: Legs = []
    proxies: dict[str, ProxyTable] = {}


class _Pairs(_Table):
    correlation: dict[str, dict[str, Number]]


class _Matrix(_Table):
    correlation: MatrixTable


def deal_text(path: str | os.PathLike[str]) -> str:
    return decode(read_bytes(path, MAX_MEGABYTES))[0]


def read_deal_file(path: str | os.PathLike[str]) -> DealFile:
    """The file's tables, with every key known and every value of the right type."""
    document = parse_toml(deal_text(path))
    if not document:
        raise fault("the file is empty. `jaxhedge init` writes one to start from.")
    version = document.get("format", FORMAT)
    if type(version) is not int or version != FORMAT:
        is_newer = type(version) is int and version > FORMAT
        remedy = "Upgrade jaxhedge." if is_newer else f"Write format = {FORMAT}, without quotes."
        raise InputError("format", f"{_shown(version)} is unknown. {remedy}")
    for part in ("claim", "book"):
        if isinstance(legs := document.get(part), list) and len(legs) > MAX_LEGS:
            raise InputError(part, f"{len(legs):,} legs are too many. Keep at most {MAX_LEGS:,}.")
    file = _validate(DealFile, document)
    for key in (x for x in ("rate", "assets") if x not in document and not file.chains):
        raise InputError(key, MISSING)
    return file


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
    table = "a pair, such as a.b = 0.8" if model is _Pairs else _table_example(place)
    wanted = table if "smile" in place[2:] and kind == "list_type" else _EXPECTED.get(kind, table)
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
}


def _table_example(place: tuple[int | str, ...]) -> str:
    if place[-1] in _EXAMPLES:
        return _EXAMPLES[place[-1]]
    if place[0] in ("claim", "book"):
        return f"each leg under a heading [[{place[0]}]]"
    return f"each one under a heading with its name, [{place[0]}.NAME]"


def _key(place: tuple[int | str, ...], document: dict[str, Any]) -> str:
    if place[0] in ("claim", "book") and len(place) > 1 and isinstance(place[1], int):
        legs = len(_listed(document[place[0]]))
        place = (leg_key(place[0], place[1], legs), *place[2:])
    for name in place[1:2] if place[2:4] == ("smile", 0) else ():
        if len(_listed(document["assets"][name]["smile"])) == 1:
            place = place[:3] + place[4:]
    return "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in place)[1:]


def _shown(value: Any) -> str:
    text = reprlib.repr(value) if isinstance(value, str | list | dict) else str(value)
    return text if len(text) <= 40 else text[:37] + "..."


def _nearest_key(model: type[BaseModel], place: tuple[int | str, ...]) -> str:
    word = str(place[-1])
    tables = {"assets": AssetTable, "indices": IndexTable, "proxies": ProxyTable}
    tables |= {
        "claim": LegTable,
        "book": LegTable,
        "correlation": MatrixTable,
        "shocks": ShockTable,
        "chains": ChainTable,
    }
    known = (tables[str(place[0])] if len(place) > 1 else model).model_fields
    inner = {"counterparty": CounterpartyTable, "history": HistoryTable, "smile": SmileTable}
    inner |= {"knock_out": BarrierTable, "knock_in": BarrierTable}
    if parent := next((inner[x] for x in place[2:-1] if isinstance(x, str) and x in inner), None):
        return suggestion(word, parent.model_fields)
    if "quoted_as" in known and word in ("yield", "spread", "per_100"):
        return f'Give the figure as price, or as bid and ask, and add quoted_as = "{word}".'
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
    "vesting": "exercise_from",
    "market_cap": "equity",
    "notional": "face",
}
