"""Deal files that name price histories."""

import json

import numpy as np
import pandas as pd
import pytest
from deals import replace
from estimation_markets import thin_pair

import jaxhedge as jh
from jaxhedge.books.correlation_range import _completed

PEER, ACME = (prices.round(4) for prices in thin_pair(1).values())
DEAL = """\
maturity = 2
rate = 0.02
risk_aversion = 0.03
assets.acme = { history = "prices/acme.csv", drift = 0.05 }
indices.peer = { history = { file = "prices/peer.csv", column = "Close" }, vol = 0.2, drift = 0.07 }
claim = [{ type = "put", asset = "acme", strike = 90 }]
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "prices").mkdir()
    for name, prices in {"acme": ACME, "peer": PEER}.items():
        pd.DataFrame({"Close": prices}).to_csv(tmp_path / f"prices/{name}.csv", index_label="Date")
    (tmp_path / "deal.toml").write_text(DEAL)
    return tmp_path / "deal.toml"


def test_price_estimates_what_is_missing_and_prices_the_intervals(path, run):
    def printed(*options):
        status, text, _ = run("price", path, *options)
        assert status == 0
        return text

    result, found = json.loads(printed("--json")), jh.estimate({"a": ACME, "b": PEER}, horizon=2)
    assert result["estimated"] == pytest.approx(
        {
            "assets.acme.spot": ACME.iloc[-1],
            "assets.acme.vol": found.vol[0],
            "correlation.acme.peer": found.correlation[0, 1],
            "indices.peer.spot": PEER.iloc[-1],
        }
    )
    deal, (moved,) = jh.load_deal(path), result["correlation_ranges"]
    assert deal.market.indices[0].vol == 0.2
    for end, bounds in {"low": found.correlation_low, "high": found.correlation_high}.items():
        ask = jh.quote(replace(deal, lambda d: d.market.correlation, bounds[0, 1:])).ask
        assert moved[end]["prices"]["ask"] == pytest.approx(ask.price, abs=1e-5)
    assert result["spot_dates"]["assets.acme.spot"] == (day := str(ACME.index[-1].date()))
    assert result["ask"]["index_units"]["peer"] * PEER.iloc[-1] == pytest.approx(
        result["ask"]["index_hedge"]["peer"]
    )
    assert f"{found.correlation_low[0, 1]:.3f} to " in (text := printed())
    assert f"assets.acme.spot = {ACME.iloc[-1]:.6g} is the last trade, on {day}." in text


def test_prices_after_as_of_are_not_used(path):
    today = ACME.index[-3]
    path.write_text(f"as_of = {today.date()}\n{DEAL}")
    assert jh.load_deal(path).market.assets[0].spot == ACME[today]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("acme.csv", "acne.csv", r"assets\.acme\.history: .*acne\.csv: .* 'acme\.csv'"),
        ('column = "Close"', 'colum = "Close"', r"indices\.peer\.history\.colum: .* 'column'"),
        ('"prices/acme.csv"', "3", r"assets\.acme\.history: 3 .* Give a file"),
        ('"prices/acme.csv"', r'"C:\Users\acme.csv"', "forward slashes"),
    ],
)
def test_a_bad_history_is_named(path, old, new, message):
    path.write_text(DEAL.replace(old, new))
    with pytest.raises(jh.InputError, match=message):
        jh.load_deal(path)


def test_other_estimates_give_way_to_a_moved_one_and_stated_ones_do_not():
    wanted = np.array([0.3, 0.9, 0.9])
    assert _completed(wanted, [], 3) is None
    assert _completed(wanted, [1, 2], 3) == pytest.approx([0.3, 0.65**0.5, 0.65**0.5], abs=2e-3)
