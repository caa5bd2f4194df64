"""One chunk of paths under a hedging policy, and the quantity `D` whose moments bound the price.

For a guess `θ` of `∇C` along the axes, held over each step, and `g` their risk aversions,

    dw = -g θ dt + dW,      D = Π - ∫ θ·dW + ½ ∫ θ·gθ dt

Then `-(1/γ) log E[exp(-γD)] ≤ C ≤ E[D]`, whatever the guess and the steps.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxhedge.model.timeline import Timeline
from jaxhedge.solvers.guess import Guess, State, Vectors, averse, normal
from jaxhedge.solvers.linalg import matmul
from jaxhedge.solvers.problem import Problem
from jaxhedge.solvers.slots import Averages, Slots


class Outcome(NamedTuple):
    D: Float[Array, " paths"]
    control: Float[Array, " paths"]
    """The gamma within the steps. Its mean is 0, and it is most of the noise in `D`."""
    restless: Scalar
    """The variance of `D` that comes from holding the guess over a step."""
    size: Scalar
    """The sum of the legs' own variances."""
    ends: Float[Array, "payments axes paths"]
    """The position on each date of payment."""
    trace: Any
    """If asked, by block and step: the state, the move in `w`, its length, and `θ`."""


class _Paths(NamedTuple):
    position: Vectors
    shock: Float[Array, "slots paths"]
    """Log-prices less their medians."""
    tilt: Float[Array, "slots paths"]
    theta: Vectors
    averages: Averages | None
    D: Float[Array, " paths"]
    control: Float[Array, " paths"]
    restless: Scalar


def simulate(
    problem: Problem,
    weights: Float[Array, " legs"],
    ceiling: Float[Array, " assets"] | None,
    key: PRNGKeyArray,
    *,
    paths: int,
    steps: int,
    network: Callable[[State], Vectors] | None = None,
    is_traced: bool = False,
) -> Outcome:
    """Run `paths` paths with `steps` steps a block. `network` improves on the analytic guess."""
    slots, axes = Slots(problem, weights, ceiling), len(problem.spot)
    B = slots.loadings

    key, jitter_key = jax.random.split(key)
    guess = Guess(slots, jitter_key, paths)

    @jax.checkpoint
    def step(now: _Paths, item: tuple) -> tuple[_Paths, Any]:
        key, date, t, dt, left = item
        theta, drift, tilt, gamma = guess.improve(t, date, now.shock, now.tilt, now.averages)
        state = State(t, left, now.position, theta)
        if network is not None:
            theta = network(state)
            drift = matmul(B, averse(problem, theta))
        noise, pull = jnp.sqrt(dt) * normal(problem, key, paths), dt * averse(problem, theta)
        move, pace = matmul(B, noise), slots.pace(date)
        restless = jax.lax.stop_gradient(((theta - now.theta) ** 2).sum()) / paths
        later = now._replace(
            position=now.position + noise - pull,
            shock=now.shock + pace * (move - dt * drift),
            tilt=tilt,
            theta=theta,
            D=now.D + (theta * (pull / 2 - noise)).sum(axis=0),
            control=now.control + (gamma * pace**2 * (move**2 - dt * slots.variance)).sum(0) / 2,
            restless=now.restless + (t > 0) * dt / 2 * restless,
        )
        return later, (state, noise - pull, dt, theta) if is_traced else None

    def block(now: _Paths, item: tuple) -> tuple[_Paths, Any]:
        key, date, first, last = item
        end, length = problem.dates[date], jnp.diff(problem.dates, prepend=0)[date]
        # Steps shorten towards the date, where gamma is largest.
        left = length * jnp.linspace(first, last, steps + 1) ** 2
        dt = -jnp.diff(left)
        items = jax.random.split(key, steps), jnp.full(steps, date), end - left[:-1], dt, left[:-1]
        now, trace = jax.lax.scan(step, now, items)
        reached = jnp.where(last == 0, date, -1)
        paid, averages = slots.paid(reached, now.shock, now.averages, jnp.sqrt(dt[-1]))
        now = now._replace(D=now.D + paid.sum(axis=0), averages=averages)
        return now, (paid.var(axis=1).sum(), now.position, trace)

    # Today all paths coincide, so the fixed point is cheap to solve well.
    today = jnp.zeros(())
    tilt = guess.tilt(today, jnp.array(0), jnp.zeros((len(B), 1)), slots.no_fixings(1))
    vectors, scalars, shock = (jnp.zeros((*x, paths)) for x in ((axes,), (), (len(B),)))
    averages = slots.no_fixings(paths)
    start = _Paths(vectors, shock, tilt + shock, vectors, averages, scalars, scalars, today)
    *items, last_blocks = _blocks(problem)
    keys = jax.random.split(key, len(items[0]))
    end, (sizes, positions, trace) = jax.lax.scan(block, start, (keys, *items))
    ends = positions[last_blocks[np.unique(problem.schedule)]]
    return Outcome(end.D, end.control, end.restless, sizes.sum(), ends, trace)


def count_blocks(timeline: Timeline) -> int:
    """One for each date. Fixings tend to bunch, so they earn as many more for the long periods."""
    return timeline.dates * (2 if any(timeline.fixings) else 1)


def _blocks(problem: Problem) -> tuple[Array, Array, Array, Array]:
    """For each block its date, and the share of that period's blocks that is left at either end.

    Then for each date, its last block.
    """
    dates, blocks = jax.lax.stop_gradient(problem.dates), count_blocks(problem.timeline)
    extra = jnp.round(dates / dates[-1] * (blocks - len(dates))).astype(int)
    done = extra + jnp.arange(1, len(dates) + 1)
    date = (jnp.arange(blocks)[:, None] >= done[None, :]).sum(axis=1)
    left, count = done[date] - jnp.arange(blocks), jnp.diff(done, prepend=0)[date]
    return date, left / count, (left - 1) / count, done - 1
