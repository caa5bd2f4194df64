"""Excel and OpenDocument workbooks, with each cell as the text that means the same."""

import datetime
import functools
import io
import math
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from typing import Any

from jaxhedge.errors import InputError
from jaxhedge.extras import desk
from jaxhedge.files.cells.numbers import Stored
from jaxhedge.files.tables.delimited import text_sheet
from jaxhedge.files.tables.sheet import Row, Sheet

_MAX_UNPACKED = 1_000_000_000
_MAX_CELLS = 50_000_000
_ARCHIVE_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)
_DAMAGED = (
    "this workbook cannot be opened: it is damaged, has a password, or is some other archive. "
    "Unpack it, or save it again as .xlsx or CSV."
)


def workbook_sheets(data: bytes, choose: Callable[[list[str]], str | None]) -> Iterator[Sheet]:
    """The sheet that `choose` picks from the names, or else all that are visible."""
    calamine = desk("python_calamine", "Reading a workbook")
    try:
        if data.startswith(b"PK"):
            _require_small(data)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        visible = [
            sheet.name
            for sheet in book.sheets_metadata
            if sheet.visible == calamine.SheetVisibleEnum.Visible
            and sheet.typ == calamine.SheetTypeEnum.WorkSheet
        ]
        chosen = choose(book.sheet_names)
        for name in visible if chosen is None else [chosen]:
            cells = book.get_sheet_by_name(name)
            if cells.width == 1:
                # A spreadsheet that did not split the lines of a text file keeps them in column A.
                lines = (_text(row[0]) + "\n" for row in cells.to_python(skip_empty_area=False))
                text = text_sheet("".join(lines).encode())
                yield Sheet(name, text.separator, text.rows)
            elif cells.width:
                yield Sheet(name, "", functools.partial(_rows, cells))
    except InputError:
        raise
    except (calamine.CalamineError, *_ARCHIVE_ERRORS):
        raise InputError("", _DAMAGED) from None


def _require_small(data: bytes) -> None:
    """A sheet is loaded as one rectangle, which a single far cell can make too big for memory."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED:
            raise InputError("", "this workbook unpacks to over 1 GB. Save the one sheet as CSV.")
        for member in archive.namelist():
            with archive.open(member) as file:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"', file.read(4000))
            if corner:
                width = sum((x - 64) * 26**i for i, x in enumerate(corner[1][::-1]))
                if width * int(corner[2]) > _MAX_CELLS:
                    raise InputError(
                        "",
                        f"a sheet reaches cell {(corner[1] + corner[2]).decode()}, which is too "
                        "far to load. Clear the stray cells, or save the table as CSV.",
                    )


def _rows(sheet: Any) -> Iterator[Row]:
    for line, values in enumerate(sheet.iter_rows(), 1):
        cells = [_text(value) for value in values]
        if any(cells):
            yield Row(line, cells)


def _text(value: Any) -> str:
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if type(value) in (int, float) and math.isfinite(value):
        return Stored(int(value) if value == int(value) else value)
    return str(value).strip()
