"""Strang's splitting of the pricing equation, from the last payment date back to today."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxhedge.solvers import gauss
from jaxhedge.solvers.payments import payment
from jaxhedge.solvers.problem import Problem
from jaxhedge.solvers.sweeps import (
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
from jaxhedge.solvers.turning import carry_back, own_axes

# Few steps mean a large grid, where it pays to compile each step and to shrink the grid between
# them. More steps share one compiled loop.
_UNROLLED_STEPS = 2


def is_recomputed(shape: tuple[int, ...], dates: int) -> bool:
    """Whether the backward pass solves each period again, rather than keep all its steps."""
    return dates * math.prod(shape) > 2e6 or dates > 3


def solve(
    problem: Problem,
    weights: Float[Array, " legs"],
    ceiling: Float[Array, " assets"] | None,
    grid: Grid,
    steps: int,
    *,
    turns: bool,
) -> Float[Array, " 2"]:
    """Today's certainty equivalent with `2 steps` a period, then extrapolated from `steps` too.

    Unless the axes turn, a curve of volatilities only changes the clock.
    """
    is_exact = len(axis_groups(len(grid.shape), len(problem.frame.spanned))) == 1
    ranks = np.arange(len(problem.dates)) if turns else np.array(problem.timeline.contractual)
    is_dated = len(ranks) > 1

    def period_back(later: Array, period: Period) -> Array:
        spacing, here = grid.spacing * period.stretch, problem
        if period.loadings is not None:
            here = problem.with_loadings(period.loadings, problem.dates[period.date])
        C = later + payment(here, weights, ceiling, period.date, grid.nodes(spacing), spacing)[None]
        if is_exact:
            C = _exact_period(problem, grid, period, C, is_dated)
        elif not is_dated and steps <= _UNROLLED_STEPS:
            C = _shrinking_period(problem, grid, period, C[0], steps)
        else:
            C = _split_period(problem, grid, period, C, steps, is_dated)
        if turns:
            C = carry_back(grid, C, period, jnp.where(period.date == 0, point, 0), turns=True)
        return C

    periods = Period(int(ranks[0]), 1.0, 1.0, 0.0)
    if turns:
        periods = own_axes(problem, turns=True)
    elif is_dated:
        last_share = 1.0 if is_exact else (1 - 1 / (4 * steps)) / (2 * steps)
        clocks = problem.clock(problem.dates[ranks, None]).mean(axis=1)
        periods = _periods(ranks, clocks, grid, last_share)
    point = jnp.zeros_like(grid.spacing)
    if problem.pins_grid:
        unit = jnp.sqrt(problem.clock(problem.dates[ranks[0]])) * jnp.ravel(periods.stretch)[0]
        loadings = periods.loadings[0] if turns else problem.frame.loadings * unit[:, None]
        problem, point = problem.spots_as_point(loadings, ridge=0.01)
        grid = grid if turns else grid._replace(point=point)

    if is_dated:
        body = jax.checkpoint(period_back) if is_recomputed(grid.shape, len(ranks)) else period_back
        nothing = jnp.zeros((1 if is_exact else 2, *grid.shape))
        today = jax.lax.scan(lambda C, p: (body(C, p), None), nothing, periods, reverse=True)[0]
    else:
        today = period_back(jnp.zeros(()), periods)
    runs = today.reshape(len(today), -1)[:, 0]
    return jnp.stack([runs[-1], runs[-1] + (runs[-1] - runs[0]) / 3])


def _periods(
    ranks: np.ndarray, dates: Float[Array, " dates"], grid: Grid, last_share: float
) -> Period:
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
    zoom = jnp.where(ranks > ranks[0], jnp.sqrt(earlier / scales), 0)
    return Period(jnp.asarray(ranks), lengths / scales, jnp.sqrt(scales / dates), zoom)


def _exact_period(problem: Problem, grid: Grid, period: Period, C: Array, is_dated: bool) -> Array:
    rows = grid.shape if is_dated else (1,) * len(grid.shape)
    whole = np.ones(len(rows))
    kernels = make_kernels(grid, period, Sweeps(np.arange(len(rows)), whole, whole > 0), max(rows))
    return sweep(problem, jnp.ptp(C), C[0], kernels, dict(enumerate(enumerate(rows))))[None]


def shortest_sweep(steps: int, groups: int) -> float:
    """As a share of its period."""
    return 1.0 if groups == 1 else float(graded_steps(2 * steps)[0] / 2)


def _shrinking_period(problem: Problem, grid: Grid, period: Period, C: Array, steps: int) -> Array:
    """Both runs from the only date to today. Each sweep keeps just the nodes within reach."""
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
    """Both runs through one period, the coarse one first, in one loop."""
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
