"""The grid's strategy: `∇C` kept at many times, and interpolated between them and the nodes."""

import itertools
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxhedge.solvers.exercise import CONTINUITY, Right
from jaxhedge.solvers.linalg import matmul, ridge_inverse
from jaxhedge.solvers.payments import payment
from jaxhedge.solvers.problem import Problem
from jaxhedge.solvers.strategy import Advice, Moment, Strategy
from jaxhedge.solvers.sweeps import Grid, Period, graded_steps, stepper
from jaxhedge.solvers.turning import carry_back, own_axes

# The grid's edge spoils the values within this many of the deviations still to come in a period.
_EDGE = 3.0


class Table(Strategy):
    values: Float[Array, "dates times nodes channels"]
    """The slope along each axis; with early exercise, again without the leg, and then the gain."""
    dates: Float[Array, " dates"]
    to_nodes: Float[Array, "dates axes assets"]
    """From log-prices less their medians to spacings of each period's grid."""
    first: Float[Array, " axes"]
    reach: Float[Array, "dates axes"]
    """Each period's deviation, in spacings."""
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
        margin = 1 + _EDGE * left * self.reach[date][:, None]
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
    problem: Problem,
    weights: Float[Array, " legs"],
    ceiling: Float[Array, " assets"] | None,
    grid: Grid,
    steps: int,
) -> Table:
    """One run of `steps` graded steps a period, with no extrapolation."""
    turns, nodes = problem.turns is not False, grid.nodes(grid.spacing)
    periods, lengths = own_axes(problem, turns=turns), jnp.diff(problem.dates, prepend=0)
    right = Right(problem, weights, ceiling) if problem.timeline.exercise else None
    shares = graded_steps(steps)

    def channels(C: Array, gain: Array | None) -> Array:
        slopes = [jnp.gradient(layer, axis=k) for layer in C for k in range(len(nodes))]
        every: Any = slopes if gain is None else [*slopes, gain]
        return jnp.stack(every, axis=-1).reshape(math.prod(grid.shape), -1).astype(jnp.float32)

    def period_back(later: Array, period: Period) -> tuple[Array, Array]:
        end = problem.dates[period.date]

        def step(C: Array, item: tuple[Scalar, Scalar]) -> tuple[Array, Array]:
            share, done = item
            C = jax.vmap(stepper(problem, grid, period._replace(length=period.length * share)))(C)
            if right is None:
                return C, channels(C, None)
            time = jnp.maximum(end - lengths[period.date] * done, 1e-9 * end)
            pays, may = right.pays(period, time, nodes), right.is_open(period.date)
            gain = C[1] + pays - C[0]
            C = C.at[0].add(jnp.where(may & (gain > 0), gain, 0))
            in_deviations = grid.spacing / jnp.sqrt(period.length * share)
            slopes = jnp.array(jnp.gradient(gain, *in_deviations)).reshape(-1, *gain.shape)
            gain -= CONTINUITY * jnp.sqrt((slopes**2).sum(axis=0))
            return C, channels(C, jnp.where(may & (pays > 0), gain, -jnp.abs(gain) - 1e-30))

        if right is None:
            here = problem.with_loadings(period.loadings, end)
            C = later + payment(here, weights, ceiling, period.date, nodes, grid.spacing)[None]
        else:
            C = later + right.due(period, grid)
        earlier, table = jax.lax.scan(step, C, (jnp.asarray(shares), jnp.asarray(shares.cumsum())))
        at_date = channels(C, right and table[0, :, -1].reshape(grid.shape))
        carried = carry_back(grid, earlier, period, jnp.zeros_like(grid.spacing), turns=turns)
        return carried, jnp.concatenate([at_date[None], table])

    nothing = jnp.zeros((2 if right else 1, *grid.shape))
    return Table(
        values=jax.lax.scan(period_back, nothing, periods, reverse=True)[1],
        dates=problem.dates,
        to_nodes=jax.vmap(ridge_inverse)(periods.loadings) / grid.spacing[None, :, None],
        first=grid.first,
        reach=jnp.sqrt(periods.length) / grid.spacing[None, :],
        shape=grid.shape,
    )
