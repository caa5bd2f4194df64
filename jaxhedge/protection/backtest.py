"""Today's book and trade on real prices.

Past forward curves are not known. So in each window a price is today's forward for that time,
times what the real price has done since the window began. A forward then gains nothing if the real
price stays flat.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.model.dates import DAYS_A_YEAR
from jaxhedge.model.deal import Deal
from jaxhedge.protection.results import Backtest, Effectiveness, PastWindow
from jaxhedge.protection.simulator import Paid, Simulator
from jaxhedge.risk.paths.comparison import Outcome
from jaxhedge.risk.paths.events import PathEvents
from jaxhedge.risk.paths.history import aligned_prices

_FEWEST_WINDOWS, _MOST_WINDOWS = 12, 1200
# A window is left out if one of its dates is more days than this before the next prices.
_LONGEST_GAP = 35


class Windows(NamedTuple):
    """Stretches of real prices, each as long as the deal."""

    days: np.ndarray
    """The day whose prices stand for each of the scenarios' times, in each window."""
    returns: np.ndarray
    """By time, asset and window: the price over the one at the start."""
    warnings: list[str]

    @classmethod
    def of(cls, deal: Deal, times: np.ndarray, histories: Mapping[str, Any]) -> "Windows":
        """The windows start on one day of each month, counted back from the deal's own."""
        for key, leg in deal.keyed_legs:
            if leg.obligor:
                raise InputError(key, "prices do not say when a default came.")
        days, _, prices, warnings = aligned_prices(deal, deal.used_assets, histories, None)
        offsets = np.ceil(times * DAYS_A_YEAR - 1e-6).astype(int)
        rows = np.zeros((len(times), 0), int)
        if len(days):
            today = np.datetime64(deal.as_of or days[-1], "D")
            months = today.astype("M8[M]") - np.arange(_MOST_WINDOWS)[::-1]
            starts = months.astype("M8[D]") + min(today.item().day, 28) - 1
            starts = days[np.searchsorted(days, starts[(days[0] <= starts) & (starts <= days[-1])])]
            wanted = np.unique(starts)[None, :] + offsets[:, None]
            wanted = wanted[:, wanted[-1] <= days[-1]]
            rows = np.searchsorted(days, wanted)
            rows = rows[:, (days[rows] - wanted).astype(int).max(axis=0) <= _LONGEST_GAP]
        if rows.shape[1] < _FEWEST_WINDOWS:
            raise InputError(
                "histories",
                f"they hold {rows.shape[1]} windows of {offsets[-1]:,} days that start a month "
                f"apart, and {_FEWEST_WINDOWS} are needed. Give longer ones.",
            )
        return cls(days[rows], (prices[rows] / prices[rows[:1]]).transpose(0, 2, 1), warnings)

    def paid(self, simulator: Simulator) -> Paid:
        deal, marginal, times = simulator.deal, simulator.problem.marginal, simulator.times
        forwards = np.array([deal.market.forward(x, times) for x in deal.used_assets]).T
        prices = forwards[:, :, None] * self.returns
        moves: Any = (
            np.asarray(marginal.move(*x)) for x in zip(times[1:], prices[1:], strict=True)
        )
        return simulator.paid(moves, PathEvents.seen(simulator.problem, self.days.shape[1]))

    def backtest(self, book: np.ndarray, hedge: np.ndarray, cost: float, level: float) -> Backtest:
        """From the gains of the book and of the hedge in each window, the latter before `cost`."""
        starts, ends, hedged = self.days[0], self.days[-1], book + hedge - cost
        rows = zip(
            map(str, starts), map(str, ends), (-book).tolist(), (-hedged).tolist(), strict=True
        )
        return Backtest(
            before=Outcome.of(book, np.zeros(1), level, is_independent=False),
            after=Outcome.of(hedged, np.array([cost]), level, is_independent=False),
            effectiveness=Effectiveness.of(book, hedge),
            windows=[PastWindow(start=a, end=b, before=x, after=y) for a, b, x, y in rows],
            independent_windows=min(int((ends[-1] - starts[0]) / (ends[0] - starts[0])), len(ends)),
        )
