"""A position carried along paths of prices, simulated or historical. Money is today's."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxhedge.numerics.compilation import compiled
from jaxhedge.pricing.pricer import Pricer
from jaxhedge.problem.problem import Problem
from jaxhedge.problem.tails import CUTOFF, NO_CUTOFF
from jaxhedge.solvers.base import Solver
from jaxhedge.solvers.monte_carlo.slots import Slots
from jaxhedge.solvers.strategy import Advice, Averages, Difference, Moment, Strategy

Paths = Float[np.ndarray, " paths"]


class Portfolio(NamedTuple):
    """Weights on the legs, and the strategy that hedges and exercises them, if any."""

    pricer: Pricer
    weights: np.ndarray
    strategy: Strategy | None
    cutoff: float = NO_CUTOFF
    """The ceiling under which the strategy is best."""

    @classmethod
    def unhedged(cls, pricer: Pricer, sign: float, alpha: np.ndarray) -> "Portfolio":
        return cls(
            pricer, pricer.objective.replace(belief=pricer.nothing).weights(sign, alpha), None
        )

    @classmethod
    def as_valued(cls, pricer: Pricer, weights: Any, probe: int = 0) -> "Portfolio":
        """With the best strategy for these very weights."""
        objective = pricer.objective
        # Later prices may lie beyond today's ceiling, so only a position that needs one has it.
        cutoff = CUTOFF if objective.scales.growth.short_assets(weights).any() else NO_CUTOFF
        plan = objective.plan(weights, cutoff)
        arguments = pricer.problem, weights, plan, np.float64(cutoff), np.int32(probe)
        strategy = compiled(_strategy)(pricer.solver, *arguments)
        return cls(pricer, weights, jax.device_put(strategy), cutoff)

    @classmethod
    def hedged(cls, pricer: Pricer, sign: float, alpha: np.ndarray, probe: int = 0) -> "Portfolio":
        """What is really held. A belief guides its strategy, but is neither paid nor hedged."""
        whole = cls.as_valued(pricer, pricer.objective.weights(sign, alpha), probe)
        if pricer.belief is None:
            return whole
        alone = pricer.objective.replace(book=np.zeros(())).weights(0, pricer.nothing)
        strategy = Difference(whole.strategy, cls.as_valued(pricer, alone, probe).strategy)
        return whole._replace(weights=whole.weights - alone, strategy=strategy)


def _strategy(solver: Solver, problem: Problem, weights: Array, *rest: Any) -> Strategy:
    return solver.strategy(problem, weights, *rest)


def _advise(strategy: Strategy, now: Moment, memory: Any) -> Advice:
    return strategy.advise(now, memory)


def _settle(
    problem: Problem, weights: Array, cutoff: Scalar, now: Moment, rows: Array, so_far: Array
) -> tuple[Array, Averages | None]:
    slots = Slots(problem, weights, cutoff)
    paid, averages = slots.paid(now.date, slots.shock_at(now), now.averages, jnp.ones(()), now.when)
    return so_far.at[rows[problem.legs.places]].add(paid), averages


def hedge_ratios(pricer: Pricer, time: float) -> Float[np.ndarray, "indices assets"]:
    """Cash in each index, per unit of slope in each log-price."""
    market = pricer.market.at(time)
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


class Payments:
    """What weighted legs have paid on each path. `rows` says where in `paid` each leg counts."""

    def __init__(
        self,
        problem: Problem,
        weights: Any,
        rows: np.ndarray,
        paths: int,
        cutoff: float = NO_CUTOFF,
    ) -> None:
        self.when: Any = None
        """The events so far, in a deal that has any. Whoever moves the prices keeps this."""
        self.problem, self.weights, self.rows, self.cutoff = problem, weights, rows, cutoff
        self.paid: Float[np.ndarray, "rows paths"] = np.zeros((rows.max() + 1, paths))
        self.is_alive = np.ones((len(problem.schedule.vesting), paths), bool)
        self.date, self.averages = 0, None
        if problem.schedule.has_fixings:
            slots = sum(group.members.size for group in problem.legs.groups)
            self.averages = Averages(*np.zeros((2, slots, paths)))  # pyright: ignore[reportArgumentType]

    def moment(self, time: float, moves: np.ndarray) -> Moment:
        fields: Any = np.float64(time), np.int32(self.date), moves, self.averages, self.is_alive
        return Moment(*fields, when=self.when)

    def settle(self, moves: np.ndarray) -> None:
        """Pay or fix what is due on the next date."""
        problem = self.problem
        time = float(problem.dates[self.date])
        is_early = problem.legs.is_exercisable
        expires = problem.schedule.due[is_early] == self.date
        self.exercise(self.is_alive & expires[:, None], time, moves)
        weights = np.where(is_early, 0, self.weights)
        arguments = problem, weights, np.float64(self.cutoff), self.moment(time, moves)
        self.paid, self.averages = compiled(_settle)(*arguments, self.rows, self.paid)
        self.date += 1

    def exercise(self, chosen: np.ndarray, time: float, moves: np.ndarray) -> None:
        """Take the payoffs of the legs that may be exercised early, where they are `chosen`."""
        if chosen.any():
            arguments = self.problem, self.weights, np.float64(time), moves, self.when
            payoffs = compiled(Problem.exercise_payoffs)(*arguments)
            self.paid = self.paid.copy()
            rows = self.rows[self.problem.legs.is_exercisable]
            np.add.at(self.paid, rows, np.where(chosen, payoffs, 0))
            self.is_alive = self.is_alive & ~chosen


class Account(Payments):
    """A position's payments, with the exercise and the trades in indices that its strategy asks."""

    def __init__(
        self,
        position: Portfolio,
        paths: int,
        cutoff: float = NO_CUTOFF,
        scale: float = 1.0,
        rows: np.ndarray | None = None,
    ) -> None:
        rows = np.zeros(len(position.weights), int) if rows is None else rows
        super().__init__(position.pricer.problem, position.weights, rows, paths, cutoff)
        self.position, self.scale, self.uncovered = position, scale, 0
        self.index = IndexTrades(len(position.pricer.deal.market.indices), paths)
        self.memory = self.jumps = None

    @property
    def total(self) -> Paths:
        """What all the legs have paid."""
        return self.paid.sum(axis=0)

    def advice(self, time: float, moves: np.ndarray) -> Advice:
        pricer, weights, strategy, _ = self.position
        arguments = strategy, self.moment(time, moves), self.memory
        advice = pricer.objective.run(_advise, weights, None, *arguments)
        self.memory = advice.memory
        return advice

    def trade(self, time: float, moves: np.ndarray) -> np.ndarray:
        """Exercise and rebalance as the strategy says, and give its slopes."""
        if self.position.strategy is None:
            return 0 * moves
        slopes, exercises, is_covered, _, self.jumps = self.advice(time, moves)
        self.exercise(np.asarray(exercises), time, moves)
        self.index.hold(self.scale * hedge_ratios(self.position.pricer, time) @ slopes)
        self.uncovered += int((~is_covered).sum())
        return np.asarray(slopes)

    def settle(self, moves: np.ndarray) -> None:
        super().settle(moves)
        if self.date == len(self.problem.dates):
            self.index.hold(0)


def settle_due(accounts: Iterable[Payments], time: float, moves: np.ndarray) -> None:
    """Every date up to `time` is settled at these prices."""
    for account in accounts:
        dates = account.problem.dates
        while account.date < len(dates) and dates[account.date] <= time * (1 + 1e-6):
            account.settle(moves)
