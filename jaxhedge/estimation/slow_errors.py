"""The slow pricing errors that a thin series' trades cannot rule out.

An error that fades over months looks like basis risk for years on end. The fit then leaves it out,
and its correlation is too low by more than the curvature at the peak suggests. So the likelihood is
profiled: the error is held at each of some half-lives and sizes, and all else is fitted again.
"""

from typing import NamedTuple

import numpy as np

from jaxhedge.estimation.kalman import Link, Observations, Parameters
from jaxhedge.estimation.results import Z_90
from jaxhedge.estimation.surface import ROUGH, Place, Surface

_HALF_LIVES = (1 / 12, 1 / 4, 1 / 2)
# The error's part in the variance that a series has to itself, over a few trades.
_SHARES = (0.15, 0.3, 0.45, 0.6, 0.8, 1.0)
# A likelihood-ratio test at 90% rules out whatever lies this far below the peak.
_RULED_OUT = Z_90**2 / 2


class Alternative(NamedTuple):
    model: Parameters
    room: float
    """The part of a usual interval that is left about it: 1 at the peak, 0 when ruled out."""


def slow_errors(
    surface: Surface, peak: Place, series: int, data: Observations, link: Link | None
) -> list[Alternative]:
    """The models with such an error in that series which fit nearly as well as any."""
    size, rate = surface.places.error[series], surface.places.rate[series]
    lowest, tried = peak.loss, []
    for half_life in _HALF_LIVES:
        coordinates = surface.coordinates.with_half_life(series, half_life)
        held, place = Surface(coordinates, data, link, held=series), None
        for share in _SHARES:
            point, before = (place or peak).point.copy(), place
            point[size], point[rate] = np.sqrt(share), 0
            place = held.descend(held.visit(point), ROUGH)
            tried.append((place.loss, coordinates.model(place.point)))
            lowest = min(lowest, place.loss)
            if before and not place.loss < max(lowest + _RULED_OUT, before.loss):
                break
    rooms = ((model, 1 - (loss - lowest) / _RULED_OUT) for loss, model in tried)
    return [Alternative(model, np.sqrt(room)) for model, room in rooms if room > 0]
