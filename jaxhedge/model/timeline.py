"""The order of a deal's dates, which is structure, while the dates themselves are numbers."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float

from jaxhedge.errors import InputError
from jaxhedge.model.legs import Leg
from jaxhedge.model.numbers import stack
from jaxhedge.numerics.drivers import array_module, is_traced

# Dates closer than this share are one date.
_SAME = 1e-6

OUTSIDE = -1
"""The rank of a right to exercise that has already begun, or of a knot after the last payment."""


class Timeline(NamedTuple):
    """The rank of each event's date among the distinct dates, the last of which is a payment's."""

    payments: tuple[int, ...]
    """For each leg."""
    fixings: tuple[tuple[int, ...], ...]
    """For each leg; none unless it is on an average."""
    exercise: tuple[int, int] | None
    """The place of the leg that may be exercised early, and the rank from which it may."""
    knots: tuple[int, ...]
    """Where an asset's volatility steps."""

    @property
    def dates(self) -> int:
        return max(self.payments) + 1

    @property
    def ranks(self) -> np.ndarray:
        """In the order of `event_times`."""
        vesting = self.exercise[1:] if self.exercise else ()
        return np.array([*self.payments, *sum(self.fixings, ()), *vesting, *self.knots])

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


def event_times(
    legs: Sequence[Leg], maturities: Sequence[Any], knots: Sequence[Array]
) -> Float[Array, " events"]:
    """Payments, fixings, the start of early exercise, then knots."""
    parts = [stack(maturities), *(leg.fixings for leg in legs if leg.fixings is not None)]
    parts += [leg.exercise_from[None] for leg in legs if leg.exercise_from is not None]
    return array_module(parts, knots).concatenate([*parts, *knots])


def rank_events(legs: Sequence[Leg], maturities: Sequence[Any], knots: Sequence[Array]) -> Timeline:
    counts = [0 if leg.fixings is None else len(leg.fixings) for leg in legs]
    early = [place for place, leg in enumerate(legs) if leg.exercise_from is not None]
    if all(x is maturities[0] for x in maturities) and not sum(
        [*counts, len(early), *map(len, knots)]
    ):
        return Timeline((0,) * len(legs), ((),) * len(legs), None, ())
    if is_traced(times := event_times(legs, maturities, knots)):
        raise InputError(
            "maturity",
            "the order of traced dates is unknown. Build the deal from plain numbers, then put the "
            "traced dates in with equinox.tree_at.",
        )
    distinct, places = np.unique(times, return_inverse=True)
    is_new = np.diff(distinct, prepend=0) > _SAME * distinct
    ranks = (np.cumsum(is_new) - 1)[places]
    ranks = np.where(ranks > ranks[: len(legs)].max(), OUTSIDE, ranks)
    payments, *fixings, vesting, at_knots = (
        tuple(part.tolist())
        for part in np.split(ranks, np.cumsum([len(legs), *counts, len(early)]))
    )
    return Timeline(payments, tuple(fixings), (early[0], *vesting) if early else None, at_knots)
