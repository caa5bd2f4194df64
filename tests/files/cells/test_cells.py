"""Dates and numbers, one spelling at a time and then at random."""

import csv
import datetime
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxhedge.chains.read import load_chain
from jaxhedge.errors import InputError
from jaxhedge.files.cells.dates import read_dates
from jaxhedge.files.cells.numbers import is_number, read_numbers
from jaxhedge.files.chain.symbols import contract
from jaxhedge.files.history.read import load_history
from jaxhedge.files.options import Context, Options


def days(*cells, dayfirst=None):
    return (
        read_dates(cells, range(len(cells)), Context(Options(dayfirst=dayfirst)))
        .days.astype(str)
        .tolist()
    )


def numbers(*cells, evident=None):
    return read_numbers(cells, range(len(cells)), Context(Options(), "\t", evident)).tolist()


@pytest.mark.parametrize(
    "cell",
    """2024-04-23|2024/4/23|2024.04.23|23.04.2024|4/23/2024|04/23/24|20240423|23042024|23Apr2024
    |23-APR-24|23 Apr 24|April 23rd, 2024|Tue Apr 23 2024|Tue Apr 23 16:00:00 EDT 2024|2024-Apr-23
    |Tuesday, 23 April 2024|mar, 23 abr 2024|23 avr. 2024|23 kwietnia 2024|23 апр. 2024|23 Nis 2024
    |2024年4月23日(火)|令和6年4月23日|2024년 4월 23일|113/04/23|23/04/2567|２０２４／０４／２３
    |2024-04-23T23:30:00-05:00|2024-04-23 00:00:00+0900|2024-04-23T00:00:00.000Z|45405|45405.75
    |23.04.2024 17:30 Uhr|4/23/2024 4:00:00 PM|1713830400|1713830400000|2024-04-23T16:00:00 +09:00
    |23/04/2024 17h30|2024-04-23 Tue""".replace("\n    ", "").split("|"),
)
def test_spellings_of_a_day(cell):
    assert days(cell) == ["2024-04-23"]


@pytest.mark.parametrize("cell", ["2024-04", "2024M04", "Apr 2024", "04/2024", "2024-Q2", "202404"])
def test_a_period_stands_for_its_first_day(cell):
    assert days(cell) == ["2024-04-01"]


@pytest.mark.parametrize("cell", ["Apr 24", "market 3 2024", "1.234.567", "12:30", "2024-13-01"])
def test_what_is_no_date(cell):
    assert days(cell) == ["NaT"]


def test_two_digit_years_are_placed_by_their_neighbours():
    assert days("30/01/24", "31/01/24", "01/02/24")[0] == "2024-01-30"
    assert days("24/01/30", "24/01/31", "24/02/01")[0] == "2024-01-30"
    assert days("12/31/99", "01/03/00") == ["1999-12-31", "2000-01-03"]
    with pytest.raises(InputError, match="dayfirst"):
        days("31/12/19", "31/12/20", "31/12/21")


@pytest.mark.parametrize(
    "cell",
    """1234.5|1,234.50|1.234,5|1 234,5|1\u202f234,5|1'234.5|1’234.5|$1,234.5|US$ 1234.5|1.234,50 €
    |R$ 1.234,5|CHF 1234.5|1234,5 zł|+1234.5|1.2345e3|1,2345E+03|１２３４．５|1234.5*
    """.replace("\n    ", "").split("|"),
)
def test_spellings_of_a_number(cell):
    assert numbers(cell) == [1234.5]


@pytest.mark.parametrize("cell", ["-5.5", "−5.5", "(5.5)", "5.5-", "-$5.5", "$-5.5", "($5.50)"])
def test_spellings_of_a_negative_number(cell):
    assert numbers(cell) == [-5.5]


@pytest.mark.parametrize("cell", ["1.2K", "1,23,4", "1 2", "--5", "(5", "1e999", "CLZ24", "99-16"])
def test_what_is_no_number(cell):
    assert not is_number(cell)


def test_a_mark_before_three_digits_is_settled_by_other_cells():
    assert numbers("1,002", "1,5") == [1.002, 1.5]
    assert numbers("1,002", "998") == numbers("1.002", "998") == [1002, 998]
    assert numbers("1,002", "1") == [1.002, 1]
    assert numbers("1.002", evident=",") == [1002]


@settings(max_examples=40)
@given(
    start=st.dates(datetime.date(1960, 1, 1), datetime.date(2040, 1, 1)),
    cents=st.lists(st.integers(-(10**5), 10**9) | st.none(), min_size=20, max_size=40).filter(any),
    spelling=st.sampled_from(
        ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d-%b-%y", "%b %d, %Y", "%Y%m%d"]
    ),
    marks=st.sampled_from([",.", ".,", " ,", "'."]),
    separator=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from([[], [["Café prices"], []], [["Saved", "2024-01-01"], ["Rows", "7"]]]),
    order=st.permutations(range(3)),
    step=st.sampled_from([1, -1]),
)
def test_a_history_survives_any_way_of_saving_it(
    tmp_path, start, cents, spelling, marks, separator, encoding, title, order, step
):
    dates = [start + datetime.timedelta(i) for i in range(len(cents))]
    local = str.maketrans(",.", marks)
    prices = ["n/a" if x is None else f"{x / 100:,.2f}".translate(local) for x in cents]
    rows = [[day.strftime(spelling), x, "7"] for day, x in zip(dates, prices, strict=True)]
    rows = [[row[i] for i in order] for row in [["Date", "Close", "Volume"], *rows[::step]]]
    csv.writer(text := io.StringIO(), delimiter=separator).writerows(title + rows)
    (tmp_path / "a.csv").write_bytes(text.getvalue().encode(encoding))
    history = load_history(tmp_path / "a.csv")
    expected = [(day, x / 100) for day, x in zip(dates, cents, strict=True) if x is not None]
    assert list(zip(history.dates.tolist(), history.prices, strict=True)) == expected


PIECES = [
    "0",
    "1",
    "2",
    "9",
    "12",
    "31",
    "2024",
    "99999",
    "1e400",
    "²",
    "٣",
    "１",
    "-",
    "/",
    ".",
    ",",
    ":",
    "+",
    "(",
    ")",
    "%",
    "$",
    "'",
    "T",
    "Z",
    "h",
    "Q1",
    "M",
    "Mar",
    "PM",
    "年",
    "R",
    "C",
    "P",
]


@settings(max_examples=300)
@given(st.lists(st.lists(st.sampled_from([*PIECES, " "])).map("".join) | st.text(), min_size=1))
def test_any_cells_are_read_or_refused(cells):
    for parse in (days, numbers, lambda *cells: [contract(cell) for cell in cells]):
        try:
            outcome = len(parse(*cells)) == len(cells)
        except InputError as error:
            outcome = "line" in error.problem
        assert outcome


CELLS = (
    "Date|Close|Volume|Time|Ticker|Year|Month|Strike|Bid|Ask|Type|Expiry|Calls|C|P|||N/A|\"|'|0|1|2|"
    "1,5|1.234|-3|1e308|²|2024|45000|2024-01-02|2024-01-03|01/02/03|31/02/2024|9:30|"
    "AB240119C00005000"
)


@settings(max_examples=150)
@given(
    head=st.sampled_from(
        ["", "Date;Close", "Date;Time;A;B", "Type;Strike;Bid;Ask", "Bid;Ask;Strike;Bid;Ask"]
    ),
    rows=st.lists(st.lists(st.sampled_from(CELLS.split("|")), max_size=5), max_size=6),
)
def test_any_jumble_is_read_or_refused(tmp_path, head, rows):
    path = tmp_path / "a.csv"
    path.write_text("\n".join([head, *map(";".join, rows)]), encoding="utf-8")
    for load, is_sound in (
        (load_history, lambda x: np.isfinite(x.prices).all() and (np.diff(x.dates) > 0).all()),
        (load_chain, lambda x: len(x.columns["type"]) and np.isfinite(x.columns["strike"]).all()),
    ):
        try:
            outcome = is_sound(load(path))
        except InputError as error:
            outcome = error.key == str(path)
        assert outcome
