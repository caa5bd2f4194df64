"""A deal file's dates: as years, and as strips of legs."""

import datetime
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxhedge.errors import InputError, leg_key
from jaxhedge.files.deal.schema import DealFile, LegTable
from jaxhedge.files.deal.values import Weekdays
from jaxhedge.loading.ranges import fixing_times
from jaxhedge.loading.sizes import require_few_dates
from jaxhedge.model.dates import months_later, years_between

_NEVER = datetime.date.min


def signed_years(file: DealFile, key: str, time: Any) -> Any:
    """The years from `as_of`, if `time` is a date; and else `time` itself."""
    if not isinstance(time, datetime.date):
        return time
    if file.as_of is None:
        raise InputError(key, f"{time} is a date, so today's is needed too. Add as_of at the top.")
    return years_between(file.as_of, time)


def years(file: DealFile, key: str, time: Any) -> Any:
    """The years from `as_of` to a time that must still be to come."""
    found = signed_years(file, key, time)
    if isinstance(time, datetime.date) and found <= 0:
        raise InputError(key, f"{time} is not after as_of, {file.as_of}. Give a later date.")
    return found


def _moved(time: Any, months: int) -> Any:
    """A date so many months later by the calendar, or a time in years so many twelfths later."""
    if isinstance(time, datetime.date):
        return months_later(time, months)
    return None if time is None else time + months / 12


def is_paid(file: DealFile, table: LegTable) -> bool:
    """Whether the leg's own date is past. One that is due on `as_of` has been paid."""
    return isinstance(table.maturity, datetime.date) and table.maturity <= (file.as_of or _NEVER)


def keyed_tables(file: DealFile, part: str) -> Iterator[tuple[str, Any]]:
    """The tables of the claim or the book, each after the key by which messages name it."""
    tables = getattr(file, part)
    return ((leg_key(part, i, len(tables)), table) for i, table in enumerate(tables))


def written_out(file: DealFile, part: str) -> list[tuple[str, Any]]:
    """The claim's or the book's tables after their keys, with one for each leg of a strip."""
    parts = {x: keyed_tables(file, x) for x in ("claim", "book")}
    proxies = ((f"proxies.{name}", x) for name, x in file.proxies.items())
    require_few_dates(file, parts | {"proxies": proxies})
    legs = []
    for key, table in keyed_tables(file, part):
        try:
            legs += [(key, x) for x in (_strip(file, table) if table.repeat else [table])]
        except InputError as error:
            raise error.within(key) from None
    return legs


def _strip(file: DealFile, table: Any) -> list[Any]:
    step, count = table.repeat.months, table.repeat.count
    if getattr(table, "settled", None):
        raise InputError(
            "settled",
            "a strip cannot have it. Write that month as a leg of its own, or give its prices in a "
            "history. To close the whole strip, add the opposite one, with traded and paid.",
        )
    if table.maturity is None and table.fixings is None:
        raise InputError(
            "repeat", "the leg has no date of its own to move. Give the first one's maturity."
        )

    def moved(months: int) -> Any:
        if isinstance(fixings := table.fixings, Weekdays):
            first, last = (months_later(x, months) for x in (fixings.first, fixings.last))
            fixings = Weekdays(first, last, fixings.calendar)
        elif fixings:
            fixings = [_moved(x, months) for x in fixings]
        return table.but(
            repeat=None,
            maturity=_moved(table.maturity, months),
            exercise_from=_moved(table.exercise_from, months),
            fixings=fixings,
        )

    legs = [moved(i * step) for i in range(count)]
    if getattr(table, "paid", None) is not None:
        legs[1:] = [leg.but(paid=0.0) for leg in legs[1:]]
    return legs if table.past_fixings is None else _sharing_past(file, legs, table.past_fixings)


def _sharing_past(file: DealFile, legs: list[Any], values: list[float]) -> list[Any]:
    """Deal out `past_fixings`: those of the whole strip, or of its legs still to be paid."""
    counts = [
        sum(signed_years(file, "fixings", x) < 0 for x in fixing_times(leg.fixings)) for leg in legs
    ]
    live = [count * (not is_paid(file, leg)) for count, leg in zip(counts, legs, strict=True)]
    if len(values) not in (sum(counts), sum(live)):
        raise InputError(
            "past_fixings",
            f"it has {len(values)} values, and {sum(counts)} of the strip's fixings are before "
            f"as_of, {sum(live)} of them in legs still to be paid. Give either those or all, in "
            "order.",
        )
    shares = np.split(values, np.cumsum(counts if len(values) == sum(counts) else live)[:-1])
    return [leg.but(past_fixings=x.tolist() or None) for leg, x in zip(legs, shares, strict=True)]
