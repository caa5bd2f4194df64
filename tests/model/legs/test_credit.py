"""Bonds and swaps as term sheets have them: against QuantLib, in Python, and on every solver."""

import datetime

import credit_sweep as sweep
import equinox as eqx
import jax
import numpy as np
import pytest
from exact import close

import jaxhedge as jh
from jaxhedge.pricing.figures.credit import claim_figures
from jaxhedge.problem.arrays import DealArrays
from jaxhedge.resolve.exact import exact_value
from jaxhedge.resolve.resolved import resolve

KINDS = [(sweep.random_swap, sweep.SWAP_LIMIT), (sweep.random_bond, sweep.BOND_LIMIT)]


def deal_of(*legs, as_of="2027-02-12", maturity="2028-12-20", hazard=0.0, **terms):
    market = jh.Market(rate=0.04, assets=[jh.Asset("a", hazard=hazard)])
    terms = {"maturity": maturity, "risk_aversion": 0, "as_of": as_of} | terms
    return jh.Deal(market=market, claim=legs, **terms)


def bond(**terms):
    return jh.CouponBond("a", **{"face": 100, "coupon": 0.07} | terms)


def swap(**terms):
    return jh.CDS("a", **{"face": 100, "coupon": 0.05} | terms)


def figures(deal):
    """The claim's figures at its value without risk aversion, which needs no solver."""
    plain = resolve(deal.checked())
    return {"price": (price := exact_value(plain, 0)[0])} | vars(claim_figures(plain, price))


@pytest.mark.parametrize(("make", "limit"), KINDS)
def test_random_term_sheets_are_worth_what_quantlib_says(make, limit):
    for seed in range(30):
        deal, truths = make(seed)
        assert max(sweep.misses(figures(deal), truths).values()) < limit, seed


@pytest.mark.parametrize(("make", "limit"), KINDS)
def test_a_quote_of_one_is_quantlibs_too(make, limit):
    deal, truths = make(7)
    assert max(sweep.misses(sweep.quoted(deal), truths).values()) < limit


@pytest.mark.parametrize(
    ("coupon", "spread", "upfront", "rebate"),
    [(0.05, 0.1, 1_542_125.05, 75_000), (0.01, 0.02, 411_972.52, 15_000)],
)
def test_a_quoted_spread_is_isdas_upfront_whatever_the_hazard(coupon, spread, upfront, rebate):
    """The figures are those of QuantLib's IsdaCdsEngine."""
    leg = swap(face=1e7, coupon=coupon)
    proxies = [jh.Proxy("p", leg, price=spread, quoted_as="spread")]
    plain = resolve(deal_of(leg, maturity="2031-12-20", hazard=[(1, 0.3), (5, 0)], proxies=proxies))
    assert plain.proxies[0].price == close(upfront, abs=1)
    assert claim_figures(plain, upfront).cash == close(upfront - rebate, abs=1e-6)


def test_a_short_first_coupon_however_it_is_written():
    """Of the 184 days to 15 February, it pays for 62, and 20 of those have accrued."""
    days = ["2027-02-15", "2027-08-15", "2028-02-15", "2028-08-15"]
    for leg in (
        bond(issued="2026-12-15"),
        bond(issued=-20 / 365),
        bond(issued=datetime.date(2026, 12, 15), coupon_times=days),
        bond(coupon_times=["2026-12-15", *days]),
        bond(coupon_times=[-0.054795, 0.115068, 0.610959, 1.115068, 1.613699]),
    ):
        found = figures(deal_of(leg, as_of="2027-01-04", maturity="2029-02-15"))
        flows = np.array([3.5 * 62 / 184, 3.5, 3.5, 3.5, 103.5])
        price = flows @ np.exp(-0.04 * np.array([42, 223, 407, 589, 773]) / 365)
        assert [found["price"], found["accrued"]] == close([price, 3.5 * 20 / 184], abs=1e-10)


@pytest.mark.parametrize(
    ("terms", "first", "whole"),
    [
        ({}, 0.5, 0.5),
        ({"issued": -0.1}, 0.3, 0.5),
        ({"coupon_times": [-1.1, -0.5, 0.2]}, 0.7, 0.5),
        ({"issued": -0.1, "day_count": "ACT/360"}, 0.3 * 365 / 360, 0.5 * 365 / 360),
    ],
)
def test_in_years_a_period_pays_for_its_length(terms, first, whole):
    price = 7 * first * np.exp(-0.008) + (100 + 7 * whole) * np.exp(-0.028)
    assert figures(deal_of(bond(**terms), as_of=None, maturity=0.7))["price"] == close(price)


def test_a_bond_that_settles_on_a_coupons_day_comes_without_it():
    found = figures(deal_of(bond(settlement_days=1), as_of="2027-06-14", maturity="2027-12-15"))
    assert [found["price"], found["accrued"]] == close([103.5 * np.exp(-0.04 * 183 / 365), 0])


def test_a_bond_settles_after_presidents_day_unless_it_names_another_calendar():
    """QuantLib's invoice at a clean 98.5 is 99.6861, and its yield 0.073703."""
    for calendar, days in ((None, 61), ("weekends", 60)):
        leg = bond(day_count="30/360", settlement_days=1, calendar=calendar)
        deal = resolve(deal_of(leg, as_of="2027-02-12", maturity="2031-12-15"))
        found = claim_figures(deal, 98.5 + 7 * days / 360)
        assert found.per_100 == close(98.5, abs=1e-12)
        assert calendar or found.yield_to_maturity == close(0.073703, abs=5e-7)


@pytest.mark.parametrize("maturity", ["2027-02-15", "2126-12-15"])
@pytest.mark.parametrize("price", [-1, 1e-9, 40, 100, 1e4])
def test_a_yield_gives_its_price_back_or_is_none(maturity, price):
    deal = resolve(deal_of(bond(frequency=12), maturity=maturity))
    if (rate := claim_figures(deal, price).yield_to_maturity) is None:
        assert price <= 1e-9 or (maturity < "2028" and price == 1e4)
    else:
        assert deal.claim[0].at_yield(deal.coupon_times(0), rate) == close(price, rel=1e-9)


@pytest.fixture
def mixed():
    legs = bond(day_count="30/360", issued="2027-01-11", settlement_days=2, calendar="ECB"), swap()
    return deal_of(*legs, maturity="2027-12-20", hazard=0.2, risk_aversion=0.02)


@pytest.mark.parametrize("solver", ["strang", "mc", "defaults"])
def test_every_solver_pays_by_the_calendar(mixed, solver):
    """The truth is a sum over the hour of default."""
    edges, truth = np.linspace(0, 311 / 365, 311 * 24 + 1), {}
    default = np.append(edges[1:] + edges[:-1], 4) / 2
    chances, days = -np.diff(np.exp(-0.2 * edges), append=0), 365 * default

    def paid(day, amount, due=None):
        return amount * np.exp(-0.04 * day / 365) * (days > (due or day))

    # The bond settles in 4 days. Its first coupon is for 159 days of 360, and is due on a Sunday.
    truth["bond"] = paid(129, 7 * 159 / 360, 128) + paid(311, 103.5)
    truth["bond"] += 40 * np.exp(-0.04 * default) * (days < 311)
    # The swap settles in 5 days. Its periods end after 38, 129, 220 and 311, from 53 days ago.
    starts = np.array([-53, 38, 129, 220])
    owed = (days - starts[np.searchsorted(starts, days) - 1] + 1.5) * 5 / 360
    truth["swap"] = (60 - owed) * np.exp(-0.04 * default) * (days < 311)
    truth["swap"] -= sum(paid(*x) for x in ((38, 91), (129, 91), (220, 91), (311, 92))) * 5 / 360
    pays = truth["bond"] * np.exp(0.16 / 365) + truth["swap"] * np.exp(0.2 / 365) + 54 * 5 / 360
    aversion = 0.02 * np.exp(0.04 * 311 / 365)
    bid = jh.quote(mixed, side="bid", solver=solver).bid
    price = -np.log(chances @ np.exp(-aversion * pays)) / aversion
    assert bid.price == close(price, abs=bid.error + 1e-7)


def test_dates_survive_saving_and_another_deal(mixed, tmp_path):
    moved = jh.Deal(market=mixed.market, claim=mixed.claim, maturity=1, risk_aversion=0)
    for i, deal in enumerate([mixed, moved, mixed.replace(claim=bond(maturity="2030-01-31"))]):
        jh.save_deal(deal, path := tmp_path / f"{i}.toml")
        assert eqx.tree_equal(jh.load_deal(path), deal)
    assert "issued = 2027-01-11" in (tmp_path / "0.toml").read_text()
    assert "maturity='2027-12-20'" in repr(mixed.replace(as_of="2027-03-01").claim[1])


def test_programs_depend_on_no_date_or_convention():
    def shapes(tree):
        return jax.tree.structure(tree), [np.shape(x) for x in jax.tree.leaves(tree)]

    first, second = deal_of(swap()), deal_of(swap(), as_of="2028-01-05", maturity="2029-12-20")
    assert shapes(first) == shapes(second)
    bonds = deal_of(bond(), maturity=1.8), deal_of(bond(day_count="30/360", issued="2027-01-04"))
    first, second = (shapes(DealArrays(resolve(x))) for x in bonds)
    assert first == second


def test_quotes_become_money_with_derivatives():
    legs = bond(settlement_days=1), bond(issued=-0.1, maturity=1.3), swap()
    forms = "spread", "yield", "spread"
    proxies = [
        jh.Proxy(f"p{i}", leg, price=0.03, quoted_as=form)
        for i, (leg, form) in enumerate(zip(legs, forms, strict=True))
    ]
    deal = deal_of(bond(), proxies=proxies)

    def money(deal):
        return sum(x.price for x in resolve(deal).proxies)

    slopes = jax.jit(jax.grad(money))(deal)
    for where in (
        lambda d: d.market.rate,
        lambda d: d.proxies[0].price,
        lambda d: d.proxies[1].leg.issued,
        lambda d: d.proxies[2].price,
    ):
        up, down = (money(eqx.tree_at(where, deal, where(deal) + x)) for x in (1e-6, -1e-6))
        assert where(slopes) == close((up - down) / 2e-6, rel=1e-6)


@pytest.mark.parametrize(
    ("make", "key", "words"),
    [
        (lambda: bond(day_count="30E/360"), "day_count", "Choose from 30/360, actual/360"),
        (lambda: bond(settlement_days=-1), "settlement_days", "0 to 30"),
        (lambda: bond(issued="soon"), "issued", "not a date"),
        (lambda: bond(coupon_times=[]), "coupon_times", "a list of dates or years"),
        (lambda: deal_of(bond(), as_of=None), "maturity", "as_of"),
        (
            lambda: deal_of(bond(issued="2027-01-04"), as_of=None, maturity=1),
            "claim.issued",
            "as_of",
        ),
        (
            lambda: deal_of(bond(settlement_days=1), as_of=None, maturity=1),
            "claim.settlement_days",
            "as_of",
        ),
        (lambda: deal_of(bond(calendar="NYSEE")), "claim.calendar", "unknown"),
        (lambda: deal_of(bond(issued="2029-01-01")), "claim.issued", "not before the maturity"),
        (lambda: deal_of(bond(issued=2), maturity=1), "claim.issued", "before the leg's maturity"),
        (lambda: deal_of(bond(issued="0001-01-01")), "claim.issued", "100 years"),
        (lambda: deal_of(swap(maturity="2027-02-12")), "claim.maturity", "not after as_of"),
        (lambda: deal_of(bond(coupon_times=["2027-06-20"])), "claim.coupon_times", "issued"),
        (
            lambda: deal_of(swap(coupon_times=["2026-12-20", "2026-12-20"])),
            "claim.coupon_times",
            "increasing order",
        ),
        (
            lambda: deal_of(bond(issued="2020-06-20", coupon_times=["2028-06-20"])),
            "claim.coupon_times",
            "from the last that is past",
        ),
        (
            lambda: deal_of(bond(issued="2026-11-20", coupon_times=["2027-06-20"])),
            "claim.coupon_times",
            "List every coupon",
        ),
    ],
)
def test_bad_terms_are_named(make, key, words):
    with pytest.raises(jh.InputError) as caught:
        make()
    assert caught.value.key == key
    assert words in caught.value.problem
