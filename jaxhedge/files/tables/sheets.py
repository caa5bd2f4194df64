"""Any file of rows and columns, as sheets of text cells."""

import os
import re
from collections.abc import Callable, Iterable
from typing import TypeVar

from jaxhedge.errors import InputError, listing
from jaxhedge.files.options import Options
from jaxhedge.files.tables.delimited import text_sheet
from jaxhedge.files.tables.sheet import Sheet
from jaxhedge.files.tables.workbook import workbook_sheets
from jaxhedge.files.text import decode, read_bytes
from jaxhedge.files.wording import fault, option, quoted

MAX_MEGABYTES = 200

# By the bytes that such a file begins with.
_OTHER_FORMATS = {
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd": (
        "a compressed archive. Unpack it first."
    ),
    rb"%PDF": "a PDF document. Download the data as CSV or a workbook.",
    rb"PAR1\x15": "a Parquet file. Convert it, as by pandas.read_parquet(FILE).to_csv(NEW).",
    rb"ARROW1\0": "an Arrow or Feather file. Convert it to CSV.",
    rb"\x89HDF": "an HDF5 file. Convert it to CSV.",
    rb"SQLite format 3\0": "an SQLite database. Export the table as CSV.",
}

_Found = TypeVar("_Found")


class AbsentError(InputError):
    """What was sought is not on this sheet, and may be on another."""


def find_in_file(
    path: str | os.PathLike[str], options: Options, find: Callable[[Sheet], _Found]
) -> _Found:
    """What `find` makes of the file's one sheet of data. An `InputError` has the path as key."""
    hint = ""
    try:
        data = read_bytes(path, MAX_MEGABYTES)
        if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return _on_one(workbook_sheets(data, options.sheet), find)
        for problem in (y for x, y in _OTHER_FORMATS.items() if re.match(x, data)):
            raise fault(f"this is {problem}")
        other = f" If its encoding is another, name it, as in {option('encoding', 'cp932')}."
        hint = "" if b"\0" in data else other
        text, encoding = decode(data, options.encoding)
        is_sure = options.encoding or text.isascii() or encoding.casefold().startswith("utf")
        hint = "" if is_sure else f" The file was read as {encoding}.{other}"
        return _on_one([text_sheet(text)], find)
    except InputError as error:
        raise type(error)(os.fspath(path), error.problem + hint) from None


def _on_one(sheets: Iterable[Sheet], find: Callable[[Sheet], _Found]) -> _Found:
    found: dict[str, _Found] = {}
    faults: dict[str, InputError] = {}
    absences = []
    for sheet in filter(lambda sheet: sheet.sample, sheets):
        try:
            found[sheet.name] = find(sheet)
        except AbsentError as error:
            absences.append((len(sheet.sample), error))
        except InputError as error:
            faults[sheet.name] = error
    if len(names := [*found, *faults]) > 1:
        raise fault(
            f"several sheets hold data: {listing(map(quoted, names))}. "
            f"Choose one, as in {option('sheet', names[0])}."
        )
    if found:
        return found[names[0]]
    if faults:
        raise faults[names[0]]
    if absences:
        raise max(absences, key=lambda pair: pair[0])[1]
    raise fault("the file is empty. Download or export it again.")
