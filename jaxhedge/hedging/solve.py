"""The loop that calls the solver: one position's hedge, the ceiling on its prices, and its value.

A search runs under a ceiling. The test of the tail then shows whether the ceiling decides the
value, and if so the search runs again under another. XLA compiles each place that calls the solver
anew, so all of this is one state machine. Its `Stage` says what to solve next, and each pass makes
at most one plan, one solve and one round of the search.
"""

import enum
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxhedge.errors import Status
from jaxhedge.hedging.objective import Objective
from jaxhedge.hedging.quotes import Vector
from jaxhedge.hedging.sample import Sample
from jaxhedge.hedging.search import Scout, Search, SearchState
from jaxhedge.hedging.solution import Solution, first_failure
from jaxhedge.numerics.drivers import in_any_of_batch, select
from jaxhedge.problem.tails import CAUTIOUS_CUTOFF, CUTOFF, FAR_CUTOFF, NO_CUTOFF
from jaxhedge.solvers.base import Evaluation, Linearization

# The last ceiling under which a safe hedge is sought.
_HIGHEST = 25.0
# With a gap below this share of the tolerance, the search's last solve gives the value.
_EXACT = 1e-6

Optimizer = Callable[[Search, SearchState, Any], SearchState]
"""Runs a search to its end under a ceiling, with trials of its own choice."""


class Stage(enum.IntEnum):
    SCOUT = 0
    """Look for a better start, with no solve."""
    SEARCH = 1
    """Solve at the search's trial."""
    FOLLOW = 2
    """Hand the search to the user's optimizer."""
    TEST = 3
    """Solve under a ceiling, and then under a higher one."""
    JUDGE = 4
    """Keep the hedge, or seek it again. This follows a solve within the same pass."""
    VALUE = 5
    DONE = 6


class Task(NamedTuple):
    """One position to settle: `sign` claims, the book, and a trade in the proxies."""

    stage: Any
    """`SEARCH` for the best hedge, `TEST` for a given one, or `VALUE` for one solve of it."""
    sign: Any
    alpha: Vector
    """The given hedge, or where the search starts."""
    cutoff: Any = CUTOFF
    """The lowest ceiling of a search, or the ceiling of the one solve."""
    believed: Any = CUTOFF
    """The ceiling under which any belief was found."""
    is_close: Any = np.False_
    """Whether the start is so good that it needs no scout and no rough solver."""
    is_valued: Any = np.False_
    """Whether to end with the position's value, on the solver of the search."""
    is_followed: Any = np.False_
    """Whether the user's optimizer, if there is one, chooses the trials."""


def settle(objective: Objective, task: Task, optimizer: Optimizer | None = None) -> Solution:
    """The position with its hedge and its ceiling. It has no error and no derivative yet."""
    return settle_with_marginals(objective, task, optimizer)[0]


def settle_with_marginals(
    objective: Objective, task: Task, optimizer: Optimizer | None = None
) -> tuple[Solution, Vector]:
    """Also the proxies' marginal prices, after a task of the stage `VALUE`."""
    loop, driver = _Loop(objective, task, optimizer), objective.driver
    with driver.arithmetic():
        last = driver.while_loop(lambda state: state.stage != Stage.DONE, loop.step, loop.first())
    return last.found, last.marginals


class _TailTest(NamedTuple):
    cutoff: Any = CUTOFF
    value: Any = 0.0
    """Under that ceiling."""
    tail: Any = 0.0
    """What the value gains under a ceiling that is two deviations higher."""
    solves: Any = 0


class _Attempt(NamedTuple):
    """The search under one ceiling."""

    search: SearchState
    start: Vector
    """Where it began, after any scout."""
    is_rough: Any
    """Whether it is still on the rough solver."""
    way: Any
    peak: SearchState | None
    """Each way of exercising early has a peak of its own. The searches start in turn from the hedge
    of legs that are kept to the end, from that of legs that are gone at once, and from no trade.
    `way` counts them, and `peak` is the highest so far."""


class _State(NamedTuple):
    stage: Any
    alpha: Vector
    """The hedge that is tested and valued."""
    cutoff: Any
    """The ceiling of the search, or the one that a given hedge may fall back on."""
    attempt: Any
    plan: Any
    """Of the search's last solve."""
    test: _TailTest
    found: Solution
    marginals: Vector


class _Loop:
    def __init__(self, objective: Objective, task: Task, optimizer: Optimizer | None) -> None:
        cheaper = objective.replace(solver=objective.solver.for_search())
        is_sampled = objective.solver.is_sampled
        self.objective = objective = cheaper if is_sampled else objective
        self.rough = cheaper if cheaper.solver != objective.solver and not optimizer else None
        self.driver, self.xp, self.optimizer = objective.driver, objective.driver.xp, optimizer
        self.task = task._replace(alpha=self.xp.asarray(task.alpha, float))
        self.growth, self.tolerance = objective.scales.growth, objective.scales.tolerance
        self.is_searched = np.asarray(False) | objective.searches & (task.stage == Stage.SEARCH)
        self.has_exercise = objective.problem.schedule.has_exercise
        self._samples: dict[float, Sample] = {}

    def first(self) -> _State:
        xp, task, objective = self.xp, self.task, self.objective
        # A position that can only gain beyond the ceiling needs neither it nor the test.
        loses = self.growth.loses_beyond_ceiling(self._weights(task.alpha))
        is_one_solve, cutoff = task.stage == Stage.VALUE, task.cutoff + xp.zeros(())
        ceiling = xp.where(is_one_solve, cutoff, NO_CUTOFF)
        found = Solution.blank(task.alpha)._replace(
            sign=task.sign + xp.zeros(()),
            status=np.int32(Status.OK),
            cutoff=ceiling,
            search_cutoff=ceiling,
            is_searched=self.is_searched,
        )
        given = _State(
            stage=xp.where(is_one_solve, Stage.VALUE, xp.where(loses, Stage.TEST, self._ending())),
            alpha=task.alpha,
            cutoff=task.believed + xp.zeros(()),
            attempt=self._attempt(cutoff, 0)[1] if objective.searches else None,
            plan=self._blanks[0] if objective.searches else None,
            test=_TailTest(),
            found=found,
            marginals=0 * task.alpha,
        )
        return self._if(self.is_searched, lambda x: self._begun(x, cutoff), given)

    def step(self, state: _State) -> _State:
        stage, (plan, solve, is_known) = state.stage, self._solved(state)
        if self.objective.searches:
            state = self._if(stage <= Stage.FOLLOW, lambda x: self._searched(x, plan, solve), state)
        state = self._if(stage == Stage.TEST, lambda x: self._tested(x, solve), state)
        # A real branch. Otherwise XLA repeats the whole verdict for each number of the state.
        state = self.driver.cond(
            state.stage == Stage.JUDGE, lambda x=state: self._judged(x), lambda x=state: x
        )
        return self._if(stage == Stage.VALUE, lambda x: self._valued(x, solve, is_known), state)

    def _solved(self, state: _State) -> tuple[Any, Linearization, Any]:
        """The plan and the solve that the stage asks for; and whether the search has it already."""
        xp, driver, objective, stage = self.xp, self.driver, self.objective, state.stage
        is_search, is_test, attempt = stage == Stage.SEARCH, stage == Stage.TEST, state.attempt
        cutoff = self._near_cutoff(state)
        far = cutoff + FAR_CUTOFF - CUTOFF
        settled = xp.where(is_search, state.cutoff, state.found.cutoff)
        cutoff = xp.where(is_test, xp.where(state.test.solves % 2 == 1, far, cutoff), settled)
        alpha = xp.where(is_search, attempt.search.trial, state.alpha) if attempt else state.alpha
        weights, reach = self._weights(alpha), xp.where(is_test, far, settled)
        if attempt is None:
            plan = objective.plan(weights, reach)
            return plan, Linearization(objective.evaluate(weights, plan, cutoff), 0, None), False  # pyright: ignore[reportArgumentType]

        # The last steps keep the plan, so that they see one smooth function.
        is_kept = is_search & (attempt.search.round.gain < self.tolerance)
        solves = is_search | is_test | (stage == Stage.VALUE)
        replan = driver.cond if objective.solver.is_sampled else driver.choose
        plan = replan(solves & ~is_kept, lambda: objective.plan(weights, reach), lambda: state.plan)
        is_known = (stage == Stage.VALUE) & self.is_searched & (cutoff == state.cutoff)
        is_known &= (attempt.search.gap <= _EXACT * self.tolerance) & (not self.has_exercise)
        for new, old in zip(jax.tree.leaves(plan), jax.tree.leaves(state.plan), strict=False):
            is_known &= (new == old).all()

        def on(objective: Objective, is_due: Any) -> Linearization:
            solve = functools.partial(objective.linearize, weights, plan, cutoff)
            return driver.cond(in_any_of_batch(is_due), solve, lambda: self._blanks[1])

        is_rough = np.False_ if self.rough is None else is_search & attempt.is_rough
        solve = on(objective, solves & ~is_known & ~is_rough)
        if self.rough is not None:
            solve = select(is_rough, on(self.rough, is_rough), solve)
        return plan, solve, is_known

    @functools.cached_property
    def _blanks(self) -> tuple[Any, Linearization]:
        """What stands for a plan and a solve that were not made. Traced, they need their shapes."""
        objective, weights = self.objective, self._weights(self.task.alpha)
        if self.xp is np:
            return None, Linearization(Evaluation(np.nan, {}), np.nan * weights, None)  # pyright: ignore[reportArgumentType]

        def both() -> tuple[Any, Linearization]:
            plan = objective.plan(weights, CUTOFF)
            return plan, objective.linearize(weights, plan, CUTOFF)

        def blank(x: Any) -> np.ndarray:
            return np.broadcast_to(
                np.asarray(np.nan if x.dtype.kind == "f" else 0, x.dtype), x.shape
            )

        return jax.tree.map(blank, jax.eval_shape(both))

    def _attempt(self, cutoff: Any, way: Any) -> tuple[Any, _Attempt]:
        """The stage with which a search under this ceiling begins, and its state."""
        xp, task = self.xp, self.task
        is_close = task.is_close & (cutoff == task.cutoff)
        start = self.objective.quotes.clip(task.alpha) * (way < 2)
        is_scouted = xp.where(self._has_ways, way < 2, xp.logical_not(is_close))
        search, is_rough = SearchState.at(start, xp), xp.logical_not(is_close) & bool(self.rough)
        attempt = _Attempt(search, start, is_rough, way, search if self.has_exercise else None)
        return xp.where(is_scouted, Stage.SCOUT, self._searching), attempt

    def _begun(self, state: _State, cutoff: Any) -> _State:
        stage, attempt = self._attempt(cutoff, 0)
        return state._replace(stage=stage, cutoff=cutoff, attempt=attempt)

    def _searched(self, state: _State, plan: Any, solve: Linearization) -> _State:
        """After one round of the search."""
        xp, stage, attempt = self.xp, state.stage, state.attempt
        weights = self._weights(attempt.search.trial)
        if self.has_exercise:
            is_gone = self.objective.problem.legs.is_exercisable & (attempt.way == 1)
            weights = xp.where(is_gone, 0, weights)
        scout = Scout(stage == Stage.SCOUT, weights, self._has_ways)
        # Traced, this runs in every stage. A value of NaN skips the round.
        value = xp.where(stage == Stage.SEARCH, solve.evaluation.value, np.nan)
        solve = solve._replace(evaluation=Evaluation(value, {}))
        share = xp.where(attempt.is_rough, 1e-4, self._negligible_share)
        search = self._search(state.cutoff, share).step(attempt.search, solve, scout)
        if (optimizer := self.optimizer) is not None:
            own, stepped = self._search(state.cutoff, max(self._negligible_share, 1e-3)), search
            is_ignored = scout.is_on & self.task.is_followed & search.is_running & ~self._has_ways
            search = self.driver.cond(
                stage == Stage.FOLLOW,
                lambda: optimizer(own, attempt.search, state.cutoff),
                lambda: select(is_ignored, attempt.search, stepped),
            )
        start = xp.where(scout.is_on, search.trial, attempt.start)
        attempt = attempt._replace(search=search, start=start)
        if self.rough is not None:
            attempt = self._if(
                attempt.is_rough & ~search.is_running & ~scout.is_on, self._resumed, attempt
            )
        state = state._replace(stage=self._searching, attempt=attempt, plan=plan)
        if self.has_exercise:
            state = self._if(~attempt.search.is_running, self._next_way, state)
        return self._if(~state.attempt.search.is_running, self._ended, state)

    def _search(self, cutoff: Any, share: Any) -> Search:
        """One that stops at this share of the tolerance."""
        if self.xp is np and float(cutoff) not in self._samples:
            self._samples[float(cutoff)] = self.objective.sample(cutoff)
        outcomes = self._samples[float(cutoff)] if self.xp is np else self.objective.sample(cutoff)
        return Search(self.objective, self.task.sign, outcomes, share * self.tolerance)

    def _resumed(self, attempt: _Attempt) -> _Attempt:
        """On the fine solver, with what the rough one has taught."""
        ended = attempt.search
        is_found = ended.status == Status.OK
        search = SearchState.at(self.xp.where(is_found, ended.best, attempt.start), self.xp)
        history = self.xp.where(is_found, ended.history, search.history)
        return attempt._replace(search=search._replace(history=history), is_rough=np.False_)

    def _next_way(self, state: _State) -> _State:
        """The search from the next start; or after the last, the highest peak."""
        xp, (search, _, _, way, peak) = self.xp, state.attempt
        # A search that has not settled may be on the way to the highest peak.
        new, old = (x.value + self.tolerance * (x.status == Status.OK) for x in (search, peak))
        solves = search.solves + peak.solves
        peak = select((way == 0) | (new > old), search, peak)._replace(solves=solves)
        stage, attempt = self._attempt(state.cutoff, xp.asarray(way + 1))
        return select(
            self._has_ways & (way < 2) & (solves > 0),
            state._replace(stage=stage, attempt=attempt._replace(peak=peak)),
            state._replace(attempt=state.attempt._replace(search=peak)),
        )

    def _ended(self, state: _State) -> _State:
        """The hedge that the search has found is tested, if a leg of it reaches the ceiling."""
        search = state.attempt.search
        feels = (self.growth.feels_ceiling & (self._weights(alpha := search.best) != 0)).any()
        is_tested = feels & (state.cutoff < NO_CUTOFF) & (search.status == Status.OK)
        stage = self.xp.where(is_tested, Stage.TEST, Stage.JUDGE)
        return state._replace(stage=stage, alpha=alpha, test=_TailTest())

    def _near_cutoff(self, state: _State) -> Any:
        """The test is at the usual ceiling first, and then at any higher `_fallback`."""
        return self.xp.where(state.test.solves < 2, CUTOFF, self._fallback(state))

    def _fallback(self, state: _State) -> Any:
        """Quotes may put real weight beyond the usual ceiling. The claim's own tail may not."""
        is_short = self.growth.short_assets(self._weights(-self.objective.belief)).any()
        return self.xp.where(is_short, CUTOFF, state.cutoff)

    def _tested(self, state: _State, solve: Linearization) -> _State:
        """After one solve of the test of the tail."""
        xp, value, is_far = self.xp, solve.evaluation.value, state.test.solves % 2 == 1
        near = xp.where(is_far, state.test.value, value)
        test = _TailTest(self._near_cutoff(state), near, value - near, state.test.solves + 1)
        falls_back = (self._fallback(state) > test.cutoff) & ~(abs(test.tail) <= self.tolerance)
        stage = xp.where(xp.logical_not(is_far) | falls_back, Stage.TEST, Stage.JUDGE)
        return state._replace(stage=stage, test=test)

    def _judged(self, state: _State) -> _State:
        is_limited = ~self.growth.short_assets(self._weights(state.alpha)).any()
        is_decided = ~(self.xp.abs(state.test.tail) <= self.tolerance)
        found = state.found._replace(other_solves=state.found.other_solves + state.test.solves)
        arguments = state._replace(found=found), is_limited, is_decided
        return self.driver.choose(
            self.is_searched,
            lambda: self._judged_search(*arguments),
            lambda: self._judged_given(*arguments),
        )

    def _judged_given(self, state: _State, is_limited: Any, is_decided: Any) -> _State:
        """Where the tail decides the value, only a limited position has one: under no ceiling."""
        xp, is_uncapped = self.xp, is_decided & is_limited
        cutoff = xp.where(is_uncapped, NO_CUTOFF, state.test.cutoff)
        status = xp.where(is_decided & ~is_limited, Status.UNBOUNDED, Status.OK)
        tail = xp.where(is_uncapped, 0, state.test.tail)
        found = state.found._replace(status=status, cutoff=cutoff, search_cutoff=cutoff, tail=tail)
        return state._replace(stage=self._ending(status), found=found)

    def _judged_search(self, state: _State, is_limited: Any, is_decided: Any) -> _State:
        """Where the tail decides the value, a limited position is sought again under no ceiling.

        Any other is sought under ever higher ones, which shrink its tail.
        """
        xp, objective, cutoff, test = self.xp, self.objective, state.cutoff, state.test
        search, is_capped, is_first = (
            state.attempt.search,
            cutoff < NO_CUTOFF,
            cutoff == self.task.cutoff,
        )
        # A cautious hedge must not merely trade the tail for another loss.
        drop = (test.solves > 0) * (
            test.value + objective.quotes.premium(state.alpha) - search.value
        )
        most = xp.minimum(0.01 * objective.size, 0.5 / objective.problem.risk_aversion)
        is_safe = ~is_decided & ((cutoff == test.cutoff) | (drop <= most))
        is_safe = xp.where(is_capped, is_safe, is_limited)
        found = state.found._replace(search_solves=state.found.search_solves + search.solves)
        now = found._replace(
            alpha=state.alpha,
            status=first_failure(search.status, xp.where(is_safe, Status.OK, Status.UNBOUNDED)),
            cutoff=xp.where(is_capped, test.cutoff, NO_CUTOFF),
            search_cutoff=cutoff,
            tail=test.tail,
            gap=search.gap,
            hessian=search.round.hessian,
        )
        # The first failure is the one to report.
        found = select((now.status == Status.OK) | is_first, now, found)
        feels = self.growth.feels_ceiling
        can_cover = feels[objective.proxies].any() & (cutoff < _HIGHEST)
        can_cover &= (search.status == Status.OK) | is_first
        may_help = (found.status != Status.OK) & is_capped & feels.any()
        may_help &= xp.where(is_limited, search.status != Status.ARBITRAGE, can_cover)
        higher = xp.where(is_limited, NO_CUTOFF, xp.maximum(cutoff + 3, CAUTIOUS_CUTOFF))
        state = state._replace(stage=self._ending(found.status), found=found)
        return self._if(may_help, lambda x: self._begun(x, higher), state)

    def _valued(self, state: _State, solve: Linearization, is_known: Any) -> _State:
        objective, marginals = self.objective, state.marginals
        value = solve.evaluation.value + objective.quotes.premium(state.alpha)
        if state.attempt is not None:
            search, marginals = state.attempt.search, solve.slope[objective.proxies]
            value = self.xp.where(is_known, search.value + search.round.gain, value)
        found = state.found._replace(value=value)
        return state._replace(stage=Stage.DONE, found=found, marginals=marginals)

    def _ending(self, status: Any = Status.OK) -> Any:
        """The stage once the hedge and the ceiling are settled."""
        return self.xp.where(self.task.is_valued & (status == Status.OK), Stage.VALUE, Stage.DONE)

    @property
    def _searching(self) -> Any:
        """The stage of the search itself."""
        is_followed = self.optimizer is not None and self.task.is_followed
        return select(is_followed, Stage.FOLLOW, Stage.SEARCH)

    @property
    def _has_ways(self) -> Any:
        """Whether the position holds a leg that may be exercised early."""
        if not self.has_exercise:
            return np.False_
        is_held = self._weights(self.task.alpha) != 0
        return (self.objective.problem.legs.is_exercisable & is_held).any()

    @property
    def _negligible_share(self) -> float:
        """The gap at which to stop, as a share of the tolerance."""
        objective = self.objective
        if objective.solver.is_sampled:
            return 0.02
        if self.rough:
            return 0.03
        # Derivatives hold at the optimum, so a pure function goes on to find it to many digits.
        return 1e-9 if objective.is_pure and objective.problem.spot.dtype == np.float64 else 1e-3

    def _weights(self, alpha: Vector) -> Any:
        return self.objective.weights(self.task.sign, alpha)

    def _if(self, condition: Any, change: Callable[[Any], Any], state: Any) -> Any:
        return self.driver.choose(condition, lambda: change(state), lambda: state)
