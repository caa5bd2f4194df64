"""Events, each of which happens at most once: a shock strikes, or a barrier is crossed."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Scalar

from jaxhedge.errors import InputError
from jaxhedge.model.curves import Term, TermLike, as_term, check_term
from jaxhedge.model.numbers import (
    as_leaf,
    optional_leaf,
    replaced,
    require,
    require_fraction,
    stack,
)
from jaxhedge.model.printing import Printed
from jaxhedge.model.rules import breaks
from jaxhedge.numerics.drivers import is_traced

MAX_INTENSITY = 50.0
MAX_SIZE = 10.0
# In years, about half a minute: the least time from one watch of a barrier to the next.
SHORTEST_STEP = 1e-6


class Shock(Printed):
    """A surprise that comes `intensity` times a year, until it has come once.

    It multiplies each asset in `sizes` by `1 + size`, and -1 is default. Until it comes, those
    prices drift at `-size × intensity`, which keeps their forwards. Which sizes are -1 is
    structure.

    >>> crash = Shock("crash", intensity=0.1, sizes={"a": -0.3, "b": -1})
    """

    name: str = eqx.field(static=True)
    intensity: Term
    assets: tuple[str, ...] = eqx.field(static=True)
    sizes: Float[Array, " assets"]
    defaults: tuple[str, ...] = eqx.field(static=True)
    """The assets whose size is -1."""

    def __init__(self, name: str, *, intensity: TermLike, sizes: Mapping[str, ArrayLike]) -> None:
        key = f"shocks.{name}"
        if not isinstance(sizes, Mapping) or not sizes:
            raise InputError(f"{key}.sizes", "it names no asset. Give some, such as { a = -0.3 }.")
        leaves = {x: as_leaf(f"{key}.sizes.{x}", size) for x, size in sizes.items()}
        self.name, self.assets, self.sizes = name, tuple(leaves), stack([*leaves.values()])
        self.defaults = tuple(x for x, y in leaves.items() if not is_traced(y) and y == -1)
        self.intensity = as_term(f"{key}.intensity", intensity)
        self.check()

    def check(self) -> None:
        key = f"shocks.{self.name}"
        if self.intensity is None:
            raise InputError(f"{key}.intensity", "it is missing. Give how often it comes a year.")
        require_intensity(f"{key}.intensity", self.intensity)
        for name, size in zip(self.assets, self.sizes, strict=True):
            remedy = (
                f"A size is from -1, which is default, to {MAX_SIZE:g}. Write a fraction: "
                "-0.3 is a fall of 30%."
            )
            require(f"{key}.sizes.{name}", size, lambda x: (x >= -1) & (x <= MAX_SIZE), remedy)
            if breaks(lambda x, is_default=name in self.defaults: (x == -1) == is_default, size):
                raise InputError(
                    f"{key}.sizes.{name}",
                    "a size cannot be moved to or from -1 in place. Make a new Shock.",
                )


class Barrier(Printed):
    """A level that a leg's underlying may be found `below`, or `above`. With both, either trips it.

    It is watched at multiples of `every` years up to the leg's maturity, or else continuously.
    With `first_watch`, the steps of `every` start then. Both are structure.
    """

    below: Scalar | None
    above: Scalar | None
    every: float | None = eqx.field(static=True)
    first_watch: float | None = eqx.field(static=True)

    def __init__(
        self,
        *,
        below: ArrayLike | None = None,
        above: ArrayLike | None = None,
        every: float | None = None,
        first_watch: float | None = None,
    ) -> None:
        self.below, self.above = optional_leaf("below", below), optional_leaf("above", above)
        self.every = as_interval("every", every, SHORTEST_STEP)
        self.first_watch = as_interval("first_watch", first_watch)
        self.check()

    @property
    def sides(self) -> tuple["Barrier", ...]:
        """The barrier as one or two that have one level each, the lower first."""
        if self.below is None or self.above is None:
            return (self,)
        return replaced(self, above=None), replaced(self, below=None)

    def is_beyond(self, level: Any) -> Any:
        """Whether the underlying trips the barrier at this level."""
        first, last = (x.sign * (level - x.level) <= 0 for x in (self.sides[0], self.sides[-1]))
        return first | last

    @property
    def level(self) -> Any:
        """The level of one of the `sides`."""
        return self.above if self.below is None else self.below

    @property
    def sign(self) -> float:
        """For one of the `sides`: 1 if it is safe to be higher, and else -1."""
        return -1.0 if self.below is None else 1.0

    def check(self) -> None:
        if self.below is None and self.above is None:
            raise InputError("", "give below, above or both, such as { below = 70 }.")
        require("below", self.below)
        require("above", self.above)
        if len(self.sides) > 1 and breaks(lambda x, y: x < y, self.below, self.above):
            raise InputError(
                "below", f"{self.below:g} is not under above, {self.above:g}. Are the two swapped?"
            )
        if self.first_watch and not self.every:
            raise InputError("first_watch", "it needs every. Add that, or remove this.")

    def times(self, count: int) -> Float[np.ndarray, " count"]:
        """The times of the barrier's first `count` watches."""
        every = self.every or 0.0
        return every * np.arange(1, count + 1) + ((self.first_watch or every) - every)


def as_interval(key: str, every: Any, least: float = 0) -> float | None:
    """The years until a barrier is watched, as a plain number."""
    if every is None:
        return None
    if is_traced(every):
        raise InputError(key, "it sets the number of dates, so it cannot be traced.")
    years = float(as_leaf(key, every))
    require(key, np.array(years), lambda x: x > 0, "Give years above 0: a quarter is 0.25.")
    remedy = f"Give years: a day is 0.00274, and the limit is {least:g}."
    require(key, np.array(years), lambda x: x >= least, remedy)
    return years


def require_intensity(key: str, term: Term | None) -> None:
    check_term(key, term, require, lambda x: x >= 0, "Give events a year, 0 or more: 2% is 0.02.")
    check_term(key, term, require_fraction, MAX_INTENSITY)
