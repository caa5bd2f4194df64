"""The grid of the Strang solver, and exact steps along its axes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxhedge.numerics import cole_hopf, gauss
from jaxhedge.problem.problem import Problem

# An axis with fewer nodes has none to spare.
_FEW_NODES = 16


class Grid(NamedTuple):
    """A tensor grid with nodes at `(first + j) × spacing` deviations. The one at 0 is today."""

    shape: tuple[int, ...]
    first: Float[Array, " axes"]
    spacing: Float[Array, " axes"]
    trim: Scalar
    """Deviations at each edge that are left unused."""
    kernels: Callable[[Array, Array, Array], gauss.Kernel]
    """The function that makes kernels: `gauss.matrices`, or the IFGT's `LinePlan.series`."""
    point: Float[Array, " axes"] | None = None
    """Where one exact step to today ends, in deviations. It is 0, with a derivative."""

    def nodes(self, spacing: Float[Array, " axes"]) -> list[Array]:
        return [(self.first[k] + jnp.arange(n)) * spacing[k] for k, n in enumerate(self.shape)]


class Sweeps(NamedTuple):
    """Gauss transforms along single axes, as tables of one shape. Times are shares of a period."""

    axis: np.ndarray
    length: np.ndarray
    lands: np.ndarray
    """Whether each sweep is its axis's last in the period. With only one date, it ends today."""
    source: np.ndarray | float = 1.0
    target: np.ndarray | float = 1.0
    """The times whose spread of prices the sources and the targets must cover."""


class Period(NamedTuple):
    """The time up to a date, on a grid whose unit is the deviation at that date."""

    date: Any
    length: Any
    """The period's variance in the grid's unit, with one for each axis if they differ."""
    loadings: Any = None
    """If the period has axes of its own: how a unit of each moves the log-prices."""
    turn: Any = None
    """The matrix that gives the period's own axes in terms of the next period's."""
    drift: Any = None
    """If past shocks have ended a drift: how far each state moves along each axis."""


def axis_groups(axes: int, hedged: int) -> list[tuple[int, ...]]:
    """Axes that share a risk aversion, and so commute: each hedged one, then all the others."""
    return [(k,) for k in range(hedged)] + ([tuple(range(hedged, axes))] if hedged < axes else [])


def covering(nodes: np.ndarray | int, time: np.ndarray | float) -> np.ndarray:
    """How many nodes cover the spread of prices at `time`, if `nodes` do at time 1."""
    count = np.minimum(np.ceil((nodes - 1) * np.sqrt(time)) + 2, nodes)
    count = np.where(nodes < _FEW_NODES, nodes, count)
    return np.where(time > 0, count, 1).astype(int)


def make_kernels(grid: Grid, period: Period, sweeps: Sweeps, rows: int) -> gauss.Kernel:
    """A kernel for each sweep, padded to `rows` targets and to the longest axis."""
    nodes, first = np.array(grid.shape)[sweeps.axis], grid.first[sweeps.axis]
    spacing = grid.spacing[sweeps.axis]
    length = jnp.broadcast_to(period.length, len(grid.shape))[sweeps.axis]

    def start(time: np.ndarray | float) -> Array:
        spare = nodes - covering(nodes, time)
        return jnp.minimum(jnp.floor(first * jnp.sqrt(time)), first + spare)

    def count(size: int) -> Array:
        return jax.lax.broadcasted_iota(first.dtype, (*first.shape, size), first.ndim)

    targets = start(sweeps.target)[..., None] + count(rows)
    lands_today = sweeps.lands & (period.turn is None)
    targets = jnp.where(lands_today[..., None], 0, targets)
    if grid.point is not None:
        targets += (grid.point[sweeps.axis] / spacing)[..., None]
    low = jnp.ceil(grid.trim * jnp.sqrt(sweeps.source) / spacing)[..., None]
    high = jnp.asarray(covering(nodes, sweeps.source) - 1)[..., None] - low
    sources = count(max(grid.shape))
    variance = jnp.asarray(sweeps.length) * length / spacing**2
    sharpness = gauss.sharpness(variance)
    # A target beyond the used nodes takes the value at their edge.
    targets -= start(sweeps.source)[..., None]
    if period.drift is not None:
        # The mean of a sampled Gaussian moves less than its centre, if it is narrow.
        shift = jnp.asarray(sweeps.length) * period.drift[sweeps.axis] / spacing
        targets += (shift / (2 * sharpness * variance))[..., None]
    return grid.kernels(_clamp(targets, low, high), sharpness, (sources >= low) & (sources <= high))


def _clamp(x: Array, low: Array, high: Array) -> Array:
    return jnp.where(x < low, low, jnp.where(x > high, high, x))


def sweep(
    problem: Problem,
    span: Scalar,
    C: Array,
    kernels: gauss.Kernel,
    axes: dict[int, tuple[int, int]],
) -> Array:
    """The Cole-Hopf step. `axes` gives each one's place in `kernels`, and its number of targets."""
    g = problem.axis_aversion[min(axes)]
    blocks = {k: gauss.block(kernels, i, rows, C.shape[k]) for k, (i, rows) in axes.items()}
    return cole_hopf.step(C, blocks, g, span)


def couple(problem: Problem, grid: Grid, C: Array, variance: Array | float) -> Array:
    """`C` plus the off-diagonal part of the nonlinear term, which is 0 in value: see `Frame`."""
    spanned = problem.frame.spanned
    if len(spanned) < 2:
        return C
    per_node = jnp.sqrt(variance) / grid.spacing
    slopes = [jnp.asarray(jnp.gradient(C, axis=k)) * per_node[k] for k in range(len(spanned))]
    for j, k in zip(*np.triu_indices(len(spanned), 1), strict=True):
        C += problem.risk_aversion * spanned[j, k] * slopes[j] * slopes[k]
    return C


def stepper(problem: Problem, grid: Grid, period: Period) -> Any:
    """The function `diffuse(C, strike)`: one whole Strang step over `period`, on stacked grids.

    No index spans a shock, so `strike` commutes with the unspanned axes, and joins them midway.
    It commutes with none if the states differ in their drift.
    """
    groups, axes = (
        axis_groups(len(grid.shape), len(problem.frame.spanned)),
        np.arange(len(grid.shape)),
    )
    is_apart = len(problem.frame.spanned) == len(axes) or period.drift is not None
    *outer, inner = [*groups, ()] if is_apart and problem.marginal.shocked else groups
    sweeps = Sweeps(axes, np.where(np.isin(axes, inner), 1, 0.5), axes < 0)

    def kernels_with(drift: Array | None) -> gauss.Kernel:
        return make_kernels(grid, period._replace(drift=drift), sweeps, max(grid.shape))

    by_state = None if period.drift is None else 0
    kernels = kernels_with(None) if by_state is None else jax.vmap(kernels_with)(period.drift)

    def along(groups: list[tuple[int, ...]], C: Array) -> Array:
        def in_state(C: Array, kernels: gauss.Kernel) -> Array:
            span = jnp.ptp(C)
            for group in filter(None, groups):
                C = sweep(problem, span, C, kernels, {k: (k, grid.shape[k]) for k in group})
            return C

        return jax.vmap(in_state, (0, by_state))(C, kernels)

    def diffuse(C: Array, strike: Callable[[Array], Array] | None = None) -> Array:
        last = [*outer, inner, *reversed(outer)]
        if strike is not None:
            C, last = strike(along([*outer, inner], C)), outer[::-1]
        return jax.vmap(lambda x: couple(problem, grid, x, period.length))(along(last, C))

    return diffuse


def graded_steps(steps: int) -> np.ndarray:
    """The lengths of steps that end at `(j/J)²` of a period: short near kinks, for second order."""
    return np.diff(np.linspace(0, 1, steps + 1) ** 2)
