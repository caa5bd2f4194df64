"""Simulated histories whose truth is known."""

import math

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import ndtr

DAY = 7 / 5 / 365
TEN_YEARS = 2520
VOL = 0.3


def weekdays(count):
    return np.busday_offset("1990-01-01", np.arange(count))


def walks(rng, correlation, days=TEN_YEARS, series=2, vol=VOL, tails=None):
    """Log prices with one correlation, which may vary by day. `tails` are Student's degrees."""
    correlation = np.broadcast_to(correlation, days)[:, None]
    shocks = np.sqrt(correlation) * rng.normal(size=(days, 1))
    shocks = shocks + np.sqrt(1 - correlation) * rng.normal(size=(days, series))
    if tails:
        shocks *= np.sqrt((tails - 2) / rng.chisquare(tails, size=(days, 1)))
    return np.cumsum(vol * math.sqrt(DAY) * shocks, axis=0)


def pricing_error(rng, size, half_life, days=TEN_YEARS):
    """A stationary Ornstein-Uhlenbeck path. The half-life is in years."""
    decay = 0.5 ** (DAY / half_life)
    shocks = size * rng.normal(size=days)
    shocks[1:] *= math.sqrt(1 - decay**2)
    return lfilter([1], [1, -decay], shocks)


def observed(rng, log_prices, share=1.0):
    """Prices on a random `share` of the weekdays."""
    prices = pd.Series(100 * np.exp(log_prices), index=weekdays(len(log_prices)))
    return prices[rng.random(len(prices)) < share]


def thin_pair(seed, *, days=TEN_YEARS, share=0.1, error=0.0, half_life=1 / 12, tails=None):
    """Values with a correlation of 0.8. The second trades on few days, with 1% of noise."""
    rng = np.random.default_rng(seed)
    liquid, thin = walks(rng, 0.8, days, tails=tails).T
    thin = thin + 0.01 * rng.normal(size=days) + pricing_error(rng, error, half_life, days)
    return {"liquid": observed(rng, liquid), "thin": observed(rng, thin, share)}


def thin_truth(horizon=1.0, *, error=0.0, half_life=1 / 12, **_):
    """The volatility of the thin series' returns over the horizon, and the pair's correlation."""
    added = 2 * 0.01**2 + 2 * error**2 * (1 - 0.5 ** (horizon / half_life))
    vol = math.sqrt(VOL**2 + added / horizon)
    return vol, 0.8 * VOL / vol


def jumping_pair(seed, days=TEN_YEARS):
    """A correlation of 0.2 and then of 0.8, with 30% of each series' days missing."""
    rng = np.random.default_rng(seed)
    levels = walks(rng, np.where(np.arange(days) < days / 2, 0.2, 0.8), days)
    return {name: observed(rng, x, 0.7) for name, x in zip("ab", levels.T, strict=True)}


def merton_prices(value, debt, vol, rate, years):
    """Equity and bond."""
    riskless, spread = debt * np.exp(-rate * years), vol * np.sqrt(years)
    d2 = np.log(value / riskless) / spread - spread / 2
    equity = value * ndtr(d2 + spread) - riskless * ndtr(d2)
    return equity, value - equity


def firm_and_peer(seed, security, *, days=1260, share=0.1, noise=0.005):
    """A firm of 100 that owes 90 in five years, rolled over; its security; and a peer at 0.6."""
    rng = np.random.default_rng(seed)
    firm, peer = walks(rng, 0.6, days, vol=0.25).T
    value = pd.Series(100 * np.exp(firm), index=weekdays(days))
    price = merton_prices(value.to_numpy(), 90, 0.25, 0.03, 5)[security == "bond"]
    trades = observed(rng, np.log(price / 100) + noise * rng.normal(size=days), share)
    return {"firm": trades, "peer": observed(rng, peer)}, value
