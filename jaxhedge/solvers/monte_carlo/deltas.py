"""A guess of each leg's slope in the log-prices that needs no training: its risk-neutral delta.

Any guess gives valid bounds, so speed counts for more than the last digits here.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from jaxhedge.model.legs.base import Leg
from jaxhedge.model.legs.underlyings import Blur, Formula, Gap, Scenarios, Single
from jaxhedge.numerics.elementary import reciprocal_root

Paths = Float[Array, "members paths"]


class Outlook(NamedTuple):
    """Where a leg's log-prices will end: at `log_median`, plus `shocks` times standard normals.

    For an average, this describes only the part that is still to be fixed.
    """

    log_median: Paths
    shocks: Float[Array, "members axes"]
    centre: Float[Array, " members"]
    """The median prices of the leg's assets at its maturity, as seen today."""
    jitter: Paths
    """One random draw of the shocks on each path, to smooth a payoff of unknown shape."""
    held: Float[Array, " members"]
    fixed: Paths | None
    """What the fixings so far add to an average."""
    share: Float[Array, "members 1"]
    """The share of an average that is still to be fixed."""
    stretch: Paths | None = None
    """The factor by which a smile multiplies the shocks, near where each path is."""

    @property
    def variance(self) -> Float[Array, "members 1"]:
        return (self.shocks**2).sum(axis=1, keepdims=True) + 1e-14

    def past(self, leg: Leg) -> Paths | float:
        return 0.0 if leg.fixings is None or self.fixed is None else self.fixed


def slopes(leg: Leg, outlook: Outlook) -> tuple[Paths, Paths]:
    """The delta of one unit of a leg, and its gamma where that is cheap; else 0."""
    if isinstance(leg.underlying, Single) and not leg.counterparty:
        variance = outlook.variance * (1 if outlook.stretch is None else outlook.stretch**2)
        return _black(leg, outlook.log_median, variance, outlook.past(leg))
    delta = jax.grad(lambda x: value(leg, outlook._replace(log_median=x)).sum())(outlook.log_median)
    return delta, jnp.zeros_like(delta)


def value(leg: Leg, outlook: Outlook) -> Float[Array, " paths"]:
    """A rough mean of what one unit of the leg will pay, on each path."""
    log_median, past, held = outlook.log_median, outlook.past(leg), outlook.held[0]
    if isinstance(leg.underlying, Formula):
        # Nothing is known of its shape, so an antithetic pair of draws does the smoothing.
        up, down = (
            leg.pays(Scenarios(past + jnp.exp(log_median + x)), held)
            for x in (outlook.jitter, -outlook.jitter)
        )
        return (up + down) / 2
    prices = Scenarios(past + jnp.exp(log_median + outlook.variance / 2))
    return leg.pays(prices, held, gaussian_blur(outlook.shocks * outlook.share, outlook.centre))


def gaussian_blur(shocks: Float[Array, "members axes"], centre: Array) -> Blur:
    """A `Blur` that smooths kinks and jumps by a Gaussian of about these shocks."""

    def standard(gap: Gap) -> tuple[Array, Array]:
        deviation = jnp.sqrt(gap.square + 1e-14 * gap.difference**2)
        return gap.difference / deviation, deviation

    def excess(gap: Gap) -> Array:
        u, deviation = standard(gap)
        below, density = normal(-jnp.maximum(u, -u))
        return deviation * (density - jnp.maximum(u, -u) * below)

    def jump_excess(gap: Gap) -> Array:
        return normal(standard(gap)[0])[0] - (gap.difference > 0)

    return Blur(shocks, lambda move: (move**2).sum(), centre, excess, jump_excess)


def _black(
    leg: Leg, log_median: Paths, variance: Array, fixed: Paths | float
) -> tuple[Paths, Paths]:
    """Black's delta and gamma, in the log-price, of a payoff made of straight pieces."""
    per_deviation = reciprocal_root(variance)

    def beyond(strike: Scalar, offset: Array | float) -> Array:
        return (log_median + (offset - jnp.log(jnp.maximum(strike - fixed, 1e-30)))) * per_deviation

    slope, bending = leg.first_piece()[1], 0.0
    for strike, bend in leg.kinks():
        above, density = normal(beyond(strike, variance))
        slope, bending = slope + bend * above, bending + bend * density * per_deviation
    forward = jnp.exp(log_median + variance / 2)
    delta, convexity = forward * slope, forward * (slope + bending)
    if jump := leg.jump():
        u = beyond(jump[0], 0.0)
        spike = jump[1] * normal(u)[1] * per_deviation
        delta, convexity = delta + spike, convexity - spike * u * per_deviation
    return delta, convexity


def normal(u: Array) -> tuple[Array, Array]:
    """The normal distribution and density, to 2e-4 and 6e-4, from one tanh (Page, 1977)."""
    u = jnp.clip(u, -7, 7)
    t = jnp.tanh(u * (0.7988 + 0.0353 * u * u))
    return (1 + t) / 2, (1 - t * t) * (0.3994 + 0.05295 * u * u)
