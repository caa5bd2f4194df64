"""Maximum likelihood for the filter, and the sampling error of what follows from it.

A slow pricing error looks much like a random walk. Fitted to every series, such errors soak up
part of the basis risk, and raise a true correlation of 0.8 by 0.04. So a series gets one only if
its prices show it.
"""

import dataclasses
from collections.abc import Callable, Iterable

import jax
import numpy as np

from jaxhedge.estimation.coordinates import Coordinates, jacobian
from jaxhedge.estimation.kalman import BLOCKS, Link, Observations, Parameters
from jaxhedge.estimation.results import Z_90, EstimationError
from jaxhedge.estimation.slow_errors import Alternative, slow_errors
from jaxhedge.estimation.surface import Likelihood, Place

# What a pricing error must add to the log-likelihood, and the score that earns it a trial.
EVIDENCE, _PROMISING = 5.0, 1.5
# A size of this many standard errors is kept without a trial of the model that lacks it.
_BEYOND_DOUBT = 12
_SCREENED_RATES = (-2.5, -1.2, 0.0, 1.5)
_OTHER_STARTS = (-1.2, 1.2)
# Squared distances from the peak, in standard errors.
_ROUGH, _FINE, _ACCEPTED = 0.03, 1e-4, 0.02
# Less curvature than this, of either sign, is the flat top of a size that the prices barely want.
_FLAT = 0.05


@dataclasses.dataclass(frozen=True)
class BestPeak:
    """The highest peak that was found."""

    coordinates: Coordinates
    point: np.ndarray
    log_likelihood: float
    root: np.ndarray
    """Times its transpose, the inverse of the Hessian in the free coordinates."""
    scores: np.ndarray
    path: tuple[np.ndarray, np.ndarray]
    rivals: tuple[tuple[float, Parameters], ...]
    """The other choices of pricing errors that were fitted, each with its probability."""
    alternatives: tuple[Alternative, ...]

    @property
    def model(self) -> Parameters:
        return self.coordinates.model(self.point)

    def standard_errors(self, function: Callable[[Parameters], np.ndarray]) -> np.ndarray:
        """By the delta method: the larger of the model's own figure and the sandwich's.

        Real returns have fat tails and calm and wild years, which only the sandwich sees. The
        distance to each rival is added by its probability, since the choice may have been close.
        """
        slopes = self.root.T @ jacobian(lambda x: function(self.coordinates.model(x)), self.point)
        sandwich = BLOCKS * np.var(self.scores @ self.root @ slopes, axis=0, ddof=1)
        doubt = sum(p * (function(rival) - function(self.model)) ** 2 for p, rival in self.rivals)
        return np.sqrt(np.maximum(np.sum(slopes**2, axis=0), sandwich) + doubt)

    def interval(self, function: Callable[[Parameters], np.ndarray]) -> np.ndarray:
        """The lower and the upper bounds at 90%. They span the alternatives too."""
        margin = Z_90 * self.standard_errors(function)
        models = [Alternative(self.model, 1), *self.alternatives]
        ends = [function(x.model) + way * x.room * margin for x in models for way in (-1, 1)]
        return np.array([np.min(ends, axis=0), np.max(ends, axis=0)])


def fit(
    coordinates: Coordinates,
    data: Observations,
    thin: Iterable[int],
    link: Link | None = None,
    progress: Callable[[str], None] = lambda _: None,
) -> BestPeak:
    """Needs float64. Raises `EstimationError` unless the search ends on a peak.

    The series `thin` are also tried with slow pricing errors.
    """
    surface = Likelihood(coordinates, data, link)
    progress("fitting random walks")
    best = surface.descend(surface.visit(coordinates.start()), _ROUGH)
    if best.loss == np.inf:
        raise EstimationError("the likelihood could not be computed")

    progress("looking for pricing errors")
    untried, peaks = np.ones(len(coordinates.gap), bool), [best]
    while untried.any():
        scores, rates = _screen(surface, best, untried)
        if not (tried := untried & (scores > _PROMISING)).any():
            break
        peaks += _with_errors(surface, best, tried, rates)
        peaks.sort(key=lambda place: _cost(surface, place))
        best, untried = peaks[0], untried & ~tried

    progress("measuring the intervals")
    best, root = _settle(surface, best)
    return BestPeak(
        coordinates=coordinates,
        point=best.point,
        log_likelihood=float(best.log_likelihood),
        root=root,
        scores=best.scores,
        path=jax.device_get(best.path),
        rivals=_rivals(surface, peaks),
        alternatives=tuple(x for i in thin for x in slow_errors(surface, best, i, data, link)),
    )


def _cost(surface: Likelihood, place: Place) -> float:
    return place.loss + EVIDENCE * int(np.count_nonzero(place.point[surface.places.error]))


def _rivals(surface: Likelihood, peaks: list[Place]) -> tuple[tuple[float, Parameters], ...]:
    """From peaks in order of cost, the best of each choice of errors after the first."""
    choices: dict[bytes, Place] = {}
    for place in peaks:
        choices.setdefault((place.point[surface.places.error] == 0).tobytes(), place)
    costs = np.array([_cost(surface, place) for place in choices.values()])
    odds = np.exp(costs[0] - costs)
    models = (surface.coordinates.model(place.point) for place in choices.values())
    return tuple(zip(odds / odds.sum(), models, strict=True))[1:]


def _screen(surface: Likelihood, place: Place, absent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each series with no error, the best score test for one, and the rate that gave it."""
    sizes, basis, scores = surface.places.error, surface.basis(place.point), []
    for rate in _SCREENED_RATES:
        point = _with(surface, place.point, absent, size=1e-3, rate=rate)
        gradient, information = (
            surface.visit(point).gradient,
            surface.coordinates.information(point),
        )
        # The part that the other coordinates can imitate is no evidence.
        shared = information[sizes] @ basis
        variance = np.maximum(information[sizes, sizes] - np.sum(shared**2, axis=1), 1e-30)
        scores.append((shared @ (gradient @ basis) - gradient[sizes]) / np.sqrt(variance))
    return np.max(scores, axis=0), np.take(_SCREENED_RATES, np.argmax(scores, axis=0))


def _with_errors(
    surface: Likelihood, plain: Place, added: np.ndarray, rates: np.ndarray
) -> list[Place]:
    """The peaks with errors added, from several starts, and then without each doubtful one."""

    def refit(place: Place, series: np.ndarray, size: float, rate: float | np.ndarray) -> Place:
        point, noise = _with(surface, place.point, series, size, rate), surface.places.noise[series]
        # Noise and error stand in for each other, and a size near 0 is slow to grow again.
        point[noise] = np.maximum(np.abs(point[noise]), 0.2)
        return surface.descend(surface.visit(point), _ROUGH)

    peaks = [refit(plain, added, 0.5, x) for x in (rates[added], *_OTHER_STARTS)]
    best = min(peaks, key=lambda place: place.loss)
    sizes = np.abs(best.point[surface.places.error])
    if best.loss > plain.loss - 1 or np.count_nonzero(sizes) == 1:
        return peaks
    spread = np.linalg.norm(surface.basis(best.point)[surface.places.error], axis=1)
    doubtful = np.flatnonzero((sizes > 0) & (sizes < _BEYOND_DOUBT * spread))
    for i in sorted(doubtful, key=lambda i: sizes[i] / spread[i]):
        peaks.append(refit(best, np.arange(len(sizes)) == i, 0, 0))
        best = min(best, peaks[-1], key=lambda place: _cost(surface, place))
    return peaks


def _with(
    surface: Likelihood,
    point: np.ndarray,
    series: np.ndarray,
    size: float,
    rate: float | np.ndarray,
) -> np.ndarray:
    """The point with these series' errors changed."""
    point, places = point.copy(), surface.places
    point[places.error[series]], point[places.rate[series]] = size, rate
    return point


def _settle(surface: Likelihood, place: Place) -> tuple[Place, np.ndarray]:
    """A peak, as the Hessian confirms, and the root of that Hessian's inverse."""
    for _ in range(5):
        place = surface.descend(place, _FINE)
        basis = surface.basis(place.point)
        if not np.isfinite(hessian := surface.hessian(place, basis)).all():
            break
        values, vectors = np.linalg.eigh(hessian)
        root = basis @ vectors / np.sqrt(np.maximum(np.abs(values), 1e-6))[None, :]
        is_level, before = np.sum((place.gradient @ root) ** 2) < _ACCEPTED, place
        if is_level and values[0] > 0:
            return place, root
        if values[0] <= 0:
            # A size of 0 is always stationary, so the search can stall on a saddle.
            ways = [surface.visit(place.point + x * root[:, 0]) for x in (-0.3, -0.03, 0.03, 0.3)]
            place = min(place, *ways, key=lambda place: place.loss)
        place, _ = surface.lbfgs(place, root, _FINE)
        if is_level and place is before and values[0] > -_FLAT:
            return place, root
    raise EstimationError("the search did not settle on a peak of the likelihood")
