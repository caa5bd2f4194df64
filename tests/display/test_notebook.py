"""What deals and results look like in a notebook."""

import html.parser

import jax
import nbclient
import nbformat
import numpy as np
import pandas as pd
import pytest
from deals import ROOT, example, one_asset
from exact import close
from reference import ANSWERS

import jaxhedge as jh


def test_a_deal_and_its_gradient_print_with_their_numbers():
    deal = example("one_proxy")
    for text in ("Asset(name='acme', spot=100, vol=0.2, drift=0.05)", "('acme', 'peer'): 0.8"):
        assert text in repr(deal)
    slopes = jax.grad(jh.indifference_price)(deal)
    assert f"risk_aversion={slopes.risk_aversion:.8g}" in str(slopes)
    assert "f64[" not in repr([slopes, jh.stack_deals([deal, deal]), example("bond_with_cds")])
    assert "more" in repr(example("listed_chain"))
    jax.eval_shape(lambda deal: len(repr(deal)), deal)


def test_replace_checks_and_leaves_the_deal_as_it_was():
    deal = example("coupons")
    asset, index = deal.market.asset_names[0], deal.market.index_names[0]
    changes = {"spot": {asset: 95}, "vol": {index: 0.3}, "correlation": {(index, asset): 0.35}}
    changed = deal.replace(risk_aversion=1, rate=0.01, claim=deal.claim[-1], **changes)
    market = changed.market
    figures = market.asset(asset).spot, market.indices[0].vol, market.rate, changed.risk_aversion
    assert figures == (95, 0.3, 0.01, 1)
    assert market.correlation[market.pair(asset, index)] == 0.35
    assert changed.timeline != deal.timeline
    assert deal == example("coupons") == deal.replace()
    traced = jax.jit(lambda deal, x: deal.replace(spot={asset: x}, risk_aversion=x))(deal, 2.0)
    assert traced.market.asset(asset).spot == traced.risk_aversion == 2
    for bad, message in [
        ({"risk_aversion": -1}, "risk_aversion: -1 is not allowed"),
        ({"risk_averson": 1}, "Did you mean 'risk_aversion'"),
        ({"spot": 95}, "spot: give it by name"),
        ({"vol": {asset: 30}}, "0.30 was probably meant"),
        ({"spot": {"nobody": 1}}, "no asset or index is 'nobody'"),
    ]:
        with pytest.raises(jh.InputError, match=message):
            deal.replace(**bad)


def test_results_show_the_commands_tables_and_give_frames():
    deal = example("one_proxy")
    quote = jh.quote(deal)
    greeks, simulated = jh.greeks(deal, quote), jh.simulate(deal, quote, paths=1000, rebalances=4)
    stressed = jh.stress(deal, quote, [jh.Scenario("crash", spot=0.8)])
    found, days = jh.calibrate(deal, bid=78.0), pd.bdate_range("2020-01-01", periods=500)
    walk = 50 * np.exp(0.02 * np.random.default_rng(0).normal(size=(500, 2)).cumsum(axis=0))
    estimate = jh.estimate(pd.DataFrame(walk, days, ["a", "b"]), method="wavelet")
    marked = jh.mark(deal.replace(book=deal.claim, claim=(), paid=70))
    for result, words, place, figure in [
        (quote, "BID: you buy the claim", ("ask", "alpha.peer_bond"), quote.ask.alpha["peer_bond"]),
        (quote.bid, "gross_price", (0, "price"), quote.bid.price),
        (greeks, "acme vol +1 point", ("vega.acme", "bid"), greeks["bid"].vega["acme"]),
        (greeks["bid"], "vega.acme", (0, "rho"), greeks["bid"].rho),
        (stressed, "Stress of the ask", (("ask", "crash"), "pnl"), stressed["ask"][1].pnl),
        (
            simulated,
            "Sold at the ask",
            (("bid", "both"), "mean"),
            simulated["bid"].hedges["both"].mean,
        ),
        (simulated["ask"], "No hedge", ("none", "worst"), simulated["ask"].hedges["none"].worst),
        (found, "Risk aversion γ =", (0, "risk_aversion"), found.risk_aversion),
        (estimate, "Correlation of", (("vol", "b"), "high"), estimate.vol_high[1]),
        (marked, "Profit since the trade", (pd.NaT, "profit"), marked.value - 70),
    ]:
        assert words in repr(result) == str(result)
        assert words in result._repr_html_()
        assert result.to_frame().loc[place] == figure


def test_names_stay_text_in_html():
    name, tags = "<img src=x onerror=alert(1)>$a$", []
    proxy = jh.Proxy(name, jh.Put("a", strike=90), price=6)
    parser = html.parser.HTMLParser()
    parser.handle_starttag = lambda tag, _: tags.append(tag)
    page = jh.quote(one_asset(jh.Put("a", strike=100), 0.01, proxies=[proxy]))._repr_html_()
    parser.feed(page)
    assert "table" in tags
    assert "img" not in tags
    assert "$a$" not in page


def test_report_writes_the_page_of_a_deal(tmp_path):
    quote = jh.report(example("one_proxy"), page := tmp_path / "bond.html", side="bid", paths=1000)
    assert quote.bid.price == close(ANSWERS["one_proxy"]["bid"][0], abs=2e-4)
    assert all(x in page.read_text("utf-8") for x in ("pay at most", "[proxies.peer_bond]"))
    with pytest.raises(jh.InputError, match="not named as a web page"):
        jh.report(example("one_proxy"), tmp_path / "deal.toml")
    with pytest.raises(jh.InputError, match="without a price, no report was written"):
        jh.report(one_asset(jh.Call("a", strike=100), 1), tmp_path / "call.html", side="ask")
    assert list(tmp_path.iterdir()) == [page]


def test_the_example_notebook_runs_and_its_loops_find_the_answers():
    notebook = nbformat.read(ROOT / "examples" / "notebook.ipynb", 4)
    notebook.cells.append(nbformat.v4.new_code_cell("print(alpha[0], gamma)"))
    nbclient.execute(notebook, cwd=str(ROOT / "examples"), timeout=1800)
    alpha, gamma = map(float, notebook.cells[-1].outputs[0].text.split())
    assert [alpha] == close(ANSWERS["one_proxy"]["bid"][3], abs=2e-3)
    assert gamma == close(0.05, rel=0.01)
    shown = [
        kind for x in notebook.cells for y in x.get("outputs", ()) for kind in y.get("data", ())
    ]
    assert shown.count("image/png") == 2
    assert "text/html" in shown
