"""A column of dates. The order of day and month is settled by the column as a whole."""

import array
import datetime
import re
from collections.abc import Sequence
from itertools import compress

import numpy as np

from jaxhedge.files.cells.date_spelling import Spelling, spelling, split_clock
from jaxhedge.files.cells.timezones import Dates, in_zone
from jaxhedge.files.options import Context
from jaxhedge.files.wording import Cells, Lines, at, fault, option

_COUNT = re.compile(r"[0-9]{4,19}(?:[.,][0-9]+)?")
_IN_UTC = re.compile(r".*:.*(Z|UTC|GMT|\+00:?(00)?)")
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30).toordinal()
_DAYS_TO_1904 = 1462


def counting(cells: Cells) -> str | None:
    """How most of these cells count time, if they are bare numbers that can be dates."""
    texts = [cell for cell in cells if _COUNT.fullmatch(cell)]
    if 2 * len(texts) <= sum(map(bool, cells)):
        return None
    for kind in ("year", "month", "ymd", "compact", "short", "serial", "epoch"):
        if sum(_counted(text, kind)[0] is not None for text in texts) > 0.9 * len(texts):
            return kind
    return None


def _counted(text: str, kind: str) -> tuple[Spelling | None, float]:
    if not _COUNT.fullmatch(text):
        return None, 0.0
    value = float(text.replace(",", "."))
    if kind in ("serial", "epoch"):
        if kind == "serial":
            is_likely, ordinal, seconds = 10_000 < value < 73_000, _SPREADSHEET_EPOCH, value * 86400
        else:
            # The unit is a second or a power of a thousand below it.
            seconds = next((value / unit for unit in (1, 1e3, 1e6, 1e9) if value < unit * 4e9), 0)
            is_likely, ordinal = seconds > 1e8, _EPOCH
        if not is_likely:
            return None, 0.0
        days, seconds = divmod(round(seconds, 3), 86400)
        day = datetime.date.fromordinal(ordinal + int(days))
        return Spelling((day.year, day.month, day.day), ("ymd",)), seconds
    year = r"((?:1[789]|20)\d\d)"
    pattern, text = {
        "year": (year, text),
        "month": (year + r"(\d\d)", text),
        "ymd": (year + r"(\d\d)(\d\d)", text),
        "compact": (r"(\d\d?)(\d\d)" + year, text),
        "short": (r"(\d\d)(\d\d)(\d\d)", text),
    }[kind]
    if not value.is_integer() or not (match := re.fullmatch(pattern, re.split("[.,]", text)[0])):
        return None, 0.0
    if kind == "year":
        return Spelling((int(value), 1, 1), ("ymd",), False), 0.0
    return spelling("/".join(match.groups())), 0.0


def read_dates(cells: Cells, lines: Lines, context: Context) -> Dates:
    """The column's dates: as written, unless they are in UTC and a time zone is given."""
    kind = counting(cells[:: 1 + len(cells) // 200])
    places: dict[Spelling | None, int] = {}
    codes, seconds = array.array("q"), array.array("d")
    for cell in cells:
        text, clock = split_clock(cell)
        found, part = _counted(text, kind) if kind else (None, 0.0)
        if found and kind == "serial" and context.is_1904:
            found, _ = _counted(str(int(re.split("[.,]", text)[0]) + _DAYS_TO_1904), kind)
        codes.append(places.setdefault(found or spelling(text), len(places)))
        seconds.append(clock + part)
    spellings = list(places)
    rows = list(map(int, np.unique(codes, return_index=True)[1]))
    where = [at(lines[row], cells[row]) for row in rows]
    is_dotted = all("." in cells[row][:6] for row, x in zip(rows, spellings, strict=True) if x)
    order = _order(spellings, where, is_dotted, context)
    days = _days(spellings, order)
    for found, day, place in zip(spellings, days, where, strict=True):
        if found and np.isnat(day):
            raise fault(f"{place} is not a day in the calendar. Correct it.")
    if any(found and not found.is_day for found in spellings):
        context.notes.append("Months, quarters and years are dated on their first day.")
    days = _unswapped(days, spellings, context.notes)[np.array(codes, int)]
    is_utc = kind == "epoch" or all(map(_IN_UTC.fullmatch, compress(cells, ~np.isnat(days))))
    return in_zone(Dates(days, np.array(seconds), kind, is_utc), context.options.timezone)


def hours_of_day(cells: Cells) -> np.ndarray:
    """The local time of day in each cell, in hours. It is 0 where there is none, or only UTC."""
    hours = {x: 0.0 if _IN_UTC.fullmatch(x) else split_clock(x)[1] / 3600 for x in set(cells)}
    return np.array([hours[x] for x in cells], float)


def _unswapped(days: np.ndarray, spellings: list[Spelling | None], notes: list[str]) -> np.ndarray:
    """A spreadsheet set for the other order swaps the dates it can, and leaves the rest as text."""
    converted = [i for i, found in enumerate(spellings) if found and not found.is_figures]
    if not 0 < len(converted) < sum(map(bool, spellings)) or _is_ordered(days):
        return days
    swapped = days.copy()
    for i in converted:
        day = days[i].item()
        if day.day > 12:
            return days
        swapped[i] = datetime.date(day.year, day.day, day.month)
    if not _is_ordered(swapped):
        return days
    notes.append("A spreadsheet had swapped day and month in some dates. They were swapped back.")
    return swapped


def _is_ordered(days: np.ndarray) -> bool:
    steps = np.diff(days[~np.isnat(days)]).astype(int)
    return bool((steps >= 0).all() or (steps <= 0).all())


def _with_likely_year(readings: dict[str, np.ndarray]) -> list[str]:
    """Taking the day for a two-digit year puts neighbouring rows a year apart."""
    year_last = [order for order in readings if order != "ymd"]
    if any(np.median(np.abs(np.diff(readings[x]).astype(int))) < 300 for x in year_last):
        return year_last
    return [order for order, days in readings.items() if _is_ordered(days)] or list(readings)


def _days(spellings: Sequence[Spelling | None], order: str) -> np.ndarray:
    return np.array([found and _day(found, order) for found in spellings], "datetime64[D]")


def _day(found: Spelling, order: str) -> datetime.date | None:
    order = order if order in found.orders else found.orders[0]
    year, month, day = (found.numbers[order.index(part)] for part in "ymd")
    # Thailand's years are 543 ahead.
    year += 2000 if year < 50 else 1900 if year < 100 else -543 if year > 2400 else 0
    try:
        return datetime.date(year, month, day)
    except ValueError:
        return None


def _order(
    spellings: list[Spelling | None], where: list[str], is_dotted: bool, context: Context
) -> str:
    """The one order that every date written in figures alone can be in."""
    open_ = [(x, place) for x, place in zip(spellings, where, strict=True) if x and x.is_figures]
    if not open_:
        return "ymd"
    dayfirst = context.options.dayfirst
    orders = ["dmy", "mdy", "ymd"] if dayfirst is None else ["dmy"] if dayfirst else ["mdy", "ymd"]
    reason = "" if dayfirst is None else option("dayfirst", dayfirst)
    for found, place in open_:
        if not (left := [order for order in orders if order in found.orders]):
            raise fault(f"{place} has day and month in another order than {reason}. Correct one.")
        if len(left) < len(orders) and dayfirst is None:
            reason = place
        orders = left
    dates = [found for found, _ in open_]
    readings = {order: _days(dates, order) for order in orders}
    readings = {order: days for order, days in readings.items() if not np.isnat(days).any()}
    if len(readings) < 2:
        return next(iter(readings), orders[0])
    orders = list(readings)
    if "ymd" in orders and len(dates) > 2:
        orders = _with_likely_year(readings)
    rivals = [order for order in orders if (readings[order] != readings[orders[0]]).any()]
    if not rivals or dayfirst is not None:
        return orders[0]
    remedy = f"{option('dayfirst', True)} or {option('dayfirst', False)}"
    if is_dotted and "dmy" in orders:
        context.notes.append(f"Dates with dots are taken as day.month.year; see {remedy}.")
        return "dmy"
    row = int((readings[orders[0]] != readings[rivals[0]]).argmax())
    first, second = readings[orders[0]][row], readings[rivals[0]][row]
    raise fault(f"{open_[row][1]} may be {first} or {second}. Settle it with {remedy}.")
