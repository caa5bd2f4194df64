"""The shocks, defaults and crossings that have come by a day, and what they mean for prices."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.model.assets import DEFAULT_EVERY
from jaxhedge.model.dates import Clock, Day, years_between
from jaxhedge.model.deal import Deal
from jaxhedge.model.events import Barrier
from jaxhedge.model.legs.underlyings import Single
from jaxhedge.past.barriers import LiveBarrier, Statement, first_crossing, is_nearer
from jaxhedge.past.facts import Facts, require_known
from jaxhedge.past.holdings import Holding, holdings_of
from jaxhedge.past.prices import PastPrices

Keys = dict[str, Any]
"""The arguments of an asset, an index or a shock, by name. Some may still be missing."""

EVENT_KINDS = "asset, shock or leg with a barrier or early exercise"


class Past:
    """What the facts come to by one day, for some holdings.

    It learns of defaults and shocks from each market that held since, the oldest first.
    """

    def __init__(
        self,
        today: Day | None,
        prices: PastPrices,
        told: Mapping[str, Day | None],
        holdings: Sequence[Holding],
    ) -> None:
        self.today, self.prices, self._holdings = today, prices, holdings
        self.until: Any = prices.frozen or today
        self._told = {name: self.by_now(day) for name, day in told.items()}
        self.defaults: dict[str, Day] = {}
        """By asset, the day of its default."""
        self.statements: list[Statement] = [
            (x.barrier, x.told) for x in holdings if x.barrier and x.is_told
        ]
        for live, day in self.statements:
            self._note_jump(live.underlying.assets, self.by_now(day), f"{live.name} was crossed")

    def by_now(self, day: Day | None) -> Day | None:
        """The day, if it has come."""
        return day if day and self.until and day <= self.until else None

    def came(self, name: str, clock: Clock) -> Day | None:
        """The day of a shock or default that is said to have come within this clock's span."""
        if not ((day := self._told.get(name)) and clock.start):
            return None
        return day if clock.start < day <= clock.today or day == clock.start == self.today else None

    def learn(self, assets: Mapping[str, Keys], shocks: Mapping[str, Keys], clock: Clock) -> None:
        """Find the defaults and shocks in a market that held over this clock's span."""
        for name, shock in shocks.items():
            if day := self.came(name, clock):
                self._note_jump(shock["sizes"], day, f"{name} came")
                for asset in (x for x, size in shock["sizes"].items() if size == -1):
                    self._default(asset, day, is_sudden=True)
        for name, keys in assets.items():
            if name not in self.defaults:
                self._learn_default(name, keys, clock)

    def _learn_default(self, name: str, keys: Keys, clock: Clock) -> None:
        live = self._default_barrier(name, keys, clock)
        if day := self.came(name, clock):
            has_hazard = "hazard" in keys or "hazard_from" in keys
            is_watched = live and any(abs((day - x).days) <= 1 for x in live.days_watched())
            self._note_jump([name], day, "its default")
            self._default(name, day, is_sudden=not live or (has_hazard and not is_watched))
            self.statements += [(live, day)] if live and not has_hazard else []
        elif "defaulted" in keys and clock.start:
            self.defaults[name] = self.prices.worthless[name] = clock.start
        elif live and name not in self._told:
            is_owed = any(x.leg.obligor == name for x in self._holdings)
            if is_owed and (day := first_crossing(live, self.statements, self.prices)):
                self.defaults[name] = day

    def _default_barrier(self, name: str, keys: Keys, clock: Clock) -> LiveBarrier | None:
        """An asset's, until the last of the legs that depend on it, or else until today."""
        if "default_barrier" not in keys or clock.start is None:
            return None
        every, first = keys.get("every", DEFAULT_EVERY), keys.get("first_watch")
        try:
            barrier = Barrier(below=keys["default_barrier"], every=every, first_watch=first)
        except InputError as error:
            raise error.within(f"assets.{name}") from None
        own = (x for x in self._holdings if x.leg.obligor == name)
        ends = [x.end - Clock.between(x.clock.start, clock.start).elapsed for x in own]
        end, key = max(ends, default=clock.elapsed + every), f"assets.{name}.default_barrier"
        return LiveBarrier(name, key, Single(name), barrier, clock, 0.0, end)

    def _default(self, name: str, day: Day, *, is_sudden: bool) -> None:
        """A sudden default takes the price to 0, unless one is known from after it."""
        self.defaults[name] = min(day, self.defaults.get(name, day))
        is_zero = 0 in self.prices.stated.get(name, {}).values()
        if is_zero or (is_sudden and not self.prices.has_price_after(name, day)):
            self.prices.worthless[name] = min(day, self.prices.worthless.get(name, day))

    def _note_jump(self, assets: Any, day: Day | None, event: str) -> None:
        self.prices.jumps += [(name, day, event) for name in assets] if day else []


def crossing_times(deal: Deal, prices: PastPrices, clock: Clock) -> np.ndarray:
    """For each of the deal's `watches`, when these prices first cross it, or else infinity."""
    times = []
    for watch in deal.watches:
        end = max(float(deal.maturity_of(deal.legs[place])) for place in watch.legs)
        live = LiveBarrier(watch.name, watch.key, watch.underlying, watch.barrier, clock, 0.0, end)
        day = first_crossing(live, [], prices)
        on_that_day = (time for time in live.times() if clock.day(time) == day)
        times.append(
            next(on_that_day, min(years_between(clock.start, day), end)) if day else np.inf
        )
    return np.array(times)


def event_places(deal: Deal) -> dict[str, int]:
    """By name, each event's place among the deal's shocks, then its barriers, then its exercises.

    An asset with both a hazard and a default barrier goes by the hazard.
    """
    places = {shock.name: i for i, shock in enumerate(deal.shocks)}
    holdings, first = holdings_of(deal, Clock(None)), len(deal.shocks)
    owners = [[] if x.is_default else x.legs for x in deal.watches]
    owners += [[place] for place, _ in deal.timeline.exercise]
    for place, watch in enumerate(deal.watches, first):
        if watch.is_default:
            places.setdefault(watch.name, place)
    for place, legs in enumerate(owners, first):
        for name in (x for i in legs for x in (holdings[i].key, holdings[i].name)):
            places.setdefault(name, place)
    return places


def events_that_came(deal: Deal, facts: Facts, key: str) -> tuple[np.ndarray, np.ndarray]:
    """Which of a deal's shocks and barriers have happened, and which legs were exercised.

    A solver keeps a state for each, so it can value the deal after them with the same program. The
    rules are those of `Past`: a default leaves a price that is known, and crossings imply others.
    """
    places, shocks, watches = event_places(deal), len(deal.shocks), deal.watches
    require_known(key, facts.events, places, "event")
    came = np.zeros(shocks + len(watches) + len(deal.timeline.exercise), bool)
    came[[places[name] for name in facts.events]] = True
    # Of a barrier with two sides, it is not known which was crossed.
    told = (x for x, has in zip(watches, came[shocks:], strict=False) if has)
    crossed = [
        x if x.is_default else x._replace(barrier=deal.legs[x.legs[0]].barrier) for x in told
    ]
    for place, watch in enumerate(watches, shocks):
        if watch.is_default and watch.name in facts.events:
            keeps_price = watch.name in deal.payoff_assets and watch.name in facts.spots
            came[places[watch.name]] &= not keeps_price
            came[place] = True
        elif watch.barrier.every is None:
            whole = watch._replace(barrier=deal.legs[watch.legs[0]].barrier)
            came[place] |= any(is_nearer(whole, x) for x in crossed)
    return came[: shocks + len(watches)], came[shocks + len(watches) :]
