"""A price history from a vendor's file, with an account of what was left out."""

import array
import dataclasses
import os
import re
import sys

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.files import screening
from jaxhedge.files.date_spelling import is_date, split_clock
from jaxhedge.files.dates import Dates, read_dates
from jaxhedge.files.grid import Row, Sheet
from jaxhedge.files.layout import Table, dated_table, is_heading
from jaxhedge.files.numbers import is_number, read_numbers, require_mark
from jaxhedge.files.series_choice import (
    Series,
    choose,
    clock_column,
    possible_keys,
    stacking_keys,
    volume_column,
)
from jaxhedge.files.sheets import find_in_file
from jaxhedge.files.wording import at, counted, option, quoted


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
    series, keys = _series(table, wanted)
    date, volume = table.dates_of(series.column), volume_column(table, series.column)
    clock = clock_column(table)
    places = [date, series.column.place, *(x.place if x else date for x in (volume, clock))]
    lines, (dates, prices, volumes, clocks) = _cells(table, places, keys, series.key, notes)
    days, seconds = read_dates(dates, lines, dayfirst, notes)
    if clock:
        seconds = np.array([int(x) if x.isdecimal() else split_clock(x)[1] for x in clocks])
    left_out = {"no date": _undated(np.isnat(days), dates, prices, lines, notes)}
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
    is_traded = np.array([bool(volume and re.match(r"\D*[0.,]*[1-9]", volumes[i])) for i in rows])
    kept = screening.trades(rows, is_traded, traded_only, notes)
    left_out["no volume"] = len(rows) - len(kept)
    days = screening.local_days(Dates(days, seconds), kept, notes)
    kept = screening.one_a_day(Dates(days, seconds), values, lines, kept, left_out, notes)
    notes += screening.remarks(days[kept], values[kept])
    left_out = {reason: count for reason, count in left_out.items() if count}
    return History(days[kept], values[kept], series.name, left_out, tuple(notes))


def _series(table: Table, wanted: str | None) -> tuple[Series, list[int]]:
    """The series to read, and the columns whose values pick out its rows."""
    candidates = {column.place: [] for column in possible_keys(table)}
    moments, clock = [], clock_column(table)
    if len(table.dates) == 1 and any(len(set(table.columns[x].cells)) > 1 for x in candidates):
        for row in table.sheet.rows():
            date = row.cell(table.dates[0])
            if row.line >= table.body[0].line and any(map(str.isdigit, date)):
                moments.append(sys.intern(date + row.cell(clock.place) if clock else str(date)))
                for place, cells in candidates.items():
                    cells.append(sys.intern(str(row.cell(place))))
    places = stacking_keys(moments, candidates)
    keys = list(dict.fromkeys(zip(*(candidates[place] for place in places), strict=True)))
    return choose(table, places, keys or [()], wanted), places


def _cells(
    table: Table, places: list[int], keys: list[int], key: tuple[str, ...], notes: list[str]
) -> tuple[np.ndarray, list[list[str]]]:
    """The line numbers of the series' rows, and its cells in each of `places`."""
    lines, columns = array.array("q"), [[] for _ in places]
    header, intruder, short = table.header, None, []
    lengths = sorted(len(row.cells) for row in table.body)
    usual = lengths[len(lengths) // 2]
    width = max(i + 1 for i, cell in enumerate(header.cells) if cell) if header else usual
    for row in table.sheet.rows():
        if row.line < table.body[0].line or (header and row.cells == header.cells):
            continue
        date = row.cell(places[0])
        if not date[:1].isdigit() and not is_date(date):
            is_new_header = is_heading(row) and date and row.cell(places[1])
            intruder = intruder or (row if is_new_header else None)
        elif intruder and is_date(date):
            raise InputError(
                "",
                f"line {intruder.line} begins a second table with other headings. "
                "Keep one table in a file.",
            )
        elif len(row.cells) > width or len(row.cells) > usual:
            _require_aligned(row, width, usual, table.sheet.separator)
        elif places[1] < len(row.cells) < min(usual, width) and row.cells[places[1]]:
            short.append(row.line)
        if not keys or tuple(map(row.cell, keys)) == key:
            lines.append(row.line)
            for place, cells in zip(places, columns, strict=True):
                cells.append(row.cell(place))
    if short:
        notes.append(
            f"{counted(len(short), 'row')} had fewer cells than the rest, first on line "
            f"{short[0]}. Check that the file is not cut off and that no cell has moved."
        )
    return np.array(lines), columns


def _require_aligned(row: Row, width: int, usual: int, separator: str) -> None:
    """An unquoted 1,234.5 makes two cells, and moves every later one."""
    if separator in (",", " ") and any(map(is_number, row.cells[width:])):
        raise InputError(
            "",
            f"{at(row.line, separator.join(row.cells))} has more cells than there are headings. "
            f"Put quotes around any value that holds {separator!r}, or name every column.",
        )


def _undated(
    is_undated: np.ndarray, dates: list[str], prices: list[str], lines: np.ndarray, notes: list[str]
) -> int:
    """Count the prices that have no date. Below the table they are totals; within it, faults."""
    strays = [i for i in np.flatnonzero(is_undated) if is_number(prices[i])]
    if strays and not is_undated[strays[0] :].all():
        raise InputError(
            "",
            f"{at(lines[strays[0]], dates[strays[0]])} is not a date. Correct or remove the row.",
        )
    if strays:
        notes.append(
            f"Left out {counted(len(strays), 'row')} with a number but no date below the table, "
            f"first on {at(lines[strays[0]], dates[strays[0]])}."
        )
    return len(strays)
