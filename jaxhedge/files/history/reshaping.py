"""Sheets whose dates are not in one column, rearranged so that they are."""

import dataclasses
import functools
import re
from collections.abc import Iterator

from jaxhedge.files.cells.date_spelling import is_date
from jaxhedge.files.cells.headings import mentions, words
from jaxhedge.files.tables.sheet import Row, Sheet
from jaxhedge.files.wording import fault

_PARTS = (
    "year yr jahr annee ano anno год 年",
    "month monat mois mes mese месяц 月",
    "day tag jour dia giorno день 日",
)


def with_joined_dates(sheet: Sheet) -> Sheet:
    """Join columns headed year, month and day, unless the rows have whole dates too."""
    for header in sheet.sample[:40]:
        names = [" ".join(words(cell)) for cell in header.cells]
        parts = [next((i for i, x in enumerate(names) if mentions(x, y)), -1) for y in _PARTS]
        parts = parts[:2] if parts[2] < 0 else parts
        if min(parts) >= 0 and not any(map(is_date, sheet.sample[len(sheet.sample) // 2].cells)):
            return dataclasses.replace(sheet, rows=functools.partial(_joined, sheet, header, parts))
    return sheet


def _joined(sheet: Sheet, header: Row, parts: list[int]) -> Iterator[Row]:
    for row in sheet.rows():
        date = "-".join(re.sub(r"\.0$", "", row.cell(i)) for i in parts)
        rest = [cell for i, cell in enumerate(row.cells) if i not in parts]
        yield Row(row.line, ["Date" if row == header else date, *rest])


def transposed(sheet: Sheet) -> Sheet:
    rows = list(sheet.rows())
    if len(rows) > 20_000:
        raise fault("the dates run along a row above too many series. Keep those needed.")
    first = max(range(len(rows[:30])), key=lambda i: sum(map(is_date, rows[i].cells)))
    turned = [
        Row(place + 1, [row.cell(place) for row in rows[first:]])
        for place in range(len(rows[first].cells))
    ]
    return Sheet(sheet.name, sheet.separator, lambda: iter(turned))
