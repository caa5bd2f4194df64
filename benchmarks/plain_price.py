"""The bid of `one_proxy` with nothing but the method: the floor for the time to compile.

Two bonds, one index and one date, on the default grid. There are no spreads, limits, tails, checks
or error estimate.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr

ONE_PROXY = {
    "spot": np.array([100.0, 100.0]),
    "vol": np.array([0.2, 0.3]),
    "drift": np.array([0.05, 0.03]),
    "face": np.array([90.0, 110.0]),
    "with_index": np.array([0.4, 0.3]),
    "correlation": 0.8,
    "sharpe": (0.08 - 0.02) / 0.25,
    "rate": 0.02,
    "maturity": 3.0,
    "risk_aversion": 0.03,
    "quote": 79.0,
}
NODES, STEPS = np.linspace(-5.5, 5.5, 97), 6


def axes(deal):
    """How two independent axes move the assets, and the index's share of the first axis."""
    rho, (first, second) = deal["correlation"], deal["with_index"]
    apart = jnp.sqrt(1 - rho**2)
    whitened = jnp.array([first, (second - rho * first) / apart])
    cos, sin = whitened / jnp.linalg.norm(whitened)
    turned = jnp.array([[cos, -sin], [rho * cos + apart * sin, apart * cos - rho * sin]])
    return deal["vol"][:, None] * turned, whitened @ whitened


def bonds(deal):
    """What each pays at each node, averaged over a cell's width and less the bias of that."""
    time, vol = deal["maturity"], deal["vol"][:, None, None]
    growth = deal["drift"] - deal["vol"] * (deal["vol"] / 2 + deal["with_index"] * deal["sharpe"])
    moves = jnp.tensordot(axes(deal)[0], np.stack(np.meshgrid(NODES, NODES, indexing="ij")), 1)
    logs = (jnp.log(deal["spot"] / deal["face"]) + growth * time)[:, None, None] + time**0.5 * moves

    def averaged(cells):
        blur = cells * (NODES[1] - NODES[0]) * vol * time**0.5
        return ndtr(logs / blur) + jnp.exp(logs + blur**2 / 2) * ndtr(-logs / blur - blur)

    return deal["face"][:, None, None] * (2 * averaged(0.5) - averaged(0.5**0.5))


def certainty_equivalent(deal, payoff):
    """Strang splitting with `STEPS` and twice as many, extrapolated."""
    unhedged = deal["risk_aversion"]
    hedged = unhedged * (1 - axes(deal)[1])

    def along_rows(values, aversion, variance):
        kernel = jax.nn.softmax(-((NODES[:, None] - NODES) ** 2) / (2 * variance))
        least = jax.lax.stop_gradient(values.min(axis=0))
        return least - jnp.log(kernel @ jnp.exp(aversion * (least - values))) / aversion

    def step(values, item):
        is_first, length = item
        values = along_rows(jnp.where(is_first, payoff, values), hedged, length / 2)
        values = along_rows(along_rows(values.T, unhedged, length).T, hedged, length / 2)
        return values, values[len(NODES) // 2, len(NODES) // 2]

    lengths = np.repeat([1 / STEPS, 0.5 / STEPS], [STEPS, 2 * STEPS])
    today = jax.lax.scan(step, payoff, (np.isin(range(3 * STEPS), [0, STEPS]), lengths))[1]
    best = today[-1] + (today[-1] - today[STEPS - 1]) / 3
    return jnp.exp(-deal["rate"] * deal["maturity"]) * best


def best_value(deal, claims):
    """The hedge is found by Newton's method, and then held: the envelope theorem."""
    fixed = jax.lax.stop_gradient(deal)
    claim, proxy = bonds(fixed)

    def newton(last):
        chances = jax.grad(certainty_equivalent, 1)(fixed, claims * claim - last[0] * proxy)
        marginal = (chances * proxy).sum()
        variance = (chances * (proxy - marginal / chances.sum()) ** 2).sum()
        move = (fixed["quote"] - marginal) / (fixed["risk_aversion"] * variance)
        return last[0] + move, move

    sold, _ = jax.lax.while_loop(lambda last: abs(last[1]) > 1e-6, newton, (0.0, 1.0))
    claim, proxy = bonds(deal)
    return certainty_equivalent(deal, claims * claim - sold * proxy) + sold * deal["quote"]


def bid(deal):
    with_claim, without = jax.lax.map(lambda claims: best_value(deal, claims), np.array([1.0, 0.0]))
    return with_claim - without
