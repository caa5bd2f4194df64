"""Strang's splitting through periods in which nothing happens, so that half steps can merge."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxhedge.numerics import gauss
from jaxhedge.problem.problem import Problem
from jaxhedge.solvers.grid.strang.axes import at_point, own_axes
from jaxhedge.solvers.grid.strang.backward import WeightedLegs, backward
from jaxhedge.solvers.grid.strang.sweeps import (
    Grid,
    Period,
    Sweeps,
    axis_groups,
    couple,
    covering,
    graded_steps,
    make_kernels,
    sweep,
)

# Few steps mean a large grid, where it pays to compile each step and to shrink the grid between
# them. More steps share one compiled loop.
_UNROLLED_STEPS = 2


def solve(position: WeightedLegs, grid: Grid, steps: int) -> Float[Array, " 2"]:
    """Today's value with `2 steps` a period, and then by Richardson extrapolation from `steps`.

    Unless the axes rotate, a curve of volatilities only changes the clock.
    """
    problem, today = position.problem, jnp.zeros_like(grid.spacing)
    is_exact = len(axis_groups(len(grid.shape), len(problem.frame.spanned))) == 1
    ranks = np.arange(len(problem.dates)) if problem.rotates else problem.schedule.contractual
    is_dated = bool(problem.rotates) or len(ranks) > 1 or (problem.pins_grid and not is_exact)
    periods = own_axes(problem, ranks) if is_dated else Period(ranks, np.ones(1))
    if problem.pins_grid and is_dated:
        problem, today = problem.spots_as_point(periods.loadings[0], ridge=0.01)
    elif problem.pins_grid:
        unit = jnp.sqrt(problem.marginal.clock(problem.dates[ranks[0]]))
        problem, point = problem.spots_as_point(problem.frame.loadings * unit[:, None], ridge=0.01)
        grid = grid._replace(point=point)

    def advance(C: Array, period: Period) -> tuple[Array, None]:
        if is_exact:
            C = _exact_period(problem, grid, period, C[:, 0], is_dated)
        elif not is_dated and steps <= _UNROLLED_STEPS:
            C = _shrinking_period(problem, grid, period, C[0, 0], steps)
        else:
            C = _split_period(problem, grid, period, C[:, 0], steps, is_dated)
        return C[:, None], None

    position = position._replace(problem=problem)
    C = backward(position, grid, periods, advance, 1 if is_exact else 2)[0][:, 0]
    runs = at_point(grid, C, today) if is_dated else C.reshape(len(C), -1)[:, 0]
    return jnp.stack([runs[-1], runs[-1] + (runs[-1] - runs[0]) / 3])


def _exact_period(problem: Problem, grid: Grid, period: Period, C: Array, is_dated: bool) -> Array:
    rows = grid.shape if is_dated else (1,) * len(grid.shape)
    whole = np.ones(len(rows))
    kernels = make_kernels(grid, period, Sweeps(np.arange(len(rows)), whole, whole > 0), max(rows))
    return sweep(problem, jnp.ptp(C), C[0], kernels, dict(enumerate(enumerate(rows))))[None]


def shortest_sweep(steps: int, groups: int) -> float:
    """The length of the shortest sweep in either run, as a share of its period."""
    return 1.0 if groups == 1 else float(graded_steps(2 * steps)[0] / 2)


def _shrinking_period(problem: Problem, grid: Grid, period: Period, C: Array, steps: int) -> Array:
    """Both Richardson runs from the only date to today, each sweep on just the nodes in reach."""
    outer, *middle, inner = axis_groups(len(grid.shape), len(problem.frame.spanned))
    table, runs = [], []
    for dt in (graded_steps(steps), graded_steps(2 * steps)):
        visits, left = [], dict.fromkeys([outer, *middle, inner], 1.0)
        # A step's closing half merges with the next one's opening half.
        for before, now in zip([0, *dt], [*dt, 0], strict=True):
            halves = [(axes, now / 2) for axes in middle]
            rest = [*halves, (inner, now), *reversed(halves)] if now else []
            for axes, length in [(outer, (before + now) / 2), *rest]:
                source, left[axes] = left[axes], round(left[axes] - length, 12)
                rows = {k: int(covering(grid.shape[k], left[axes])) for k in axes}
                places = {k: (len(table) + i, rows[k]) for i, k in enumerate(axes)}
                visits.append((places, now if axes == outer else 0))
                table += [(k, length, False, source, left[axes]) for k in axes]
        runs.append(visits)
    sweeps = Sweeps(*map(np.array, zip(*table, strict=True)))
    kernels, span = make_kernels(grid, period, sweeps, max(grid.shape)), jnp.ptp(C)

    def run(C: Array, visits: list) -> Array:
        for axes, dt in visits:
            C = sweep(problem, span, C, kernels, axes)
            C = couple(problem, grid, C, dt) if dt else C
        return C

    return jnp.stack([run(C, visits) for visits in runs])


def _split_period(
    problem: Problem, grid: Grid, period: Period, C: Array, steps: int, is_dated: bool
) -> Array:
    """Both Richardson runs through one period, the coarse one first, in one loop."""
    outer, *middle, inner = groups = axis_groups(len(grid.shape), len(problem.frame.spanned))
    dt, sweeps = _schedule(steps, groups)
    kernels = make_kernels(grid, period, sweeps, max(grid.shape))
    landing, staying, closing = (
        jax.tree.map(lambda x, part=part: x[part], kernels)
        for part in (
            slice(len(dt)),
            slice(len(dt), -2) if middle else slice(len(dt)),
            slice(-2, None),
        )
    )
    span = jnp.ptp(C)

    def whole(C: Array, kernels: gauss.Kernel, axes: tuple[int, ...]) -> Array:
        return sweep(problem, span, C, kernels, {k: (k, C.shape[k]) for k in axes})

    def advance(carry: tuple[Array, Array], step: tuple) -> tuple[tuple[Array, Array], Array]:
        """All of a step but its closing half, which merges with the next step's opening one."""
        (running, coarse), (is_restart, staying, landing, dt) = carry, step
        if is_dated:
            coarse = jnp.where(is_restart, running, coarse)
        running = whole(jnp.where(is_restart, C[-1], running), landing, outer)
        running = couple(problem, grid, running, dt * period.length)
        for axes in middle:
            running = whole(running, staying, axes)
        for axes in (inner, *reversed(middle)):
            running = whole(running, landing, axes)
        return (running, coarse), running.reshape(len(running), -1)[:, 0]

    schedule = np.arange(len(dt)) == steps, staying, landing, jnp.asarray(dt)
    start = C[0], C[0] if is_dated else jnp.zeros(())
    (fine, coarse), lines = jax.lax.scan(advance, start, schedule)
    # With today next, only one line of the grid needs the closing half step.
    ends = [coarse, fine] if is_dated else [lines[steps - 1], lines[-1]]
    return jax.vmap(functools.partial(whole, axes=outer))(jnp.stack(ends), closing)


def _schedule(steps: int, groups: list[tuple[int, ...]]) -> tuple[np.ndarray, Sweeps]:
    """The lengths of both runs' steps, and a row of sweeps over all the axes for each.

    Then come the same rows again for the first visit to any middle groups, and one for each run's
    closing half step.
    """
    runs = [graded_steps(count) for count in (steps, 2 * steps)]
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
    return dt, Sweeps(np.indices(shares.shape)[1], shares, lands)
