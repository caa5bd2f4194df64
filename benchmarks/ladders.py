"""Comparisons at equal error.

Errors oscillate, so each solver is timed at the coarsest rung of its ladder from which every finer
rung stays within the error.
"""

from typing import Any, NamedTuple

import jax
from timing import compiled, median_seconds

import jaxhedge as jh


class Rung(NamedTuple):
    setting: Any
    error: float
    seconds: float
    compiling: float = 0.0

    def __str__(self):
        note = f", after {self.compiling:.0f} s compiling" if self.compiling else ""
        return f"{self.setting}: error {self.error:.1e} in {1e3 * self.seconds:,.2f} ms{note}"


def measure(solver, exact, deal, *alpha, side="bid"):
    """One solver's error and time on the pure price."""
    arguments = jax.device_put((deal, *alpha))
    price, compiling = compiled(
        lambda *x: jh.indifference_price(*x, side=side, solver=solver), *arguments
    )
    results = []
    (seconds,) = median_seconds([lambda: results.append(float(price(*arguments)))], budget=0.5)
    shown = {k: x for k, x in solver.settings().items() if k in ("nodes", "steps", "width")}
    return Rung(shown, abs(results[0] - exact), seconds, compiling)


def descend(ladder, run, error):
    """The rungs from the finest down to the first that misses, and the last that does not.

    If even the finest misses, it is returned, and its time is a lower bound.
    """
    rungs = []
    for setting in reversed(ladder):
        rungs.append(run(setting))
        if not rungs[-1].error <= error:
            return rungs, rungs[max(len(rungs) - 2, 0)]
    return rungs, rungs[-1]
