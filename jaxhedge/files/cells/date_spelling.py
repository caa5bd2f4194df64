"""One cell's date and time of day, as far as the cell alone can tell."""

import functools
import re
import unicodedata
from typing import NamedTuple

from jaxhedge.extras import desk
from jaxhedge.files.cells.headings import fold

_MONTHS = "january february march april may june july august september october november december"
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
_JOINERS = "st nd rd th er de del of at um a г года roku r z utc gmt"
# Croatian is absent: it uses the Polish and Czech names for other months.
_LANGUAGES = "en de de_AT fr es pt it nl sv da nb fi pl cs sk hu ro tr ru uk bg el id ms th he ar"
_ERAS = {"s": 1925, "昭和": 1925, "h": 1988, "平成": 1988, "r": 2018, "令和": 2018}

_ISO_CLOCK = re.compile(r"([\d-]{10})[T ](\d\d):(\d\d):(\d\d(?:\.\d+)?)(?:Z|[-+][\d:]+)?")
_CLOCK = re.compile(
    r"(?:(?<=\d)T|[\s,_]+|^)(\d{1,2})[:h](\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([AaPp])\.?[Mm]\b\.?)?"
    r"(?:\s*(?:[A-Za-z]{1,4})?(?:[-+]\d\d(?::?\d\d)?)?)(?:\s*[(\[][^)\]]*[)\]])?(?=$|\s\d{4}$)"
)
_TOKEN = re.compile(r"[0-9]+|[^\s0-9.,/'’()\-‐‑–]+")
_CJK = re.compile(r"(?<=[0-9 ])[年月日년월일]|\(\w\)|星期\w|\w曜日")


class Spelling(NamedTuple):
    """Three numbers, and the orders that they may be in: "ymd", "dmy" or "mdy"."""

    numbers: tuple[int, int, int]
    orders: tuple[str, ...]
    is_day: bool = True
    """False for a month or a quarter, which stands for its first day."""
    is_figures: bool = False
    """Written in a form that has several orders, even if its numbers allow only one."""


def split_clock(cell: str) -> tuple[str, float]:
    """The cell without its time of day, and that time in seconds. Zones are not converted."""
    if match := _ISO_CLOCK.fullmatch(cell):
        return match[1], 3600 * int(match[2]) + 60 * int(match[3]) + float(match[4])
    if not (":" in cell or "h" in cell) or len(cell) > 100 or not (match := _CLOCK.search(cell)):
        return cell, 0.0
    hour = int(match[1]) % 12 + 12 * (match[4] in "Pp") if match[4] else int(match[1])
    seconds = 3600 * hour + 60 * int(match[2]) + float((match[3] or "0").replace(",", "."))
    return cell[: match.start()] + cell[match.end() :], seconds


def is_date(cell: str) -> bool:
    return spelling(split_clock(cell)[0]) is not None


@functools.lru_cache(maxsize=4096)
def spelling(cell: str) -> Spelling | None:
    """The date that a cell with no time of day spells, or None."""
    if not 5 <= len(cell) <= 60:
        return None
    text = fold(_CJK.sub("/", unicodedata.normalize("NFKC", cell).replace("元年", "1年")))
    if period := re.fullmatch(r"([12]\d{3})(?:[-/]|[- ]?m|/ )(\d\d?)/?", text):
        return _checked((int(period[1]), int(period[2]), 1), ("ymd",), False)
    if period := re.fullmatch(r"(\d\d?)[-/]([12]\d{3})", text):
        return _checked((int(period[2]), int(period[1]), 1), ("ymd",), False)
    if period := re.fullmatch(r"([12]\d{3})[- ]?q([1-4])|q([1-4])[- /]?([12]\d{3})", text):
        year, quarter = int(period[1] or period[4]), int(period[2] or period[3])
        return Spelling((year, 3 * quarter - 2, 1), ("ymd",), False)
    tokens = _TOKEN.findall(text)
    digits = [token for token in tokens if token.isascii() and token.isdigit()]
    names = [token for token in tokens if token not in digits and token not in _JOINERS.split()]
    if len(digits) == 3 and tokens[0] in _ERAS:
        year, month, day = map(int, digits)
        return _checked((_ERAS[tokens[0]] + year, month, day), ("ymd",))
    if not 1 <= len(digits) <= 3 or len(names) > 2 or not all(map(str.isalpha, names)):
        return None
    if len(digits) == 3:
        is_date_like = re.search(
            r"\d([-/.‐‑–]) ?\d+\1 ?\d|^\d{4} \d\d \d\d$|^\d\d \d\d \d{4}$", text
        )
        is_bare = is_date_like and all(map(_is_weekday, names))
        return _numeric(digits, "." in text) if is_bare else None
    return _named(digits, names) if names else None


def _numeric(digits: list[str], is_dotted: bool) -> Spelling | None:
    first, second, third = map(int, digits)
    if len(digits[1]) > 2:
        return None
    if len(digits[0]) == 4:
        return _checked((first, second, third), ("ymd",))
    if len(digits[0]) == 3:
        # Taiwan counts years from 1912.
        return None if is_dotted else _checked((first + 1911, second, third), ("ymd",))
    orders = {4: ("dmy", "mdy"), 2: ("dmy", "mdy", "ymd")}.get(len(digits[2]), ())
    if len(digits[0]) == 2 and len(digits[2]) == 1:
        orders = ("ymd",)
    return _checked((first, second, third), orders)


def _named(digits: list[str], names: list[str]) -> Spelling | None:
    if max(map(len, digits)) not in (2, 4) or not (month := _month(names)):
        return None
    if len(digits) == 1:
        # "Jan 24" may be a day or a month.
        return (
            _checked((int(digits[0]), month, 1), ("ymd",), False) if len(digits[0]) == 4 else None
        )
    orders = ("ymd",) if len(digits[0]) == 4 else ("dmy",)
    return _checked((int(digits[0]), month, int(digits[1])), orders)


def _checked(
    numbers: tuple[int, int, int], orders: tuple[str, ...], is_day: bool = True
) -> Spelling | None:
    def fits(order: str) -> bool:
        year, month, day = (numbers[order.index(part)] for part in "ymd")
        return 1 <= month <= 12 and 1 <= day <= 31 and (year < 100 or 1600 < year < 2700)

    possible = tuple(filter(fits, orders))
    return Spelling(numbers, possible, is_day, len(orders) > 1) if possible else None


def _is_weekday(name: str) -> bool:
    return name in _english()[1] or name in _international()[1]


def _month(names: list[str]) -> int | None:
    """The month among one or two words, of which the other must be a day of the week."""
    for calendar in (_english, _international):
        months, weekdays = calendar()
        # The weekday comes first, which matters since the Spanish "mar" is both.
        for name, other in zip(names[::-1], names, strict=True):
            if name in months and (len(names) == 1 or other in weekdays):
                return months[name]
    return None


@functools.cache
def _english() -> tuple[dict[str, int], set[str]]:
    months = {name[:n]: i for i, name in enumerate(_MONTHS.split(), 1) for n in (3, 4, None)}
    return months, {name[:n] for name in _WEEKDAYS.split() for n in (3, 4, None)}


@functools.cache
def _international() -> tuple[dict[str, int], set[str]]:
    babel = desk("babel", "Reading dates in other languages")
    meanings: dict[str, set[int]] = {"mrz": {3}, "set": {9}}
    weekdays = set()
    for locale in map(babel.Locale.parse, _LANGUAGES.split()):
        for context in ("format", "stand-alone"):
            for width in ("wide", "abbreviated"):
                weekdays |= {fold(name).strip(".") for name in locale.days[context][width].values()}
                for month, name in locale.months[context][width].items():
                    meanings.setdefault(fold(name).strip("."), set()).add(month)
    cut: dict[str, set[int]] = {}
    for name, months in meanings.items():
        for length in (3, 4):
            cut.setdefault(name[:length], set()).update(months)
    return {name: min(x) for name, x in (cut | meanings).items() if len(x) == 1}, weekdays
