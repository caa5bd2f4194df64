"""A deal's dates as arrays: their order and their ties are data."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxhedge.model.timeline import OUTSIDE, Timeline
from jaxhedge.numerics.modules import Internal
from jaxhedge.problem.padding import padded_dates


class Schedule(Internal):
    """Where each event stands among the distinct dates.

    The events are the rows of the leg table, then fixings, vesting, coupons, watches and the knots
    of curves. Dates that only pad the schedule lie midway through its last periods, and nothing
    happens on them.
    """

    ranks: Int[Any, " events"]
    is_knot: Bool[Any, " events"]
    averaging: Float[Any, "dates events"]
    """Each date as a mean of the events' times."""
    observations: Float[Any, "legs dates"]
    """The weight of each date in each leg's underlying."""
    payments: Int[Any, " payments"]
    """The dates on which a leg is paid or a barrier is watched, and the padding."""
    contractual: Int[Any, " contractual"]
    """The dates that are more than knots."""
    vesting: tuple[Any, ...]
    """For each leg that may be exercised early, the date from which it may."""
    coupons: Int[Any, "legs most"] | None
    """The dates of each credit leg's coupons, filled up with its maturity."""
    watched: Bool[Any, "barriers dates"] | None
    has_fixings: bool = eqx.field(static=True)

    def __init__(
        self, timeline: Timeline, sources: Int[np.ndarray, " legs"], credit: Sequence[int]
    ) -> None:
        """For each row of the leg table, `sources` has a place in `Deal.legs`. So has `credit`."""
        legs, dates = len(timeline.payments), padded_dates(timeline.dates)
        unsplit = 2 * timeline.dates - dates
        old = np.arange(timeline.dates)
        # The last entry serves the index OUTSIDE.
        rank = np.append(old + np.maximum(old - unsplit + 1, 0), OUTSIDE).astype(np.int32)
        padding = rank[unsplit:-1] - 1

        copies = len(sources) - legs
        self.ranks = rank[np.insert(timeline.ranks, legs, timeline.ranks[sources[legs:]])]
        self.is_knot = np.arange(len(self.ranks)) >= len(self.ranks) - len(timeline.knots)
        averaging = np.zeros((dates, len(self.ranks)))
        averaging[rank[:-1]] = np.insert(timeline.averaging(), [legs] * copies, 0, axis=1)
        averaging[padding] = (averaging[padding - 1] + averaging[padding + 1]) / 2
        observations = np.zeros((legs, dates))
        for row, due, fixings in zip(
            observations, timeline.payments, timeline.fixings, strict=True
        ):
            np.add.at(row, rank[list(fixings or [due])], 1 / max(len(fixings), 1))
        self.averaging, self.observations = averaging, observations[sources]
        watches = [rank[list(x)] for x in timeline.watches]
        self.payments = np.union1d(self.ranks[:legs], np.concatenate([padding, *watches]))
        self.watched = np.array([np.isin(range(dates), x) for x in watches]) if watches else None
        self.coupons = None
        if credit:
            coupons = np.repeat(self.ranks[:legs, None], most_coupons(timeline), axis=1)
            for place, ranks in zip(credit, timeline.coupons, strict=True):
                coupons[place, : len(ranks)] = rank[list(ranks)]
            self.coupons = coupons[sources]
        self.contractual = np.union1d(rank[list(timeline.contractual)], padding)
        self.vesting = tuple(rank[start] for _, start in timeline.exercise)
        self.has_fixings = any(timeline.fixings)

    @property
    def due(self) -> Int[Any, " legs"]:
        """The date on which each leg is paid."""
        return self.ranks[: len(self.observations)]

    @property
    def has_exercise(self) -> bool:
        return bool(self.vesting)


def most_coupons(timeline: Timeline) -> int:
    """The number of coupons to which those of every credit leg are filled up."""
    return padded_dates(max(map(len, timeline.coupons)) + 1)
