"""Estimate a market from two histories, one of which seldom trades, and build a `Market` on it."""

import numpy as np
import pandas as pd

import jaxhedge as jh

rng = np.random.default_rng(1)
dates = pd.bdate_range("2015-01-01", periods=2520)
daily = 0.3**2 / 261 * np.array([[1, 0.8], [0.8, 1]])
peer, acme = np.cumsum(rng.multivariate_normal([0, 0], daily, len(dates)), axis=0).T
trades = pd.Series(50 * np.exp(acme + 0.01 * rng.normal(size=len(dates))), dates)
histories = {
    "acme": trades[rng.random(len(dates)) < 0.1],
    "peer": pd.Series(100 * np.exp(peer), dates),
}

found = jh.estimate(histories, horizon=2.0)
print(
    f"correlation {found.correlation[0, 1]:.2f}, between {found.correlation_low[0, 1]:.2f} and "
    f"{found.correlation_high[0, 1]:.2f}; daily returns say {found.naive_correlation[0, 1]:.2f}"
)

market = jh.Market(
    rate=0.03,
    assets=[
        jh.Asset(name, spot=found.readings[name].last_price, vol=vol)
        for name, vol in zip(found.names, found.vol, strict=True)
    ],
    correlation=found.correlation,
)
