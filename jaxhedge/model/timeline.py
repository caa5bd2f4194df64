"""The order of a deal's dates, which is structure, while the dates themselves are numbers."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float

from jaxhedge.errors import InputError
from jaxhedge.model.legs.base import Leg
from jaxhedge.model.numbers import SAME_DATE, stack
from jaxhedge.numerics.drivers import array_module, is_traced

OUTSIDE = -1
"""The rank of a right to exercise that has already begun, or of a knot after the last payment."""


class Timeline(NamedTuple):
    """The rank of each event's date among the distinct dates, the last of which is a payment's."""

    payments: tuple[int, ...]
    """For each leg."""
    fixings: tuple[tuple[int, ...], ...]
    """For each leg; none unless it is on an average."""
    exercise: tuple[tuple[int, int], ...]
    """For each leg that may be exercised early: its place, and the rank from which it may."""
    knots: tuple[int, ...]
    """Where an asset's volatility or a shock's intensity steps, or a solver needs a date."""
    coupons: tuple[tuple[int, ...], ...] = ()
    """For each credit leg, those before its maturity."""
    watches: tuple[tuple[int, ...], ...] = ()
    """For each of `Deal.watches`; none if it is watched continuously."""
    barriers: tuple[tuple[int, ...], ...] = ()
    """No dates: the places of the legs that share each barrier."""
    early: int = 0
    """How many of the knots lie at 1/4, 1/16, ... of the horizon, for fine grids near today."""

    @property
    def dates(self) -> int:
        return max(self.payments) + 1

    @property
    def ranks(self) -> np.ndarray:
        """In the order of `event_times`."""
        vesting = [rank for _, rank in self.exercise]
        parts = self.payments, *self.fixings, vesting, *self.coupons, *self.watches, self.knots
        return np.array([rank for part in parts for rank in part])

    @property
    def contractual(self) -> tuple[int, ...]:
        """The ranks of the dates that are more than knots."""
        ranks = self.ranks[: len(self.ranks) - len(self.knots)]
        return tuple(np.unique(ranks[ranks != OUTSIDE]).tolist())

    def averaging(self) -> Float[np.ndarray, "dates events"]:
        """Each date as the mean of the events that are tied on it. Knots count only alone."""
        on_date = np.arange(self.dates)[:, None] == self.ranks[None, :]
        on_date[list(self.contractual), len(self.ranks) - len(self.knots) :] = False
        return on_date / on_date.sum(axis=1, keepdims=True)


class Dated(NamedTuple):
    """All the times in a deal."""

    legs: Sequence[Leg]
    maturities: Sequence[Any]
    coupons: Sequence[Any]
    watches: Sequence[Any]
    knots: Sequence[Any]

    def times(self) -> Float[Array, " events"]:
        """Payments, fixings, the start of early exercise, coupons, watches, then knots."""
        parts = [stack(self.maturities), *(x.fixings for x in self.legs if x.fixings is not None)]
        parts += [leg.exercise_from[None] for leg in self.legs if leg.exercise_from is not None]
        parts += [*self.coupons, *self.watches, *self.knots]
        return array_module(parts).concatenate(parts)

    def ranked(self) -> Timeline:
        legs, maturities = self.legs, self.maturities
        counts = [0 if leg.fixings is None else len(leg.fixings) for leg in legs]
        early = [place for place, leg in enumerate(legs) if leg.exercise_from is not None]
        counts += [len(early), *map(len, self.coupons), *map(len, self.watches)]
        if all(x is maturities[0] for x in maturities) and not sum(
            [*counts, *map(len, self.knots)]
        ):
            ranks = np.zeros(len(legs), int)
        else:
            require_plain_dates(times := self.times())
            distinct, places = np.unique(times, return_inverse=True)
            is_new = np.diff(distinct, prepend=0) > SAME_DATE * distinct
            ranks = (np.cumsum(is_new) - 1)[places]
            ranks = np.where(ranks > ranks[: len(legs)].max(), OUTSIDE, ranks)
        parts = (tuple(x.tolist()) for x in np.split(ranks, np.cumsum([len(legs), *counts])))
        payments, fixings, vesting = next(parts), tuple(next(parts) for _ in legs), next(parts)
        coupons, watches = (tuple(next(parts) for _ in x) for x in (self.coupons, self.watches))
        exercise = tuple(zip(early, vesting, strict=True))
        return Timeline(payments, fixings, exercise, next(parts), coupons, watches)


def require_plain_dates(times: Any) -> None:
    if is_traced(times):
        raise InputError(
            "maturity",
            "the order of traced dates is unknown. Build the deal from plain numbers, then put the "
            "traced dates in with equinox.tree_at.",
        )
