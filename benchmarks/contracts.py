"""What a flat curve and early exercise cost, against the constant and the European solve."""

import jax
import numpy as np
from timing import compiled, example, median_seconds

import jaxhedge as jh


def bond(term):
    """`one_proxy`, with `term` applied to every rate, drift and volatility."""
    deal = example("one_proxy")
    market = jh.Market(
        rate=term(deal.market.rate),
        assets=[
            jh.Asset(x.name, spot=x.spot, vol=term(x.vol), drift=term(x.drift))
            for x in deal.market.assets
        ],
        indices=[
            jh.Index(x.name, vol=term(x.vol), drift=term(x.drift)) for x in deal.market.indices
        ],
        correlation=deal.market.correlation_matrix(),
    )
    return jh.Deal(
        market=market, claim=deal.claim, proxies=deal.proxies, maturity=3, risk_aversion=0.03
    )


def put(**clauses):
    claim, proxy = (
        jh.Put("acme", strike=100, **clauses),
        jh.Proxy("p", jh.Put("peer", strike=100), price=11),
    )
    market = example("one_proxy").market
    return jh.Deal(market=market, claim=claim, proxies=[proxy], maturity=1, risk_aversion=0.03)


def ratio(first, second, alpha=(0.5,)):
    """The prices at a given hedge, with every number traced, and the ratio of their times."""
    arguments = [jax.device_put((deal, np.array(alpha))) for deal in (first, second)]
    programs = [compiled(jh.indifference_price, *x)[0] for x in arguments]
    calls = [lambda f=f, x=x: f(*x) for f, x in zip(programs, arguments, strict=True)]
    times = median_seconds(calls)
    return *(float(call()) for call in calls), times[1] / times[0]


def main():
    print("Curves and early exercise, with one proxy")
    constant, flat, cost = ratio(bond(lambda x: x), bond(lambda x: [(1, x), (2, x), (3, x)]))
    print(
        f"  = flat curves differ by {abs(flat - constant):.0e}, and take {cost:.2f} times as long"
    )
    _, american, cost = ratio(put(), deal := put(exercise_from=0))
    exact = jh.indifference_price(deal, [0.5], solver=jh.Strang(nodes=257, steps=48))
    estimate = jh.quote(deal, side="bid", alpha=[0.5]).bid.error
    print(
        f"  = early exercise errs by {100 * abs(american - exact):.2f} basis points (estimate "
        f"{100 * estimate:.2f}), and takes {cost:.0f} times as long"
    )
