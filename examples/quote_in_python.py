"""Build a deal from modules and quote it: a jet-fuel put, hedged with a diesel put and crude.

The figures are illustrative.
"""

import jaxhedge as jh

market = jh.Market(
    rate=0.04,
    assets=[
        jh.Asset("jet", spot=2.40, vol=0.35, forward=2.37),
        jh.Asset("diesel", spot=2.55, vol=0.33, forward=2.52),
    ],
    indices=[jh.Index("crude", vol=0.32)],
    correlation={("jet", "diesel"): 0.92, ("jet", "crude"): 0.80, ("diesel", "crude"): 0.82},
)
lot = jh.Put("diesel", strike=2.45, quantity=42_000)
deal = jh.Deal(
    market=market,
    claim=jh.Put("jet", strike=2.30, quantity=2_000_000),
    proxies=[jh.Proxy("diesel_put", lot, bid=8_070, ask=8_170, exercise="american")],
    maturity=0.5,
    risk_aversion=2e-6,
)

quote = jh.quote(deal)
ask = quote.ask
print(f"bid {quote.bid.price:,.0f}, ask {ask.price:,.0f} ± {ask.error:,.0f}")
print(f"to sell the put, buy {-ask.alpha['diesel_put']:.1f} lots of diesel puts")
print(f"and hold {ask.index_hedge['crude']:,.0f} of crude")
