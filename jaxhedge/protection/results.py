"""What `protect` returns."""

import dataclasses
from typing import Any

import numpy as np

from jaxhedge.model.deal import Deal
from jaxhedge.risk.paths.comparison import Outcome
from jaxhedge.shown import Shown


@dataclasses.dataclass(frozen=True, kw_only=True)
class Effectiveness:
    """The regression of the hedge's gain on the book's. A perfect hedge has -1 and 1."""

    slope: float
    r_squared: float

    @classmethod
    def of(cls, book: np.ndarray, hedge: np.ndarray) -> "Effectiveness | None":
        """None if either gain is always the same."""
        if not (np.ptp(book) and np.ptp(hedge)):
            return None
        (own, shared), (_, other) = np.cov(book, hedge).tolist()
        return cls(slope=shared / own, r_squared=min(shared**2 / own / other, 1.0))


@dataclasses.dataclass(frozen=True, kw_only=True)
class FrontierPoint:
    """The best trade for one budget, and the risk that it leaves."""

    budget: float
    premium: float
    alpha: dict[str, float]
    deviation: float
    expected_shortfall: float
    errors: dict[str, float]


@dataclasses.dataclass(frozen=True, kw_only=True)
class PastWindow:
    """The loss without and with the trade, had prices moved as they did between two days."""

    start: str
    end: str
    before: float
    after: float


@dataclasses.dataclass(frozen=True, kw_only=True)
class Backtest:
    """Today's book and trade, on stretches of real prices that start a month apart."""

    before: Outcome
    after: Outcome
    effectiveness: Effectiveness | None
    windows: list[PastWindow]
    independent_windows: int
    """How many would fit without overlapping."""


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Protection(Shown):
    """The static trade that leaves a book the least risk, if the `status` is "ok".

    Losses are in today's money, from the book's fair value, with the spreads that are paid.
    """

    status: str
    minimize: str
    confidence: float
    budget: float | None
    paths: int
    """So many paths choose the trade, and as many others judge it."""
    seed: int
    message: str | None = None
    alpha: dict[str, float] | None = None
    """How many of each proxy to sell. Negative buys."""
    premium: float | None = None
    """What the trade costs today, less what its sales bring."""
    fair_value: float | None = None
    fair_value_error: float | None = None
    before: Outcome | None = None
    after: Outcome | None = None
    effectiveness: Effectiveness | None = None
    """None if nothing is traded."""
    frontier: list[FrontierPoint] = dataclasses.field(default_factory=list)
    past: Backtest | None = None
    notes: list[str] = dataclasses.field(default_factory=list)
    warnings: list[str] = dataclasses.field(default_factory=list)
    deal: Deal = dataclasses.field(compare=False)
    """With all that is held as its book."""

    def to_dict(self) -> dict[str, Any]:
        return _plain({key: x for key, x in vars(self).items() if key != "deal"})


def _plain(value: Any) -> Any:
    if isinstance(value, Outcome):
        return value.to_dict()
    if isinstance(value, list):
        return list(map(_plain, value))
    if dataclasses.is_dataclass(value):
        value = vars(value)
    return {key: _plain(x) for key, x in value.items()} if isinstance(value, dict) else value
