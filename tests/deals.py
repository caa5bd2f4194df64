"""Deals that tests share. Those of one shape share their compiled programs."""

from pathlib import Path

import equinox as eqx
import jax
import numpy as np

import jaxhedge as jh

ROOT = Path(__file__).parent.parent
DEALS = ROOT / "examples" / "deals"


def optimized(function):
    """`jax.jit`, for a program that runs for longer than it compiles."""
    is_cpu = jax.default_backend() == "cpu"
    return jax.jit(
        function, compiler_options={"xla_backend_optimization_level": 1} if is_cpu else None
    )


def example(name):
    return jh.load_deal(DEALS / f"{name}.toml")


def replace(deal, where, value):
    return eqx.tree_at(where, deal, np.asarray(value, float) if np.isscalar(value) else value)


def one_asset(
    claim, gamma, *, rho=0.5, vol=0.3, drift=0.06, maturity=1.0, rate=0.05, spot=100, **rest
):
    """Asset `a`, and an index with a Sharpe ratio of 0.2."""
    market = jh.Market(
        rate=rate,
        assets=[jh.Asset("a", spot=spot, vol=vol, drift=drift)],
        indices=[jh.Index("x", vol=0.25, drift=rate + 0.05)],
        correlation={("a", "x"): rho},
    )
    return jh.Deal(market=market, claim=claim, maturity=maturity, risk_aversion=gamma, **rest)


def two_assets(claim, gamma, *, rho=(0.8, 0.4, 0.3), vols=(0.2, 0.3), maturity=2.0, **rest):
    """Assets `a` and `b` and the same index. `rho` is a with b, a with it, and b with it."""
    market = jh.Market(
        rate=0.05,
        assets=[jh.Asset(n, spot=100, vol=v, drift=0.06) for n, v in zip("ab", vols, strict=True)],
        indices=[jh.Index("x", vol=0.25, drift=0.1)],
        correlation=dict(zip([("a", "b"), ("a", "x"), ("b", "x")], rho, strict=True)),
    )
    return jh.Deal(market=market, claim=claim, maturity=maturity, risk_aversion=gamma, **rest)


def between_two_strikes(**options):
    """Cboe's S&P 500 quotes of 2025-10-01, for 2026-04-17."""
    spx = jh.Asset("spx", spot=6711.2, vol_from="p6400", forward=6830.5)
    return jh.Deal(
        market=jh.Market(rate=0.0418, assets=[spx]),
        claim=jh.Put("spx", strike=6410, quantity=10_000),
        proxies=[
            jh.Proxy(f"p{k}", jh.Put("spx", strike=k, quantity=100), bid=bid, ask=ask)
            for k, bid, ask in ((6400, 18020, 18120), (6425, 18510, 18630))
        ],
        maturity=198 / 365,
        risk_aversion=3e-6,
        **options,
    )


def price_at_held_hedge(deal, quote):
    """The bid without the bet, at the quote's hedge and belief, up to a constant for their cash.

    It goes another way than the package does: the belief is a book of proxies that were sold.
    """
    sold = quote.alpha_without_claim
    book = [
        replace(x.leg, lambda leg: leg.quantity, -sold[x.name] * x.leg.quantity)
        for x in deal.proxies
    ]
    held = quote.bid.hedge_only.alpha
    return jh.quote(deal.replace(book=book), side="bid", alpha=held).bid.gross_price
