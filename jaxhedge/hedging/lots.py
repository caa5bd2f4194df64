"""The best hedge in whole lots that a search near the unrounded optimum finds.

A quadratic model of the value proposes trades, and the solver judges them. The value is concave, so
each solve also gives a tangent plane above it, which rules other trades out unseen.
"""

import enum
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float

from jaxhedge.errors import Status
from jaxhedge.hedging.objective import Objective
from jaxhedge.hedging.quotes import Matrix, Quotes, Vector
from jaxhedge.hedging.solution import Solution
from jaxhedge.hedging.solve import Optimizer, Stage, Task, settle_with_marginals
from jaxhedge.numerics.drivers import array_module, driver_for, select

# The search ends after so many solves in all, or so many in a row that bring nothing.
_MOST_SOLVES, _PATIENCE = 32, 8
# How many trades each way of proposing them keeps.
_KEPT = 32
# Where so many trades fill a box around the best one, they are all proposed.
_MOST_AROUND = 2500

Trades = Float[Array | np.ndarray, "trades proxies"]


class _Tried(NamedTuple):
    """The trades solved so far, the unrounded optimum first. Unused rows have an infinite value."""

    alpha: Trades
    value: Float[Array | np.ndarray, " trades"]
    marginal: Trades


class _Phase(enum.IntEnum):
    UNROUNDED = 0
    """Settle the task as if no proxy had a lot."""
    COMPLETE = 1
    """Seek the best amounts of the proxies that have no lot."""
    SOLVE = 2
    TEST = 3
    """Test the tail of a trade that would lead."""
    DONE = 4


class _LotState(NamedTuple):
    phase: Any
    best: Solution
    """The unrounded optimum: the best hedge if no proxy had a lot."""
    nearest: Trades
    """The most promising trades in whole lots around the unrounded optimum."""
    trial: Vector
    is_complete: Any
    """Whether the search for the trial's amounts of the proxies without a lot succeeded."""
    tried: _Tried
    count: Any
    misses: Any
    leader: Any
    """The row in `tried` of the best trade that has a price, or of the last while none has."""
    highest: Any
    """The leader's value under the search's ceiling, or minus infinity."""
    found: Solution


def in_whole_lots(
    objective: Objective,
    task: Task,
    optimizer: Optimizer | None = None,
    best: Solution | None = None,
) -> Solution:
    """The task's solution, in which a hedge that is sought is in whole lots of any proxy with one.

    `best` is the task's solution without lots, if that is at hand. Like the loop that it calls,
    this is a state machine that calls it from one place.
    """
    if objective.quotes.lot is None or not objective.searches:
        return best or settle_with_marginals(objective, task, optimizer)[0]
    search, driver = _LotSearch(objective, task), objective.driver

    def step(state: _LotState) -> _LotState:
        return search.advanced(state, *settle_with_marginals(*search.task_of(state), optimizer))

    with driver.arithmetic():
        first = search.first() if best is None else search.begun(search.first(), best)
        last = driver.while_loop(lambda state: state.phase != _Phase.DONE, step, first)
        return driver.choose(last.count > 0, lambda: search.result(last), lambda: search.kept(last))


class _LotSearch:
    def __init__(self, objective: Objective, task: Task) -> None:
        self.objective, self.task, self.quotes = objective, task, objective.quotes
        self.driver, self.xp = objective.driver, objective.driver.xp
        self.rows = np.arange(_MOST_SOLVES + 1)
        share = 0.02 if objective.solver.is_sampled else 1e-3
        self.negligible = share * objective.scales.tolerance

    def first(self) -> _LotState:
        nothing, zero = np.zeros(len(self.quotes.mid)), np.int32(0)
        blank, table = Solution.blank(nothing), np.zeros((len(self.rows), len(nothing)))
        tried = _Tried(table, np.full(len(self.rows), np.inf), table)
        trials = table[: _KEPT + 1], nothing, np.True_, tried
        return _LotState(
            _Phase.UNROUNDED, blank, *trials, zero, zero, zero, np.array(-np.inf), blank
        )

    def task_of(self, state: _LotState) -> tuple[Objective, Task]:
        phase, best, xp = state.phase, state.best, self.xp
        is_completing = phase == _Phase.COMPLETE
        stage = xp.where(phase == _Phase.TEST, Stage.TEST, Stage.VALUE)
        trial = self.task._replace(
            stage=xp.where(is_completing, Stage.SEARCH, stage),
            alpha=state.trial,
            cutoff=xp.where(is_completing, best.caution, best.search_cutoff),
            is_close=np.True_,
            is_valued=self.task.is_valued & (phase == _Phase.TEST),
            is_followed=np.False_,
        )
        objective = select(is_completing, self.objective.holding_lots(state.trial), self.objective)
        return objective, select(phase == _Phase.UNROUNDED, self.task, trial)

    def advanced(self, state: _LotState, found: Solution, marginal: Vector) -> _LotState:
        """The next state, given the solution `found` for the task of this state's phase."""
        phase, choose = state.phase, self.driver.choose
        completed = state._replace(
            phase=_Phase.SOLVE, trial=found.alpha, is_complete=found.status == Status.OK
        )
        later = choose(
            phase == _Phase.UNROUNDED, lambda: self.begun(state, found), lambda: completed
        )
        later = choose(
            phase == _Phase.SOLVE, lambda: self._solved(state, found, marginal), lambda: later
        )
        later = choose(
            phase == _Phase.TEST, lambda: self._judged(state, found, True), lambda: later
        )
        is_judged = (phase >= _Phase.SOLVE) & (later.phase != _Phase.TEST)
        return self.driver.cond(is_judged, lambda: self._with_next(later), lambda: later)

    def begun(self, state: _LotState, best: Solution) -> _LotState:
        """The state once the unrounded optimum `best` is known: done, unless it needs rounding."""
        is_due = best.is_searched & (best.status == Status.OK) & (self.quotes.lot > 0).any()
        lattice = lambda: _Lattice(self.quotes, best.alpha, best.hessian).nearest()  # noqa: E731
        return state._replace(
            phase=self.xp.where(is_due, _Phase.SOLVE, _Phase.DONE),
            best=best,
            nearest=self.driver.cond(is_due, lattice, lambda: state.nearest),
            trial=best.alpha,
            found=best._replace(status=np.int32(Status.NOT_CONVERGED)),
        )

    def kept(self, state: _LotState) -> Solution:
        """The unrounded optimum as the result, for a task that had nothing to round."""
        if self.xp is np:
            return state.best
        return state.best._replace(unrounded=state.best.alpha, rounding_cost=self.xp.zeros(()))

    def result(self, state: _LotState) -> Solution:
        best, found = state.best, state.found
        return found._replace(
            search_cutoff=self.xp.where(best.is_tail_limited, best.search_cutoff, found.cutoff),
            search_solves=best.search_solves + state.count,
            unrounded=best.alpha,
            rounding_cost=self.xp.maximum(state.tried.value[0] - state.highest, 0),
        )

    def _solved(self, state: _LotState, found: Solution, marginal: Vector) -> _LotState:
        xp, tried, is_new = self.xp, state.tried, self.rows == state.count
        is_sound = xp.isfinite(found.value + marginal.sum())
        tried = _Tried(
            xp.where(is_new[:, None], state.trial[None, :], tried.alpha),
            xp.where(is_new & is_sound, found.value, tried.value),
            xp.where(is_new[:, None] & is_sound, marginal[None, :], tried.marginal),
        )
        state = state._replace(tried=tried)
        may_lead = state.is_complete & is_sound & (found.value > state.highest) & (state.count > 0)
        missed = select(state.count > 0, self._judged(state, state.found, False), state)
        return select(may_lead, state._replace(phase=_Phase.TEST), missed)

    def _judged(self, state: _LotState, tested: Solution, is_higher: bool) -> _LotState:
        """The state after judging the trial, which leads if it is higher and has a price."""
        xp, has_none = self.xp, self.xp.isinf(state.highest)
        wins = is_higher & (tested.status == Status.OK)
        fields = {x: getattr(tested, x) for x in ("status", "cutoff", "tail", "value")}
        return state._replace(
            phase=_Phase.SOLVE,
            misses=xp.where(wins, 0, state.misses + 1),
            leader=xp.where(wins | has_none, state.count, state.leader),
            highest=xp.where(wins, state.tried.value[state.count], state.highest),
            found=select(
                wins | has_none, state.found._replace(alpha=state.trial, **fields), state.found
            ),
        )

    def _with_next(self, state: _LotState) -> _LotState:
        xp, tried, count = self.xp, state.tried, state.count + 1
        lattice = _Lattice(self.quotes, state.best.alpha, state.best.hessian)
        around = lattice.neighbours(tried.alpha[state.leader], tried.marginal[state.leader])
        trials = xp.concatenate([state.nearest, around])
        bound, guess = lattice.outlook(trials, tried, self.rows < count)
        may_win = bound > state.highest + self.negligible
        goes_on = may_win.any() & (count <= _MOST_SOLVES) & (state.misses < _PATIENCE)
        phase = xp.where(lattice.is_whole.all(), _Phase.SOLVE, _Phase.COMPLETE)
        trial = trials[xp.where(may_win, guess, -np.inf).argmax()]
        return state._replace(phase=xp.where(goes_on, phase, _Phase.DONE), trial=trial, count=count)


class _Lattice:
    """Trades in whole lots, on a model in which the other proxies make up for the rounding."""

    def __init__(self, quotes: Quotes, optimum: Vector, hessian: Matrix) -> None:
        self.xp = xp = array_module(quotes, optimum, hessian)
        self.quotes, self.optimum, self.is_whole = quotes, optimum, quotes.lot > 0
        self.lot = xp.where(self.is_whole, quotes.lot, 1)
        self.lower, self.upper = (
            xp.trunc(x / self.lot * (1 + 4 * np.finfo(optimum.dtype).eps)) * self.lot
            for x in (quotes.lower, quotes.upper)
        )
        loose = _inverse(hessian, ~self.is_whole & quotes.is_free(optimum))
        both = self.is_whole[:, None] & self.is_whole[None, :]
        self.hessian = xp.where(both, hessian - hessian @ loose @ hessian, 0)

    def rounded(self, trades: Trades) -> Trades:
        xp, lot = self.xp, self.lot[None, :]
        whole = xp.clip(xp.round(trades / lot) * lot, self.lower[None, :], self.upper[None, :])
        return xp.where(self.is_whole[None, :], whole + 0.0, self.optimum[None, :])

    def cash(self, trades: Trades) -> Trades:
        """The cash that each trade brings from each proxy that has a lot, and 0 from the rest."""
        cash = trades * self.quotes.mid[None, :] - abs(trades) * self.quotes.half_spread[None, :]
        return self.xp.where(self.is_whole[None, :], cash, 0)

    def nearest(self) -> Trades:
        """The trades in whole lots nearest the optimum, by a beam search on the quadratic model.

        Each step rounds the best-determined proxy each way, and lets the rest adjust.
        """
        xp, optimum, places = self.xp, self.optimum, np.arange(len(self.lot))
        plain, offsets = self.rounded(optimum[None, :]), np.arange(-1, 3)[None, :]

        def branch(last: tuple) -> tuple:
            trades, losses, inverse, is_left = last
            i = xp.where(is_left, xp.diagonal(inverse) / self.lot**2, np.inf).argmin()
            lot, lower, upper, variance = self.lot[i], self.lower[i], self.upper[i], inverse[i, i]
            wanted = trades[:, i, None]
            options = (xp.floor(xp.clip(wanted, lower, upper) / lot) + offsets) * lot
            # The Hessian knows nothing of crossing the spread.
            crossing = abs(options) - xp.sign(optimum[i]) * options
            losses = losses[:, None] + (options - wanted) ** 2 / (2 * variance)
            losses += self.quotes.half_spread[i] * crossing
            losses = xp.where((options >= lower) & (options <= upper), losses, np.inf).ravel()
            kept, pull = xp.argsort(losses)[:_KEPT], inverse[i] / variance
            moved = trades[kept // offsets.size]
            moved = moved + (options - wanted).ravel()[kept][:, None] * pull[None, :]
            is_left = is_left & (places != i)
            inverse = inverse - inverse[i][:, None] * pull[None, :]
            both = is_left[:, None] & is_left[None, :]
            return moved, losses[kept], xp.where(both, inverse, 0), is_left

        is_open = self.is_whole & (self.quotes.is_free(optimum) | (plain[0] != optimum))
        losses = xp.where(np.arange(_KEPT) == 0, 0.0, np.inf)
        first = xp.tile(optimum[None, :], (_KEPT, 1)), losses, _inverse(self.hessian, is_open)
        last = driver_for(first).while_loop(lambda last: last[3].any(), branch, (*first, is_open))
        return xp.concatenate([plain, self.rounded(xp.nan_to_num(last[0]))])

    def neighbours(self, alpha: Vector, marginal: Vector) -> Trades:
        """The trades in whole lots to try around `alpha`.

        With few proxies they fill a box. Otherwise they are the best changes by a lot in one proxy,
        and in two.
        """
        xp, count = self.xp, len(alpha)
        if reach := min(int(_MOST_AROUND ** (1 / count) - 1) // 2, _KEPT):
            offsets = np.indices([2 * reach + 1] * count).reshape(count, -1).T - reach
            return self.rounded(alpha[None, :] + offsets * self.lot[None, :])
        steps, twice = xp.stack([self.lot, -self.lot]), np.tile(np.arange(count), 2)
        moved, slack = alpha[None, :] + steps, self.lot / 2
        gains = self.cash(moved) - self.cash(alpha[None, :])
        gains -= steps * (marginal[None, :] + steps * xp.diagonal(self.hessian)[None, :] / 2)
        is_inside = (moved > (self.lower - slack)[None, :]) & (
            moved < (self.upper + slack)[None, :]
        )
        gains, steps = xp.where(is_inside & self.is_whole[None, :], gains, -np.inf), steps.ravel()
        gains = gains.ravel()
        pairs = gains[:, None] + gains[None, :]
        pairs -= steps[:, None] * xp.tile(self.hessian, (2, 2)) * steps[None, :]
        pairs = xp.where(twice[:, None] == twice[None, :], -np.inf, pairs)

        def moves(chosen: Array) -> Trades:
            is_its = chosen[:, None] % count == np.arange(count)[None, :]
            return xp.where(is_its, steps[chosen][:, None], 0)

        alone, first = (xp.argsort(-x)[:_KEPT] for x in (gains, pairs.max(axis=1)))
        both = moves(first) + moves(pairs[first].argmax(axis=1))
        return self.rounded(alpha[None, :] + xp.concatenate([moves(alone), both]))

    def outlook(self, trials: Trades, tried: _Tried, is_solved: Array) -> tuple[Array, Array]:
        """An upper bound on each trial's value, and a guess of it from the nearest solve.

        A trial that has been solved already gets a bound of minus infinity.
        """
        xp = self.xp
        moves = xp.where(self.is_whole[None, None, :], trials[:, None] - tried.alpha[None], 0)
        cash = self.cash(trials).sum(axis=1)[:, None] - self.cash(tried.alpha).sum(axis=1)[None, :]
        tangents = tried.value[None, :] + cash - (moves * tried.marginal[None]).sum(axis=2)
        pushes = (trials @ self.hessian)[:, None] - (tried.alpha @ self.hessian)[None]
        losses = xp.where(xp.isinf(tangents), np.inf, (moves * pushes).sum(axis=2) / 2)
        guess = xp.take_along_axis(tangents - losses, losses.argmin(axis=1)[:, None], axis=1)
        is_same = (abs(moves) < self.lot[None, None, :] / 2).all(axis=2) & is_solved[None, :]
        return xp.where(is_same[:, 1:].any(axis=1), -np.inf, tangents.min(axis=1)), guess[:, 0]


def _inverse(matrix: Matrix, is_kept: Array) -> Matrix:
    """The inverse of the kept block, and 0 elsewhere. A ridge allows for redundant proxies."""
    xp, precision = array_module(matrix, is_kept), np.finfo(matrix.dtype)
    unit = xp.where(is_kept, 1 / xp.sqrt(abs(xp.diagonal(matrix)) + precision.tiny**0.25), 0)
    scaled = unit[:, None] * matrix * unit[None, :]
    scaled = xp.where(np.eye(len(unit), dtype=bool), 1 + 30 * precision.eps**0.5, scaled)
    return unit[:, None] * xp.linalg.inv(scaled) * unit[None, :]
