"""A table of quotes on deal files."""

import dataclasses
import itertools
import math
import os
import unicodedata

from jaxhedge.errors import listing
from jaxhedge.files.cells.headings import words
from jaxhedge.files.cells.numbers import is_missing, is_number, read_numbers, reading
from jaxhedge.files.options import Options
from jaxhedge.files.tables.sheet import Row, Sheet
from jaxhedge.files.tables.sheets import AbsentError, find_in_file
from jaxhedge.files.wording import at, fault, quoted

MAX_ROWS = 2000

_NUMBERS = ("bid", "ask", "spread", "strike", "maturity", "quantity")
_ALIASES = {"offer": "ask", "file": "deal", "deals": "deal"}


@dataclasses.dataclass(frozen=True)
class QuoteRow:
    line: int
    deal: str
    """The path, as written."""
    numbers: dict[str, float]
    """By heading, those that are given."""


@dataclasses.dataclass(frozen=True)
class QuoteList:
    rows: list[QuoteRow]
    notes: list[str]


def load_quote_list(path: str | os.PathLike[str], options: Options) -> QuoteList | None:
    """None if no column names deal files."""
    try:
        return find_in_file(path, options, lambda sheet: _quotes(sheet, options))
    except AbsentError:
        return None


def _role(heading: str) -> str | None:
    found = [_ALIASES.get(word, word) for word in words(heading)]
    is_known = found and found[0] in ("deal", *_NUMBERS)
    is_plain = set(found[1:]) <= {"deal", "name", "path", "price", "years", "in"}
    return found[0] if is_known and is_plain else None


def _quotes(sheet: Sheet, options: Options) -> QuoteList:
    header = next((row for row in sheet.sample[:30] if "deal" in map(_role, row.cells)), None)
    if header is None:
        for row in sheet.sample[:30]:
            if any(cell.casefold().endswith(".toml") for cell in row.cells):
                raise fault("it names deal files. Head its columns deal, bid and ask.")
        raise AbsentError("", "")
    roles, notes = [_role(cell) for cell in header.cells], []
    for role in {role for role in roles if role and roles.count(role) > 1}:
        raise fault(f"two columns are headed {role}. Keep one.")
    if not {"bid", "ask"} & set(roles):
        found = listing(map(quoted, header.cells))
        raise fault(f"no column is headed bid or ask; they are {found}. Rename one.")
    if ignored := [x for x, role in zip(header.cells, roles, strict=True) if x and not role]:
        notes.append(f"Columns that were not used: {listing(map(quoted, ignored))}.")

    rows = (row for row in sheet.rows() if row.line > header.line and row.cells != header.cells)
    body = list(itertools.islice(filter(lambda row: row.cell(0)[:1] != "#", rows), MAX_ROWS + 1))
    if not 0 < len(body) <= MAX_ROWS:
        raise fault(f"it has {'too many' if body else 'no'} rows. Give 1 to {MAX_ROWS:,}.")
    for row in body:
        _check(row, header, roles)
    lines, context = [row.line for row in body], sheet.context(options, body)
    columns = {
        role: read_numbers([row.cell(i) for row in body], lines, context)
        for i, role in enumerate(roles)
        if role in _NUMBERS
    }
    quotes = [
        QuoteRow(
            row.line,
            unicodedata.normalize("NFC", row.cell(roles.index("deal"))),
            {role: float(x[i]) for role, x in columns.items() if not math.isnan(x[i])},
        )
        for i, row in enumerate(body)
    ]
    return QuoteList(quotes, notes + context.notes)


def _check(row: Row, header: Row, roles: list[str | None]) -> None:
    """In so short a table, every cell counts: none is skipped as a stray."""
    headed = [*header.cells, *[""] * len(row.cells)]
    for cell in (x for x, heading in zip(row.cells, headed, strict=False) if not heading):
        if is_number(cell) and cell is not row.cells[0]:
            remedy = "Put numbers that hold a comma in quotes."
            raise fault(f"{at(row.line, cell)} is under no heading. {remedy}")
    for i, role in enumerate(roles):
        cell = row.cell(i)
        if role == "deal" and not cell:
            raise fault(f"line {row.line} names no deal. Give its file, or remove the row.")
        found = reading(cell)
        # Only an empty cell keeps the deal's own term: #N/A there is a lookup that failed.
        is_absent = not cell if role in ("strike", "maturity", "quantity") else is_missing(cell)
        if role in _NUMBERS and not is_absent and (not found or found.unit == "%"):
            unit = {"maturity": "years", "quantity": "a number"}.get(role or "", "money")
            raise fault(f"{at(row.line, cell)} is no {role}. Give it in {unit}.")
