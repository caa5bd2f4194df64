import csv

import pytest

from jaxhedge.files.writing import csv_bytes


def written(cell):
    return next(csv.reader(csv_bytes([[cell]]).decode("utf-8-sig").splitlines()))[0]


@pytest.mark.parametrize("sign", "=+-@＝＋－＠")
def test_text_that_a_spreadsheet_would_run_stays_text(sign):
    assert written(f"{sign}A1") == f"'{sign}A1"
    assert written(f"a;\u3000{sign}A1") == f"a;'\u3000{sign}A1"


def test_numbers_and_plain_text_are_unchanged():
    assert [written(-1.5), written("a-b ＝ c")] == ["-1.5", "a-b ＝ c"]
