"""The two measures of risk on scenarios, and the trade in any amounts that makes each least.

With the book's loss `L`, the proxies' gains `G`, and `α` of each proxy sold, the loss is
`L + α·G + cost(α)`. `L` and `G` have a mean of 0, so a trade gains nothing but less risk.
"""

import abc
import dataclasses
import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import optimize, sparse

Vector = Float[np.ndarray, " proxies"]

# A fit to the scenarios flatters the shortfall by about one part in the tail's scenarios for each
# proxy. The least one is found to this share of that.
_GAP = 0.03
_MOST_ROUNDS = 60
# The weight that keeps a regression to its budget.
_STIFF = 1e5


class NoOptimumError(Exception):
    """A solver of SciPy's gave no answer."""


class Terms(NamedTuple):
    """What may be traded, in the units of a `Measure`."""

    bid: Vector
    ask: Vector
    half_spread: Vector
    lower: Vector
    upper: Vector
    """The limits on `α`."""
    lot: Vector
    """0 for a proxy that trades in any amount."""
    budget: float = np.inf

    def only(self, is_kept: np.ndarray) -> "Terms":
        return Terms._make([*(x[is_kept] for x in self[:6]), self.budget])

    def premium(self, alpha: Vector) -> float:
        """What the purchases cost, less what the sales bring."""
        return -float(alpha @ np.where(alpha > 0, self.bid, self.ask)) + 0.0

    def cost(self, alpha: Vector) -> float:
        return float(self.half_spread @ abs(alpha))

    @property
    def tickets(self) -> tuple[np.ndarray, ...]:
        """The least, the most, the cost and the premium of each sale, and then of each purchase."""
        least, most = np.append(self.lower, -self.upper), np.append(self.upper, -self.lower)
        cost, premium = np.tile(self.half_spread, 2), np.append(-self.bid, self.ask)
        return np.maximum(least, 0), np.maximum(most, 0), cost, premium


class Tangent(NamedTuple):
    """A risk, with its slopes in `α` and in the cost."""

    risk: float
    by_alpha: Vector
    by_cost: float


@dataclasses.dataclass(frozen=True)
class Measure(abc.ABC):
    """A convex measure of risk. Its units are such that the loss and each gain deviate by 1."""

    loss: Float[np.ndarray, " paths"]
    gains: Float[np.ndarray, "proxies paths"]

    @abc.abstractmethod
    def at(self, alpha: Vector, cost: float) -> Tangent: ...

    @abc.abstractmethod
    def least(self, terms: Terms) -> Vector:
        """The best `α` within the limits and the budget, whatever the lots."""

    def risk(self, alpha: Vector, terms: Terms) -> float:
        return self.at(alpha, terms.cost(alpha)).risk


class Deviation(Measure):
    """The root mean square of the loss, so that spreads count. Its least is a regression."""

    @functools.cached_property
    def _root(self) -> np.ndarray:
        """A square root of the covariance of the loss and the gains."""
        rows = np.vstack([self.loss, self.gains])
        variances, axes = np.linalg.eigh(rows @ rows.T / rows.shape[1])
        return (axes * np.sqrt(np.maximum(variances, 0))).T

    def at(self, alpha: Vector, cost: float) -> Tangent:
        left = self._root @ np.append(1, alpha)
        risk = float(np.sqrt(left @ left + cost**2 + 1e-30))
        return Tangent(risk, left @ self._root[:, 1:] / risk, cost / risk)

    def least(self, terms: Terms) -> Vector:
        least, most, cost, premium = terms.tickets
        gains = self._root[:, 1:]
        matrix, target = (
            np.vstack([np.hstack([gains, -gains]), cost]),
            np.append(-self._root[:, 0], 0),
        )
        tickets = _regression(matrix, target, least, most)
        if premium @ tickets > terms.budget:
            # The problem is convex, so a budget that binds is spent in full.
            weight = _STIFF / abs(premium).max()
            matrix = np.vstack([matrix, weight * premium])
            tickets = _regression(matrix, np.append(target, weight * terms.budget), least, most)
        return np.subtract(*np.split(tickets, 2))


def _regression(
    matrix: np.ndarray, target: np.ndarray, least: np.ndarray, most: np.ndarray
) -> Vector:
    """Least squares within bounds, some of which may be equal."""
    tickets, is_free = least.copy(), least < most
    if is_free.any():
        found = optimize.lsq_linear(
            matrix[:, is_free],
            target - matrix[:, ~is_free] @ least[~is_free],
            (least[is_free], most[is_free]),
            "bvls",
            tol=1e-14,
            max_iter=20 * len(least),
        )
        if not found.success:
            raise NoOptimumError(found.message)
        tickets[is_free] = found.x
    return tickets


@dataclasses.dataclass(frozen=True)
class Shortfall(Measure):
    """The mean of the worst `1 - confidence` of the losses.

    Its least is Rockafellar and Uryasev's linear program, here on groups of scenarios in place of
    single ones (Espinoza and Moreno). A group counts as its mean, which can only understate the
    risk. So each round splits the groups that straddle the value at risk, until that bound is met.
    """

    confidence: float

    def at(self, alpha: Vector, cost: float) -> Tangent:
        losses = self.loss + alpha @ self.gains
        count = (1 - self.confidence) * len(losses)
        worst = np.argpartition(-losses, int(count))[: int(count) + 1]
        weights = np.append(np.ones(int(count)), count % 1) / count
        return Tangent(float(losses[worst] @ weights) + cost, self.gains[:, worst] @ weights, 1.0)

    def least(self, terms: Terms) -> Vector:
        groups = np.zeros(len(self.loss), int)
        gap = _GAP * len(self.gains) / ((1 - self.confidence) * len(self.loss))
        alpha, best = Deviation(self.loss, self.gains).least(terms), np.inf
        chosen, level = alpha, np.quantile(self.loss + alpha @ self.gains, self.confidence)
        for _ in range(_MOST_ROUNDS):
            halves = 2 * groups + (self.loss + alpha @ self.gains > level)
            groups = np.cumsum(np.bincount(halves) > 0)[halves] - 1
            alpha, level, bound = self._on_groups(groups, terms)
            if (risk := self.risk(alpha, terms)) < best:
                chosen, best = alpha, risk
            if best - bound < gap * best + 1e-6:
                return chosen
        raise NoOptimumError(f"it was still moving after {_MOST_ROUNDS} rounds.")

    def _on_groups(self, groups: np.ndarray, terms: Terms) -> tuple[Vector, float, float]:
        """The best `α` on these groups, the value at risk before costs, and the shortfall.

        It solves the dual, which has a row for each proxy and not for each group: weights on the
        groups that make the most of the loss, while each ticket's mean gain stays within its cost.
        """
        sizes, proxies = np.bincount(groups), len(self.gains)
        loss, *gains = (np.bincount(groups, x) / sizes for x in (self.loss, *self.gains))
        least, most, cost, premium = terms.tickets
        each, tickets = sparse.eye_array(proxies), sparse.eye_array(2 * proxies)
        # The columns: the weights, the mean gains, and the prices of the budget and of each limit.
        matrix = sparse.block_array(
            [
                [np.ones((1, len(sizes))), None, None, None, None],
                [np.array(gains), -each, None, None, None],
                [None, sparse.vstack([each, -each]), premium[:, None], tickets, -tickets],
            ]
        )
        limits = np.concatenate([[terms.budget], most, -least])
        is_limit, free = np.isfinite(limits), np.full(proxies, np.inf)
        lows = np.concatenate([0 * sizes, -free, np.zeros(len(limits))])
        highs = np.concatenate(
            [sizes / len(groups) / (1 - self.confidence), free, np.where(is_limit, np.inf, 0)]
        )
        found = optimize.linprog(
            np.concatenate([-loss, np.zeros(proxies), np.where(is_limit, limits, 0)]),
            A_eq=matrix,
            b_eq=np.concatenate([[1], np.zeros(proxies), -cost]),
            bounds=np.column_stack([lows, highs]),
            options={"presolve": False},
        )
        if not found.success:
            raise NoOptimumError(found.message)
        level, alpha = -found.eqlin.marginals[0], found.eqlin.marginals[1 : 1 + proxies]
        return np.clip(alpha, terms.lower, terms.upper), level, -found.fun
