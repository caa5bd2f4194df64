"""Credit as it is quoted: fitted hazards, spreads and yields, and what is refused."""

import datetime

import equinox as eqx
import event_truths as truths
import jax
import numpy as np
import pytest
import quantlib
from exact import black_scholes, close
from hypothesis import given
from hypothesis import strategies as st

import jaxhedge as jh
from jaxhedge.pricing.figures.credit import claim_figures, proxy_bonds
from jaxhedge.pricing.idle import idle_warnings
from jaxhedge.resolve.resolved import resolve
from jaxhedge.resolve.survival import Obligor

ENDS, DISTRESSED = (0.5, 1, 2, 3), (0.1214, 0.1769, 0.2471, 0.2816)


def curve_deal(spreads, recovery=0.4, ends=ENDS, shocks=(), **terms):
    proxies = [
        jh.Proxy(
            f"cds{end}",
            jh.CDS("peer", face=100, coupon=0.05, recovery=recovery, maturity=end),
            price=spread,
            quoted_as="par_spread",
        )
        for end, spread in zip(ends, spreads, strict=True)
    ][::-1]
    names = [x.name for x in proxies]
    assets = [
        jh.Asset("own", hazard_from=names, hazard_multiple=1.5),
        jh.Asset("peer", hazard_from=names, **terms),
    ]
    market = jh.Market(rate=0.05, assets=assets, shocks=shocks)
    bond = jh.CouponBond("own", face=100, coupon=0.07)
    return jh.Deal(market=market, claim=bond, proxies=proxies, maturity=3, risk_aversion=0.01)


def mean_under(curve, pays):
    """By the midpoint rule over the time of default."""
    edges = np.linspace(0, 3, 12_001)
    middles = (edges[1:] + edges[:-1]) / 2
    hazard = curve.values[np.searchsorted(curve.times[:-1], middles)]
    alive = np.exp(-np.append(0, np.cumsum(hazard * np.diff(edges))))
    return pays(np.append(middles, np.inf)) @ np.append(-np.diff(alive), alive[-1])


def assert_reprices(spreads, recovery):
    plain = resolve(curve_deal(spreads, recovery))
    own, peer = (asset.hazard for asset in plain.market.assets)
    for end, spread, proxy in zip(ENDS, spreads, plain.proxies[::-1], strict=True):
        for coupon, price in ((spread, 0), (0.05, proxy.price)):
            value = mean_under(peer, lambda t, x=(end, coupon, recovery): truths.cds_pays(t, *x))
            assert value == close(price, abs=1e-5)
    assert own.values == close(1.5 * peer.values, rel=1e-9)
    return plain


def test_a_distressed_curve_needs_hazards_above_1():
    plain = assert_reprices(DISTRESSED, 0.6)
    assert plain.market.assets[1].hazard.values.max() > 1
    assert [x.par_spread for x in proxy_bonds(plain).values()][::-1] == close(DISTRESSED, abs=1e-9)


@given(st.floats(0.001, 0.1), st.floats(1, 1.3), st.floats(0, 0.7))
def test_a_fitted_curve_makes_its_quotes_fair_at_any_recovery(first, rise, recovery):
    hazard = assert_reprices(first * rise ** (np.arange(4) / 2), recovery).market.assets[1].hazard
    assert hazard.values[0] == close(first * 365 / 360 / (1 - recovery), rel=0.02)


def test_a_fitted_hazard_has_derivatives_in_the_quotes_and_the_recovery():
    deal = curve_deal([0.02, 0.03], ends=(1, 3))

    def hazard(x):
        moved = eqx.tree_at(
            lambda d: (d.proxies[0].price, d.proxies[0].leg.recovery), deal, (x[0], x[1])
        )
        return resolve(moved).market.assets[1].hazard.values[1]

    here = np.array([0.03, 0.4])
    differences = [(hazard(here + x) - hazard(here - x)) / 2e-6 for x in 1e-6 * np.eye(2)]
    assert jax.jit(jax.grad(hazard))(here) == close(differences, rel=1e-6)


def test_a_hazard_is_fitted_beside_shocks_and_a_barrier():
    shocks = [
        jh.Shock("fall", intensity=0.1, sizes={"peer": -0.3}),
        jh.Shock("end", intensity=0.004, sizes={"peer": -1, "own": -1}),
    ]
    fitted = curve_deal([0.04], ends=[3], shocks=shocks, spot=100, vol=0.25, default_barrier=50)
    plain = resolve(fitted)
    swap = jh.CDS("peer", face=100, coupon=0.04)
    deal = jh.Deal(market=plain.market, claim=swap, maturity=3, risk_aversion=0)
    bid = jh.quote(deal, side="bid").bid
    assert bid.price == close(0, abs=bid.error + 1e-4)
    assert bid.bond.par_spread == close(0.04, abs=1e-5)

    def hazard(vol):
        moved = eqx.tree_at(lambda d: d.market.assets[1].vol, fitted, vol)
        return resolve(moved).market.assets[1].hazard.values[0]

    up, down = (hazard(np.array(0.25 + x)) for x in (1e-3, -1e-3))
    assert jax.jit(jax.grad(hazard))(0.25) == close((up - down) / 2e-3, rel=2e-3)


def test_the_chance_of_default_by_year_against_plain_paths():
    asset = jh.Asset("a", spot=100, vol=0.22, default_barrier=70, every=0.5, hazard=0.01)
    recession = jh.Shock("recession", intensity=0.08, sizes={"a": -0.25})
    market = jh.Market(rate=0.05, assets=[asset], shocks=[recession])
    deal = jh.Deal(market=market, claim=jh.CDS("a", face=1, coupon=0), maturity=2, risk_aversion=0)
    default = truths.two_firms()[0]
    chances = Obligor.of(deal, "a").survival(is_real_world=True).chance(np.array([1.0, 2.0]))
    assert chances == close([(default <= x).mean() for x in (1, 2)], abs=7e-4)


def test_a_volatility_from_a_quote_allows_for_the_hazard():
    quote = black_scholes("call", 100, 100, 0.3, 0.05 + 0.1, 1)
    market = jh.Market(rate=0.05, assets=[jh.Asset("a", spot=100, vol_from="c", hazard=0.1)])
    call = jh.Call("a", strike=100)
    proxies = [jh.Proxy("c", call, price=quote)]
    deal = jh.Deal(market=market, claim=call, proxies=proxies, maturity=1, risk_aversion=1)
    assert resolve(deal).market.assets[0].vol == close(0.3, abs=1e-9)


FILE = """
maturity = 5
rate = 0.04
risk_aversion = 0.02
[assets]
own = { hazard = 0.02 }
peer = { hazard_from = ["short", "long"] }
[shocks.sector]
intensity = 0.01
sizes = { own = -1, peer = -1 }
[[claim]]
type = "coupon_bond"
asset = "own"
face = 100
coupon = 0.07
recovery = 0.3
[proxies]
short = { type = "cds", asset = "peer", face = 1, maturity = 2, quoted_as = "spread", price = 0.02 }
long = { type = "cds", asset = "peer", face = 1, coupon = 0, quoted_as = "spread", price = 0.025 }
"""
PUT = 'type = "put"\nasset = "own"\nstrike = 100\n'
BOND = 'type = "coupon_bond"\nasset = "own"\nface = 100\ncoupon = 0.07\nrecovery = 0.3\n'
PRICED = "hazard = 0.02", "spot = 100, vol = 0.2"


@pytest.fixture
def load(tmp_path):
    def load(*changes):
        text = FILE
        for old, new in zip(changes[::2], changes[1::2], strict=True):
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "deal.toml").write_text(text)
        return resolve(jh.load_deal(tmp_path / "deal.toml").checked())

    return load


@pytest.mark.parametrize("maturity", ["2031-06-15", "2030-08-31", "2032-01-20"])
def test_yield_and_accrued_interest_are_quantlibs(load, maturity):
    deal = load("maturity = 5", f"as_of = 2027-01-20\nmaturity = {maturity}")
    figures = claim_figures(deal, 98.0)
    dates = datetime.date(2027, 1, 20), datetime.date.fromisoformat(maturity)
    rate, accrued = quantlib.bond_yield(*dates, 0.07, figures.per_100)
    assert [figures.yield_to_maturity, figures.accrued] == close([rate, accrued], abs=1e-8)
    assert figures.per_100 + figures.accrued == close(98, abs=1e-12)


@pytest.mark.parametrize(
    ("form", "field", "quote"),
    [
        ("per_100", "per_100", 97.5),
        ("yield", "yield_to_maturity", 0.06),
        ("spread", "spread", 0.02),
    ],
)
def test_a_bonds_quote_comes_back_as_it_was_given(load, form, field, quote):
    terms = 'type = "coupon_bond", asset = "peer", face = 500, quantity = 2, coupon = 0.05'
    deal = load(
        "[proxies]",
        f'[proxies]\nb = {{ {terms}, maturity = 3.2, quoted_as = "{form}", price = {quote} }}',
    )
    figures = proxy_bonds(deal)["b"]
    assert getattr(figures, field) == close(quote, abs=1e-10)
    assert figures.accrued == close(2.5 * 0.6, abs=1e-9)
    times = np.arange(3.2, 0, -0.5)
    flows = 25 + 1000 * (times == 3.2)
    prices = [flows @ (np.exp(0.02) + (figures.spread + x) / 2) ** (-2 * times) for x in (0, 1e-4)]
    assert [deal.proxies[0].price, figures.per_basis_point] == close(
        [prices[0], prices[1] - prices[0]], rel=1e-7
    )


def test_a_spread_without_a_coupon_costs_nothing_today(load):
    assert load().proxies[0].price == close(0, abs=1e-9)


def test_a_peer_that_hedges_nothing_is_explained(load):
    assert idle_warnings(load()) == []
    (warning,) = idle_warnings(load("own = -1, ", ""))
    assert "Nothing is hedged by short, long" in warning
    assert "add a shock" in warning


@pytest.mark.parametrize(
    ("changes", "key", "words"),
    [
        (("recovery = 0.3", "recovery = 40"), "claim.recovery", "40% is 0.4"),
        (("recovery = 0.3", "recovery = -0.1"), "claim.recovery", "0 to 1"),
        (("coupon = 0.07", "coupon = 7"), "claim.coupon", "0.07 for 7%"),
        (("coupon = 0.07\n", ""), "claim.coupon", "missing"),
        (("price = 0.02 ", "price = 200 "), "proxies.short.price", "0.02 for 200 basis points"),
        (("price = 0.025", "price = 250"), "proxies.long.price", "0.025 for 250 basis points"),
        (("price = 0.025", "bid = 0.026, ask = 0.024"), "proxies.long.bid", "swapped"),
        (("price = 0.025", "price = 0.008"), "assets.peer.hazard_from", "negative hazard"),
        (("price = 0.02 ", "price = 0.004 "), "assets.peer.hazard_from", "negative hazard"),
        (("price = 0.025", "price = 0.9"), "assets.peer.hazard_from", "no hazard"),
        (('"long"]', '"lung"]'), "assets.peer.hazard_from", "Did you mean 'long'"),
        (("maturity = 2,", "maturity = 5,"), "assets.peer.hazard_from", "one maturity"),
        (("own = -1", "own = -30"), "shocks.sector.sizes.own", "fall of 30%"),
        (("own = -1", "onw = -1"), "shocks.sector.sizes", "Did you mean 'own'"),
        (("intensity = 0.01", "intensity = -1"), "shocks.sector.intensity", "0 or more"),
        (("hazard = 0.02", "hazard = 200"), "assets.own.hazard", "fraction"),
        (("hazard = 0.02", "hazard = 0.02, every = 1"), "assets.own.every", "default_barrier"),
        (("hazard = 0.02", "default_barrier = 50"), "assets.own.spot", "default_barrier needs it"),
        (
            (*PRICED, "0.2 }", "0.2, default_barrier = 110 }"),
            "assets.own.default_barrier",
            "already crossed",
        ),
        (
            (*PRICED, "0.2 }", "0.2, default_barrier = 50, every = 1e-9 }"),
            "assets.own.every",
            "limit",
        ),
        (
            ("hazard = 0.02", "equity = 40, equity_vol = 0.5, debt = 60, default_barrier = 99"),
            "assets.own.default_barrier",
            "already crossed",
        ),
        (
            ("hazard = 0.02", 'equity = 40, debt = 60, vol_from = "long"'),
            "assets.own.vol_from",
            "spot = 100",
        ),
        (("face = 100\n", "face = 100\nstrike = 100\n"), "claim.strike", "It takes"),
        (("face = 100\n", "face = 100\nfrequency = 0.5\n"), "claim.frequency", "coupons a year"),
        (('"coupon_bond"', '"bond"'), "claim.face", "coupon_bond"),
        ((BOND, PUT), "assets.own.spot", "depends on the price"),
        (
            (*PRICED, BOND, PUT + "knock_out = { below = 100 }\n"),
            "claim.knock_out",
            "already crossed",
        ),
        ((*PRICED, BOND, PUT + "knock_in = { above = 90 }\n"), "claim.knock_in", "already crossed"),
        ((*PRICED, BOND, PUT + "knock_in = { every = 1 }\n"), "claim.knock_in", "or both"),
        (
            (*PRICED, BOND, PUT + "knock_in = { below = 70, every = 12 }\n"),
            "claim.knock_in.every",
            "never watched",
        ),
        ((*PRICED, BOND, PUT + "knock_in = 70\n"), "claim.knock_in", "such as { below"),
    ],
)
def test_bad_input_names_its_key(load, changes, key, words):
    with pytest.raises(jh.InputError) as caught:
        load(*changes)
    assert caught.value.key == key
    assert words in caught.value.problem
