"""The grid's strategy: `∇C` kept at many times, and interpolated between them and the nodes."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxhedge.numerics.linalg import matmul, ridge_inverse
from jaxhedge.problem import aftermath
from jaxhedge.problem.events import CONTINUITY, Events
from jaxhedge.problem.marginals import Marginal
from jaxhedge.problem.problem import Problem
from jaxhedge.solvers.grid.strang.axes import own_axes
from jaxhedge.solvers.grid.strang.backward import Blocks, GridStep, WeightedLegs, backward, stepwise
from jaxhedge.solvers.grid.strang.events import transitions_of
from jaxhedge.solvers.grid.strang.exercise import Decision, Exercise, joined
from jaxhedge.solvers.grid.strang.sweeps import Grid, Period
from jaxhedge.solvers.strategy import Advice, Moment, Strategy

# The grid's edge spoils the values within this many of the deviations still to come in a period.
_EDGE = 3.0


class GridStrategy(Strategy):
    values: Float[Array, "dates times nodes channels"]
    """The nodes are those of each state in turn, as `Exercise` orders them. The channels are the
    slope along each axis, what each shock would add, and the gain from exercising each leg."""
    marginal: Marginal
    events: Events | None
    dates: Float[Array, " dates"]
    to_nodes: Float[Array, "dates axes assets"]
    """From log-prices less their medians to spacings of each period's grid."""
    first: Float[Array, " axes"]
    deviation: Float[Array, "dates axes"]
    """Of each period, in spacings."""
    shape: tuple[int, ...] = eqx.field(static=True)

    def advise(self, now: Moment, memory: Any) -> Advice:
        axes, steps, date = len(self.shape), self.values.shape[1] - 1, now.date
        left = (self.dates[date] - now.time) / jnp.diff(self.dates, prepend=0)[date]
        left = jnp.sqrt(jnp.clip(left, 0, 1))
        step = jnp.minimum(jnp.floor(steps * left), steps - 1).astype(int)
        later, earlier = self.values[date, step], self.values[date, step + 1]
        values = later + (steps * left - step).astype(later.dtype) * (earlier - later)

        forgone = 0.0 if now.when is None else self.marginal.forgone(now.when, now.time)
        position = matmul(self.to_nodes[date], now.moves + forgone) - self.first[:, None]
        last = jnp.asarray(np.array(self.shape)[:, None] - 1.0)
        margin = 1 + _EDGE * left * self.deviation[date][:, None]
        is_covered = ((position >= margin) & (position <= last - margin)).all(axis=0)
        channels, state, nodes = axes, 0, math.prod(self.shape)
        if self.events is not None:
            channels, state = axes + self.events.shocks, self.events.state(now.when <= now.time)  # pyright: ignore[reportOptionalOperand]
        rights = len(now.is_alive)
        per_holding, position = len(values) >> rights, jnp.clip(position, 1, last - 1)
        is_over = jnp.broadcast_to(state * nodes >= per_holding, is_covered.shape)
        if self.events is not None:
            is_covered |= is_over | (not self.events.has_prices)

        def looked_up(is_alive: Array) -> Float[Array, "channels paths"]:
            holding = sum(jnp.where(x, 0, 2**right) for right, x in enumerate(is_alive))
            offset = holding * per_holding + state * nodes
            found = _multilinear(values, offset, self.shape, position).T
            return jnp.where(is_over[None, :], 0, found)

        # The backward pass decided on the last leg last, so that decision comes first here.
        is_alive = jnp.asarray(now.is_alive)
        for right in reversed(range(rights)):
            waits = ~(looked_up(is_alive)[channels + right] > 0)
            is_alive = is_alive.at[right].set(is_alive[right] & waits)
        found, exercises = looked_up(is_alive), now.is_alive & ~is_alive
        slopes, jumps = matmul(self.to_nodes[date].T, found[:axes]), found[axes:channels]
        return Advice(slopes, exercises, is_covered, None, jumps if len(jumps) else None)


def _multilinear(values: Array, offset: Any, shape: tuple[int, ...], position: Array) -> Array:
    corner = jnp.floor(position)
    share, strides = position - corner, [math.prod(shape[k + 1 :]) for k in range(len(shape))]
    start = offset + sum(corner[k].astype(jnp.int32) * stride for k, stride in enumerate(strides))
    return sum(  # pyright: ignore[reportReturnType]
        math.prod(share[k] if up else 1 - share[k] for k, up in enumerate(ups))[:, None]  # pyright: ignore[reportIndexIssue]
        * values[start + int(np.dot(ups, strides))]
        for ups in itertools.product((0, 1), repeat=len(shape))
    )


def tabulate(
    problem: Problem, weights: Float[Array, " legs"], cutoff: Scalar, grid: Grid, steps: int
) -> GridStrategy:
    """What the backward pass saves in one run of `steps` graded steps a period."""
    periods, axes = own_axes(problem), len(grid.shape)
    exercise = Exercise(problem, weights, grid) if problem.schedule.has_exercise else None
    others: Any = transitions_of(problem, weights, grid)
    event = exercise or (others if problem.events else None)
    position, rights = WeightedLegs(problem, weights, cutoff, event), len(problem.schedule.vesting)

    def row(C: Array, time: Scalar, gains: Sequence[Array]) -> Array:
        C = C.reshape(-1, others.states, *grid.shape)
        channels: Any = [jnp.gradient(C, axis=k + 2) for k in range(axes)]
        if problem.events is not None:
            paid = aftermath.credit(problem, time[None])[:, 0] * weights
            gain = jax.vmap(others.gain, (0, None, None))
            channels += [gain(C, k, paid) for k in range(problem.events.shocks)]
        return jnp.stack([x.ravel() for x in (*channels, *gains)], axis=-1).astype(jnp.float32)

    def gain_at_any_time(right: int, decision: Decision, step: GridStep) -> Array:
        """Someone who can exercise at any time waits longer than one who can only at the steps."""
        gain, pays, is_open = decision
        units = grid.spacing / jnp.sqrt(step.variance)
        squares = sum(jnp.gradient(gain, units[k], axis=k + 2) ** 2 for k in range(axes))  # pyright: ignore[reportOperatorIssue]
        # Of two tranches that are alike, rounding must not decide which one goes first.
        gain -= CONTINUITY * jnp.sqrt(squares) + 1e-9 * pays[None]
        gain = jnp.where(is_open & (pays > 0)[None], gain, -jnp.abs(gain) - 1e-30)
        return joined(gain, 0 * gain, right)

    def save(C: Array, decisions: list[Decision] | None, step: GridStep) -> Array:
        gains = [gain_at_any_time(right, x, step) for right, x in enumerate(decisions or ())]
        return row(C, step.start, gains)

    def advance(C: Array, period: Period) -> tuple[Array, Array]:
        earlier, rows = stepwise(position, grid, Blocks.graded(steps), save)(C, period)
        gains = [rows[0, 0, :, right - rights] for right in range(rights)]
        first = row(C[0], problem.dates[period.date], gains)
        return earlier, jnp.concatenate([first[None], rows[:, 0]])

    return GridStrategy(
        values=backward(position, grid, periods, advance, 1)[1],
        marginal=problem.marginal,
        events=problem.events,
        dates=problem.dates,
        to_nodes=jax.vmap(ridge_inverse)(periods.loadings) / grid.spacing[None, :, None],
        first=grid.first,
        deviation=jnp.sqrt(periods.length) / grid.spacing[None, :],
        shape=grid.shape,
    )
