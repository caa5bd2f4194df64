"""Checks that each cell of a table stands under its own heading."""

import itertools
import statistics

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.files.cells.headings import meaning
from jaxhedge.files.cells.numbers import is_number
from jaxhedge.files.options import Context
from jaxhedge.files.tables.sheet import Row, Sheet
from jaxhedge.files.wording import Cells, Lines, at, counted, fault


class Alignment:
    """An unquoted 1,234.5 makes two cells and moves the later ones; a lost cell moves them back."""

    def __init__(self, sheet: Sheet, header: Row | None, body: list[Row]) -> None:
        self._separator = sheet.separator
        self._usual = statistics.mode(len(row.cells) for row in body)
        self._headings = _filled(header) if header else self._usual
        self._used = max(_filled(row) for row in body if len(row.cells) == self._usual)
        self._width = len(header.cells) if header else self._usual
        # Some exchanges add a last column that they never named.
        self._is_anchored = bool(header and meaning(header.cells[0]).role)
        self._short: list[int] = []

    def check(self, row: Row, place: int) -> None:
        """Refuse a row whose cells have moved. `place` is the column of prices."""
        length = len(row.cells)
        if length == self._usual == self._headings or not self._separator:
            return
        if self._separator.startswith(" "):
            raise self._error(row, "does not have one cell under each heading. Save it as CSV.")
        if length > self._width and self._has_spilt(row.cells):
            raise self._error(
                row,
                "has more cells than there are headings. Put quotes around any value that holds "
                f"{self._separator!r}, or name every column.",
            )
        if length < min(self._usual, self._headings) and row.cell(place):
            self._short.append(row.line)

    def _has_spilt(self, cells: list[str]) -> bool:
        is_odd = len(cells) > self._usual
        extra = cells[min(self._used, self._headings) if is_odd else self._headings :]
        if not any(extra):
            return False
        pairs = (f"{a},{b}" for a, b in itertools.pairwise(cells) if a and b)
        if self._separator == "," and any(map(is_number, pairs)):
            return True
        return (is_odd or not self._is_anchored) and any(map(is_number, extra))

    def notes(self) -> list[str]:
        return [
            f"{counted(len(self._short), 'row')} had fewer cells than the rest, first on line "
            f"{line}. Check that the file is not cut off and that no cell has moved."
            for line in self._short[:1]
        ]

    def _error(self, row: Row, problem: str) -> InputError:
        return fault(f"{at(row.line, self._separator.join(row.cells))} {problem}")


def _filled(row: Row) -> int:
    return max(i + 1 for i, cell in enumerate(row.cells) if cell)


def leave_out_strays(
    is_lost: np.ndarray, noun: str, keys: Cells, values: Cells, lines: Lines, context: Context
) -> None:
    """Count the numbers with no date or strike: totals around the table, but faults within it."""
    strays = [i for i in map(int, np.flatnonzero(is_lost)) if is_number(values[i])]
    good = np.flatnonzero(~is_lost)
    for i in (i for i in strays if not len(good) or good[0] < i < good[-1]):
        raise fault(f"{at(lines[i], keys[i])} is not a {noun}. Correct or remove the row.")
    if strays:
        context.left_out[f"no {noun}"] += len(strays)
        context.notes.append(
            f"Left out {counted(len(strays), 'row')} with a number but no {noun}, "
            f"first on {at(lines[strays[0]], keys[strays[0]])}."
        )
