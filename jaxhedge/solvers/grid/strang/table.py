"""The grid's strategy: `∇C` kept at many times, and interpolated between them and the nodes."""

import itertools
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxhedge.numerics.linalg import matmul, ridge_inverse
from jaxhedge.problem import aftermath
from jaxhedge.problem.events import CONTINUITY, Events
from jaxhedge.problem.problem import Problem
from jaxhedge.solvers.grid.strang.axes import own_axes
from jaxhedge.solvers.grid.strang.backward import Blocks, GridStep, WeightedLegs, backward, stepwise
from jaxhedge.solvers.grid.strang.events import transitions_of
from jaxhedge.solvers.grid.strang.exercise import Decision, Exercise
from jaxhedge.solvers.grid.strang.sweeps import Grid, Period
from jaxhedge.solvers.strategy import Advice, Moment, Strategy

# The grid's edge spoils the values within this many of the deviations still to come in a period.
_EDGE = 3.0


class GridStrategy(Strategy):
    values: Float[Array, "dates times nodes channels"]
    """The nodes are those of each state of the events in turn. The channels are the slope along
    each axis and what each shock would add; with early exercise, again without the leg, and then
    the gain."""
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

        position = matmul(self.to_nodes[date], now.moves) - self.first[:, None]
        last = jnp.asarray(np.array(self.shape)[:, None] - 1.0)
        margin = 1 + _EDGE * left * self.deviation[date][:, None]
        is_covered = ((position >= margin) & (position <= last - margin)).all(axis=0)
        channels, state, nodes = axes, 0, math.prod(self.shape)
        if self.events is not None:
            channels, state = axes + self.events.shocks, self.events.state(now.when <= now.time)  # pyright: ignore[reportOptionalOperand]
        found = _multilinear(values, state * nodes, self.shape, jnp.clip(position, 1, last - 1)).T
        if self.events is not None:
            is_over = state * nodes >= len(values)
            found = jnp.where(is_over[None, :], 0, found)  # pyright: ignore[reportIndexIssue]
            is_covered |= is_over | (not self.events.has_prices)
        chosen, exercises = found[:channels], jnp.zeros_like(now.is_alive)
        if len(found) > channels:
            exercises = now.is_alive & (found[-1] > 0)
            chosen = jnp.where((now.is_alive & ~exercises)[None, :], chosen, found[channels:-1])
        slopes, jumps = matmul(self.to_nodes[date].T, chosen[:axes]), chosen[axes:]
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
    right = Exercise(problem, weights, grid) if problem.schedule.has_exercise else None
    others: Any = transitions_of(problem, weights, grid)
    position = WeightedLegs(problem, weights, cutoff, right or (others if problem.events else None))

    def row(C: Array, time: Scalar, *gain: Array) -> Array:
        channels = []
        for half in C.reshape(-1, others.states, *grid.shape):
            channels += [jnp.gradient(half, axis=k + 1) for k in range(axes)]
            if problem.events is not None:
                paid = aftermath.credit(problem, time[None])[:, 0] * weights
                channels += [others.gain(half, k, paid) for k in range(problem.events.shocks)]
        table = jnp.stack([*channels, *gain], axis=-1)
        return table.reshape(-1, table.shape[-1]).astype(jnp.float32)

    def save(C: Array, decision: Decision | None, step: GridStep) -> Array:
        if decision is None:
            return row(C, step.start)
        # Someone who can exercise at any time waits longer than someone who can only at the steps.
        gain, pays, is_open = decision
        units = grid.spacing / jnp.sqrt(step.variance)
        squares = sum(jnp.gradient(gain, units[k], axis=k + 1) ** 2 for k in range(axes))  # pyright: ignore[reportOperatorIssue]
        gain -= CONTINUITY * jnp.sqrt(squares)
        return row(C, step.start, jnp.where(is_open & (pays > 0), gain, -jnp.abs(gain) - 1e-30))

    def advance(C: Array, period: Period) -> tuple[Array, Array]:
        earlier, rows = stepwise(position, grid, Blocks.graded(steps), save)(C, period)
        gain = [rows[0, 0, :, -1].reshape(-1, *grid.shape)] if right else []
        first = row(C[0], problem.dates[period.date], *gain)
        return earlier, jnp.concatenate([first[None], rows[:, 0]])

    return GridStrategy(
        values=backward(position, grid, periods, advance, 1, jnp.zeros(axes))[1],
        events=problem.events,
        dates=problem.dates,
        to_nodes=jax.vmap(ridge_inverse)(periods.loadings) / grid.spacing[None, :, None],
        first=grid.first,
        deviation=jnp.sqrt(periods.length) / grid.spacing[None, :],
        shape=grid.shape,
    )
