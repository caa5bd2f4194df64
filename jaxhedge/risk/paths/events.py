"""A deal's events as they come along simulated paths."""

from typing import Any

import numpy as np
from jaxtyping import Array

from jaxhedge.numerics.compilation import compiled
from jaxhedge.problem.crossings import Stretch, crossed
from jaxhedge.problem.events import When
from jaxhedge.problem.problem import Problem
from jaxhedge.solvers.monte_carlo.events import strike


class PathEvents:
    """What has happened so far on some paths."""

    def __init__(self, problem: Problem, paths: int, rng: np.random.Generator) -> None:
        self.problem, self.rng, self.when = problem, rng, None
        if (events := problem.events) is not None:
            self.when = np.where(events.past[:, None], 0, np.full(paths, np.inf))
            self.patience = rng.exponential(size=(events.shocks, paths))

    def advance(self, start: float, end: float, before: Any, after: Any, jumps: Any = None) -> Any:
        """With the `jumps` in value, shocks come as `strike` draws them. It gives their `gain`."""
        if (events := self.problem.events) is None:
            return 0.0
        date = np.append(np.flatnonzero(self.problem.dates == end), -1)[0].astype(np.int32)
        stretch: Any = Stretch(np.float64(start), np.float64(end), before, after, date)  # pyright: ignore[reportArgumentType]
        draws = self.rng.standard_normal(
            (len(events.levels) * events.has_continuous, after.shape[1])
        )
        jumps = np.zeros(self.patience.shape) if jumps is None else np.asarray(jumps, float)
        arguments = self.problem, self.when, self.patience, jumps, stretch, draws
        self.when, self.patience, gain = compiled(_advance)(*arguments)
        return gain


def _advance(
    problem: Problem, when: When, patience: Array, jumps: Array, stretch: Stretch, draws: Array
) -> tuple[When, Array, Any]:
    gain = 0.0
    if len(patience):
        length = stretch.end - stretch.start
        when, patience, gain, _ = strike(problem, when, patience, jumps, stretch.start, length)
    return crossed(problem, when, stretch, draws), patience, gain
