"""A position's best hedge, and the ceiling on prices under which it has a value."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxhedge.errors import Status
from jaxhedge.hedging.objective import Objective
from jaxhedge.hedging.quotes import Vector
from jaxhedge.hedging.sample import sample
from jaxhedge.hedging.search import Search, SearchState
from jaxhedge.hedging.solution import Solution, first_failure
from jaxhedge.numerics.drivers import member, select
from jaxhedge.problem.tails import CAUTIOUS_CUTOFF, CUTOFF, FAR_CUTOFF, NO_CUTOFF
from jaxhedge.solvers.base import Solver

# The last ceiling under which a safe hedge is sought.
_HIGHEST = 25.0

Optimizer = Callable[[Search, SearchState, Any], SearchState]
"""Runs a search to its end under a ceiling, with trials of its own choice."""


def at_hedge(objective: Objective, sign: Any, alpha: Vector, believed: Any = CUTOFF) -> Solution:
    """A given hedge, with the ceiling under which it has a value, if it has one.

    `believed` is the ceiling under which any belief was found.
    """
    objective = _for_search(objective.frozen())
    xp, growth = objective.driver.xp, objective.scales.growth
    weights = objective.weights(sign, objective.constant(alpha))
    # A position that can only gain beyond the ceiling needs neither it nor the test.
    is_safe = ~growth.loses_beyond_ceiling(weights)
    fallback = _fallback(objective, sign, believed)
    capped, _, tail, solves = _test_tail(objective, weights, ~is_safe, fallback)
    is_decided = ~(abs(tail) <= objective.scales.tolerance)
    is_unbounded = is_decided & growth.short_assets(weights).any()
    is_uncapped = (is_safe | is_decided) & ~is_unbounded
    cutoff = xp.where(is_uncapped, NO_CUTOFF, capped)
    status = xp.where(is_unbounded, Status.UNBOUNDED, Status.OK)
    tail = xp.where(is_uncapped, 0, tail)
    return Solution(sign, alpha, status, cutoff, cutoff, tail, other_solves=solves)


def best_hedge(
    objective: Objective,
    sign: Any,
    start: Vector,
    *,
    is_close: Any = False,
    lowest: Any = CUTOFF,
    optimizer: Optimizer | None = None,
) -> Solution:
    """The best hedge among those that do not rest on the ceiling. It has no derivative yet.

    The first search is under the `lowest` ceiling. Where the tail then decides the value, a limited
    position is sought again under none. Any other is sought under ever higher ones, which shrink
    its tail. A `start` that `is_close` needs no scouting and no rough solver.
    """
    objective = _for_search(objective.frozen())
    driver, scales, start = objective.driver, objective.scales, objective.constant(start)
    xp, growth = driver.xp, scales.growth

    def attempt(last: tuple[Solution, Any]) -> tuple[Solution, Any]:
        before, cutoff = last
        state = _seek(objective, sign, start, cutoff, is_close & (cutoff == lowest), optimizer)
        weights, is_capped = objective.weights(sign, state.best), cutoff < NO_CUTOFF
        is_limited, is_found = ~growth.short_assets(weights).any(), state.status == Status.OK
        is_tested = is_capped & is_found & (growth.feels_ceiling & (weights != 0)).any()
        test = _test_tail(objective, weights, is_tested, _fallback(objective, sign, cutoff))
        # A cautious hedge must not merely trade the tail for another loss.
        drop = xp.where(
            is_tested, test.value + objective.quotes.premium(state.best) - state.value, 0
        )
        is_slight = drop <= xp.minimum(0.01 * objective.size, 0.5 / objective.problem.risk_aversion)
        is_safe = (abs(test.tail) <= scales.tolerance) & ((cutoff == test.cutoff) | is_slight)
        is_safe = xp.where(is_capped, is_safe, is_limited)
        now = Solution(
            sign=sign + xp.zeros(()),
            alpha=state.best,
            status=first_failure(state.status, xp.where(is_safe, Status.OK, Status.UNBOUNDED)),
            cutoff=xp.where(is_capped, test.cutoff, NO_CUTOFF),
            search_cutoff=cutoff,
            tail=test.tail,
            gap=state.round.gap,
            hessian=state.round.hessian,
        )
        # The first failure is the one to report.
        now = select((now.status == Status.OK) | (cutoff == lowest), now, before)._replace(
            search_solves=before.search_solves + state.solves,
            other_solves=before.other_solves + test.solves,
        )
        may_help = (now.status != Status.OK) & is_capped & growth.feels_ceiling.any()
        can_cover = growth.feels_ceiling[objective.proxies].any() & (cutoff < _HIGHEST)
        can_cover &= is_found | (cutoff == lowest)
        may_help &= xp.where(is_limited, state.status != Status.ARBITRAGE, can_cover)
        higher = xp.where(is_limited, NO_CUTOFF, xp.maximum(cutoff + 3, CAUTIOUS_CUTOFF))
        return now, xp.where(may_help, higher, 0)

    with driver.arithmetic():
        first = Solution.blank(sign, start), lowest + np.zeros(())
        return driver.while_loop(lambda last: last[1] > 0, attempt, first)[0]


def _for_search(objective: Objective) -> Objective:
    return objective.replace(solver=objective.solver.for_search())


def _fallback(objective: Objective, sign: Any, cutoff: Any) -> Any:
    """Quotes may put real weight beyond the usual ceiling. The claim's own tail may not."""
    is_short = objective.scales.growth.short_assets(
        objective.weights(sign, -objective.belief)
    ).any()
    return objective.driver.xp.where(is_short, CUTOFF, cutoff)


class _TailTest(NamedTuple):
    cutoff: Any
    value: Any
    """Under that ceiling."""
    tail: Any
    """What it gains under one that is two deviations higher."""
    solves: Any


def _test_tail(objective: Objective, weights: Any, is_needed: Any, fallback: Any) -> _TailTest:
    """At the usual ceiling; and if the tail decides the value there, at any higher `fallback`."""
    driver = objective.driver
    xp = driver.xp

    def solve(last: _TailTest) -> _TailTest:
        cutoff, is_far = xp.where(last.solves < 2, CUTOFF, fallback), last.solves % 2 == 1
        plan = objective.plan(weights, far := cutoff + FAR_CUTOFF - CUTOFF)
        value = objective.evaluate(weights, plan, xp.where(is_far, far, cutoff)).value
        near = xp.where(is_far, last.value, value)
        return _TailTest(cutoff, near, value - near, last.solves + 1)

    def goes_on(last: _TailTest) -> Any:
        falls_back = (fallback > last.cutoff) & ~(abs(last.tail) <= objective.scales.tolerance)
        return is_needed & ((last.solves == 0) | (last.solves % 2 == 1) | falls_back)

    # A loop of no passes costs nothing under vmap, where cond runs both branches. The cond keeps
    # the compiler from lifting work out of that loop.
    nothing = _TailTest(CUTOFF + xp.zeros(()), xp.zeros(()), xp.zeros(()), xp.zeros((), np.int32))
    return driver.cond(
        is_needed, lambda: driver.while_loop(goes_on, solve, nothing), lambda: nothing
    )


def _seek(
    objective: Objective,
    sign: Any,
    start: Vector,
    cutoff: Any,
    is_close: Any,
    optimizer: Optimizer | None,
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
        return (optimizer or _run)(search, first, cutoff)

    start, is_close = objective.quotes.clip(start), xp.asarray(is_close)
    weights = objective.weights(sign, start)
    right = problem.legs.exercisable
    if right is None or (xp is np and weights[right.places[0]] == 0):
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


def _negligible_share(
    objective: Objective, rough: Solver | None, optimizer: Optimizer | None
) -> float:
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
