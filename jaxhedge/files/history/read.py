"""A price history from a vendor's file, with an account of what was left out."""

import array
import dataclasses
from typing import Any

import numpy as np

from jaxhedge.files.cells.date_spelling import is_date, split_clock
from jaxhedge.files.cells.dates import read_dates
from jaxhedge.files.cells.headings import PRICES
from jaxhedge.files.cells.numbers import is_positive, read_numbers
from jaxhedge.files.cells.timezones import local_days
from jaxhedge.files.chain.layout import is_strike
from jaxhedge.files.history import screening
from jaxhedge.files.history.layout import PriceTable, dated_table, is_heading
from jaxhedge.files.history.series_choice import companion, select
from jaxhedge.files.history.stacking import cancelled, status_column
from jaxhedge.files.options import Context, Options
from jaxhedge.files.tables.alignment import Alignment, leave_out_strays
from jaxhedge.files.tables.sheets import find_in_file
from jaxhedge.files.text import FilePath
from jaxhedge.files.wording import fault, option, quoted


@dataclasses.dataclass(frozen=True, eq=False)
class History:
    """One series as it was read. Prices that are zero or negative are kept."""

    dates: np.ndarray
    """`datetime64[D]`, ascending and unique."""
    prices: np.ndarray
    column: str
    left_out: dict[str, int]
    """How many rows were left out for each reason."""
    notes: tuple[str, ...]
    """What a user should know before trusting the prices."""
    unadjusted: np.ndarray | None = None
    """Where `prices` are adjusted closes, those beside them. NaN where the file has none."""
    series: str = ""
    """`column`, and the security too where the file lists the trades of several."""


def load_history(
    path: FilePath, column: str | None = None, *, traded_only: bool = False, **options: Any
) -> History:
    """`read_history` without pandas or warnings. An `InputError` has the path as its key."""
    given = Options(**options)
    return find_in_file(path, given, lambda x: _history(dated_table(x), column, traded_only, given))


def _history(table: PriceTable, wanted: str | None, traded_only: bool, options: Options) -> History:
    if wanted is None and any(is_strike(x.name) and len(set(x.cells)) > 1 for x in table.columns):
        raise fault("this is an option chain, not a history. Read it with `read_chain`.")
    # Cells that have moved would make the choice of a column fail for a misleading reason.
    Alignment(table.sheet, table.header, table.body).check(table.body[0], 0)
    context = table.sheet.context(options, table.body)
    (column, name, key), keys = select(table, wanted, context)
    is_adjusted = column.meaning.role == "adjusted"
    close = companion(table, column, *PRICES[1:]) if is_adjusted else None
    others = companion(table, column, "volume"), table.clock, status_column(table), close
    places = [table.dates_of(column), column.place, *(x and x.place for x in others)]
    lines, cells = _cells(table, places, keys, key, context)
    days, prices, volumes, clocks, statuses, closes = cells
    dates = read_dates(days, lines, context)
    if table.clock:
        dates.seconds[:] = [int(x) if x.isdecimal() else split_clock(x)[1] for x in clocks]
    leave_out_strays(np.isnat(dates.days), "date", days, prices, lines, context)
    rows = np.flatnonzero(~np.isnat(dates.days))

    def numbers(cells: list[str], rows: np.ndarray) -> np.ndarray:
        return read_numbers([cells[i] for i in rows], lines[rows], context)

    values = np.full(len(days), np.nan)
    values[rows] = numbers(prices, rows)
    unwanted = {"no price": np.isnan(values)}
    if any(statuses):
        unwanted["cancelled"] = cancelled(statuses, days, clocks, prices, volumes)
    for reason, is_unwanted in unwanted.items():
        context.left_out[reason], rows = int(is_unwanted[rows].sum()), rows[~is_unwanted[rows]]
    if not len(rows):
        remedy = f"Choose another with {option('column', 'NAME')}."
        raise fault(f"the column {quoted(name)} holds no prices. {remedy}")
    is_traded = np.array([is_positive(volumes[i]) for i in rows])
    rows = screening.trades(rows, is_traded, traded_only, context)
    dates = local_days(dates, rows, context)
    rows = screening.one_a_day(dates, values, lines, rows, table.lists_trades, context)
    unadjusted = numbers(closes, rows) if is_adjusted else None
    heading = column.name if table.lists_trades else name
    notes, left_out = tuple(dict.fromkeys(context.notes)), dict(+context.left_out)
    return History(dates.days[rows], values[rows], heading, left_out, notes, unadjusted, name)


def _cells(
    table: PriceTable, places: list[Any], keys: list[int], key: tuple[str, ...], context: Context
) -> tuple[np.ndarray, list[list[str]]]:
    """The line numbers of the series' rows, and its cells in each of `places` that is not None."""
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
            problem = f"line {intruder.line} begins a second table with other headings"
            raise fault(f"{problem}. Keep one table in a file.")
        else:
            alignment.check(row, places[1])
        if not keys or tuple(map(row.cell, keys)) == key:
            lines.append(row.line)
            for place, cells in zip(places, columns, strict=True):
                cells.append("" if place is None else row.cell(place))
    context.notes.extend(alignment.notes())
    return np.array(lines), columns
