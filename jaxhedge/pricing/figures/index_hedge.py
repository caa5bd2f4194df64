"""Today's index hedge of a position: from the solver's own deltas, or by differences."""

import itertools
from typing import NamedTuple

import numpy as np

from jaxhedge.errors import Status
from jaxhedge.hedging.objective import Objective
from jaxhedge.hedging.solution import Parts, Solution
from jaxhedge.numerics.threads import side_by_side
from jaxhedge.pricing.pricer import Pricer
from jaxhedge.pricing.refinement import Found, outcome
from jaxhedge.problem.withheld import has_formula


class IndexHedge(NamedTuple):
    cash: np.ndarray
    error: np.ndarray | None
    """The error in `cash` if values are noisy in the spots; else None: as accurate as the price."""


def with_exposures(found: Found) -> Found:
    """The sides found, with the `exposure` of each priced position and belief, each solved once."""
    jobs: dict[int, tuple[Pricer, Objective, Solution]] = {}
    for pricer, parts in found.values():
        if outcome(parts, pricer.tolerance) == Status.OK:
            jobs[id(parts.claimed)] = pricer, pricer.objective, parts.claimed
            if pricer.belief:
                alone = pricer.objective.replace(book=np.zeros(()), belief=pricer.nothing)
                jobs[id(pricer.belief.solution)] = pricer, alone, pricer.belief.solution
    done = dict(zip(jobs, side_by_side(lambda x: _exposed(*x), jobs.values()), strict=True))

    def measured(pricer: Pricer, parts: Parts) -> tuple[Pricer, Parts]:
        if (belief := pricer.belief) and id(belief.solution) in done:
            pricer = pricer.under(belief._replace(solution=done[id(belief.solution)]))
        return pricer, parts._replace(claimed=done.get(id(parts.claimed), parts.claimed))

    return {name: measured(*x) for name, x in found.items()}


def _exposed(pricer: Pricer, objective: Objective, position: Solution) -> Solution:
    if position.exposure is not None:
        return position
    if position.deltas is None or has_formula(pricer.problem):
        return position._replace(exposure=_differences(pricer, objective, position))
    return position._replace(exposure=position.deltas @ pricer.market.index_covariance)


def index_hedge(pricer: Pricer, position: Solution) -> IndexHedge:
    """The index hedge of a position's `exposure`, less that of any belief, which nobody holds."""
    exposure = position.exposure
    if pricer.belief:
        # The two may come from solvers with different numbers of estimates.
        count = min(len(exposure), len(believed := pricer.belief.solution.exposure))
        exposure = exposure[:count] - believed[:count]
    cash = np.asarray(pricer.market.index_hedge(exposure))
    # A spread from few estimates is itself uncertain, as in Student's distribution.
    factor = 6.0 if len(cash) < 8 else 4.0
    error = factor * cash.std(axis=0, ddof=1) / len(cash) ** 0.5 if len(cash) > 1 else None
    return IndexHedge(cash.mean(axis=0), error)


def _probes(pricer: Pricer) -> list[int]:
    """The codes of the solves that estimate the exposure: several if it is noisy, else just 0.

    Paths, and a payoff that is not smoothed, make noise that other paths or nodes reveal.
    """
    if pricer.solver.is_sampled:
        return [0, 1, 2]
    codes = [x.code for x in pricer.solver.probes(pricer.deal) if x.source == "nodes"]
    return [0, *codes[:2]] if has_formula(pricer.problem) else [0]


def _differences(pricer: Pricer, objective: Objective, position: Solution) -> np.ndarray:
    """The exposure `aᵀ∇C` under each probe, by finite differences, which compile nothing more."""
    problem, columns = objective.problem, pricer.market.index_covariance.T
    weights, probes = objective.weights(position.sign, position.alpha), _probes(pricer)
    if not columns.any() or not weights.any():
        return np.zeros((len(probes), len(columns)))
    plan, root_time = objective.plan(weights, position.cutoff), np.sqrt(problem.dates[-1])
    solver = objective.on_fresh_paths(plan)[0].solver

    def value(move: tuple[float, int, np.ndarray]) -> float:
        step, probe, column = move
        spot = problem.spot * np.exp(step * column / root_time, dtype=problem.spot.dtype)
        moved = objective.replace(solver=solver, problem=problem.with_spot(spot))
        return float(moved.evaluate(weights, plan, position.cutoff, probe).value)

    def values(*steps: float) -> np.ndarray:
        found = side_by_side(value, itertools.product(steps, probes, columns))
        return np.reshape(found, (len(steps), len(probes), len(columns)))

    # A jump needs a step that many paths or nodes cross, and float32 one above its rounding.
    if len(probes) > 1 or problem.spot.dtype != np.float64:
        return np.subtract(*values(0.05, -0.05)) * root_time / 0.1
    valued_by, level = position.solved or (None, np.nan)
    moved, here = (values(1e-6)[0], level) if valued_by == solver else values(1e-6, 0)
    return (moved - here) * root_time / 1e-6
