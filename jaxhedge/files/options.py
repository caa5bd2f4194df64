"""What a user may say about a file, and what a reader gathers while it reads one."""

import collections
import dataclasses
import datetime
import numbers

from jaxhedge.errors import InputError


def iso_date(key: str, value: object) -> datetime.date:
    """From a date, a time stamp, or text such as 2027-03-19."""
    try:
        return datetime.datetime.fromisoformat(str(value).strip()).date()
    except ValueError:
        raise InputError(key, f"{str(value)!r} is not a date. Write it as 2027-03-19.") from None


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """None leaves the matter to the file."""

    dayfirst: bool | None = None
    decimal: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    timezone: str | None = None
    strike_scale: float | None = None
    quote_scale: float | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError("decimal", f"{self.decimal!r} is not a decimal mark. Give '.' or ','.")
        for key, x in {"strike_scale": self.strike_scale, "quote_scale": self.quote_scale}.items():
            if not (x is None or (isinstance(x, numbers.Real) and 1e-12 < float(x) < 1e12)):
                raise InputError(key, f"{x!r} is not allowed. Give a number above 0.")


@dataclasses.dataclass(frozen=True)
class Context:
    """What is known from outside a column, and the account that goes to the user."""

    options: Options
    separator: str = ""
    evident_mark: str | None = None
    """The decimal mark that the table's other cells show."""
    is_1904: bool = False
    """Whether the workbook counts days from 1904."""
    notes: list[str] = dataclasses.field(default_factory=list)
    left_out: collections.Counter[str] = dataclasses.field(default_factory=collections.Counter)
