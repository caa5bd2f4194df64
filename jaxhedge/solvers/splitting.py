"""Strang's splitting of the pricing equation, from the last payment date back to today."""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Scalar

from jaxhedge.solvers import cole_hopf, gauss
from jaxhedge.solvers.payments import payment
from jaxhedge.solvers.problem import Problem

# Few steps mean a large grid, where it pays to compile each step and aim the last at today's node.
# More steps share one compiled loop.
_UNROLLED_STEPS = 2


class Grid(NamedTuple):
    """Nodes at `offsets × spacing` standard deviations. On each axis one offset is 0: today.

    Rows are padded to the longest axis.
    """

    shape: tuple[int, ...]
    offsets: Float[Array, "axes longest"]
    spacing: Float[Array, " axes"]
    used: Bool[Array, "axes longest"]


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
        nodes = [grid.offsets[k, :n] * spacing[k] for k, n in enumerate(grid.shape)]
        C = later + payment(problem, weights, ceiling, period.date, nodes, spacing)[None]
        if is_exact:
            return _exact_period(problem, grid, period, C)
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


def _kernels(
    grid: Grid, period: _Period, shares: np.ndarray, lands: np.ndarray, rows: int
) -> Array:
    """Kernels over `shares` of the period, by sweep and axis. Some land on the earlier grid."""
    variance = jnp.asarray(shares) * period.length / grid.spacing[None, :] ** 2
    targets = jnp.where(lands, period.zoom, 1)[:, :, None] * grid.offsets[None, :, :rows]
    return gauss.kernels(grid.offsets, targets, variance, grid.used)


def _sweep(
    problem: Problem,
    span: Scalar,
    C: Array,
    axes: tuple[int, ...],
    kernels: Array,
    rows: int | None = None,
) -> Array:
    """The Cole-Hopf step along `axes`, onto all their nodes or just the first `rows`."""
    g = problem.risk_aversion * problem.frame.unspanned[axes[0]]
    matrices = {k: kernels[k, : rows or C.shape[k], : C.shape[k]] for k in axes}
    return cole_hopf.step(C, matrices, g, span)


def _exact_period(problem: Problem, grid: Grid, period: _Period, C: Array) -> Array:
    whole = np.ones((1, len(grid.shape)))
    rows = max(grid.shape) if len(problem.dates) > 1 else 1
    kernels = _kernels(grid, period, whole, whole > 0, rows)[0]
    return _sweep(problem, jnp.ptp(C), C[0], tuple(range(len(grid.shape))), kernels)[None]


def _split_period(problem: Problem, grid: Grid, period: _Period, C: Array, steps: int) -> Array:
    """Both runs through one period, the coarse one first."""
    outer, *middle, inner = groups = axis_groups(len(grid.shape), len(problem.frame.spanned))
    dt, shares, lands = _schedule(steps, groups)
    kernels = _kernels(grid, period, shares, lands, max(grid.shape))
    landing, closing = kernels[: len(dt)], kernels[-2:]
    staying = kernels[len(dt) : -2] if middle else landing
    sweep, is_dated = functools.partial(_sweep, problem, jnp.ptp(C)), len(problem.dates) > 1

    def strang_step(
        C: Array, staying: Array, landing: Array, dt: Scalar, rows: int | None = None
    ) -> Array:
        """All of a step but its closing half, which merges with the next step's opening one."""
        C = sweep(C, outer, landing)
        C = _couple(problem, grid, C, dt * period.length)
        for axes in middle:
            C = sweep(C, axes, staying)
        for axes in (inner, *reversed(middle)):
            C = sweep(C, axes, landing, rows)
        return C

    def advance(carry: tuple[Array, Array], step: tuple) -> tuple[tuple[Array, Array], Array]:
        (running, coarse), (is_restart, *arguments) = carry, step
        if is_dated:
            coarse = jnp.where(is_restart, running, coarse)
        running = strang_step(jnp.where(is_restart, C[-1], running), *arguments)
        return (running, coarse), running.reshape(len(running), -1)[:, 0]

    # With today next, only one line of the grid needs the closing half step.
    if not is_dated and steps <= _UNROLLED_STEPS:
        ends = []
        for run in (range(steps), range(steps, 3 * steps)):
            running = C[0]
            for j in run:
                running = strang_step(
                    running, staying[j], landing[j], dt[j], 1 if j == run[-1] else None
                )
            ends.append(running.ravel())
    else:
        schedule = np.arange(len(dt)) == steps, staying, landing, jnp.asarray(dt)
        start = C[0], C[0] if is_dated else jnp.zeros(())
        (fine, coarse), lines = jax.lax.scan(advance, start, schedule)
        ends = [coarse, fine] if is_dated else [lines[steps - 1], lines[-1]]
    return jax.vmap(lambda C, kernels: sweep(C, outer, kernels))(jnp.stack(ends), closing)


def _schedule(steps: int, groups: list[tuple[int, ...]]) -> tuple[np.ndarray, ...]:
    """The lengths of both runs' steps; and by sweep and axis, its length and whether it is last.

    The sweeps are one for each step, the same again for the first visit to any middle groups, and
    each run's closing half step.
    """
    # Steps end at (j/J)² of the period. Short ones next to the kinks restore second order.
    runs = [np.diff(np.linspace(0, 1, count + 1) ** 2) for count in (steps, 2 * steps)]
    dt = np.concatenate(runs)
    before = np.concatenate([np.append(0, run[:-1]) for run in runs])
    by_group = [(before + dt) / 2, *[dt / 2] * (len(groups) - 2), dt]
    shares = np.repeat(np.stack(by_group, axis=1), [len(axes) for axes in groups], axis=1)
    lands = np.zeros(shares.shape, bool)
    lands[[steps - 1, -1], 1:] = True
    if len(groups) > 2:
        shares, lands = np.vstack([shares, shares]), np.vstack([lands, np.zeros_like(lands)])
    closing = np.outer([run[-1] / 2 for run in runs], np.ones(shares.shape[1]))
    return dt, np.vstack([shares, closing]), np.vstack([lands, closing > 0])


def _couple(problem: Problem, grid: Grid, C: Array, variance: Scalar) -> Array:
    """Add the off-diagonal part of the nonlinear term. It is zero in value; see `Frame`."""
    spanned = problem.frame.spanned
    if len(spanned) < 2:
        return C
    slopes = [jnp.asarray(jnp.gradient(C, axis=k)) / grid.spacing[k] for k in range(len(spanned))]
    for j, k in zip(*np.triu_indices(len(spanned), 1), strict=True):
        C += variance * problem.risk_aversion * spanned[j, k] * slopes[j] * slopes[k]
    return C
