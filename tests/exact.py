"""Exact answers, computed with SciPy and none of the library's solvers."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special


def close(expected, **tolerances):
    """`pytest.approx`, which takes no JAX arrays by itself."""
    return pytest.approx(
        np.asarray(expected).tolist(), **{k: float(x) for k, x in tolerances.items()}
    )


def one_asset_value(
    payoff,
    gamma,
    *,
    breaks=(),
    rho=0.5,
    vol=0.3,
    drift=0.06,
    maturity=1.0,
    rate=0.05,
    spot=100,
    cutoff=40,
):
    """Today's value of `payoff(Y)` on the market of `deals.one_asset`, by Gauss-Legendre panels."""
    g, deviation = gamma * (1 - rho**2), vol * np.sqrt(maturity)
    median = spot * np.exp((drift - vol**2 / 2 - 0.2 * vol * rho) * maturity)
    edges = [*np.linspace(-30, 30, 2401), cutoff, *(np.log(np.array(breaks) / median) / deviation)]
    edges = np.unique(np.clip(edges, -30, 30))
    nodes, weights = special.roots_legendre(12)
    half = np.diff(edges)[:, None] / 2
    x = (edges[:-1, None] + half * (1 + nodes)).ravel()
    log_weights = np.log(half * weights).ravel() - x**2 / 2 - np.log(2 * np.pi) / 2
    pays = payoff(median * np.exp(deviation * np.minimum(x, cutoff)))
    if g * np.abs(pays).max() > 0.1:
        value = -special.logsumexp(log_weights - g * pays) / g
    else:
        mean = np.exp(log_weights) @ (pays * special.exprel(-g * pays))
        value = -np.log1p(-g * mean) / g if g * abs(mean) > 1e-15 else mean
    return np.exp(-rate * maturity) * value


def coefficients(market):
    """`A`, `H` and `m` of the pricing equation, for given drifts."""
    assets, correlation = len(market.assets), np.asarray(market.correlation_matrix())
    vol = np.array([asset.vol for asset in market.assets])
    a, P = vol[:, None] * correlation[:assets, assets:], correlation[assets:, assets:]
    sharpe = np.array([(index.drift - market.rate) / index.vol for index in market.indices])
    drift = np.array([asset.drift for asset in market.assets])
    A, projection = np.outer(vol, vol) * correlation[:assets, :assets], a @ np.linalg.inv(P)
    return A, projection @ a.T, drift - vol**2 / 2 - projection @ sharpe


def quadratic(Q, b, prices):
    z = jnp.log(prices / 100)
    return z @ Q @ z / 2 + b @ z


def riccati_value(deal, Q, b):
    """Today's value of `zᵀQz/2 + b·z` for log-returns `z`, from the matrix Riccati equation."""
    A, H, m = coefficients(deal.market)
    risk, n = float(deal.risk_aversion) * (A - H), len(b)

    def slopes(_, state):
        Q, b = state[: n * n].reshape(n, n), state[n * n : -1]
        dc = m @ b + np.trace(A @ Q) / 2 - b @ risk @ b / 2
        return np.concatenate([(-Q @ risk @ Q).ravel(), Q @ (m - risk @ b), [dc]])

    start = np.concatenate([np.ravel(Q), b, [0]])
    end = integrate.solve_ivp(slopes, (0, float(deal.maturity)), start, rtol=1e-11, atol=1e-12).y
    return np.exp(-deal.market.rate * deal.maturity) * end[-1, -1]


def black_scholes(kind, spot, strike, vol, rate, maturity):
    deviation, forward = vol * np.sqrt(maturity), spot * np.exp(rate * maturity)
    d1, sign = np.log(forward / strike) / deviation + deviation / 2, 1 if kind == "call" else -1
    value = forward * special.ndtr(sign * d1) - strike * special.ndtr(sign * (d1 - deviation))
    return sign * np.exp(-rate * maturity) * value
