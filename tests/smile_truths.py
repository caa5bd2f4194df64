"""Mixtures of lognormals, whose smiles are known in closed form; and chains quoted on them."""

import datetime
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.special import ndtr

import jaxhedge as jh

TODAY, RATE = datetime.date(2027, 1, 15), 0.04


def black_put(forward, strike, deviation):
    d1 = np.log(forward / strike) / deviation + deviation / 2
    return strike * ndtr(deviation - d1) - forward * ndtr(-d1)


class Mixture(NamedTuple):
    """With a `chance`, the price is `wild` and lower by `fall` over a year. Else it is `calm`."""

    chance: float = 0.2
    fall: float = 0.15
    wild: float = 0.38
    calm: float = 0.17
    time: float = 1.0

    @property
    def forward(self):
        return 100 * np.exp(RATE * self.time)

    @property
    def parts(self):
        low, root = 1 - self.fall * self.time**0.5, self.time**0.5
        high = (1 - self.chance * low) / (1 - self.chance)
        yield self.chance, low * self.forward, self.wild * root
        yield 1 - self.chance, high * self.forward, self.calm * root

    def put(self, strike):
        return np.exp(-RATE * self.time) * sum(
            w * black_put(f, strike, s) for w, f, s in self.parts
        )

    def below(self, level):
        return sum(w * ndtr(np.log(level / f) / s + s / 2) for w, f, s in self.parts)

    def quantile(self, z):
        logs = np.linspace(-9, 9, 40001) + np.log(self.forward)
        return np.exp(np.interp(ndtr(z), self.below(np.exp(logs)), logs))

    def vol(self, strike):
        price = self.put(strike) * np.exp(RATE * self.time)
        found = optimize.brentq(lambda s: black_put(self.forward, strike, s) - price, 1e-3, 3)
        return found / self.time**0.5

    def smile(self, **terms):
        strikes = self.forward * np.exp(np.linspace(-1.6, 1.1, 37) * self.time**0.5)
        return jh.VolSmile(strikes=strikes, vols=[self.vol(x) for x in strikes], **terms)


def deal(claim, gamma=0.0, smile=None, *, rho=0.0, **terms):
    asset = jh.Asset("a", spot=100, smile=smile or Mixture().smile())
    indices, correlation = [jh.Index("x", vol=0.2, drift=0.07)], {("a", "x"): rho}
    market = jh.Market(rate=RATE, assets=[asset], indices=indices, correlation=correlation)
    return jh.Deal(market=market, claim=claim, risk_aversion=gamma, **{"maturity": 1} | terms)


def chain_rows(days=(182,), strikes=range(60, 145, 5), seed=0, half=0.05):
    """Both types at each strike, with spreads that are off centre at random."""
    rng, rows = np.random.default_rng(seed), []
    for count in days:
        truth, expiry = Mixture(time=count / 365), TODAY + datetime.timedelta(count)
        for strike in strikes:
            put = truth.put(strike)
            values = {"put": put, "call": put + 100 - strike * np.exp(-RATE * truth.time)}
            for kind, value in values.items():
                width = min(half * (1 + value / 5), value / 3)
                mid = value + 0.5 * width * rng.uniform(-1, 1)
                rows.append([TODAY, expiry, kind, strike, mid - width, mid + width, 100])
    return rows


def write_chain(path, rows):
    lines = [",".join(f"{x:.4f}" if isinstance(x, float) else str(x) for x in row) for row in rows]
    path.write_text(
        "\n".join(["quote_date,expiry,type,strike,bid,ask,underlying_price", *lines, ""])
    )
    return path
