"""What a quote says: remedies that work, rare outcomes, idle hedges and a holding's discount."""

import dataclasses
import re

import numpy as np
import pytest
from deals import one_asset, two_assets
from exact import close
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import jaxhedge as jh
from jaxhedge.errors import Status
from jaxhedge.pricing import failures
from jaxhedge.pricing.figures.holding import is_holding
from jaxhedge.pricing.idle import idle_warnings
from jaxhedge.pricing.pricer import Pricer
from jaxhedge.resolve.resolved import resolve
from jaxhedge.solvers.choice import solver_for

# Of `one_asset`: the mean and the deviation of the log-price, and the risk aversion that is left.
MEAN, DEVIATION = np.log(100) + 0.06 - 0.3 * 0.5 * 0.2 - 0.3**2 / 2, 0.3
UNSPANNED = 1 - 0.5**2
X = np.linspace(-14, 14, 280_001)
PRICES = np.exp(MEAN + DEVIATION * X)


def on_b(name="p", **terms):
    leg = {"strike": 100} | {x: terms.pop(x) for x in ("strike", "maturity") if x in terms}
    return jh.Proxy(name, jh.Put("b", **leg), **{"price": 11} | terms)


def following(message, deal):
    """The deal after each remedy in the message, by the remedy's first words."""
    deals, (leg,) = {}, deal.claim + deal.book
    part = "claim" if deal.claim else "book"
    for remedy in message.partition("For a price, ")[2].rstrip(".").split("; or "):
        if remedy.startswith(f"add a cap to the {part},"):
            terms = {"strike": leg.strike, "quantity": leg.quantity, "cap": 150}
            deals["cap"] = deal.replace(**{part: type(leg)("a", **terms)})
        elif remedy == "add as a proxy a call on a that is due in 1 year":
            call = jh.Proxy("call", jh.Call("a", strike=130), price=4.2)
            deals["call"] = deal.replace(proxies=[call])
        elif remedy == "remove max_buy from call":
            deals["limit"] = deal.replace(
                proxies=[jh.Proxy("call", deal.proxies[0].leg, price=4.2)]
            )
        else:
            lower = re.fullmatch(r"lower risk_aversion to (\S+)", remedy)[1]
            deals["aversion"] = deal.replace(risk_aversion=float(lower))
    return deals


LIMITED = jh.Proxy("call", jh.Call("a", strike=130), price=4.2, max_buy=0.1)


@pytest.mark.parametrize(
    ("leg", "proxies", "side", "offered"),
    [
        (jh.Call("a", strike=100), [], "ask", {"cap", "call", "aversion"}),
        (jh.Call("a", strike=100), [LIMITED], "ask", {"cap", "limit", "aversion"}),
        (jh.Forward("a", strike=100, quantity=-1), [], "bid", {"call", "aversion"}),
    ],
)
def test_each_remedy_for_an_unbounded_side_gives_a_price(leg, proxies, side, offered):
    deal = one_asset(leg, 0.1, proxies=proxies)
    found = jh.quote(deal, side=side).sides[side]
    assert found.status == "unbounded"
    assert f"`jaxhedge protect FILE{' --side ask' * (side == 'ask')}`" in found.message
    deals = following(found.message, deal)
    assert deals.keys() == offered
    assert {jh.quote(x, side=side).sides[side].status for x in deals.values()} == {"ok"}


def test_each_remedy_for_an_unbounded_book_gives_a_value():
    deal = one_asset((), 0.1, book=jh.Call("a", strike=100, quantity=-1))
    message = jh.mark(deal).message
    assert message.startswith("The book loses without limit if a rises")
    assert [jh.mark(x).status for x in following(message, deal).values()] == ["ok"] * 3


def test_a_given_hedge_that_is_unbounded_is_named_and_no_other_asset_is():
    call = jh.Proxy("call", jh.Call("b", strike=100), price=20)
    deal = two_assets(jh.Forward("a", strike=100), 0.1, proxies=[call])
    message = jh.quote(deal, side="bid", alpha={"call": 1}).bid.message
    assert "if b rises" in message
    assert "For a price, leave call out of --alpha; or lower" in message
    assert jh.quote(deal, side="bid", alpha={"call": 0}).bid.status == "ok"


def unsettled(deal, **options):
    """The message of a bid whose search did not end."""
    pricer = Pricer.of(plain := resolve(deal.checked()), solver_for(plain, None), **options)
    parts = pricer.parts(["bid"])["bid"]
    parts = parts._replace(claimed=parts.claimed._replace(status=Status.NOT_CONVERGED))
    return failures.failure(pricer, Status.NOT_CONVERGED, parts, is_late=False)


def test_a_search_that_fails_names_a_short_lived_proxy_and_only_the_commands_own_options():
    deal = two_assets(jh.Put("a", strike=100), 0.02, proxies=[on_b()])
    assert "their units, or set max_sell and max_buy, or fix the hedge" in unsettled(deal)
    assert "--" not in unsettled(deal, is_book=True)
    message = unsettled(deal.replace(proxies=[on_b(maturity=0.05, price=2.5)]))
    assert "The proxy p on b expires in 0.05 years, long before" in message
    assert "units" not in message


def test_a_search_that_fails_on_a_tail_names_protect():
    message = unsettled(two_assets(jh.Forward("a", strike=100, quantity=-1), 0.1, proxies=[on_b()]))
    assert "decides the price, so none was found. To hedge it, run `jaxhedge protect" in message


def test_the_other_side_is_offered_only_if_it_writes_no_exercise():
    def message(*quantities):
        legs = [jh.Put("a", strike=100, quantity=x, exercise_from=0) for x in quantities]
        plain = resolve(one_asset(legs, 0.02).checked())
        return failures.written_exercise(Pricer.of(plain, solver_for(plain, None)))

    assert "holder's side, which is the ask" in message(-1)
    assert "holder's side" not in message(1, -1)


def rare_share(loss, risk_aversion):
    """By quadrature, what the charge falls by without the worst outcomes in 10,000, as a share."""
    g, chance = risk_aversion * UNSPANNED, stats.norm.pdf(X) / stats.norm.pdf(X).sum()
    worst_first = np.argsort(-loss, stable=True)
    usual = worst_first[np.cumsum(chance[worst_first]) > 1e-4]
    whole, ordinary = (
        special.logsumexp(g * loss[x], b=chance[x] / chance[x].sum()) / g - chance @ loss
        for x in (worst_first, usual)
    )
    return 1 - ordinary / whole


@pytest.mark.parametrize(
    ("leg", "risk_aversion", "where"),
    [
        (jh.Call("a", strike=100, cap=50), 0.05, None),
        (jh.Call("a", strike=100, cap=400), 0.025, None),
        (jh.Call("a", strike=100, cap=400), 0.08, "above"),
        (jh.Call("a", strike=100, cap=1000), 0.05, "above"),
        (jh.Call("a", strike=100, cap=2000), 0.04, "above"),
        (jh.Put("a", strike=100), 0.1, None),
        (jh.Put("a", strike=40, quantity=15), 0.05, "below"),
    ],
)
def test_rare_outcomes_are_named_as_quadrature_has_them(leg, risk_aversion, where):
    share = rare_share(leg.quantity * leg.payoff(PRICES), risk_aversion)
    warnings = " ".join(jh.quote(one_asset(leg, risk_aversion), side="ask").warnings)
    words = r"rarer than 1 in 10,000 make about (\d+)% of the ask's .* a is (\w+) (\S+) in 1 year"
    found = re.search(words, warnings)
    assert (share > 1 / 3) == bool(found) == bool(where)
    if found:
        level = np.exp(MEAN + DEVIATION * stats.norm.isf(1e-4) * (1 if where == "above" else -1))
        assert int(found[1]) == close(100 * share, abs=3)
        assert (found[2], float(found[3])) == (where, close(level, rel=3e-3))


def test_a_rare_default_is_named():
    market = jh.Market(rate=0, assets=[jh.Asset("a", hazard=2e-5)])
    bond = jh.CouponBond("a", face=100, coupon=0, frequency=1, recovery=0)
    quote = jh.quote(jh.Deal(market=market, claim=bond, maturity=1, risk_aversion=0.15), side="bid")
    (warning,) = quote.warnings
    assert "100% of the bid's charge for risk: those in which a has defaulted." in warning


PUT = jh.Put("a", strike=100)


@pytest.mark.parametrize(
    ("rho", "proxy", "words"),
    [
        ((0.8, 0.4, 0.3), on_b(), None),
        # The index hedges the proxy; and the proxy hedges what the index adds.
        ((0.8, 0.0, 0.3), on_b(), None),
        ((0.0, 0.4, 0.3), on_b(), None),
        ((0.0, 0.4, 0.0), on_b(), "Nothing is hedged by p: b has no correlation with a."),
        ((0.12, 0.4, 0.3), on_b(), "by p: the correlation of b with a is all explained by x"),
        ((0.8, 0.0, 0.0), on_b(), "Nothing is hedged by the index x: it has no correlation with a"),
        ((0.8, 0.4, 0.3), on_b(max_sell=0), None),
        ((0.8, 0.4, 0.3), on_b(max_sell=0, max_buy=0), "by p: max_sell and max_buy are both 0"),
        ((0.8, 0.4, 0.3), on_b(maturity=1), None),
        ((0.8, 0.4, 0.3), on_b(maturity=0.1), "covers only the first 5% of that time"),
    ],
)
def test_what_can_hedge_nothing_is_named_with_the_reason(rho, proxy, words):
    warnings = idle_warnings(two_assets(PUT, 0.02, rho=rho, proxies=[proxy]))
    assert [words in x for x in warnings] == [True] * bool(words)


@given(st.floats(0.1, 0.9), st.floats(0.1, 0.9), st.sampled_from([0.0, 0.05]))
def test_an_index_that_another_explains_is_named(with_a, between, more):
    pairs = {("a", "x"): with_a, ("x", "y"): between, ("a", "y"): with_a * between + more}
    indices = [jh.Index(name, vol=0.2) for name in "xy"]
    assets = [jh.Asset("a", spot=100, vol=0.3)]
    market = jh.Market(rate=0, assets=assets, indices=indices, correlation=pairs)
    warnings = idle_warnings(jh.Deal(market=market, claim=PUT, maturity=1, risk_aversion=0.02))
    is_named = "index y: its correlation with a is all explained by x" in " ".join(warnings)
    assert is_named == (not more)


def test_a_chain_of_weeks_beside_a_claim_of_years_is_named():
    chain = [on_b(f"put_{x}", strike=x, maturity=21 / 365) for x in (90, 95, 100, 105)]
    (warning,) = idle_warnings(two_assets(PUT, 0.02, proxies=chain, as_of="2027-01-04"))
    assert warning.startswith("The chain on b (put_90 and 3 more) expires on 2027-01-25, long")
    assert "due on 2029-01-03" in warning


def test_a_proxy_that_hedges_nothing_is_not_traded_and_leaves_the_price_alone():
    deal = two_assets(PUT, 0.02, rho=(0.12, 0.4, 0.3), proxies=[on_b()])
    quote = jh.quote(deal)
    alone = jh.quote(one_asset(PUT, 0.02, rho=0.4, vol=0.2, maturity=2))
    for name, side in quote.sides.items():
        assert side.price == close(alone.sides[name].price, abs=2 * quote.tolerance)
        assert side.hedge_only.alpha == side.alpha_for_claim == {"p": 0}
    assert re.search("Hedge +no p +no p", str(quote))


def test_a_proxy_that_never_pays_is_named():
    deal = two_assets(PUT, 0.02, proxies=[on_b(strike=8, price=None, bid=0, ask=0.01)])
    (warning,) = jh.quote(deal, side="bid").warnings
    assert warning.startswith("Nothing is hedged by p: it pays nothing")


@pytest.mark.parametrize(
    ("claim", "is_one"),
    [
        ([jh.Forward("a", strike=0, quantity=5)], True),
        ([jh.Call("a", strike=0.01, exercise_from=1)], True),
        ([jh.Bond("a", strike=1e9)], True),
        ([jh.Forward(jh.Basket({"a": 2, "b": 1}), strike=0)], True),
        ([jh.Forward("a", strike=0, maturity=x) for x in (1, 2)], True),
        ([jh.Call("a", strike=80), jh.Bond("a", strike=80)], True),
        ([jh.Forward("a", strike=80), jh.DigitalCall("a", strike=0, quantity=80)], True),
        ([jh.Forward("a", strike=80)], False),
        ([jh.Forward("a", strike=0, quantity=-1)], False),
        ([jh.Call("a", strike=0, cap=500)], False),
        ([jh.Forward("a", strike=0), jh.Put("a", strike=80)], False),
        ([jh.Forward(jh.Basket({"a": 2, "b": -1}), strike=0)], False),
        ([jh.Custom(lambda y: y[0] ** 2, ["a"])], False),
    ],
)
def test_a_holding_is_known_however_it_is_written(claim, is_one):
    assert is_holding(two_assets(claim, 0.02), {"a": 100, "b": 100}) == is_one


def test_a_holding_shows_its_discount():
    quote = jh.quote(one_asset(jh.Forward("a", strike=0), 0.05), side="bid")
    g, chance = 0.05 * UNSPANNED, stats.norm.pdf(X) / stats.norm.pdf(X).sum()
    percent = 100 * (1 + special.logsumexp(-g * PRICES, b=chance) / g / (chance @ PRICES))
    assert quote.to_dict()["bid"]["discount_percent"] == close(percent, abs=0.01)
    assert re.search(rf"Discount to fair value +{percent:.2f}%", str(quote))
    assert "discount_percent" not in jh.quote(one_asset(PUT, 0.05)).to_dict()["bid"]
    premium = dataclasses.replace(quote, bid=dataclasses.replace(quote.bid, discount_percent=-3))
    assert "a premium of 3.00%" in str(premium)
