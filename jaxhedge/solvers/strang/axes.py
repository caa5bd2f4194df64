"""Axes for each period: they shrink with the spread of prices, so that early legs are resolved.

Volatility curves out of proportion also turn them.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxhedge.numerics import gauss
from jaxhedge.numerics.interpolation import interpolate, interpolation_matrix
from jaxhedge.numerics.linalg import matmul
from jaxhedge.problem.problem import Problem
from jaxhedge.solvers.strang.sweeps import Grid, Period


def own_axes(problem: Problem, ends: Int[Any, " periods"] | None = None) -> Period:
    """The periods up to these dates, or to all, on axes whose unit is their deviation at the end.

    Correlations are constant, so a period's loadings are the frame's with each row rescaled. Its
    axes are then independent within it, though what has accumulated on them before is not.
    """
    ends = jnp.arange(len(problem.dates)) if ends is None else jnp.asarray(ends)
    dates, ranks, rotates = problem.dates[ends], jnp.arange(len(ends)), problem.rotates is not False
    lengths, unit = jnp.diff(dates, prepend=0), problem.directions
    vol_ratio = jnp.sqrt(problem.variance_rates_until(dates))
    inverse = jnp.linalg.inv(unit) if rotates else unit

    def in_axes(of: Array, other: Array) -> Float[Array, "axes axes"]:
        """The axes of one period in terms of another's."""
        ratio = vol_ratio[other] / vol_ratio[of]
        return matmul(inverse, ratio[:, None] * unit) if rotates else ratio[0] * jnp.eye(len(unit))

    def variance(rank: Array) -> Float[Array, " axes"]:
        squares = (jax.vmap(in_axes, (None, 0))(rank, ranks) ** 2).sum(axis=2)
        return (jnp.where(ranks <= rank, lengths, 0)[:, None] * squares).sum(axis=0)

    deviation, before = jnp.sqrt(jax.vmap(variance)(ranks)), jnp.maximum(ranks - 1, 0)
    turn = jax.vmap(in_axes)(ranks, before) * deviation[before, None, :] / deviation[:, :, None]
    return Period(
        date=ends,
        length=lengths[:, None] / deviation**2,
        loadings=vol_ratio[:, :, None] * problem.frame.loadings[None] * deviation[:, None, :],
        turn=jnp.where(ranks[:, None, None] > 0, turn, 0),
    )


def carry_back(grid: Grid, C: Array, period: Period, origin: Array, *, rotates: bool) -> Array:
    """A stack of grids, interpolated onto the earlier period's nodes, which lie about `origin`."""
    nodes, turn = grid.nodes(grid.spacing), period.turn
    centre = origin / grid.spacing - grid.first
    if not rotates:
        matrices = {
            k + 1: interpolation_matrix(centre[k] + turn[k, k] * x / grid.spacing[k], len(x))
            for k, x in enumerate(nodes)
        }
        return gauss.transform(C, matrices)
    points = jnp.stack(jnp.meshgrid(*nodes, indexing="ij")).reshape(len(nodes), -1)
    positions = centre[:, None] + matmul(turn, points) / grid.spacing[:, None]
    return jax.vmap(interpolate, (0, None))(C, positions).reshape(C.shape)


def either_way(solve: Callable[[Problem], Array], problem: Problem) -> Array:
    """`solve(problem)`, without rotating if the curves are in proportion."""
    if problem.rotates is not None:
        return solve(problem)
    straight, rotated = (problem.replace(rotates=x) for x in (False, True))
    return jax.lax.cond(problem.is_proportional, lambda: solve(straight), lambda: solve(rotated))
