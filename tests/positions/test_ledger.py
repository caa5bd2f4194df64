"""Values and profits by leg, and the trades in an index."""

import numpy as np
import pytest
from exact import black_scholes, close
from quantlib import american_put, asian_put

import jaxhedge as jh

TOP = "as_of = 2026-01-02\nmaturity = 2027-01-02\nrate = 0.05\nrisk_aversion = 0.02\n"
A = "assets.a = { spot = 100, vol = 0.3 }\n"
PUT = '[[book]]\ntype = "put"\nasset = "a"\nstrike = 100\npaid = 9\n'
INDEX = "indices.x = { vol = 0.2, spot = 50 }\ncorrelation.a.x = 0.6\n"
TRADES = """index_trades = [
    { index = "x", on = 2026-01-02, units = 2, price = 50 },
    { index = "x", on = 2026-04-01, units = -0.5, price = 54 },
]
"""


def assert_adds_up(mark):
    for figure in ("fair_value", "risk_charge", "paid", "received", "profit"):
        total = sum(getattr(leg, figure) for leg in mark.legs)
        assert total == close(getattr(mark, figure), abs=1e-9 * abs(mark.paid))


def test_ten_bonds_are_marked_by_name_at_their_closed_forms(write):
    hazards = {f"firm_{x}": 0.01 * (i + 1) for i, x in enumerate("abcdefghij")}
    text = TOP + "".join(f"assets.{name}.hazard = {x}\n" for name, x in hazards.items())
    for name in hazards:
        text += (
            f'[[book]]\ntype = "coupon_bond"\nasset = "{name}"\nface = 100\ncoupon = 0\npaid = 90\n'
        )
    found, left = (
        jh.mark(write(text), as_of="2026-07-01", happened={"firm_c": "2026-02-02"}),
        185 / 365,
    )
    assert [x.name for x in found.legs] == [f"{name}_coupon_bond" for name in hazards]
    for leg, hazard in zip(found.legs, hazards.values(), strict=True):
        alive = np.exp(-(0.05 + hazard) * left)
        fair = 100 * alive + 40 * hazard / (0.05 + hazard) * (1 - alive)
        is_gone = leg.assets == ["firm_c"]
        assert (leg.fair_value, leg.received) == (
            (0, 40) if is_gone else (close(fair, abs=1e-9), 0)
        )
    charges = [x.risk_charge for x in found.legs if x.fair_value]
    assert 0 < charges[0] < found.risk_charge
    assert charges == sorted(charges)
    assert found.risk_charge == close(found.fair_value - found.value, abs=1e-12)
    assert_adds_up(found)
    assert "firm_j_coupon_bond" in str(found)


@pytest.mark.parametrize("gamma", [0.02, 0])
def test_a_book_that_no_solver_takes_whole_has_fair_values(write, gamma):
    legs = PUT + PUT + "exercise_from = 0\nquantity = -1\n" + PUT + "fixings = [0.2, 0.6, 1]\n"
    found = jh.mark(write(TOP.replace("0.02", str(gamma)) + A + legs))
    exact = [
        black_scholes("put", 100, 100, 0.3, 0.05, 1),
        -american_put(100),
        asian_put([73, 219, 365]),
    ]
    assert [x.fair_value for x in found.legs] == close(exact, abs=found.fair_value_error)
    assert found.fair_value_error < 0.05
    assert (found.status, found.value) == (
        ("declined", None) if gamma else ("ok", found.fair_value)
    )
    assert "a_put_3" in str(found)


def test_legs_of_one_name_in_several_files_say_whose_they_are(write):
    text = TOP.replace("0.02", "0") + A + PUT + 'name = "claim"\n'
    other = text.replace("assets.a", "correlation.a.zinc = 0\nassets.zinc").replace('"a"', '"zinc"')
    found = jh.mark([write(text), write(other, "other")])
    assert sorted(x.name for x in found.legs) == ["claim_a", "claim_zinc"]


def test_the_profit_counts_the_trades_in_an_index(write):
    bare, hedged = write(TOP + A + INDEX + PUT), write(TOP + A + INDEX + TRADES + PUT, "hedged")
    for day, gain in (("2026-03-02", 2 * 6), ("2026-07-01", 2 * 6 - 0.5 * 2)):
        news = {"as_of": day, "spots": {"a": 95, "x": 56}}
        without, found = jh.mark(bare, **news), jh.mark(hedged, **news)
        assert (found.value, found.profit) == (
            without.value,
            close(without.profit + gain, abs=1e-12),
        )
        assert found.profit_parts.prices == close(without.profit_parts.prices + gain, abs=1e-9)
        assert (found.legs[-1].name, found.legs[-1].profit) == ("x", gain)
        assert_adds_up(found)
    assert found.index_units_held == {"x": 1.5}


def test_profits_by_leg_since_a_day_add_up_to_the_whole(write, prices):
    market = A.replace("spot", 'history = "a.csv", spot') + INDEX.replace(
        "spot = 50", 'history = "b.csv"'
    )
    trades = TRADES.replace("= 50", "= 100").replace("54", str(prices.b["2026-04-01"]))
    path = write(TOP + market + trades + PUT)
    first, whole = jh.mark(path, as_of="2026-03-02"), jh.mark(path, as_of="2026-07-01")
    rest = jh.mark(path, as_of="2026-07-01", since="2026-03-02")
    for before, after, both in zip(first.legs, rest.legs, whole.legs, strict=True):
        assert before.profit + after.profit == close(both.profit, abs=1e-9)
    assert rest.profit == close(sum(x.profit for x in rest.legs), abs=1e-9)


def test_without_the_price_of_an_index_that_is_held_there_is_no_profit(write):
    found = jh.mark(write(TOP + A + INDEX + TRADES + PUT), as_of="2026-07-01", spots={"a": 95})
    assert (found.status, found.profit) == ("ok", None)
    assert "Give --spot x=X" in found.warnings[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"x", on = 2026-04', '"y", on = 2026-04', r"index_trades\[2\].index: no index is 'y'"),
        ("2026-04-01", "2025-04-01", r"index_trades\[2\].on: 2025-04-01 is not after as_of"),
        ("price = 54", "price = 0", r"index_trades\[2\].price: 0 is not allowed"),
        ("units = 2", "unit = 2", r"index_trades\[1\].unit: unknown key. Did you mean 'units'"),
    ],
)
def test_a_bad_trade_in_an_index_is_named(write, old, new, message):
    with pytest.raises(jh.InputError, match=message):
        jh.mark(write(TOP + A + INDEX + TRADES.replace(old, new) + PUT))
