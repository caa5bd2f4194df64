"""Counts the legs and dates of a deal file before its strips and ranges are written out."""

import datetime
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.files.deal.schema import MAX_LEGS, DealFile, LegTable
from jaxhedge.files.deal.values import Weekdays
from jaxhedge.loading.ranges import fixing_times
from jaxhedge.model.dates import DAYS_A_YEAR, years_between
from jaxhedge.model.dating import MAX_RECURRING
from jaxhedge.model.events import SHORTEST_STEP
from jaxhedge.model.legs.base import MAX_FIXINGS
from jaxhedge.model.numbers import MAX_YEARS, require_count
from jaxhedge.model.watches import count_watches

# Of the claim, of the book or of the proxies, once its strips and ranges are written out.
MAX_WRITTEN_FIXINGS = 10_000


def require_few_dates(file: DealFile, parts: Mapping[str, Iterable[tuple[str, Any]]]) -> None:
    """Refuse a file that would be too large. `parts` has its legs' tables, after their keys."""
    recurring, watched = 0, {}
    for part, tables in parts.items():
        legs = fixings = 0
        for key, table in tables:
            try:
                ends = _ends(file, table)
                legs, fixings = legs + len(ends), fixings + len(ends) * _written_fixings(table)
                recurring += _fewest_coupons(table, ends) + _more_watches(
                    table, ends.max(), watched
                )
            except InputError as error:
                raise error.within(key) from None
            if legs > MAX_LEGS or fixings > MAX_WRITTEN_FIXINGS:
                raise InputError(
                    key,
                    f"written out, the {part} {'have' if part == 'proxies' else 'has'} over "
                    f"{MAX_LEGS:,} legs or {MAX_WRITTEN_FIXINGS:,} fixings. Use shorter strips or "
                    "ranges.",
                )
            if recurring > MAX_RECURRING:
                raise InputError(
                    key,
                    f"written out, the legs have over {MAX_RECURRING:,} coupons and watches, which "
                    "is the limit. Use fewer or shorter legs, or watch barriers less often.",
                )


def _ends(file: DealFile, table: LegTable) -> np.ndarray:
    """The fewest years that each leg of a strip has left, or the table's only leg.

    A time that is not allowed counts as 0, and is refused when its leg is built.
    """
    step, count = (table.repeat.months, table.repeat.count) if table.repeat else (1, 1)
    require_count("repeat.months", step, 1, int(12 * MAX_YEARS))
    require_count("repeat.count", count, 1, int(12 * MAX_YEARS) // step)
    first, months = table.maturity or file.maturity, step * np.arange(count)
    if not isinstance(first, datetime.date):
        ends = first + months / 12 if abs(first) <= MAX_YEARS else 0 * months
    elif file.as_of is None:
        ends = 0 * months
    else:
        # Calendar months never fall short of so many twelfths of a year by more than four days.
        ends = years_between(file.as_of, first) + months / 12 - (months > 0) * 4 / DAYS_A_YEAR
    return np.where((ends > 0) & (ends <= MAX_YEARS), ends, 0)


def _written_fixings(table: LegTable) -> int:
    """How many fixings one leg has that the file does not list for that leg alone."""
    listed = () if isinstance(table.fixings, Weekdays) else table.fixings or ()
    if len(listed) > MAX_WRITTEN_FIXINGS:
        raise InputError(
            "fixings",
            f"{len(listed):,} are too many. Keep at most {MAX_FIXINGS:,} to come, and "
            f"{MAX_WRITTEN_FIXINGS:,} in all.",
        )
    return 0 if listed and not table.repeat else len(fixing_times(table.fixings))


def _fewest_coupons(table: LegTable, ends: np.ndarray) -> int:
    """No more than the coupons that these legs have before their maturities."""
    if table.face is None:
        return 0
    if table.coupon_times is not None:
        return len(ends) * max(len(table.coupon_times) - 1, 0)
    frequency = min(max(table.frequency or 2, 1), 12)
    return int(np.maximum(np.floor(ends * frequency) - 1, 0).sum())


def _more_watches(table: Any, end: float, watched: dict[str, int]) -> int:
    """How many dates this table's barrier adds to those `watched`, which it brings up to date.

    Legs with the same barrier on the same underlying share its dates.
    """
    field = "knock_out" if table.knock_out else "knock_in"
    barrier = getattr(table, field)
    if barrier is None or (barrier.every or 0) < SHORTEST_STEP:
        return 0
    shared = repr((table.asset, table.weights, table.best_of, table.worst_of, barrier))
    before = watched.get(shared, 0)
    watched[shared] = max(count_watches(f"{field}.every", barrier, end), before)
    return watched[shared] - before
