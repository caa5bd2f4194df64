"""What a user may say about a file, and what a reader gathers while it reads one."""

import collections
import dataclasses

from jaxhedge.errors import InputError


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
