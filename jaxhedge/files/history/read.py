"""A price history from a vendor's file, with an account of what was left out."""

import array
import dataclasses
import os

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.files.cells.date_spelling import is_date, split_clock
from jaxhedge.files.cells.dates import Dates, read_dates
from jaxhedge.files.cells.numbers import is_positive, read_numbers, require_mark
from jaxhedge.files.chain.layout import is_strike
from jaxhedge.files.history import screening
from jaxhedge.files.history.layout import Table, dated_table, is_heading
from jaxhedge.files.history.series_choice import select, volume_column
from jaxhedge.files.history.stacking import clock_column
from jaxhedge.files.tables.alignment import Alignment, count_strays
from jaxhedge.files.tables.sheet import Sheet
from jaxhedge.files.tables.sheets import find_in_file
from jaxhedge.files.wording import option, quoted


@dataclasses.dataclass(frozen=True, eq=False)
class History:
    """One series as it was read. Prices that are zero or negative are kept, and noted."""

    dates: np.ndarray
    """`datetime64[D]`, ascending and unique."""
    prices: np.ndarray
    column: str
    left_out: dict[str, int]
    """How many rows were left out for each reason."""
    notes: tuple[str, ...]
    """What a user should know before trusting the prices."""


def load_history(
    path: str | os.PathLike[str],
    column: str | None = None,
    *,
    traded_only: bool = False,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> History:
    """`read_history` without pandas or warnings. An `InputError` has the path as its key."""

    def read(sheet: Sheet) -> History:
        return _history(dated_table(sheet), column, traded_only, dayfirst, decimal)

    require_mark(decimal)
    try:
        return find_in_file(path, sheet, read)
    except InputError as error:
        raise InputError(os.fspath(path), error.problem) from None


def _history(
    table: Table, wanted: str | None, traded_only: bool, dayfirst: bool | None, decimal: str | None
) -> History:
    notes: list[str] = []
    if wanted is None and any(is_strike(x.name) and len(set(x.cells)) > 1 for x in table.columns):
        raise InputError("", "this is an option chain, not a history. Read it with `read_chain`.")
    # Cells that have moved would make the choice of a column fail for a misleading reason.
    Alignment(table.sheet, table.header, table.body).check(table.body[0], 0)
    series, keys = select(table, wanted, notes)
    date, volume = table.dates_of(series.column), volume_column(table, series.column)
    clock = clock_column(table)
    places = [date, series.column.place, *(x.place if x else date for x in (volume, clock))]
    lines, (dates, prices, volumes, clocks) = _cells(table, places, keys, series.key, notes)
    days, seconds = read_dates(dates, lines, dayfirst, notes)
    if clock:
        seconds = np.array([int(x) if x.isdecimal() else split_clock(x)[1] for x in clocks])
    left_out = {"no date": count_strays(np.isnat(days), "date", dates, prices, lines, notes)}
    rows = np.flatnonzero(~np.isnat(days))
    convention = table.sheet.convention(decimal, table.body)
    values = np.full(len(days), np.nan)
    values[rows] = read_numbers([prices[i] for i in rows], lines[rows], convention, notes)
    left_out["no price"] = int(np.isnan(values[rows]).sum())
    rows = rows[~np.isnan(values[rows])]
    if not len(rows):
        raise InputError(
            "",
            f"the column {quoted(series.name)} holds no prices. "
            f"Choose another with {option('column', 'NAME')}.",
        )
    is_traded = np.array([volume is not None and is_positive(volumes[i]) for i in rows])
    kept = screening.trades(rows, is_traded, traded_only, notes)
    left_out["no volume"] = len(rows) - len(kept)
    days = screening.local_days(Dates(days, seconds), kept, notes)
    kept = screening.one_a_day(Dates(days, seconds), values, lines, kept, left_out, notes)
    notes += screening.remarks(days[kept], values[kept])
    left_out = {reason: count for reason, count in left_out.items() if count}
    return History(days[kept], values[kept], series.name, left_out, tuple(notes))


def _cells(
    table: Table, places: list[int], keys: list[int], key: tuple[str, ...], notes: list[str]
) -> tuple[np.ndarray, list[list[str]]]:
    """The line numbers of the series' rows, and its cells in each of `places`."""
    lines, columns = array.array("q"), [[] for _ in places]
    header, intruder = table.header, None
    alignment = Alignment(table.sheet, header, table.body)
    for row in table.sheet.rows():
        date = row.cell(places[0])
        if row.line < table.body[0].line:
            # Rows of metadata begin with a word, and a row with a faulty date does not.
            if (header and row.line <= header.line) or date[:1].isalpha():
                continue
        elif not date[:1].isdigit() and not is_date(date):
            if date and row.cell(places[1]) and is_heading(row) and not table.is_above(row):
                intruder = intruder or row
        elif intruder and is_date(date):
            raise InputError(
                "",
                f"line {intruder.line} begins a second table with other headings. "
                "Keep one table in a file.",
            )
        else:
            alignment.check(row, places[1])
        if not keys or tuple(map(row.cell, keys)) == key:
            lines.append(row.line)
            for place, cells in zip(places, columns, strict=True):
                cells.append(row.cell(place))
    notes += alignment.notes()
    return np.array(lines), columns
