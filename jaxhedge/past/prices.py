"""What a price was on a past day, for spots, fixings, payments and barriers."""

import dataclasses
import datetime
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.model.dates import Clock, Day, count_weekdays
from jaxhedge.model.legs.underlyings import Underlying
from jaxhedge.past.closes import Closes, ReadCloses
from jaxhedge.past.facts import Facts

# A payment takes the last close before it, and a spot the last trade, if no older than this.
LONGEST_HOLIDAY, OLDEST_SPOT = datetime.timedelta(days=7), datetime.timedelta(days=30)


@dataclasses.dataclass
class PastPrices:
    """The prices that were stated, and else those of the histories."""

    stated: Mapping[str, Mapping[Any, float]]
    histories: Mapping[str, Closes]
    shares: Mapping[str, Closes]
    """Of firms, whose own value has no history."""
    start: Any
    """The day in whose shares the contracts are written."""
    traded_at: Sequence[tuple[str, Day, float]] = ()
    """Names, days and prices of trades, with which a history must agree."""
    frozen: Day | None = None
    """The day after which prices are taken to stand still."""
    worthless: dict[str, Day] = dataclasses.field(default_factory=dict)
    """By asset, the day from which its price is 0."""
    jumps: list[tuple[str, Day, str]] = dataclasses.field(default_factory=list)
    """An asset, a day and an event on it, after which no earlier price of the asset holds."""
    notes: list[str] = dataclasses.field(default_factory=list)
    """What was taken to be so."""

    @classmethod
    def of(cls, facts: Facts, start: Day | None, today: Day | None, **options: Any) -> "PastPrices":
        def closes(key: str, given: Mapping[str, Any]) -> dict[str, Closes]:
            return {
                name: x
                if isinstance(x, Closes)
                else ReadCloses(f"{key}.{name}", name, lambda x=x: x)
                for name, x in given.items()
            }

        histories, shares = closes("histories", facts.histories), closes("shares", facts.shares)
        return cls(facts.spots_by_day(today), histories, shares, start, **options)

    def stating(
        self, day: Any, spots: Mapping[str, float], *, is_news: bool = True
    ) -> "PastPrices":
        """A copy with these spots on a day. Unless they are news, any that was stated stays."""
        stated = {name: dict(x) for name, x in self.stated.items()}
        for name, spot in spots.items():
            own = stated.setdefault(name, {})
            own[day] = spot if is_news else own.get(day, spot)
        return dataclasses.replace(self, stated=stated, worthless={}, jumps=[], notes=[])

    def known(self, name: str, days: Sequence[Day]) -> np.ndarray:
        """The price on each of these rising days, or NaN where nothing gives it."""
        days = [self._stilled(day) for day in days]
        prices = np.array([self._stated(name, day) for day in days], float)
        if name in self.histories and (missing := np.isnan(prices)).any():
            wanted = np.array(days, "M8[D]")[missing]
            closes = self._checked(name, self.histories, wanted[0].item(), wanted[-1].item())
            rows, faults = self._last_trades(name, closes, wanted, LONGEST_HOLIDAY)
            is_late = count_weekdays(closes.dates[-1] + 1, wanted) > 0
            prices[missing] = np.where((faults > 0) | is_late, np.nan, closes.prices[rows])
        return prices

    def on(self, name: str, days: Sequence[Day], key: str, remedy: str) -> np.ndarray:
        """The price on each of these rising days. `key` needs them, and `remedy` does without."""
        prices, days = self.known(name, days), [self._stilled(day) for day in days]
        closes = self.histories.get(name)
        for day in (x for x, price in zip(days, prices, strict=True) if np.isnan(price)):
            if closes is None:
                other = "" if name in self.shares else f", or name a file in assets.{name}.history"
                raise InputError(
                    key,
                    f"it needs the price of {name} on {day}, which nothing gives. "
                    f"{remedy[0].upper()}{remedy[1:]}{other}.",
                )
            if day > (end := closes.dates[-1].item()):
                problem = f"it ends on {end}, and {key} needs the price on {day}."
                raise InputError(closes.key, f"{problem} Bring it up to date. Or else {remedy}.")
            self._last_trade(name, closes, day, LONGEST_HOLIDAY, f", or {remedy}")
        read = (x for x in days if x.weekday() < 5 and self._stated(name, x) is None)
        rule = f"On a weekday with no price of {name}, the last one before it counts"
        for day in (x for x in read if closes and np.datetime64(x) not in closes.dates):
            self._note_once(rule, day)
        return prices

    def levels(self, underlying: Underlying, days: Sequence[Day], key: str, remedy: str) -> Any:
        """The underlying on each of these days, from its assets' prices `on` them."""
        return underlying.at(np.array([self.on(x, days, key, remedy) for x in underlying.assets]))

    def fixings(
        self,
        underlying: Underlying,
        clock: Clock,
        times: Sequence[float],
        known: int,
        key: str,
        remedy: str,
    ) -> tuple[list[float], list[float]]:
        """An average's times without its holidays, and its values before today.

        The first `known` fixings have values already. `key` and `remedy` are as for `on`.
        """
        times = list(times)
        if due := [x for x in times[known:] if clock.is_past(x)]:
            skipped = self._holidays(underlying, clock, times, due)
            times = [x for x in times if x not in skipped]
        if not times:
            problem = "the history has a price on none of its days."
            raise InputError(key, f"{problem} Correct the days, or the history.")
        days = [clock.day(x) for x in times[known:] if clock.is_past(x) and not clock.is_today(x)]
        return times, self.levels(underlying, days, key, remedy).tolist() if days else []

    def _holidays(
        self, underlying: Underlying, clock: Clock, times: list[float], due: list[float]
    ) -> set[float]:
        """Those of the times `due` that are no fixings, since a history has no price on that day.

        Only a daily average skips them. One with fewer dates keeps their number.
        """
        names = [name for name in underlying.assets if name in self.histories]
        if not names or clock.start is None or not _is_daily([clock.day(x) for x in times]):
            return set()
        skipped = set()
        for name, time in itertools.product(names, due):
            day = clock.day(time)
            # Today has a spot even if it is a holiday.
            is_stated = not clock.is_today(time) and self._stated(name, day) is not None
            if not is_stated and self.histories[name].is_holiday(day):
                skipped.add(time)
                self._note_once(
                    f"In a daily average, a day with no price of {name} is no fixing", day
                )
        return skipped

    def spot(self, name: str, day: Day | None) -> float | None:
        """The price to value with on a day. None if it is not stated and there is no history."""
        day = day and self._stilled(day)
        price = self._stated(name, day)
        if day is None or name not in self.histories or (price is not None and day == self.start):
            return price
        closes = self._checked(name, self.histories, day, day)
        if price is not None:
            return price
        date, price = self._last_trade(name, closes, day, OLDEST_SPOT, f", or --spot {name}=X")
        if count_weekdays(date + datetime.timedelta(1), day):
            self.note(f"{name}'s spot of {price:.6g} is its last trade, on {date}.")
        return price

    def share_growth(self, name: str, first: Day, last: Day) -> float:
        """By what factor a firm's share price has moved from one day to another."""
        days = self._stilled(first), self._stilled(last)
        closes, other = self._checked(name, self.shares, *days), f", or --spot {name}=X"
        then, now = (self._last_trade(name, closes, day, OLDEST_SPOT, other)[1] for day in days)
        return now / then

    def days_known(self, name: str) -> list[Day]:
        """The days on which a price of this asset was stated or has a close, in no order."""
        closes = self.histories.get(name)
        return [
            *filter(None, self.stated.get(name, ())),
            *(closes.dates.tolist() if closes else ()),
        ]

    def has_price_after(self, name: str, day: Day) -> bool:
        """Whether an asset that defaulted on this day is known to have kept a price."""
        stated = [x for date, x in self.stated.get(name, {}).items() if date and date >= day]
        closes = self.histories.get(name) or self.shares.get(name)
        return any(stated) if stated or not closes else closes.dates[-1].item() > day

    def note(self, text: str) -> None:
        self.notes.extend([text] * (text not in self.notes))

    def _note_once(self, rule: str, day: Day) -> None:
        if not any(x.startswith(rule) for x in self.notes):
            self.note(f"{rule}, as on {day}.")

    def _stilled(self, day: Day) -> Day:
        return min(day, self.frozen or day)

    def _stated(self, name: str, day: Any) -> float | None:
        if name in self.worthless and self.worthless[name] <= day:
            return 0.0
        return self.stated.get(name, {}).get(day)

    def _checked(self, name: str, among: Mapping[str, Closes], first: Day, last: Day) -> Closes:
        """A history whose prices between these days are in the contracts' shares."""
        closes = among[name]
        closes.require_same_shares(min(first, self.start), max(last, self.start))
        for _, day, price in (x for x in self.traded_at if x[0] == name and x[1] < last):
            if among is self.histories:
                closes.require_same_units(day, price)
        return closes

    def _last_trades(
        self, name: str, closes: Closes, days: np.ndarray, oldest: datetime.timedelta
    ) -> tuple[np.ndarray, np.ndarray]:
        """The row of the last trade by each day; and 0 if it serves, else the number of a fault.

        The faults are that it is too old, that it is only adjusted, and then each of the `jumps`.
        """
        rows = np.searchsorted(closes.dates, days, side="right") - 1
        dates = closes.dates[rows]
        faults = [(rows < 0) | (days - dates > np.timedelta64(oldest)), ~(closes.prices[rows] > 0)]
        for asset, day, _ in self.jumps:
            faults.append(
                (asset == name) & (dates < np.datetime64(day)) & (days >= np.datetime64(day))
            )
        return rows, np.select(faults, 1 + np.arange(len(faults)), 0)

    def _last_trade(
        self, name: str, closes: Closes, day: Day, oldest: datetime.timedelta, other: str
    ) -> tuple[Day, float]:
        """The day and price of the last trade by `day`. `other` is a further remedy if it fails."""
        (row,), (fault,) = self._last_trades(name, closes, np.array([day], "M8[D]"), oldest)
        date = closes.dates[row].item()
        if fault == 1:
            span = f"runs from {closes.dates[0]}" if row < 0 else f"its last before is of {date}"
            problem = f"it has no price for {day} or the {oldest.days} days before, and {span}"
            raise InputError(closes.key, f"{problem}. Give one that has{other}.")
        if fault == 2:
            raise InputError(
                closes.key,
                f"it has only an adjusted price for {date}, at which nobody traded. Give a history "
                "that has the unadjusted close too.",
            )
        if fault:
            _, when, event = self.jumps[fault - 3]
            problem = f"its price for {day} would be that of {date}, from before {event} on {when}"
            raise InputError(closes.key, f"{problem}. Give one with a later price{other}.")
        return date, float(closes.prices[row])


def _is_daily(days: list[Day]) -> bool:
    """Whether most of these rising days are followed by the next weekday."""
    return len(days) > 1 and bool(np.median(np.busday_count(days[:-1], days[1:])) <= 1)
