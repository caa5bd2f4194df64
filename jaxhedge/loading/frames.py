"""Vendors' files as pandas objects.

The parsers are imported on first use, which keeps their patterns out of `import jaxhedge`.
"""

import datetime
import os
import warnings
from typing import TYPE_CHECKING, Any

from jaxhedge.estimation.jumps import remarks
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
    encoding: str | None = None,
    timezone: str | None = None,
) -> "pandas.Series":
    """Prices by date, oldest first, from a text file or a workbook.

    The series is named after the column taken: `column`, or else the adjusted close, the close or
    the only series. `traded_only` leaves out days with no volume. The other options are needed only
    when an `InputError` asks for them.

    Non-positive prices, duplicate dates and jumps each raise a `DataWarning`. `attrs["notes"]`
    holds the same sentences, and `attrs["left_out"]` counts the rows left out by reason.
    """
    arguments = locals().copy()
    from jaxhedge.files.history.read import load_history

    pd, history = desk("pandas", "Reading a history"), load_history(**arguments)
    index = pd.DatetimeIndex(history.dates, name="date")
    series = pd.Series(history.prices, index=index, name=history.column)
    notes = (*history.notes, *remarks(history.dates, history.prices))
    return _with_account(series, path, notes, history.left_out)


def read_chain(
    path: str | os.PathLike[str],
    *,
    root: str | None = None,
    expiry: datetime.date | str | None = None,
    strike_scale: float | None = None,
    quote_scale: float | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    timezone: str | None = None,
) -> "pandas.DataFrame":
    """Option quotes, one row an option, sorted by quote date, root, type, expiry and strike.

    The columns are `type` ("call" or "put"), `expiry`, `strike`, `bid`, `ask`, `underlying` (its
    level) and `quote_date`; and `root`, such as SPX or SPXW, if there are several. What the file
    does not give is NaN or NaT. The arguments `root` and `expiry` keep only those options, and
    `expiry` also dates any that have none. The scales multiply strikes, and bids and asks. The
    other options, the warnings and `attrs` are those of `read_history`.
    """
    arguments = locals().copy()
    from jaxhedge.chains.read import load_chain

    pd, chain = desk("pandas", "Reading an option chain"), load_chain(**arguments)
    return _with_account(pd.DataFrame(chain.columns), path, chain.notes, chain.left_out)


def _with_account(table: Any, path: Any, notes: tuple[str, ...], left_out: dict[str, int]) -> Any:
    table.attrs = {"notes": notes, "left_out": left_out}
    for note in notes:
        warnings.warn(f"{os.fspath(path)}: {note}", DataWarning, stacklevel=3)
    return table
