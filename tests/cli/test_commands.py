import csv
import json
import os
import re
import subprocess
import sys
import time

import pytest
from deals import DEALS, ROOT
from reference import ANSWERS

from jaxhedge.books import batch
from jaxhedge.cli import output
from jaxhedge.cli.init import TEMPLATES
from jaxhedge.display.numbers import significant, trade, with_error

ONE_PROXY = DEALS / "one_proxy.toml"


def python(*arguments, **environment):
    return subprocess.run(
        [sys.executable, *map(str, arguments)],
        capture_output=True,
        text=True,
        env=os.environ | environment,
    )


def test_the_process_prints_one_json_object_whatever_the_state_of_its_cache(tmp_path, edited):
    def quoted(*paths):
        done = python("-m", "jaxhedge", "price", *paths, "--json", JAXHEDGE_CACHE_DIR=str(cache))
        assert done.returncode == 0
        assert all(line.startswith("working") for line in done.stderr.splitlines())
        return json.loads(done.stdout)

    cache = tmp_path / "cache"
    result = quoted(ONE_PROXY)
    stored = {path: path.stat().st_ino for path in cache.iterdir()}
    damaged = min(stored, key=lambda path: path.stat().st_size)
    assert {path.suffix for path in stored} == {".program"}
    damaged.write_bytes(damaged.read_bytes()[:-9])
    # A deal of the same shape under other names needs no program of its own.
    again, other = quoted(ONE_PROXY, edited(("acme", "zenith"), ("= 90", "= 80")))["deals"]
    assert again["bid"] == result["bid"]
    assert other["bid"]["price"] < result["bid"]["price"]
    assert [x for x in cache.iterdir() if x.stat().st_ino != stored.get(x)] == [damaged]
    assert {
        "format": 1,
        "solver": "strang",
        "tolerance": 0.009,
        "warnings": [],
    }.items() <= result.items()
    assert result["assets"]["acme"] == {
        "spot": 100,
        "vol": 0.2,
        "drift": 0.05,
        "drift_source": "given",
        "vol_source": "given",
        # The drift, less the premium of 0.2 × 0.4 × (0.08 − 0.02) / 0.25, for three years.
        "forward": pytest.approx(109.680346),
        "forwards": [[3, pytest.approx(109.680346)]],
        "forward_source": "drift",
    }
    assert result["alpha_without_claim"]["peer_bond"] == pytest.approx(-0.0226, abs=1e-3)
    keys = "status price gross_price error risk_charge gap alpha alpha_for_claim index_hedge"
    keys += " index_merton hedge_only solves bond"
    for side in ("bid", "ask"):
        assert list(result[side]) == keys.split()
        assert result[side]["price"] == pytest.approx(ANSWERS["one_proxy"][side][0], abs=3e-4)


def test_a_time_limit_gives_the_best_figures_so_far(run):
    code, out, _ = run("price", ONE_PROXY, "--tol", "1e-7", "--time-limit", "0", "--json")
    bid = json.loads(out)["bid"]
    assert (code, bid["status"], bid["price"]) == (3, "not_converged", None)
    assert "--time-limit" in bid["message"]
    price, error, alpha = bid["estimate"].values()
    assert 1e-7 < error < 1e-3
    assert price == pytest.approx(ANSWERS["one_proxy"]["bid"][0], abs=3e-4)
    assert [*alpha.values()] == pytest.approx(ANSWERS["one_proxy"]["bid"][3], abs=1e-3)


def test_long_work_says_what_it_is_doing_in_a_log_too(run, capsys, monkeypatch):
    monkeypatch.setattr(output, "LOG_SECONDS", 0.01)
    with output.working() as progress:
        progress("pricing the bid")
        while "pricing" not in (logged := capsys.readouterr()).err:
            time.sleep(0.01)
    assert re.search(r"working, \d+ s: pricing the bid", logged.err)
    assert not logged.out


def test_a_bad_file_does_not_stop_a_book_and_names_stay_text(run, edited, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    edited(("proxies.peer_bond", 'proxies."x;=1+1"')).rename("=SUM(1).toml")
    code, out, err = run("price", "missing.toml", "=SUM(1).toml", ONE_PROXY, "--csv", "book.csv")
    assert code == 2
    assert "missing.toml: there is no such file" in err
    assert out.count("78.087") == 2
    with open("book.csv", encoding="utf-8-sig", newline="") as file:
        bad, bid, ask, *rest = csv.DictReader(file)
    assert (bad["status"], bid["file"], len(rest)) == ("bad_input", "'=SUM(1).toml", 2)
    assert float(bid["price"]) == pytest.approx(ANSWERS["one_proxy"]["bid"][0], abs=3e-4)
    assert float(ask["alpha.x;'=1+1"]) == pytest.approx(-0.2579, abs=1e-3)


def test_importing_loads_no_front_end_and_changes_no_setting():
    script = (
        "import sys, jax; before = dict(jax.config.values); from jaxhedge import *; "
        "print({'pandas', 'matplotlib', 'typer'} & set(sys.modules), "
        "before.items() <= jax.config.values.items())"
    )
    assert python("-c", script).stdout.strip() == "set() True"


def test_a_price_loads_no_other_command_and_no_optimizer():
    script = (
        "import sys; from jaxhedge.cli import app; app.command_line(['price']); "
        "print({'optax', 'jaxhedge.cli.calibrate', 'scipy.optimize'} & set(sys.modules))"
    )
    assert python("-c", script).stdout.strip() == "set()"


def test_the_table_speaks_in_trades(run):
    code, out, err = run("price", ONE_PROXY)
    assert (code, err) == (0, "")
    assert re.search(r"Price +78\.087\d* ± 0\.0+\d +79\.754\d* ±", out)
    assert re.search(r"Hedge +sell 0.301 peer_bond +buy 0.235 peer_bond", out)
    assert out.index("sell 0.301") < out.index("sell 0.278 peer_bond")
    assert re.search(r"Index hedge, in cash +short 3.72 of spx", out)
    assert re.search(r"Its index hedge +short 4.08 of spx", out)


def test_the_bet_is_shown_only_where_it_matters(run, edited):
    for change in (("price = 79", "price = 79.39"), ("rate = ", "bet = false\nrate = ")):
        out = run("price", edited(change))[1]
        assert "Hedge " in out
        assert "Whole proxy trade" not in out


@pytest.mark.parametrize("command", ["price", "risk", "calibrate"])
@pytest.mark.parametrize("history", ['"peer.csv"', '{ file = "./peer.csv" }'])
def test_no_command_writes_over_a_file_that_the_deal_names(run, edited, tmp_path, command, history):
    (tmp_path / "peer.csv").write_text("my prices")
    deal = edited(("peer = { ", f"peer = {{ history = {history}, "))
    code, _, err = run(command, deal, "--csv", tmp_path / "peer.csv")
    assert (code, (tmp_path / "peer.csv").read_text()) == (2, "my prices")
    assert "one of the inputs" in err


@pytest.mark.parametrize("change", [("price = 79", "price = 120"), ("= 90", "= ninety")])
def test_good_results_are_not_replaced_by_none(run, edited, tmp_path, change):
    (table := tmp_path / "book.csv").write_text("yesterday")
    code, _, err = run("price", edited(change), "--csv", table)
    assert (code > 0, table.read_text()) == (True, "yesterday")
    assert "left as it was" in err


def test_a_given_hedge_is_said_to_be_one(run):
    code, out, _ = run("price", ONE_PROXY, "--alpha", "peer_bond=0.5", "--side", "bid")
    assert code == 0
    assert "77.659" in out
    assert "not optimized" in out
    assert "ASK" not in out


def test_the_best_few_proxies_are_listed_with_their_worth(run):
    deal = DEALS / "spx_illiquid_strike.toml"
    out = run("price", deal, "--max-proxies", "2")[1]
    assert re.findall(r"\+ (put_\d+)", out) == ["put_6625", "put_6225"]
    assert "Risk left" in out
    assert "put_5100" not in out
    picks = json.loads(run("price", deal, "--max-proxies", "2", "--json")[1])["selection"]
    assert [pick["proxy"] for pick in picks] == [None, "put_6625", "put_6225"]


def test_monte_carlo_shows_its_bounds(run):
    out = run("price", ONE_PROXY, "--solver", "mc", "--alpha", "peer_bond=0.5", "--side", "bid")[1]
    assert re.search(r"Bounds on gross price +77\.6\d+ to 77\.6\d+", out)


def test_names_are_not_markup(run, edited):
    _, out, _ = run("price", edited(("proxies.peer_bond", 'proxies."[bold]債券:smile:"')))
    assert "sell 0.301 [bold]債券:smile:" in out


def test_one_priced_side_is_success_and_none_is_no_answer(run, edited):
    short_call = edited(
        ('"bond"\nasset = "acme"', '"call"\nasset = "acme"'), ("= 0.03\n", "= 0.1\n")
    )
    code, out, _ = run("price", short_call, "--json")
    result = json.loads(out)
    assert (code, result["bid"]["status"]) == (0, "ok")
    assert list(result["ask"].values())[:2] == ["unbounded", None]
    code, out, _ = run("price", short_call, "--side", "ask")
    assert code == 3
    assert "No ask (unbounded)" in out


def test_arbitrage_is_no_answer(run, edited):
    code, out, _ = run("price", edited(("price = 79", "price = 120")))
    assert code == 3
    assert "No bid or ask (arbitrage)" in out
    assert "sell 1 peer_bond" in out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["price", DEALS / "one_proxi.toml"], "Did you mean 'one_proxy.toml'"),
        (["price", DEALS], "folder"),
        (["price", ROOT / "pyproject.toml", "--json"], "unknown key"),
        (["price", ONE_PROXY, "--alpha", "0.5"], "NAME=NUMBER"),
        (["price", ONE_PROXY, "--alpha", "peer=0.5"], "'peer_bond'"),
        (["price", ONE_PROXY, "--tol", "nan"], "tol"),
        (["price", ONE_PROXY, "--solver", "magic"], "solver"),
        (["price", ONE_PROXY, "--sid", "bid"], "--side"),
        (["price", ONE_PROXY, "--csv", DEALS / "averse.toml"], "looks like a deal file"),
        (["price", ONE_PROXY, "--csv", DEALS / "none" / "x.csv"], "folder does not exist"),
        (["init", "deal.toml"], "-o deal.toml"),
    ],
)
def test_bad_input_is_status_2_and_one_message(run, arguments, message):
    code, out, err = run(*arguments)
    assert (code, out) == (2, "")
    assert message in err
    assert "Traceback" not in err


def test_an_unexpected_failure_shows_no_traceback(run, monkeypatch):
    monkeypatch.setattr(batch, "load_with_sources", lambda *_: 1 / 0)
    code, out, err = run("price", ONE_PROXY)
    assert (code, out) == (3, "")
    assert "ZeroDivisionError" in err


@pytest.mark.parametrize(
    "template",
    # The tutorial's test runs the one that has no claim.
    [name for name in TEMPLATES if name != "airline"],
)
def test_each_template_prices_as_written(run, tmp_path, template):
    path = tmp_path / "deal.toml"
    assert run("init", template, "-o", path)[0] == 0
    assert run("init", template)[1] == path.read_text(encoding="utf-8")
    side = re.search(r"--side (\w+)|$", path.read_text(encoding="utf-8"))[1]
    code, out, _ = run("price", path, *(["--side", side] if side else []))
    assert code == 0
    assert re.search(r"Price +[\d,.]+ ± ", out)
    assert "none" not in out
    assert not re.search("mostly a bet|Outcomes rarer|Nothing is hedged|long before", out)
    marks = {"bond": "Clean", "cva": "CVA", "executive": "claim[leg 3]", "barrier": "Index hedge"}
    assert marks.get(template, "Hedge") in out


def test_init_never_overwrites(run, tmp_path):
    (path := tmp_path / "mine.toml").write_text("my work")
    assert run("init", "-o", path)[0] == 2
    assert path.read_text() == "my work"


@pytest.mark.parametrize(
    ("amount", "error", "tolerance", "text"),
    [
        (78.08718, 0.0004, 0.009, "78.0872 ± 0.0004"),
        (78.08718, 0.0095, 0.01, "78.09 ± 0.01"),
        (1234567.8, 123, 500, "1,234,600 ± 200"),
        (-1e-9, 0, 0.01, "0.0000 ± 0.0001"),
    ],
)
def test_no_more_digits_than_the_error_supports(amount, error, tolerance, text):
    assert with_error(amount, error, tolerance) == text


def test_a_large_level_has_no_exponent():
    shown = [significant(x, 5) for x in (104602.8, 99999.7, 80.8651, 0.0125)]
    assert shown == ["104,603", "100,000", "80.865", "0.0125"]


def test_trades_in_words():
    assert [trade(x, "p") for x in (0.27835, -41234.56789, 0)] == [
        "sell 0.278 p",
        "buy 41,230 p",
        "no p",
    ]


def test_a_trade_in_lots_is_shown_in_full():
    shown = [trade(x, "p") for x in (41234.0, -4937 * 0.25, 12345 * 0.01, 3 * 0.1)]
    assert shown == ["sell 41,234 p", "buy 1,234.25 p", "sell 123.45 p", "sell 0.3 p"]
    assert trade(-41234.5, "p") == "buy 41,234.5 p"


def test_a_credit_deal_from_its_file_to_a_report(run, tmp_path):
    note = DEALS / "short_note.toml"
    code, out, _ = run("report", note, "--side", "bid", "--paths", 2000, "-o", tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert code == 0
    for words in ("sector comes", "acme defaults", "acme hazard +1 bp", "Clean, per 100"):
        assert words in page
    code, out, _ = run("hedge", note, "--side", "bid", "--at", 0.2, "--happened", "peer")
    assert code == 0
    assert "after peer" in out
    code, _, err = run("hedge", note, "--side", "bid", "--at", 0.2, "--happened", "pear")
    assert code == 2
    assert "--happened: no event is 'pear'. Did you mean 'peer'?" in " ".join(err.split())
