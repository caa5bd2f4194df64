"""The best hedge in whole lots that a search near the unrounded optimum finds.

A quadratic model of the value proposes trades, and the solver judges them. The value is concave, so
each solve also gives a tangent plane above it, which rules other trades out unseen.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float

from jaxhedge.errors import Status
from jaxhedge.hedging.objective import Objective
from jaxhedge.hedging.quotes import Matrix, Quotes, Vector
from jaxhedge.hedging.solution import Solution, first_failure
from jaxhedge.hedging.solve import at_hedge, best_hedge
from jaxhedge.numerics.drivers import array_module, driver_for, select

# The search ends after so many solves in all, or so many in a row that bring nothing.
_MOST_SOLVES, _PATIENCE = 32, 8
# How many trades each way of proposing them keeps.
_KEPT = 32
# Where so many trades fill a box around the best one, they are all proposed.
_MOST_AROUND = 2500

Trades = Float[Array, "trades proxies"]


class _Tried(NamedTuple):
    """A row for each solve, the unrounded optimum first. Rows to come have an infinite value."""

    alpha: Trades
    value: Float[Array, " trades"]
    marginal: Trades


class _State(NamedTuple):
    tried: _Tried
    count: Any
    misses: Any
    leader: Any
    """The row of the best trade that has a price; or while none has, the last."""
    found: Solution
    trial: Vector
    is_running: Any


def in_whole_lots(objective: Objective, best: Solution, believed: Any) -> Solution:
    """`best` is the optimum among all amounts, and `believed` is as for `at_hedge`."""
    objective = objective.frozen()
    objective = objective.replace(solver=objective.solver.for_search())
    driver, quotes, sign, cutoff = objective.driver, objective.quotes, best.sign, best.search_cutoff
    xp, rows = driver.xp, np.arange(_MOST_SOLVES + 1)
    negligible = (0.02 if objective.solver.is_sampled else 1e-3) * objective.scales.tolerance

    def solved(tried: _Tried, row: Any, alpha: Vector) -> _Tried:
        weights = objective.weights(sign, alpha)
        solve = objective.linearize(weights, objective.plan(weights, cutoff), cutoff)
        value, is_new = solve.evaluation.value + quotes.premium(alpha), rows == row
        marginal = solve.slope[objective.proxies]
        is_sound = xp.isfinite(value + marginal.sum())
        return _Tried(
            xp.where(is_new[:, None], alpha[None, :], tried.alpha),
            xp.where(is_new & is_sound, value, tried.value),
            xp.where(is_new[:, None] & is_sound, marginal[None, :], tried.marginal),
        )

    def completed(trial: Vector) -> tuple[Vector, Any]:
        """With the best amounts of the proxies that have no lot."""
        pinned = objective.holding_lots(trial)
        rest = best_hedge(pinned, sign, trial, is_close=True, lowest=best.caution)
        return rest.alpha, rest.status == Status.OK

    def search() -> Solution:
        lattice = _Lattice(quotes, best.alpha, best.hessian)
        nearest = lattice.nearest()

        def with_next(state: _State) -> _State:
            leader = state.tried.alpha[state.leader], state.tried.marginal[state.leader]
            trials = xp.concatenate([nearest, lattice.neighbours(*leader)])
            bound, guess = lattice.outlook(trials, state.tried, rows < state.count)
            may_win = bound > state.found.value + negligible
            goes_on = may_win.any() & (state.count <= _MOST_SOLVES) & (state.misses < _PATIENCE)
            trial = trials[xp.where(may_win, guess, -np.inf).argmax()]
            return state._replace(trial=trial, is_running=goes_on)

        def step(state: _State) -> _State:
            alpha, is_found = driver.cond(
                lattice.is_whole.all(),
                lambda: (state.trial, np.True_),
                lambda: completed(state.trial),
            )
            value = (tried := solved(state.tried, state.count, alpha)).value[state.count]

            def tested() -> Solution:
                tail = at_hedge(objective, sign, alpha, believed)
                status, ceiling = tail.status.astype(np.int32), tail.cutoff
                fields = {"alpha": alpha, "status": status, "cutoff": ceiling, "tail": tail.tail}
                return state.found._replace(value=value, **fields)

            is_higher = is_found & (value > state.found.value) & (value < np.inf)
            found = driver.cond(is_higher, tested, lambda: state.found)
            wins, has_none = is_higher & (found.status == Status.OK), xp.isinf(state.found.value)
            failed = state.found._replace(
                status=xp.where(has_none, found.status, Status.OK),
                alpha=xp.where(has_none, alpha, state.found.alpha),
            )
            return with_next(
                state._replace(
                    tried=tried,
                    count=state.count + 1,
                    misses=xp.where(wins, 0, state.misses + 1),
                    leader=xp.where(wins | has_none, state.count, state.leader),
                    found=select(wins, found, failed),
                )
            )

        blank = xp.zeros((len(rows), len(best.alpha)))
        tried = solved(_Tried(blank, xp.full(len(rows), np.inf), blank), 0, best.alpha)
        none = best._replace(status=np.int32(Status.NOT_CONVERGED), value=xp.asarray(-np.inf))
        counts = np.int32(1), np.int32(0), np.int32(0)
        first = _State(tried, *counts, none, best.alpha, np.True_)
        last = driver.while_loop(lambda state: state.is_running, step, with_next(first))
        found = last.found
        return found._replace(
            search_cutoff=xp.where(best.is_tail_limited, cutoff, found.cutoff),
            search_solves=best.search_solves + last.count,
            rounding_cost=xp.maximum(tried.value[0] - found.value, 0),
        )

    best = best._replace(unrounded=best.alpha, rounding_cost=xp.zeros(()), value=xp.asarray(np.nan))
    with driver.arithmetic():
        found = driver.cond(best.status == Status.OK, search, lambda: best)
    return found._replace(status=first_failure(best.status, found.status))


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
        """By proxy."""
        cash = trades * self.quotes.mid[None, :] - abs(trades) * self.quotes.half_spread[None, :]
        return self.xp.where(self.is_whole[None, :], cash, 0)

    def nearest(self) -> Trades:
        """Rounds the best-determined proxy each way, lets the rest adjust, and keeps the best."""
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
        """Of few proxies, all trades around. Else the best changes of one by a lot, and of two."""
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
        """The most that each trial could be worth, and a guess from the solve that is nearest.

        One that has been solved already has no hope.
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
    """Of the block that is kept, and 0 elsewhere. Proxies may repeat each other."""
    xp, precision = array_module(matrix, is_kept), np.finfo(matrix.dtype)
    unit = xp.where(is_kept, 1 / xp.sqrt(abs(xp.diagonal(matrix)) + precision.tiny**0.25), 0)
    scaled = unit[:, None] * matrix * unit[None, :]
    scaled = xp.where(np.eye(len(unit), dtype=bool), 1 + 30 * precision.eps**0.5, scaled)
    return unit[:, None] * xp.linalg.inv(scaled) * unit[None, :]
