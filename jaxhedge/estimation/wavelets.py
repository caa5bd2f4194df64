"""Covariance by horizon and by date from Haar wavelets, built on the days that have prices.

The returns are taken as a locally stationary wavelet process. A coefficient at scale τ is the mean
return over the τ days after a trade, less that over the τ days before. If `W(τ)` is the covariance
of such coefficients and `C(τ)` that of τ-day returns, both per day, then
`C(τ) = (W(τ) + C(2τ)) / 2`, so the spectrum sums to the covariance at every horizon.
"""

import dataclasses
import itertools
from typing import NamedTuple

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.estimation.panel import Panel
from jaxhedge.estimation.results import Figures, figures
from jaxhedge.model.correlation import nearest_correlation

_BLOCKS = 16
_T_90 = 1.7530503556925547  # Student's t with _BLOCKS - 1 degrees of freedom.
_FEWEST = 30
_LONGEST_WINDOW = 2.5


class Spectrum(NamedTuple):
    """One scale of one pair: running totals by trading day, from which any window follows."""

    ticks: np.ndarray
    totals: np.ndarray
    """Columns: the count, the two squares and the product."""


def coefficients(ticks: np.ndarray, levels: np.ndarray, scale: int) -> tuple[np.ndarray, ...]:
    """Where there are coefficients, and those of each column of `levels`.

    Each arm reaches to the nearest price at least `scale` days away, and at most twice that. A
    random walk gives every coefficient the variance of one day, whatever the arms; a drift none.
    """
    before = np.searchsorted(ticks, ticks - scale, side="right") - 1
    after = np.searchsorted(ticks, ticks + scale)
    at = np.flatnonzero((before >= 0) & (after < len(ticks)))
    at = at[np.maximum(ticks[at] - ticks[before[at]], ticks[after[at]] - ticks[at]) <= 2 * scale]
    left, right = (ticks[at] - ticks[before[at]])[:, None], (ticks[after[at]] - ticks[at])[:, None]
    change = (levels[after[at]] - levels[at]) / right - (levels[at] - levels[before[at]]) / left
    return ticks[at], change / np.sqrt(1 / left + 1 / right)


def wavelet_figures(panel: Panel) -> tuple[list[Figures], list[Figures]]:
    """The figures by horizon over the whole period, and by horizon in moving windows.

    Their correlation matrices have yet to be `made_valid`.
    """
    n, length = len(panel.labels), float(panel.ticks[-1])
    width = min(length / 4, _LONGEST_WINDOW / panel.tick)
    # Counted back from the end, so that every fourth window tiles the recent past.
    ends = length - width / 4 * np.arange(int(4 * (length - width) / width + 1e-9) + 1)[::-1]
    windows = [(0.0, length), *((end - width, end) for end in ends)]

    shape = (len(windows), _scales(length), n, n)
    centre, margin = np.full(shape, np.nan), np.full(shape, np.nan)
    for i, j in [*((i, i) for i in range(n)), *itertools.combinations(range(n), 2)]:
        shared = panel.seen[:, i] & panel.seen[:, j]
        ticks, levels = panel.ticks[shared], panel.log_prices[shared][:, [i, j]]
        spectra = [_spectrum(ticks, levels, 2**k) for k in range(_scales(length) + 1)]
        for w, (start, end) in enumerate(windows):
            for k, samples in _by_horizon(spectra, start, end):
                z = _unbounded(samples / panel.tick, is_variance=i == j)
                centre[w, k, i, j] = centre[w, k, j, i] = z[0]
                margin[w, k, i, j] = margin[w, k, j, i] = _margin(z[1:], 2**k / (end - start))
        if np.isnan(margin[0, :, i, j]).all():
            raise _too_few(panel, i, j, len(ticks))
    low, high = centre - margin, centre + margin

    def measured(w: int) -> list[Figures]:
        places = np.searchsorted(panel.ticks, np.array(windows[w]) - 1e-6)
        found = (
            figures(2**k * panel.tick, panel.dates[places], centre[w, k], low[w, k], high[w, k])
            for k in range(shape[1])
        )
        return [x for x in found if x]

    if not (whole := measured(0)):
        raise InputError(
            "method", "the wavelets can measure no one horizon for all the series. Use kalman."
        )
    return whole, [x for w in range(1, len(windows)) for x in measured(w)]


def _scales(days: float) -> int:
    """How many dyadic horizons fit `_FEWEST` times into so many days."""
    return int(days / _FEWEST).bit_length()


def _spectrum(ticks: np.ndarray, levels: np.ndarray, scale: int) -> Spectrum:
    at, d = coefficients(ticks, levels, scale)
    terms = np.column_stack([np.ones(len(at)), d**2, d[:, 0] * d[:, 1]])
    return Spectrum(at, np.cumsum(np.vstack([np.zeros(4), terms]), axis=0))


def _by_horizon(spectra: list[Spectrum], start: float, end: float) -> list[tuple[int, np.ndarray]]:
    """For each scale, the two variances and the covariance: in all, and without each block."""
    edges, found, longer = np.linspace(start, end, _BLOCKS + 1), [], None
    for k in range(_scales(end - start), -1, -1):
        blocks = np.diff(spectra[k].totals[np.searchsorted(spectra[k].ticks, edges)], axis=0)
        sums = blocks.sum(axis=0) - np.vstack([np.zeros(4), blocks])
        if sums[0, 0] < _FEWEST or np.count_nonzero(blocks[:, 0]) < 3 * _BLOCKS / 4:
            break
        periodogram = sums[:, 1:] / sums[:, :1]
        if longer is None:
            # Beyond the coarsest scale the spectrum is taken as flat.
            longer = periodogram
            continue
        longer = (periodogram + longer) / 2
        if (longer[:, :2] > 1e-24).all():
            found.append((k, longer))
    return found


def _unbounded(samples: np.ndarray, *, is_variance: bool) -> np.ndarray:
    first, second, product = samples.T
    if is_variance:
        return np.log(first) / 2
    return np.arctanh(np.clip(product / np.sqrt(first * second), -1 + 1e-12, 1 - 1e-12))


def _margin(without_each_block: np.ndarray, scale: float) -> float:
    """The jackknife's half-width, for a scale that is this share of the window.

    Coefficients about a scale apart are correlated, and the jackknife misses those pairs that
    straddle two blocks.
    """
    variance = (_BLOCKS - 1) * without_each_block.var() / (1 - scale * _BLOCKS)
    return _T_90 * variance**0.5


def made_valid(found: Figures) -> Figures:
    """Each pair has days of its own, so together they can contradict each other slightly."""
    if np.linalg.eigvalsh(found.correlation)[0] >= 0:
        return found
    correlation = nearest_correlation(found.correlation)
    return dataclasses.replace(
        found,
        correlation=correlation,
        correlation_low=np.minimum(found.correlation_low, correlation),
        correlation_high=np.maximum(found.correlation_high, correlation),
    )


def _too_few(panel: Panel, i: int, j: int, count: int) -> InputError:
    days = f"{count} days" if i == j else f"{count} days shared with {panel.labels[j]}"
    return InputError(
        panel.labels[i],
        f"too few trades for wavelets: {days}, or too unevenly spread. Use the method kalman, "
        "which needs no shared days.",
    )
