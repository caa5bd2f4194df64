"""Hedges in American and margined options are booked at what is really paid."""

import json
import tomllib

import pytest
from exact import close
from listed_truths import Share
from smile_truths import write_chain

TOP = """as_of = 2027-01-04
maturity = 2028-01-04
rate = 0.04
risk_aversion = 0.01
bet = false
claim = { type = "put", asset = "a", strike = 100 }
"""
PROXY = """assets.a = { spot = 100, vol_from = "p" }
proxies.p = { type = "put", asset = "a", strike = 100, price = 10.23, %s }
"""


@pytest.fixture
def book(run, tmp_path):
    """The position's legs by name, and a function that marks it."""

    def book(text):
        deal, position = tmp_path / "deal.toml", tmp_path / "position.toml"
        deal.write_text(TOP + text)
        assert run("book", deal, "--side=bid", "-o", position)[::2] == (0, "")
        legs = {x["name"]: x for x in tomllib.loads(position.read_text())["book"]}
        return legs, lambda *options: json.loads(run("mark", position, *options, "--json")[1])

    return book


def test_an_american_hedge_brings_in_its_whole_premium(book):
    legs, mark = book(PROXY % 'exercise = "american"')
    assert legs["claim"]["paid"] == close(Share().value("put", 100, "european"), abs=2e-3)
    assert legs["p"]["paid"] == close(-10.23, abs=1e-3)
    # By then the old quote is far below what exercise pays.
    later = mark("--as-of=2027-06-01", "--spot=a=55")
    assert (later["status"], later["warnings"]) == ("ok", [])


def test_a_margined_hedge_brings_in_its_premium_at_expiry(book):
    legs, mark = book(PROXY % "margined = true")
    assert (legs["p"]["paid"], mark()["profit"]) == (0, close(0, abs=1e-3))
    last = mark("--as-of=2028-01-04", "--spot=a=55")
    assert last["profit"] == close(10.23 - legs["claim"]["paid"], abs=5e-3)


def test_a_chains_hedge_is_booked_as_quoted_and_keeps_its_dividends(book, tmp_path):
    share, path = Share(dividend_yield=0.02), tmp_path / "c.csv"
    write_chain(path, rows := share.rows(range(80, 125, 10)))
    chain = 'chains.c = { file = "c.csv", asset = "a", exercise = "american" }\n'
    legs, mark = book(f"assets.a.dividends = []\n{chain}")
    put = legs["c_put_100"]
    assert put["paid"] / put["quantity"] == close(rows[5][4])
    # These quotes would be refused if nothing were known of the dividends.
    for row in rows:
        row[0], row[4], row[5] = "2027-01-05", row[4] + 0.02 * (row[3] == 90), row[5] + 0.02
    write_chain(path, rows)
    assert mark("--as-of=2027-01-05")["status"] == "ok"
