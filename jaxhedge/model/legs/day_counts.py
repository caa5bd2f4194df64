"""Day counts: the years of interest that a coupon pays for the days of its period."""

import itertools
from collections.abc import Sequence

from jaxhedge.errors import InputError, suggestion
from jaxhedge.model.dates import Day, is_month_end, months_later

DAY_COUNTS = ("30/360", "actual/360", "actual/365", "actual/actual")


def known_day_count(name: object) -> str:
    """The one of `DAY_COUNTS` that this spells, in any case, and with "act" for "actual"."""
    parts = (x.strip() for x in str(name).casefold().split("/"))
    if (found := "/".join("actual" if x == "act" else x for x in parts)) not in DAY_COUNTS:
        raise InputError("day_count", f"{name!r} is unknown. {suggestion('', DAY_COUNTS)}")
    return found


def year_fraction(
    day_count: str, first: Day, last: Day, regular: Sequence[Day], frequency: int
) -> float:
    """The years of interest from one day to a later one.

    30/360 is the bond basis. Actual/actual is ICMA's: the `regular` days part the time into periods
    that each earn one whole coupon, and must reach from before `first` to after `last`.
    """
    if day_count == "actual/actual":
        shares = (
            max((min(last, end) - max(first, start)).days, 0) / (end - start).days
            for start, end in itertools.pairwise(regular)
        )
        return sum(shares) / frequency
    if day_count == "30/360":
        start = min(first.day, 30)
        end = min(last.day, 30) if start == 30 else last.day
        return (
            360 * (last.year - first.year) + 30 * (last.month - first.month) + end - start
        ) / 360
    return (last - first).days / (360 if day_count == "actual/360" else 365)


def share_a_day(days: Sequence[Day]) -> bool:
    """Whether these fall on one day of the month, or on the last day of a month that lacks it."""
    latest = max(x.day for x in days)
    return all(x.day == latest or is_month_end(x) for x in days)


def rolled(day: Day, months: int, *, keeps_month_ends: bool) -> Day:
    """The same day of another month. A month's last day stays one only if it `keeps_month_ends`."""
    moved = months_later(day, months)
    return moved if keeps_month_ends else moved.replace(day=min(day.day, moved.day))
