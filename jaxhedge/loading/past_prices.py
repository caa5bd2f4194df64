"""The past prices that deal files give, and the fixings of a leg before its file's own day."""

import functools
from collections.abc import Sequence
from typing import Any

from jaxhedge.errors import InputError
from jaxhedge.files.deal.schema import DealFile, LegTable
from jaxhedge.loading.dates import signed_years
from jaxhedge.loading.histories import read_history
from jaxhedge.loading.legs import underlying_of
from jaxhedge.loading.market import is_firm
from jaxhedge.loading.ranges import fixing_times
from jaxhedge.model.dates import Clock
from jaxhedge.model.legs.base import require_past_fixings
from jaxhedge.model.numbers import require
from jaxhedge.past.closes import ReadCloses
from jaxhedge.past.facts import Facts
from jaxhedge.past.prices import PastPrices


def facts_in(files: Sequence[DealFile]) -> Facts:
    """The spots, histories and events that these files give. Where they differ, the last counts.

    What happened to a leg is left out, since a leg's name holds only within its own file.
    """
    spots, histories, shares, happened = {}, {}, {}, {}
    firms = {name for file in files for name, table in file.assets.items() if is_firm(table)}
    shared = {name for file in files for name in (*file.assets, *file.shocks)}
    for file in files:
        happened |= {name: day for name, day in file.happened.items() if name in shared}
        for part in ("assets", "indices"):
            for name, table in getattr(file, part).items():
                if table.spot is not None:
                    remedy = "A spot must be above 0."
                    require(f"{part}.{name}.spot", table.spot, lambda x: x > 0, remedy)
                    spots.setdefault(name, {})[file.as_of] = table.spot
                if table.history:
                    key, whole = f"{part}.{name}", table.history.but(since=None)
                    read = functools.partial(read_history, key, whole, None)
                    closes = ReadCloses(f"{key}.history", name, read)
                    (shares if name in firms else histories)[name] = closes
    return Facts(spots=spots, histories=histories, shares=shares, happened=happened)


def own_prices(file: DealFile) -> PastPrices:
    """The prices that one file gives, up to its own day."""
    return PastPrices.of(facts_in([file]), file.as_of, file.as_of)


def with_past_fixings(file: DealFile, key: str, table: LegTable, prices: PastPrices) -> Any:
    """A leg's table with its fixings in years, and with the values of those before `as_of`."""
    if table.fixings is None or table.fixings == []:
        return table
    try:
        times = [signed_years(file, "fixings", x) for x in fixing_times(table.fixings)]
        values, underlying = table.past_fixings, underlying_of(table)
        before = [time for time in times if time < 0]
        if values is not None:
            require_past_fixings(len(values), len(before))
    except InputError as error:
        raise error.within(key) from None
    if values is None:
        key = f"{key}.past_fixings"
        remedy = "give the values of the fixings before as_of, as in past_fixings = [96, 102]"
        if before and file.as_of is None:
            raise InputError(key, f"this key is missing. Add it: {remedy}.")
        times, values = prices.fixings(underlying, Clock(file.as_of), times, 0, key, remedy)
    return table.but(fixings=times, past_fixings=values or None)
