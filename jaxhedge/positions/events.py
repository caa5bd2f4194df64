"""The shocks and defaults that have come since the trades, and the barriers that were crossed."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from jaxhedge.loading.dates import Clock, signed_years
from jaxhedge.loading.legs import word
from jaxhedge.loading.past_prices import PastPrices
from jaxhedge.model.assets import DEFAULT_EVERY
from jaxhedge.model.events import Barrier
from jaxhedge.model.legs.underlyings import Single, Underlying
from jaxhedge.model.numbers import SAME_DATE
from jaxhedge.positions.position import Day, Position


@dataclasses.dataclass(frozen=True)
class PastEvents:
    told: Mapping[str, Day | None]
    """By name, what the user says has happened by today, and what has not."""
    defaults: Mapping[str, Day]
    """By asset, for whatever reason."""
    prices: PastPrices
    """Which are 0 after a default by surprise."""


def events_by(
    today: Day | None,
    positions: Sequence[Position],
    told: Mapping[str, Day | None],
    prices: PastPrices,
) -> PastEvents:
    """`told` adds to what the files say of assets and shocks. A leg's is its own file's affair."""
    for file in (x.file for x in positions):
        recorded = {x: y for x, y in file.happened.items() if x in (*file.assets, *file.shocks)}
        told = {**recorded, **told}
    told = {name: by_then(day, prices.frozen or today) for name, day in told.items()}
    sudden: dict[str, Day] = {}
    defaults: dict[str, Day] = {}
    for file in (x.file for x in positions):
        for name, day in ((x, y) for x, y in told.items() if y and y > file.as_of):
            sizes = file.shocks[name].sizes if name in file.shocks else {}
            for asset in (x for x, size in sizes.items() if size == -1):
                sudden[asset] = min(day, sudden.get(asset, day))
            if table := file.assets.get(name):
                is_at_barrier = table.default_barrier and not (table.hazard or table.hazard_from)
                found = defaults if is_at_barrier else sudden
                found[name] = min(day, found.get(name, day))
    prices = dataclasses.replace(prices, defaults=sudden)
    defaults = {x: min(y, defaults.get(x, y)) for x, y in (defaults | sudden).items()}
    for position in positions:
        with position.named():
            for name, day in _barrier_defaults(position, today, told, prices).items():
                defaults[name] = min(day, defaults.get(name, day))
    return PastEvents(told, defaults, prices)


def by_then(day: Day | None, until: Day | None) -> Day | None:
    return day if day and until and day <= until else None


def _barrier_defaults(
    position: Position, today: Day | None, told: Mapping[str, Day | None], prices: PastPrices
) -> dict[str, Day]:
    """Of the assets on whose default the book depends."""
    file, ends = position.file, {}
    for key, leg in position.legs:
        theirs = leg.counterparty
        name = theirs.asset if theirs and theirs.recovery is not None else None
        name = leg.asset if word(leg.type) in ("cds", "coupon_bond") else name
        ends[name] = max(ends.get(name, 0), signed_years(file, f"{key}.maturity", leg.maturity))
    found = {}
    for name, table in file.assets.items():
        if name in ends and name not in told and table.default_barrier is not None:
            every, key = table.every or DEFAULT_EVERY, f"assets.{name}.default_barrier"
            barrier = Barrier(
                below=table.default_barrier, every=every, first_watch=table.first_watch
            )
            span = position.clock(today), 0.0, ends[name]
            found[name] = first_crossing(key, name, barrier, Single(name), *span, prices)
    return {name: day for name, day in found.items() if day}


def watch_times(barrier: Barrier, end: float) -> np.ndarray:
    times = barrier.times(int(min(end / (barrier.every or end), 1e5)) + 1)
    return times[times <= end * (1 + SAME_DATE / 2)]


def first_crossing(
    key: str,
    name: str,
    barrier: Barrier,
    underlying: Underlying,
    clock: Clock,
    start: float,
    end: float,
    prices: PastPrices,
) -> Day | None:
    """From `start` to `end`, in years, as far as that is past. `name` is how the user can say."""
    if not clock.days:
        return None
    remedy = f"say whether it was crossed, with --happened {name}=DATE or --happened {name}=no"
    if barrier.every:
        days = [clock.day(x) for x in watch_times(barrier, end) if x > start and clock.is_past(x)]
    else:
        first, last = clock.day(start), min(clock.day(end), clock.today)
        traded = (prices.days(x) for x in underlying.assets if prices.has_history(x))
        days = sorted({day for x in traded for day in x if first < day < last} | {last})
        if not all(map(prices.has_history, underlying.assets)):
            # Today's price may show that it was crossed, but never that it was not.
            days = [last, clock.day(start + 1 / 365)]
        elif not prices.frozen:
            prices.note(f"{key} was judged by closing prices. If need be, {remedy}.")
    for day in days:
        (level,) = prices.levels(underlying, [day], key, remedy)
        if barrier.sign * (level - barrier.level) <= 0:
            return day
    return None
