"""The kinds of value that a deal file's keys take."""

import datetime
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, Field, WrapValidator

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


Term = Annotated[Number, WrapValidator(_term)]
"""A number, or a list of pairs of a `Time` and a number."""
Dividends = Annotated[Number, WrapValidator(lambda x, number: x if x == [] else _term(x, number))]
"""A `Term`, or an empty list to say that there are none."""


class Weekdays(NamedTuple):
    """Each one from `first` to `last`, but for the holidays of any `calendar`."""

    first: datetime.date
    last: datetime.date
    calendar: str | None = None


def _fixings(value: Any) -> list[float | datetime.date] | Weekdays:
    if isinstance(value, dict) and value.keys() - {"calendar"} == {"from", "to"}:
        if not isinstance(calendar := value.get("calendar"), str | None):
            raise ValueError('Name one calendar, in quotes, such as calendar = "NYSE".')
        return Weekdays(_date(value["from"]), _date(value["to"]), calendar)
    if not isinstance(value, list):
        raise ValueError(
            "Write a list of times, such as [0.8, 0.9, 1.0], or a range of days, such as "
            '{ from = 2027-01-01, to = 2027-01-31 }, to which calendar = "NYSE" may be added.'
        )
    return [_time(time) for time in value]


def listed(value: Any) -> Any:
    """Accept one table for a list of them, as [claim] for [[claim]]."""
    return [value] if isinstance(value, dict) else value


def _dates(value: Any) -> list[datetime.date]:
    return [_date(day) for day in (value if isinstance(value, list) else [value])]


Fixings = Annotated[Any, BeforeValidator(_fixings)]
Dates = Annotated[Any, BeforeValidator(_dates)]
Names = Annotated[list[str] | None, BeforeValidator(lambda x: [x] if isinstance(x, str) else x)]
Count = Annotated[int, Field(strict=True)]
