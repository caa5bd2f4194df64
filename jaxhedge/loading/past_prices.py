"""What an asset's price was on a past day, for fixings, payments and barriers."""

import dataclasses
import datetime
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.files.deal.schema import DealFile, HistoryTable, LegTable
from jaxhedge.loading.dates import Clock, fixing_times, signed_years
from jaxhedge.loading.histories import OLDEST_SPOT, read_history
from jaxhedge.loading.legs import underlying_of
from jaxhedge.loading.market import is_firm
from jaxhedge.model.legs.base import require_past_fixings
from jaxhedge.model.legs.underlyings import Underlying

# A day with no price takes the last one before it, if that is no older than this.
_LONGEST_HOLIDAY = datetime.timedelta(days=7)
# A history that is further than this factor from a stated spot is in other units.
_OTHER_UNITS = 1.8

Day = datetime.date


@dataclasses.dataclass(frozen=True)
class PastPrices:
    """Those that deal files state, and those in their histories, which are read when needed."""

    sources: Mapping[str, tuple[str, HistoryTable]]
    """By name, the key of its table, and its history."""
    firms: frozenset[str]
    """Whose histories are of their shares, and not of their value."""
    stated: Mapping[str, Mapping[Day, float]]
    start: Any
    """The day in whose shares the contracts are written."""
    defaults: Mapping[str, Day] = dataclasses.field(default_factory=dict)
    """From which a price is 0."""
    frozen: Day | None = None
    """After which prices are taken to stand still."""
    notes: list[str] = dataclasses.field(default_factory=list)
    _read: dict[str, Any] = dataclasses.field(default_factory=dict)

    @classmethod
    def of(cls, files: Sequence[DealFile]) -> "PastPrices":
        """Where the files differ, the first counts."""
        sources, stated = {}, {}
        for file in reversed(files):
            for part in ("assets", "indices"):
                for name, table in getattr(file, part).items():
                    sources |= {name: (f"{part}.{name}", table.history)} if table.history else {}
                    if table.spot is not None:
                        stated.setdefault(name, {})[file.as_of] = table.spot
        firms = frozenset(name for x in files for name, y in x.assets.items() if is_firm(y))
        return cls(sources, firms, stated, min((x.as_of for x in files if x.as_of), default=None))

    def stating(
        self, day: Any, spots: Mapping[str, float], *, if_unknown: bool = False
    ) -> "PastPrices":
        more = {name: {**self.stated.get(name, {})} for name in spots}
        for name, spot in spots.items():
            more[name][day] = more[name].get(day, spot) if if_unknown else spot
        return dataclasses.replace(self, stated={**self.stated, **more})

    def has_history(self, name: str) -> bool:
        return name in self.sources and name not in self.firms

    def levels(self, underlying: Underlying, days: Sequence[Day], key: str, remedy: str) -> Any:
        """`key` is what needs them, and `remedy` another way to settle it."""
        return underlying.at(np.array([self.on(x, days, key, remedy) for x in underlying.assets]))

    def on(self, name: str, days: Sequence[Day], key: str, remedy: str) -> np.ndarray:
        days = [min(day, self.frozen or day) for day in days]
        prices = [self._known(name, day) for day in days]
        if not (unknown := [day for day, x in zip(days, prices, strict=True) if x is None]):
            return np.array(prices)
        if not self.has_history(name):
            other = "" if name in self.firms else f", or name a file in assets.{name}.history"
            raise InputError(
                key,
                f"it needs the price of {name} on {unknown[0]}, which nothing gives. "
                f"{remedy[0].upper()}{remedy[1:]}{other}.",
            )
        dates, found = self.last_trades(name, unknown, _LONGEST_HOLIDAY)
        end = self.days(name)[-1]
        if late := [x for x in unknown if x > end and np.busday_count(end + _DAY, x + _DAY)]:
            raise InputError(
                f"{self.sources[name][0]}.history",
                f"it ends on {end}, and {key} needs the price on {late[0]}. Bring it up to date. "
                f"Or else {remedy}.",
            )
        holidays = [x for x, y in zip(unknown, dates, strict=True) if x != y and x.weekday() < 5]
        rule = f"On a weekday with no price of {name}, the last one before it counts"
        if holidays and not any(x.startswith(rule) for x in self.notes):
            self.note(f"{rule}, as on {holidays[0]}.")
        rest = iter(found)
        return np.array([next(rest) if x is None else x for x in prices])

    def spot(self, name: str, day: Day) -> float | None:
        """None if nothing could give it."""
        if (
            known := self._known(name, day := min(day, self.frozen) if self.frozen else day)
        ) is not None:
            return known
        if not self.has_history(name):
            return None
        (date,), (price,) = self.last_trades(name, [day], OLDEST_SPOT)
        if np.busday_count(date + _DAY, day + _DAY):
            self.note(f"{name}'s spot of {price:.6g} is its last trade, on {date}.")
        return float(price)

    def share_prices(self, name: str, first: Day, last: Day) -> np.ndarray:
        """Of a firm, on two days."""
        return self.last_trades(name, [first, min(last, self.frozen or last)], OLDEST_SPOT)[1]

    def days(self, name: str) -> list[Day]:
        """On which its history has a price."""
        return self._screened(name).trades.dates.tolist()

    def last_trades(
        self, name: str, days: Sequence[Day], oldest: datetime.timedelta
    ) -> tuple[list[Day], np.ndarray]:
        """The last on or before each of these rising days: their dates, and their prices."""
        series, key = self._screened(name), f"{self.sources[name][0]}.history"
        self._require_same_shares(name, min(days[0], self.start), max(days[-1], self.start))
        rows = np.searchsorted(series.trades.dates, np.array(days, "M8[D]"), side="right") - 1
        dates = series.trades.dates[rows].tolist()
        for day, row, date in zip(days, rows, dates, strict=True):
            if row < 0 or day - date > oldest:
                raise InputError(
                    key,
                    f"it has no price for {day} or the {oldest.days} days before, and runs from "
                    f"{series.trades.dates[0]} to {series.trades.dates[-1]}. Give one that has.",
                )
            if not series.traded[row] > 0:
                raise InputError(
                    key,
                    f"it has only an adjusted price for {date}, at which nobody traded. Give a "
                    "history that has the unadjusted close too.",
                )
        return dates, series.traded[rows]

    def require_same_units(self, name: str, day: Day, spot: float) -> None:
        """Vendors restate old prices after a split, which then leaves no jump to see."""
        series = self._screened(name)
        for price in series.traded[series.trades.dates == np.datetime64(day)]:
            if max(price / spot, spot / price) > _OTHER_UNITS:
                raise InputError(
                    f"{self.sources[name][0]}.history",
                    f"it has {price:.6g} for {day}, when the spot was {spot:.6g}. Give one in the "
                    "same units, and in the shares of that day.",
                )

    def note(self, text: str) -> None:
        self.notes.extend([text] * (text not in self.notes))

    def _known(self, name: str, day: Day) -> float | None:
        if name in self.defaults and self.defaults[name] <= day:
            return 0.0
        return self.stated.get(name, {}).get(day)

    def _screened(self, name: str) -> Any:
        from jaxhedge.estimation.inputs import screen

        if name not in self._read:
            key, table = self.sources[name]
            history = read_history(key, table.but(since=None), None)
            self._read[name] = screen(name, history, drops_stale=False)
        return self._read[name]

    def _require_same_shares(self, name: str, first: Day, last: Day) -> None:
        from jaxhedge.estimation.inputs import require_no_split

        series = self._screened(name)
        require_no_split({name: series}, np.array([first, last], "M8[D]"))
        for day in (x for x, ratio in series.splits.items() if first < x <= last and ratio != 1):
            raise InputError(
                f"{self.sources[name][0]}.history.splits",
                f"{name} split on {day}, and so its prices are in two kinds of share. Write the "
                "legs in the new ones, with a later as_of and any past_fixings.",
            )


_DAY = datetime.timedelta(days=1)


def with_past_fixings(
    file: DealFile, key: str, table: LegTable, clock: Clock, prices: PastPrices
) -> Any:
    """The leg with its fixings in years from the clock's today, and the values of earlier ones."""
    if table.fixings is None or table.fixings == []:
        return table
    try:
        times = [signed_years(file, "fixings", x) for x in fixing_times(table.fixings)]
        values, underlying = table.past_fixings or [], underlying_of(table)
        if table.past_fixings is not None:
            require_past_fixings(len(values), sum(x < 0 for x in times))
    except InputError as error:
        raise error.within(key) from None
    before = [x for x in times if clock.is_past(x) and not clock.is_today(x)]
    if unknown := before[len(values) :]:
        remedy = "give the values of the fixings before as_of, as in past_fixings = [96, 102]"
        if clock.start is None:
            raise InputError(f"{key}.past_fixings", f"this key is missing. Add it: {remedy}.")
        remedy = "give the prices with --history NAME=FILE" if unknown[0] >= 0 else remedy
        place = f"{key}.{'fixings' if unknown[0] >= 0 else 'past_fixings'}"
        values = [*values, *prices.levels(underlying, [*map(clock.day, unknown)], place, remedy)]
    return table.but(fixings=[*map(clock.from_today, times)], past_fixings=values or None)
