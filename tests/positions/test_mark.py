"""Marks of positions written by hand, against closed forms and sums of cash."""

import datetime
import itertools

import numpy as np
import pandas as pd
import pytest
from deals import example
from exact import black_scholes, close
from scipy import integrate, special

import jaxhedge as jh

TOP = "as_of = 2026-01-02\nmaturity = 2027-01-04\nrate = 0.04\nrisk_aversion = 0\n"
A = "assets.a = { spot = 100, vol = 0.3 }\n"
WITH_HISTORY = A.replace("spot", 'history = "a.csv", spot')
PUT = '[[book]]\ntype = "put"\nasset = "a"\nstrike = 100\npaid = 9\n'
CREDIT = """assets.a.hazard = 0.03
[[book]]
name = "bond"
type = "coupon_bond"
asset = "a"
face = 100
coupon = 0.06
paid = 101
[[book]]
name = "swap"
type = "cds"
asset = "a"
face = 100
coupon = 0.01
quantity = 0.5
paid = 0.4
"""
HEDGED = (
    TOP.replace("= 0\n", "= 0.05\nbet = false\n")
    + """
assets.a = { history = "a.csv", spot = 100, vol = 0.3 }
assets.b = { history = "b.csv", spot = 100, vol = 0.3 }
correlation.a.b = 0.8
proxies.p = { type = "put", asset = "b", strike = 100, bid = 11.0, ask = 11.1 }
"""
)


def until_maturity(day):
    return (datetime.date(2027, 1, 4) - datetime.date.fromisoformat(day)).days / 365


def put(spot, day, vol=0.3, strike=100):
    return black_scholes("put", spot, strike, vol, 0.04, until_maturity(day))


def test_a_books_value_is_the_leading_bid_of_its_legs():
    deal = example("one_proxy")
    found, bid = jh.mark(deal.replace(claim=(), book=deal.claim)), jh.quote(deal, side="bid").bid
    assert found.value == close(bid.hedge_only.price, abs=found.error + bid.error)
    assert found.value_with_bet == close(bid.gross_price, abs=found.error + bid.error)
    assert found.alpha == pytest.approx(bid.hedge_only.alpha, abs=1e-3)
    assert found.index_hedge == pytest.approx(bid.hedge_only.index_hedge, abs=1e-2)
    assert "profit" not in found.to_dict()
    with pytest.raises(jh.InputError, match="claim: there is only a book"):
        jh.quote(deal.replace(claim=(), book=deal.claim))


def test_the_profit_splits_as_black_and_scholes_say(write):
    found = jh.mark(write(TOP + A + PUT), as_of="2026-07-01", spots={"a": 90}, vols={"a": 0.35})
    day = "2026-07-01"
    stages = [9, put(100, "2026-01-02"), put(100, day), put(90, day), put(90, day, 0.35)]
    parts = found.profit_parts
    assert found.profit == close(stages[-1] - 9, abs=found.error)
    assert [parts.rest, parts.time, parts.prices, parts.volatility] == close(
        np.diff(stages), abs=parts.error
    )


def test_curves_keep_their_dates_and_forwards_their_growth(write):
    asset = "assets.a = { spot = 100, vol = [[2026-10-01, 0.4], [9, 0.2]], forward = 110 }\n"
    found = jh.mark(write(TOP + asset + PUT), as_of="2026-07-01", spots={"a": 90})
    left = until_maturity("2026-07-01")
    vol = np.sqrt((92 * 0.4**2 + 95 * 0.2**2) / 187)
    forward = 90 * 1.1 ** (187 / 367)
    assert found.value == close(
        put(forward * np.exp(-0.04 * left), "2026-07-01", vol), abs=found.error
    )


def test_a_smile_keeps_its_volatility_at_the_forward(write):
    forward = 100 * np.exp(0.04 * 367 / 365)
    smile = f"{{ strikes = [80, {forward}, 125], vols = [0.34, 0.3, 0.28] }}"
    asset = f"assets.a = {{ spot = 100, smile = {smile} }}\n"
    strike = 90 * np.exp(0.04 * 187 / 365)
    path = write(TOP + asset + PUT.replace("100", str(strike)))
    found = jh.mark(path, as_of="2026-07-01", spots={"a": 90})
    assert found.value == close(put(90, "2026-07-01", strike=strike), abs=1e-3)


def test_a_firms_equity_follows_its_share_price(write, prices):
    firm = 'assets.a = { history = "a.csv", equity = 50, equity_vol = 0.6, debt = 80 }\n'
    bond = PUT.replace("put", "bond").replace("100", "80")
    found = jh.mark(write(TOP + firm + bond), as_of="2026-07-01")
    # Debt and equity make up the firm.
    assert found.value == close(found.spots["a"] - prices.a["2026-07-01"] / 2, abs=found.error)


def test_at_maturity_the_profit_is_the_cash_and_monthly_marks_add_up_to_it(write, prices):
    strip = "maturity = 2026-01-31\nfixings = [2026-01-02, 2026-01-15, 2026-01-30]\nquantity = -2\n"
    path = write(TOP + WITH_HISTORY + PUT.replace("100", "115") + strip + "repeat.count = 2\n")
    months = [
        ["2026-01-02", "2026-01-15", "2026-01-30"],
        ["2026-02-02", "2026-02-13", "2026-02-27"],
    ]
    cash = [-2 * max(115 - prices.a[days].mean(), 0) for days in months]
    final = jh.mark(path, as_of="2026-03-02")
    assert all(cash)
    assert [x.cash for x in final.payments] == close(cash, rel=1e-12)
    assert (final.value, final.profit) == (0, close(sum(cash) - 9, rel=1e-12))
    days = None, "2026-02-16", "2026-03-02"
    steps = [jh.mark(path, since=a, as_of=b) for a, b in itertools.pairwise(days)]
    assert sum(x.profit for x in steps) == close(final.profit, rel=1e-12)
    # What is left on 16 February is a put on one fixing, paid on the next day.
    strike = 3 * 115 - prices.a[months[1][:2]].sum()
    left = black_scholes("put", prices.a["2026-02-16"], strike, 0.3, 0.04, 12 / 365)
    assert steps[0].value == close(-2 / 3 * left, abs=steps[0].error)


def test_a_time_in_years_is_due_on_the_day_either_side(write):
    path = write(TOP.replace("2027-01-04", "0.5") + A + PUT)
    for day in ("2026-07-03", "2026-07-04"):
        assert jh.mark(path, as_of=day, spots={"a": 80}).profit == 11


def test_coupons_are_counted_and_the_rest_is_a_new_deal(write):
    found = jh.mark(write(TOP + CREDIT), as_of="2026-08-14")
    # The bond pays on 4 January and on 4 July, and the swap accrues for all 224 days.
    assert found.received == close(6 - 0.5 * 224 / 360, rel=1e-12)
    new = jh.load_deal(write(TOP.replace("01-02", "08-14") + CREDIT, "new"))
    assert found.value == close(jh.mark(new).value, abs=1e-9)
    assert "No default or shock is recorded for a" in str(found)
    final = jh.mark(write(TOP + CREDIT), as_of="2027-01-04")
    assert final.profit == close(109 - 0.5 * 367 / 360 - 101.4, rel=1e-12)


@pytest.mark.parametrize("day", ["2026-06-01", "2026-07-04"])
def test_a_default_pays_the_recovery_and_stops_the_coupons(write, day):
    path = write(TOP + f"happened.a = {day}\n" + CREDIT)
    accrued = 0.5 * (pd.Timestamp(day) - pd.Timestamp("2026-01-02")).days / 360
    assert jh.mark(path, as_of="2026-12-01").profit == close(
        3 + 40 + 30 - accrued - 101.4, rel=1e-12
    )
    assert jh.mark(path, as_of="2026-05-29").value > 100


def test_a_shock_wipes_out_an_asset_and_a_counterparty_pays_its_recovery(write):
    market = (
        A + "assets.b = { spot = 50, vol = 0.3 }\nassets.c.hazard = 0.01\ncorrelation.a.b = 0\n"
    )
    market += "shocks.crash = { intensity = 0.1, sizes = { a = -1, c = -1 } }\n"
    owed = PUT.replace('"a"', '"b"') + 'counterparty = { asset = "c", recovery = 0.4 }\n'
    path, news = write(TOP + market + PUT + owed), {"happened": {"crash": "2026-03-02"}}
    found = jh.mark(path, as_of="2026-07-01", spots={"b": 90}, **news)
    value = 100 * np.exp(-0.04 * until_maturity("2026-07-01")) + 0.4 * put(90, "2026-07-01")
    assert found.value == close(value, abs=found.error + 1e-6)
    assert jh.mark(path, as_of="2027-01-04", spots={"b": 90}, **news).received == 104


def test_a_barrier_is_judged_by_the_history_on_its_own_days(write, prices):
    path = prices.a[:"2026-07-01"]
    level, watched = path.min() + 0.01, path[["2026-04-03"]].min()
    assert watched > level

    def marked(clause, **news):
        return jh.mark(write(TOP + WITH_HISTORY + PUT + clause), as_of="2026-07-01", **news)

    out = marked(f"knock_out.below = {level}")
    assert (out.profit, out.payments[0].date) == (-9, str(path.idxmin().date()))
    knocked_in = marked(f"knock_in.below = {level}")
    assert knocked_in.value == close(put(path.iloc[-1], "2026-07-01"), abs=knocked_in.error)
    assert marked(f"knock_out = {{ below = {watched}, every = 0.25 }}").value == 0
    assert marked("knock_out.below = 1", happened={"book": "2026-02-02"}).value == 0


@pytest.mark.parametrize("spot", [95, 78])
def test_a_barrier_keeps_its_days_and_may_be_beyond_the_price_between_them(write, spot):
    path = write(TOP + A + PUT + "knock_out = { below = 80, every = 0.75 }")
    found, wait = jh.mark(path, as_of="2026-07-01", spots={"a": spot}), 0.75 - 180 / 365

    def at_watch(x):
        price = spot * np.exp((0.04 - 0.045) * wait + 0.3 * wait**0.5 * x)
        later = black_scholes("put", price, 100, 0.3, 0.04, 367 / 365 - 0.75)
        return later * np.exp(-0.04 * wait - x * x / 2) / (2 * np.pi) ** 0.5

    edge = (np.log(80 / spot) + 0.005 * wait) / (0.3 * wait**0.5)
    assert found.value == close(integrate.quad(at_watch, edge, 9)[0], abs=found.error)


def test_a_default_barrier_is_watched_on_its_own_days(write, prices):
    bond = CREDIT[CREDIT.index("[[book]]") : CREDIT.rindex("[[book]]")].replace("0.06", "0")

    def marked(level):
        asset = WITH_HISTORY.replace(" }", f", default_barrier = {level}, every = 0.75 }}")
        return jh.mark(write(TOP + asset + bond), as_of="2026-07-01")

    found, wait = marked(80), 0.75 - 180 / 365
    safe = special.ndtr((np.log(prices.a["2026-07-01"] / 80) - 0.005 * wait) / (0.3 * wait**0.5))
    value = 100 * safe * np.exp(-0.04 * 187 / 365) + 40 * (1 - safe) * np.exp(-0.04 * wait)
    assert found.value == close(value, abs=found.error)
    asset = WITH_HISTORY.replace(" }", ", default_barrier = 99.99, every = 0.25 }")
    days = prices.a[["2026-04-03", "2026-07-03", "2026-10-02"]]
    assert (days < 99.99).any()
    assert jh.mark(write(TOP + asset + bond), as_of="2026-12-01").profit == 40 - 101


def test_later_trades_and_settled_legs_count_from_their_days(write):
    legs = PUT + "settled = { on = 2026-06-01, cash = 12 }\n" + PUT + "traded = 2026-04-01\n"
    path = write(TOP + A + legs)
    for day, puts, cash in [("2026-03-02", 1, -9), ("2026-05-01", 2, -18), ("2026-07-01", 1, -6)]:
        found = jh.mark(path, as_of=day, spots={"a": 100})
        assert found.profit == close(puts * put(100, day) + cash, abs=found.error)
    assert len(jh.load_deal(path).book) == 1


def test_an_old_quote_moves_with_its_value_and_a_new_one_counts(write, prices):
    path, day = write(HEDGED + PUT), "2026-07-01"
    today, next_day = jh.mark(path), jh.mark(path, as_of="2026-01-03", spots={"a": 100, "b": 100})
    assert next_day.value == close(today.value, abs=0.02)
    assert next_day.alpha == pytest.approx(today.alpha, abs=0.005)
    later = jh.mark(path, as_of=day)
    bid, ask = later.quote.deal.proxies[0].quotes
    # The quote was dear by a tenth, and a like premium stays.
    assert 1 < bid / put(prices.b[day], day) < 1.2
    assert ask - bid == close(0.1, abs=1e-9)
    quoted = jh.mark(path, as_of=day, quotes={"p": (bid + 1, ask + 1)})
    assert quoted.value > later.value + 0.3
    assert quoted.profit_parts.rest - later.profit_parts.rest == close(
        quoted.value - later.value, abs=1e-3
    )
    # Near its end and far from its strike, the proxy hedges nothing, and is not offered.
    assert jh.mark(path, as_of="2027-01-01", spots={"b": 300}).alpha == {}


def test_positions_are_marked_as_one_book(write, prices):
    sold = HEDGED.replace("01-02", "03-02").replace("spot = 100, ", "") + PUT.replace(
        "9", "-10\nquantity = -1"
    )
    paths = [
        write(HEDGED + PUT, "bought"),
        write(sold.replace("bid = 11.0, ask = 11.1", "price = 14"), "sold"),
    ]
    found = jh.mark(paths, as_of="2026-07-01")
    assert (found.profit, found.alpha) == (close(1, abs=found.error), {"p": 0})
    with pytest.raises(jh.InputError, match="named twice"):
        jh.mark([paths[0], paths[0]])


@pytest.mark.parametrize(
    ("record", "day", "cash", "coupons"),
    [("happened.a = 2026-06-01\n", "2026-08-20", 35, 3), ("", "2027-01-04", 103, 6)],
)
def test_what_is_settled_stands_for_a_recovery_or_the_last_payment(
    write, record, day, cash, coupons
):
    bond = CREDIT[: CREDIT.rindex("[[book]]")] + f"settled = {{ on = {day}, cash = {cash} }}"
    assert jh.mark(write(TOP + record + bond), as_of="2027-01-04").received == cash + coupons


def test_a_wider_credit_spread_counts_as_a_move_in_prices(write):
    position = write(TOP + CREDIT)
    market = write("as_of = 2026-07-01\nmaturity = 1\nassets.a.hazard = 0.08", "market")
    before, after = jh.mark(position, as_of="2026-07-01"), jh.mark([position, market])
    assert after.value < before.value - 0.1
    assert after.profit_parts.prices == close(after.value - before.value, abs=1e-3)


def test_a_legs_name_belongs_to_its_own_file(write):
    leg = PUT + 'name = "claim"\nknock_in.below = 70\n'
    crossed = write(TOP + "happened.claim = 2026-02-02\n" + A + leg, "in")
    paths = crossed, write(TOP + A + leg.replace("70", "60"))
    news = {"as_of": "2027-01-04", "spots": {"a": 90}}
    with pytest.raises(jh.InputError, match=r"position\.toml: book\.knock_in: it needs the"):
        jh.mark(paths, **news)
    with pytest.raises(jh.InputError, match="several files have a leg 'claim'"):
        jh.mark(paths, **news, happened={"claim": "2026-02-02"})


def test_a_shock_in_two_files_strikes_the_assets_of_both(write):
    texts = [A + "shocks.crash = { intensity = 0.2, sizes = { a = -0.5 } }\n" + PUT] * 2
    texts[1] = "correlation.a.b = 0\n" + texts[1].replace(".a ", ".b ").replace(
        "{ a ", "{ b "
    ).replace('"a"', '"b"')
    paths = [write(TOP + text, name) for text, name in zip(texts, "ab", strict=True)]
    both = jh.mark(paths)
    assert both.value == close(2 * jh.mark(paths[0]).value, abs=2 * both.error)


def test_a_file_with_no_legs_gives_what_has_changed(write):
    position = write(TOP + A.replace(" }", ", hazard = 0.1 }") + PUT)
    for day, asset, vol in [
        ("2026-01-02", "spot = 80", 0.3),
        ("2026-07-01", "spot = 80, vol = 0.4", 0.4),
    ]:
        market = write(f"as_of = {day}\nmaturity = 1\nassets.a = {{ {asset} }}", "market")
        found, alive = jh.mark([position, market]), np.exp(-0.1 * until_maturity(day))
        value = alive * put(80 / alive, day, vol) + (1 - alive) * put(1e-9, day)
        assert found.value == close(value, abs=found.error)
        assert "Those of market.toml count" in found.warnings[0]


def test_a_quote_goes_to_one_of_two_proxies_with_one_name(write, prices):
    other = HEDGED.replace("strike = 100, bid = 11.0, ask = 11.1", "strike = 110, price = 16")
    paths = write(HEDGED + PUT), write(other + PUT, "other")
    deal = jh.mark(paths, quotes={"other_p": 16.5}).quote.deal
    assert [(x.name, *x.quotes) for x in deal.proxies] == [("p", 11, 11.1), ("other_p", 16.5, 16.5)]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (A + PUT, {"as_of": "2026-01-01"}, "as_of: 2026-01-01 is before the trade, on 2026-01-02"),
        (
            A + PUT,
            {"as_of": "2026-02-02"},
            r"assets\.a\.spot: .* --spot a=X; or for any day, name its assets\.a\.history",
        ),
        (
            WITH_HISTORY.replace("a.csv", "gone.csv") + PUT,
            {"as_of": "2026-02-02"},
            r"assets\.a\.history: ",
        ),
        (
            WITH_HISTORY + PUT + "maturity = 2",
            {"as_of": "2027-06-01"},
            r"a\.history: it has no price for 2027-06-01",
        ),
        (WITH_HISTORY.replace("100", "400") + PUT, {"as_of": "2026-02-02"}, "same units"),
        (
            A + PUT,
            {"as_of": "2027-03-01", "spots": {"a": 90}},
            "book: it needs the price of a on 2027-01-04.* settled",
        ),
        (
            A + PUT + "knock_out.below = 70",
            {"as_of": "2026-02-02", "spots": {"a": 90}},
            "book.knock_out: .*--happened book=no",
        ),
        (
            A + PUT + "fixings = [2026-02-02, 2026-06-01]",
            {"as_of": "2026-03-02", "spots": {"a": 90}},
            "book.fixings: .*--history",
        ),
        (A + PUT, {"spots": {"aa": 90}}, "spots: no asset or index is 'aa'"),
        (A + PUT, {"spots": {"a": -1}}, "spots: -1 is not allowed"),
        (A + PUT, {"happened": {"b": "2026-02-02"}}, "happened: no asset, shock or leg"),
        (A + PUT, {"since": "2026-02-02"}, "since: 2026-02-02 is after"),
        (
            A + PUT + "maturity = 0.1\nrepeat.count = 2\nsettled = { on = 2026-03-02, cash = 1 }",
            {},
            "book.settled: a strip",
        ),
        (
            A + PUT + "traded = 2026-04-01\nsettled = { on = 2026-03-02, cash = 1 }",
            {},
            "before the leg was traded",
        ),
        (A + PUT + "traded = 2025-01-02", {}, "book.traded: 2025-01-02 is not after as_of"),
        (A + PUT.replace("book", "claim").replace("paid = 9", ""), {}, "book: there is none"),
    ],
)
def test_what_cannot_be_known_is_asked_for(write, prices, text, options, message):
    with pytest.raises(jh.InputError, match=message):
        jh.mark(write(TOP + text), **options)


def test_a_split_since_the_trade_is_refused(write, prices, tmp_path):
    prices.a.where(prices.index < "2026-05-01", prices.a / 4).rename("Close").to_csv(
        tmp_path / "a.csv"
    )
    declared = WITH_HISTORY.replace('"a.csv"', '{ file = "a.csv", splits = { 2026-05-01 = 4 } }')
    for asset, message in [(WITH_HISTORY, "may be a split"), (declared, "a split on 2026-05-01")]:
        with pytest.raises(jh.InputError, match=message):
            jh.mark(write(TOP + asset + PUT), as_of="2026-07-01")
