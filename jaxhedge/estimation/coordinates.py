"""Unconstrained coordinates for the filter's parameters, and a cheap guess of the curvature."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxhedge.estimation.kalman import Parameters

# A pricing error slower than this share of the history cannot be told from a random walk.
SLOWEST_HALF_LIFE = 1 / 20
# This much penalty on the logit of a rate keeps it from running off to an end of its range.
_RATE_PENALTY = 0.25


class Places(NamedTuple):
    """Where a point keeps each series' coordinates. The triangle comes before them."""

    drift: np.ndarray
    rate: np.ndarray
    error: np.ndarray
    noise: np.ndarray


def places(n: int) -> Places:
    return Places(*(n * (n + 1) // 2 + np.arange(4 * n).reshape(4, n)))


class Coordinates(NamedTuple):
    """Scales that make every coordinate of order 1, and every point a valid model.

    A point holds a triangle that multiplies `factor`, then for each series a drift, the logit of
    its log rate of reversion, and the sizes of its error and its noise. The sizes are squared, so
    a maximum with no noise is a smooth one and not an edge.
    """

    factor: np.ndarray
    """The Cholesky factor of a rough covariance."""
    drift: np.ndarray
    own_variance: np.ndarray
    """Roughly, the variance a year of each series that the others do not explain."""
    gap: np.ndarray
    """The mean time between prices."""
    span: Any
    log_rates: np.ndarray
    """The slowest and the fastest reversion of each series."""
    least_noise: np.ndarray
    """Keeps the likelihood bounded when one series is a copy of another."""

    def model(self, point: Any) -> Parameters:
        """Takes NumPy arrays too, so that work outside the likelihood compiles nothing."""
        n = len(self.gap)
        xp = np if isinstance(point, np.ndarray) else jnp
        precision: Any = {} if xp is np else {"precision": "highest"}
        triangle = np.zeros((n, n), int)
        triangle[np.tril_indices(n)] = np.arange(n * (n + 1) // 2)
        root = xp.matmul(self.factor, point[triangle] * np.tri(n), **precision)
        drift, logit, error, noise = point[-4 * n :].reshape(4, n)
        slowest, fastest = self.log_rates
        reversion = xp.exp(slowest + (fastest - slowest) * (1 + xp.tanh(logit / 2)) / 2)
        return Parameters(
            covariance=xp.matmul(root, root.T, **precision),
            drift=self.drift + xp.matmul(self.factor, drift, **precision),
            reversion=reversion,
            error_variance=error**2 * self.own_variance * (1 / reversion + self.gap) / 2,
            noise_variance=noise**2 * self.own_variance * self.gap + self.least_noise,
        )

    def penalty(self, point: Any) -> Any:
        """What the search adds to minus the log-likelihood.

        A fitted drift takes the net move out of a random walk, which then seems to revert. As in
        restricted maximum likelihood, the density of the net move is given back.
        """
        n, model = len(self.gap), self.model(point)
        ends = 2 * (model.error_variance + model.noise_variance) / self.span
        root = jnp.linalg.cholesky(model.covariance + jnp.diag(ends))
        restriction = jnp.log(root.diagonal() / self.factor.diagonal()).sum()
        return _RATE_PENALTY * (point[-3 * n : -2 * n] ** 2).sum() / 2 - restriction

    def with_half_life(self, series: int, half_life: float) -> "Coordinates":
        """With no other rate open to that series' pricing error."""
        log_rates = self.log_rates.copy()
        log_rates[:, series] = np.log(np.log(2) / half_life)
        return self._replace(log_rates=log_rates)

    def start(self) -> np.ndarray:
        """The rough covariance, a little noise, and no pricing error."""
        n = len(self.gap)
        return np.append(np.eye(n)[np.tril_indices(n)], np.repeat([0, 0, 0, 0.3], n))

    def curvature(self, point: np.ndarray) -> np.ndarray:
        """The information, with a floor: where a size is 0 it vanishes, yet the loss curves."""
        n = len(self.gap)
        floor = np.append(np.full(len(point) - 4 * n, 4.0), np.repeat([0, _RATE_PENALTY, 4, 4], n))
        return self.information(point) + np.diag(floor)

    def information(self, point: np.ndarray) -> np.ndarray:
        """Whittle's approximation, from the spectrum of returns. It only steers the search."""
        n, model = len(self.gap), self.model(point)
        rows = jacobian(lambda x: np.vstack(self.model(x)), point)
        slopes = Parameters(rows[:, :n], *rows[:, n:].swapaxes(0, 1))
        ends = 2 * (model.error_variance + model.noise_variance) / self.span
        net = model.covariance + np.diag(ends)
        total = self.span * slopes.drift @ np.linalg.solve(net, slopes.drift.T)
        edges = np.geomspace(np.pi / self.span, np.pi / self.gap.min(), 17)
        for low, high in itertools.pairwise(edges):
            frequency = np.sqrt(low * high)
            # A series says nothing of swings that fit between two of its prices.
            heard = np.flatnonzero(frequency * self.gap < np.pi)
            white = 4 * np.sin(frequency * self.gap / 2) ** 2 / self.gap
            passed = 1 / (1 + (model.reversion / frequency) ** 2)
            by_error = 2 * model.reversion * passed
            by_rate = 2 * model.error_variance * passed * (2 * passed - 1)
            own = by_error * model.error_variance + white * model.noise_variance
            own_slopes = (
                by_error[None, :] * slopes.error_variance
                + by_rate[None, :] * slopes.reversion
                + white[None, :] * slopes.noise_variance
            )
            density = (model.covariance + np.diag(own))[np.ix_(heard, heard)]
            changes = slopes.covariance + own_slopes[:, :, None] * np.eye(n)
            whiten = np.linalg.inv(np.linalg.cholesky(density))
            changes = (whiten @ changes[:, heard][:, :, heard] @ whiten.T).reshape(len(point), -1)
            total += self.span * (high - low) / (2 * np.pi) * changes @ changes.T
        return total


def coordinates(times: np.ndarray, log_prices: np.ndarray) -> Coordinates:
    """Scales from returns over a few trades. Interpolation serves here and nowhere else."""
    span, seen = times[-1] - times[0], ~np.isnan(log_prices)
    gap = span / (seen.sum(axis=0) - 1)
    grid = np.linspace(times[0], times[-1], len(times))
    levels = np.column_stack(
        [np.interp(grid, times[s], y[s]) for y, s in zip(log_prices.T, seen.T, strict=True)]
    )
    drift = (levels[-1] - levels[0]) / span
    levels -= np.outer(grid, drift)
    lag = int(np.clip(5 * gap.max() / span * len(times), 1, len(times) / 10))
    returns = levels[lag:] - levels[:-lag]
    covariance = returns.T @ returns / (len(returns) * (grid[lag] - grid[0]))
    # A copy of another series, or prices that merely alternate, would leave this singular.
    ridge = 1e-5 * np.sum(np.diff(levels, axis=0) ** 2, axis=0) / span + 1e-14
    covariance += np.diag(ridge)
    half_lives = SLOWEST_HALF_LIFE * span, span / len(times) / 2
    return Coordinates(
        factor=np.linalg.cholesky(covariance),
        drift=drift,
        own_variance=1 / np.diag(np.linalg.inv(covariance)),
        gap=gap,
        span=span,
        log_rates=np.log(np.log(2) / np.outer(half_lives, np.ones(len(gap)))),
        least_noise=ridge * gap / 10,
    )


def jacobian(function: Callable[[np.ndarray], np.ndarray], point: np.ndarray) -> np.ndarray:
    """Central differences of a cheap function, with the coordinate on the first axis."""
    step = 1e-6
    moves = step * np.eye(len(point))
    return np.stack([(function(point + x) - function(point - x)) / (2 * step) for x in moves])
