"""The distribution behind a smile: its option prices, and its fit to given ones.

The log of the price over the forward is a spline in a standard normal `z`. The unknowns are the
logs of that spline's slopes, so whatever they are it rises, and allows no arbitrage. Equal slopes
make a lognormal price. A fit takes the slopes that vary least; beyond the strikes they level off,
so each tail is lognormal at a volatility of its own.

Strikes and prices are as in `jaxhedge.numerics.black`.
"""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jaxhedge.numerics.black import black, implied_deviation, vega
from jaxhedge.numerics.drivers import array_module, driver_for, is_traced
from jaxhedge.numerics.splines import basis, spline

KNOTS, SPACING, REACH = 129, 1 / 8, 8.0
# Prices below this tell a fit nothing.
TINY_PRICE = 1e-9
# With a steeper upper tail, too much of the forward lies beyond the spline's reach.
STEEPEST = 3.5

# Beyond the strikes, the slopes level off within about so many deviations.
_LEVELLING = 0.5
# A fit resists slopes above this share of the steepest, counting a log's excess so many times.
_HELD_AT, _HOLD = 0.9, 100.0
_STEP, _MOST_ITERATIONS = 1 / 32, 60

LogSlopes = Float[Any, "knots_less_1"]
Strikes = Float[Any, " strikes"]


def knots() -> np.ndarray:
    return np.linspace(-REACH, REACH, KNOTS)


def position(z: Any) -> Any:
    """The position of `z` among the knots, in spacings from the first."""
    return (z + REACH) * (1 / SPACING)


def coefficients(slopes: Float[Any, "*rows knots_less_1"]) -> Float[Any, "*rows knots"]:
    """The coefficients of the spline that has these slopes and is about 0 at the middle knot."""
    xp = array_module(slopes)
    rises = SPACING * xp.cumsum(xp.concatenate([0 * slopes[..., :1], slopes], axis=-1), axis=-1)
    return rises - rises[..., KNOTS // 2, None]


@functools.cache
def _quadrature() -> tuple[np.ndarray, ...]:
    """The quadrature's nodes and weights, and each node's log-price per unit of each slope."""
    z = np.arange(-10, 10 + _STEP / 2, _STEP)
    growth = coefficients(np.eye(KNOTS - 1)) @ basis(KNOTS, position(z))
    return z, _STEP * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), growth.T


class Distribution:
    def __init__(self, log_slopes: LogSlopes) -> None:
        self.xp = xp = array_module(log_slopes)
        self.slopes = xp.exp(log_slopes)
        self.z, self.weights, self.growth = (
            x if xp is np else xp.asarray(x.copy()) for x in _quadrature()
        )
        levels = xp.exp((self.growth * self.slopes[None, :]).sum(axis=1))
        self.mean = (self.weights * levels).sum()
        self.levels = levels / self.mean

    @property
    def deviation(self) -> Any:
        """The size of the price's relative moves today, if it is a martingale with this end law.

        It grows with every option's price, so it serves as the clock between expiries.
        """
        return (self.weights * self.z * self.levels).sum()

    def quantile(self, z: np.ndarray) -> np.ndarray:
        return np.exp(spline(coefficients(self.slopes)[None], position(z)[None])[0][0]) / self.mean

    def prices(self, strikes: Strikes) -> Strikes:
        return option_prices(self.z, self.levels, strikes)

    def black_deviations(self, strikes: Strikes) -> Strikes:
        return implied_deviation(strikes, self.prices(strikes))

    def sensitivities(self, strikes: Strikes) -> Float[Any, "strikes knots_less_1"]:
        """The Jacobian of `prices` in the log-slopes."""
        xp, nodes = self.xp, self.xp.arange(len(self.z), dtype=self.z.dtype)
        above = xp.clip(
            nodes[None, :] - xp.interp(strikes, self.levels, nodes)[:, None] + 0.5, 0, 1
        )
        mass = self.weights * self.levels
        growth = (self.growth - (mass @ self.growth)[None, :]) * self.slopes[None, :]
        return ((above - (strikes < 1)[:, None]) * mass[None, :]) @ growth


def option_prices(z: Any, levels: Any, strikes: Strikes) -> Strikes:
    """The prices of the options out of the money, from rising `levels` on even nodes `z`.

    It is the trapezoidal rule, less its error at the kink.
    """
    xp, step = array_module(levels, strikes), z[1] - z[0]
    weights = step * xp.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    signs = xp.where(strikes < 1, -1, 1)[:, None]
    payoffs = xp.maximum(signs * (levels[None, :] - strikes[:, None]), 0)
    crossing = xp.interp(strikes, levels, z)
    share = (crossing - z[0]) / step % 1
    kink = xp.interp(crossing, z, weights * xp.gradient(levels))
    return (payoffs * weights[None, :]).sum(axis=1) + kink * (share * (share - 1) + 1 / 6) / 2


class Aim(NamedTuple):
    """Bands from `low` to `high` for option prices. A fit counts a miss in units of `slack`."""

    strikes: Strikes
    low: Strikes
    high: Strikes
    slack: Strikes

    def is_met(self, prices: Strikes) -> bool:
        return bool(((prices >= self.low - self.slack) & (prices <= self.high + self.slack)).all())


@functools.cache
def _roughness() -> np.ndarray:
    """The matrix `R` whose `|R x|²` penalizes the first and second derivatives of log-slopes."""
    rows = [np.diff(np.eye(KNOTS - 1), k, axis=0) * SPACING ** (0.5 - k) for k in (1, 2)]
    rows[0] /= _LEVELLING
    return np.linalg.qr(np.vstack(rows)).R


def _linearized(log_slopes: LogSlopes, aims: list[Aim]) -> tuple[Any, Any]:
    """The fit's residuals and their Jacobian, in log-prices, which stay about linear far out."""
    xp, found = array_module(log_slopes, aims), Distribution(log_slopes)
    strikes, low, high, slack = map(xp.concatenate, zip(*aims, strict=True))
    prices, low, high = (xp.maximum(x, 0) + TINY_PRICE for x in (found.prices(strikes), low, high))
    nearest = xp.where(prices < low, low, xp.where(prices > high, high, prices))
    weight = xp.where((prices <= low) | (prices >= high), nearest / slack, 0)
    if xp is np:
        strikes, prices, nearest, weight = (
            x[weight > 0] for x in (strikes, prices, nearest, weight)
        )
    rows, roughness = found.sensitivities(strikes) * (weight / prices)[:, None], _roughness().copy()
    excess = log_slopes[KNOTS // 2 :] - np.log(_HELD_AT * STEEPEST)
    hold = xp.where(excess > 0, _HOLD, 0)
    held = hold[:, None] * xp.eye(KNOTS - 1)[KNOTS // 2 :]
    misses = xp.concatenate(
        [roughness @ log_slopes, weight * xp.log(prices / nearest), hold * excess]
    )
    return misses, xp.concatenate([roughness, rows, held])


def _gauss_newton(misses: Any, rows: Any) -> LogSlopes:
    xp = array_module(misses, rows)
    # The ridge serves strikes that are all out of reach.
    ridge = xp.eye(rows.shape[1], rows.shape[1] + 1) * 1e-4
    upper = xp.linalg.qr(xp.vstack([xp.column_stack([rows, misses]), ridge]), mode="r")
    return -xp.linalg.solve(upper[:-1, :-1], upper[:-1, -1])


def fit(aims: list[Aim], start: LogSlopes, settled: float = 1e-7) -> LogSlopes:
    """The log-slopes of the smoothest distribution that about meets the aims, by Gauss-Newton.

    Their derivatives come from the implicit function theorem.
    """
    driver = driver_for(aims, start)
    xp = driver.xp

    def iterate(last: tuple) -> tuple:
        best, least, step, count = last
        misses, rows = _linearized(best + step, aims)
        # The Jacobian is not exact, so the last steps may add a little.
        is_better = (cost := misses @ misses) <= least * 1.001 + 1e-9
        further = _gauss_newton(xp.nan_to_num(misses), xp.nan_to_num(rows))
        further /= xp.maximum(abs(further).max(), 1)
        new, old = (best + step, cost, further), (best, least, step / 3)
        return *(xp.where(is_better, x, y) for x, y in zip(new, old, strict=True)), count + 1

    def goes_on(last: tuple) -> Any:
        is_moving = abs(last[2]).max() > max(settled, 1e3 * np.finfo(last[2].dtype).eps)
        return (is_moving | (last[3] == 0)) & (last[3] < _MOST_ITERATIONS)

    def solve(_: Any, start: LogSlopes) -> LogSlopes:
        return driver.while_loop(goes_on, iterate, (start, np.inf + 0 * start[0], 0 * start, 0))[0]

    def pull(log_slopes: LogSlopes) -> LogSlopes:
        misses, rows = _linearized(log_slopes, aims)
        return misses @ rows

    with driver.arithmetic():
        if xp is np:
            return solve(None, start)
        return jax.lax.custom_root(
            pull,
            jax.lax.stop_gradient(xp.asarray(start)),
            solve,
            lambda linear, y: xp.linalg.solve(jax.jacfwd(linear)(y), y),
        )


def first_guess(strikes: Strikes, deviations: Strikes) -> LogSlopes:
    """Log-slopes to start a fit, with each strike at the quantile that its Black vol implies."""
    xp, z = array_module(strikes, deviations), knots()
    own = xp.log(strikes) / deviations + deviations / 2
    local = xp.interp(z, xp.sort(own), deviations)
    slopes = xp.diff(local * z - local**2 / 2) / SPACING
    blur = np.exp(-(((z[:-1, None] - z[None, :-1]) / 0.4) ** 2) / 2)
    logs = xp.log(xp.clip(slopes, local[1:] / 3, 3 * local[1:]))
    return (blur * logs[None, :]).sum(axis=1) / blur.sum(axis=1)


def through(
    strikes: Strikes, deviations: Strikes, slack: Any, floor: Any = TINY_PRICE
) -> LogSlopes:
    """The log-slopes fitted to these Black deviations, each within about a share `slack` of it.

    Each price may be off by about `floor` besides.
    """
    prices = black(strikes, deviations)
    aim = Aim(strikes, prices, prices, slack * deviations * vega(strikes, deviations) + floor)
    return fit([aim], first_guess(strikes, deviations))


def response(log_slopes: LogSlopes, strikes: Strikes, changes: Strikes) -> LogSlopes:
    """To first order, how plain log-slopes change with the Black deviations at these strikes."""
    assert not is_traced(log_slopes)
    found = Distribution(log_slopes)
    deviations = found.black_deviations(strikes)
    slack = 1e-4 * deviations
    rows = found.sensitivities(strikes) / (vega(strikes, deviations) * slack)[:, None]
    misses = np.append(np.zeros(KNOTS - 1), -changes / slack)
    return _gauss_newton(misses, np.vstack([_roughness(), rows]))
