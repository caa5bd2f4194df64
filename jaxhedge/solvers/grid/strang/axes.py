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
from jaxhedge.numerics.linalg import matmul, ridge_inverse
from jaxhedge.problem.problem import Problem
from jaxhedge.solvers.grid.strang.sweeps import Grid, Period


def own_axes(problem: Problem, ends: Int[Any, " periods"] | None = None) -> Period:
    """The periods that end on the dates `ends`, or on all, each on axes in its own deviations.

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

    deviation, after = jnp.sqrt(jax.vmap(variance)(ranks)), jnp.minimum(ranks + 1, len(ranks) - 1)
    turn = jax.vmap(in_axes)(after, ranks) * deviation[:, None, :] / deviation[after, :, None]
    loadings = vol_ratio[:, :, None] * problem.frame.loadings[None] * deviation[:, None, :]
    drift = _drifts(problem, dates, loadings)
    return Period(ends, lengths[:, None] / deviation**2, loadings, turn, drift)


def _drifts(
    problem: Problem, dates: Array, loadings: Array
) -> Float[Array, "_ states axes"] | None:
    """How far each state moves in each period, since its shocks no longer add to the drift."""
    market: Any = problem.marginal.shocked
    if market is None or not market.has_drifting_shocks:
        return None
    exposures = jnp.diff(market.exposure(jnp.append(0, dates)[:, None]), axis=0)
    has_come = problem.events.states.happened[:, : exposures.shape[1]].T  # pyright: ignore[reportOptionalMemberAccess]

    def in_period(exposure: Array, loadings: Array) -> Array:
        return matmul(ridge_inverse(loadings), market.forgone(exposure[:, None] * has_come)).T

    return jax.vmap(in_period)(exposures, loadings)


def carry_back(grid: Grid, C: Array, turn: Float[Array, "axes axes"], *, rotates: bool) -> Array:
    """A stack of grids, interpolated onto the nodes of the period before, whose `turn` this is."""
    nodes = grid.nodes(grid.spacing)
    if not rotates:
        return _on_lines(grid, C, [turn[k, k] * x for k, x in enumerate(nodes)])
    points = jnp.stack(jnp.meshgrid(*nodes, indexing="ij")).reshape(len(nodes), -1)
    positions = matmul(turn, points) / grid.spacing[:, None] - grid.first[:, None]
    return jax.vmap(interpolate, (0, None))(C, positions).reshape(C.shape)


def at_point(grid: Grid, C: Array, point: Float[Array, " axes"]) -> Array:
    """The value at one point of each grid in `C`, whose last axes are the grid's.

    This comes after the loop, so that a derivative in the point alone costs no more than a solve.
    """
    values = _on_lines(grid, C.reshape(-1, *grid.shape), list(point[:, None]))
    return values.reshape(C.shape[: -len(grid.shape)])


def _on_lines(grid: Grid, C: Array, lines: list[Array]) -> Array:
    """A stack of grids, interpolated at these places along each axis."""
    matrices = {
        k + 1: interpolation_matrix(x / grid.spacing[k] - grid.first[k], grid.shape[k])
        for k, x in enumerate(lines)
    }
    return gauss.transform(C, matrices)


def either_way(solve: Callable[[Problem], Array], problem: Problem) -> Array:
    """`solve(problem)`, on axes that rotate only if volatility curves are out of proportion."""
    if problem.rotates is not None:
        return solve(problem)
    straight, rotated = (problem.replace(rotates=x) for x in (False, True))
    return jax.lax.cond(problem.is_proportional, lambda: solve(straight), lambda: solve(rotated))
