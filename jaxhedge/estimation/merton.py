"""The extended filter: a firm's value, seen only through its equity or its bond."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Scalar

from jaxhedge.estimation.coordinates import coordinates
from jaxhedge.estimation.fit import BestPeak, fit
from jaxhedge.estimation.horizons import PRIOR_YEARS, first_seen
from jaxhedge.estimation.kalman import Parameters, from_blocks, observations, vol_with_error
from jaxhedge.estimation.panel import Panel
from jaxhedge.estimation.results import Z_90

SIGNS = {"equity": 1.0, "bond": -1.0}
# Further below the debt than this many standard deviations, the equity's value underflows.
_DEEPEST = 30


class Merton(NamedTuple):
    """Equity is a call on the firm struck at its debt, and the bond is the firm less that call."""

    sign: Any
    log_debt: Any
    rate: Any
    maturity: Any
    """Years left at the first date."""
    ageing: Any
    """1 if the debt falls due on a date, 0 if it is rolled over."""
    unit: Any = 1.0
    """A typical slope. The filter sees log prices divided by it, so that its scales suit."""

    def years_left(self, time: Any) -> Any:
        return self.maturity - self.ageing * time

    def log_riskless(self, time: Any) -> Any:
        return self.log_debt - self.rate * self.years_left(time)

    def curve(self, log_value: Any, vol: Any, time: Any) -> tuple[Any, Any, Any]:
        """The security's log price, and its first two derivatives in the log of the value."""
        if isinstance(log_value, jax.Array):
            xp, normal = jnp, jax.scipy.special.ndtr
        else:
            import scipy.special

            xp, normal = np, scipy.special.ndtr
        spread, log_riskless = vol * xp.sqrt(self.years_left(time)), self.log_riskless(time)
        moneyness = log_value - log_riskless
        d1 = moneyness / spread + spread / 2
        held = xp.exp(moneyness) * normal(self.sign * d1)
        price = held - self.sign * normal(d1 - spread)
        slope = held / price
        bend = xp.exp(moneyness - d1**2 / 2) / (np.sqrt(2 * np.pi) * spread * price)
        return log_riskless + xp.log(price), slope, slope * (1 - slope) + self.sign * bend

    def linearized(
        self, model: Parameters, time: Scalar, mean: Scalar, variance: Scalar, log_price: Scalar
    ) -> tuple[Scalar, Scalar]:
        """The tangent at the most likely value, which makes this the iterated filter.

        After a long gap the prediction is far off, and a tangent there would be biased.
        """
        vol = self.formula_vol(model)

        def scaled(log_value: Array) -> list[Array]:
            return [x / self.unit for x in self.curve(log_value, vol, time)]

        def rise(log_value: Array) -> tuple[Array, Array]:
            """The slope of minus the log posterior, and its derivative."""
            level, slope, bend = scaled(log_value)
            miss, noise = log_price - level, model.noise_variance[0]
            return (
                (log_value - mean) / variance - slope * miss / noise,
                1 / variance + (slope**2 - bend * miss) / noise,
            )

        def halve(_: int, bracket: Array) -> Array:
            middle = jnp.mean(bracket)
            is_above = rise(middle)[0] > 0
            return jax.lax.stop_gradient(jnp.where(is_above == jnp.arange(2), middle, bracket))

        reach = 3 + 6 * jnp.sqrt(variance)
        bracket = jnp.stack([jnp.maximum(mean - reach, self.lowest(vol, time)), mean + reach])
        near = jnp.mean(jax.lax.fori_loop(0, 32, halve, jax.lax.stop_gradient(bracket)))
        # One Newton step from the root has the root's own derivative.
        residual, steepness = rise(near)
        mode = near - residual / jax.lax.stop_gradient(steepness)
        level, slope, _ = scaled(mode)
        return slope, level - slope * mode

    def level_and_slope(self, model: Parameters, time: Any, state: Any) -> tuple[Array, Array]:
        vol = self.formula_vol(model)
        level, slope, _ = self.curve(jnp.maximum(state, self.lowest(vol, time)), vol, time)
        return level / self.unit, slope / self.unit + 1e-3

    def formula_vol(self, model: Parameters) -> Any:
        return vol_with_error(model, self.maturity)[0]

    def lowest(self, vol: Any, time: Any) -> Any:
        return self.log_riskless(time) - _DEEPEST * vol * self.years_left(time) ** 0.5

    def implied(self, log_prices: np.ndarray, vol: float, times: np.ndarray) -> np.ndarray:
        """The log values at which the formula gives these prices, if no noise were in them."""
        low = self.lowest(vol, times)
        high = np.maximum(log_prices, self.log_riskless(times)) + 1
        high += 8 * vol * np.sqrt(self.years_left(times))
        for _ in range(60):
            middle = (low + high) / 2
            is_above = self.curve(middle, vol, times)[0] > log_prices
            low, high = np.where(is_above, low, middle), np.where(is_above, middle, high)
        return low


def fit_firm(
    panel: Panel, merton: Merton, progress: Callable[[str], None] = lambda _: None
) -> tuple[BestPeak, Merton]:
    """The fit, with the first series as the firm's security, and the link as it was scaled."""
    traded = panel.seen[:, 0]
    times, log_prices = panel.times[traded], panel.log_prices[traded, 0]
    if merton.sign < 0:
        # Only noise takes a bond above its riskless value, and no firm value explains that.
        log_prices = np.minimum(log_prices, merton.log_riskless(times) - 1e-3)

    # The start is a volatility that equals that of the values which it implies.
    vol, values = 0.3, log_prices
    for _ in range(15):
        values = merton.implied(log_prices, vol, times)
        vol = np.sqrt(vol * np.sqrt(np.sum(np.diff(values) ** 2) / panel.span)).clip(0.01, 0.6)
    merton = merton._replace(unit=np.median(merton.curve(values, vol, times)[1]))

    rough, scaled = panel.log_prices.copy(), panel.log_prices.copy()
    rough[traded, 0] = values
    scaled[:, 0] /= merton.unit
    scales = coordinates(panel.times, rough)
    prior_variance = PRIOR_YEARS * np.sum(scales.factor**2, axis=1)
    prior_variance[0] = PRIOR_YEARS
    data = observations(panel.times, scaled, first_seen(rough), prior_variance)
    found = fit(scales, data, panel.thin[panel.thin > 0], merton, progress)
    jacobian = len(times) * np.log(merton.unit)
    return dataclasses.replace(found, log_likelihood=found.log_likelihood - jacobian), merton


def value_path(found: BestPeak, panel: Panel, merton: Merton) -> dict[str, np.ndarray]:
    """The filtered value at each trade. Its interval counts the error of the volatility too."""
    traded = panel.seen[:, 0]
    mean, variance = (from_blocks(x, len(traded))[traded] for x in found.path)
    times, vol = panel.times[traded], merton.formula_vol(found.model)
    error = found.standard_errors(lambda model: np.log(merton.formula_vol(model))[None])[0]
    level, slope, _ = merton.curve(mean, vol, times)
    by_log_vol = (level - merton.curve(mean, vol * (1 + 1e-6), times)[0]) / 1e-6
    margin = Z_90 * np.sqrt(variance + (error * by_log_vol / np.maximum(slope, 1e-6)) ** 2)
    return {
        "dates": panel.dates[traded],
        "value": np.exp(mean),
        "value_low": np.exp(mean - margin),
        "value_high": np.exp(mean + margin),
    }
