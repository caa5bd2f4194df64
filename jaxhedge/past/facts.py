"""`Facts`: the one record of what has happened to a deal."""

import dataclasses
import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from jaxhedge.errors import InputError, suggestion
from jaxhedge.model.dates import Day, iso_date
from jaxhedge.model.numbers import as_leaf, require

Date = Day | str


@dataclasses.dataclass(frozen=True, kw_only=True)
class Facts:
    """What has happened since a deal's own day. Everything goes by name, and any part may be empty.

    >>> facts = Facts(spots={"acme": 55}, happened={"acme": "2026-04-03", "claim": None})
    """

    spots: Mapping[str, float | Mapping[Any, float]] = dataclasses.field(default_factory=dict)
    """An asset's or index's price on the day that is asked about, or its prices by date. A firm's
    is the value of all its assets. These count before any history."""
    histories: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    """Closing prices, as a file or a pandas Series. They give spots, fixings and crossings."""
    shares: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    """The history of a `Firm`'s share price, with which its equity moves."""
    happened: Mapping[str, Date | None] | Iterable[str] = ()
    """The day on which a shock came, an asset defaulted, a leg's barrier was crossed or a leg was
    exercised; or None if that has not happened. A list of names says that they happen on the day
    that is asked about."""
    quotes: Mapping[str, float | tuple[float, float]] = dataclasses.field(default_factory=dict)
    """A proxy's price, or its bid and ask, on the day that is asked about."""

    def spots_by_day(self, today: Day | None) -> dict[str, dict[Any, float]]:
        found = {}
        for name, given in self.spots.items():
            prices = given if isinstance(given, Mapping) else {today: given}
            found[name] = {
                day and iso_date("spots", day): float(as_leaf("spots", x))
                for day, x in prices.items()
            }
            remedy = f"Give {name} a number above 0. For a default, use happened."
            may_be_0 = name in self.events
            is_allowed = lambda x, may_be_0=may_be_0: (x > 0) | ((x == 0) & may_be_0)  # noqa: E731
            require("spots", [*found[name].values()], is_allowed, remedy)
        return found

    def event_days(self, today: Day | None) -> dict[str, Day | None]:
        """By name, the day of each event, or None for one that has not happened."""
        if isinstance(self.happened, Mapping):
            given = self.happened.items()
            return {leg_name(str(x)): iso_date("happened", y) if y else None for x, y in given}
        return dict.fromkeys(self.events, today)

    @property
    def events(self) -> list[str]:
        """The names of the events that have happened, on whatever day."""
        given = [self.happened] if isinstance(self.happened, str) else self.happened
        names = [x for x in given if given[x]] if isinstance(given, Mapping) else given
        return [leg_name(str(name)) for name in names]

    def bids_and_asks(self) -> dict[str, tuple[float, float]]:
        pairs = {x: y if np.ndim(y) else (y, y) for x, y in self.quotes.items()}
        return {name: tuple(as_leaf("quotes", x, (2,)).tolist()) for name, x in pairs.items()}


def leg_name(name: str) -> str:
    """The name itself, unless it is `claim.2` or `book.2`, short for the key `claim[leg 2]`."""
    return re.sub(r"^(claim|book)\.(\d+)$", r"\1[leg \2]", name)


def require_known(key: str, given: Iterable[str], known: Collection[str], kind: str) -> None:
    for name in (x for x in given if x not in known):
        raise InputError(key, f"no {kind} is {name!r}. {suggestion(str(name), sorted(known))}")
