"""Tables with several rows for a date: series stacked in one column, and lists of trades."""

import collections
import functools
import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jaxhedge.errors import listing
from jaxhedge.files.cells.date_spelling import is_date
from jaxhedge.files.cells.dates import read_dates
from jaxhedge.files.cells.headings import PRICES, fold, mentions, says
from jaxhedge.files.cells.numbers import is_missing, is_number
from jaxhedge.files.history.layout import Column, PriceTable
from jaxhedge.files.options import Context
from jaxhedge.files.tables.sheet import shared
from jaxhedge.files.wording import Cells, fault, option, quoted

_STATUS = "status st action"
_UNDONE = "cancel* canc cxl revers* void* bust* delet* storn* annul* c x"
# These tell one trade from another, and not one security from another.
_OF_A_TRADE = f"{_STATUS} *party side type cd remuneration ats modifier special as cond* capacity"


def stacking(
    table: PriceTable, wanted: str | None, context: Context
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
    days = functools.cache(lambda: read_dates(dates, lines, replace(context, notes=[])).days)
    named = {
        place: x for place, x in candidates.items() if table.columns[place].meaning.role == "key"
    }
    places = _explaining(moments, candidates, _naming(table, named, days, wanted, context.notes))
    keys = list(dict.fromkeys(zip(*(candidates[place] for place in places), strict=True)))
    return places, keys or [()]


def _may_be_key(table: PriceTable, column: Column) -> bool:
    role, cells = column.meaning.role, set(column.cells)
    if column.place in table.dates or role in ("volume", "time", *PRICES):
        return False
    if (table.lists_trades and says(column.name, _OF_A_TRADE)) or all(map(is_missing, cells)):
        return False
    if role in ("key", "expiry") or not column.is_numeric:
        return role in ("key", "expiry") or not any(map(is_date, cells))
    return not role and all(map(str.isdigit, cells)) and 2 * len(cells) <= len(column.cells)


def _naming(
    table: PriceTable,
    named: dict[int, list[str]],
    days: Callable,
    wanted: str | None,
    notes: list[str],
) -> list[int]:
    """Of the columns headed as names or codes, one whose series are quoted side by side."""
    kinds = {place: list(dict.fromkeys(filter(None, cells))) for place, cells in named.items()}
    several = [place for place, names in kinds.items() if len(names) > 1]
    if chosen := [place for place in several if fold(str(wanted)) in map(fold, kinds[place])]:
        return chosen[:1]
    for place in sorted(several, key=lambda place: -len(kinds[place])):
        names, spans = kinds[place], collections.defaultdict(list)
        for day, name in zip(days().tolist(), named[place], strict=True):
            spans[name] += [day] if day and name else []
        ends = sorted((min(x), max(x)) for x in spans.values() if x)
        if len(set(itertools.chain(*ends))) == 1:
            problem = f"all rows are of one day, {ends[0][0]}: {listing(map(quoted, names))}"
            raise fault(f"{problem}. A history needs one of them on many days.")
        # A name that lasts no longer than a day is that of a trade.
        if any(first < last for first, last in ends):
            if any(after[0] <= before[1] for before, after in itertools.pairwise(ends)):
                if _is_number_for_symbol(table, place, kinds):
                    continue
                return [place]
            # One after the other, these may be one asset that was renamed or rolled.
            change = f"{table.columns[place].name!r} changes from {names[0]!r} to {names[1]!r}"
            remedy = f"Take one with {option('column', names[0])}"
            notes.append(f"{change}, and all rows are read as one series. {remedy}.")
    return []


def _is_number_for_symbol(table: PriceTable, place: int, kinds: dict[int, list[str]]) -> bool:
    """Whether a column has a vendor's own numbers, which may change daily, beside the symbols."""
    names = {other: table.columns[other].name for other, found in kinds.items() if found}
    is_vendors = says(names.pop(place), "id") and all(map(is_number, kinds[place]))
    return is_vendors and any(says(name, "symbol ticker") for name in names.values())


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


def status_column(table: PriceTable) -> Column | None:
    return next((x for x in table.columns if says(x.name, _STATUS) and not x.is_numeric), None)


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
