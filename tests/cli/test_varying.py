"""`jaxhedge solve` and `jaxhedge sweep`."""

import csv
import json

import numpy as np
import pytest
from deals import DEALS
from exact import close

BOND = """
maturity = 2
rate = 0.03
risk_aversion = 0
assets.a = { hazard = 0.02 }
claim = [{ type = "coupon_bond", asset = "a", face = 100, coupon = 0.07, recovery = 0 }]
"""
PUT = """
as_of = 2026-01-02
maturity = 1
rate = 0.05
risk_aversion = 0.05
assets.a = { spot = 100, vol = 0.3 }
indices.x = { vol = 0.25, drift = 0.1, spot = 50 }
correlation.a.x = 0.5
claim = [{ type = "put", asset = "a", strike = 100 }]
"""


@pytest.fixture
def run(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bond.toml").write_text(BOND)
    (tmp_path / "put.toml").write_text(PUT)
    return run


def answer(run, *arguments):
    code, out, err = run(*arguments, "--json")
    assert (code, err) == (0, "")
    return json.loads(out)


def test_a_par_coupon_is_that_of_the_closed_form(run):
    arguments = "solve", "bond.toml", "--for", "claim.coupon", "--bid", 100
    found = answer(run, *arguments)
    assert abs(found["value"] - 2 * np.expm1((0.03 + 0.02) / 2)) <= found["error"] < 1e-5
    assert (found["status"], found["quote"]["bid"]["status"]) == ("ok", "ok")
    assert "claim.coupon = 0.05063" in run(*arguments)[1]


def test_no_root_is_no_answer(run):
    code, out, _ = run("solve", "put.toml", "--for", "claim.strike", "--bid", -1, "--json")
    assert (code, json.loads(out)["status"], json.loads(out)["value"]) == (3, "unattainable", None)


def test_a_sweep_writes_its_points_three_ways(run, tmp_path):
    arguments = "sweep", "put.toml", "--vary", "assets.a.vol=0.2:0.4:11"
    points = answer(run, *arguments, "--csv", "a.csv", "--plot", "a.svg")["points"]
    assert [x["value"] for x in points[:3]] == [0.2, 0.22, 0.24]
    own, ask = answer(run, "price", "put.toml")["ask"], points[5]["ask"]
    assert ask["price"] == close(own["price"], abs=ask["error"])
    assert all(
        x["bid"]["index_units"]["x"] * 50 == close(x["bid"]["index_hedge"]["x"]) for x in points
    )
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text("utf-8-sig").splitlines()))
    assert (len(rows), float(rows[11]["price"])) == (22, ask["price"])
    assert "assets.a.vol" in (tmp_path / "a.svg").read_text()
    assert "Cash in x" in run(*arguments)[1]


def test_both_price_against_a_book(run, tmp_path):
    run("book", "put.toml", "--side=ask", "-o", "held.toml")
    (tmp_path / "edited.toml").write_text(PUT.replace("vol = 0.3", "vol = 0.35"))
    price = answer(run, "price", "edited.toml", "--book=held.toml")["ask"]["price"]
    found = answer(
        run, "solve", "put.toml", "--for=assets.a.vol", "--ask", price, "--book=held.toml"
    )
    assert abs(found["value"] - 0.35) <= found["error"]
    swept = answer(run, "sweep", "put.toml", "--vary=assets.a.vol=0.3:0.35:2", "--book=held.toml")
    assert (ask := swept["points"][1]["ask"])["price"] == close(price, abs=ask["error"])


def test_a_range_of_invalid_correlations_gets_the_valid_one(run):
    deal, (low, high) = DEALS / "one_proxy.toml", 0.12 + np.sqrt(0.84 * 0.91) * np.array([-1, 1])
    code, out, _ = run("sweep", deal, "--vary=correlation.peer.acme=0.8:1:2")
    assert (code, "78.087" in out) == (0, True)
    assert f"between {low + 5e-5:.4f} and {high - 5e-5:.4f}" in out
    code, _, err = run("sweep", deal, "--vary=correlation.peer.acme=-1:-0.8:3")
    assert (code, "can only lie between" in err) == (2, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", "--for=claim.strik", "--bid=1"], "Did you mean 'claim.strike'"),
        (["solve", "--for=rate"], "--bid"),
        (["solve", "--for=rate", "--bid=1", "--side=ask"], "--side"),
        (["solve", "--for=rate", "--bid=1", "--between=1"], "LOW:HIGH"),
        (["sweep", "--vary=claim.type=1:2:3"], "--vary: 'claim.type' names no number"),
        (["sweep", "--vary=rate"], "KEY=FROM:TO:COUNT"),
        (["sweep", "--vary=rate=0:nan:3"], "FROM:TO:COUNT"),
        (["sweep", "--vary=rate=0:1:2.5"], "COUNT"),
        (["sweep", "--vary=rate=0:1:1e9"], "1 to 1,000"),
        (["sweep", "--vary=rate=0:0.1:3", "--vary=maturity=1:2:3"], "one number"),
        (["sweep", "--vary=rate=0:0.1:3", "--csv=put.toml"], "--csv"),
    ],
)
def test_bad_input_gets_a_message(run, arguments, message):
    code, out, err = run(arguments[0], "put.toml", *arguments[1:])
    assert (code, out) == (2, "")
    assert message in err
