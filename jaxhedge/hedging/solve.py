"""One position from start to finish: its hedge, the ceiling that suits it, its value and error."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import optax

from jaxhedge.errors import Status
from jaxhedge.hedging.objective import Objective
from jaxhedge.hedging.optax_adapter import follow
from jaxhedge.hedging.quotes import Vector
from jaxhedge.hedging.sample import sample
from jaxhedge.hedging.search import Search, SearchState
from jaxhedge.hedging.solution import Solution, first_failure
from jaxhedge.numerics.drivers import member, select
from jaxhedge.problem.tails import CAUTIOUS_CUTOFF, CUTOFF, FAR_CUTOFF, NO_CUTOFF
from jaxhedge.solvers.base import Evaluation, Probe, Solver, errors_by_source


def at_hedge(objective: Objective, sign: Any, alpha: Vector) -> Solution:
    """A given hedge, with the ceiling under which it has a value, if it has one."""
    objective = _for_search(objective.frozen())
    xp, growth = objective.driver.xp, objective.scales.growth
    weights = objective.weights(sign, objective.constant(alpha))
    # A position that can only gain beyond the ceiling needs neither it nor the test.
    is_safe = ~growth.loses_beyond_ceiling(weights)
    tail, solves, _ = _tail(objective, weights, ~is_safe)
    is_decided = ~(tail <= objective.scales.tolerance)
    is_unbounded = is_decided & growth.short_assets(weights).any()
    is_uncapped = (is_safe | is_decided) & ~is_unbounded
    cutoff = xp.where(is_uncapped, NO_CUTOFF, CUTOFF)
    status = xp.where(is_unbounded, Status.UNBOUNDED, Status.OK)
    tail = xp.where(is_uncapped, 0, tail)
    return Solution(sign, alpha, status, cutoff, cutoff, tail, other_solves=solves)


def best_hedge(
    objective: Objective,
    sign: Any,
    start: Vector,
    *,
    is_close: Any = False,
    optimizer: optax.GradientTransformation | None = None,
) -> Solution:
    """The best hedge among those that do not rest on the ceiling. It has no derivative yet.

    The first search is under the usual ceiling. If the tail then decides the value, the next is
    under a cautious one, and the last under none, where only a limited position has a value. A
    `start` that `is_close` needs no scouting and no rough solver.
    """
    objective = _for_search(objective.frozen())
    driver, scales, start = objective.driver, objective.scales, objective.constant(start)
    xp, growth = driver.xp, scales.growth

    def attempt(last: tuple[Solution, Any]) -> tuple[Solution, Any]:
        before, cutoff = last
        state = _seek(objective, sign, start, cutoff, is_close & (cutoff == CUTOFF), optimizer)
        weights, is_capped = objective.weights(sign, state.best), cutoff < NO_CUTOFF
        is_limited, is_found = ~growth.short_assets(weights).any(), state.status == Status.OK
        is_tested = is_capped & is_found & (growth.feels_ceiling & (weights != 0)).any()
        tail, solves, capped = _tail(objective, weights, is_tested)
        # A cautious hedge must not merely trade the tail for another loss.
        drop = xp.where(is_tested, capped + objective.quotes.premium(state.best) - state.value, 0)
        is_slight = (drop <= 0.01 * scales.notional[: objective.first_proxy].sum() + tail) & (
            objective.problem.risk_aversion * drop <= 0.5
        )
        is_safe = (tail <= scales.tolerance) & ((cutoff == CUTOFF) | is_slight)
        is_safe = xp.where(is_capped, is_safe, is_limited)
        now = Solution(
            sign=sign + xp.zeros(()),
            alpha=state.best,
            status=first_failure(state.status, xp.where(is_safe, Status.OK, Status.UNBOUNDED)),
            cutoff=xp.where(is_capped, CUTOFF, NO_CUTOFF),
            search_cutoff=cutoff,
            tail=tail,
            gap=state.round.gap,
            hessian=state.round.hessian,
        )
        # The first failure is the one to report.
        now = select((now.status == Status.OK) | (cutoff == CUTOFF), now, before)._replace(
            search_solves=before.search_solves + state.solves,
            other_solves=before.other_solves + solves,
        )
        may_help = (now.status != Status.OK) & is_capped & growth.feels_ceiling.any()
        may_help &= ~((state.status == Status.ARBITRAGE) & is_limited)
        is_cautious = (cutoff == CUTOFF) & ~(is_limited & is_found)
        return now, xp.where(may_help, xp.where(is_cautious, CAUTIOUS_CUTOFF, NO_CUTOFF), 0)

    blank = Solution(sign + xp.zeros(()), start, np.int32(Status.OK), hessian=xp.diag(0 * start))
    with driver.arithmetic():
        return driver.while_loop(lambda last: last[1] > 0, attempt, (blank, np.float64(CUTOFF)))[0]


def _for_search(objective: Objective) -> Objective:
    return objective.replace(solver=objective.solver.for_search())


def _tail(objective: Objective, weights: Any, is_needed: Any) -> tuple[Any, Any, Any]:
    """How far the value moves as the ceiling rises; the solves that took; and the usual value."""
    driver = objective.driver
    xp = driver.xp

    def solve(last: tuple[Any, Any]) -> tuple[Any, Any]:
        values, count = last
        cutoff = xp.where(count == 0, CUTOFF, FAR_CUTOFF)
        value = objective.evaluate(weights, objective.plan(weights, FAR_CUTOFF), cutoff).value
        return xp.where(xp.arange(2) == count, value, values), count + 1

    # A loop of no passes costs nothing under vmap, where cond runs both branches. The cond keeps
    # the compiler from lifting work out of that loop.
    nothing = xp.zeros(2), xp.zeros((), np.int32)
    values, count = driver.cond(
        is_needed,
        lambda: driver.while_loop(lambda last: last[1] < 2 * is_needed, solve, nothing),
        lambda: nothing,
    )
    return abs(values[1] - values[0]), count, values[0]


def _seek(
    objective: Objective, sign: Any, start: Vector, cutoff: Any, is_close: Any, optimizer: Any
) -> SearchState:
    """The search under one ceiling: from each start, and first on any rough solver."""
    driver, problem = objective.driver, objective.problem
    xp, outcomes = driver.xp, sample(problem, cutoff, has_proxies=True)
    rough = objective.solver.rough() if optimizer is None else None

    def search_on(solver: Solver, share: float) -> Search:
        negligible = share * objective.scales.tolerance
        return Search(objective.replace(solver=solver), sign, outcomes, negligible)

    search = search_on(objective.solver, _negligible_share(objective, rough, optimizer))

    def run(start: Vector, is_arbitrage: Any) -> SearchState:
        first = search.init(start)
        if rough:
            coarse = search_on(rough, 1e-4)
            begun = coarse.init(start)._replace(is_running=~(is_close | is_arbitrage))
            ended = _run(coarse, begun, cutoff)
            resumed = search.init(ended.best)._replace(history=ended.history)
            first = select(ended.status == Status.OK, resumed, first)
        stopped = first._replace(status=np.int32(Status.ARBITRAGE), is_running=np.False_)
        first = select(is_arbitrage, stopped, first)
        return (
            _run(search, first, cutoff)
            if optimizer is None
            else follow(search, first, cutoff, optimizer)
        )

    start, is_close = objective.quotes.clip(start), xp.asarray(is_close)
    weights = objective.weights(sign, start)
    if (right := problem.legs.exercisable) is None:
        target, is_better, is_arbitrage = driver.cond(
            is_close, lambda: (start, np.False_, np.False_), lambda: search.scout(start, weights)
        )
        is_taken = is_arbitrage | (is_better & (optimizer is None))
        return run(xp.where(is_taken, target, start), is_arbitrage)

    # Each way of exercising has a peak of its own. Start from no trade, from the hedge of a leg
    # that is kept to the end, and from that of one that is gone at once.
    is_gone = xp.arange(len(weights)) == right.places[0]
    both = xp.stack([weights, xp.where(is_gone, 0, weights)])
    targets, _, is_arbitrage = driver.map(lambda weights: search.scout(start, weights), both)
    is_tame = abs(targets / search.unit[None, :]).max(axis=1, keepdims=True) < 1e4
    starts = xp.concatenate(
        [0 * start[None], xp.where(is_tame | is_arbitrage[0], targets, start[None])]
    )
    ends = driver.map(lambda start: run(start, is_arbitrage[0]), starts[::-1])
    # A search that has not settled may be on the way to the highest peak.
    highest = xp.where(ends.status == Status.OK, ends.value + search.tolerance, ends.value).argmax()
    return member(ends, highest)._replace(solves=ends.solves.sum())


def _negligible_share(objective: Objective, rough: Solver | None, optimizer: Any) -> float:
    """The gap at which to stop, as a share of the tolerance."""
    if objective.solver.is_sampled:
        return 0.02
    if rough:
        return 0.03
    is_double = objective.problem.spot.dtype == np.float64
    # Derivatives hold at the optimum, so a pure function goes on to find it to many digits.
    return 1e-9 if is_double and objective.driver.xp is not np and optimizer is None else 1e-3


def _run(search: Search, first: SearchState, cutoff: Any) -> SearchState:
    objective = search.objective
    driver = objective.driver

    def iterate(last: tuple[SearchState, Any]) -> tuple[SearchState, Any]:
        state, plan = last
        weights = objective.weights(search.sign, state.trial)
        # The last steps keep the plan, so that they see one smooth function.
        is_far = ~(state.round.gain < search.tolerance)
        plan = driver.cond(is_far, lambda: objective.plan(weights, cutoff), lambda: plan)
        return search.step(state, objective.linearize(weights, plan, cutoff)), plan

    blank = None
    if driver.xp is not np:
        shapes = jax.eval_shape(objective.plan, objective.weights(search.sign, first.trial), cutoff)
        blank = jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), shapes)
    return driver.while_loop(lambda last: last[0].is_running, iterate, (first, blank))[0]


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
    rounding = objective.rounding(weights)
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
