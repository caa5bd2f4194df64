"""What smiles add to lognormal log-prices, as a function of the Gaussian moves and the time.

Before the first expiry a price is the mean of its value at that expiry, which makes it a
martingale: Bass's construction. Between two expiries each quantile's log is interpolated in the
deviation, and after the last the shape stays.
"""

import functools
from typing import Any

import numpy as np
from jaxtyping import Array, Float

from jaxhedge.numerics.drivers import array_module, driver_for
from jaxhedge.numerics.modules import Internal
from jaxhedge.numerics.quantiles import KNOTS, REACH, SPACING, coefficients, knots, position
from jaxhedge.numerics.splines import at_knots, basis, spline

# The first period is tabulated at so many times, which crowd towards its end.
_TIMES, _CROWDING = 12, 0.1
# So that a price far out stays within float32.
_MOST_BEND = 30.0


class Bend(Internal):
    """What smiles add to some assets' lognormal log-prices, at one time for each, as splines."""

    coefficients: Float[Array, "members knots"]
    unit: Float[Array, "members 1"]
    """The move that counts as one deviation."""
    offset: Float[Array, "members 1"]
    """How far today's prices have moved since the smiles were fitted."""

    def __call__(self, moves: Float[Array, "members points"]) -> tuple[Array, Array]:
        """What is added to the log-prices, and its slope in the moves."""
        value, slope = spline(self.coefficients, position((moves + self.offset) / self.unit))
        return array_module(value).minimum(value, _MOST_BEND), slope / (SPACING * self.unit)

    def inverse(self, logs: Float[Array, "members points"]) -> Array:
        """The moves whose sums with their bends are these `logs`, polished by Newton's method."""
        passed = self._passed(logs)[0].sum(axis=2)
        moves = (passed * SPACING - REACH) * self.unit - self.offset
        for _ in range(2):
            value, slope = self(moves)
            moves = moves + (logs - moves - value) / (1 + slope)
        return moves

    def steepness(self, logs: Float[Array, " members"]) -> Float[Array, " members"]:
        """Roughly the slope of move plus bend in the move, where that sum equals `logs`."""
        xp, (passed, rises) = array_module(self, logs), self._passed(logs[:, None])
        middles = np.arange(KNOTS - 1)[None, :] + 0.5
        place = xp.clip(passed.sum(axis=2), 0.5, KNOTS - 1.5)
        nearness = xp.maximum(1 - abs(place - middles), 0)
        return (nearness * rises[:, 0]).sum(axis=1) / (SPACING * self.unit[:, 0])

    def _passed(self, logs: Float[Array, "members points"]) -> tuple[Array, Array]:
        """The share of each rise from knot to knot that lies below these logs; and the rises."""
        xp, moves = array_module(self, logs), self.unit * knots()[None, :] - self.offset
        table = (moves + at_knots(self.coefficients))[:, None, :]
        rises = xp.maximum(xp.diff(table, axis=2), 1e-15)
        return xp.clip((logs[:, :, None] - table[:, :, :-1]) / rises, 0, 1), rises


class Bends(Internal):
    deviations: Float[Array, "assets expiries"]
    expiries: Float[Array, "assets expiries knots"]
    """The spline coefficients of the bend at each expiry, up to a constant."""
    earlier: Float[Array, "assets times knots"]
    offset: Float[Array, " assets"]

    def __init__(self, log_slopes: Array, deviations: Float[Array, "assets expiries"]) -> None:
        """Tabulate the bends, from the `log_slopes` of `Shapes` and each expiry's deviation."""
        xp = array_module(log_slopes, deviations)
        self.deviations, self.offset = deviations, xp.zeros(len(deviations))
        self.expiries = deviations[:, :, None] * coefficients(xp.expm1(log_slopes))
        z, to_values, from_values = (x.copy() for x in _tables())
        kernels = _plain_kernels() if xp is np else _kernels(xp, z)
        with driver_for(log_slopes, deviations).arithmetic():
            lognormal = deviations[:, :1] * z[None, :]
            both = xp.exp(xp.stack([lognormal, lognormal + self.expiries[:, 0] @ to_values]))
            plain, bent = xp.tensordot(both, kernels, ((2,), (2,)))
            earlier = xp.tensordot(xp.log(bent / plain + 1e-30), from_values, 1)
        self.earlier = xp.concatenate([self.expiries[:, :1], earlier], axis=1)

    def at(self, variance: Float[Array, " members"], members: Any) -> Bend:
        """The bend of these `members` at the time when their moves have this variance."""
        xp = array_module(self, variance, members)
        deviations, expiries, earlier, offset = (
            xp.asarray(x)[members]
            for x in (self.deviations, self.expiries, self.earlier, self.offset)
        )
        variance, first = variance[:, None], deviations[:, :1] ** 2
        is_later = variance > first
        unit = xp.sqrt(xp.where(is_later, variance, first))

        share = _share(1 - xp.where(is_later, first, variance) / first)
        gaps = _shares()[:, None] - _shares()[None, :] + np.eye(_TIMES)
        factors = (share[:, :, None] - _shares()[None, None, :]) / gaps[None]
        weights = xp.where(np.eye(_TIMES, dtype=bool)[None], 1, factors).prod(axis=2)
        bend = (weights[:, :, None] * earlier).sum(axis=1)

        # The last rise leads to twice the deviation, and goes on from there.
        ends = xp.concatenate([deviations[:, 1:], 2 * deviations[:, -1:]], axis=1)
        rises = xp.diff(xp.concatenate([expiries, 2 * expiries[:, -1:]], axis=1), axis=1)
        passed = (unit - deviations) / (ends - deviations)
        most = np.append(np.ones(ends.shape[1] - 1), np.inf)[None, :]
        passed = xp.where(passed > 0, xp.where(passed > most, 1, passed), 0)
        bend = bend + (passed[:, :, None] * rises).sum(axis=1)

        # The mean price is the forward.
        values = at_knots(xp.where(is_later, bend, expiries[:, 0]))
        chances = xp.exp(-((knots()[None, :] - unit) ** 2) / 2)
        mean = (chances * xp.exp(values)).sum(axis=1) / chances.sum(axis=1)
        return Bend(bend - xp.log(mean)[:, None], unit, offset[:, None])


def _share(to_come: Any) -> Any:
    """A coordinate from 0 to 1 for the share of the first period's variance that is to come."""
    return ((to_come + _CROWDING**2) ** 0.5 - _CROWDING) / (np.hypot(1, _CROWDING) - _CROWDING)


def _shares() -> np.ndarray:
    """Chebyshev's points, on which a polynomial interpolates well."""
    return (1 - np.cos(np.linspace(0, np.pi, _TIMES))) / 2


@functools.cache
def _tables() -> tuple[np.ndarray, ...]:
    """Nodes, the matrix from coefficients to values there, and the inverse of `at_knots`."""
    z = np.arange(-14, 14.01, SPACING / 2)
    return z, basis(KNOTS, position(z)), np.linalg.inv(at_knots(np.eye(KNOTS)))


def _kernels(xp: Any, z: np.ndarray) -> Float[Array, "times knots nodes"]:
    """A Gauss transform for each time but the expiry itself."""
    roots = _CROWDING + _shares()[1:] * (np.hypot(1, _CROWDING) - _CROWDING)
    distances = xp.asarray(knots())[None, :, None] - xp.asarray(z)[None, None, :]
    return xp.exp(-(distances**2) / (2 * (roots**2 - _CROWDING**2))[:, None, None])


@functools.cache
def _plain_kernels() -> Float[Array, "times knots nodes"]:
    return _kernels(np, _tables()[0])
