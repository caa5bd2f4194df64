"""The barriers that matter to a deal, and when each is watched."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Scalar

from jaxhedge.errors import InputError
from jaxhedge.model.events import Barrier
from jaxhedge.model.legs.base import MAX_FIXINGS, Leg
from jaxhedge.model.legs.underlyings import Single, Underlying
from jaxhedge.model.market import Market
from jaxhedge.model.numbers import SAME_DATE, replaced, require, stack
from jaxhedge.model.rules import breaks
from jaxhedge.numerics.drivers import is_traced


class Watch(NamedTuple):
    """An asset's default barrier, or one side of a barrier that some legs share."""

    name: str
    """The asset's name, or the key of the first leg that has the barrier."""
    key: str
    underlying: Underlying
    barrier: Barrier
    legs: tuple[int, ...]
    """The places of the legs that it affects."""
    is_default: bool

    def count(self, maturities: Sequence[Scalar]) -> int:
        """How many dates it is watched on, given every leg's maturity."""
        if (every := self.barrier.every) is None:
            return 0
        key = f"assets.{self.name}.every" if self.is_default else f"{self.key}.every"
        last = float(max(maturities[place] for place in self.legs))
        count, first = count_watches(key, self.barrier, last), self.barrier.first_watch or every
        if not self.is_default and count < 1:
            raise InputError(
                key,
                f"{first:g} years is after the leg's maturity, so it is never watched. Give years: "
                "a month is 0.0833.",
            )
        return count

    def require_clear(self, spots: Mapping[str, Any]) -> None:
        """Refuse a barrier that is crossed today, unless it says when it is first watched.

        A spot may be unknown as yet.
        """
        prices, barrier = [spots[name] for name in self.underlying.assets], self.barrier
        if any(x is None for x in prices):
            return
        if self.underlying.always_positive:
            require(self.key, barrier.level, lambda x: x > 0, "Give a price above 0.")

        def is_clear(underlying: Underlying, prices: Any, level: Any) -> Any:
            return barrier.sign * (underlying.at(stack(prices)) - level) > 0

        if not barrier.first_watch and breaks(is_clear, self.underlying, prices, barrier.level):
            level = self.underlying.at(stack(prices))
            remedy = "" if self.is_default else ", or price the leg as it now stands"
            raise InputError(
                self.key,
                f"{barrier.level:g} is already crossed, at {level:g} today. Give a level "
                f"{'below' if barrier.sign > 0 else 'above'} that{remedy}.",
            )


def count_watches(key: str, barrier: Barrier, end: float) -> int:
    """How many dates a barrier is watched on until `end`. It refuses too many, by this key."""
    if (every := barrier.every) is None:
        return 0
    count = max((end * (1 + SAME_DATE / 2) - (barrier.first_watch or every)) / every + 1, 0)
    if count >= MAX_FIXINGS + 1:
        raise InputError(
            key,
            f"{every:g} makes {count:,.0f} dates in {end:g} years, and the limit is "
            f"{MAX_FIXINGS:,}. Watch less often.",
        )
    return int(count)


def shared_barriers(legs: Sequence[Leg]) -> tuple[tuple[int, ...], ...]:
    """The places of the legs with a barrier, in sets that one event knocks out or in."""
    sets: dict[Any, list[int]] = {}
    for place, leg in enumerate(legs):
        if leg.barrier is not None:
            leaves, structure = jax.tree.flatten((leg.underlying, leg.barrier))
            numbers = (id(x) if is_traced(x) else np.asarray(x).tobytes() for x in leaves)
            sets.setdefault((structure, *numbers), []).append(place)
    return tuple(map(tuple, sets.values()))


def find_watches(
    market: Market, keyed_legs: Sequence[tuple[str, Any]], shared: Sequence[tuple[int, ...]]
) -> tuple[Watch, ...]:
    """Default barriers, and then each side of the `shared_barriers`."""
    found = []
    for asset in (x for x in market.assets if x.default_barrier is not None):
        legs = tuple(i for i, (_, leg) in enumerate(keyed_legs) if leg.obligor == asset.name)
        barrier = Barrier(below=1, every=asset.every, first_watch=asset.first_watch)
        barrier = replaced(barrier, below=asset.default_barrier)
        key = f"assets.{asset.name}.default_barrier"
        found += [Watch(asset.name, key, Single(asset.name), barrier, legs, True)] * bool(legs)
    for places in shared:
        name, leg = keyed_legs[places[0]]
        key = f"{name}.{'knock_out' if leg.knock_in is None else 'knock_in'}"
        found += [Watch(name, key, leg.underlying, x, places, False) for x in leg.barrier.sides]
    return tuple(found)
