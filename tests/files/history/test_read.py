"""What the history reader reports, and what it refuses."""

import subprocess
import sys
import warnings

import numpy as np
import pytest

import jaxhedge as jh
from jaxhedge.files.history.read import load_history
from jaxhedge.loading.frames import DataWarning


def daily(prices, head="Date,Close"):
    days = np.datetime64("2024-01-01") + np.arange(len(prices))
    return "".join(f"{x}\n" for x in [head, *map("{},{}".format, days, prices)])


def test_a_clean_file_gives_a_named_series_and_no_warning(saved):
    with warnings.catch_warnings(action="error"):
        series = jh.read_history(saved(daily([10.5, ".", 11, "#N/A", "", 10.75])))
    assert (series.name, series.tolist()) == ("Close", [10.5, 11, 10.75])
    assert series.index.day.tolist() == [1, 3, 6]
    assert series.attrs == {"notes": (), "left_out": {"no price": 3}}


def test_notes_reach_the_caller_as_warnings_and_attributes(saved):
    path = saved(daily([20.5, -37.5, 20.25]))
    with pytest.warns(
        DataWarning, match=r"prices.csv: 1 non-positive.*-37.5 on 2024-01-02"
    ) as seen:
        series = jh.read_history(path)
    assert seen[0].filename == __file__
    assert series.tolist() == [20.5, -37.5, 20.25]
    assert [str(x.message) for x in seen] == [f"{path}: {x}" for x in series.attrs["notes"]]


@pytest.mark.parametrize(
    ("text", "prices", "note"),
    [
        (
            daily([100, 101, 25, 25.5]),
            [100, 101, 25, 25.5],
            "101 to 25 on 2024-01-03 (like a 4-for-1",
        ),
        (daily([5, 6]) + "2024-01-02,6", [5, 6], "1 duplicate date with the same price"),
        (daily([5, 6]) + "2024-01-02,7", [5, 7], "has 6 on line 3 and 7 on line 4"),
        (daily([5, 6]) + "2023-12-01,4", [4, 5, 6], "out of order"),
        (daily([5, 6]) + "Total,11", [5, 6], "no date, first on line 4: 'Total'"),
        (
            "Date,Close\n2024-13-01,4\n2024-01-14,5\n2024-01-15,6",
            [5, 6],
            "no date, first on line 2",
        ),
        (daily(["5,1", "6,1", "6"], "Date,Close,Open"), [5, 6, 6], "fewer cells"),
        (daily(["5,", "6,"], "Date,Close,Adj Close"), [5, 6], "'Adj Close' holds no prices"),
        (daily(["1,5", "1,6"], "Date,Open,Lok"), [5, 6], "No heading names a closing price"),
        (daily(["3.5%", "3.6%"], "Date,Yield"), [3.5, 3.6], "percentages"),
        ("Date,Close\n2024-01,5\n2024-02,6", [5, 6], "first day"),
        ("Date;Close\n2024-01-02;1,234", [1.234], "may be 1.234 or 1234"),
        ("Date,Last\n2024-01-02 4:00 PM,6\n2024-01-02 9:30 AM,5", [6], "last of each day"),
        ("Date,Time,Last\n2024-01-02,16:00,6\n2024-01-02,09:30,5", [6], "last of each day"),
    ],
)
def test_what_is_doubtful_is_noted(saved, text, prices, note):
    with pytest.warns(DataWarning):
        series = jh.read_history(saved(text))
    assert series.tolist() == prices
    assert note in " ".join(series.attrs["notes"])


def test_a_day_with_no_volume_is_not_a_trade(saved):
    path = saved(daily(["5,1.2K", "5,0", "5,N/A", "6,３"], "Date,Close,Number of Shares"))
    assert "2 of 4 prices have no volume" in load_history(path).notes[0]
    history = load_history(path, traded_only=True)
    assert (history.prices.tolist(), history.left_out) == ([5, 6], {"no volume": 2})


def test_each_asset_has_its_own_volume(saved):
    path = saved(daily(["5,7,0", "6,8,1"], "Date,AB Close,CD Close,CD Volume"))
    assert load_history(path, "CD Close", traded_only=True).prices.tolist() == [8]
    history = load_history(path, "AB Close", traded_only=True)
    assert history.prices.tolist() == [5, 6]
    assert "no volumes" in history.notes[0]


def test_tickers_with_no_date_in_common_are_joined_unless_one_is_named(saved):
    path = saved(daily(["AB,5", "AB,5", "CD,6", "CD,6"], "Date,Ticker,Close"))
    assert "'Ticker' changes from 'AB' to 'CD'" in load_history(path).notes[0]
    assert load_history(path, "CD").prices.tolist() == [6, 6]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        ("\ufeff \n,,\n", "the file is empty"),
        ("\n<!DOCTYPE html>\n<html><body>Sign in</body></html>", "web page"),
        ('{"error": "limit"}', "JSON"),
        (b"\x1f\x8b\x08\x00", "compressed"),
        (b"%PDF-1.7", "PDF"),
        (b"PK\x03\x04 cut off", "damaged"),
        (b"\xd0\xcf\x11\xe0 cut off", "damaged"),
        (b"\x89PNG\x00\x00\x00", "not a text file"),
        ("Too many requests", "line 1 reads 'Too many requests'"),
        (daily(["90,5", "95,3"], "Date,Strike,Last"), "option chain"),
        ("Date,Close\n", "no rows with a date"),
        (daily(["", "", ""]), "no column beside the dates holds numbers"),
        (daily([5, 6], "Date,Volume"), "no column is a closing price"),
        (daily(["6,4,900"] * 2, "Date,High,Low,Refresh Rate"), "no column is a closing price"),
        (daily(["5,6,5,900"] * 2, "Date,AB Open,AB High,AB Close,CD Close"), "several columns"),
        (daily(["6,4,900"] * 2, "Date,High,Low,Value"), "no column is a closing price"),
        (daily([5, "about 6", 7]), "line 3: 'about 6' is not a number"),
        (daily(["99-16,5", "99-17,6"], "Date,Close,Last"), "line 2: '99-16' is not a number"),
        (daily([5, "inf", 7]), "line 3: 'inf' is not a number"),
        (daily([5.5, '"6,5"']), "line 2: '5.5' has a decimal point and line 3: '6,5'"),
        (daily(["$5", "€6"]), "different units"),
        (daily(['"1,234"']), r"1.234 or 1234.*decimal='.' \(--decimal '.'\)"),
        (daily([998.5, "1,001.5", 999.5]), "line 3.*more cells"),
        (daily(["67,05", "68,10"]), "line 2.*more cells"),
        (daily(["998.5,USD", "1,001.5,USD", "999,USD"], "Date,Close,Unit"), "line 3.*more cells"),
        ("Date;Name;Open;Close\n" + "2024-01-02;A;1;2\n" * 2 + "2024-01-03;A;B;1;2", "more cells"),
        ("Trade Date Open Close\n2024-01-02 1 2", "one cell under each heading"),
        (daily([5, '"6', 7, 8]), "line 3 opens a quotation mark"),
        (daily([5]) + "soon,6\n2024-01-03,7", "line 3: 'soon' is not a date"),
        (daily([5]) + "2024-02-30,6", "line 3: '2024-02-30' is not a day"),
        ("Date,Close\n01/02/2024,5\n01/03/2024,6", r"line 2.*dayfirst=True \(--dayfirst\)"),
        ("Date,Close\n13/02/2024,5\n02/14/2024,6", "line 3.*another order than line 2"),
        (daily([5, 6]) + "Date,Other\n2024-02-01,9", "line 4 begins a second table"),
        (
            "CONTRACT YEAR,CONTRACT,LAST AB INDICATOR,SETTLE,TRADEDATE\n2024,QQK24,,5,03/15/2024\n"
            "2024,QQM24,A,6,03/15/2024\n2024,QQN24,,7,03/15/2024",
            "all rows are of one day, 2024-03-15: 'QQK24', 'QQM24', 'QQN24'",
        ),
        (daily([5] * 4) + daily([9] * 4), "4 dates repeat with other prices"),
    ],
)
def test_a_refusal_names_the_file_and_the_cause(saved, content, message):
    with pytest.raises(jh.InputError, match=f"prices.csv: .*{message}"):
        load_history(saved(content))


def test_options_settle_what_the_file_cannot(saved):
    path = saved('Date,Close\n01/02/2024,"1,234"\n')
    first = load_history(path, dayfirst=True, decimal=",")
    second = load_history(path, dayfirst=False, decimal=".")
    assert (str(first.dates[0]), first.prices[0]) == ("2024-02-01", 1.234)
    assert (str(second.dates[0]), second.prices[0]) == ("2024-01-02", 1234)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dayfirst": False}, "another order than dayfirst=False"),
        ({"decimal": ","}, "'5.5' does not fit decimal=','"),
        ({"decimal": "comma"}, "not a decimal mark"),
        ({"encoding": "klingon"}, "'klingon' is no encoding"),
        ({"encoding": "utf-32"}, "not a text file in utf-32"),
        ({"timezone": "Sydney"}, "'Sydney' is no time zone"),
        ({"column": "Clsoe"}, "Did you mean 'Close'"),
    ],
)
def test_an_option_that_the_file_contradicts_is_refused(saved, options, message):
    with pytest.raises(jh.InputError, match=message):
        load_history(saved("Date,Close\n13/02/2024,5.5\n"), **options)


def test_a_file_over_the_limit_is_refused_unread(saved):
    with (path := saved("")).open("wb") as file:
        file.truncate(200_000_001)
    with pytest.raises(jh.InputError, match=r"prices\.csv: the file is over the limit of 200 MB"):
        load_history(path)


def test_a_series_that_starts_far_down_a_long_file_is_seen(saved):
    path = saved(daily(["1.5,"] * 2990 + ["1.5,2.5"] * 10, "Date,Old,New"))
    assert load_history(path, "New").prices.tolist() == [2.5] * 10


def test_importing_the_package_loads_no_parser():
    late = "{'pandas', 'babel', 'python_calamine', 'jaxhedge.files.history.read'}"
    code = f"import sys, jaxhedge; print(*{late} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
