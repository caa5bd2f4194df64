"""A deal's bonds and swaps on its `as_of`, from which their dates get their times."""

from collections.abc import Iterable
from typing import Any

from jaxhedge.errors import InputError
from jaxhedge.model.dates import Day, years_between
from jaxhedge.model.legs.credit import CreditLeg
from jaxhedge.model.legs.stated import read_time
from jaxhedge.model.numbers import as_leaf, replaced


def day_of(legs: Iterable[Any]) -> Day | None:
    """The day of the deal that these legs were taken from, if one of them goes by the calendar."""
    return next(filter(None, (x.as_of for x in legs if isinstance(x, CreditLeg))), None)


def on_day(deal: Any, today: Day | None, maturity: Any) -> tuple[Any, tuple, tuple, tuple]:
    """The deal's maturity in years, then its claim, its book and its proxies as of `today`."""
    years = maturity = read_time("maturity", maturity)
    if isinstance(maturity, Day):
        if today is None:
            problem = f"{maturity} is a date, so today's is needed too."
            raise InputError("maturity", f"{problem} Give the deal an as_of.")
        years = as_leaf("maturity", years_between(today, maturity))
    legs = []
    for key, leg in deal.keyed_legs:
        try:
            legs.append(leg.on(today, maturity) if isinstance(leg, CreditLeg) else leg)
        except InputError as error:
            raise error.within(key) from None
    claimed, held = len(deal.claim), len(deal.claim + deal.book)
    offered = zip(deal.proxies, legs[held:], strict=True)
    proxies = tuple(x if leg is x.leg else replaced(x, leg=leg) for x, leg in offered)
    return years, tuple(legs[:claimed]), tuple(legs[claimed:held]), proxies
