"""`jaxhedge book`, `jaxhedge mark` and `--book`, as a desk runs them."""

import json
import re
import tomllib

import pytest
from deals import DEALS
from exact import close

DATED = ("maturity = 3.0", "as_of = 2026-01-02\nmaturity = 3.0")


def answer(run, *arguments):
    code, out, err = run(*arguments, "--json")
    assert (code, err) == (0, "")
    return json.loads(out)


@pytest.mark.parametrize("side", ["bid", "ask"])
@pytest.mark.parametrize(
    "quote",
    [
        "price = 79",
        "bid = 78.8\nask = 79.2\nlot = 0.1",
        "price = 79\nmax_sell = 0.1\nmax_buy = 0.1",
    ],
)
def test_a_deal_booked_and_marked_at_once_needs_no_further_trade(
    run, edited, tmp_path, side, quote
):
    deal, position = edited(("price = 79", quote)), tmp_path / "position.toml"
    done = answer(run, "book", deal, "--side", side, "-o", position)[side]["hedge_only"]
    claim, hedge = tomllib.loads(text := position.read_text())["book"]
    assert claim["paid"] == close(done["price"] * claim.get("quantity", 1), rel=1e-9)
    assert hedge["quantity"] == close(-done["alpha"]["peer_bond"], rel=1e-9)
    marked = answer(run, "mark", position)
    assert (marked["status"], marked["alpha"]) == ("ok", {"peer_bond": 0})
    assert marked["profit"] == close(0, abs=marked["error"] + done["error"])
    assert marked["index_hedge"] == pytest.approx(done["index_hedge"], abs=0.01)
    assert position.read_text() == text


def test_marked_at_maturity_the_profit_is_the_cash(run, edited, tmp_path):
    position = tmp_path / "position.toml"
    run("book", edited(DATED), "--side=bid", "--price=77", "--alpha=peer_bond=0.5", "-o", position)
    last = "mark", position, "--as-of=2029-01-01", "--spot=acme=85", "--spot=peer=120"
    assert answer(run, *last)["profit"] == 85 - 77 + 0.5 * (79 - 110)
    assert "Profit since the trade   -7.5" in run(*last)[1]


def test_a_position_finds_its_histories_from_another_folder(run, edited, tmp_path):
    (tmp_path / "acme.csv").write_text("Date,Close\n2026-01-02,100\n2026-01-05,97\n2026-01-06,95\n")
    deal = edited(DATED, ("acme = { spot", 'acme = { history = "acme.csv", spot'))
    (folder := tmp_path / "positions").mkdir()
    run("book", deal, "--side=bid", "-o", folder / "a.toml")
    assert "add --as-of 2026-01-06" in run("mark", folder / "a.toml")[1]
    marked = answer(run, "mark", folder / "a.toml", "--as-of=2026-01-06", "--spot=peer=100")
    assert marked["spots"] == {"acme": 95, "peer": 100}


def test_a_new_claim_is_quoted_against_a_position_as_against_its_legs(run, edited, tmp_path):
    deal, held = edited(DATED, ("rate =", "bet = false\nrate =")), tmp_path / "held.toml"
    answer(run, "book", deal, "--side=bid", "--alpha=peer_bond=0", "-o", held)
    against = answer(run, "price", deal, "--book", held)
    (both := tmp_path / "both.toml").write_text(
        deal.read_text() + '[[book]]\ntype = "bond"\nasset = "acme"\nstrike = 90\n'
    )
    assert against["bid"] == answer(run, "price", both)["bid"]
    # Done too, it is a position of its own, and the two need no further trade.
    answer(run, "book", deal, "--side=bid", "--book", held, "-o", second := tmp_path / "new.toml")
    assert len(tomllib.loads(second.read_text())["book"]) == 2
    assert answer(run, "mark", held, second)["alpha"] == {"peer_bond": 0}


def test_no_file_is_overwritten_and_none_is_left_without_a_price(run, edited, tmp_path):
    deal = edited(("price = 79", "price = 790"))
    before = deal.read_text()
    code, _, err = run("book", deal, "--side=bid", "-o", deal)
    assert (code, "exists, and was left alone" in err) == (2, True)
    code, out, _ = run("book", deal, "--side=bid", "-o", tmp_path / "position.toml")
    assert (code, "nothing was booked" in out) == (3, True)
    assert [x.read_text() for x in tmp_path.iterdir()] == [before]


def test_a_position_of_format_1_opens(run):
    """This very text must open in every later release."""
    marked = answer(
        run,
        "mark",
        DEALS.parent / "position.toml",
        "--as-of=2029-01-01",
        "--spot=acme=85",
        "--spot=peer=120",
    )
    assert marked["profit"] == close(85 - 78 + 0.3 * (79 - 110), rel=1e-12)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["mark", "--as-of=2025-01-02"], "as_of: 2025-01-02 is before the trade"),
        (["mark", "--as-of=tomorrow"], "--as-of: 'tomorrow' is not a date"),
        (["mark", "--spot=acne=90"], "--spot: no asset or index is 'acne'. Did you mean 'acme'?"),
        (["mark", "--quote=peer_bond=a"], "is not NAME=BID/ASK"),
        (["mark", "--happened=acme=soon"], "--happened: 'soon' is not a date"),
        (["price"], "claim: there is only a book"),
        (["risk"], "claim: there is only a book"),
    ],
)
def test_bad_input_is_named(run, arguments, message):
    code, out, err = run(arguments[0], DEALS.parent / "position.toml", *arguments[1:])
    assert (code, out) == (2, "")
    assert message in err


def test_a_book_leaves_a_claims_coupon_dates_alone(run, tmp_path):
    top = "as_of = 2026-01-02\nmaturity = 2029-01-02\nrate = 0.04\nrisk_aversion = 0\n"
    bond = (
        '{ type = "coupon_bond", asset = "a", face = 100, coupon = 0.06 }\nassets.a.hazard = 0.02'
    )
    for part in ("claim", "book"):
        (tmp_path / f"{part}.toml").write_text(f"{top}{part} = {bond}")
    alone = answer(run, "price", tmp_path / "claim.toml")["bid"]
    against = answer(run, "price", tmp_path / "claim.toml", "--book", tmp_path / "book.toml")["bid"]
    assert against["price"] == close(alone["price"], abs=alone["error"] + against["error"])


BONDS = """as_of = 2026-01-02
maturity = 2029-03-15
rate = 0.04
risk_aversion = 1e-8
assets.acme.hazard = 0.03
assets.zinc.hazard = 0.08
[[claim]]
type = "coupon_bond"
asset = "acme"
face = 25e6
coupon = 0.06
"""
SECOND = BONDS[BONDS.index("[[claim]]") :].replace("acme", "zinc")


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("--price=98.5", "--price: 98.5 is far from the bid of 2.*use --per-100"),
        ("--price=-24600000", "far from the bid"),
        ("--per-100=0.985", "--per-100: it makes"),
        ("--per-100=98.5 --per-100=97", "given 2 times, and the claim has 1 legs"),
        ("--per-100=98.5 --price=24600000", "--price is given too"),
    ],
)
def test_a_price_in_other_units_is_refused(run, tmp_path, option, message):
    (deal := tmp_path / "deal.toml").write_text(BONDS)
    code, _, err = run("book", deal, "--side=bid", "-o", tmp_path / "out.toml", *option.split())
    assert (code, (tmp_path / "out.toml").exists()) == (2, False)
    assert re.search(message, err)


def test_a_price_per_100_is_clean(run, tmp_path):
    (deal := tmp_path / "deal.toml").write_text(BONDS)
    done = answer(run, "book", deal, "--side=bid", "-o", tmp_path / "out.toml", "--per-100=98.5")
    # 109 of the 181 days from 15 September to 15 March have accrued.
    assert done["booked"][0]["paid"] == close(25e6 * (0.985 + 0.03 * 109 / 181), rel=1e-9)


def test_each_bond_is_booked_by_name_at_its_own_cost(run, tmp_path):
    (deal := tmp_path / "deal.toml").write_text(BONDS + SECOND)
    done = answer(run, "book", deal, "--side=bid", "-o", position := tmp_path / "out.toml")
    assert [x["name"] for x in done["booked"]] == ["acme_coupon_bond", "zinc_coupon_bond"]
    assert sum(x["paid"] for x in done["booked"]) == close(done["bid"]["price"], rel=1e-9)
    marked = answer(run, "mark", position)
    assert [x["profit"] for x in marked["legs"]] == close([0, 0], abs=2 * marked["error"] + 1)


def test_the_first_trade_in_an_index_is_written_down(run, edited, tmp_path):
    deal = edited(DATED, ("spx = { vol", "spx = { spot = 5000, vol"))
    done = answer(run, "book", deal, "--side=bid", "-o", first := tmp_path / "first.toml")
    (trade,) = tomllib.loads(first.read_text())["index_trades"]
    units = done["bid"]["hedge_only"]["index_hedge"]["spx"] / 5000
    assert (trade["index"], trade["price"], trade["units"]) == ("spx", 5000, close(units, rel=1e-5))
    marked = answer(run, "mark", first, "--spot=spx=5100")
    assert marked["profit"] == close(100 * units, abs=marked["error"] + done["bid"]["error"])
    # A second deal trades only what the first has not.
    answer(
        run, "book", deal, "--side=bid", "--book", first, "-o", second := tmp_path / "second.toml"
    )
    both = answer(run, "mark", first, second)
    assert both["index_units_held"] == pytest.approx(both["index_units"], rel=0.01)
    assert (
        "was not written down" in run("book", edited(DATED), "--side=bid", "-o", tmp_path / "c")[1]
    )
