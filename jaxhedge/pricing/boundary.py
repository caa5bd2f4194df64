"""The exercise boundary, from what exercising would gain."""

import numpy as np

from jaxhedge.pricing.results import ExercisePoint
from jaxhedge.solvers.base import ExerciseGains
from jaxhedge.solvers.exercise import CONTINUITY

_POINTS = 10


def exercise_boundary(found: ExerciseGains) -> list[ExercisePoint]:
    """Where exercise pays, at some evenly spread times among those at which it does anywhere."""
    times, levels, gains, steps = map(np.asarray, found)
    pays = gains > 1e-7 * np.abs(gains).max()
    rows = np.flatnonzero(pays.any(axis=1))
    if not len(rows):
        return []
    wanted = np.linspace(times[rows].min(), times[rows].max(), _POINTS)
    nearest = dict.fromkeys(rows[np.abs(times[rows][:, None] - wanted).argmin(axis=0)])

    def edge(row: int, inside: int, outward: int) -> float | None:
        if not 0 <= inside + outward < gains.shape[1]:
            return None
        here, there = gains[row, inside], min(gains[row, inside + outward], 0)
        place = inside + outward * (here / (here - there) - CONTINUITY * steps[row])
        return float(np.interp(place, np.arange(gains.shape[1]), levels[row]))

    return [
        ExercisePoint(
            time=float(times[row]),
            above=edge(row, np.flatnonzero(pays[row])[0], -1),
            below=edge(row, np.flatnonzero(pays[row])[-1], 1),
        )
        for row in nearest
    ]
