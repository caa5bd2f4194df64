"""Rows of cells that are read in passes, so that a large file is never held as cells."""

import dataclasses
import functools
import sys
from collections.abc import Callable, Iterator
from typing import NamedTuple

from jaxhedge.files.cells.numbers import evident_mark
from jaxhedge.files.options import Context, Options

_HEAD = 400


def shared(cell: str) -> str:
    """The one copy of a cell that a long column repeats."""
    return sys.intern(cell) if type(cell) is str else cell


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclasses.dataclass(frozen=True)
class Sheet:
    name: str
    separator: str
    """Empty in a workbook."""
    rows: Callable[[], Iterator[Row]]
    """Starts a pass over the rows that hold anything."""
    is_1904: bool = False

    @functools.cached_property
    def sample(self) -> list[Row]:
        """The first rows, and a few hundred more from all over the sheet."""
        head, rest, stride = [], [], 1
        for i, row in enumerate(self.rows()):
            if i < _HEAD:
                head.append(row)
            elif i % stride == 0:
                rest.append(row)
                if len(rest) > _HEAD:
                    rest, stride = rest[::2], 2 * stride
        return head + rest

    def context(self, options: Options, body: list[Row]) -> Context:
        """For reading the columns of the table of which `body` is a sample."""
        mark = evident_mark(cell for row in body for cell in row.cells[:50])
        return Context(options, self.separator, mark, self.is_1904)
