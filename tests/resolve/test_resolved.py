"""Firms from their equity, volatilities and drifts from quotes, and bonds as desks quote them."""

import jax
import numpy as np
import pytest
from deals import example, replace
from exact import black_scholes, close
from hypothesis import given
from hypothesis import strategies as st
from reference import MERTON_FIRMS
from scipy import integrate, special

import jaxhedge as jh
from jaxhedge.resolve.resolved import resolve


def firm_bond(equity, equity_vol, debt, maturity=1.0):
    firm = jh.Firm("f", equity=equity, equity_vol=equity_vol, debt=debt)
    market, bond = jh.Market(rate=0.05, assets=[firm]), jh.Bond("f", strike=debt)
    return jh.Deal(market=market, claim=bond, maturity=maturity, risk_aversion=0)


@pytest.mark.parametrize("unit", [1, 1e9])
@pytest.mark.parametrize("case", MERTON_FIRMS, ids=["Hull", "MathWorks"])
def test_published_firms_in_any_unit(case, unit):
    (equity, equity_vol, debt), (value, vol, bond), digits = case
    quote = jh.quote(firm_bond(equity * unit, equity_vol, debt * unit))
    assert quote.assets["f"].spot / unit == close(value, abs=digits)
    assert quote.assets["f"].vol == close(vol, abs=1e-4)
    assert quote.bid.price / unit == close(bond, abs=digits)
    firm, figures = quote.assets["f"], quote.bid.bond
    d2 = (np.log(firm.spot / unit / debt) + 0.05) / firm.vol - firm.vol / 2
    assert figures.default_probability == close(special.ndtr(-d2), rel=1e-9)
    assert figures.yield_to_maturity == close(np.log(debt * unit / quote.bid.price), rel=1e-12)
    assert figures.spread == close(figures.yield_to_maturity - 0.05, abs=1e-12)


@given(st.floats(0.5, 50), st.floats(0.03, 1), st.floats(0.5, 10))
def test_a_firm_is_recovered_from_its_equity(value, vol, maturity):
    value = max(value, np.exp(-2 * vol * maturity**0.5))
    equity = black_scholes("call", value, 1, vol, 0.05, maturity)
    d1 = (np.log(value) + (0.05 + vol**2 / 2) * maturity) / (vol * maturity**0.5)
    deal = firm_bond(equity, vol * value * special.ndtr(d1) / equity, 1, maturity)
    (asset,) = resolve(deal).market.assets
    assert [asset.spot, asset.vol] == close([value, vol], rel=1e-7)


def test_the_firms_derivatives_are_implicit():
    price, x = (
        jax.jit(jax.value_and_grad(lambda x: jh.indifference_price(firm_bond(*x)))),
        np.array([3, 0.8, 10]),
    )
    differences = [(price(x + h)[0] - price(x - h)[0]) / 2e-5 for h in 1e-5 * np.eye(3)]
    assert price(x)[1] == close(differences, rel=1e-5)
    assert np.isnan(price(np.array([-3, 0.8, 10]))[0])


def with_proxy(asset, leg, **quotes):
    market = jh.Market(
        rate=[(0.5, 0.02), (2, 0.04)],
        assets=[asset],
        indices=[jh.Index("x", vol=0.2, drift=0.09)],
        correlation={("a", "x"): 0.6},
    )
    proxies = [jh.Proxy("p", leg, **quotes)]
    return jh.Deal(
        market=market, claim=jh.Put("a", strike=90), maturity=1, risk_aversion=0.05, proxies=proxies
    )


def test_an_implied_volatility_is_black_scholes_and_so_is_its_derivative():
    def vol(quote):
        asset = jh.Asset("a", spot=100, vol_from="p")
        deal = with_proxy(asset, jh.Put("a", strike=105, quantity=3), price=3 * quote)
        return resolve(deal).market.assets[0].vol

    low, quote, high = (black_scholes("put", 100, 105, 0.27 + h, 0.03, 1) for h in (-1e-5, 0, 1e-5))
    assert jax.jit(jax.value_and_grad(vol))(quote) == close([0.27, 2e-5 / (high - low)], rel=1e-7)
    with pytest.raises(jh.InputError, match=r"assets\.a\.vol_from: no volatility makes p worth"):
        vol(1.0)


@pytest.mark.parametrize(
    "drift", [{"drift": 0.1}, {"forward": 95.0}, {"forward": [(0.3, 103), (2, 90)]}]
)
def test_a_proxy_that_implies_its_inputs_is_no_bet(drift):
    asset = jh.Asset("a", spot=100, vol_from="p", **drift)
    quote = jh.quote(with_proxy(asset, jh.Put("a", strike=100), price=12))
    assert quote.alpha_without_claim["p"] == close(0, abs=1e-4)
    assert (quote.warnings, quote.assets["a"].vol_source) == ([], "quote")


def test_a_forward_contract_is_fair_at_the_forward_price():
    asset = jh.Asset("a", spot=100, vol=0.3, forward=[(0.3, 103), (1, 90)])
    deal = with_proxy(asset, jh.Forward("a", strike=90), price=0)
    market = resolve(deal).market
    forward = jh.Deal(market=market, claim=deal.proxies[0].leg, maturity=1, risk_aversion=0)
    assert jh.indifference_price(forward) == close(0, abs=1e-7)


@pytest.mark.parametrize(
    ("form", "bid", "ask"),
    [
        ("per_100", 100 * np.exp(-0.07), 100 * np.exp(-0.06)),
        ("yield", 0.07, 0.06),
        ("spread", 0.04, 0.03),
    ],
)
def test_a_bonds_quote_means_the_same_in_every_form(form, bid, ask):
    bond = jh.Bond("a", strike=80, quantity=5)
    deal = with_proxy(jh.Asset("a", spot=100, vol=0.3), bond, bid=bid, ask=ask, quoted_as=form)
    assert resolve(deal).proxies[0].quotes == close(400 * np.exp([-0.07, -0.06]), rel=1e-12)


def test_a_coupon_bonds_yield_discounts_what_it_promises():
    bid = jh.quote(example("coupons"), side="bid").bid
    assert np.exp(-bid.bond.yield_to_maturity * np.array([3, 1, 2])) @ [85, 4, 4] == close(
        bid.price
    )


def test_a_quote_far_from_the_model_is_called_a_bet():
    (warning,) = jh.quote(replace(example("one_proxy"), lambda d: d.proxies[0].price, 86)).warnings
    assert "mostly a bet" in warning
    assert "peer_bond is quoted at 86 and modelled at about 79.3" in warning


@pytest.mark.parametrize("size", [-1, -0.4])
def test_a_firm_that_shocks_strike_is_implied_with_them(size):
    """Its equity, as a call on the implied assets, is worth what was given, and as volatile."""
    firm = jh.Firm("f", equity=40, equity_vol=0.5, debt=70)
    crash = jh.Shock("crash", intensity=0.1, sizes={"f": size})
    market = jh.Market(rate=0.03, assets=[firm], shocks=[crash])
    deal = jh.Deal(market=market, claim=jh.Bond("f", strike=70), maturity=2, risk_aversion=0)
    (asset,) = resolve(deal).market.assets

    def equity(value):
        def call(time, factor):
            spot = max(value * factor * np.exp(-0.1 * size * time), 1e-9)
            return np.exp(-0.1 * time) * black_scholes("call", spot, 70, asset.vol, 0.03, 2)

        return call(2, 1) + 0.1 * integrate.quad(call, 0, 2, args=(1 + size,))[0]

    up, down = (equity(asset.spot * (1 + x)) for x in (1e-5, -1e-5))
    assert equity(asset.spot) == close(40, rel=1e-9)
    assert asset.vol * (up - down) / 2e-5 == close(0.5 * 40, rel=1e-7)


def test_a_firm_with_a_fitted_hazard_is_that_with_the_hazard_given():
    def deal_with(**credit):
        firm = jh.Firm("f", equity=40, equity_vol=0.5, debt=70, **credit)
        swap = jh.Proxy("swap", jh.CDS("f", face=100, coupon=0.01), price=6)
        terms = {"maturity": 2, "risk_aversion": 0.01, "as_of": "2027-01-04", "proxies": [swap]}
        market = jh.Market(rate=0.03, assets=[firm])
        return jh.Deal(market=market, claim=jh.Bond("f", strike=70), **terms)

    (fitted,) = resolve(deal_with(hazard_from="swap")).market.assets
    for deal in (deal_with(hazard_from="swap"), deal_with(hazard=fitted.hazard)):
        (asset,) = resolve(deal).market.assets
        assert [asset.spot, asset.vol] == close([fitted.spot, fitted.vol], rel=1e-12)
        (later,) = deal.at("2027-02-01", jh.Facts(spots={"f": 90})).market.assets
        assert later.vol == close(fitted.vol, rel=1e-12)
    assert fitted.spot < resolve(deal_with()).market.assets[0].spot - 1
    with pytest.raises(jh.InputError, match=r"hazard_from.*spot and vol"):
        resolve(deal_with(hazard_from="swap", default_barrier=40))
