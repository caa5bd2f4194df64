"""A deal saved and loaded is equal."""

import jax.numpy as jnp
import pytest
from deals import DEALS, example, one_asset
from hypothesis import given
from hypothesis import strategies as st

import jaxhedge as jh
from jaxhedge.cli.init import TEMPLATES


def again(deal, folder):
    jh.save_deal(deal, folder / "saved.toml", overwrite=True)
    return jh.load_deal(folder / "saved.toml")


@pytest.mark.parametrize(
    "path", [*sorted(DEALS.iterdir()), *TEMPLATES.values()], ids=lambda x: x.name
)
def test_every_example_and_template(path, tmp_path):
    assert again(deal := jh.load_deal(path), tmp_path) == deal


NAMES = st.sampled_from(["a", "jet fuel", 'x"y\\z', "Ölpreis", "b.c", "names", "[#", "“q”"])
NUMBERS = st.floats(1e-9, 1e20)


@given(st.lists(NAMES, min_size=3, max_size=3, unique=True), NUMBERS, NUMBERS, st.booleans())
def test_any_names_numbers_and_clauses(tmp_path_factory, names, x, y, bet):
    a, b, index = names
    firm = jh.Firm(b, equity=x, equity_vol=0.4, debt=y, default_barrier=x, first_watch=0.1)
    market = jh.Market(
        rate=[(1, 0.01), (2, 1 / 30)],
        assets=[jh.Asset(a, spot=x, vol=[(0.5, 0.2), (2, 0.3)], hazard=0.01), firm],
        indices=[jh.Index(index, vol=0.2, spot=y)],
        correlation={(a, b): 1 / 3, (a, index): 0, (b, index): -0.1},
        shocks=[jh.Shock("crash", intensity=0.1, sizes={a: -0.3, b: -1})],
    )
    barrier = jh.Barrier(above=2 * x, every=0.25, first_watch=0.1)
    claim = [
        jh.Call(jh.Basket({a: x, b: -y}), strike=-y, cap=x, fixings=[-1, 0, 1], past_fixings=[x]),
        jh.DigitalPut(jh.WorstOf(a, b), strike=y, counterparty=jh.Counterparty(b, recovery=0.4)),
        jh.Put(a, strike=x, fixings=[0], knock_in=barrier, quantity=-y),
    ]
    book = [
        jh.Put(a, strike=x, exercise_from=0),
        jh.CDS(a, face=x, coupon=0.01, coupon_times=[-0.1, 0.3]),
    ]
    bond = jh.CouponBond(b, face=y, coupon=0.05, frequency=12, maturity=0.7)
    proxy = jh.Proxy(a, bond, bid=0.06, ask=0.05, quoted_as="yield", lot=x, max_buy=0)
    parts = {"claim": claim, "book": book, "proxies": [proxy], "bet": bet, "paid": -x}
    deal = jh.Deal(market=market, maturity=1, risk_aversion=1 / y, **parts)
    assert again(deal, tmp_path_factory.mktemp("saved")) == deal


def test_a_custom_payoff_is_declined_by_name(tmp_path):
    deal = one_asset([jh.Put("a", strike=1), jh.Custom(jnp.sum, ["a"])], 0.1)
    with pytest.raises(jh.InputError, match=r"claim\[leg 2\]: a Custom payoff is code"):
        jh.save_deal(deal, tmp_path / "deal.toml")
    assert list(tmp_path.iterdir()) == []


def test_a_file_that_exists_is_left_alone(tmp_path):
    (path := tmp_path / "deal.toml").write_text("mine")
    with pytest.raises(jh.InputError, match="exists, and was left alone"):
        jh.save_deal(example("one_proxy"), path)
    assert [x.read_text() for x in tmp_path.iterdir()] == ["mine"]


def test_what_was_paid_is_kept_with_no_book(tmp_path):
    market = jh.Market(rate=0.03, assets=[jh.Asset("a", spot=100, vol=0.3)])
    deal = jh.Deal(market=market, claim=jh.Put("a", strike=9), maturity=1, risk_aversion=0, paid=5)
    jh.save_deal(deal, tmp_path / "deal.toml")
    assert jh.load_deal(tmp_path / "deal.toml").paid == 5
