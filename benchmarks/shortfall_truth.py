"""The expected shortfall of someone who must buy one lognormal price, and trades on another.

Given the peer's price, the loss is lognormal less a constant. So the mean of its excess over any
level is Black's formula, and one quadrature over the peer gives the shortfall. The rate is 0.
"""

import numpy as np
from scipy import optimize
from scipy.special import ndtr

_NODES = np.linspace(-8, 8, 3201)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()


class Buyer:
    """Owes `size` times a price that starts at 1. `strikes` are of calls on such a peer."""

    def __init__(self, size, vols, rho, strikes, half_spreads, confidence=0.95):
        self.size, self.tail, self.half_spreads = size, 1 - confidence, np.array(half_spreads)
        peer = np.exp(vols[1] * _NODES - vols[1] ** 2 / 2)
        pays = np.maximum(peer - np.array(strikes)[:, None], 0)
        self.mids = pays @ _WEIGHTS
        self.gains = pays - self.mids[:, None]
        self.forward = np.exp(rho * vols[0] * _NODES - (rho * vols[0]) ** 2 / 2)
        self.deviation = vols[0] * (1 - rho**2) ** 0.5

    def premium(self, sold):
        return self.half_spreads @ abs(sold) - self.mids @ sold

    def shortfall(self, sold):
        sure = (np.asarray(sold) @ self.gains + self.half_spreads @ np.abs(sold)) / self.size - 1

        def bound(level):
            strike = np.maximum(level - sure, 1e-300)
            d = np.log(self.forward / strike) / self.deviation + self.deviation / 2
            call = self.forward * ndtr(d) - (level - sure) * ndtr(d - self.deviation)
            return level + call @ _WEIGHTS / self.tail

        return self.size * optimize.minimize_scalar(bound, (0, 1), tol=1e-10).fun

    def least(self, budget=np.inf):
        """The least shortfall with calls that are only bought."""
        spare = {"type": "ineq", "fun": lambda x: min(budget / self.size, 9) - self.premium(-x)}
        found = optimize.minimize(
            lambda x: self.shortfall(-self.size * x) / self.size,
            np.full(len(self.mids), 0.01),
            method="SLSQP",
            bounds=[(0, 5)] * len(self.mids),
            constraints=spare,
            options={"ftol": 1e-9, "eps": 1e-6, "maxiter": 1000},
        )
        assert found.success
        return self.size * found.fun
