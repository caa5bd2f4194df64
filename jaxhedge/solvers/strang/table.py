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
from jaxhedge.problem.problem import Problem
from jaxhedge.solvers.strang.axes import own_axes
from jaxhedge.solvers.strang.backward import Blocks, Position, backward, stepwise
from jaxhedge.solvers.strang.exercise import Decision, Exercise
from jaxhedge.solvers.strang.sweeps import Grid, Period, graded_steps
from jaxhedge.solvers.strategy import Advice, Moment, Strategy

# The grid's edge spoils the values within this many of the deviations still to come in a period.
_EDGE = 3.0
# Someone who can exercise at any time waits this many deviations of a step longer than someone who
# can only at the steps: Broadie, Glasserman and Kou's -ζ(1/2) / √(2π).
_CONTINUITY = 0.5826


class Table(Strategy):
    values: Float[Array, "dates times nodes channels"]
    """The slope along each axis; with early exercise, again without the leg, and then the gain."""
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
        found = _multilinear(values, self.shape, jnp.clip(position, 1, last - 1)).T
        slopes, exercises = found[:axes], jnp.zeros_like(now.is_alive)
        if len(found) > axes:
            exercises = now.is_alive & (found[-1] > 0)
            slopes = jnp.where((now.is_alive & ~exercises)[None, :], slopes, found[axes:-1])
        return Advice(matmul(self.to_nodes[date].T, slopes), exercises, is_covered, None)


def _multilinear(values: Array, shape: tuple[int, ...], position: Array) -> Array:
    corner = jnp.floor(position)
    share, strides = position - corner, [math.prod(shape[k + 1 :]) for k in range(len(shape))]
    start = sum(corner[k].astype(jnp.int32) * stride for k, stride in enumerate(strides))
    return sum(  # pyright: ignore[reportReturnType]
        math.prod(share[k] if up else 1 - share[k] for k, up in enumerate(ups))[:, None]  # pyright: ignore[reportIndexIssue]
        * values[start + int(np.dot(ups, strides))]
        for ups in itertools.product((0, 1), repeat=len(shape))
    )


def tabulate(
    problem: Problem, weights: Float[Array, " legs"], cutoff: Scalar, grid: Grid, steps: int
) -> Table:
    """What the backward pass saves in one run of `steps` graded steps a period."""
    periods, axes = own_axes(problem), len(grid.shape)
    right = Exercise(problem, weights, grid) if problem.schedule.has_exercise else None
    position, lengths = Position(problem, weights, cutoff, right), graded_steps(steps)
    blocks = Blocks(np.zeros(steps, np.int32), lengths, lengths.cumsum() - lengths, 1)

    def slopes(C: Array) -> list[Any]:
        return [jnp.gradient(state, axis=k) for state in C for k in range(axes)]

    def row(channels: list[Array]) -> Array:
        return jnp.stack(channels, axis=-1).reshape(math.prod(grid.shape), -1).astype(jnp.float32)

    def save(C: Array, decision: Decision | None, variance: Array) -> Array:
        if decision is None:
            return row(slopes(C))
        gain, pays, is_open = decision
        per_step = jnp.array(jnp.gradient(gain, *(grid.spacing / jnp.sqrt(variance))))
        gain -= _CONTINUITY * jnp.sqrt((per_step.reshape(-1, *gain.shape) ** 2).sum(axis=0))
        return row([*slopes(C), jnp.where(is_open & (pays > 0), gain, -jnp.abs(gain) - 1e-30)])

    def advance(C: Array, period: Period) -> tuple[Array, Array]:
        earlier, rows = stepwise(position, grid, blocks, save)(C, period)
        gain = [rows[0, 0, :, -1].reshape(grid.shape)] if right else []
        return earlier, jnp.concatenate([row(slopes(C[0]) + gain)[None], rows[:, 0]])

    return Table(
        values=backward(position, grid, periods, advance, 1, jnp.zeros(axes))[1],
        dates=problem.dates,
        to_nodes=jax.vmap(ridge_inverse)(periods.loadings) / grid.spacing[None, :, None],
        first=grid.first,
        deviation=jnp.sqrt(periods.length) / grid.spacing[None, :],
        shape=grid.shape,
    )
