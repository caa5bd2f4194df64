"""Delimited text, with whatever separator."""

import csv
import functools
import io
import itertools
import re
from collections.abc import Iterable, Iterator

from jaxhedge.errors import InputError
from jaxhedge.files.cells.date_spelling import is_date
from jaxhedge.files.cells.headings import meaning
from jaxhedge.files.cells.numbers import is_number
from jaxhedge.files.tables.sheet import Row, Sheet
from jaxhedge.files.wording import fault

_SEPARATORS = ("\t", ";", "|", ",", "  ", " ")


def text_sheet(text: str) -> Sheet:
    """The file as one sheet."""
    if not text.isascii():
        text = re.sub("[\u200b\u200e\u200f\ufeff]", "", text)
    if not re.search(r"[^\s,;|\"]", text):
        return Sheet("", "", lambda: iter(()))
    start = text[:2000].lstrip().casefold()
    if re.match(r"(?s)<(!doctype|\?xml|!--|html|head|body|table|div|meta|script)|.*<html", start):
        raise fault(
            "this is a web page or XML, not a table: perhaps a login or an error page. "
            "Download the data again, or open it in a spreadsheet and save it as CSV."
        )
    if re.match(r'\{\s*"|\[\s*[\[{]', start):
        raise fault("this is JSON, not a table. Download the data as CSV.")
    # As bytes the text takes a quarter of the room that StringIO would give it.
    content = text.encode()
    lines = list(itertools.islice(_lines(content), 300))
    # A spreadsheet that did not split the lines saves each as one quoted cell.
    is_wrapped = sum(bool(re.fullmatch(r'"([^"]|"")*"[,;]*\n?', x)) for x in lines) > len(lines) / 2
    if is_wrapped:
        lines = list(map(_unwrapped, lines))
    separator = max(_SEPARATORS, key=functools.partial(_fitness, lines))

    def rows() -> Iterator[Row]:
        return _rows(map(_unwrapped, _lines(content)) if is_wrapped else _lines(content), separator)

    return Sheet("", separator, rows)


def _lines(content: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(content), encoding="utf-8")


def _unwrapped(line: str) -> str:
    match = re.fullmatch(r'"(.*)"[,;]*\n?', line)
    return match[1].replace('""', '"') + "\n" if match else line


def _fitness(lines: list[str], separator: str) -> tuple[int, int]:
    """How many digits this separator leaves in whole numbers and dates; then, how many headings."""
    digits = headings = 0
    for line in lines[:: 1 + len(lines) // 60]:
        try:
            cells = next(_rows([line[:5000]], separator), Row(0, [])).cells
        except InputError:
            continue
        if len(cells) > 1:
            whole = [cell for cell in cells if is_number(cell) or is_date(cell)]
            digits += sum(map(str.isdigit, "".join(whole)))
            headings += 0 if whole else sum(meaning(cell).is_exact for cell in cells)
    # Spaces part dates and thousands too, so they must do much better to be believed.
    return (digits // 2, -1) if separator.startswith(" ") else (digits, headings)


def _rows(lines: Iterable[str], separator: str) -> Iterator[Row]:
    if separator.startswith(" "):
        gap = re.compile(separator + "+")
        lines, separator = (gap.sub("\t", line.strip()) for line in lines), "\t"
    reader, line = csv.reader(lines, delimiter=separator, skipinitialspace=True), 1
    try:
        for fields in reader:
            if reader.line_num > line and _swallows_rows(fields, separator):
                raise csv.Error
            cells = list(map(str.strip, fields))
            if text := "".join(cells):
                # Either mark keeps a spreadsheet from converting a cell.
                if "=" in text or "'" in text:
                    cells = [re.sub(r"""^="(.*)"$|^'(.*?)'?$""", r"\1\2", x) for x in cells]
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error:
        raise fault(f"line {line} opens a quotation mark and never closes it. Remove it.") from None


def _swallows_rows(fields: list[str], separator: str) -> bool:
    """Whether a cell of several lines holds rows of the table, and not just a remark."""
    for field in fields:
        for line in field.split("\n")[1:]:
            cells = [cell.strip() for cell in line.split(separator)]
            if sum(is_number(cell) or is_date(cell) for cell in cells) > 1:
                return True
    return False
