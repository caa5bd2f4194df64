"""Rough values beside a barrier on one asset, for the guess.

The next look at the barrier is taken as it is. The later ones count as a continuous watch a little
further off, which the method of images can value.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int, Scalar

from jaxhedge.model.legs.base import Leg
from jaxhedge.problem.events import CONTINUITY
from jaxhedge.problem.problem import Problem
from jaxhedge.solvers.monte_carlo.deltas import normal

Column = Float[Array, "rows 1"]
Table = Float[Array, "rows paths"]


class LogBarrier(NamedTuple):
    log_level: Column
    sign: Column
    first: Column
    """The share of the time to the leg's maturity that is left until the next look."""
    gap: Column
    """The share of the time to the leg's maturity that lies between two looks at the barrier."""
    is_over: Column
    """Whether there is no look to come."""
    log_price: Any = None
    log_median: Any = None
    variance: Any = None
    """The variance of the log-price at the leg's maturity, where its median is `log_median`."""

    @classmethod
    def of(
        cls, problem: Problem, barrier: Int[Array, " rows"], t: Scalar, end: Array
    ) -> "LogBarrier":
        events: Any = problem.events
        looks = jnp.where(problem.schedule.watched, problem.dates[None, :], jnp.inf)  # pyright: ignore[reportArgumentType]
        every, coming = looks.min(axis=1), jnp.where(looks > t, looks, jnp.inf).min(axis=1)
        is_continuous, left = jnp.isinf(every), end - t + 1e-9
        first, gap = (jnp.where(is_continuous, 0, x)[barrier] for x in (coming - t, every))
        is_over = (barrier < 0) | (first > left * (1 + 1e-5))
        log_level = jnp.log(jnp.maximum(events.levels, 1e-30))[barrier]
        shares = (jnp.where(is_over, 1, jnp.minimum(x, left) / left) for x in (first, gap))
        return cls(*(x[:, None] for x in (log_level, events.signs[barrier], *shares, is_over)))


class _Later(NamedTuple):
    """The log-price after it passes the next look. Distances are positive on the safe side."""

    passes: Table
    distance: Table
    """The mean distance from the barrier at the next look, of the paths that pass it."""
    shift: Column
    """How much further off the equivalent continuous barrier lies (Broadie-Glasserman-Kou)."""
    drift: Table
    variance: Table


def _later(watch: LogBarrier) -> _Later:
    drift = watch.sign * (watch.log_median - watch.log_price)
    distance = watch.sign * (watch.log_price - watch.log_level) + watch.first * drift
    deviation = jnp.sqrt(watch.first * watch.variance + 1e-12)
    passes = normal(distance / deviation)[0]
    u = jnp.clip(distance / deviation, -2.5, 7)
    mass, density = normal(u)
    # The mean and the variance of a normal variable that is known to be above the barrier.
    rise = density / mass
    spread = jnp.clip(1 - rise * (rise + u), 0.05, 1) * deviation**2
    return _Later(
        passes=passes,
        distance=jnp.maximum(distance, -2.5 * deviation) + rise * deviation,
        shift=CONTINUITY * jnp.sqrt(watch.gap * watch.variance + 1e-12),
        drift=(1 - watch.first) * drift,
        variance=(1 - watch.first) * watch.variance + spread + 1e-12,
    )


def _image_weight(later: _Later) -> Table:
    return jnp.exp(
        jnp.clip(-2 * later.drift * (later.distance + later.shift) / later.variance, -20, 8)
    )


def survival(watch: LogBarrier) -> tuple[Table, Table]:
    """The chance of passing the next look, and then that of passing all the rest."""
    later = _later(watch)
    distance, deviation = later.distance + later.shift, jnp.sqrt(later.variance)
    direct, image = (normal((later.drift + x) / deviation)[0] for x in (distance, -distance))
    rest = jnp.clip(direct - _image_weight(later) * image, 0, 1)
    rest = jnp.where(watch.is_over | (watch.first > 0.999), 1, rest)
    return jnp.where(watch.is_over, 1, later.passes), rest


def knocked_out(leg: Leg, watch: LogBarrier) -> Table:
    """The rough value of one unit of the leg, if the barrier knocks it out."""
    later = _later(watch)

    def on_safe_side(log_median: Table, variance: Table, level: Column) -> Table:
        above, whole = (_mean_above(leg, log_median, variance, x) for x in (level, level - 40))
        return jnp.where(watch.sign > 0, above, whole - above)

    level = watch.log_level - watch.sign * later.shift
    direct, image = (
        on_safe_side(level + watch.sign * (x + later.drift), later.variance, level)
        for x in (later.distance + later.shift, -later.distance - later.shift)
    )
    last = jnp.where(watch.is_over, watch.log_level - 20 * watch.sign, watch.log_level)
    return jnp.where(
        watch.first > 0.999,
        on_safe_side(watch.log_median, watch.variance + 1e-12, last),
        later.passes * (direct - _image_weight(later) * image),
    )


def _mean_above(leg: Leg, log_median: Table, variance: Table, log_level: Column) -> Table:
    """Black's mean of a payoff made of straight pieces, where the price ends above a level."""
    deviation, forward = jnp.sqrt(variance), jnp.exp(jnp.minimum(log_median + variance / 2, 60))

    def beyond(strike: Any) -> tuple[Table, Table]:
        """The price's partial mean above both `strike` and the level, and the chance of that."""
        u = (log_median - jnp.maximum(jnp.log(jnp.maximum(strike, 1e-30)), log_level)) / deviation
        return forward * normal(u + deviation)[0], normal(u)[0]

    (lowest, slope), (mean, chance) = leg.first_piece(), beyond(0.0)
    total = (leg.payoff(lowest) - slope * lowest) * chance + slope * mean
    for strike, bend in leg.kinks():
        mean, chance = beyond(strike)
        total += bend * (mean - strike * chance)
    if jump := leg.jump():
        total += jump[1] * beyond(jump[0])[1]
    return total
