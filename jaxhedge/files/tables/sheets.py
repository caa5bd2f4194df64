"""Any file of rows and columns, as sheets of text cells."""

import os
import re
from collections.abc import Callable, Iterator
from typing import TypeVar

from jaxhedge.errors import InputError, listing, suggestion
from jaxhedge.files.cells.headings import fold
from jaxhedge.files.tables.delimited import text_sheet
from jaxhedge.files.tables.sheet import Sheet
from jaxhedge.files.tables.workbook import workbook_sheets
from jaxhedge.files.text import read_bytes
from jaxhedge.files.wording import option, quoted

MAX_MEGABYTES = 200

_Found = TypeVar("_Found")


class AbsentError(InputError):
    """What was sought is not on this sheet, and may be on another."""


def find_in_file(
    path: str | os.PathLike[str], name: str | None, find: Callable[[Sheet], _Found]
) -> _Found:
    """What `find` makes of the named sheet, or of the only one on which it finds anything."""
    found: dict[str, _Found] = {}
    faults: dict[str, InputError] = {}
    absences = []
    for sheet in _sheets(path, name):
        try:
            found[sheet.name] = find(sheet)
        except AbsentError as error:
            absences.append((len(sheet.sample), error))
        except InputError as error:
            faults[sheet.name] = error
    if len(names := [*found, *faults]) > 1:
        raise InputError(
            "",
            f"several sheets hold data: {listing(map(quoted, names))}. "
            f"Choose one, as in {option('sheet', names[0])}.",
        )
    if found:
        return found[names[0]]
    if faults:
        raise faults[names[0]]
    if absences:
        raise max(absences, key=lambda pair: pair[0])[1]
    raise InputError("", "the file is empty. Download or export it again.")


def _sheets(path: str | os.PathLike[str], name: str | None) -> Iterator[Sheet]:
    data = read_bytes(path, MAX_MEGABYTES)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        sheets = workbook_sheets(data, lambda names: _named(name, names))
    elif re.match(rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!", data):
        raise InputError("", "this is a compressed archive. Unpack it first.")
    elif data.startswith(b"%PDF"):
        raise InputError("", "this is a PDF document. Download the data as CSV or as a workbook.")
    else:
        sheets = iter([text_sheet(data)])
    return (sheet for sheet in sheets if sheet.sample)


def _named(name: str | None, names: list[str]) -> str | None:
    if name is None or name in names:
        return name
    for known in names:
        if fold(known) == fold(str(name)):
            return known
    raise InputError("", f"no sheet is named {name!r}. {suggestion(str(name), names)}")
