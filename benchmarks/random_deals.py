"""Seeded random deals of a few shapes, so that they share compiled programs."""

import jax
import numpy as np
from scipy import special

import jaxhedge as jh

# Assets, indices, and the legs: the claim's first, then how many of the rest are proxies.
SHAPES = {
    "put": (1, 1, ["put a"], []),
    "digital and puts": (1, 0, ["digital_call a"], ["put a", "put a"]),
    "coupon bond": (1, 1, ["bond a", "digital_call a early"], []),
    "bond and proxy": (2, 1, ["bond a"], ["bond b"]),
    "capped call and proxy": (2, 1, ["capped a"], ["put b"]),
    "digital and proxy": (2, 1, ["digital_put a"], ["put b"]),
    "spread call": (2, 1, ["capped spread"], []),
    "worst-of put": (2, 1, ["put worst"], []),
    "shorter proxy": (2, 1, ["put a"], ["put b early"]),
    "two indices": (2, 2, ["put a"], ["put b"]),
    "no index": (2, 0, ["bond a"], ["bond b"]),
    "two proxies": (3, 1, ["bond a"], ["bond b", "bond c"]),
    "basket put": (3, 1, ["put basket"], []),
    "four-asset basket": (4, 1, ["put basket"], []),
}


def random_deal(seed):
    """The deal, its shape's name and a side. γ × notional is 0, or log-uniform on 0.1 to 100."""
    rng = np.random.default_rng(seed)
    shape = list(SHAPES)[seed % len(SHAPES)]
    assets, indices, claim, proxies = SHAPES[shape]
    names, unit = "abcd"[:assets], 10 ** rng.uniform(-1, 3)
    maturity = np.exp(rng.uniform(np.log(7 / 365), np.log(5)))
    spots, vols = unit * rng.uniform(0.9, 1.1, assets), rng.uniform(0.1, 0.5, assets)
    factors = rng.standard_normal((assets + indices, assets + indices + 1))
    factors[:, 0] = rng.uniform(0, 4) * rng.uniform(0.6, 1.4, assets + indices)
    factors /= np.linalg.norm(factors, axis=1, keepdims=True)
    rate = rng.uniform(-0.01, 0.06)
    market = jh.Market(
        rate=rate,
        assets=[
            jh.Asset(name, spot=spot, vol=vol, drift=rate + rng.uniform(-0.02, 0.05))
            for name, spot, vol in zip(names, spots, vols, strict=True)
        ],
        indices=[jh.Index(f"x{k}", vol=0.2, drift=rate + 0.04) for k in range(indices)],
        correlation=factors @ factors.T,
    )

    def leg(description):
        kind, on, *early = description.split()
        date = maturity * rng.uniform(0.2, 0.9) if early else None
        deviation = vols.mean() * np.sqrt(date or maturity)
        strike = unit * np.exp(deviation * rng.uniform(-1, 1))
        underlying = {
            "spread": jh.Basket({"a": 2, "b": -1}),
            "basket": jh.Basket(dict(zip(names, rng.dirichlet([4] * assets), strict=True))),
            "worst": jh.WorstOf("a", "b"),
        }.get(on, on)
        if kind == "capped":
            cap = unit * deviation * rng.uniform(0.5, 2)
            return jh.Call(underlying, strike=strike, cap=cap, maturity=date)
        types = {"put": jh.Put, "bond": jh.Bond}
        types |= {"digital_call": jh.DigitalCall, "digital_put": jh.DigitalPut}
        quantity = 1 if kind in ("put", "bond") else unit * (0.05 if early else 1)
        return types[kind](underlying, strike=strike, quantity=quantity, maturity=date)

    def deal(claim, risk_aversion=0, proxies=()):
        return jh.Deal(
            market=market,
            claim=claim,
            proxies=proxies,
            maturity=maturity,
            risk_aversion=risk_aversion,
        )

    def proxy(name, leg):
        """Quoted near its value, at a slight risk aversion of either sign."""
        side = rng.choice(["bid", "ask"])
        with jax.enable_x64(True):
            value = float(jh.indifference_price(deal(leg, rng.uniform(0, 0.5) / unit), side=side))
        spread = rng.uniform(0, 0.002) * value
        return jh.Proxy(name, leg, bid=value - spread, ask=value + spread, max_buy=20, max_sell=20)

    is_neutral = not proxies and rng.uniform() < 0.1
    legs = [leg(description) for description in claim]
    notional = sum(x.quantity * (1 if x.jump() else x.strike) for x in legs)
    risk_aversion = 0 if is_neutral else 10 ** rng.uniform(-1, 2) / notional
    quoted = [proxy(f"p{i}", leg(description)) for i, description in enumerate(proxies)]
    return deal(legs, risk_aversion, quoted), shape, str(rng.choice(["bid", "ask"]))


def many_bonds(proxies, seed=0):
    """A firm's bond and those of many peers, which share three factors, quoted near value."""
    rng, maturity, rate = np.random.default_rng(seed), 2.0, 0.02
    factors = rng.normal([0.75, 0, 0], [0.1, 0.25, 0.25], (proxies + 2, 3))
    factors *= np.minimum(0.95 / np.linalg.norm(factors, axis=1, keepdims=True), 1)
    correlation = np.where(np.eye(proxies + 2), 1, factors @ factors.T)
    spots, vols = rng.uniform(90, 110, proxies + 1), rng.uniform(0.18, 0.42, proxies + 1)
    market = jh.Market(
        rate=rate,
        assets=[jh.Asset(f"y{i}", spot=spots[i], vol=vols[i]) for i in range(proxies + 1)],
        indices=[jh.Index("x", vol=0.2, drift=0.07)],
        correlation=correlation,
    )
    strikes, deviations = rng.choice([80, 85, 90, 95], proxies + 1), vols * np.sqrt(maturity)
    debts = strikes * np.exp(-rate * maturity)
    d2 = np.log(spots / debts) / deviations - deviations / 2
    values = debts * special.ndtr(d2) + spots * special.ndtr(-d2 - deviations)
    quotes = values * rng.uniform(0.998, 1.002, proxies + 1)
    return jh.Deal(
        market=market,
        claim=jh.Bond("y0", strike=90),
        proxies=[
            jh.Proxy(f"p{i}", jh.Bond(f"y{i}", strike=strikes[i]), price=quotes[i])
            for i in range(1, proxies + 1)
        ],
        maturity=maturity,
        risk_aversion=0.03,
    )
