"""What is said of a book beside its files, and the checks on it."""

import dataclasses
from collections.abc import Mapping, Sequence

from jaxhedge.errors import InputError
from jaxhedge.model.dates import Day
from jaxhedge.model.numbers import as_leaf, require
from jaxhedge.past.events import EVENT_KINDS
from jaxhedge.past.facts import Facts, leg_name, require_known
from jaxhedge.positions.position import Position


@dataclasses.dataclass(frozen=True, kw_only=True)
class News:
    """Figures of the day of a mark that no file gives, by name."""

    day: Day | None = None
    spots: Mapping[str, float] = dataclasses.field(default_factory=dict)
    vols: Mapping[str, float] = dataclasses.field(default_factory=dict)
    quotes: Mapping[str, tuple[float, float]] = dataclasses.field(default_factory=dict)


def checked_news(
    positions: Sequence[Position], today: Day | None, facts: Facts, vols: Mapping[str, float]
) -> tuple[News, dict[str, Day | None]]:
    """The figures for the day of a mark, and the days of events. Each name must be in some file."""
    files = [x.file for x in positions]
    members = {name for x in files for name in (*x.assets, *x.indices)}
    require_known("spots", facts.spots, members, "asset or index")
    require_known("vols", vols, members, "asset or index")
    for name, vol in vols.items():
        require("vols", as_leaf("vols", vol), lambda x: x > 0, f"Give {name} a number above 0.")
    proxies = {y for x in positions for name in x.file.proxies for y in (name, x.long_name(name))}
    require_known("quotes", facts.quotes, proxies, "proxy")

    told, legs = facts.event_days(None), [_legs_with_events(x) for x in positions]
    for name in (x for x in told if told[x] and sum(x in y for y in legs) > 1):
        problem = f"several files have a leg {name!r}."
        raise InputError("happened", f"{problem} Write it in the right one, under [happened].")
    shared = {name for x in files for name in (*x.assets, *x.shocks)}
    require_known("happened", told, shared.union(*legs), EVENT_KINDS)
    for position, own in zip(positions, legs, strict=True):
        with position.named():
            require_known(
                "happened", map(leg_name, position.file.happened), shared | own, EVENT_KINDS
            )
    first = files[0].as_of
    for day in (x for x in told.values() if x and not (first and first < x)):
        raise InputError("happened", f"{day} is not after the trade's as_of. Give a later day.")

    recorded = {name: day for file in files for name, day in file.happened.items()} | told
    spots = Facts(spots=facts.spots, happened=recorded).spots_by_day(None)
    news = News(
        day=today,
        spots={name: prices[None] for name, prices in spots.items()},
        vols={name: float(x) for name, x in vols.items()},
        quotes=facts.bids_and_asks(),
    )
    return news, told


def _legs_with_events(position: Position) -> set[str]:
    return {
        name
        for key, x in position.tables
        if x.knock_out or x.knock_in or x.exercise_from is not None
        for name in (x.name or key, key)
    }
