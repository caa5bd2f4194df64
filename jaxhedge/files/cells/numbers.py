"""Numbers as vendors and spreadsheets write them. A column settles its decimal mark as a whole."""

import array
import functools
import math
import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from jaxhedge.files.cells.headings import fold
from jaxhedge.files.options import Context
from jaxhedge.files.wording import Cells, Lines, at, fault, option

_MISSING = re.compile(
    r"[\W_]*|#.*[!?]|#n/?[adv]\b.*|#+[\w/]*|<?n[./ ]?[acdv]\.?>?|nan|nat|null|none|nil|s/[di]|x"
    r"|k\.a\.|(no|not|kein\w*|sin|sem|non) [^\d]*|missing|(bank )?holiday|closed|н/?д|нет данных"
    r"|休場|休市|cab"
)
_CURRENCIES = """AED ARS AUD BGN BRL CAD CHF CLP CNH CNY COP CZK DKK EGP EUR GBP GBX GBp HKD HUF IDR
    ILS INR ISK JPY KRW MXN MYR NGN NOK NZD PEN PHP PKR PLN RMB RON RUB SAR SEK SGD THB TL TRY TWD
    UAH USD VND ZAR"""
_UNIT = (
    rf"[A-Z]{{0,3}}[$€£¥₹₽₩₺₪₫฿₴₦₱¢]|{'|'.join(_CURRENCIES.split())}"
    r"|(?i:kr|zł|kč|ft|fr|sfr|rs|rp|rm|руб|lei)\.?|[R円元원]"
)
_NUMBER = re.compile(
    rf"(?P<before>[-+(]?) ?(?P<prefix>{_UNIT})? ?(?P<sign>[-+(]?)"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?[.,]?)(?P<power>[eE][-+]?[0-9]{1,3})?"
    rf"(?P<after>[-)]?) ?(?P<suffix>{_UNIT}|%|p)?(?P<last>\)?)"
)
_PLAIN = re.compile(r"-?[0-9]{1,30}(?:\.[0-9]{1,30})?")
_THOUSANDS = re.compile(r"-?[1-9][0-9]{0,2}\.[0-9]{3}")
_TYPOGRAPHY = str.maketrans("−–‐‑’ʼ´٫٬", "----'''.,", "\u200b\u200e\u200f\ufeff")
_DIGITS = {
    mark: re.compile(
        rf"(?:[0-9]*|[1-9][0-9]{{0,2}}([{other}' ])(?:[0-9]{{2,3}}\1)*[0-9]{{3}})"
        rf"(?:[{mark}][0-9]*)?"
    )
    for mark, other in (".,", ",.")
}


class Stored(str):
    """A number that a workbook holds as a number, so that no mark in it is in doubt."""

    __slots__ = ()


class CellValue(NamedTuple):
    """A cell's value under each decimal mark, NaN where that mark cannot be meant."""

    point: float
    comma: float
    unit: str = ""

    @property
    def size(self) -> float:
        return abs(self.comma if math.isnan(self.point) else self.point)


@functools.lru_cache(maxsize=4096)
def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(fold(cell[:100])) is not None


def is_number(cell: str) -> bool:
    return _PLAIN.fullmatch(cell) is not None or reading(cell) is not None


@functools.lru_cache(maxsize=4096)
def is_positive(cell: str) -> bool:
    """Whether a volume, which may be written as 32.97K or 1,2 Mio., is above zero."""
    return re.match(r"[^\d-]*[0.,]*[1-9]", unicodedata.normalize("NFKC", cell)) is not None


@functools.lru_cache(maxsize=16384, typed=True)
def reading(cell: str) -> CellValue | None:
    """What the cell may mean, or None if it is no number."""
    if type(cell) is Stored:
        return CellValue(float(cell), float(cell))
    if _PLAIN.fullmatch(cell):
        has_comma = "." not in cell or _THOUSANDS.fullmatch(cell)
        return CellValue(float(cell), float(cell.replace(".", "")) if has_comma else math.nan)
    return _spelt(cell) if len(cell) <= 60 else None


def _spelt(cell: str) -> CellValue | None:
    text = unicodedata.normalize("NFKC", cell.translate(_TYPOGRAPHY).rstrip("*¹²³"))
    if not (match := _NUMBER.fullmatch(text.strip())):
        return None
    signs = match["before"] + match["sign"] + match["after"] + match["last"]
    if signs not in ("", "+", "-", "()"):
        return None
    point, comma = (
        float(
            re.sub(rf"[^0-9{mark}]", "", match["digits"]).replace(",", ".") + (match["power"] or "")
        )
        * (-1 if signs in ("-", "()") else 1)
        if pattern.fullmatch(match["digits"])
        else math.nan
        for mark, pattern in _DIGITS.items()
    )
    if not (math.isfinite(point) or math.isfinite(comma)):
        return None
    return CellValue(point, comma, match["prefix"] or match["suffix"] or "")


def evident_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark, if some of these cells show it and none shows the other."""
    readings = [found for cell in cells if (found := reading(cell))]
    point = any(math.isnan(found.comma) for found in readings)
    comma = any(math.isnan(found.point) for found in readings)
    return None if point == comma else "." if point else ","


def read_numbers(cells: Cells, lines: Lines, context: Context) -> np.ndarray:
    """The column's values, NaN where one is marked as missing."""
    values, units = array.array("d"), dict[str, int]()
    for i, cell in enumerate(cells):
        if found := reading(cell):
            values.extend(found[:2])
            if found.unit:
                units.setdefault(found.unit, i)
        elif is_missing(cell):
            values.extend((math.nan, math.nan))
        else:
            raise fault(f"{at(lines[i], cell)} is not a number. Correct it, or empty the cell.")
    if len(units) > 1:
        first, second = (at(lines[i], cells[i]) for i in list(units.values())[:2])
        raise fault(f"{first} and {second} are in different units. Convert to one.")
    if "%" in units:
        context.notes.append("The values are percentages, and are read as written: 3.5% is 3.5.")
    both = np.array(values).reshape(-1, 2)
    return both[:, ".,".index(_mark(both, cells, lines, context))].copy()


def _mark(both: np.ndarray, cells: Cells, lines: Lines, context: Context) -> str:
    def shown(rows: np.ndarray) -> str:
        row = int(rows.argmax())
        return at(lines[row], cells[row])

    has_point, has_comma = ~np.isnan(both.T)
    only = {".": has_point & ~has_comma, ",": has_comma & ~has_point}
    if mark := context.options.decimal:
        if (against := only["," if mark == "." else "."]).any():
            given = option("decimal", mark)
            raise fault(f"{shown(against)} does not fit {given}. Correct one of them.")
        return mark
    if only["."].any() and only[","].any():
        raise fault(
            f"{shown(only['.'])} has a decimal point and {shown(only[','])} a decimal comma. "
            "Write the whole column one way."
        )
    doubtful = has_point & (both[:, 0] != both[:, 1])
    if only[","].any() or only["."].any() or not doubtful.any():
        return "," if only[","].any() else "."
    if mark := _smoother(both[has_point]) or context.evident_mark:
        return mark
    remedy = f"{option('decimal', '.')} or {option('decimal', ',')}"
    first = both[doubtful.argmax()]
    doubt = f"{shown(doubtful)} may be {first.min():.15g} or {first.max():.15g}"
    mark = "." if abs(first[0]) < abs(first[1]) else ","
    if mark == "." and context.separator == ",":
        return mark
    if mark == "." or context.separator == ";":
        taken = f"{mark!r} is taken as the decimal mark; see {remedy}"
        context.notes.append(f"The value on {doubt}. {taken}.")
        return mark
    raise fault(f"{doubt}. Name the decimal mark with {remedy}.")


def _smoother(both: np.ndarray) -> str | None:
    """The mark under which "998" beside "1,002" is no leap by a factor of a thousand."""
    sizes = np.log10(np.abs(both[(both != 0).all(axis=1)]))
    point, comma = np.abs(np.diff(sizes, axis=0)).max(axis=0, initial=0)
    return "." if point < 1 < 2 < comma else "," if comma < 1 < 2 < point else None
