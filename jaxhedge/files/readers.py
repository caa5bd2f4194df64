"""Vendors' files as pandas objects.

The parsers are imported on first use, which keeps their patterns out of `import jaxhedge`.
"""

import os
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING

from jaxhedge.extras import desk

if TYPE_CHECKING:
    import pandas


class DataWarning(UserWarning):
    """A file was read, but something in it deserves a look."""


def read_history(
    path: str | os.PathLike[str],
    column: str | None = None,
    *,
    traded_only: bool = False,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> "pandas.Series":
    """Prices by date, oldest first, from a text file or a workbook.

    The series is named after the column taken: `column`, or else the adjusted close, the close or
    the only series. `traded_only` leaves out days with no volume. `dayfirst`, `decimal` ("." or
    ",") and `sheet` are needed only when an `InputError` asks for them.

    Non-positive prices, duplicate dates and jumps each raise a `DataWarning`. `attrs["notes"]`
    holds the same sentences, and `attrs["left_out"]` counts the rows left out by reason.
    """
    from jaxhedge.files.history.read import load_history

    pd = desk("pandas", "Reading a history")
    history = load_history(
        path, column, traded_only=traded_only, dayfirst=dayfirst, decimal=decimal, sheet=sheet
    )
    index = pd.DatetimeIndex(history.dates, name="date")
    series = pd.Series(history.prices, index=index, name=history.column)
    series.attrs = {"notes": history.notes, "left_out": history.left_out}
    _warn(path, history.notes)
    return series


def read_chain(
    path: str | os.PathLike[str],
    *,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> "pandas.DataFrame":
    """Option quotes, one row an option, sorted by quote date, type, expiry and strike.

    The columns are `type` ("call" or "put"), `expiry`, `strike`, `bid`, `ask`, `underlying` (its
    level) and `quote_date`. What the file does not give is NaN or NaT. The options, warnings and
    `attrs` are those of `read_history`.
    """
    from jaxhedge.files.chain.read import load_chain

    pd = desk("pandas", "Reading an option chain")
    chain = load_chain(path, dayfirst=dayfirst, decimal=decimal, sheet=sheet)
    frame = pd.DataFrame(chain.columns)
    frame.attrs = {"notes": chain.notes, "left_out": chain.left_out}
    _warn(path, chain.notes)
    return frame


def _warn(path: str | os.PathLike[str], notes: Iterable[str]) -> None:
    for note in notes:
        warnings.warn(f"{os.fspath(path)}: {note}", DataWarning, stacklevel=3)
