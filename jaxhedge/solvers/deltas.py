"""A guess of each leg's slope in the log-prices that needs no training: its risk-neutral delta.

Any guess gives valid bounds, so speed counts for more than the last digits here.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from jaxhedge.model.legs import Leg
from jaxhedge.model.underlyings import Blur, Formula, Gap, Scenarios, Single
from jaxhedge.solvers.linalg import matmul

Paths = Float[Array, "members paths"]


def slopes(
    leg: Leg, log_median: Paths, shocks: Float[Array, "members axes"], centre: Array, jitter: Paths
) -> tuple[Paths, Paths]:
    """The delta of one unit of a leg, and its gamma where that is cheap; else 0.

    The leg's assets will end at `log_median` plus `shocks` times a standard normal vector. `jitter`
    is one draw of that shock, and `centre` holds typical prices.
    """
    variance = (shocks**2).sum(axis=1, keepdims=True) + 1e-14
    if isinstance(leg.underlying, Single):
        return _black(leg, log_median, variance)

    def value(log_median: Paths) -> Scalar:
        if isinstance(leg.underlying, Formula):
            # Nothing is known of its shape, so an antithetic pair of draws does the smoothing.
            pair = jnp.hstack([log_median + jitter, log_median - jitter])
            return leg.payoff(leg.underlying.level(Scenarios(jnp.exp(pair)))).sum() / 2
        return smoothed(leg, Scenarios(jnp.exp(log_median + variance / 2)), shocks, centre).sum()

    return jax.grad(value)(log_median), jnp.zeros_like(log_median)


def smoothed(leg: Leg, prices: Scenarios, shocks: Array, centre: Array) -> Float[Array, " paths"]:
    """A leg's payoff with its kinks and jumps blurred by about these shocks."""

    def standard(gap: Gap) -> tuple[Array, Array]:
        deviation = jnp.sqrt(gap.square + 1e-14 * gap.difference**2)
        return gap.difference / deviation, deviation

    def excess(gap: Gap) -> Array:
        u, deviation = standard(gap)
        below, density = _normal(-jnp.maximum(u, -u))
        return deviation * (density - jnp.maximum(u, -u) * below)

    blur = Blur(lambda mix: (matmul(mix, shocks) ** 2).sum(), centre, excess)
    total = leg.payoff(leg.underlying.level(prices, blur))
    for strike, bend in leg.kinks():
        total += bend * excess(leg.underlying.gap(prices, strike, blur))
    if jump := leg.jump():
        u = standard(leg.underlying.gap(prices, jump[0], blur))[0]
        total += jump[1] * (_normal(u)[0] - (u > 0))
    return total


def _black(leg: Leg, log_median: Paths, variance: Array) -> tuple[Paths, Paths]:
    """Black's delta and gamma, in the log-price, of a payoff made of straight pieces."""
    per_deviation = jax.lax.rsqrt(variance)

    def beyond(strike: Scalar, offset: Array | float) -> Array:
        return (log_median + (offset - jnp.log(jnp.maximum(strike, 1e-30)))) * per_deviation

    lowest = -1 - 2 * sum(jnp.abs(strike) for strike, _ in leg.kinks()) + jnp.zeros(())
    slope, bending = jax.grad(leg.payoff)(lowest), 0.0
    for strike, bend in leg.kinks():
        above, density = _normal(beyond(strike, variance))
        slope, bending = slope + bend * above, bending + bend * density * per_deviation
    forward = jnp.exp(log_median + variance / 2)
    delta, gamma = forward * slope, forward * (slope + bending)
    if jump := leg.jump():
        u = beyond(jump[0], 0.0)
        spike = jump[1] * _normal(u)[1] * per_deviation
        delta, gamma = delta + spike, gamma - spike * u * per_deviation
    return delta, gamma


def _normal(u: Array) -> tuple[Array, Array]:
    """The normal distribution and density, to 2e-4 and 6e-4, from one tanh (Page, 1977)."""
    u = jnp.clip(u, -7, 7)
    t = jnp.tanh(u * (0.7988 + 0.0353 * u * u))
    return (1 + t) / 2, (1 - t * t) * (0.3994 + 0.05295 * u * u)
