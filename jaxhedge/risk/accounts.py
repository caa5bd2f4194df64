"""A position carried along paths of prices, simulated or historical. Money is today's."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxhedge.model.curves import integral
from jaxhedge.pricing.compilation import compiled
from jaxhedge.pricing.search import CUTOFF
from jaxhedge.pricing.valuer import Valuer
from jaxhedge.solvers.base import Solver
from jaxhedge.solvers.exercise import Right
from jaxhedge.solvers.problem import Problem
from jaxhedge.solvers.slots import Averages, Slots
from jaxhedge.solvers.strategy import Advice, Moment, Strategy

Paths = Float[np.ndarray, " paths"]


class Holding(NamedTuple):
    """Weights on the legs, and the strategy that hedges and exercises them, if any."""

    valuer: Valuer
    weights: np.ndarray
    strategy: Strategy | None


def holding(
    valuer: Valuer, weights: np.ndarray, *, is_neutral: bool = False, probe: int = 0
) -> Holding:
    """With the best strategy; or with Black and Scholes's, if it `is_neutral`."""
    problem = valuer.problem.neutral() if is_neutral else valuer.problem
    plan = None if is_neutral else valuer.plan(weights)
    program = compiled(_strategy, is_small=False)
    return Holding(valuer, weights, program(valuer.solver, problem, weights, plan, np.int32(probe)))


def _strategy(
    solver: Solver, problem: Problem, weights: Array, plan: Any, probe: Array
) -> Strategy:
    return solver.strategy(problem, weights, plan, jnp.array(CUTOFF), probe)


def _advise(strategy: Strategy, now: Moment, memory: Any) -> Advice:
    return strategy.advise(now, memory)


def _settle(
    problem: Problem, weights: Array, cutoff: Scalar, now: Moment
) -> tuple[Array, Averages | None]:
    slots = Slots(problem, weights, problem.ceiling(weights, cutoff))
    paid, averages = slots.paid(now.date, now.moves[slots.assets], now.averages, jnp.ones(()))
    return paid.sum(axis=0), averages


def _exercise(problem: Problem, weights: Array, now: Moment) -> Array:
    prices = problem.median(now.time)[:, None] * jnp.exp(now.moves)
    discount = jnp.exp(-integral(problem.starts, problem.rate, now.time))
    return discount * Right(problem, weights, None).pays_at(prices)


def hedge_ratios(valuer: Valuer, time: float) -> Float[np.ndarray, "indices assets"]:
    """Cash in each index, per unit of slope in each log-price."""
    market = valuer.market.at(time)
    return np.asarray(market.index_hedge(market.index_covariance)).T


class IndexTrades:
    """Cash in each index on each path, what it has gained, and how much has been traded."""

    def __init__(self, indices: int, paths: int) -> None:
        self.cash = np.zeros((indices, paths))
        self.gains, self.turnover = np.zeros(paths), np.zeros(paths)

    def hold(self, cash: Any) -> None:
        self.turnover += np.abs(cash - self.cash).sum(axis=0)
        self.cash[:] = cash

    def earn(self, returns: Float[np.ndarray, "indices paths"]) -> None:
        """`returns` are in excess of the rate."""
        self.gains += (gains := self.cash * returns).sum(axis=0)
        self.cash += gains


class Account:
    def __init__(self, held: Holding, paths: int, cutoff: float = 1e6, scale: float = 1.0) -> None:
        self.held, self.cutoff, self.scale, problem = held, cutoff, scale, held.valuer.problem
        self.paid: Paths = np.zeros(paths)
        self.index = IndexTrades(len(held.valuer.deal.market.indices), paths)
        self.is_alive, self.uncovered, self.date = np.ones(paths, bool), 0, 0
        self.memory = self.averages = None
        if any(problem.timeline.fixings):
            slots = sum(len(leg.assets) for leg in held.valuer.deal.legs)
            self.averages = Averages(*np.zeros((2, slots, paths)))  # pyright: ignore[reportArgumentType]

    def _moment(self, time: float, moves: np.ndarray) -> Moment:
        fields: Any = np.float64(time), np.int32(self.date), moves, self.averages, self.is_alive
        return Moment(*fields)

    def advice(self, time: float, moves: np.ndarray) -> Advice:
        program = compiled(_advise, is_small=False)
        advice = program(self.held.strategy, self._moment(time, moves), self.memory)
        self.memory = advice.memory
        return jax.device_get(advice._replace(memory=None))

    def trade(self, time: float, moves: np.ndarray) -> np.ndarray:
        """Exercise and rebalance as the strategy says, and give its slopes."""
        if self.held.strategy is None:
            return 0 * moves
        slopes, exercises, is_covered, _ = self.advice(time, moves)
        self._take(np.asarray(exercises), time, moves)
        self.index.hold(self.scale * hedge_ratios(self.held.valuer, time) @ slopes)
        self.uncovered += int((~is_covered).sum())
        return np.asarray(slopes)

    def settle(self, moves: np.ndarray) -> None:
        """Pay or fix what is due on the next date."""
        problem, weights = self.held.valuer.problem, self.held.weights.copy()
        time = float(problem.dates[self.date])
        if right := problem.timeline.exercise:
            weights[right[0]] = 0
            self._take(self.is_alive & (self.date == problem.schedule[right[0]]), time, moves)
        arguments = problem, weights, np.float64(self.cutoff), self._moment(time, moves)
        paid, self.averages = compiled(_settle, is_small=False)(*arguments)
        self.paid += np.asarray(paid)
        self.date += 1
        if self.date == len(problem.dates):
            self.index.hold(0)

    def _take(self, exercises: np.ndarray, time: float, moves: np.ndarray) -> None:
        if exercises.any():
            arguments = self.held.valuer.problem, self.held.weights, self._moment(time, moves)
            self.paid += np.where(exercises, compiled(_exercise, is_small=False)(*arguments), 0)
            self.is_alive = self.is_alive & ~exercises


def settle_due(accounts: Iterable[Account], time: float, moves: np.ndarray) -> None:
    """Every date up to `time` is settled at these prices."""
    for account in accounts:
        dates = account.held.valuer.problem.dates
        while account.date < len(dates) and dates[account.date] <= time * (1 + 1e-6):
            account.settle(moves)
