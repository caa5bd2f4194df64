"""Histories in workbooks."""

import datetime
import zipfile

import numpy as np
import openpyxl
import pytest

import jaxhedge as jh
from jaxhedge.files.history.read import load_history

DAYS = [datetime.date(2024, 3, day) for day in (11, 12, 13, 14, 15)]
TABLE = [["Exchange Date", "Close"], *([day, 20.5 + day.day] for day in DAYS)]


def assert_table(path):
    history = load_history(path)
    assert list(map(list, zip(history.dates.tolist(), history.prices, strict=True))) == TABLE[1:]
    assert (history.column, history.notes) == ("Close", ())


def test_the_sheet_with_the_prices_is_found_whatever_the_extension(workbook):
    rows = [[], [None, "Date", "Gold"], [None, datetime.date(2024, 1, 2), 1.234]]
    about = [["Released", datetime.date(2024, 2, 1)]]
    history = load_history(workbook("a.csv", About=about, Data=rows, Blank=[]))
    assert (str(history.dates[0]), history.prices[0], history.notes) == ("2024-01-02", 1.234, ())
    with pytest.raises(jh.InputError, match="line 4: 'x1' is not a number"):
        load_history(workbook("b.xlsx", Data=[*rows, [None, "2024-01-03", "x1"]]))


def test_one_of_several_sheets_must_be_named(workbook):
    gold, tin = ([["Date", name], [45293, x]] for name, x in (("Au", 5), ("Sn", 6)))
    path = workbook(Gold=gold, Tin=tin)
    with pytest.raises(jh.InputError, match=r"'Gold', 'Tin'.*sheet='Gold' \(--sheet"):
        load_history(path)
    assert load_history(path, sheet="tin").prices[0] == load_history(path, "Sn").prices[0] == 6
    with pytest.raises(jh.InputError, match="Did you mean 'Gold'"):
        load_history(path, sheet="Gld")


def test_lines_that_a_spreadsheet_left_in_one_column_are_split(workbook):
    path = workbook(Data=[["Date,Close"], ["2024-01-01,5.5"], ["2024-01-02,6"]])
    assert load_history(path).prices.tolist() == [5.5, 6]


def test_dates_that_a_spreadsheet_swapped_are_swapped_back(workbook):
    cells = [datetime.date(2024, 11, 3), datetime.date(2024, 12, 3), "13/03/2024"]
    path = workbook(Data=[["Date", "Close"], *([x, 5] for x in cells)])
    assert load_history(path).dates.astype(str).tolist() == [f"2024-03-{d}" for d in (11, 12, 13)]


def test_a_stray_far_cell_is_refused_before_it_fills_memory(tmp_path):
    book = openpyxl.Workbook()
    book.worksheets[0]["A1"] = book.worksheets[0]["XFD1048576"] = 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(jh.InputError, match="XFD1048576"):
        load_history(tmp_path / "a.xlsx")


def test_summaries_above_the_table_are_passed_over_even_if_they_hold_dates(workbook):
    bands = [datetime.date(2024, 10, 15), datetime.date(2024, 5, 10)]
    above = [["History Period: 11-Mar-2024 - 15-Mar-2024"], [], ["Price", "Volume", "Count"]]
    above += [["15 - 20", 0, 3], *([band, 0, 5] for band in bands), [], ["Up", 8, DAYS[2]], []]
    assert_table(workbook(Data=[*above, *TABLE]))


def test_an_archive_whose_two_indexes_differ_in_their_time_stamps_is_read(workbook):
    data = bytearray((path := workbook(Data=TABLE)).read_bytes())
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            data[member.header_offset + 10] ^= 7
    path.write_bytes(data)
    assert_table(path)


@pytest.mark.parametrize("epoch", [datetime.datetime(1899, 12, 30), datetime.datetime(1904, 1, 1)])
@pytest.mark.parametrize("is_formatted", [True, False])
def test_days_are_counted_from_the_workbooks_own_epoch(workbook, epoch, is_formatted):
    rows = [[day if is_formatted else (day - epoch.date()).days, x] for day, x in TABLE[1:]]
    assert_table(workbook(epoch=epoch, Data=[TABLE[0], *rows]))


def test_counts_from_1904_that_have_lost_their_workbook_are_refused(saved):
    counts = np.busday_offset("2024-03-11", range(15)) - np.datetime64("1904-01-01")
    with pytest.raises(jh.InputError, match=r"1904.*Format them as dates"):
        load_history(saved("Date,Close\n" + "".join(f"{x},5\n" for x in counts.astype(int))))
