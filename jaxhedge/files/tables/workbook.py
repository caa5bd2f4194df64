"""Excel and OpenDocument workbooks, with each cell as the text that means the same."""

import dataclasses
import datetime
import functools
import io
import math
import re
import shutil
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any

from jaxhedge.errors import InputError, suggestion
from jaxhedge.extras import desk
from jaxhedge.files.cells.headings import fold
from jaxhedge.files.cells.numbers import Stored
from jaxhedge.files.tables.delimited import text_sheet
from jaxhedge.files.tables.sheet import Row, Sheet
from jaxhedge.files.wording import fault

_MAX_UNPACKED = 1_000_000_000
_MAX_CELLS = 50_000_000
# How xlsx, ods and xls say that they count days from 1904.
_FROM_1904 = re.compile(rb"""date1904=["'](1|true)|null-date[^>]*1904-|\x22\0\x02\0\x01\0""")
_ARCHIVE_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)
_DAMAGED = (
    "this workbook cannot be opened: it is damaged, has a password, or is some other archive. "
    "Unpack it, or save it again as .xlsx or CSV."
)


def workbook_sheets(data: bytes, wanted: str | None) -> Iterator[Sheet]:
    """The sheet that is wanted, or else all that are visible."""
    calamine = desk("python_calamine", "Reading a workbook")
    try:
        data, settings = _repacked(data) if data.startswith(b"PK") else (data, data[:20_000])
        is_1904 = _FROM_1904.search(settings) is not None
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        visible = [
            sheet.name
            for sheet in book.sheets_metadata
            if sheet.visible == calamine.SheetVisibleEnum.Visible
            and sheet.typ == calamine.SheetTypeEnum.WorkSheet
        ]
        for name in visible if wanted is None else [_named(str(wanted), book.sheet_names)]:
            cells = book.get_sheet_by_name(name, load_merged_cells=False)
            if cells.width == 1:
                # A spreadsheet that did not split the lines of a text file keeps them in column A.
                lines = (_text(row[0]) + "\n" for row in cells.to_python(skip_empty_area=False))
                yield dataclasses.replace(text_sheet("".join(lines)), name=name)
            elif cells.width:
                yield Sheet(name, "", functools.partial(_rows, cells), is_1904)
    except InputError:
        raise
    except (calamine.CalamineError, *_ARCHIVE_ERRORS):
        raise fault(_DAMAGED) from None


def _named(wanted: str, names: list[str]) -> str:
    for name in sorted(names, key=wanted.__ne__):
        if fold(name) == fold(wanted):
            return name
    raise fault(f"no sheet is named {wanted!r}. {suggestion(wanted, names)}")


def _repacked(data: bytes) -> tuple[bytes, bytes]:
    """The archive without the slips in its headers that calamine refuses; and its settings."""
    packed, settings = io.BytesIO(), b""
    copy = zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1)
    with copy, zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED:
            raise fault("this workbook unpacks to over 1 GB. Save the one sheet as CSV.")
        for name in dict.fromkeys(archive.namelist()):
            with archive.open(name) as source, copy.open(name, "w") as target:
                target.write(head := source.read(100_000))
                _require_small(head)
                shutil.copyfileobj(source, target)
            settings += head if re.search(r"(workbook|content)\.\w+$", name) else b""
    return packed.getvalue(), settings


def _require_small(head: bytes) -> None:
    """A sheet is loaded as one rectangle, which a single far cell can make too big for memory."""
    if corner := re.search(rb'<dimension ref="\w+:(([A-Z]{1,3})(\d{1,9}))"', head):
        width = sum((x - 64) * 26**i for i, x in enumerate(corner[2][::-1]))
        if width * int(corner[3]) > _MAX_CELLS:
            problem = f"a sheet reaches cell {corner[1].decode()}, which is too far to load"
            raise fault(f"{problem}. Clear the stray cells, or save the table as CSV.")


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
