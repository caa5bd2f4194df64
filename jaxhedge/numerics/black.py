"""Black's formula for the option out of the money, undiscounted and in units of the forward.

A `deviation` is a volatility times the root of the time.
"""

import importlib
import math
from typing import Any

import numpy as np

from jaxhedge.numerics.drivers import array_module, is_traced

# For so few numbers, Python's own error function is quicker than importing SciPy's.
_FEW = 16


def _special(x: Any) -> Any:
    # Deals without a smile should not wait for SciPy's.
    return importlib.import_module("jax.scipy.special" if is_traced(x) else "scipy.special")


def normal_below(x: Any) -> Any:
    if is_traced(x) or np.size(x) > _FEW:
        return _special(x).ndtr(x)
    return np.vectorize(math.erfc, otypes=[float])(-np.asarray(x) / 2**0.5) / 2


def normal_quantile(chance: Any) -> Any:
    return _special(chance).ndtri(chance)


def black(strike: Any, deviation: Any) -> Any:
    xp = array_module(strike, deviation)
    sign, d1 = xp.where(strike < 1, -1, 1), deviation / 2 - xp.log(strike) / deviation
    return sign * (normal_below(sign * d1) - strike * normal_below(sign * (d1 - deviation)))


def vega(strike: Any, deviation: Any) -> Any:
    """The derivative of Black's price in the deviation."""
    xp = array_module(strike, deviation)
    return xp.exp(-((deviation / 2 - xp.log(strike) / deviation) ** 2) / 2) / np.sqrt(2 * np.pi)


def implied_deviation(strike: Any, price: Any) -> np.ndarray:
    """The deviation at which Black's formula gives `price`, or NaN. It takes no traced numbers."""
    low, width = np.full(np.shape(price), np.log(1e-6)), np.log(2e7)
    for _ in range(48):
        width /= 2
        low = low + width * (black(strike, np.exp(low + width)) < price)
    return np.where((price > 0) & (price < np.minimum(strike, 1)), np.exp(low), np.nan)
