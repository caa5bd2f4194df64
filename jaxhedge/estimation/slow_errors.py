"""The slow pricing errors that a thin series' trades cannot rule out.

An error that fades over months looks like basis risk for years on end. The fit then leaves it out,
and its correlation is too low by more than the curvature at the peak suggests. So the likelihood is
profiled: the error is held at each of some half-lives and sizes, and all else is fitted again.
"""

from typing import NamedTuple

import numpy as np

from jaxhedge.estimation.kalman import Link, Observations, Parameters
from jaxhedge.estimation.results import Z_90
from jaxhedge.estimation.surface import Likelihood, Place

_HALF_LIVES = (1 / 12, 1 / 4, 1 / 2)
# The error's part in the variance that a series has to itself, over a few trades.
_SHARES = (0.15, 0.3, 0.45, 0.6, 0.8, 1.0)
# A likelihood-ratio test at 90% rules out whatever lies this far below the peak.
_RULED_OUT = Z_90**2 / 2
# In squared standard errors, so a loss is found to within about half of this.
_TOLERANCE = 0.15


class Alternative(NamedTuple):
    model: Parameters
    room: float
    """The part of a usual interval that is left about it: 1 at the peak, 0 when ruled out."""


def slow_errors(
    surface: Likelihood, peak: Place, series: int, data: Observations, link: Link | None
) -> list[Alternative]:
    """The models with such an error in that series which fit nearly as well as any."""
    size, rate = surface.places.error[series], surface.places.rate[series]
    fitted_share = peak.point[size] ** 2
    fitted_half_life = np.log(2) / surface.coordinates.model(peak.point).reversion[series]
    shares = [x for x in _SHARES if x >= min(fitted_share, 1) / 2]
    lowest, tried = peak.loss, []
    for half_life in _HALF_LIVES:
        coordinates = surface.coordinates.with_half_life(series, half_life)
        held, places = Likelihood(coordinates, data, link, held=series), []
        for share in shares:
            point = (places or [peak])[-1].point.copy()
            point[size], point[rate] = np.sqrt(share), 0
            places.append(held.descend(held.visit(point), _TOLERANCE))
            lowest = min(lowest, places[-1].loss)
            if len(places) > 1 and places[-1].loss >= max(lowest + _RULED_OUT, places[-2].loss):
                break
        tried += [(x.loss, coordinates.model(x.point)) for x in places]
        # Beyond the half-life of an error that was found, slower ones only fit worse.
        is_beyond = fitted_share > 0 and half_life > fitted_half_life
        if is_beyond and min(x.loss for x in places) > lowest + _RULED_OUT:
            break
    rooms = ((model, 1 - (loss - lowest) / _RULED_OUT) for loss, model in tried)
    return [Alternative(model, np.sqrt(room)) for model, room in rooms if room > 0]
