"""Phrases that a quote's warnings and failures share."""

from collections.abc import Mapping

from jaxhedge.errors import listing
from jaxhedge.model.dates import Day, whole_day


def day_words(as_of: Day | None, time: float, digits: int = 3) -> str:
    """Such as "on 2027-03-19"; or "in 0.5 years", unless the time falls on a known day."""
    if day := whole_day(as_of, time):
        return f"on {day}"
    return f"in {time:.{digits}g} year{'s' * (time != 1)}"


def trade_words(alpha: Mapping[str, float]) -> str:
    return listing(f"{'sell' if x > 0 else 'buy'} {abs(x):.3g} {name}" for name, x in alpha.items())
