"""One asset's closing prices, and the checks that they are in the shares of its contracts."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.model.dates import Day, count_weekdays

# A history is in other units than a stated price if it is further from it than so many deviations
# of a day's move, and than this share.
_DEVIATIONS, _LEAST_GAP = 4, 0.04
# The deviation of a day's move, if a history is too short to tell.
_USUAL_MOVE, _FEWEST_MOVES = 0.02, 20
# In weekdays. A longer gap in a history is taken for missing prices.
_LONGEST_CLOSURE = 5


class Closes:
    """Prices at which the asset traded, on rising `dates`. `key` names them in messages."""

    def __init__(self, key: str, dates: np.ndarray, prices: np.ndarray) -> None:
        self.key, self._columns = key, (dates, prices)

    @property
    def dates(self) -> np.ndarray:
        return self._columns[0]

    @property
    def prices(self) -> np.ndarray:
        """NaN where only an adjusted price is known."""
        return self._columns[1]

    def is_holiday(self, day: Day) -> bool:
        """Whether this is a weekday with no price, between two that have one.

        A gap that is too long for a holiday is refused.
        """
        row = int(np.searchsorted(self.dates, np.datetime64(day)))
        if day.weekday() > 4 or not 0 < row < len(self.dates) or self.dates[row] == day:
            return False
        before, after = self.dates[row - 1 : row + 1]
        if count_weekdays(before + 1, after - 1) > _LONGEST_CLOSURE:
            raise InputError(
                self.key,
                f"it has no price for {day}, nor any between {before} and {after}, which is too "
                "long for a holiday. Give one that has. If the market was closed, name its "
                "calendar in the fixings.",
            )
        return True

    def require_same_shares(self, first: Day, last: Day) -> None:
        """Refuse a split between these days. Prices that are given as arrays have none."""

    def require_same_units(self, day: Day, price: float) -> None:
        """Refuse a history that is far from a price which was stated for this day."""


class ReadCloses(Closes):
    """Closes from a vendor's file or a Series, which is read only when a price is needed."""

    def __init__(self, key: str, name: str, read: Callable[[], Any]) -> None:
        self.key, self._name, self._read = key, name, read

    @functools.cached_property
    def _screened(self) -> Any:
        # The readers compile many patterns, which a deal without histories should not wait for.
        from jaxhedge.estimation.inputs import screen

        return screen(self._name, self._read(), drops_stale=False)

    @property
    def _columns(self) -> tuple[np.ndarray, np.ndarray]:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self._screened.trades.dates, self._screened.traded

    def require_same_shares(self, first: Day, last: Day) -> None:
        from jaxhedge.estimation.inputs import require_no_split

        require_no_split({self._name: self._screened}, np.array([first, last], "M8[D]"))
        for day, ratio in self._screened.splits.items():
            if first < day <= last and ratio != 1:
                raise InputError(
                    f"{self.key}.splits",
                    f"{self._name} split on {day}, and so its prices are in two kinds of share. "
                    "Write the legs in the new ones, with a later as_of and any past_fixings.",
                )

    def require_same_units(self, day: Day, price: float) -> None:
        """Vendors restate old prices after a split, which then leaves no jump to see.

        The price may be of any time in that day, so it is held against the closes on either side.
        """
        dates, prices = (x[self.prices > 0] for x in self._columns)
        if not len(dates) or self._screened.splits.get(day) == 1:
            return
        row = int(np.searchsorted(dates, np.datetime64(day)))
        near = slice(max(row - 1, 0), row + 1)
        waits = abs(count_weekdays(dates[near], day) - 1)
        gaps = np.log(prices[near] / price)
        allowed = np.maximum(
            _DEVIATIONS * _daily_move(dates, prices) * (waits + 1) ** 0.5, _LEAST_GAP
        )
        nearest = waits <= waits.min() + 1
        if (abs(gaps) > allowed)[nearest].all() and abs(np.sign(gaps[nearest]).mean()) == 1:
            shown = waits.argmin()
            raise InputError(
                self.key,
                f"it has {prices[near][shown]:.6g} for {dates[near][shown]}, and the position has "
                f"{price:.6g} for {day}. Was it restated for a split since? Give one in the same "
                "units, and in the shares of that day; or write the legs in the new shares. If "
                f"both prices are right, add splits = {{ {day} = 1 }} to the history.",
            )


def _daily_move(dates: np.ndarray, prices: np.ndarray) -> float:
    """The deviation of a weekday's log-return, from the median, which ignores jumps."""
    if len(dates) <= _FEWEST_MOVES:
        return _USUAL_MOVE
    steps = np.maximum(count_weekdays(dates[:-1] + 1, dates[1:]), 1)
    return float(1.48 * np.median(abs(np.diff(np.log(prices))) / steps**0.5))
