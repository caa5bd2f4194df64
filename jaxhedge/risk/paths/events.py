"""A deal's events as they come along simulated paths."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Array

from jaxhedge.numerics.compilation import compiled
from jaxhedge.problem.crossings import Stretch, crossed
from jaxhedge.problem.events import When
from jaxhedge.problem.problem import Problem
from jaxhedge.solvers.monte_carlo.events import strike


class PathEvents:
    """What has happened so far on some paths.

    A shock comes when its integrated intensity passes its `patience`. `draw(shape)` gives the
    standard normals that decide whether a barrier was crossed between two steps.
    """

    def __init__(
        self, problem: Problem, patience: np.ndarray, draw: Callable[[tuple[int, int]], np.ndarray]
    ) -> None:
        self.problem, self.patience, self.draw, self.when = problem, patience, draw, None
        if (events := problem.events) is not None:
            self.when = np.where(events.past[:, None], 0, np.full(patience.shape[1], np.inf))

    @classmethod
    def drawn(cls, problem: Problem, paths: int, rng: np.random.Generator) -> "PathEvents":
        patience = rng.exponential(size=(count_shocks(problem), paths))
        return cls(problem, patience, rng.standard_normal)

    @classmethod
    def seen(cls, problem: Problem, paths: int) -> "PathEvents":
        """The events that closing prices show: no shock, and no crossing between two closes."""
        patience = np.full((count_shocks(problem), paths), np.inf)
        return cls(problem, patience, lambda shape: np.full(shape, np.inf))

    def advance(self, start: float, end: float, before: Any, after: Any, jumps: Any = None) -> Any:
        """With the `jumps` in value, shocks come as `strike` draws them. It gives their `gain`."""
        if (events := self.problem.events) is None:
            return 0.0
        date = np.append(np.flatnonzero(self.problem.dates == end), -1)[0].astype(np.int32)
        stretch: Any = Stretch(np.float64(start), np.float64(end), before, after, date)  # pyright: ignore[reportArgumentType]
        draws = self.draw((len(events.levels) * events.has_continuous, after.shape[1]))
        jumps = np.zeros(self.patience.shape) if jumps is None else np.asarray(jumps, float)
        arguments = self.problem, self.when, self.patience, jumps, stretch, draws
        self.when, self.patience, gain = compiled(_advance)(*arguments)
        return gain


def count_shocks(problem: Problem) -> int:
    return 0 if problem.events is None else problem.events.shocks


def _advance(
    problem: Problem, when: When, patience: Array, jumps: Array, stretch: Stretch, draws: Array
) -> tuple[When, Array, Any]:
    gain = 0.0
    if len(patience):
        length = stretch.end - stretch.start
        when, patience, gain, _ = strike(problem, when, patience, jumps, stretch.start, length)
    return crossed(problem, when, stretch, draws), patience, gain
