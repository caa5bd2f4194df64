"""`protect` from a file to a booked hedge, its mark and its page."""

import csv
import json

import pytest
from exact import close

import jaxhedge as jh

FUEL = """
as_of = 2025-01-02
maturity = 2026-01-02
rate = 0
assets.jet = { spot = 2, vol = 0.4 }
assets.oil = { spot = 2, vol = 0.35 }
correlation.jet.oil = 0.9
book = [{ name = "fuel", type = "forward", asset = "jet", strike = 2, quantity = -1e6, paid = 0 }]

[proxies."<b>future"]
type = "forward"
asset = "oil"
strike = 2
quantity = 42_000
bid = -50
ask = 50
lot = 1
max_buy = 20
"""
FUTURE = "<b>future"
SOLD = FUEL.replace("book =", "claim =").replace("-1e6, paid = 0", "1e6")


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "fuel.toml").write_text(FUEL)
    (tmp_path / "sold.toml").write_text(SOLD)


def figures(run, *arguments):
    code, out, _ = run(*arguments, "--json")
    assert code == 0
    return json.loads(out)


def test_the_json_the_csv_and_the_picture(run, tmp_path):
    found = figures(run, "protect", "fuel.toml", "--budget=620", "--csv=f.csv", "--plot=f.svg")
    assert (found["status"], found["alpha"], found["premium"]) == ("ok", {FUTURE: -12}, 600)
    for figure in ("deviation", "expected_shortfall"):
        assert found["after"]["errors"][figure] < found["after"][figure] < found["before"][figure]
    assert found["effectiveness"].keys() == {"slope", "r_squared"}
    with open("f.csv", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [float(x["budget"]) for x in rows] == [x["budget"] for x in found["frontier"]]
    assert [x["alpha"][FUTURE] for x in found["frontier"]] == [0, 0, -5, -10, -12, -15, -20]
    assert "<svg" in (tmp_path / "f.svg").read_text(encoding="utf-8")


def test_the_trade_is_booked_and_marked(run):
    booked = figures(run, "book", "fuel.toml", "--budget=620", "-o", "held.toml")["booked"]
    assert booked == [{"name": FUTURE, "quantity": 12 * 42_000, "paid": 600}]
    spots = "--spot=jet=3", "--spot=oil=2.8"
    mark = figures(run, "mark", "held.toml", "--as-of=2026-01-02", *spots)
    assert mark["profit"] == close(-1e6 + 12 * 42_000 * 0.8 - 600, rel=1e-9)
    # The limit counts what is held.
    assert figures(run, "protect", "held.toml")["alpha"] == {FUTURE: -8}


def test_a_position_is_protected_again_in_a_later_market(run, tmp_path):
    run("book", "fuel.toml", "--budget=620", "-o", "held.toml")
    later = "\n".join(x for x in FUEL.splitlines() if not x.startswith("book"))
    (tmp_path / "today.toml").write_text(later.replace("2025-01-02", "2025-07-02"))
    found = figures(run, "protect", "today.toml", "--book", "held.toml")
    assert found["alpha"] == {FUTURE: -8}
    assert (
        found["before"]["deviation"] < figures(run, "protect", "held.toml")["before"]["deviation"]
    )
    more = figures(run, "book", "today.toml", "--book", "held.toml", "-o", "more.toml")
    assert [x["quantity"] for x in more["booked"]] == [8 * 42_000]


def test_what_a_position_leaves_out_is_said(run, tmp_path):
    later = FUEL.replace("paid = 0", "settled = { on = 2025-03-03, cash = 1 }")
    index = "indices.i.vol = 0.2\ncorrelation.i = { jet = 0, oil = 0 }\n"
    index += 'index_trades = [{ index = "i", on = 2025-01-02, units = 5, price = 9 }]'
    (tmp_path / "fuel.toml").write_text(index + later)
    stood, held = figures(run, "protect", "fuel.toml")["warnings"]
    assert "as it stood on 2025-01-02" in stood
    assert "no longer holds its i" in held


def test_a_claim_that_was_sold_is_booked_with_its_protection(run):
    arguments = "book", "sold.toml", "--protect", "--side=ask", "-o", "held.toml"
    assert "--price: give what the claim cost" in run(*arguments)[2]
    assert figures(run, *arguments, "--price=9000")["booked"] == [
        {"name": "fuel", "quantity": -1e6, "paid": -9000},
        {"name": FUTURE, "quantity": 20 * 42_000, "paid": 1000},
    ]


def test_the_page_opens_with_the_trade(run, tmp_path):
    assert run("report", "fuel.toml", "--budget=620")[0] == 0
    found = jh.report("sold.toml", "sold.html", protect=True, side="ask", budget=620)
    assert found.alpha == jh.protect("fuel.toml", budget=620).alpha == {FUTURE: -12}
    jh.report(jh.load_deal("fuel.toml"), "deal.html", budget=620)
    for name in ("fuel.html", "sold.html", "deal.html"):
        page = (tmp_path / name).read_text(encoding="utf-8")
        assert FUTURE not in page
        places = map(page.index, ["buy 12 &lt;b&gt;future", "<img", "What each budget", "Inputs"])
        assert (places := list(places)) == sorted(places)
    assert "--budget=620.0" in (tmp_path / "fuel.html").read_text(encoding="utf-8")


def test_a_history_that_the_file_names_may_be_too_short(run, tmp_path):
    rows = "".join(f"2024-12-{day:02},{2 + day % 3 / 100}\n" for day in range(1, 32))
    (tmp_path / "p.csv").write_text(f"date,close\n{rows}")
    (tmp_path / "fuel.toml").write_text(FUEL.replace("spot = 2,", 'history = "p.csv", spot = 2,'))
    found = figures(run, "protect", "fuel.toml")
    assert found["past"] is None
    assert found["notes"][0].startswith("The trade was not tried on real prices.")
    assert run("protect", "fuel.toml", "--history", "jet=p.csv")[0] == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("protect fuel.toml --budget -5", "--budget: -5 is not allowed"),
        ("protect fuel.toml --minimize var", "--minimize: 'var' is unknown"),
        ("protect fuel.toml --csv fuel.toml", "--csv"),
        ("book fuel.toml -o x.toml --tol 1", "--tol: it is for the quote of a claim"),
        ("book fuel.toml -o x.toml --price 1", "--price: there is no claim"),
        ("book sold.toml -o x.toml --side ask --budget 0", "--budget: it is for the trade of"),
        ("book sold.toml -o x.toml", "--side: give bid"),
        ("report fuel.toml --cost 2", "--cost: it is for the quote of a claim"),
    ],
)
def test_a_slip_is_named_and_nothing_is_written(run, tmp_path, arguments, message):
    code, _, err = run(*arguments.split())
    assert code == 2
    assert message in err
    assert {x.name for x in tmp_path.iterdir()} == {"fuel.toml", "sold.toml"}
