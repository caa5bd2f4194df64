"""Tables of quotes on deal files."""

import pytest

import jaxhedge as jh
from jaxhedge.files.options import Options
from jaxhedge.files.quote_list import MAX_ROWS, load_quote_list


def loaded(tmp_path, *rows):
    (tmp_path / "quotes.csv").write_text("\n".join(["Deal,Maturity,Bid,Ask", *rows]))
    return load_quote_list(tmp_path / "quotes.csv", Options())


def test_an_empty_term_and_a_missing_quote_are_left_out(tmp_path):
    rows = loaded(tmp_path, 'a.toml,,"1,078.10",n/a', "b.toml,0.5,,4.5").rows
    assert [x.numbers for x in rows] == [{"bid": 1078.1}, {"maturity": 0.5, "ask": 4.5}]


@pytest.mark.parametrize("cell", ["#N/A", "#REF!", "NaN", "n/a", "6 months", "50%"])
def test_a_term_that_is_no_number_does_not_fall_back_on_the_deals(tmp_path, cell):
    with pytest.raises(jh.InputError, match=r"line 3.*is no maturity"):
        loaded(tmp_path, "a.toml,1,4,5", f"a.toml,{cell},4,5")


def test_too_many_rows_are_refused(tmp_path):
    with pytest.raises(jh.InputError, match="too many"):
        loaded(tmp_path, *["a.toml,1,4,5"] * (MAX_ROWS + 1))
