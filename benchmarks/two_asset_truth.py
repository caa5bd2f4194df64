"""The value of a position on two assets, by plain splitting in NumPy on a fine and wide grid.

It reads a deal's numbers, and shares no code with jaxhedge's solvers. Kinks are not smoothed: they
cross the grid at a slant, which averages their error out. That is not enough for a jump.
"""

import numpy as np
from scipy import linalg, special

import jaxhedge as jh


def _axes(market):
    """How log-prices load on independent axes, each axis's unspanned share, and the drifts."""
    correlation = np.asarray(market.correlation_matrix())
    vol, drift = np.array([(x.vol, x.drift) for x in market.assets]).T
    a, P = vol[:, None] * correlation[:2, 2:], correlation[2:, 2:]
    sharpe = np.array([(x.drift - market.rate) / x.vol for x in market.indices])
    A, projection = np.outer(vol, vol) * correlation[:2, :2], a @ np.linalg.inv(P)
    spanned, R = linalg.eigh(projection @ a.T, A)
    loadings = A @ R
    if not market.indices:
        loadings = (
            loadings @ np.array([[0.8, 0.6], [-0.6, 0.8]]) @ linalg.expm([[0, 0.1], [-0.1, 0]])
        )
    return loadings, 1 - spanned, drift - vol**2 / 2 - projection @ sharpe


def _payoff(leg, prices):
    members = [prices["ab".index(name)] for name in leg.assets]
    if isinstance(leg.underlying, jh.Basket):
        return leg.quantity * leg.payoff(np.tensordot(leg.underlying.weights, members, 1))
    return leg.quantity * leg.payoff(np.min(members, axis=0))


def _digital(leg, worth, prices, loadings, g, spacing):
    """One that is `worth` so much if it pays, after a diffusion over half a spacing."""
    asset = "ab".index(leg.assets[0])
    vol = np.linalg.norm(loadings[asset])
    distance = np.log(prices[asset] / leg.strike) / (vol * spacing / 2)
    distance *= 1 if isinstance(leg, jh.DigitalCall) else -1
    aversion = g @ (loadings[asset] / vol) ** 2
    if not aversion:
        return worth * special.ndtr(distance)
    paid, unpaid = special.log_ndtr(distance) - aversion * worth, special.log_ndtr(-distance)
    return -np.logaddexp(paid, unpaid) / aversion


def _diffuse(C, x, variance, g, axis):
    kernel = np.exp(-((x[:, None] - x) ** 2) / (2 * variance))
    kernel[kernel < 1e-100] = 0
    kernel /= kernel.sum(axis=1, keepdims=True)
    lines = np.moveaxis(C, axis, 0)
    # Products that underflow would make the matrix product ten times slower.
    lines = np.where(np.abs(lines) < 1e-100, 0, lines)
    least = lines.min(axis=0)
    if g * np.ptp(C) < 1:
        mean = kernel @ np.expm1(-g * (lines - least))
        return np.moveaxis(least - np.log1p(mean) / g if g else kernel @ lines, 0, axis)
    mean = kernel @ np.exp(-np.minimum(g * (lines - least), 400))
    return np.moveaxis(least - np.log(mean) / g, 0, axis)


def value(deal, weights, nodes, steps, width):
    """Today's, by Richardson extrapolation from `steps` and twice as many."""
    market, horizon = deal.market, float(deal.maturity)
    loadings, unspanned, drift = _axes(market)
    g = deal.risk_aversion * np.exp(market.rate * horizon) * unspanned
    x = np.linspace(-width, width, nodes) * horizon**0.5
    shocks = np.tensordot(loadings, np.meshgrid(x, x, indexing="ij"), 1)
    spots, times = (
        np.array([a.spot for a in market.assets]),
        [float(deal.maturity_of(leg)) for leg in deal.legs],
    )
    dates, runs = [0, *sorted(set(times))], []
    for count in (steps, 2 * steps):
        C = np.zeros((nodes, nodes))
        for start, end in zip(dates[-2::-1], dates[:0:-1], strict=True):
            prices = (spots * np.exp(drift * end))[:, None, None] * np.exp(shocks)
            for leg, weight, time in zip(deal.legs, weights, times, strict=True):
                today = weight * np.exp(-market.rate * end) * (time == end)
                if today and isinstance(leg, jh.DigitalCall | jh.DigitalPut):
                    C = C + _digital(leg, today * leg.quantity, prices, loadings, g, x[1] - x[0])
                elif today:
                    C = C + today * _payoff(leg, prices)
            # No step may be much narrower than the grid.
            most = max(int((end - start) ** 0.5 / (x[1] - x[0]) / 2.3), 1)
            dt = np.diff(np.linspace(0, 1, count * min(steps, most) // steps + 1) ** 2) * (
                end - start
            )
            for before, now in zip([0, *dt], [*dt, 0], strict=True):
                C = _diffuse(C, x, (before + now) / 2, g[1], 1)
                C = _diffuse(C, x, now, g[0], 0) if now else C
        runs.append(C[nodes // 2, nodes // 2])
    return runs[1] + (runs[1] - runs[0]) / 3
