"""The value of a position whose hedge and ceiling are settled, and the sum of its errors."""

from collections.abc import Sequence
from typing import Any

from jaxhedge.errors import Status
from jaxhedge.hedging.objective import Objective
from jaxhedge.hedging.sample import sample
from jaxhedge.hedging.search import Search
from jaxhedge.hedging.solution import Solution, first_failure
from jaxhedge.solvers.base import Evaluation, Probe, errors_by_source


def valued(
    objective: Objective, found: Solution, probes: Sequence[Probe], main: Evaluation | None = None
) -> Solution:
    """`found` with its value and its errors. `main` is the plain solve, if that is done already."""
    objective, driver = objective.frozen(), objective.driver
    xp, scales = driver.xp, objective.scales
    alpha = objective.constant(found.alpha)
    weights, premium = objective.weights(found.sign, alpha), objective.quotes.premium(alpha)
    plan, is_searched = objective.plan(weights, found.cutoff), found.hessian is not None
    # A hedge that was found on another solver has another gap on this one.
    is_crude = objective.solver.for_search() != objective.solver
    solve, gap = None, found.gap
    if objective.has_slopes or (is_searched and is_crude):
        solve = objective.linearize(weights, plan, found.cutoff)
    if is_searched and solve is not None:
        outcomes = sample(objective.problem, found.cutoff, has_proxies=True)
        with driver.arithmetic():
            search = Search(objective, found.sign, outcomes, 1e-3 * scales.tolerance)
            gap = xp.where(found.is_tail_limited, gap, search.round(alpha, solve, gap).gap)
    if main is None:
        main = (
            objective.evaluate(weights, plan, found.cutoff) if solve is None else solve.evaluation
        )

    def probed(code: Any) -> tuple[Any, Any]:
        if not objective.has_slopes:
            return objective.evaluate(weights, plan, found.cutoff, code).value, None
        solve = objective.linearize(weights, plan, found.cutoff, code)
        return solve.evaluation.value, solve.slope[objective.proxies]

    errors, level, marginals = dict(main.errors), objective.constant(main.value), None
    if probes:
        values, marginals = driver.map(probed, xp.array([probe.code for probe in probes]))
        errors |= errors_by_source(probes, values - level)
    if objective.has_slopes and solve is not None:
        marginals = xp.vstack([solve.slope[objective.proxies], *([marginals] if probes else [])])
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
        floor=rounding + (0 if is_crude else gap),
        bounds=main.bounds and main.bounds.plus(premium),
        other_solves=found.other_solves + 1 + len(probes),
    )
