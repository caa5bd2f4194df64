"""A solver's answer at later times: the slope of the value in the log-prices, from which the index
hedge follows, and when to exercise."""

import abc
from typing import Any, NamedTuple

import equinox as eqx
from jaxtyping import Array, Bool, Float, Int, Scalar

from jaxhedge.solvers.slots import Averages


class Moment(NamedTuple):
    """What is known at one time, on each of many paths."""

    time: Scalar
    date: Int[Array, ""]
    """The place of the next date in `Problem.dates`."""
    moves: Float[Array, "assets paths"]
    """Log-prices less their medians."""
    averages: Averages | None
    is_alive: Bool[Array, " paths"]
    """Whether a leg that may be exercised early is still held."""


class Advice(NamedTuple):
    slopes: Float[Array, "assets paths"]
    """`∇C`, in money of today, after any exercise."""
    exercises: Bool[Array, " paths"]
    is_covered: Bool[Array, " paths"]
    """False where prices have left the range that was solved."""
    memory: Any


class Strategy(eqx.Module):
    """Pure. `memory` is what the last advice left, or None."""

    @abc.abstractmethod
    def advise(self, now: Moment, memory: Any) -> Advice: ...
