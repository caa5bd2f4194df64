"""The steps of simulated paths: their times, and how noise moves the prices over each."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from jaxhedge.model.dynamics import Dynamics
from jaxhedge.problem.problem import Problem


@dataclasses.dataclass(frozen=True)
class Step:
    """An exact step of all the prices. The noise has the indices' own first."""

    start: float
    end: float
    market: Dynamics
    root: np.ndarray
    """How the indices, then the assets, load on the noise."""
    noise: np.ndarray

    def risk_neutral(self, moves: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The next `moves`, and the indices' log-returns over the rate, if they earned no more."""
        index_vol, shocks = np.asarray(self.market.index_vol).T, self.root @ noise
        returns = shocks[: len(index_vol)] - index_vol**2 * (self.end - self.start) / 2
        return moves + shocks[len(index_vol) :], returns

    def real_world(self, moves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        market, dt = self.market, self.end - self.start
        moves, returns = self.risk_neutral(moves, self.noise)
        premium = market.drift() - market.vol**2 / 2 - market.log_drift()
        excess = market.index_drift - market.rate[:, None]
        return moves + dt * np.asarray(premium).T, np.expm1(returns + dt * np.asarray(excess).T)


def step_times(problem: Problem, parts: int) -> np.ndarray:
    """Today, the deal's dates, the times at which a curve steps, and so many even parts of all."""
    dates = np.asarray(problem.dates, float)
    others = np.append(np.linspace(0, dates[-1], parts + 1), problem.marginal.starts)
    is_apart = np.abs(others[:, None] - dates).min(axis=1) > 1e-5 * dates[-1]
    return np.unique([0, *dates, *others[is_apart & (others < dates[-1])]])


def steps(market: Dynamics, times: np.ndarray, noises: Iterable[np.ndarray]) -> Iterator[Step]:
    """A step from each time to the next. Each noise has a row for each index and each asset."""
    order = np.roll(np.arange(len(market.correlation)), -len(market.spot))
    correlation = np.asarray(market.correlation)[np.ix_(order, order)]
    unit = np.linalg.cholesky((1 - 1e-9) * correlation + 1e-9 * np.eye(len(order)))
    for (start, end), noise in zip(itertools.pairwise(times), noises, strict=True):
        now = market.at((start + end) / 2)
        root = np.append(now.index_vol, now.vol)[:, None] * unit * np.sqrt(end - start)
        yield Step(start, end, now, root, noise)
