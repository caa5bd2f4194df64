"""Which series a table offers, and which of them is meant."""

import collections
import itertools
import re
from typing import NamedTuple

from jaxhedge.errors import listing, suggestion
from jaxhedge.files.cells.headings import PRICES, fold, meaning, says
from jaxhedge.files.cells.numbers import reading
from jaxhedge.files.history.layout import Column, PriceTable
from jaxhedge.files.history.stacking import stacking
from jaxhedge.files.options import Context
from jaxhedge.files.tables.sheets import AbsentError
from jaxhedge.files.wording import fault, option, quoted


class NamedColumn(NamedTuple):
    column: Column
    name: str
    key: tuple[str, ...]
    """Where series are stacked in one column, what the key columns hold on this one's rows."""


def select(
    table: PriceTable, wanted: str | None, context: Context
) -> tuple[NamedColumn, list[int]]:
    """The series to read, and the columns whose values pick out its rows."""
    key_columns, keys = stacking(table, wanted, context)
    series = _choose(table, key_columns, keys, wanted)
    context.notes.extend(_doubts(table, series) if wanted is None else [])
    return series, key_columns


def _choose(
    table: PriceTable, key_columns: list[int], keys: list[tuple[str, ...]], wanted: str | None
) -> NamedColumn:
    """The series that `wanted` names, or the best closing price if there is just one series."""
    skipped = (*table.dates, *key_columns)
    columns = [column for column in table.columns if column.place not in skipped]
    names = _names(columns)
    offered = [
        NamedColumn(column, " ".join((*key, names[column.place])), key)
        for key in keys
        for column in columns
    ]
    numeric = [series for series in offered if _has_figures(series.column)]
    if wanted is not None:
        named = _matching(offered, str(wanted))
        if not named and not _is_constant(table, str(wanted)):
            hint = suggestion(str(wanted), [series.name for series in numeric])
            raise AbsentError("", f"no column is named {wanted!r}. {hint}")
        if len(named) == 1:
            return named[0]
        numeric = [series for series in named if series.column.is_numeric] or named or numeric
    if not numeric:
        raise AbsentError("", "no column beside the dates holds numbers. Export the prices too.")
    if len(best := _best(table, numeric)) == 1:
        return best[0]
    shown = [series.name for series in best or numeric]
    problem = "several columns may hold the prices" if best else "no column is a closing price"
    raise fault(
        f"{problem}: {listing(map(quoted, shown))}. Choose one, as in {option('column', shown[0])}."
    )


def _has_figures(column: Column) -> bool:
    """A close that cannot be read is to be refused with its line, not passed over."""
    is_close = column.meaning.is_exact and column.meaning.role in PRICES[:-1]
    return column.is_numeric or (is_close and any(x[:1].isdigit() for x in column.cells))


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


def _matching(offered: list[NamedColumn], wanted: str) -> list[NamedColumn]:
    def plain(text: str) -> str:
        return fold(text).strip("*<> ")

    def aliases(series: NamedColumn) -> list[str]:
        name, labels = series.column.name, (*series.key, *series.column.labels)
        pairs = [f"{a} {b}" for x in labels for a, b in ((x, name), (name, x))]
        return [*labels, *pairs, " ".join(series.key)]

    return (
        [series for series in offered if series.name == wanted]
        or [series for series in offered if plain(series.name) == plain(wanted)]
        or [x for x in offered if plain(wanted) in filter(None, map(plain, aliases(x)))]
    )


def _is_constant(table: PriceTable, wanted: str) -> bool:
    """Whether the file holds one series and this is its ticker."""
    return any({fold(x) for x in column.cells} == {fold(wanted)} for column in table.columns)


def _best(table: PriceTable, offered: list[NamedColumn]) -> list[NamedColumn]:
    """The series that have an equal claim to be the price."""
    offered = [series for series in offered if not _is_index(series.column)] or offered
    belied = {column.place for column in table.columns if _is_belied(table, column)}
    roles = ["" if x.column.place in belied else x.column.meaning.role for x in offered]
    are_short = all(re.fullmatch("[A-Z]{1,4}", series.column.name) for series in offered)
    if are_short and 2 * roles.count("") >= len(roles):
        # LOW, OPEN and NAV are tickers too.
        return offered
    role = next((role for role in PRICES if role in roles), None)
    best = [series for series in offered if series.column.meaning.role == role]
    exact = [x for x in best if x.column.meaning.is_exact and x.column.place not in belied]
    # "Gold price" beside "Silver" is one series of two, but beside "Open" it is the close.
    is_one_asset = roles.count("range") > 1 or (role in PRICES[:2] and "" not in roles)
    if exact and (role != "price" or is_one_asset or len(exact) == len(best)):
        return exact
    if best and is_one_asset:
        return best
    left = [series for series in offered if series.column.may_be_price]
    return [] if len(left) == 1 and left[0].column.place in belied else left


def _is_belied(table: PriceTable, column: Column) -> bool:
    """One word of a heading is no evidence: a "Refresh Rate" must be near the prices beside it."""
    role, is_exact = column.meaning
    is_plain = is_exact and not says(column.name, "value rate")
    kinds = ("bid", "ask") if is_plain else ("bid", "ask", "range", *PRICES)
    beside = table.columns[max(column.place - 12, 0) : column.place + 13]
    others = [x for x in beside if x.meaning.role in kinds and x.is_numeric and x is not column]
    if role not in PRICES or (is_exact and role != "price") or not others:
        return False

    def agrees(other: Column) -> bool:
        ends = (map(reading, x.cells[:20] + x.cells[-20:]) for x in (column, other))
        near = [abs(a.size - b.size) <= b.size / 10 for a, b in zip(*ends, strict=True) if a and b]
        # An adjusted price parts from the others in the past.
        return any(near) if role == "adjusted" else 2 * sum(near) > len(near)

    return not any(map(agrees, others))


def _is_index(column: Column) -> bool:
    """An identifier, or row numbers as a data frame writes them."""
    first = column.cells[:20]
    if column.meaning.role in PRICES or not all(map(str.isdecimal, first)):
        return False
    steps = {int(b) - int(a) for a, b in itertools.pairwise(first)}
    return column.meaning.role == "key" or (column.place == 0 and steps in ({1}, {-1}))


def _doubts(table: PriceTable, chosen: NamedColumn) -> list[str]:
    """Notes on a choice that the headings did not make beyond question."""
    column = chosen.column
    others = [x for x in table.columns if x is not column and x.place not in table.dates]
    better = list(itertools.takewhile(lambda role: role != column.meaning.role, PRICES))
    taken = f"{quoted(chosen.name)} was taken"
    remedy = f"Choose another with {option('column', 'NAME')}."
    for other in others:
        if other.meaning.role in better and other.meaning.is_exact and not other.is_numeric:
            return [f"{taken}, since {quoted(other.name)} holds no prices. {remedy}"]
    rivals = [x for x in others if x.is_numeric and not _is_index(x) and x.meaning.role != "volume"]
    if rivals and column.meaning.role not in PRICES and not chosen.key:
        return [f"No heading names a closing price, and {taken}. {remedy}"]
    return []


def companion(table: PriceTable, chosen: Column, *roles: str) -> Column | None:
    """The column of the first of these roles that is about the chosen prices' own asset."""

    def subject(column: Column) -> set[str]:
        parts = (x for label in column.labels for x in re.findall(r"[^\W_]+", fold(label)))
        return {part for part in parts if not meaning(part).role}

    alike = [x for x in table.columns if x.meaning.role == chosen.meaning.role and x.is_numeric]
    foreign = set().union(*map(subject, alike)) - subject(chosen)
    found = [
        column
        for column in table.columns
        if column.meaning.role in roles
        and table.dates_of(column) == table.dates_of(chosen)
        and not subject(column) & foreign
    ]
    found.sort(key=lambda column: (roles.index(column.meaning.role), not column.meaning.is_exact))
    return next(iter(found), None)
