"""A leg as someone holds it: with its name, its own day, and what has been said of it."""

import dataclasses
import functools
from typing import Any, NamedTuple

from jaxhedge.model.dates import Clock, Day
from jaxhedge.model.deal import Deal
from jaxhedge.model.numbers import replaced
from jaxhedge.past.barriers import LiveBarrier


class Settlement(NamedTuple):
    """That a leg ended on this day, for this cash."""

    on: Day
    cash: float


@dataclasses.dataclass(frozen=True, eq=False)
class Holding:
    leg: Any
    """With a maturity of its own, in years from the clock's start."""
    key: str
    name: str
    clock: Clock
    """From the day on which the leg's times count, to the day on which it is seen."""
    start: float = 0.0
    """The time at which it was traded."""
    settled: Settlement | None = None
    is_told: bool = False
    """Whether the user has said if its barrier was crossed, or if it was exercised."""
    told: Day | None = None
    """The day on which that happened, if it did."""

    @property
    def end(self) -> float:
        return float(self.leg.maturity)

    @property
    def has_event(self) -> bool:
        """Whether something can happen to this leg alone, so that its name is an event's."""
        return self.leg.barrier is not None or self.leg.exercise_from is not None

    @functools.cached_property
    def barrier(self) -> LiveBarrier | None:
        leg, key = self.leg, f"{self.key}.{'knock_in' if self.leg.knock_in else 'knock_out'}"
        terms = leg.underlying, leg.barrier, self.clock, self.start, self.end
        return leg.barrier and LiveBarrier(self.name, key, *terms)

    def hearing(self, told: dict[str, Day | None]) -> "Holding":
        """The holding with what these statements say of it, by its name or else by its key."""
        # An aged deal's legs are named by their first keys, which other legs may now have.
        names = [self.name] if "[leg " in self.name else [self.name, self.key]
        for name in (x for x in names if x in told and self.has_event):
            return dataclasses.replace(self, is_told=True, told=told[name])
        return self


def holdings_of(deal: Deal, clock: Clock) -> list[Holding]:
    """Each of a deal's `legs`."""
    names = [*(deal.leg_names or [None] * len(deal.claim + deal.book)), *deal.proxy_names]
    return [
        Holding(replaced(leg, maturity=deal.maturity_of(leg)), key, name or key, clock)
        for (key, leg), name in zip(deal.keyed_legs, names, strict=True)
    ]
