import itertools

import numpy as np
import pytest
from deals import example, one_asset, replace
from exact import close, one_asset_value

import jaxhedge as jh


def put(strike):
    return lambda y: np.maximum(strike - y, 0)


@pytest.fixture(scope="module")
def deal():
    """Fair puts. The best one alone, 102, need not be one of the best two."""
    values = {k: one_asset_value(put(k), 0, breaks=[k]) for k in (70, 96, 104, 130)}
    proxies = [jh.Proxy(f"p{k}", jh.Put("a", strike=k), price=x) for k, x in values.items()]
    wide = one_asset_value(put(102), 0, breaks=[102])
    proxies.append(jh.Proxy("p102", jh.Put("a", strike=102), bid=wide - 0.003, ask=wide + 0.003))
    return one_asset(jh.Put("a", strike=100), 0.02, proxies=proxies)


@pytest.mark.parametrize("count", [1, 2])
def test_the_choice_is_the_best_of_all_subsets(deal, count):
    def spread(proxies):
        quote = jh.quote(replace(deal, lambda d: d.proxies, proxies))
        return quote.ask.price - quote.bid.price

    best = min(itertools.combinations(deal.proxies, count), key=spread)
    quote = jh.quote(deal, max_proxies=count)
    assert {pick.proxy for pick in quote.selection[1:]} == {proxy.name for proxy in best}
    assert {name for name, x in quote.bid.alpha.items() if x} == {proxy.name for proxy in best}
    assert quote.ask.price - quote.bid.price == close(spread(best), abs=1e-5)


def test_each_pick_shows_its_price_and_the_risk_that_is_left(deal):
    quote = jh.quote(deal, max_proxies=2, side="bid")
    none, first, second = (pick.bid for pick in quote.selection)
    assert none.price == close(one_asset_value(put(100), 0.02, breaks=[100]), abs=1e-5)
    assert none.price < first.price < second.price == close(quote.bid.hedge_only.price, abs=1e-9)
    mean, square = (
        one_asset_value(lambda y, n=n: put(100)(y) ** n, 0, breaks=[100]) for n in (1, 2)
    )
    assert none.risk == close(np.sqrt(0.75 * (square * np.exp(-0.05) - mean**2)), rel=1e-4)
    assert none.risk > first.risk > second.risk
    assert list(quote.bid.alpha) == list(deal.proxy_names)


@pytest.mark.parametrize("arguments", [{"max_proxies": 0}, {"max_proxies": 1, "alpha": [0.5]}])
def test_bad_counts_are_named(arguments):
    with pytest.raises(jh.InputError, match="max_proxies: "):
        jh.quote(example("one_proxy"), **arguments)
