"""A guess of each leg's slope in the log-prices that needs no training: its risk-neutral delta.

Any guess gives valid bounds, so speed counts for more than the last digits here.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from jaxhedge.model.legs import Leg
from jaxhedge.model.underlyings import Blur, Formula, Gap, Scenarios, Single
from jaxhedge.numerics.elementary import reciprocal_root

Paths = Float[Array, "members paths"]


def slopes(
    leg: Leg,
    log_median: Paths,
    shocks: Float[Array, "members axes"],
    centre: Array,
    jitter: Paths,
    held: Scalar,
    fixed: Paths | None,
    share: Array,
) -> tuple[Paths, Paths]:
    """The delta of one unit of a leg, and its gamma where that is cheap; else 0.

    The leg's assets will end at `log_median` plus `shocks` times a standard normal vector. `jitter`
    is one draw of that shock, and `centre` holds typical prices. Of an average, all that is the
    part to come, and `fixed` is added to it; `share` is how much of it is to come.
    """
    variance = (shocks**2).sum(axis=1, keepdims=True) + 1e-14
    if isinstance(leg.underlying, Single) and not leg.counterparty:
        return _black(leg, log_median, variance, 0.0 if fixed is None else fixed)
    rest = shocks, centre, jitter, held, fixed, share
    delta = jax.grad(lambda x: value(leg, x, *rest).sum())(log_median)
    return delta, jnp.zeros_like(log_median)


def value(
    leg: Leg,
    log_median: Paths,
    shocks: Float[Array, "members axes"],
    centre: Array,
    jitter: Paths,
    held: Scalar,
    fixed: Paths | None,
    share: Array,
) -> Float[Array, " paths"]:
    """Roughly what one unit will pay. The arguments are those of `slopes`."""
    past = jnp.zeros_like(log_median) if fixed is None else fixed
    if isinstance(leg.underlying, Formula):
        # Nothing is known of its shape, so an antithetic pair of draws does the smoothing.
        up, down = (
            leg.pays(Scenarios(past + jnp.exp(log_median + x)), held) for x in (jitter, -jitter)
        )
        return (up + down) / 2
    variance = (shocks**2).sum(axis=1, keepdims=True) + 1e-14
    prices = Scenarios(past + jnp.exp(log_median + variance / 2))
    return leg.pays(prices, held, gaussian_blur(shocks * share, centre))


def gaussian_blur(shocks: Float[Array, "members axes"], centre: Array) -> Blur:
    """Blurs kinks and jumps by about these shocks."""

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
