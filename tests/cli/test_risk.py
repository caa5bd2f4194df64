"""`jaxhedge risk`, `hedge`, `replay` and `report`, on one shape of deal."""

import csv
import html.parser
import itertools
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from deals import DEALS
from exact import close
from reference import ANSWERS

import jaxhedge as jh
from jaxhedge.display.plots.risk import draw_distributions
from jaxhedge.display.risk import outcome_table, raised_value_at_risk
from jaxhedge.reports import report as report_file

ONE_PROXY, QUICK = DEALS / "one_proxy.toml", ("--paths", 2000, "--rebalances", 30)
NAME = "<img src=x onerror=document.title=1>$a_b$</style>&amp;"
CHROMIUM = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)


def test_risk_gives_greeks_and_a_simulated_price(run, tmp_path):
    options = "--side", "bid", "--no-stress", "--csv", tmp_path / "risk.csv"
    status, text, _ = run("risk", ONE_PROXY, *QUICK, *options, "--json")
    bid = json.loads(text)["bid"]
    assert status == 0
    assert bid["simulated_price"] == close(
        ANSWERS["one_proxy"]["bid"][0], abs=bid["simulated_error"]
    )
    # The index hedge is the deltas' regression on the index.
    beta = 0.4 * 0.2 * bid["delta"]["acme"] + 0.3 * 0.3 * bid["delta"]["peer"]
    assert -100 * beta / 0.25 == close(bid["hedge_only"]["index_hedge"]["spx"], rel=1e-3)
    with open(tmp_path / "risk.csv", encoding="utf-8-sig") as file:
        rows = {x["figure"]: x["value"] for x in csv.DictReader(file)}
    assert float(rows["vega.acme"]) == bid["vega"]["acme"] < 0
    table = run("risk", ONE_PROXY, *QUICK, *options)[1]
    assert re.search(rf"Vega +acme vol \+1 point +{bid['vega']['acme'] / 100:.3f}", table)


def test_hedge_starts_at_the_quotes_and_vanishes_once_both_bonds_are_safe(run):
    def cash(time, spot):
        spots = "--spot", f"acme={spot}", "--spot", f"peer={spot}"
        text = run("hedge", ONE_PROXY, "--side", "bid", "--at", time, *spots, "--json")[1]
        return json.loads(text)["bid"]["index_hedge"]["spx"]

    leading = jh.quote(jh.load_deal(ONE_PROXY)).bid.hedge_only
    assert cash(0, 100) == close(leading.index_hedge["spx"], abs=0.01)
    assert cash(2.9, 200) == close(0, abs=0.01)
    status, _, error = run("hedge", ONE_PROXY, "--side", "bid", "--at", 1, "--spot", "acme=90")
    assert status == 2
    assert "--spot: missing peer" in error


def test_replay_reads_files_and_says_what_it_cannot_show(run, edited, tmp_path):
    days, options = pd.bdate_range("2021-01-01", "2022-07-01", name="Date"), []
    walks = np.random.default_rng(0).normal(0, 0.015, (3, len(days))).cumsum(axis=1)
    for name, walk in zip(("acme", "peer", "spx"), walks, strict=True):
        pd.DataFrame({"Close": 40 * np.exp(walk)}, days).to_csv(tmp_path / f"{name}.csv")
        options += ["--history", f"{name}={tmp_path / name}.csv"]
    outputs = "--csv", tmp_path / "windows.csv", "--plot", tmp_path / "pnl.svg"
    deal = edited(("maturity = 3.0", "maturity = 0.25"))
    status, text, _ = run("replay", deal, "--side", "bid", "--step", 40, *options, *outputs)
    assert status == 0
    assert all(x in text for x in ("3 windows", "not independent", "priced by the model"))
    deviation = pd.read_csv(tmp_path / "windows.csv")["pnl.both"].std()
    shown = re.search(r"Index and proxies +\S+ +(\S+)", text)[1]
    assert float(shown) == close(deviation, abs=0.01)
    assert "<svg" in (tmp_path / "pnl.svg").read_text()


class Page(html.parser.HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(source)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


@pytest.fixture
def written(run, edited, tmp_path, pages={}):  # noqa: B006  One report serves every test.
    if not pages:
        deal = edited(("[proxies.peer_bond]", f"[proxies.'{NAME}']"))
        assert run("report", deal, *QUICK, "--side", "bid")[0] == 0
        pages["bid"] = tmp_path / "deal.html"
    return pages["bid"]


def test_the_report_leads_with_the_quote_and_needs_nothing_else(written):
    page = Page(written.read_text(encoding="utf-8"))
    parts = [
        "pay at most",
        "78.087",
        f"sell 0.278 {NAME}",
        "Black-Scholes value",
        "The index saves",
    ]
    parts += ["Regression hedge", "Cross-gamma", "spots -20%", "Inputs", jh.__version__, "[assets]"]
    assert sorted(parts, key=page.text.index) == parts
    links = [x[key] for _, x in page.tags for key in ("src", "href") if key in x]
    assert [x[:19] for x in links] == ["data:image/svg+xml;"] * 4
    # The walk starts from Merton's bond: the firm less a call on it.
    assert re.search(r"Black-Scholes value\s*78\.27", page.text)


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
def test_in_chromium_names_stay_text_pictures_load_and_it_prints(written, tmp_path):
    def chromium(page, *options):
        flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
        flags += " disable-component-update disable-sync allow-file-access-from-files"
        flags += " no-sandbox" * (os.geteuid() == 0)
        command = [CHROMIUM, *(f"--{x}" for x in flags.split()), f"--user-data-dir={tmp_path}/user"]
        done = subprocess.run([*command, *options, page.as_uri()], capture_output=True, timeout=120)
        assert done.returncode == 0
        return done.stdout.decode()

    # The report allows no script, so a page around it takes the measurements.
    (probe := tmp_path / "probe.html").write_text(
        f'<iframe width=420 src="{written.as_uri()}" onload="'
        "const page = this.contentDocument, root = page.documentElement;"
        "document.body.textContent = JSON.stringify({title: page.title, text: page.body.innerText,"
        " widths: [...page.images].map(x => x.naturalWidth),"
        ' overflow: root.scrollWidth - root.clientWidth})"></iframe>'
    )
    seen = json.loads(Page(chromium(probe, "--dump-dom")).text)
    assert (seen["title"], seen["overflow"]) == ("deal.toml: quote and hedge", 0)
    assert [x > 0 for x in seen["widths"]] == [True] * 4
    assert NAME in seen["text"]
    chromium(written, f"--print-to-pdf={tmp_path}/report.pdf")
    assert 3 <= len(re.findall(rb"/Type /Page\b", (tmp_path / "report.pdf").read_bytes())) <= 7


def test_a_failure_leaves_the_old_report_whole(run, edited, tmp_path, monkeypatch):
    (target := tmp_path / "old.html").write_text("signed")
    assert run("report", edited(("price = 79", "price = 200")), "-o", target)[0] == 3
    assert run("report", ONE_PROXY, "-o", tmp_path / "deal.toml")[0] == 2
    monkeypatch.setattr(report_file, "review_and_explain", lambda *_: 1 / 0)
    assert run("report", ONE_PROXY, "-o", target)[0] == 3
    assert target.read_text() == "signed"
    assert sorted(x.name for x in tmp_path.iterdir()) == ["deal.toml", "old.html"]


def test_a_close_hedge_is_rounded_on_its_own_scale_and_labels_keep_apart():
    pnl = np.random.default_rng(0).standard_normal(2000)
    hedges = {
        name: jh.Outcome.of(size * pnl / pnl.std(ddof=1), 0 * pnl, 0.99, is_independent=True)
        for name, size in (("none", 3.48e7), ("proxies", 9214))
    }
    assert outcome_table("bid", hedges, 0.99).rows[1].cells[2] == "9,210"
    simulation = jh.Simulation(settings=None, price=0, error=0, hedges=hedges, bets={}, alpha={})
    figure = draw_distributions({"bid": simulation, "ask": simulation})
    figure.draw_without_rendering()
    boxes = [x.get_window_extent() for x in figure.axes[0].get_xticklabels()]
    assert not any(left.overlaps(right) for left, right in itertools.pairwise(boxes))


@pytest.mark.parametrize(
    ("hedged", "cost", "why"),
    [
        (lambda z, call: call - 0.5 * z, 0, "The hedge sells that upside"),
        (lambda z, call: call - 0.3, 0.3, "that it pays in spreads"),
        (lambda z, call: call - 0.3, 0, "It gives up premium"),
        (lambda z, call: call / 2, 0, None),
        (lambda z, call: np.roll(call, 1) - 1e-4, 0, None),
    ],
)
def test_a_hedge_that_raises_the_value_at_risk_is_explained(hedged, cost, why):
    z, other = np.random.default_rng(0).standard_normal((2, 8000))
    call = np.maximum(0.8 * z + 0.6 * other, 0) - 0.4
    hedges = {
        name: jh.Outcome.of(pnl, np.full(len(z), paid), 0.99, is_independent=True)
        for name, pnl, paid in (("none", call, 0), ("index", hedged(z, call), cost))
    }
    assert [why in x for x in raised_value_at_risk(hedges)] == [True] * bool(why)


def test_a_negative_price_is_money_received_and_the_answer_comes_first(run, edited, tmp_path):
    deal = edited(("strike = 90", "quantity = -1\nstrike = 90"))
    assert run("report", deal, *QUICK, "--no-stress")[0] == 0
    text = " ".join(Page((tmp_path / "deal.html").read_text(encoding="utf-8")).text.split())
    # The two sides of the bond that is bought, swapped.
    bid, ask = (f"{ANSWERS['one_proxy'][x][0]:.3f}"[:-1] for x in ("ask", "bid"))
    parts = [f"receive at least {bid}", f"pay at most {ask}", "The claim -1 × bond", "Inputs"]
    assert sorted(parts, key=text.index) == parts
