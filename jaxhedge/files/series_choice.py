"""Which series a table offers, and which of them is meant."""

import collections
from collections.abc import Sequence
from typing import NamedTuple

from jaxhedge.errors import InputError, listing, suggestion
from jaxhedge.files.date_spelling import is_date, split_clock
from jaxhedge.files.headings import PRICES, fold
from jaxhedge.files.layout import Column, Table
from jaxhedge.files.numbers import is_missing
from jaxhedge.files.sheets import AbsentError
from jaxhedge.files.wording import option, quoted


class Series(NamedTuple):
    column: Column
    name: str
    key: tuple[str, ...]
    """Where series are stacked in one column, what the key columns hold on this one's rows."""


def clock_column(table: Table) -> Column | None:
    """The column of times of day, if they stand apart from the dates."""
    for column in table.columns:
        times = (":" in cell and not split_clock(cell)[0] for cell in column.cells)
        is_named = column.meaning == ("time", True) and column.is_numeric
        if column.place not in table.dates and (is_named or all(times)):
            return column
    return None


def possible_keys(table: Table) -> list[Column]:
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


def stacking_keys(moments: Sequence[object], candidates: dict[int, list[str]]) -> list[int]:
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


def choose(
    table: Table, key_columns: list[int], keys: list[tuple[str, ...]], wanted: str | None
) -> Series:
    """The series that `wanted` names, or the best closing price if there is just one series."""
    skipped = (*table.dates, *key_columns)
    columns = [column for column in table.columns if column.place not in skipped]
    names = _names(columns)
    offered = [
        Series(column, " ".join((*key, names[column.place])), key)
        for key in keys
        for column in columns
    ]
    numeric = [series for series in offered if series.column.is_numeric]
    if wanted is not None:
        named = _matching(offered, str(wanted))
        if not named and not _is_constant(table, str(wanted)):
            known = [series.name for series in numeric]
            raise AbsentError(
                "", f"no column is named {wanted!r}. {suggestion(str(wanted), known)}"
            )
        if len(named) == 1:
            return named[0]
        numeric = [series for series in named if series.column.is_numeric] or named or numeric
    if not numeric:
        raise AbsentError("", "no column beside the dates holds numbers. Export the prices too.")
    if len(best := _best(numeric)) == 1:
        return best[0]
    shown = [series.name for series in best or numeric]
    problem = "several columns may hold the prices" if best else "no column is a closing price"
    raise InputError(
        "",
        f"{problem}: {listing(map(quoted, shown))}. Choose one, as in {option('column', shown[0])}.",
    )


def _names(columns: list[Column]) -> dict[int, str]:
    """Headings that repeat take the label that tells them apart, or else their position."""
    groups = collections.defaultdict(list)
    for column in columns:
        groups[fold(column.name)].append(column)
    names = {}
    for group in groups.values():
        uses = collections.Counter(label for column in group for label in column.labels)
        for column in group:
            own = (label for label in column.labels[1:] if uses[label] == 1)
            extra = f" {next(own, f'(column {column.place + 1})')}" if len(group) > 1 else ""
            names[column.place] = column.name + extra
    return names


def _matching(offered: list[Series], wanted: str) -> list[Series]:
    def plain(text: str) -> str:
        return fold(text).strip("*<> ")

    def aliases(series: Series) -> list[str]:
        name, labels = series.column.name, (*series.key, *series.column.labels)
        pairs = [f"{a} {b}" for x in labels for a, b in ((x, name), (name, x))]
        return [*labels, *pairs, " ".join(series.key)]

    return (
        [series for series in offered if series.name == wanted]
        or [series for series in offered if plain(series.name) == plain(wanted)]
        or [
            series
            for series in offered
            if plain(wanted) in filter(None, map(plain, aliases(series)))
        ]
    )


def _is_constant(table: Table, wanted: str) -> bool:
    """Whether the file holds one series and this is its ticker."""
    return any({fold(x) for x in column.cells} == {fold(wanted)} for column in table.columns)


def _best(offered: list[Series]) -> list[Series]:
    """The series that have an equal claim to be the price."""
    offered = [
        x for x in offered if x.column.meaning.role != "key" and not _is_counter(x.column)
    ] or offered
    roles = [series.column.meaning.role for series in offered]
    unexplained = [
        series
        for series in offered
        if series.column.meaning.role in (*PRICES, "bid", "ask")
        or not series.column.meaning.is_exact
    ]
    role = next((role for role in PRICES if role in roles), None)
    best = [series for series in offered if series.column.meaning.role == role]
    exact = [series for series in best if series.column.meaning.is_exact]
    # "Gold price" beside "Silver" is one series of two, but beside "Open" it is the close.
    is_one_asset = "open" in roles or (role in PRICES[:2] and "" not in roles)
    if exact and (role != "price" or is_one_asset or len(exact) == len(best)):
        return exact
    return best if best and is_one_asset else unexplained


def _is_counter(column: Column) -> bool:
    """Row numbers, as a data frame writes them."""
    first = column.cells[:20]
    if len(first) < 2 or column.meaning.role in PRICES or not all(map(str.isdecimal, first)):
        return False
    steps = {int(b) - int(a) for a, b in zip(first, first[1:], strict=False)}
    return column.place == 0 and steps in ({1}, {-1})


def volume_column(table: Table, chosen: Column) -> Column | None:
    """The volume that belongs with the chosen prices."""
    volumes = [
        column
        for column in table.columns
        if column.meaning.role == "volume" and table.dates_of(column) == table.dates_of(chosen)
    ]

    def subject(column: Column) -> set[str]:
        return {
            word
            for label in column.labels
            for word in fold(label).replace("_", " ").replace(".", " ").split()
        }

    shared = [len(subject(column) & subject(chosen)) for column in volumes]
    volumes = [column for column, n in zip(volumes, shared, strict=True) if n == max(shared)]
    return max(volumes, key=lambda column: column.meaning.is_exact, default=None)
