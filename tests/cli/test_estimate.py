import functools
import json
import os
import subprocess
import sys
import tomllib
from xml.etree import ElementTree

import jax
import numpy as np
import pandas as pd
import pytest
from estimation_markets import thin_pair

import jaxhedge as jh

PEER, ACME = (prices.round(4) for prices in thin_pair(1).values())
QUICK = ("--method", "wavelet")
CLAIM = '[[claim]]\ntype = "put"\nasset = "acme"\nstrike = 90\n'


@pytest.fixture
def run(run, monkeypatch, tmp_path):
    """The command in this process, beside two files. The thin one is stale on days of no trade."""
    monkeypatch.setenv("JAXHEDGE_TRACEBACK", "1")
    monkeypatch.chdir(tmp_path)
    save("peer.csv", Close=PEER)
    save(
        "acme.csv", Close=ACME.reindex(PEER.index).ffill(), Volume=100 * PEER.index.isin(ACME.index)
    )
    return lambda *arguments: run("estimate", *arguments)


def save(name, **columns):
    pd.DataFrame(columns).to_csv(name, index_label="Date")


@functools.cache
def expected():
    return jh.estimate({"a": ACME, "b": PEER}, horizon=2)


def test_the_command_loads_no_more_than_it_needs(run):
    script = (
        "import sys; from jaxhedge.cli import app\n"
        "assert not {'jaxhedge.estimation.fit', 'jaxhedge.files.history.read'} & set(sys.modules)\n"
        "try: app.main(['estimate', 'acme.csv', 'peer.csv', '--json', '--method', 'wavelet'])\n"
        "finally: assert not {'pandas', 'matplotlib'} & set(sys.modules)"
    )
    environment = os.environ | {"PYTHONPATH": os.path.dirname(os.path.dirname(jh.__file__))}
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, env=environment)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["names"] == ["acme", "peer"]


def test_the_json_is_the_functions_result_whatever_the_precision(run):
    with jax.enable_x64(False):
        printed = json.loads(run("acme.csv", "peer.csv", "--json", "--horizon", 2)[1])
        assert not jax.config.jax_enable_x64
    for key in ("vol", "correlation", "correlation_low", "correlation_high", "naive_correlation"):
        assert np.array(printed[key]) == pytest.approx(getattr(expected(), key), abs=1e-9)
    assert printed["readings"]["acme"]["trades"] == len(ACME)


def test_the_table_shows_the_estimate_the_naive_figure_and_what_was_read(run):
    code, out, _ = run("acme.csv", "peer.csv", "--horizon", 2)
    found = expected()
    value, low, high, naive = (
        f"{getattr(found, key)[0, 1]:.2f}"
        for key in ("correlation", "correlation_low", "correlation_high", "naive_correlation")
    )
    assert code == 0
    assert ["acme", "peer", value, low, "to", high, naive] in map(str.split, out.splitlines())
    assert f"acme: used {len(ACME)} prices of 'Close' in acme.csv" in out
    assert "(no volume)" in out


def test_the_toml_completes_a_deal_file(run, tmp_path):
    save(odd := 'S&P [b]500 "$é$".csv', Close=PEER[::-1].to_numpy() * (PEER / PEER))
    code, out, _ = run("acme.csv", "peer.csv", odd, *QUICK, "--toml", "--index", odd[:-4])
    deal = tmp_path / "deal.toml"
    deal.write_text(f"maturity = 1\nrate = 0\nrisk_aversion = 0.01\n{out}{CLAIM}", encoding="utf-8")
    market = jh.load_deal(deal).market
    found = jh.estimate({"a": "acme.csv", "b": "peer.csv", "c": odd}, method="wavelet")
    assert code == 0
    assert market.indices[0].name == odd[:-4]
    assert market.assets[0].spot == ACME.iloc[-1]
    assert [x.vol for x in (*market.assets, *market.indices)] == pytest.approx(found.vol, rel=1e-3)
    assert market.correlation == pytest.approx(found.correlation[np.triu_indices(3, 1)], abs=1e-4)


def test_an_asset_with_no_history_borrows(run):
    _, out, _ = run(
        "acme.csv", "peer.csv", *QUICK, "--borrow", "new=peer", "--similarity", 0.5, "--toml"
    )
    tables = tomllib.loads(out)
    assert tables["assets"]["new"] == {"vol": tables["assets"]["peer"]["vol"]}
    pairs = tables["correlation"]
    assert pairs["peer"]["new"] == 0.5
    assert pairs["acme"]["new"] == pytest.approx(0.5 * pairs["acme"]["peer"], abs=1e-4)


def test_names_stay_text_in_the_plot_and_the_table(run, tmp_path):
    save(odd := "_[red]$x^$ 日本.csv", Close=PEER)
    code, out, err = run(odd, "acme.csv", *QUICK, "--plot", "plot.svg")
    assert (code, err) == (0, "")
    assert f"Correlation of {odd[:-4]} with acme" in " ".join(out.split())
    assert ElementTree.parse(tmp_path / "plot.svg").getroot().tag.endswith("svg")
    assert f"<!-- {odd[:-4]} -->" in (tmp_path / "plot.svg").read_text(encoding="utf-8")


def test_columns_are_chosen_for_all_files_or_for_one(run):
    save("wide.csv", USD=PEER, GBP=PEER**2, JPY=PEER**3)

    def found(*arguments):
        return json.loads(run(*arguments, *QUICK, "--json")[1])

    both = found("wide.csv", "--column", "JPY", "--column", "USD", "--since", "1995-01-01")
    assert both["names"] == ["JPY", "USD"]
    assert both["start"] == "1995-01-02"
    assert both["vol"][0] == pytest.approx(3 * both["vol"][1])
    mixed = found("peer.csv", "wide.csv", "--column", "wide=GBP")
    assert mixed["names"] == ["peer", "wide"]
    assert mixed["vol"][1] == pytest.approx(2 * mixed["vol"][0])


@pytest.mark.parametrize(
    ("flag", "end"),
    [("--dayfirst", "1999-02-01"), ("--monthfirst", "1999-01-02"), ("--no-dayfirst", "1999-01-02")],
)
def test_the_order_of_day_and_month_reaches_the_reader(run, tmp_path, flag, end):
    days = [
        f"{a:02}/{b:02}/{y}" for y in range(1995, 1999) for a in range(1, 13) for b in range(1, 13)
    ]
    rows = [f"{day},{price}" for day, price in zip([*days, "01/02/1999"], PEER, strict=False)]
    (tmp_path / "vague.csv").write_text("\n".join(["Date,Close", *rows]))
    assert json.loads(run("vague.csv", flag, *QUICK, "--json")[1])["end"] == end


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        (PEER * 0 + 7, "bad.csv: the price is constant at 7"),
        (PEER.shift(4000, "D"), "peer.csv: no overlap with bad.csv"),
        (PEER[::200], "bad.csv: too few trades: 13"),
    ],
)
def test_an_unusable_file_is_named_with_the_cause(run, prices, message):
    save("bad.csv", Close=prices)
    code, out, err = run("peer.csv", "bad.csv", "--json")
    assert (code, out) == (2, "")
    assert message in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.csv"], "missing.csv: "),
        (["peer.csv"], "'peer.csv' is given twice"),
        (["--horizon", "-1"], "horizon: -1.0 is not allowed"),
        (["--since", "2020"], "--since: '2020' is not a date"),
        (["--since", "2020-01-01"], "peer.csv: too few trades: no positive price since 2020-01-01"),
        (["--plot", "peer.csv"], "--plot: peer.csv is one of the inputs"),
        (["--plot", "plot.bmp"], "--plot: plot.bmp has no known format"),
        (["--json", "--toml"], "--toml: "),
        (["--toml", "--index", "pear"], "Did you mean 'peer'"),
        (["--borrow", "new=peer"], "--similarity 0.8"),
        (["--borrow", "new=pear", "--similarity", "1"], "--borrow: no series is 'pear'"),
        (["--borrow", "new=peer", "--similarity", "80"], "--similarity: 80.0 is not allowed"),
    ],
)
def test_bad_options_are_refused(run, arguments, message):
    code, out, err = run("peer.csv", *arguments)
    assert (code, out) == (2, "")
    assert message in err


def test_no_estimate_is_exit_status_three(run, monkeypatch):
    monkeypatch.setattr("jaxhedge.estimation.fit._ACCEPTED", 0)
    code, out, err = run("acme.csv", "peer.csv", "--json")
    assert (code, out) == (3, "")
    assert "no estimate for acme.csv, peer.csv" in err


def test_two_bonds_of_one_list_of_trades_feed_the_filter(run, tmp_path):
    bonds = dict(zip(["99999XAA1", "99999XBB2"], thin_pair(1).values(), strict=True))
    rows = ["Date,Time,Status,Quantity,Price,CUSIP"]
    for cusip, prices in bonds.items():
        for day, price in prices.items():
            trades = {"10:00:00,T": 1.01 * price, "15:00:00,T": price, "16:00:00,Cancel": 2 * price}
            rows += [f"{day:%m/%d/%Y},{when},5000,{x},{cusip}" for when, x in trades.items()]
    (tmp_path / "trades.csv").write_text("\n".join(rows))
    columns = [x for cusip in bonds for x in ("--column", cusip)]
    found = json.loads(run("trades.csv", *columns, "--json")[1])
    assert found["names"] == [f"{cusip} Price" for cusip in bonds]
    assert found["correlation"][0][1] == pytest.approx(
        jh.estimate(bonds).correlation[0, 1], abs=1e-4
    )


def test_a_split_and_a_code_page_are_given_by_options(run, tmp_path):
    prices = thin_pair(1)["liquid"]
    listed = prices.where(prices.index >= "1995-03-01", 4 * prices).to_frame("終値").assign(始値=1)
    listed.to_csv(tmp_path / "a.csv", index_label="日付", encoding="cp932")
    command = "a.csv", *QUICK, "--json"
    assert "--encoding" in run(*command)[2]
    assert "--splits a=1995-03-01=4" in run(*command, "--encoding", "cp932")[2]
    found = json.loads(run(*command, "--encoding", "a=cp932", "--splits", "a=1995-03-01=4")[1])
    assert found["vol"] == pytest.approx(jh.estimate({"a": prices}, method="wavelet").vol)
