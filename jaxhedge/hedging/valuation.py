"""The value of a position whose hedge and ceiling are settled, and the sum of its errors."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxhedge.errors import Status
from jaxhedge.hedging.objective import Objective
from jaxhedge.hedging.sample import sample
from jaxhedge.hedging.search import Search
from jaxhedge.hedging.solution import Solution, first_failure
from jaxhedge.numerics.drivers import member
from jaxhedge.solvers.base import Evaluation, Linearization, Probe, errors_by_source


def valued(
    objective: Objective, found: Solution, probes: Sequence[Probe], main: Evaluation | None = None
) -> Solution:
    """`found` with its value and its errors. `main` is the plain solve, if that is done already."""
    free = objective = objective.frozen()
    if found.unrounded is not None:
        objective = objective.holding_lots(objective.constant(found.alpha))
    driver = objective.driver
    xp, scales, cutoff = driver.xp, objective.scales, found.cutoff
    alpha = objective.constant(found.alpha)
    weights, premium = objective.weights(found.sign, alpha), objective.quotes.premium(alpha)
    plan, is_searched = objective.plan(weights, cutoff), found.hessian is not None
    # A hedge that was found on another solver has another gap on this one.
    is_crude = objective.is_searched_apart
    is_checked = is_crude and (is_searched or (objective.searches and xp is np))

    def plain() -> tuple[Evaluation, Linearization | None]:
        if objective.has_slopes:
            solve = objective.linearize(weights, plan, cutoff)
            return solve.evaluation, solve
        return main or objective.evaluate(weights, plan, cutoff), None

    def probed(code: Any) -> tuple[Any, Any]:
        if not objective.has_slopes:
            return objective.evaluate(weights, plan, cutoff, code).value, None
        solve = objective.linearize(weights, plan, cutoff, code)
        return solve.evaluation.value, solve.slope[objective.proxies]

    codes = xp.array([probe.code for probe in probes])
    (evaluation, solve), check, (values, marginals) = driver.together(
        plain,
        lambda: _checked_solve(objective, weights, plan, cutoff) if is_checked else None,
        lambda: driver.map(probed, codes) if probes else (None, None),
    )
    solve, gap = check or solve, found.gap
    if is_searched and solve:
        gap = _gap(objective, found, alpha, solve)
        if found.unrounded is not None:
            # Whole lots were sought near the unrounded optimum, so its gap counts too.
            gap += _unrounded_gap(free, found) if is_crude else found.gap

    errors, level, deltas = dict(evaluation.errors), objective.constant(evaluation.value), None
    if probes:
        errors |= errors_by_source(probes, values - level)
    if xp is np and solve:
        others = [] if marginals is None else [marginals]
        marginals, deltas = np.vstack([solve.slope[objective.proxies], *others]), solve.deltas
    if is_searched and is_crude:
        errors["search"] = gap
    rounding = scales.rounding * (abs(weights) * scales.notional).sum()
    is_finite = xp.isfinite(level + sum(errors.values()))
    return found._replace(
        status=first_failure(found.status, xp.where(is_finite, Status.OK, Status.NOT_CONVERGED)),
        gap=gap,
        value=level + premium,
        errors=errors,
        marginals=marginals,
        deltas=deltas,
        solved=(objective.solver, level) if xp is np else None,
        floor=rounding + (0 if is_crude else gap),
        bounds=evaluation.bounds and evaluation.bounds.plus(premium),
        other_solves=found.other_solves + 1 + len(probes),
    )


def _gap(objective: Objective, found: Solution, alpha: Any, solve: Linearization) -> Any:
    outcomes = sample(objective.problem, found.cutoff, has_proxies=True)
    with objective.driver.arithmetic():
        search = Search(objective, found.sign, outcomes, 1e-3 * objective.scales.tolerance)
        gap = search.round(alpha, solve, found.gap).gap
        return objective.driver.xp.where(found.is_tail_limited, found.gap, gap)


def _unrounded_gap(objective: Objective, found: Solution) -> Any:
    weights = objective.weights(found.sign, alpha := objective.constant(found.unrounded))
    solve = _checked_solve(objective, weights, objective.plan(weights, found.cutoff), found.cutoff)
    return _gap(objective, found, alpha, solve)


def _checked_solve(objective: Objective, weights: Any, plan: Any, cutoff: Any) -> Linearization:
    """With a slope that owes nothing to the solves on which the hedge was found."""
    solver, codes = objective.solver.checks()
    if solver != objective.solver:
        objective = objective.replace(solver=solver)
        plan = objective.plan(weights, cutoff)
    solves = objective.driver.map(
        lambda code: objective.linearize(weights, plan, cutoff, code),
        objective.driver.xp.array(codes),
    )
    deltas = None if solves.deltas is None else objective.driver.xp.concatenate(solves.deltas)
    return member(solves, 0)._replace(slope=solves.slope.mean(axis=0), deltas=deltas)
