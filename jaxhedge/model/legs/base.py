"""Legs: a payoff on an underlying, in some quantity, on some date.

A leg states its payoff and where that payoff bends or jumps, which is all that a solver needs to
smooth it. Only credit legs, which pay by the time of a default, are valued in another way.
"""

import abc
from collections.abc import Sequence
from typing import Any, Self, TypedDict

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Scalar

from jaxhedge.errors import InputError
from jaxhedge.model.events import Barrier
from jaxhedge.model.legs.counterparty import Counterparty
from jaxhedge.model.legs.underlyings import Blur, Formula, Prices, Single, Underlying
from jaxhedge.model.numbers import (
    MAX_YEARS,
    as_leaf,
    optional_leaf,
    replaced,
    require,
    require_rising,
    require_times,
    stack,
)
from jaxhedge.model.printing import Printed
from jaxhedge.numerics.drivers import array_module, is_traced

MAX_FIXINGS = 1000


class Clauses(TypedDict, total=False):
    """What any leg may have beyond its payoff. See `Leg`."""

    exercise_from: ArrayLike | None
    fixings: Sequence[ArrayLike] | ArrayLike | None
    past_fixings: Sequence[ArrayLike] | ArrayLike | None
    counterparty: Counterparty | None
    knock_out: Barrier | None
    knock_in: Barrier | None


class Leg(Printed):
    """Pays `quantity × payoff(underlying)` at `maturity`, in years; by default the deal's.

    With `exercise_from`, its holder may take the payoff, all at once, at any time from then on.
    With `fixings`, the payoff is of the underlying's mean over these times. `past_fixings` has its
    values at those below 0, and one at 0 is the spot. With a `counterparty`, what we are owed on
    the leg is paid only as far as that firm can pay. It pays nothing once its underlying has
    crossed the barrier in `knock_out`, or unless it has crossed that in `knock_in`.
    """

    underlying: Underlying
    quantity: Scalar
    maturity: Scalar | None
    exercise_from: Scalar | None
    fixings: Float[Array, " fixings"] | None
    """The times of the fixings to come."""
    past_times: Float[Array, " past"] | None
    """The times of the past fixings. If they are one more than their values, the last is today."""
    past_fixings: Float[Array, " before_today"] | None
    counterparty: Counterparty | None
    knock_out: Barrier | None
    knock_in: Barrier | None

    def _store_common(
        self, quantity: ArrayLike, maturity: ArrayLike | None, clauses: Clauses
    ) -> None:
        for name in clauses.keys() - Clauses.__annotations__.keys():
            raise TypeError(f"{type(self).__name__} has no argument {name!r}")
        self.quantity = as_leaf("quantity", quantity)
        self.maturity = optional_leaf("maturity", maturity)
        self.exercise_from = optional_leaf("exercise_from", clauses.get("exercise_from"))
        self.counterparty = clauses.get("counterparty")
        self.knock_out, self.knock_in = clauses.get("knock_out"), clauses.get("knock_in")
        given = (_numbers(x, clauses.get(x)) for x in ("fixings", "past_fixings"))
        self.fixings, self.past_times, self.past_fixings = _split_fixings(*given)

    def with_fixings(self, times: Sequence[float], values: Sequence[float]) -> Self:
        """The leg with these times of fixings, and these values for those before today."""
        to_come, past, values = _split_fixings(stack(times), stack(values))
        return replaced(self, fixings=to_come, past_times=past, past_fixings=values)

    @property
    def assets(self) -> tuple[str, ...]:
        """The leg's members: the underlying's assets, then the firm of a counterparty with debt."""
        theirs = self.counterparty
        return self.underlying.assets + ((theirs.asset,) if theirs and not self.obligor else ())

    @property
    def obligor(self) -> str | None:
        """The asset whose default changes what the leg pays."""
        theirs = self.counterparty
        return theirs.asset if theirs and theirs.recovery is not None else None

    @property
    def barrier(self) -> Barrier | None:
        return self.knock_out or self.knock_in

    def printed_fields(self) -> dict[str, Any]:
        if isinstance(self.underlying, Single):
            return super().printed_fields() | {"underlying": self.underlying.assets[0]}
        return super().printed_fields()

    @property
    def is_average(self) -> bool:
        return self.fixings is not None or self.past_fixings is not None

    @property
    def own(self) -> slice:
        """The underlying's place among the members."""
        return slice(len(self.underlying.assets))

    @property
    def clauses(self) -> tuple[str, ...]:
        """The names of the `Clauses` that the leg has."""
        return tuple(name for name in Clauses.__annotations__ if getattr(self, name) is not None)

    def pays(
        self, prices: Prices, held: Any = 1.0, blur: Blur | None = None, level: Array | None = None
    ) -> Array:
        """What one unit pays at its members' prices, with kinks and jumps smoothed by `blur`.

        The sign of `held` says who is owed. `level` stands in for the underlying's own.
        """
        mine, my_blur = prices.part(self.own), blur and blur.part(self.own)
        total = self.payoff(self.underlying.level(mine, my_blur) if level is None else level)
        if my_blur:
            for strike, bend in self.kinks():
                total += bend * my_blur.excess(self.underlying.gap(mine, strike, my_blur))
            if jump := self.jump():
                total += jump[1] * my_blur.jump_excess(self.underlying.gap(mine, jump[0], my_blur))
        if self.counterparty is None:
            return total
        # What the holder of the leg has to pay, which few legs ever do.
        due = 0.0 if self.is_never_negative else jnp.maximum(-total, 0)
        if my_blur and (crossing := self.crossing()) is not None:
            due += my_blur.excess(self.underlying.gap(mine, crossing, my_blur))
        theirs = slice(-1, None)
        loss = self.counterparty.loss(prices.part(theirs), blur and blur.part(theirs))
        return total - loss * jnp.where(held >= 0, total + due, -due)

    def with_default(self, has_defaulted: Array) -> "Leg":
        """The leg with its counterparty's `recovery` in force only where it has defaulted."""
        theirs: Any = self.counterparty
        if theirs is None or theirs.recovery is None:
            return self
        recovery = jnp.where(has_defaulted, theirs.recovery, 1)
        return replaced(self, counterparty=replaced(theirs, recovery=recovery))

    def is_on(self, is_knocked: Array) -> Array:
        """Whether the leg pays, given whether its barrier has been crossed."""
        return is_knocked == (self.knock_in is not None) if self.barrier else jnp.array(True)

    @abc.abstractmethod
    def payoff(self, level: Array) -> Array:
        """What one unit pays when the underlying ends at `level`, a JAX or a NumPy array."""

    @abc.abstractmethod
    def unit_notional(self, spots: Float[Array, " members"]) -> Scalar:
        """The size of one unit in money, given its assets' spots."""

    def kinks(self) -> tuple[tuple[Scalar, float], ...]:
        """Each level at which the payoff bends, and the rise in its slope there."""
        return ()

    def jump(self) -> tuple[Scalar, float] | None:
        """The level just above which the payoff jumps, and the rise."""
        return None

    def first_piece(self) -> tuple[Scalar, Scalar]:
        """A level below every kink and jump, and the payoff's slope there."""
        marks = *self.kinks(), *filter(None, [self.jump()])
        lowest = -1 - 2 * sum(abs(level) for level, _ in marks) + array_module(self).zeros(())
        return lowest, (self.payoff(2 * lowest) - self.payoff(lowest)) / lowest

    def crossing(self) -> Scalar | None:
        """The level at which the payoff passes through 0 with a slope of 1, if it does."""
        return None

    @property
    def is_never_negative(self) -> bool:
        return False

    @property
    def bounded(self) -> bool:
        """Whether the payoff is bounded whatever the numbers are."""
        return False

    def check(self) -> None:
        self.underlying.check()
        require("quantity", self.quantity)
        require_maturity(self.maturity)
        remedy = "Give the years until it may be exercised: 0 if it already may."
        require("exercise_from", self.exercise_from, lambda x: x >= 0, remedy)
        if self.fixings is not None:
            require_times("fixings", self.fixings, MAX_FIXINGS)
        is_possible = not self.underlying.always_positive
        remedy = "A price is 0 or more."
        require("past_fixings", self.past_fixings, lambda x: (x >= 0) | is_possible, remedy)
        if self.is_average and self.exercise_from is not None:
            raise InputError("exercise_from", "a leg with fixings cannot have it. Keep one.")
        if self.counterparty is not None:
            if not isinstance(self.counterparty, Counterparty):
                raise InputError(
                    "counterparty", f"expected a Counterparty, not {self.counterparty!r}."
                )
            self.counterparty.check()
        for key in ("knock_out", "knock_in"):
            if (barrier := getattr(self, key)) is not None:
                self._check_barrier(key, barrier)

    def _check_barrier(self, key: str, barrier: Barrier) -> None:
        if not isinstance(barrier, Barrier):
            raise InputError(key, f"expected a Barrier, not {barrier!r}.")
        try:
            barrier.check()
        except InputError as error:
            raise error.within(key) from None
        for other in {"knock_in", "exercise_from"}.intersection(self.clauses) - {key}:
            raise InputError(key, f"a leg with {other} cannot have it. Keep one.")
        if isinstance(self.underlying, Formula):
            raise InputError(key, "a Custom payoff has no level to watch. Use a standard leg.")


def _split_fixings(times: Any, values: Any) -> tuple[Any, Any, Any]:
    """The times of the fixings to come, those of the past ones, and the past ones' values."""
    known = np.zeros(0) if np.ndim(times) == 0 or is_traced(times) else times
    before, begun = int((known < 0).sum()), int((known <= 0).sum())
    require_past_fixings(0 if values is None else len(values), before)
    if not begun:
        return times, None, None
    require("fixings", times)
    require_rising("fixings", times)
    return (
        times[begun:] if begun < len(times) else None,
        times[:begun],
        values if before else np.zeros(0),
    )


def _numbers(key: str, given: Any) -> Any:
    if given is not None and not np.iterable(given):
        raise InputError(key, f"expected a list of numbers, not {given!r}.")
    return None if given is None else stack([as_leaf(key, x) for x in given])


def require_past_fixings(given: int, needed: int) -> None:
    if given != needed:
        raise InputError(
            "past_fixings",
            f"it has {given} value{'s' * (given != 1)}, and {needed} of the fixings "
            f"{'is' if needed == 1 else 'are'} before today. Give one for each of those, in order. "
            "A fixing of today is the spot, and needs none.",
        )


def require_maturity(maturity: Scalar | None) -> None:
    require("maturity", maturity, lambda x: x > 0, "It must lie in the future, in years.")
    require("maturity", maturity, lambda x: x <= MAX_YEARS, f"Give years, at most {MAX_YEARS:g}.")
