"""Every quote says which forwards it assumed."""

import numpy as np
import pytest
from exact import close

import jaxhedge as jh


@pytest.mark.parametrize(
    ("carry", "source", "growth", "words"),
    [
        ({}, "rate", 0.05, "growing at the rate"),
        ({"dividend_yield": 0.02}, "dividend_yield", 0.03, "less the dividend yield"),
        ({"drift": 0.11}, "drift", 0.11, "the drift given"),
        ({"forward": 90}, "forward", np.log(0.9), "the forward given"),
    ],
)
def test_a_forward_at_the_price_shown_is_worth_nothing(carry, source, growth, words):
    market = jh.Market(rate=0.05, assets=[jh.Asset("a", spot=100, vol=0.3, **carry)])
    level = 100 * np.exp(growth / 2)
    claim = jh.Forward("a", strike=level, maturity=0.5)
    quote = jh.quote(jh.Deal(market=market, claim=claim, maturity=1, risk_aversion=0), side="bid")
    shown = quote.to_dict()["assets"]["a"]
    assert (shown["forward_source"], shown["forward"]) == (source, close(100 * np.exp(growth)))
    assert shown["forwards"] == [(0.5, close(level))]
    assert quote.bid.price == close(0, abs=quote.bid.error)
    assert f"{words} 6 months 100 {level:.6g}" in " ".join(str(quote).split())


def test_the_forward_allows_for_cash_dividends():
    market = jh.Market(rate=0.05, assets=[jh.Asset("a", spot=100, vol=0.3, dividends=[(0.25, 2)])])
    deal = jh.Deal(market=market, claim=jh.Forward("a", strike=100), maturity=1, risk_aversion=0)
    shown = jh.quote(deal, side="bid").assets["a"]
    assert shown.forward_source == "dividends"
    assert shown.forward == close(100 * np.exp(0.05) - 2 * np.exp(0.05 * 0.75))
