"""Daily prices stamped in UTC, with pandas as the judge of time zones."""

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxhedge as jh
from jaxhedge.files.history.read import load_history

WEEKDAYS = pd.bdate_range("2023-01-02", "2023-12-29")
ZONES = "Australia/Sydney Pacific/Auckland Asia/Tokyo Europe/London Europe/Berlin America/New_York"


def stamped(days, hour, zone, spell=lambda time: int(time.timestamp())):
    times = (days + pd.Timedelta(hours=hour)).tz_localize(zone).tz_convert("UTC")
    return "timestamp,close\n" + "".join(f"{spell(time)},5\n" for time in times)


def dates(path, **options):
    return load_history(path, **options).dates.tolist()


@pytest.mark.parametrize(
    ("hour", "zone"),
    [(10, "Australia/Sydney"), (0, "Europe/London"), (0, "Asia/Tokyo"), (19, "America/New_York")],
)
def test_the_trading_week_shows_the_local_day(saved, hour, zone):
    assert dates(saved(stamped(WEEKDAYS, hour, zone))) == WEEKDAYS.date.tolist()


def test_a_market_that_never_shuts_needs_its_zone(saved):
    days = pd.date_range("2023-01-01", "2023-12-31")
    path = saved(stamped(days, 0, "Europe/London"))
    with pytest.raises(jh.InputError, match="--timezone"):
        dates(path)
    assert dates(path, timezone="Europe/London") == days.date.tolist()


def test_a_week_from_sunday_keeps_its_days(saved):
    days = pd.bdate_range("2023-01-01", "2023-12-28", freq="C", weekmask="Sun Mon Tue Wed Thu")
    assert dates(saved(stamped(days, 10, "Asia/Riyadh"))) == days.date.tolist()


@settings(max_examples=60)
@given(st.integers(0, 23), st.sampled_from(ZONES.split()), st.booleans())
def test_any_hour_anywhere_gives_the_local_day_or_a_question(saved, hour, zone, is_unix):
    spelling = () if is_unix else (lambda time: f"{time:%Y-%m-%dT%H:%M:%SZ}",)
    path = saved(stamped(WEEKDAYS, hour, zone, *spelling))
    assert dates(path, timezone=zone) == WEEKDAYS.date.tolist()
    try:
        outcome = dates(path) == WEEKDAYS.date.tolist()
    except jh.InputError as error:
        outcome = "--timezone" in error.problem
    assert outcome
