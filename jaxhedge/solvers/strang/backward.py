"""The backward pass, from the last date to today: pay, diffuse and apply events, carry back.

Values are arrays `C[run, state, *nodes]`. The runs differ in their steps, for Richardson
extrapolation. The states are those of an event, such as a right to exercise that is alive or gone.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxhedge.numerics.drivers import member
from jaxhedge.numerics.linalg import keeping_rule
from jaxhedge.problem.payments import payment
from jaxhedge.problem.problem import Problem
from jaxhedge.solvers.strang.axes import carry_back
from jaxhedge.solvers.strang.sweeps import Grid, Period, stepper

# A gradient keeps up to this many numbers, to save solving again.
_KEPT = 2e6

Advance = Callable[[Array, Period], tuple[Array, Any]]
"""Takes the values from a period's end to its start, and gives whatever it saves on the way."""


class Event(Protocol):
    """Something that happens at most once, and so splits the value into states."""

    def states(self, problem: Problem) -> tuple[Problem, ...]:
        """For each state, the legs that it has beyond those of the next."""
        ...

    def apply(self, C: Array, period: Period, time: Scalar, is_today: Any) -> tuple[Array, Any]:
        """The values in each state just before `time`, and a record of what happened."""
        ...


class Position(NamedTuple):
    problem: Problem
    weights: Float[Array, " legs"]
    cutoff: Scalar
    event: Event | None = None


def is_recomputed(shape: tuple[int, ...], dates: int) -> bool:
    """Whether a gradient solves each period again, rather than keep all its steps."""
    return dates * math.prod(shape) > _KEPT or dates > 3


def backward(
    position: Position,
    grid: Grid,
    periods: Period,
    advance: Advance,
    runs: int,
    today: Float[Array, " axes"],
    extra: Any = 0.0,
) -> tuple[Float[Array, "runs states"], Any]:
    """The values at the point `today`, and by period what `advance` saved.

    `extra` is paid on every date. It is 0, and the gradient in it is the probability of each node.
    """
    problem, weights, cutoff, event = position
    parts = event.states(problem) if event else (problem,)

    def paid(part: Problem, period: Period) -> Array:
        if period.loadings is not None:
            part = part.with_loadings(period.loadings, problem.dates[period.date])
        return payment(part, weights, cutoff, period.date, grid.nodes(grid.spacing), grid.spacing)

    def period_back(later: Array, period: Period) -> tuple[Array, Any]:
        by_part = [paid(part, period) for part in parts]
        due = jnp.stack([sum(by_part[i + 1 :], x) for i, x in enumerate(by_part)]) + extra
        C, saved = advance(later + due[None], period)
        if period.turn is None:
            return C, saved
        origin = jnp.where(period.date == periods.date[0], today, 0)
        rotates = problem.rotates is not False
        carried = carry_back(grid, C.reshape(-1, *grid.shape), period, origin, rotates=rotates)
        return carried.reshape(C.shape), saved

    dates, nothing = np.size(periods.date), jnp.zeros((runs, len(parts), *grid.shape))
    if dates == 1 and periods.turn is None:
        C, saved = period_back(jnp.zeros(()), member(periods, 0))
    else:
        is_large = (event is not None and dates > 1) or is_recomputed(grid.shape, dates)
        body = jax.checkpoint(period_back) if is_large else period_back
        C, saved = jax.lax.scan(body, nothing, periods, reverse=True)
    return C.reshape(runs, len(parts), -1)[:, :, 0], saved


class Blocks(NamedTuple):
    """A period cut into blocks of equal steps, which share their kernels. Times are its shares."""

    run: np.ndarray
    length: np.ndarray
    """Of one step."""
    start: np.ndarray
    """How far from the period's end the block begins."""
    steps: int


def stepwise(
    position: Position, grid: Grid, blocks: Blocks, save: Callable[..., Any] | None = None
) -> Advance:
    """Whole Strang steps, each followed by the event. `save(C, record, variance)` sees each."""
    problem, event = position.problem, position.event

    def advance(runs: Array, period: Period) -> tuple[Array, Any]:
        end, length = problem.dates[period.date], jnp.diff(problem.dates, prepend=0)[period.date]
        is_large = runs[0].size * len(blocks.run) * blocks.steps > _KEPT

        def block(runs: Array, item: tuple[Array, Array, Array]) -> tuple[Array, Any]:
            run, share, start = item
            variance = period.length * share
            diffuse = jax.vmap(stepper(problem, grid, period._replace(length=variance)))

            @(jax.checkpoint if is_large else keeping_rule)
            def step(C: Array, done: Scalar) -> tuple[Array, Any]:
                C, record = diffuse(C), None
                if event:
                    time = jnp.maximum(end - length * done, 1e-6 * end)
                    is_today = (period.date == 0) & (done > 1 - share / 2)
                    C, record = event.apply(C, period, time, is_today)
                return C, save and save(C, record, variance)

            C, saved = jax.lax.scan(
                step, runs[run], start + share * jnp.arange(1, blocks.steps + 1)
            )
            return runs.at[run].set(C), saved

        body = jax.checkpoint(block) if is_large else block
        return jax.lax.scan(body, runs, jax.tree.map(jnp.asarray, blocks[:3]))

    return advance
