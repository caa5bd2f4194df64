"""What the right to exercise early adds to the options of one expiry, on a binomial tree.

The American and the European value come from the same tree, so most of its error cancels in their
difference. Dividends are a constant yield: the one that takes the spot to the forward.
"""

import dataclasses
import math

import numpy as np

_STEPS = 150
_UPS = np.arange(_STEPS + 1)
_CHANCES = np.array([math.comb(_STEPS, k) / 2**_STEPS for k in range(_STEPS + 1)])


@dataclasses.dataclass(frozen=True)
class Tree:
    """Its methods take arrays with an entry for each option. `sign` is 1 for calls, -1 for puts."""

    spot: float
    forward: float
    rate: float
    maturity: float

    def european(self, sign: np.ndarray, strike: np.ndarray, vol: np.ndarray) -> np.ndarray:
        payoff = np.maximum(sign * (self._last_prices(vol) - strike), 0)
        return np.exp(-self.rate * self.maturity) * (_CHANCES @ payoff)

    def premium(self, sign: np.ndarray, strike: np.ndarray, vol: np.ndarray) -> np.ndarray:
        """The American value less the European."""
        prices, move = self._last_prices(vol), vol * np.sqrt(self.maturity / _STEPS)
        down = (self.forward / self.spot) ** (1 / _STEPS) * np.exp(-move) / np.cosh(move)
        half_discount = np.exp(-self.rate * self.maturity / _STEPS) / 2
        value = np.maximum(sign * (prices - strike), 0)
        for _ in range(_STEPS):
            prices = prices[:-1] / down
            value = np.maximum(half_discount * (value[:-1] + value[1:]), sign * (prices - strike))
        return np.maximum(value[0] - self.european(sign, strike, vol), 0)

    def vol(self, sign: np.ndarray, strike: np.ndarray, price: np.ndarray) -> np.ndarray:
        """At which American options out of the money have these prices."""
        vol = self._european_vol(sign, strike, price)
        for _ in range(2):
            vol = self._european_vol(sign, strike, price - self.premium(sign, strike, vol))
        return vol

    def _european_vol(self, sign: np.ndarray, strike: np.ndarray, price: np.ndarray) -> np.ndarray:
        low, width = np.full(len(price), np.log(1e-3)), np.log(5 / 1e-3)
        for _ in range(18):
            width /= 2
            low += width * (self.european(sign, strike, np.exp(low + width)) < price)
        return np.exp(low)

    def _last_prices(self, vol: np.ndarray) -> np.ndarray:
        """By node and option. A step up or down is equally likely, and the mean is the forward."""
        move = vol * np.sqrt(self.maturity / _STEPS)
        return self.forward * np.exp(np.outer(2 * _UPS - _STEPS, move)) / np.cosh(move) ** _STEPS
