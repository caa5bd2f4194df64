"""A solver's answer at later times: the slope of the value in the log-prices, from which the index
hedge follows, and when to exercise."""

import abc
from typing import Any, NamedTuple

from jaxtyping import Array, Bool, Float, Int, Scalar

from jaxhedge.numerics.modules import Internal


class Averages(NamedTuple):
    """What the fixings so far contribute to each mean, with a row for each member of each leg."""

    prices: Float[Array, "slots paths"]
    levels: Float[Array, "slots paths"]
    """Of the row's leg."""


class Moment(NamedTuple):
    """What is known at one time, on each of many paths."""

    time: Scalar
    date: Int[Array, ""]
    """The place of the next date in `Problem.dates`."""
    moves: Float[Array, "assets paths"]
    """The Gaussian coordinates of the prices."""
    averages: Averages | None
    is_alive: Bool[Array, "rights paths"]
    """For each leg that may be exercised early, whether it is still held."""
    when: Float[Array, "events paths"] | None = None
    """The time at which each event has happened, or infinity."""


class Advice(NamedTuple):
    slopes: Float[Array, "assets paths"]
    """`∇C`, in money of today, after any exercise."""
    exercises: Bool[Array, "rights paths"]
    """For each leg that may be exercised early, whether to do so now."""
    is_covered: Bool[Array, " paths"]
    """False where prices have left the range that was solved."""
    memory: Any
    jumps: Float[Array, "shocks paths"] | None = None
    """About what each shock would add to the value."""


class Strategy(Internal):
    """Advice as a pure function of a `Moment`, and of the `memory` that the last advice left."""

    @abc.abstractmethod
    def advise(self, now: Moment, memory: Any) -> Advice: ...

    def measure(
        self, now: Moment, directions: Float[Array, "n assets"]
    ) -> tuple[Array, Array] | None:
        """Where advice is only a guess: the true slopes along `directions`, and their errors."""
        return None


class Difference(Strategy):
    """The hedge of one position less that of a part of it. Exercise is the whole's."""

    whole: Any
    part: Any

    def advise(self, now: Moment, memory: Any) -> Advice:
        whole, part = (
            x.advise(now, y)
            for x, y in zip((self.whole, self.part), memory or (None, None), strict=True)
        )
        is_covered = whole.is_covered & part.is_covered
        memory = whole.memory, part.memory
        return Advice(whole.slopes - part.slopes, whole.exercises, is_covered, memory)

    def measure(self, now: Moment, directions: Array) -> tuple[Array, Array] | None:
        whole, part = self.whole.measure(now, directions), self.part.measure(now, directions)
        return whole and (whole[0] - part[0], whole[1] + part[1])
