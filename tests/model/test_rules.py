"""Whatever a constructor refuses as a plain number has no price as a traced one."""

import equinox as eqx
import jax
import numpy as np
import pytest
from deals import one_asset
from exact import black_scholes, close

import jaxhedge as jh
from jaxhedge.pricing.pure import ready

DEAL = jh.Deal(
    market=jh.Market(
        rate=0.03,
        assets=[jh.Asset("a", spot=100, vol=0.3, hazard=0.02), jh.Asset("b", spot=50, vol=0.2)],
        indices=[jh.Index("x", vol=0.2), jh.Index("y", vol=0.2)],
        shocks=[jh.Shock("crash", intensity=0.1, sizes={"b": -0.3})],
        correlation=np.eye(4),
    ),
    claim=[
        jh.Call("a", strike=100, cap=20),
        jh.Put("b", strike=50, knock_out=jh.Barrier(below=30)),
        jh.CDS("a", face=100, coupon=0.01),
    ],
    proxies=[jh.Proxy("p", jh.Put("b", strike=45), bid=1, ask=1.1, max_sell=5, lot=1)],
    maturity=1,
    risk_aversion=0.01,
)
NONSENSE = {
    "cap": (lambda d: d.claim[0].cap, -5),
    "strike": (lambda d: d.claim[0].strike, -1),
    "quantity": (lambda d: d.claim[0].quantity, np.inf),
    "crossed": (lambda d: d.claim[1].knock_out.below, 60),
    "recovery": (lambda d: d.claim[2].recovery, 1.5),
    "coupon": (lambda d: d.claim[2].coupon, 100),
    "face": (lambda d: d.claim[2].face, -100),
    "vol": (lambda d: d.market.assets[1].vol, 30),
    "spot": (lambda d: d.market.assets[0].spot, 0),
    "hazard": (lambda d: d.market.assets[0].hazard, 25),
    "rate": (lambda d: d.market.rate, 3),
    "sizes": (lambda d: d.market.shocks[0].sizes, [-1.0]),
    "indices": (lambda d: d.market.correlation, [0, 0, 0, 0, 0, 1.0]),
    "bid": (lambda d: d.proxies[0].bid, 1.2),
    "lot": (lambda d: d.proxies[0].lot, 6),
    "max_sell": (lambda d: d.proxies[0].max_sell, -1),
    "risk_aversion": (lambda d: d.risk_aversion, -1),
}
is_valid = jax.jit(lambda deal: ready(deal, None)[1].is_valid)


@pytest.mark.parametrize("word", NONSENSE)
def test_one_rule_refuses_a_plain_number_and_a_traced_one(word):
    where, value = NONSENSE[word]
    deal = eqx.tree_at(where, DEAL, np.array(value, float))
    with pytest.raises(jh.InputError, match=word):
        jh.quote(deal)
    assert is_valid(DEAL)
    assert not is_valid(deal)


def test_a_traced_cap_below_nothing_has_no_price_and_no_gradient():
    def price(cap):
        return jh.indifference_price(one_asset(jh.Call("a", strike=100, cap=cap), 0, drift=None))

    spread = np.subtract(*(black_scholes("call", 100, k, 0.3, 0.05, 1) for k in (100, 105)))
    prices = jax.jit(jax.vmap(price))(np.array([5.0, -5.0]))
    assert prices[0] == close(spread, abs=1e-4)
    assert np.isnan(prices[1])
    assert np.isnan(jax.value_and_grad(price)(-5.0)).all()
