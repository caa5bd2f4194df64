"""Where on a sheet the dated table is, and what its columns are called."""

import dataclasses
import functools
import itertools
import re

from jaxhedge.files.cells.date_spelling import is_date, split_clock
from jaxhedge.files.cells.dates import counting
from jaxhedge.files.cells.headings import PRICES, Meaning, meaning
from jaxhedge.files.cells.numbers import is_missing, is_number
from jaxhedge.files.history.reshaping import transposed, with_joined_dates
from jaxhedge.files.tables.sheet import Row, Sheet
from jaxhedge.files.tables.sheets import AbsentError
from jaxhedge.files.wording import quoted


@dataclasses.dataclass(frozen=True)
class Column:
    place: int
    name: str
    labels: tuple[str, ...]
    """The name, then whatever else the rows above the table say of the column."""
    meaning: Meaning
    cells: list[str]
    """A sample."""

    @property
    def may_be_price(self) -> bool:
        return self.meaning.role in (*PRICES, "bid", "ask") or not self.meaning.is_exact

    @functools.cached_property
    def is_numeric(self) -> bool:
        present = [cell for cell in set(self.cells) if not is_missing(cell)]
        return 2 * sum(map(is_number, present)) >= max(len(present), 1)


@dataclasses.dataclass(frozen=True)
class PriceTable:
    sheet: Sheet
    header: Row | None
    body: list[Row]
    """A sample of the dated rows, beginning with the first."""
    columns: list[Column]
    dates: list[int]
    """The column of dates, or one for each of several tables side by side."""

    @functools.cached_property
    def clock(self) -> Column | None:
        """The column of times of day, if they stand apart from the dates."""
        for column in self.columns:
            times = (":" in cell and not split_clock(cell)[0] for cell in column.cells)
            is_named = column.meaning == ("time", True) and column.is_numeric
            if column.place not in self.dates and (is_named or all(times)):
                return column
        return None

    @functools.cached_property
    def lists_trades(self) -> bool:
        """Whether a row is one trade, with its time and its size, and not the bar of a period."""
        roles = {column.meaning.role for column in self.columns}
        times = self.clock or self.columns[self.dates[0]]
        is_timed = self.clock or len({split_clock(cell)[1] for cell in times.cells}) > 2
        return bool(is_timed) and "volume" in roles and not roles & {"range", "close", "adjusted"}

    def is_above(self, row: Row) -> bool:
        """Whether the row repeats one from above the table, as where downloads were joined."""
        return any(x.cells == row.cells for x in self.sheet.sample if x.line < self.body[0].line)

    def dates_of(self, column: Column) -> int:
        """The dates that begin the column's block, unless the blocks end with their dates."""
        if not any(x.is_numeric for x in self.columns[self.dates[-1] + 1 :]):
            return next((place for place in self.dates if place > column.place), self.dates[-1])
        return max((place for place in self.dates if place < column.place), default=self.dates[0])


def dated_table(sheet: Sheet) -> PriceTable:
    """The table, whether its dates run down a column, along a row, or are in three columns."""
    sheet = with_joined_dates(sheet)
    across = max((sum(map(is_date, row.cells[:500])) for row in sheet.sample[:30]), default=0)
    if (table := _table(sheet)) and (across <= max(len(table.body), 3) or len(table.dates) > 1):
        return table
    if across > 2 and (table := _table(transposed(sheet))):
        return table
    last = sheet.sample[-1]
    raise AbsentError(
        "",
        f"no rows with a date were found; line {last.line} reads "
        f"{quoted((sheet.separator or ' ').join(last.cells))}. "
        "A history needs a column of dates, such as 2024-03-25, and one of prices.",
    )


def _table(sheet: Sheet) -> PriceTable | None:
    rows = sheet.sample
    dated = {}
    for place in range(max(len(row.cells) for row in rows)):
        if found := _dated_rows(rows, place):
            dated[place] = found
    if not dated:
        return None
    most = max(map(len, dated.values()))
    fullest = min(place for place in dated if len(dated[place]) > 0.8 * most)
    start = _start(rows, _below_summaries(rows, dated[fullest], fullest))
    body = [rows[i] for i in dated[fullest] if i >= start]
    if len(body) < 3 and not any(is_number(cell) for row in body for cell in row.cells):
        return None
    header, columns = _columns(rows[:start], body, fullest)
    places = [place for place in dated if place < len(columns) and dated[place][-1] >= start]
    return PriceTable(sheet, header, body, columns, _date_columns(columns, places, fullest))


def _dated_rows(rows: list[Row], place: int) -> list[int]:
    cells = [row.cell(place) for row in rows]
    probe = cells[:60] + cells[60::10]
    if any(map(is_date, probe)):
        found = [i for i, cell in enumerate(cells) if is_date(cell)]
        if len(found) >= sum(map(is_number, cells)):
            return found
    numbers = [i for i, cell in enumerate(cells) if cell[:4].isdigit() and is_number(cell)]
    if not numbers or not (kind := counting([cells[i] for i in numbers])):
        return []
    # Prices and volumes can pass for counted dates, so the heading or the order must agree.
    said = (meaning(cell) for cell in cells[numbers[0] :: -1])
    role, is_exact = next((x for x in said if x.role), ("", False))
    texts = [cells[i] for i in numbers]
    is_ordered = len(texts) > 2 and texts in (sorted(texts), sorted(texts, reverse=True))
    if role in ("date", "time"):
        return numbers if is_exact or is_ordered or place == 0 or kind == "ymd" else []
    return numbers if not role and (kind == "ymd" or (is_ordered and place == 0)) else []


def _below_summaries(rows: list[Row], dated: list[int], place: int) -> list[int]:
    """Without what only looks like dates, as bands of prices do, above a table headed as dates."""
    heads = {i: meaning(row.cell(place)) for i, row in enumerate(rows[: min(dated[-1], 100)])}
    heads = {i: x.role for i, x in heads.items() if x.role and (x.is_exact or is_heading(rows[i]))}
    first = next((i for i in heads if heads[i] == "date"), 0)
    is_summary = any(i < dated[0] < first and heads[i] in PRICES for i in heads)
    return [i for i in dated if i > first] if is_summary else dated


def _start(rows: list[Row], dated: list[int]) -> int:
    """The first row of the table: a date in a title is followed by the headings."""
    start, above = dated[0], rows[: dated[0]]
    has_headings = any(is_heading(row) and _is_known(row) for row in above)
    for before, after in itertools.pairwise(dated[:6]):
        between = rows[before + 1 : after]
        has_price = any(map(is_number, rows[before].cells))
        if has_headings and has_price:
            break
        if any(map(is_heading, between)) or (between and not has_price):
            start, has_headings = after, True
    return start


def _is_known(row: Row) -> bool:
    return sum(meaning(cell).is_exact for cell in row.cells) > 1


def is_heading(row: Row) -> bool:
    """Whether the row has several words and no figures."""
    cells = [cell for cell in row.cells if not is_missing(cell)]
    return len(cells) > 1 and not any(is_number(cell) or is_date(cell) for cell in cells)


def _columns(above: list[Row], body: list[Row], date: int) -> tuple[Row | None, list[Column]]:
    width = max(len(row.cells) for row in body)
    filled = [i for i in range(width) if i != date and any(is_number(x.cell(i)) for x in body)]
    above = [row for row in above[-40:] if any(row.cells[1:]) or 0 in filled]

    def merit(row: Row) -> tuple[bool, bool, int, int]:
        names = [x for i in filled if (x := row.cell(i)) and not is_number(x) and not is_date(x)]
        is_full = 2 * len(names) > len(filled)
        has_date = meaning(row.cell(date)).role in ("date", "time") and is_full
        known = sum(meaning(name).is_exact for name in names)
        # One known word may be a unit, as in "Price" beside "Index".
        return has_date, is_full and not row.cell(date), known * (known > 1), len(set(names))

    header = max(
        (row for row in above[::-1] if any(map(row.cell, filled))), key=merit, default=None
    )
    names = _over_the_cells(header, body, date) if header else Row(0, [])
    width = max(width, len(names.cells))
    # Under a row of tickers, the row of fields says what each column is.
    fields = [row for row in above if all(meaning(row.cell(i)).is_exact for i in filled)]
    is_of_tickers = len(filled) > 1 and fields and header and not _is_known(header)
    roles = fields[-1] if is_of_tickers else names
    columns = []
    for place in range(width):
        cells = [row.cell(place) for row in body]
        name = names.cell(place) or f"column {place + 1}"
        others = [_label(row, place, header) for row in above if row is not header]
        labels = tuple(dict.fromkeys(label for label in (name, *others) if label))
        columns.append(Column(place, name, labels, _meaning(roles.cell(place), cells), cells))
    return names if header else None, columns


def _meaning(heading: str, cells: list[str]) -> Meaning:
    """A "Settlement" of dates is no price, and a "Bond" of prices is no name."""
    role = meaning(heading).role
    if role == "settlement" and (any(map(is_date, cells)) or counting(cells) == "ymd"):
        return Meaning("other", True)
    is_priced = role == "key" and any(
        re.search(r"\d[.,]\d*[1-9]", x) for x in filter(is_number, cells)
    )
    return Meaning("", False) if is_priced else meaning(heading)


def _over_the_cells(header: Row, body: list[Row], date: int) -> Row:
    """R writes no heading for its row names, so each of the others is one place too far left."""
    if all(len(row.cells) == len(header.cells) + 1 for row in body):
        is_moved = meaning(header.cell(date - 1 if date else 0)).role in (
            ("date",) if date else ("range", *PRICES)
        )
        if is_moved:
            return Row(header.line, ["", *header.cells])
    return header


def _label(row: Row, place: int, header: Row | None) -> str:
    """A merged cell above the headings is saved in its first column only."""
    if header and row.line < header.line:
        return next((cell for cell in row.cells[place::-1] if cell), "")
    return row.cell(place)


def _date_columns(columns: list[Column], places: list[int], fullest: int) -> list[int]:
    def is_own(place: int) -> bool:
        """An expiry or a date of publication is not the day of the price."""
        column = columns[place]
        is_other = column.meaning.role in ("expiry", "other") or "settle" in column.name.casefold()
        return not is_other and len(set(column.cells) - {""}) > 1

    twins = [place for place in places if columns[place].name == columns[fullest].name]
    if len(twins) > 1:
        return twins
    places = list(filter(is_own, places)) or [fullest]
    variety = {i: len(set(columns[i].cells)) / sum(map(bool, columns[i].cells)) for i in places}
    places = [place for place in places if 2 * variety[place] > max(variety.values())]
    ends = [*places[1:], len(columns)]
    blocks = [columns[start + 1 : end] for start, end in zip(places, ends, strict=True)]
    if all(any(x.is_numeric and x.may_be_price for x in block) for block in blocks):
        return places

    def merit(place: int) -> tuple[bool, bool]:
        cells = columns[place].cells
        return 2 * sum(map(bool, cells)) > len(cells), columns[place].meaning == ("date", True)

    return [max(places, key=merit)]
