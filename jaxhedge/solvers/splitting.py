"""Strang's splitting of the pricing equation, from the last payment date back to today."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxhedge.solvers import cole_hopf, gauss
from jaxhedge.solvers.payments import payment
from jaxhedge.solvers.problem import Problem

# Few steps mean a large grid, where it pays to compile each step and to shrink the grid between
# them. More steps share one compiled loop.
_UNROLLED_STEPS = 2


class Grid(NamedTuple):
    """Nodes at `(first + j) × spacing` standard deviations. On each axis one is at 0: today."""

    shape: tuple[int, ...]
    first: Float[Array, " axes"]
    spacing: Float[Array, " axes"]
    trim: Scalar
    """Deviations at each edge that are left unused."""
    kernels: Callable[[Array, Array, Array], gauss.Kernel]
    """`gauss.matrices`, or the IFGT's equal."""

    def nodes(self, spacing: Float[Array, " axes"]) -> list[Array]:
        return [(self.first[k] + jnp.arange(n)) * spacing[k] for k, n in enumerate(self.shape)]


class _Sweeps(NamedTuple):
    """Gauss transforms along single axes, as tables of one shape. Times are shares of a period."""

    axis: np.ndarray
    length: np.ndarray
    lands: np.ndarray
    """Whether the targets are the nodes of the earlier period."""
    source: np.ndarray | float = 1.0
    target: np.ndarray | float = 1.0
    """The times whose spread of prices the sources and the targets must cover."""


class _Period(NamedTuple):
    """The time up to a date, on a grid whose unit is the deviation at some time: its scale."""

    date: Array | int
    length: Scalar | float
    """As a share of the scale."""
    stretch: Scalar | float
    """The grid's unit, in deviations at the date."""
    zoom: Scalar | float
    """The size of the earlier period's grid relative to this one's; 0 if today comes next."""


def axis_groups(axes: int, hedged: int) -> list[tuple[int, ...]]:
    """Axes that share a risk aversion, and so commute: each hedged one, then all the others."""
    return [(k,) for k in range(hedged)] + ([tuple(range(hedged, axes))] if hedged < axes else [])


def is_recomputed(shape: tuple[int, ...], dates: int) -> bool:
    """Whether the backward pass solves each period again, rather than keep all its steps."""
    return dates * math.prod(shape) > 2e6 or dates > 3


def solve(
    problem: Problem,
    weights: Float[Array, " legs"],
    ceiling: Float[Array, " assets"] | None,
    grid: Grid,
    steps: int,
) -> Float[Array, " runs"]:
    """Today's certainty equivalent with `steps` and `2 steps` a period; once if a step is exact."""
    groups = axis_groups(len(grid.shape), len(problem.frame.spanned))
    is_exact, is_dated = len(groups) == 1, len(problem.dates) > 1

    def period_back(later: Array, period: _Period) -> Array:
        spacing = grid.spacing * period.stretch
        C = (
            later
            + payment(problem, weights, ceiling, period.date, grid.nodes(spacing), spacing)[None]
        )
        if is_exact:
            return _exact_period(problem, grid, period, C)
        if not is_dated and steps <= _UNROLLED_STEPS:
            return _shrinking_period(problem, grid, period, C[0], steps)
        return _split_period(problem, grid, period, C, steps)

    if is_dated:
        periods = _periods(
            problem.dates, grid, 1.0 if is_exact else (1 - 1 / (4 * steps)) / (2 * steps)
        )
        body = (
            jax.checkpoint(period_back)
            if is_recomputed(grid.shape, len(problem.dates))
            else period_back
        )
        nothing = jnp.zeros((1 if is_exact else 2, *grid.shape))
        today = jax.lax.scan(lambda C, p: (body(C, p), None), nothing, periods, reverse=True)[0]
    else:
        today = period_back(jnp.zeros(()), _Period(0, 1.0, 1.0, 0.0))
    return today.reshape(len(today), -1)[:, 0]


def _periods(dates: Float[Array, " dates"], grid: Grid, last_share: float) -> _Period:
    """Shrink the grid at each date to the spread of prices then, so that early legs are resolved.

    A period's last transforms, over `last_share` of it, land on the new nodes. That takes a
    Gaussian about a spacing wide, so a short period hands its grid on unchanged.
    """
    lengths = jnp.diff(dates, prepend=0)

    def back(scale: Scalar, period: tuple[Scalar, Scalar]) -> tuple[Scalar, tuple[Scalar, Scalar]]:
        start, length = period
        is_wide = last_share * length > 0.9 * scale * grid.spacing.max() ** 2
        earlier = jnp.where(is_wide, start, scale)
        return earlier, (scale, earlier)

    starts = jnp.append(dates[0], dates[:-1])
    scales, earlier = jax.lax.scan(back, dates[-1], (starts, lengths), reverse=True)[1]
    ranks = jnp.arange(len(dates))
    zoom = jnp.where(ranks > 0, jnp.sqrt(earlier / scales), 0)
    return _Period(ranks, lengths / scales, jnp.sqrt(scales / dates), zoom)


def _covering(nodes: np.ndarray | int, time: np.ndarray | float) -> np.ndarray:
    """How many nodes cover the spread of prices at `time`, if `nodes` do at time 1."""
    count = np.minimum(np.ceil((nodes - 1) * np.sqrt(time)) + 2, nodes)
    return np.where(time > 0, count, 1).astype(int)


def _kernels(grid: Grid, period: _Period, sweeps: _Sweeps, rows: int) -> gauss.Kernel:
    """A kernel for each sweep, padded to `rows` targets and to the longest axis."""
    nodes, first = np.array(grid.shape)[sweeps.axis], grid.first[sweeps.axis]
    spacing = grid.spacing[sweeps.axis]

    def start(time: np.ndarray | float) -> Array:
        spare = nodes - _covering(nodes, time)
        return jnp.minimum(jnp.floor(first * jnp.sqrt(time)), first + spare)

    def count(size: int) -> Array:
        return jax.lax.broadcasted_iota(first.dtype, (*first.shape, size), first.ndim)

    targets = start(sweeps.target)[..., None] + count(rows)
    targets = jnp.where(sweeps.lands, period.zoom, 1)[..., None] * targets
    low = jnp.ceil(grid.trim * jnp.sqrt(sweeps.source) / spacing)[..., None]
    high = (_covering(nodes, sweeps.source) - 1)[..., None] - low
    sources = count(max(grid.shape))
    return grid.kernels(
        # A target beyond the used nodes takes the value at their edge.
        _clamp(targets - start(sweeps.source)[..., None], low, high),
        gauss.sharpness(jnp.asarray(sweeps.length) * period.length / spacing**2),
        (sources >= low) & (sources <= high),
    )


def _clamp(x: Array, low: Array, high: Array) -> Array:
    return jnp.where(x < low, low, jnp.where(x > high, high, x))


def _sweep(
    problem: Problem,
    span: Scalar,
    C: Array,
    kernels: gauss.Kernel,
    axes: dict[int, tuple[int, int]],
) -> Array:
    """The Cole-Hopf step. `axes` gives each one's place in `kernels`, and its number of targets."""
    g = problem.risk_aversion * problem.frame.unspanned[min(axes)]
    blocks = {k: gauss.block(kernels, i, rows, C.shape[k]) for k, (i, rows) in axes.items()}
    return cole_hopf.step(C, blocks, g, span)


def _exact_period(problem: Problem, grid: Grid, period: _Period, C: Array) -> Array:
    rows = grid.shape if len(problem.dates) > 1 else (1,) * len(grid.shape)
    whole = np.ones(len(rows))
    kernels = _kernels(grid, period, _Sweeps(np.arange(len(rows)), whole, whole > 0), max(rows))
    return _sweep(problem, jnp.ptp(C), C[0], kernels, dict(enumerate(enumerate(rows))))[None]


def _step_lengths(steps: int) -> np.ndarray:
    """Steps end at `(j/J)²` of the period. Short ones next to the kinks restore second order."""
    return np.diff(np.linspace(0, 1, steps + 1) ** 2)


def shortest_sweep(steps: int, groups: int) -> float:
    """As a share of its period."""
    return 1.0 if groups == 1 else float(_step_lengths(2 * steps)[0] / 2)


def _shrinking_period(problem: Problem, grid: Grid, period: _Period, C: Array, steps: int) -> Array:
    """Both runs from the only date to today. Each sweep keeps just the nodes within reach."""
    outer, *middle, inner = axis_groups(len(grid.shape), len(problem.frame.spanned))
    table, runs = [], []
    for dt in (_step_lengths(steps), _step_lengths(2 * steps)):
        visits, left = [], dict.fromkeys([outer, *middle, inner], 1.0)
        # A step's closing half merges with the next one's opening half.
        for before, now in zip([0, *dt], [*dt, 0], strict=True):
            halves = [(axes, now / 2) for axes in middle]
            rest = [*halves, (inner, now), *reversed(halves)] if now else []
            for axes, length in [(outer, (before + now) / 2), *rest]:
                source, left[axes] = left[axes], round(left[axes] - length, 12)
                rows = {k: int(_covering(grid.shape[k], left[axes])) for k in axes}
                places = {k: (len(table) + i, rows[k]) for i, k in enumerate(axes)}
                visits.append((places, now if axes == outer else 0))
                table += [(k, length, False, source, left[axes]) for k in axes]
        runs.append(visits)
    sweeps = _Sweeps(*map(np.array, zip(*table, strict=True)))
    kernels, span = _kernels(grid, period, sweeps, max(grid.shape)), jnp.ptp(C)

    def run(C: Array, visits: list) -> Array:
        for axes, dt in visits:
            C = _sweep(problem, span, C, kernels, axes)
            C = _couple(problem, grid, C, dt) if dt else C
        return C

    return jnp.stack([run(C, visits) for visits in runs])


def _split_period(problem: Problem, grid: Grid, period: _Period, C: Array, steps: int) -> Array:
    """Both runs through one period, the coarse one first, in one loop."""
    outer, *middle, inner = groups = axis_groups(len(grid.shape), len(problem.frame.spanned))
    dt, sweeps = _schedule(steps, groups)
    kernels = _kernels(grid, period, sweeps, max(grid.shape))
    landing, staying, closing = (
        jax.tree.map(lambda x, part=part: x[part], kernels)
        for part in (
            slice(len(dt)),
            slice(len(dt), -2) if middle else slice(len(dt)),
            slice(-2, None),
        )
    )
    span, is_dated = jnp.ptp(C), len(problem.dates) > 1

    def sweep(C: Array, kernels: gauss.Kernel, axes: tuple[int, ...]) -> Array:
        return _sweep(problem, span, C, kernels, {k: (k, C.shape[k]) for k in axes})

    def advance(carry: tuple[Array, Array], step: tuple) -> tuple[tuple[Array, Array], Array]:
        """All of a step but its closing half, which merges with the next step's opening one."""
        (running, coarse), (is_restart, staying, landing, dt) = carry, step
        if is_dated:
            coarse = jnp.where(is_restart, running, coarse)
        running = sweep(jnp.where(is_restart, C[-1], running), landing, outer)
        running = _couple(problem, grid, running, dt * period.length)
        for axes in middle:
            running = sweep(running, staying, axes)
        for axes in (inner, *reversed(middle)):
            running = sweep(running, landing, axes)
        return (running, coarse), running.reshape(len(running), -1)[:, 0]

    schedule = np.arange(len(dt)) == steps, staying, landing, jnp.asarray(dt)
    start = C[0], C[0] if is_dated else jnp.zeros(())
    (fine, coarse), lines = jax.lax.scan(advance, start, schedule)
    # With today next, only one line of the grid needs the closing half step.
    ends = [coarse, fine] if is_dated else [lines[steps - 1], lines[-1]]
    return jax.vmap(functools.partial(sweep, axes=outer))(jnp.stack(ends), closing)


def _schedule(steps: int, groups: list[tuple[int, ...]]) -> tuple[np.ndarray, _Sweeps]:
    """The lengths of both runs' steps, and a row of sweeps over all the axes for each.

    Then come the same rows again for the first visit to any middle groups, and one for each run's
    closing half step.
    """
    runs = [_step_lengths(count) for count in (steps, 2 * steps)]
    dt = np.concatenate(runs)
    before = np.concatenate([np.append(0, run[:-1]) for run in runs])
    by_group = [(before + dt) / 2, *[dt / 2] * (len(groups) - 2), dt]
    shares = np.repeat(np.stack(by_group, axis=1), [len(axes) for axes in groups], axis=1)
    lands = np.zeros(shares.shape, bool)
    lands[[steps - 1, -1], 1:] = True
    if len(groups) > 2:
        shares, lands = np.vstack([shares, shares]), np.vstack([lands, np.zeros_like(lands)])
    closing = np.outer([run[-1] / 2 for run in runs], np.ones(shares.shape[1]))
    shares, lands = np.vstack([shares, closing]), np.vstack([lands, closing > 0])
    return dt, _Sweeps(np.indices(shares.shape)[1], shares, lands)


def _couple(problem: Problem, grid: Grid, C: Array, variance: Scalar) -> Array:
    """Add the off-diagonal part of the nonlinear term. It is zero in value; see `Frame`."""
    spanned = problem.frame.spanned
    if len(spanned) < 2:
        return C
    slopes = [jnp.asarray(jnp.gradient(C, axis=k)) / grid.spacing[k] for k in range(len(spanned))]
    for j, k in zip(*np.triu_indices(len(spanned), 1), strict=True):
        C += variance * problem.risk_aversion * spanned[j, k] * slopes[j] * slopes[k]
    return C
