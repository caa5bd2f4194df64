"""Tables with several rows for a date: series stacked in one column, and lists of trades."""

import collections
import dataclasses
import itertools

import numpy as np

from jaxhedge.errors import listing
from jaxhedge.files.cells.date_spelling import is_date
from jaxhedge.files.cells.dates import read_dates
from jaxhedge.files.cells.headings import PRICES, fold, mentions, says
from jaxhedge.files.cells.numbers import is_missing
from jaxhedge.files.history.layout import Column, Table
from jaxhedge.files.options import Context
from jaxhedge.files.tables.sheet import shared
from jaxhedge.files.wording import Cells, fault, option, quoted

_STATUS = "status st action"
_UNDONE = "cancel* canc cxl revers* void* bust* delet* storn* annul* c x"
# These tell one trade from another, and not one security from another.
_OF_A_TRADE = f"{_STATUS} *party contra side cd remuneration ats modifier special as cond* capacity"


def stacking(
    table: Table, wanted: str | None, context: Context
) -> tuple[list[int], list[tuple[str, ...]]]:
    """The columns that say which series a row belongs to, and what they hold for each series."""
    candidates = {x.place: list[str]() for x in table.columns if _may_be_key(table, x)}
    if len(table.dates) > 1 or not candidates:
        return [], [()]
    lines, dates, moments, clock = [], [], [], table.clock
    for row in table.sheet.rows():
        date = row.cell(table.dates[0])
        if row.line >= table.body[0].line and (date[:1].isdigit() or is_date(date)):
            lines.append(row.line)
            dates.append(shared(date))
            moments.append(shared(date + row.cell(clock.place) if clock else date))
            for place, cells in candidates.items():
                cells.append(shared(row.cell(place)))
    kinds = {place: list(dict.fromkeys(filter(None, x))) for place, x in candidates.items()}
    named = [x for x in kinds if table.columns[x].meaning.role == "key" and len(kinds[x]) > 1]
    places = []
    for place in sorted(named, key=lambda place: -len(kinds[place])):
        names, heading = kinds[place], quoted(table.columns[place].name)
        if len(set(moments)) == 1 or len(names) < len(moments):
            days = read_dates(dates, lines, dataclasses.replace(context, notes=[])).days
            if len(np.unique(days)) == 1 and wanted is None:
                problem = f"all rows are of one day, {days[0]}: {listing(map(quoted, names))}"
                raise fault(f"{problem}. A history needs one of them on many days.")
            if fold(str(wanted)) in map(fold, names) or _overlap(days, candidates[place]):
                places = [place]
            elif len(names) <= len(moments) / 2:
                # One after the other, these may be one asset that was renamed or rolled.
                context.notes.append(
                    f"{heading} changes from {quoted(names[0])} to {quoted(names[1])}, and all "
                    f"rows are read as one series. Take one with {option('column', names[0])}."
                )
            break
    places = _explaining(moments, candidates, places)
    keys = list(dict.fromkeys(zip(*(candidates[place] for place in places), strict=True)))
    return places, keys or [()]


def _may_be_key(table: Table, column: Column) -> bool:
    role, cells = column.meaning.role, set(column.cells)
    if column.place in table.dates or role in ("volume", "time", *PRICES):
        return False
    if (table.lists_trades and says(column.name, _OF_A_TRADE)) or all(map(is_missing, cells)):
        return False
    if role in ("key", "expiry") or not column.is_numeric:
        return role in ("key", "expiry") or not any(map(is_date, cells))
    return not role and all(map(str.isdigit, cells)) and 2 * len(cells) <= len(column.cells)


def _overlap(days: np.ndarray, names: Cells) -> bool:
    """Whether two of the names are in use at the same time."""
    spans = collections.defaultdict(list)
    for day, name in zip(days.tolist(), names, strict=True):
        spans[name] += [day] if day and name else []
    ends = sorted((min(x), max(x)) for x in spans.values() if x)
    return any(after[0] <= before[1] for before, after in itertools.pairwise(ends))


def _explaining(moments: Cells, candidates: dict[int, list[str]], keys: list[int]) -> list[int]:
    """`keys`, and the fewest other columns whose values explain why dates repeat."""

    def distinct(places: list[int]) -> int:
        return len(set(zip(moments, *(candidates[place] for place in places), strict=True)))

    kinds = {place: len(set(cells)) for place, cells in candidates.items()}
    left = [place for place in candidates if 1 < kinds[place] <= max(len(moments) / 2, 2)]
    reached = distinct(keys) if left else len(moments)
    while left and reached < len(moments):
        counts = {place: distinct([*keys, place]) for place in left}
        best = max(left, key=lambda place: (counts[place], -kinds[place]))
        if counts[best] == reached:
            break
        keys, reached = [*keys, best], counts[best]
        left.remove(best)
    return sorted(keys)


def status_column(table: Table) -> Column | None:
    found = (x for x in table.columns if table.lists_trades and says(x.name, _STATUS))
    return next(found, None)


def cancelled(statuses: Cells, *terms: Cells) -> np.ndarray:
    """The rows that cancel a trade, and that trade too where it has a row of its own."""
    trades = list(zip(*terms, strict=True))
    is_undone = np.array([mentions(fold(status), _UNDONE) for status in statuses], bool)
    unmatched = collections.Counter(itertools.compress(trades, is_undone))
    for i in np.flatnonzero(~is_undone).tolist():
        if unmatched[trades[i]] and not fold(statuses[i]).startswith("corr"):
            unmatched[trades[i]] -= 1
            is_undone[i] = True
    return is_undone
