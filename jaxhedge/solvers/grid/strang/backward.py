"""The backward pass, from the last date to today: pay, diffuse and apply events, carry back.

Values are arrays `C[run, state, *nodes]`. The runs differ in their steps, for Richardson
extrapolation. The states are those of the events, such as a default or an early exercise.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxhedge.numerics.drivers import member
from jaxhedge.problem.payments import payment
from jaxhedge.problem.problem import Problem
from jaxhedge.solvers.grid.strang.axes import carry_back
from jaxhedge.solvers.grid.strang.sweeps import Grid, Period, graded_steps, stepper

# A gradient keeps up to this many numbers, to save solving again.
_KEPT = 2e6

Advance = Callable[[Array, Period], tuple[Array, Any]]
"""A function that takes values from a period's end to its start, and returns what it saves too."""
Paid = Callable[[Problem], Array]
"""A function that gives what a problem's legs pay at each node, on the date at hand."""
Payoff = Callable[[Callable[[], Array]], Array]
"""A function that gives what to pay at each node, from one that gives what the legs pay."""


class GridStep(NamedTuple):
    start: Scalar
    end: Scalar
    variance: Float[Array, " axes"]
    is_first: Any
    """Whether the step starts with its period."""


class Event(Protocol):
    """The interface of things that happen at most once, and so split the value into states."""

    states: int

    def due(self, paid: Paid, problem: Problem, period: Period) -> Array:
        """What is paid in each state on the period's date."""
        ...

    def on_date(self, C: Array, period: Period) -> Array:
        """The values just before the period's date, from `C`, which includes its payments."""
        ...

    def step(
        self, C: Array, diffuse: Callable, period: Period, step: GridStep
    ) -> tuple[Array, Any]:
        """The values a step earlier, and a record of what happened."""
        ...


class WeightedLegs(NamedTuple):
    problem: Problem
    weights: Float[Array, " legs"]
    cutoff: Scalar
    event: Event | None = None
    payoff: Payoff | None = None
    """A stand-in for the legs' payoff, so that a gradient in it gives each node's probability."""


def is_recomputed(shape: tuple[int, ...], dates: int) -> bool:
    """Whether a gradient solves each period again, rather than keep all its steps."""
    return dates * math.prod(shape) > _KEPT or dates > 3


def backward(
    position: WeightedLegs,
    grid: Grid,
    periods: Period,
    advance: Advance,
    runs: int,
) -> tuple[Float[Array, "runs states *nodes"], Any]:
    """Today's values, and by period what `advance` saved.

    If the periods have no axes of their own, today's point is the first node.
    """
    problem, weights, cutoff, event, payoff = position
    states, dates = event.states if event else 1, np.size(periods.date)

    def period_back(later: Array, period: Period) -> tuple[Array, Any]:
        def paid(part: Problem) -> Array:
            if period.loadings is not None:
                part = part.with_loadings(period.loadings, problem.dates[period.date])
            nodes = grid.nodes(grid.spacing)
            return payment(part, weights, cutoff, period.date, nodes, grid.spacing)

        if dates > 1:
            stack, rotates = later.reshape(-1, *grid.shape), problem.rotates is not False
            later = carry_back(grid, stack, period.turn, rotates=rotates).reshape(later.shape)
        if event:
            C = later + event.due(paid, problem, period)[None]
            C = jax.vmap(event.on_date, (0, None))(C, period)
        else:
            C = later + (payoff(lambda: paid(problem)) if payoff else paid(problem))[None, None]
        return advance(C, period)

    if periods.turn is None:
        return period_back(jnp.zeros(()), member(periods, 0))
    is_large = (event is not None and dates > 1) or is_recomputed(grid.shape, dates)
    body = jax.checkpoint(period_back) if is_large else period_back
    return jax.lax.scan(body, jnp.zeros((runs, states, *grid.shape)), periods, reverse=True)


class Blocks(NamedTuple):
    """A period cut into blocks of equal steps that share kernels. Times are shares of it."""

    run: np.ndarray
    length: np.ndarray
    """The length of one step in each block."""
    start: np.ndarray
    """How far from the period's end the block begins."""
    steps: int

    @classmethod
    def graded(cls, *counts: int) -> "Blocks":
        """The blocks of one run for each count of steps, which shorten near the period's end."""
        lengths = [graded_steps(count) for count in counts]
        starts = np.concatenate([x.cumsum() - x for x in lengths])
        return cls(np.repeat(np.arange(len(counts)), counts), np.concatenate(lengths), starts, 1)

    @classmethod
    def even(cls, steps: int) -> "Blocks":
        """The blocks of three runs, of `steps` equal steps, twice and four times as many.

        They serve the Richardson extrapolation of an error of first order.
        """
        blocks = np.array([1, 2, 4])
        starts = np.concatenate([np.arange(n) / n for n in blocks])
        lengths = 1 / (steps * np.repeat(blocks, blocks))
        return cls(np.repeat(np.arange(3), blocks), lengths, starts, steps)

    @property
    def runs(self) -> int:
        return int(self.run[-1]) + 1


def stepwise(
    position: WeightedLegs, grid: Grid, blocks: Blocks, save: Callable[..., Any] | None = None
) -> Advance:
    """An `Advance` by whole Strang steps with their events. `save(C, record, step)` sees each."""
    problem, event = position.problem, position.event

    def advance(runs: Array, period: Period) -> tuple[Array, Any]:
        end, length = problem.dates[period.date], jnp.diff(problem.dates, prepend=0)[period.date]
        is_large = runs[0].size * len(blocks.run) * blocks.steps > _KEPT

        def block(runs: Array, item: tuple[Array, Array, Array]) -> tuple[Array, Any]:
            run, share, start = item
            variance = period.length * share
            drift = None if period.drift is None else period.drift * share
            diffuse = stepper(problem, grid, period._replace(length=variance, drift=drift))

            def step(C: Array, done: Scalar) -> tuple[Array, Any]:
                times = jnp.maximum(end - length * done, 0), end - length * (done - share)
                span = GridStep(*times, variance, done > 1 - share / 2)
                C, record = event.step(C, diffuse, period, span) if event else (diffuse(C), None)
                return C, save and save(C, record, span)

            ends = start + share * jnp.arange(1, blocks.steps + 1)
            C, saved = jax.lax.scan(jax.checkpoint(step) if is_large else step, runs[run], ends)
            return runs.at[run].set(C), saved

        body = jax.checkpoint(block) if is_large else block
        return jax.lax.scan(body, runs, jax.tree.map(jnp.asarray, blocks[:3]))

    return advance
