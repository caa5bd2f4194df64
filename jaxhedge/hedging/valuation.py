"""The value of a position whose hedge and ceiling are settled, and the sum of its errors."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxhedge.errors import Status
from jaxhedge.hedging.objective import Objective
from jaxhedge.hedging.search import Search
from jaxhedge.hedging.solution import Solution, first_failure
from jaxhedge.numerics.drivers import each
from jaxhedge.solvers.base import Linearization, Probe, errors_by_source


def valued(objective: Objective, found: Solution, probes: Sequence[Probe]) -> Solution:
    """The solution with its value, and with the errors that the solve and these probes reveal."""
    free, driver, alpha, cutoff = objective, objective.driver, found.alpha, found.cutoff
    if found.unrounded is not None:
        objective = objective.holding_lots(alpha)
    xp, scales = driver.xp, objective.scales
    weights, premium = objective.weights(found.sign, alpha), objective.quotes.premium(alpha)
    plan = objective.plan(weights, cutoff)
    # A hedge that was found on other paths has another gap on these.
    is_checked = objective.searches and objective.is_searched_apart

    def solved(code: Any) -> Linearization:
        if objective.has_slopes:
            return objective.linearize(weights, plan, cutoff, code)
        return Linearization(objective.evaluate(weights, plan, cutoff, code), None, None)  # pyright: ignore[reportArgumentType]

    dear = [x.code for x in probes if not x.is_free]
    (plain, *others), check = driver.together(
        lambda: each(solved, [0, *dear], driver),
        lambda: _checked_solve(objective, weights, plan, cutoff) if is_checked else None,
    )
    by_code = dict(zip(dear, others, strict=True))
    others = [(plain.free or solved(x.code)) if x.is_free else by_code[x.code] for x in probes]
    evaluation, solve = plain.evaluation, check or (plain if objective.has_slopes else None)

    def measured_gap() -> Any:
        gap = _gap(objective, found, alpha, solve)
        if found.unrounded is None:
            return gap
        # Whole lots were sought near the unrounded optimum, so its gap counts too.
        return gap + (_unrounded_gap(free, found) if is_checked else found.gap)

    gap = found.gap
    # A pure function has found its hedge to many digits, unless that was on other paths.
    if is_checked or (solve and not objective.is_pure):
        gap = driver.choose(found.is_searched, measured_gap, lambda: found.gap)
    level = xp.asarray(evaluation.value, float)
    changes = [x.evaluation.value - level for x in others]
    errors = dict(evaluation.errors) | errors_by_source(probes, changes)
    if is_checked:
        errors["search"] = gap * found.is_searched
    rounding = scales.rounding * (abs(weights) * scales.notional).sum()
    is_finite = xp.isfinite(level + sum(errors.values()))
    found = found._replace(
        status=first_failure(found.status, xp.where(is_finite, Status.OK, Status.NOT_CONVERGED)),
        gap=gap,
        value=level + premium,
        errors=errors,
        floor=rounding + (0 if is_checked else gap),
        bounds=evaluation.bounds and evaluation.bounds.plus(premium),
        other_solves=found.other_solves + 1 + len(probes),
    )
    if objective.is_pure:
        return found
    if solve:
        slopes = [x.slope[objective.proxies] for x in (solve, *others) if x.slope is not None]
        found = found._replace(marginals=np.vstack(slopes), deltas=solve.deltas)
    return found._replace(solved=(objective.solver, level))


def _gap(objective: Objective, found: Solution, alpha: Any, solve: Any) -> Any:
    outcomes = objective.sample(found.cutoff)
    with objective.driver.arithmetic():
        search = Search(objective, found.sign, outcomes, 1e-3 * objective.scales.tolerance)
        gap = search.round(alpha, solve, found.gap).gap
        return objective.driver.xp.where(found.is_tail_limited, found.gap, gap)


def _unrounded_gap(objective: Objective, found: Solution) -> Any:
    weights = objective.weights(found.sign, found.unrounded)
    solve = _checked_solve(objective, weights, objective.plan(weights, found.cutoff), found.cutoff)
    return _gap(objective, found, found.unrounded, solve)


def _checked_solve(objective: Objective, weights: Any, plan: Any, cutoff: Any) -> Linearization:
    """A linearization whose slope is independent of the paths on which the hedge was found."""
    (objective, codes), driver = objective.on_fresh_paths(plan), objective.driver
    solves = each(lambda code: objective.linearize(weights, plan, cutoff, code), codes, driver)
    slope, deltas = sum(x.slope for x in solves) / len(solves), solves[0].deltas
    deltas = None if deltas is None else driver.xp.concatenate([x.deltas for x in solves])
    return solves[0]._replace(slope=slope, deltas=deltas)
