"""`jaxhedge calibrate` on a deal, a table of quotes, a chain and stated preferences."""

import csv
import json

import numpy as np
import pytest
from exact import black_scholes, close, one_asset_value

import jaxhedge as jh

DEAL = """
maturity = 1
rate = 0.05
assets.a = { spot = 100, vol = 0.3, drift = 0.06 }
indices.x = { vol = 0.25, drift = 0.1 }
correlation.a.x = 0.5
claim = [{ type = "put", asset = "a", strike = 100 }]
"""


def put(gamma, sign, strike=100, **market):
    return sign * one_asset_value(
        lambda s: sign * np.maximum(strike - s, 0), gamma, breaks=[strike], **market
    )


@pytest.fixture
def run(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "put.toml").write_text(DEAL)
    return lambda *arguments: run("calibrate", *arguments)


def parsed(result):
    assert (result[0], result[2]) == (0, "")
    return json.loads(result[1])


def test_a_quote_gives_risk_aversion_with_its_error_unit_and_ladders(run):
    found = parsed(run("put.toml", "--ask", put(0.04, -1), "--json"))
    assert abs(found["risk_aversion"] - 0.04) <= found["error"] < 4e-5
    text = run("put.toml", "--ask", put(0.04, -1))[1]
    assert all(x in text for x in ("per unit of money", "γ × notional", f"{put(0.4, 1):.2f}"))


def test_an_unattainable_quote_is_no_answer(run):
    status, text, _ = run("put.toml", "--bid", 50, "--json")
    assert (status, json.loads(text)["status"]) == (3, "unattainable")
    assert json.loads(text)["attainable"][1] == close(put(0, 1), abs=1e-3)


@pytest.mark.parametrize(
    ("arguments", "gamma"),
    [
        (["--win", 200, "--lose", 100], np.log((1 + 5**0.5) / 2) / 100),
        (["--loss-limit", 50, "--confidence", 0.95], np.log(20) / 50),
        (["--relative", 4.17, "--wealth", 1000], 0.00417),
        (["put.toml", "--position", "x=20"], np.exp(-0.05) * 0.8 / 20),
    ],
)
def test_what_people_know_of_themselves(run, arguments, gamma):
    assert parsed(run(*arguments, "--json"))["risk_aversion"] == close(gamma, rel=1e-9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["put.toml"], "--bid"),
        (["--win", 200], "--lose"),
        (["put.toml", "--bid", 5, "--vol", 0.2], "--vol"),
        (["put.toml", "--bid", 5, "--relative", 2, "--wealth", 9], "--bid"),
    ],
)
def test_options_that_do_not_fit_are_named(run, arguments, message):
    status, text, error = run(*arguments)
    assert (status, text) == (2, "")
    assert message in error


@pytest.mark.parametrize(("mark", "point"), [(",", "."), (";", ",")])
def test_a_table_of_quotes_is_fitted_as_people_save_it(run, tmp_path, mark, point):
    rows = [["Deal", "Strike", "Bid", "Offer"]] + [
        ["put", str(k), *(f"{put(0.04, x, k):.4f}".replace(".", point) for x in (1, -1))]
        for k in (90, 110)
    ]
    text = "".join(mark.join(row) + "\r\n" for row in rows)
    (tmp_path / "quotes.csv").write_text(text, encoding="utf-8-sig", newline="")
    found = parsed(run("quotes.csv", "--json", "--csv", "out.csv"))
    assert found["risk_aversion"] == close(0.04, rel=1e-3)
    assert [x["risk_aversion"] for x in found["quotes"]] == close([0.04] * 4, rel=1e-3)
    assert len((tmp_path / "out.csv").read_text().splitlines()) == 5


@pytest.fixture
def chain(tmp_path):
    """Two expiries at a rate of 5%, with dearer puts at low strikes, and three unusable quotes."""
    rows = ["quote_date,expiry,type,strike,bid,ask"]
    for expiry, years in (("2025-07-02", 182 / 365), ("2026-01-01", 1)):
        for strike in range(70, 131, 10):
            for kind in ("call", "put"):
                mid = black_scholes(kind, 100, strike, 0.3 - (strike - 100) / 1000, 0.05, years)
                rows.append(f"2025-01-01,{expiry},{kind},{strike},{mid - 0.01},{mid + 0.01}")
    rows += ["2025-01-01,2026-01-01,put,20,0,0.05", "2025-01-01,2026-01-01,put,60,0.9,0.8"]
    rows += ["2025-01-01,2024-12-20,put,90,1,1.1"]
    (tmp_path / "chain.csv").write_text("\n".join(rows))
    return "chain.csv"


def test_a_chain_runs_from_file_to_plot_and_each_risk_aversion_reprices(run, chain, tmp_path):
    found = parsed(run(chain, "--json", "--csv", "smile.csv", "--plot", "smile.png"))
    assert list(found["left_out"].values()) == [14, 1, 1, 1]
    year = found["expiries"][1]
    assert [year["forward"], year["rate"]] == close([100 * np.exp(0.05), 0.05], rel=1e-5)
    puts = [x for x in found["points"] if x["type"] == "put" and x["expiry"] == year["expiry"]]
    market = {"rho": 0, "vol": year["vol"], "drift": 0.05}
    for x in (implied := [x for x in puts if x["reason"] is None]):
        assert put(x["risk_aversion"], -1, x["strike"], **market) == close(x["ask"], rel=1e-4)
    assert len(implied) == 4
    assert (tmp_path / "smile.png").read_bytes().startswith(b"\x89PNG")
    with open(tmp_path / "smile.csv", encoding="utf-8-sig") as file:
        assert all(bool(x["risk_aversion"]) != bool(x["reason"]) for x in csv.DictReader(file))


def test_a_chain_fixes_only_unhedged_risk_aversion_times_size(chain, tmp_path):
    plain, scaled = (
        [x.risk_aversion for x in jh.calibrate_chain(tmp_path / chain, **given).implied]
        for given in ({}, {"correlation": 0.6, "size": 10})
    )
    assert 6.4 * np.array(scaled) == close(plain, rel=1e-5)


def test_a_perfect_hedge_identifies_nothing(run, chain):
    status, _, error = run(chain, "--correlation", 1)
    assert status == 2
    assert "--correlation" in error
