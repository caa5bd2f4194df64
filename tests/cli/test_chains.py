"""From a downloaded chain to a quote, as a trader does it."""

import datetime
import json
import tomllib

import pytest
from exact import close
from smile_truths import Mixture, chain_rows, write_chain

import jaxhedge as jh

TRUTH = Mixture(time=182 / 365)
DEAL = """maturity = 2027-07-16
risk_aversion = 0.002
[chains.listed]
file = "chain.csv"
asset = "share"
multiplier = 100
[[claim]]
type = "put"
asset = "share"
strike = 82
quantity = 1000
"""


@pytest.fixture
def written(tmp_path):
    def written(old="", new="", days=(182,)):
        write_chain(tmp_path / "chain.csv", chain_rows(days))
        (tmp_path / "deal.toml").write_text(DEAL.replace(old, new, 1))
        return tmp_path / "deal.toml"

    return written


def test_the_quote_holds_the_truth_within_the_listed_bounds(run, written):
    found = json.loads(run("price", written(), "--json")[1])
    bid, ask, bounds = found["bid"], found["ask"], found["listed_bounds"]
    truth = 1000 * TRUTH.put(82)
    assert bounds["lower"] < bid["price"] < truth < ask["price"] < bounds["upper"] + ask["error"]
    assert bid["option"]["implied_vol"] < TRUTH.vol(82) < ask["option"]["implied_vol"]
    assert bid["option"]["per_unit"] == close(bid["price"] / 1000)
    assert found["warnings"] == []
    assert found["assets"]["share"]["forward_source"] == "chain"
    assert not any(found["alpha_without_claim"].values())
    assert found["chains"]["listed"]["expiries"][0]["inside"] == 17

    # The short hedge earns its price, and is within the stated error of the best of all.
    deal = jh.load_deal(written())
    assert sum(map(bool, ask["alpha"].values())) <= 4
    assert all(x == round(x) for x in ask["alpha"].values())
    assert jh.quote(deal, side="ask", alpha=ask["alpha"]).ask.price == close(ask["price"], abs=0.05)
    best = jh.quote(deal, side="ask", tol=found["tolerance"] / 20).ask
    assert best.price == close(ask["price"], abs=ask["error"] + best.error)

    fair = json.loads(run("price", written("[", "bet = false\n["), "--json")[1])
    assert fair["ask"]["price"] == close(ask["hedge_only"]["price"], abs=found["tolerance"])


def test_a_position_is_marked_on_a_later_download(run, written, tmp_path):
    def marked(*options):
        code, out, err = run("mark", tmp_path / "position.toml", *options, "--json")
        return err if code else json.loads(out)

    assert run("book", written(), "--side=ask", "-o", tmp_path / "position.toml")[0] == 0
    assert not any((at_once := marked())["alpha"].values())
    assert at_once["profit"] == close(0, abs=2 * at_once["error"])
    assert "chains.listed.file: " in marked("--as-of=2027-04-16")

    rows = [[x + datetime.timedelta(91) for x in row[:2]] + row[2:] for row in chain_rows([91])]
    write_chain(tmp_path / "chain.csv", rows)
    later, book = (
        marked("--as-of=2027-04-16"),
        tomllib.loads((tmp_path / "position.toml").read_text())["book"],
    )
    truth = sum(x["quantity"] * Mixture(time=91 / 365).put(x["strike"]) for x in book)
    # It is the market's value, within a spread on what is left unhedged.
    assert later["value"] == close(truth, abs=10)
    assert later["profit_parts"]["volatility"] != 0


def test_init_writes_a_deal_that_prices(run, written, tmp_path):
    chain, path = written().with_name("chain.csv"), tmp_path / "mine.toml"
    assert run("init", "--chain", chain, "-o", path)[0] == 0
    assert 'file = "chain.csv"' in path.read_text()
    code, out, _ = run("price", path)
    assert code == 0
    for words in ("Per unit", "Implied volatility", "With no model", "17 of 17", "Left out: "):
        assert words in out


def test_init_takes_the_readers_options_and_writes_them_down(run, tmp_path):
    rows = [f"C;{k}000;{v};{v + 1}" for k, v in [(100, 7), (110, 3)]]
    lines = ["Date: 01/02/2027", "Type;Strike;Bid;Ask", *rows]
    (chain := tmp_path / "calls.csv").write_text("\n".join(lines))
    assert "--no-dayfirst" in run("init", "--chain", chain)[2]
    assert "--strike-scale" in run("init", "--chain", chain, "--no-dayfirst")[2]
    assert "--expiry" in run("init", "--chain", chain, "--no-dayfirst", "--strike-scale=0.001")[2]
    flags = "--no-dayfirst", "--expiry=2027-07-16", "--strike-scale=0.001", "--decimal=."
    path = tmp_path / "mine.toml"
    assert run("init", "--chain", chain, *flags, "-o", path)[0] == 0
    path.write_text(path.read_text().replace("# rate", "rate").replace("# spot", "spot"))
    with pytest.warns(jh.DataWarning):
        deal = jh.load_deal(path)
    assert (str(deal.as_of), deal.claim[0].strike) == ("2027-01-02", 105)
    assert "--root: it says how to read a chain" in run("init", "--root=AB")[2]


def test_init_marks_what_a_chain_does_not_say(run, tmp_path):
    rows = [f"AB270716C00{k}000,{k},{v:.2f},{v + 0.1:.2f}" for k, v in [(100, 7), (110, 3)]]
    (tmp_path / "calls.csv").write_text("\n".join(["contractSymbol,strike,bid,ask", *rows]))
    _, _, err = run("init", "--chain", tmp_path / "calls.csv", "-o", path := tmp_path / "mine.toml")
    assert "as_of, rate, spot" in err
    assert "as_of: the chain does not say" in run("price", path)[2]
    filled = path.read_text().replace("# as_of = YYYY-MM-DD", "as_of = 2027-01-15")
    path.write_text(filled.replace("# rate", "rate").replace("# spot", "spot"))
    with pytest.warns(jh.DataWarning, match="ignores dividends|taken as European"):
        assert len(jh.load_deal(path).proxies) == 2


def test_an_unlisted_asset_borrows_the_chains_smile(written):
    own = (
        '[assets.own]\nspot = 50\nvol = 0.3\nsmile_from = "share"\n[correlation]\nown.share = 0.8\n'
    )
    path = written(
        '[[claim]]\ntype = "put"\nasset = "share"', f'{own}[[claim]]\ntype = "put"\nasset = "own"'
    )
    assert [x.has_smile for x in jh.load_deal(path).market.assets] == [True, True]


def test_types_hold_from_the_quote_to_the_mark(run, written, tmp_path):
    path, position = written("multiplier", 'types = "Put"\nmultiplier'), tmp_path / "position.toml"
    assert run("book", path, "--side", "ask", "-o", position)[0] == 0
    assert tomllib.loads(position.read_text())["chains"]["listed"]["types"] == ["Put"]
    offered = json.loads(run("mark", position, "--json")[1])["alpha"]
    jh.save_deal(jh.load_deal(path), saved := tmp_path / "saved.toml")
    assert set(offered) == set(jh.load_deal(saved).proxy_names)
    assert {name.split("_")[1] for name in offered} == {"put"}


def test_early_exercise_takes_the_expiry_after_it_alone(written):
    path = written("quantity", "exercise_from = 0\nquantity", days=(91, 273))
    assert [float(x.maturity) for x in jh.load_deal(path).market.assets[0].smile] == [273 / 365]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("maturity", "as_of = 2027-01-14\nmaturity", "as_of: it is 2027-01-14, but the chain was"),
        ("2027-07-16", "2029-07-16", "maturity: 2.501 years is far beyond the last expiry"),
        ("multiplier = 100", "multiplier = 0", "chains.listed.multiplier: 0 is not allowed"),
        ("multiplier", "max_buy = 0.5\nmultiplier", "chains.listed.lot: 1 is more than max_buy"),
        ("multiplier", "multiplyer", "multiplyer: unknown key. Did you mean 'multiplier'?"),
        ("multiplier = 100", 'exercise = "asian"', "chains.listed.exercise: 'asian' is unknown"),
        ("multiplier = 100", "expiries = [2027-08-20]", "expiries: no usable quote has 2027-08-20"),
        ("multiplier = 100", 'root = "XYZ"', "chains.listed.root: no option has 'XYZ'"),
        ("multiplier = 100", 'types = ["puts"]', "chains.listed.types: 'puts' is no type of"),
        ("multiplier = 100", "types = []", "chains.listed.types: the list is empty"),
        ("multiplier = 100", "types = [1]", "chains.listed.types"),
        ("chain.csv", "gone.csv", "chains.listed.file: "),
        ("[[c", "[assets.share]\nsmile = { strikes = [90], vol = [0.2] }\n[[c", "smile.vol: unk"),
        ("[[c", "[assets.share]\nsmile = { strikes = [90], vols = [20] }\n[[c", "smile.vols: 20"),
    ],
)
def test_bad_input_names_its_key(run, written, old, new, message):
    code, _, err = run("price", written(old, new))
    assert code == 2
    assert message in " ".join(err.split())


def test_the_report_draws_the_smile(run, written, tmp_path):
    page = tmp_path / "report.html"
    options = "--side", "ask", "--paths", 1000, "--rebalances", 5, "--no-stress", "-o", page
    assert run("report", written(), *options)[0] == 0
    for words in ("Beside the market", "Each smile through its quotes", "share skew +1 point"):
        assert words in page.read_text(encoding="utf-8")
