"""One chunk of paths under a hedging policy, and the quantity `D` whose moments bound the price.

For a guess `θ` of `∇C` along the axes, held over each step, and `g` their risk aversions,

    dw = -g θ dt + dW,      D = Π - ∫ θ·dW + ½ ∫ θ·gθ dt

Then `-(1/γ) log E[exp(-γD)] ≤ C ≤ E[D]`, whatever the guess and the steps. Shocks add to `D`
in the same way: see `events`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxhedge.numerics import cole_hopf
from jaxhedge.numerics.linalg import matmul, ridge_inverse
from jaxhedge.numerics.normals import standard_normals
from jaxhedge.problem.problem import Problem
from jaxhedge.problem.withheld import has_barriers
from jaxhedge.solvers.monte_carlo.events import STRIDE, EventTimes, PathStep
from jaxhedge.solvers.monte_carlo.guess import Guess, State, Vectors, averse
from jaxhedge.solvers.monte_carlo.slots import Slots
from jaxhedge.solvers.strategy import Averages, Moment


class PathTotals(NamedTuple):
    D: Float[Array, " paths"]
    control: Float[Array, " paths"]
    """A control variate of mean 0: the gamma within the steps, which is most of `D`'s noise."""
    rebalancing: Scalar
    """The variance of `D` that comes from holding the guess over a step."""
    ends: Float[Array, "payments axes paths"]
    """Each path's position on the axes, on each date of payment."""
    trace: Any
    """If asked, by block and step: the state, the move in `w`, its length, and `θ`."""
    weight: Float[Array, " paths"] | None
    """Each path's likelihood ratio if there are events: see `EventTimes.weight`."""
    bias: Float[Array, " paths"]
    """How much more the legs pay if barriers are bridged over `STRIDE` steps at once."""


class _Paths(NamedTuple):
    position: Vectors
    shock: Float[Array, "slots paths"]
    """Each slot's log-price less the log of its median."""
    tilt: Float[Array, "slots paths"]
    theta: Vectors
    averages: Averages | None
    D: Float[Array, " paths"]
    control: Float[Array, " paths"]
    rebalancing: Scalar
    bias: Float[Array, " paths"] | Scalar
    events: EventTimes | None


def simulate(
    problem: Problem,
    weights: Float[Array, " legs"],
    cutoff: Scalar,
    key: PRNGKeyArray,
    *,
    paths: int,
    steps: int,
    network: Callable[[State], Vectors] | None = None,
    record: bool = False,
    start: Moment | None = None,
    shift: Float[Array, "assets paths"] | None = None,
) -> PathTotals:
    """Run `paths` paths with `steps` steps a block. `network` improves on the analytic guess.

    They begin today, or at the one point of `start`. `shift` is added to the log-prices.
    """
    slots, axes = Slots(problem, weights, cutoff), len(problem.spot)
    B, today = slots.loadings, jnp.zeros((axes, 1))
    events, is_watched = problem.events, has_barriers(problem)
    begin = start or Moment(
        jnp.zeros(()),
        jnp.array(0),
        today,
        slots.no_fixings(1),
        jnp.ones(1, bool),
        events and events.so_far(),
    )
    bridges = len(events.levels) if events and events.has_continuous else 0

    key, jitter_key = jax.random.split(key)
    guess = Guess(slots, jitter_key, paths)

    @jax.checkpoint
    def step(now: _Paths, item: tuple) -> tuple[_Paths, Any]:
        draws, date, t, dt, left, reached, is_stride = item
        known = now.averages, now.events and now.events.when
        theta, drift, tilt, convexity, jumps = guess.improve(t, date, now.shock, now.tilt, *known)
        state = State(t, left, now.position, theta)
        if network is not None:
            theta = network(state)
            drift = matmul(B, averse(problem, theta))
        noise, pull = jnp.sqrt(dt) * draws[:axes].astype(now.D.dtype), dt * averse(problem, theta)
        log_chance, cost = 0.0, (theta * (pull / 2 - noise)).sum(axis=0)
        if is_watched:
            # No derivative sees a path cross a barrier. So paths stay, and their chances move.
            change, pull = pull - jax.lax.stop_gradient(pull), jax.lax.stop_gradient(pull)
            log_chance = -(change * (noise + change / 2)).sum(axis=0) / jnp.maximum(dt, 1e-20)
            cost, drift = cost - (theta * change).sum(axis=0), jax.lax.stop_gradient(drift)
        move, ratio = matmul(B, noise), slots.vol_ratio(date)
        rebalancing = jax.lax.stop_gradient(((theta - now.theta) ** 2).sum()) / paths
        later = now._replace(
            position=now.position + noise - pull,
            shock=now.shock + ratio * (move - dt * drift),
            tilt=tilt if start is None else jnp.where(dt > 0, tilt, now.tilt),
            theta=theta,
            D=now.D + cost,
            control=now.control
            + (convexity * ratio**2 * (move**2 - dt * slots.variance)).sum(0) / 2,
            rebalancing=now.rebalancing + (t > 0) * dt / 2 * rebalancing,
        )
        if before := now.events:
            before = before._replace(log_chance=before.log_chance + log_chance)
            span = PathStep(t, dt, date, reached, is_stride)
            after, gain = before.after(problem, span, noise - pull, jumps, draws[axes:])
            moved = problem.marginal.jumps(after.when < jnp.inf)
            moved += problem.marginal.forgone(after.when, t + dt)
            moved -= problem.marginal.jumps(before.when < jnp.inf)
            moved -= problem.marginal.forgone(before.when, t)
            shock = later.shock + moved[slots.assets]
            later = later._replace(shock=shock, D=later.D + gain, events=after)
        return later, (state, noise - pull, dt, theta) if record else None

    def block(now: _Paths, item: tuple) -> tuple[_Paths, Any]:
        key, date, first, last = item
        end, length = problem.dates[date], jnp.diff(problem.dates, prepend=0)[date]
        length = length if start is None else jnp.clip(end - start.time, 0, length)
        # Steps shorten towards the date, where gamma is largest.
        left = length * jnp.linspace(first, last, steps + 1) ** 2
        dt = -jnp.diff(left)
        draws = standard_normals(key, steps * (axes + bridges), paths).reshape(steps, -1, paths)
        reached = jnp.where((last == 0) & (date >= begin.date), date, -1)
        arrives = jnp.where(jnp.arange(steps) == steps - 1, reached, -1)
        items = draws, jnp.full(steps, date), end - left[:-1], dt, left[:-1], arrives
        items += (np.arange(1, steps + 1)[::-1] % STRIDE == 1,)
        now, trace = jax.lax.scan(step, now, items)
        pay = jax.checkpoint(slots.paid) if now.averages or now.events else slots.paid
        when = now.events and now.events.when
        paid, averages = pay(reached, now.shock, now.averages, jnp.sqrt(dt[-1]), when)
        if now.events and now.events.strides:
            arguments = now.shock, now.averages, jnp.sqrt(dt[-1]), now.events.strides.when
            change = pay(reached, *jax.lax.stop_gradient(arguments))[0] - paid
            now = now._replace(bias=now.bias + jax.lax.stop_gradient(change).sum(axis=0))
        now = now._replace(D=now.D + paid.sum(axis=0), averages=averages)
        return now, (now.position, trace)

    # All paths coincide at first, so the fixed point is cheap to solve well.
    shock, position = slots.shock_at(begin), begin.moves
    if start is not None:
        position = matmul(ridge_inverse(problem.frame.loadings), position)
    # Any guess is valid, so its start needs no derivative.
    tilt = jax.lax.stop_gradient(
        guess.tilt(begin.time, begin.date, shock, begin.averages, begin.when)
    )
    shared = jax.tree.map(
        lambda x: jnp.tile(x, paths), (position, shock, tilt, today, begin.averages)
    )
    history = events and EventTimes.at(problem, begin, jax.random.fold_in(jitter_key, 1), paths)
    bias = jnp.zeros(paths if history and history.strides else ())
    totals = jnp.zeros(paths), jnp.zeros(paths), jnp.zeros(()), bias
    first = _Paths._make([*shared, *totals, history])
    if shift is not None:
        first = first._replace(shock=first.shock + shift[slots.assets])
    *items, last_blocks = _blocks(problem)
    keys = jax.random.split(key, len(items[0]))
    end, (positions, trace) = jax.lax.scan(block, first, (keys, *items))
    ends = positions[last_blocks[problem.schedule.payments]]
    weight = None if end.events is None else end.events.weight
    return PathTotals(end.D, end.control, end.rebalancing, ends, trace, weight, end.bias)


def certainty_equivalent(outcomes: Float[Array, " n"], risk_aversion: Scalar) -> Scalar:
    equal = jnp.full((1, len(outcomes)), 1 / len(outcomes))
    return cole_hopf.step(outcomes, {0: equal}, risk_aversion, jnp.ptp(outcomes))[0]


def blocks_for(dates: int, has_fixings: bool) -> int:
    """The number of blocks of steps: one a date, or two with fixings, which tend to bunch.

    The extra blocks go to the long periods.
    """
    return dates * (2 if has_fixings else 1)


def count_blocks(problem: Problem) -> int:
    return blocks_for(len(problem.dates), problem.schedule.has_fixings)


def _blocks(problem: Problem) -> tuple[Array, Array, Array, Array]:
    """For each block its date, and the share of that period's blocks that is left at either end.

    Then for each date, its last block.
    """
    dates, blocks = jax.lax.stop_gradient(problem.dates), count_blocks(problem)
    extra = jnp.round(dates / dates[-1] * (blocks - len(dates))).astype(int)
    done = extra + jnp.arange(1, len(dates) + 1)
    date = (jnp.arange(blocks)[:, None] >= done[None, :]).sum(axis=1)
    left, count = done[date] - jnp.arange(blocks), jnp.diff(done, prepend=0)[date]
    return date, left / count, (left - 1) / count, done - 1
