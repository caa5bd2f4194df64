"""Whether a barrier has been crossed: by what was said of any barrier, and else by the prices."""

import dataclasses
import datetime
from collections.abc import Iterable
from typing import Any

import equinox as eqx
import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.model.dates import Clock, Day, weekdays
from jaxhedge.model.events import Barrier
from jaxhedge.model.legs.underlyings import Underlying
from jaxhedge.model.watches import count_watches
from jaxhedge.past.prices import PastPrices

_DAY = datetime.timedelta(1)


@dataclasses.dataclass(frozen=True, eq=False)
class LiveBarrier:
    """A barrier over the time in which it counts: from `start` to `end`, in years on its clock."""

    name: str
    """By which the user says whether it was crossed."""
    key: str
    underlying: Underlying
    barrier: Barrier
    clock: Clock
    start: float
    end: float

    def times(self) -> list[float]:
        """The times at which it is watched. A continuous barrier has none."""
        count = count_watches(f"{self.key}.every", self.barrier, self.end)
        return [x for x in self.barrier.times(count).tolist() if x > self.start]

    def days_watched(self) -> list[Day]:
        """The days so far on which it was watched. A continuous one was on every day."""
        if self.barrier.every:
            return [self.clock.day(x) for x in self.times() if self.clock.is_past(x)]
        first, last = self.clock.day(self.start), min(self.clock.day(self.end), self.clock.today)
        return [first + _DAY * (i + 1) for i in range((last - first).days)]

    def implies(self, other: "LiveBarrier", day: Day) -> bool:
        """Whether this barrier's crossing on a day shows that `other` was crossed then too."""
        if not is_nearer(other, self):
            return False
        if not self.clock.days and self.clock == other.clock:
            return other.barrier.every in (None, self.barrier.every)
        is_alike = other.barrier.every and other.days_watched() == self.days_watched()
        is_live = other.clock.day(other.start) < day <= other.clock.day(other.end)
        return is_live and bool(is_alike or day in other.days_watched())


def is_nearer(first: Any, second: Any) -> bool:
    """Whether a price that is beyond the second's barrier must be beyond the first's."""
    return eqx.tree_equal(first.underlying, second.underlying) and all(  # pyright: ignore[reportReturnType]
        any(x.sign == y.sign and x.is_beyond(y.level) for x in first.barrier.sides)
        for y in second.barrier.sides
    )


Statement = tuple[LiveBarrier, Day | None]
"""That a barrier was first crossed on this day; or with None, that it has not been."""


def first_crossing(
    live: LiveBarrier, statements: Iterable[Statement], prices: PastPrices
) -> Day | None:
    """The day on which a barrier was first found crossed, if it has been by its clock's today.

    A statement on one barrier also settles any other that it implies, and counts before the prices.
    """
    if live.clock.start is None:
        return None
    until = min(live.clock.day(live.end), prices.frozen or Day.max, live.clock.today)
    statements = list(statements)
    implied = [
        (day, x.name) for x, day in statements if day and day <= until and x.implies(live, day)
    ]
    for _, day in (x for x in statements if x[0] is live):
        if implied and not day:
            crossed, name = min(implied)
            raise InputError(
                "happened",
                f"{live.name} is said not to be crossed, but {name} was on {crossed}, and that "
                "lies at or beyond its level. Correct one of the two.",
            )
        if not implied:
            return day if day and day <= until else None
    if implied:
        return min(implied)[0]
    days = live.days_watched()
    for other, day in (x for x in statements if is_nearer(x[0], live)):
        cleared = {x for x in other.days_watched() if x < (day or Day.max)}
        days = [x for x in days if x not in cleared]
    return _by_prices(live, days, prices) if days else None


def _by_prices(live: LiveBarrier, days: list[Day], prices: PastPrices) -> Day | None:
    name, barrier, assets = live.name, live.barrier, live.underlying.assets
    remedy = f"say whether it was crossed, with --happened {name}=DATE or --happened {name}=no"
    if not barrier.every:
        known = (day for x in assets for day in (*prices.days_known(x), prices.worthless.get(x)))
        days = sorted(set(days) & {*weekdays(days[0], days[-1]), *known, days[-1]})
    levels = live.underlying.at(np.array([prices.known(x, days) for x in assets]))
    crossed = np.flatnonzero(barrier.is_beyond(levels))
    # One price beyond a continuous barrier settles it. That it has held takes every day's price.
    if len(crossed) and not barrier.every:
        return days[crossed[0]]
    prices.levels(
        live.underlying, days[: crossed[0] + 1] if len(crossed) else days, live.key, remedy
    )
    if not (barrier.every or prices.frozen):
        prices.note(f"{live.key} was judged by closing prices. If need be, {remedy}.")
    return days[crossed[0]] if len(crossed) else None
