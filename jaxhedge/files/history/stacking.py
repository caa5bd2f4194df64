"""Tables with several rows for a date: prices through the day, or series stacked in one column."""

from collections.abc import Sequence

from jaxhedge.files.cells.date_spelling import is_date, split_clock
from jaxhedge.files.cells.headings import PRICES, fold
from jaxhedge.files.cells.numbers import is_missing
from jaxhedge.files.history.layout import Column, Table
from jaxhedge.files.tables.sheet import shared
from jaxhedge.files.wording import option, quoted


def clock_column(table: Table) -> Column | None:
    """The column of times of day, if they stand apart from the dates."""
    for column in table.columns:
        times = (":" in cell and not split_clock(cell)[0] for cell in column.cells)
        is_named = column.meaning == ("time", True) and column.is_numeric
        if column.place not in table.dates and (is_named or all(times)):
            return column
    return None


def stacking(
    table: Table, wanted: str | None, notes: list[str]
) -> tuple[list[int], list[tuple[str, ...]]]:
    """The columns that say which series a row belongs to, and what they hold for each series."""
    candidates: dict[int, list[str]] = {column.place: [] for column in _possible_keys(table)}
    if len(table.dates) > 1 or not candidates:
        return [], [()]
    moments, clock = [], clock_column(table)
    for row in table.sheet.rows():
        date = row.cell(table.dates[0])
        if row.line >= table.body[0].line and (date[:1].isdigit() or is_date(date)):
            moments.append(shared(date + row.cell(clock.place) if clock else date))
            for place, cells in candidates.items():
                cells.append(shared(row.cell(place)))
    places = _explaining(moments, candidates)
    for place, cells in candidates.items():
        column, names = table.columns[place], list(dict.fromkeys(filter(None, cells)))
        if places or column.meaning.role != "key" or not 1 < len(names) <= len(cells) / 2:
            continue
        # With no date in common, these may be one asset that was renamed or rolled.
        if wanted is not None and fold(str(wanted)) in map(fold, names):
            places = [place]
        else:
            notes.append(
                f"{quoted(column.name)} changes from {quoted(names[0])} to {quoted(names[1])}, and "
                f"all rows are read as one series. Take one with {option('column', names[0])}."
            )
    keys = list(dict.fromkeys(zip(*(candidates[place] for place in places), strict=True)))
    return places, keys or [()]


def _possible_keys(table: Table) -> list[Column]:
    """The columns that could tell stacked series apart."""
    return [
        column
        for column in table.columns
        if column.place not in table.dates
        and column.meaning.role not in ("volume", "time")
        and (column.meaning.role == "key" or _is_label(column))
    ]


def _is_label(column: Column) -> bool:
    cells = set(column.cells)
    if all(map(is_missing, cells)) or column.meaning.role in PRICES:
        return False
    if not column.is_numeric:
        return column.meaning.role == "expiry" or not any(map(is_date, cells))
    is_code = not column.meaning.role and all(map(str.isdigit, cells))
    return is_code and 2 * len(cells) <= len(column.cells)


def _explaining(moments: Sequence[object], candidates: dict[int, list[str]]) -> list[int]:
    """The fewest columns whose values explain why dates repeat."""

    def distinct(places: list[int]) -> int:
        return len(set(zip(moments, *(candidates[place] for place in places), strict=True)))

    kinds = {place: len(set(cells)) for place, cells in candidates.items()}
    left = [place for place in candidates if 1 < kinds[place] <= max(len(moments) / 2, 2)]
    keys: list[int] = []
    reached = distinct(keys) if left else len(moments)
    while left and reached < len(moments):
        counts = {place: distinct([*keys, place]) for place in left}
        best = max(left, key=lambda place: (counts[place], -kinds[place]))
        if counts[best] == reached:
            break
        keys, reached = [*keys, best], counts[best]
        left.remove(best)
    return sorted(keys)
