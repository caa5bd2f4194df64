"""Events along paths of prices: when barriers are crossed, and a sample of when shocks come."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from jaxhedge.model.legs.underlyings import Blur, Scenarios, Underlying
from jaxhedge.numerics.linalg import matmul
from jaxhedge.problem.events import Events, When
from jaxhedge.problem.problem import Problem

Moves = Float[Array, "assets paths"]


class Stretch(NamedTuple):
    """Paths from one time to the next. The moves are the Gaussian ones, without the shocks."""

    start: Scalar
    end: Scalar
    before: Moves
    after: Moves
    date: Array
    """The place of `end` among the dates, or -1."""


def margin(
    problem: Problem, barrier: tuple[Underlying, Array, Array], time: Any, moves: Moves, unit: Array
) -> tuple[Float[Array, " paths"], Array]:
    """The log-distance to a barrier, which is above 0 on its safe side, and that one's variance.

    `barrier` is its underlying, place and members. The variance is over a time in which the assets
    move by the rows of `unit`, times independent standard normals.
    """
    underlying, place, members = barrier
    events: Any = problem.events
    now = problem.marginal.at(time, members)
    sharp: Any = lambda gap: 0.0  # noqa: E731
    blur = Blur(unit[members], lambda x: (x**2).sum(), now.median, sharp, sharp, now.steepness)
    gap = underlying.gap(Scenarios(now.price(moves[members])), events.levels[place], blur)
    scaled = gap.difference * jax.lax.rsqrt(4 * gap.product + 1e-30)
    return 2 * events.signs[place] * jnp.arcsinh(scaled), gap.variance


def crossed(
    problem: Problem, when: When, stretch: Stretch, draws: Float[Array, "barriers paths"] | None
) -> When:
    """The event times `when`, with the barriers that are found crossed by the end of this stretch.

    Between its ends a continuous barrier is crossed with the chance of a Brownian bridge, as the
    standard normal `draws` decide.
    """
    events: Any = problem.events
    if not events.groups:
        return when
    start, end, before, after, date = stretch
    marginal, span = problem.marginal, jnp.maximum(end - start, 1e-12)
    root_clock = jnp.sqrt(jnp.maximum(marginal.clock(start + span) - marginal.clock(start), 0))
    unit = problem.frame.loadings * root_clock[:, None]
    # The bridge is that of the path on which no shock came within the stretch.
    earlier = jnp.where(when <= start, when, jnp.inf)
    opened = before + marginal.aftereffect(earlier, start)
    spared, closed = (after + marginal.aftereffect(x, end) for x in (earlier, when))

    def is_hit(underlying: Underlying, place: Array, members: Array, is_continuous: bool) -> Array:
        barrier = underlying, place, members
        is_beyond = margin(problem, barrier, end, closed, unit)[0] <= 0
        if not is_continuous:
            return is_beyond & (date >= 0) & problem.schedule.watched[place, date]  # pyright: ignore[reportOptionalSubscript]
        opening, variance = margin(problem, barrier, start, opened, unit)
        closing = margin(problem, barrier, end, spared, unit)[0]
        exponent = -2 * jnp.maximum(opening, 0) * jnp.maximum(closing, 0) / (variance + 1e-30)
        return is_beyond | (jax.scipy.special.ndtr(draws[place]) < jnp.exp(exponent))  # pyright: ignore[reportOptionalSubscript]

    watched = when[events.shocks :]
    is_new = events.each_barrier(is_hit) & jnp.isinf(watched)
    return jnp.concatenate([when[: events.shocks], jnp.where(is_new, end, watched)])


def draws_needed(events: Events, dates: int) -> int:
    """How many standard normals `drawn` takes for a path over so many dates."""
    return events.shocks + dates * len(events.levels) * events.has_continuous


def drawn(
    problem: Problem, noise: Float[Array, "payments axes paths"], draws: Float[Array, "_ paths"]
) -> tuple[When, Float[Array, " paths"]]:
    """The events on the paths of `Problem.on_paths`, and the logarithm of each path's weight.

    Every shock comes on some paths and not on others, however rare or sure it is.
    """
    events: Any = problem.events
    paths, times = noise.shape[2], problem.payment_dates
    when, log_weights = jnp.broadcast_to(events.so_far(), (len(events.past), paths)), 0.0
    if shocks := events.shocks:
        market: Any = problem.marginal.shocked
        edges = jnp.append(jnp.minimum(market.starts, times[-1]), times[-1])
        chances = -jnp.expm1(-market.exposure(edges[:, None]) - 1e-25 * edges[:, None])
        least, whole = min(1 / shocks, 0.25), chances[-1][:, None]
        share = jnp.clip(whole, least, 1 - least)
        uniform = jax.scipy.special.ndtr(draws[:shocks].astype(share.dtype)) / share
        comes = jax.vmap(jnp.interp, (0, 0, None))(uniform, chances.T / whole, edges)
        ratio = jnp.where(uniform < 1, whole / share, jnp.maximum(1 - whole, 1e-25) / (1 - share))
        log_weights = jnp.log(ratio).sum(axis=0)
        when = when.at[:shocks].min(jnp.where(uniform < 1, comes, jnp.inf))
    if not events.groups:
        return when, log_weights + jnp.zeros(paths)

    rates = problem.variance_rates_until(times) * jnp.diff(times, prepend=0)[:, None]
    moves = jnp.cumsum(jnp.sqrt(rates)[:, :, None] * matmul(problem.frame.loadings[None], noise), 0)
    earlier = jnp.concatenate([0 * moves[:1], moves[:-1]])
    stretches = Stretch(jnp.append(0, times[:-1]), times, earlier, moves, problem.schedule.payments)
    bridges = draws[shocks:].reshape(len(times), -1, paths) if events.has_continuous else None
    when = jax.lax.scan(lambda x, y: (crossed(problem, x, *y), None), when, (stretches, bridges))[0]
    return when, log_weights + jnp.zeros(paths)
