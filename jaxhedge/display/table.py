"""A table of text, which the command line prints and the report lays out."""

import dataclasses


@dataclasses.dataclass
class TableRow:
    cells: list[str]
    is_bold: bool = False
    starts_section: bool = False


@dataclasses.dataclass
class Table:
    headings: list[str]
    words: int = 1
    """How many of the first columns hold words. The rest are figures, and align to the right."""
    rows: list[TableRow] = dataclasses.field(default_factory=list)
    _is_section_due: bool = False

    def add_row(self, *cells: str, is_bold: bool = False) -> None:
        padded = [*cells, *[""] * (len(self.headings) - len(cells))]
        self.rows.append(TableRow(padded, is_bold, self._is_section_due and bool(self.rows)))
        self._is_section_due = False

    def add_section(self) -> None:
        self._is_section_due = True


Block = Table | str
"""A table or a paragraph."""
