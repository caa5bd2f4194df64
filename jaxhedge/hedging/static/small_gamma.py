"""The mean-variance model of a deal, which is its limit as γ → 0. It enters no price."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxhedge.hedging.local_model import LocalModel, Maximum, maximize
from jaxhedge.hedging.objective import Objective
from jaxhedge.hedging.quotes import Quotes
from jaxhedge.numerics.compilation import compiled
from jaxhedge.numerics.drivers import array_module, driver_for
from jaxhedge.problem.problem import Problem
from jaxhedge.problem.tails import CUTOFF
from jaxhedge.solvers.expansions import expansion

_PATHS = 2048
# The expansion holds a matrix over all the legs.
_MOST_EXPANDED = 2000


class SmallGammaModel(NamedTuple):
    W: Float[np.ndarray, "rows rows"]
    """The covariance that the indices leave: of the claim, the book, and then each proxy."""

    def least_variance(self, sign: float, objective: Objective) -> np.ndarray:
        """The minimum-variance hedge of `sign` claims and the book, within limits, at no spread."""
        quotes = objective.quotes._replace(half_spread=0 * objective.quotes.mid)
        rows = np.arange(len(quotes.mid))
        if not len(rows):
            return np.zeros(0)
        return best_fair_trade(self.W, sign, 1.0, quotes, rows).target


def best_fair_trade(W: Any, sign: Any, risk_aversion: Any, quotes: Quotes, rows: Any) -> Maximum:
    """The best trade in the proxies in `rows`, if their mids are their means. Row -1 is none."""
    xp = array_module(W, sign, quotes, rows)
    W, variance = risk_aversion * W, risk_aversion * (W[0, 0] + W[1, 1]) + 1e-30
    among, zero = W[2:, 2:][rows][:, rows], xp.zeros(len(rows))
    far = 1e4 * xp.sqrt(variance / xp.diagonal(among))
    lower, upper = xp.maximum(quotes.lower[rows], -far), xp.minimum(quotes.upper[rows], far)
    fair = Quotes(zero, quotes.half_spread[rows], lower * (rows >= 0), upper * (rows >= 0))
    model = LocalModel(xp.zeros(1), zero[:, None], 1 / variance, among)
    marginal = -(sign * W[0, 2:] + W[1, 2:])[rows]
    with driver_for(marginal).arithmetic():
        return maximize(model, marginal, zero, fair, variance, 1e-10 * variance)


def small_gamma_model(objective: Objective) -> SmallGammaModel:
    """The deal's mean-variance model: by Mehler's formula where that applies, else on a sample.

    With events, the indices are taken to leave all of the risk.
    """
    problem, legs = objective.problem, objective.problem.legs
    parts = np.vstack([legs.in_claim, legs.in_book, np.eye(len(legs.quantity))[objective.proxies]])
    if expansion.applies(problem) and len(legs.quantity) <= _MOST_EXPANDED:
        W = parts @ compiled(expansion.moments)(problem)[1] @ parts.T
    elif problem.events is not None:
        log_weights, payoffs = objective.sample(CUTOFF)
        W = np.cov(parts @ payoffs, aweights=np.exp(log_weights), ddof=0)
    else:
        W = _sampled(problem, parts)
    # The ridge covers proxies that are redundant, or that pay on no path of the sample.
    notional = objective.scales.notional[objective.proxies]
    size = (
        (problem.vol.max() + 1e-4) ** 2
        * problem.dates[-1]
        * np.where(notional > 0, notional, 1) ** 2
    )
    return SmallGammaModel(W + np.diag([0, 0, *(1e-6 * np.diagonal(W)[2:] + 1e-10 * size)]))


def _sampled(problem: Problem, parts: np.ndarray) -> np.ndarray:
    shape = len(problem.schedule.payments), len(problem.spot), _PATHS // 2
    half = np.random.default_rng(0).standard_normal(shape)
    noise = np.concatenate([half, -half], axis=2) / np.sqrt((half**2).mean(axis=2, keepdims=True))
    rows = parts @ compiled(Problem.on_paths, "little")(problem, noise)
    # The indices take away the part of each payoff that is linear in the axes they span, and about
    # the same share of the rest.
    centred, noise = rows - rows.mean(axis=1, keepdims=True), noise.reshape(-1, _PATHS)
    slopes, spanned = centred @ noise.T / _PATHS, np.diagonal(problem.frame.spanned)
    unspanned = abs(1 - np.tile(np.pad(spanned, (0, shape[1] - len(spanned))), shape[0]))
    share = ((unspanned * slopes**2).sum(axis=1) + 1e-300) / ((slopes**2).sum(axis=1) + 1e-300)
    rest = (centred - slopes @ noise) * np.sqrt(share / _PATHS)[:, None]
    factors = np.hstack([slopes * np.sqrt(unspanned), rest])
    return factors @ factors.T
