"""From a chain's quotes to smiles and proxies. Nothing here compiles."""

import itertools

import numpy as np
import pytest
import quantlib
from exact import close
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog
from smile_truths import RATE, TODAY, Mixture, black_put, chain_rows, write_chain

import jaxhedge as jh
from jaxhedge.chains.static_arbitrage import to_drop
from jaxhedge.hedging.static.arbitrage import find_arbitrages
from jaxhedge.hedging.static.replication import replication_bounds
from jaxhedge.model.numbers import replaced
from jaxhedge.pricing.figures.options import smile_values, smile_vols
from jaxhedge.resolve.resolved import resolve

HALF = Mixture(time=182 / 365)


@pytest.fixture
def fit(tmp_path):
    return lambda rows, **terms: jh.fit_chain(write_chain(tmp_path / "c.csv", rows), "a", **terms)


def deal_on(chain, claim=None, maturity=HALF.time):
    market = jh.Market(rate=chain.rate, assets=[chain.asset])
    claim = claim or jh.Put("a", strike=82)
    terms = {"proxies": chain.proxies, "maturity": maturity, "risk_aversion": 0.1}
    return resolve(jh.Deal(market=market, claim=claim, **terms))


def assert_has_the_true_smile(chain):
    """Between the strikes, to within what the half spread would be there."""
    strikes = np.array([72.0, 83, 97, 108, 121])
    deviations = smile_vols(deal_on(chain), "a", HALF.time, strikes) * HALF.time**0.5
    found = black_put(HALF.forward, strikes, deviations) * 100 / HALF.forward
    out_of_the_money = np.minimum(
        true := HALF.put(strikes), true + 100 - strikes * 100 / HALF.forward
    )
    assert (abs(found - true) < 0.05 * (1 + out_of_the_money / 5)).all()


def test_a_clean_chain_gives_its_market_back(fit):
    chain = fit(chain_rows(), multiplier=100)
    (expiry,) = chain.account.expiries
    assert (chain.account.exercise, chain.account.dropped) == ("european", {})
    assert chain.rate == close(RATE, abs=3e-3)
    assert (expiry.forward, expiry.inside) == (close(HALF.forward, abs=0.05), 17)
    assert len(chain.proxies) + sum(chain.account.left_out.values()) == 34
    put = next(x for x in chain.proxies if x.name == "a_put_90")
    assert put.bid < 100 * HALF.put(90) < put.ask
    assert_has_the_true_smile(chain)


@pytest.mark.parametrize("stale", [{("put", 85): 1.5}, {("put", 75): 0.3, ("call", 115): 2.0}])
def test_stale_quotes_go_and_no_others(fit, stale):
    rows = chain_rows()
    for row in rows:
        row[4:6] = [x * stale.get(tuple(row[2:4]), 1) for x in row[4:6]]
    chain = fit(rows, exercise="european")
    assert set(chain.account.dropped) == {f"a_{kind}_{strike}" for kind, strike in stale}
    assert_has_the_true_smile(chain)
    deal = deal_on(chain)
    unmarked = tuple(replaced(x, on_smile=False) for x in deal.proxies)
    assert not list(find_arbitrages(replaced(deal, proxies=unmarked)))


def allows_no_arbitrage(strikes, bids, asks):
    """Whether some distribution of mean 1 on the strikes values each put inside its spread."""
    levels = np.array([0, *strikes, 1e6])
    pays = np.maximum(strikes[:, None] - levels, 0)
    inside = np.vstack([pays, -pays]), np.append(asks, -bids) + 1e-9
    return linprog(0 * levels, *inside, [np.ones(len(levels)), levels], [1, 1]).success


@given(st.integers(0, 10_000))
def test_as_few_are_dropped_as_enumeration_finds(seed):
    rng, strikes = np.random.default_rng(seed), np.linspace(0.75, 1.2, 8)
    mids = HALF.put(strikes * HALF.forward) / 100
    mids[rng.choice(8, 2)] *= rng.uniform(0.6, 1.5, 2)
    quotes = np.array([strikes, mids - 4e-4, mids + 4e-4])
    dropped = to_drop(*quotes, np.zeros(8))
    assert allows_no_arbitrage(*quotes[:, ~dropped])
    for kept in itertools.combinations(range(8), 9 - dropped.sum()):
        assert not allows_no_arbitrage(*quotes[:, kept])


def test_only_the_expiries_that_matter_are_used(fit):
    rows = chain_rows((91, 182, 273, 364))
    for days, used in {182: [182], 200: [182, 273], 30: [91], 400: [364]}.items():
        chain = fit(rows, maturity=days / 365, exercise="european")
        assert [round(365 * x.maturity) for x in chain.account.expiries] == used
    chain = fit(chain_rows((91, 273)), exercise="european")
    assert_has_the_true_smile(chain)


def test_of_two_expiries_that_contradict_each_other_one_goes(fit):
    rows = chain_rows((182,))
    for row in chain_rows((150,), seed=1):
        row[1] = row[1].replace(month=8)
        rows.append(row)
    chain = fit(rows, exercise="european", rate=RATE)
    assert [x.inside for x in chain.account.expiries] == [17]
    assert "2027-07-16 was left out" in chain.account.warnings[0]


@pytest.mark.parametrize("seed", [0, 2, 4, 16, 17, 18])
def test_a_ragged_chain_still_gives_its_smiles(fit, seed):
    """Quotes in whole cents, of which one in twenty is far off."""
    rng = np.random.default_rng(seed)
    days = sorted(set(rng.choice([2, 7, 9, 30, 32, 90, 365, 700], rng.integers(1, 4)).tolist()))
    step, half = rng.choice([1, 2.5, 10]), rng.choice([0.01, 0.05, 0.3])
    rows = chain_rows(days, np.arange(50, 160, step).tolist(), seed, half)
    for row in rows:
        cents = 100 * (rng.uniform(0.5, 1.6) if rng.random() < 0.05 else 1)
        row[4:6] = max(np.floor(cents * row[4]), 0) / 100, np.ceil(cents * max(row[5], 1e-9)) / 100
    chain = fit(rows, exercise="european", rate=RATE)
    for x in chain.account.expiries:
        truth = Mixture(time=x.maturity)
        spread = half * (1 + truth.put(x.forward) / 5) + 0.01
        assert x.vol == close(truth.vol(x.forward), abs=max(spread / (40 * x.maturity**0.5), 0.005))
    deal = deal_on(chain, maturity=chain.account.expiries[0].maturity)
    assert all(x.bid < y < x.ask for x, y in zip(deal.proxies, smile_values(deal), strict=True))


def test_settlement_prices_serve_as_narrow_spreads(fit):
    rows = chain_rows(half=0.0)
    chain = fit([[*row[:4], round(row[4], 2), round(row[4], 2), 100] for row in rows], rate=RATE)
    assert len(chain.proxies) >= 15
    assert_has_the_true_smile(chain)


def test_an_american_chain_has_its_early_exercise_taken_off(fit):
    expiry = TODAY.replace(year=2028)
    rows = [
        [TODAY, expiry, kind, strike, value - 0.03, value + 0.03, 100]
        for kind, strike in itertools.product(("put", "call"), range(70, 145, 5))
        for value in [quantlib.american(kind, strike)]
    ]
    chain = fit(rows)
    assert (chain.account.exercise, chain.rate) == ("american", close(0.05, abs=2e-3))
    assert "American, and in the money" in chain.account.left_out
    vols = smile_vols(deal_on(chain, maturity=1), "a", 1, np.array([80.0, 100, 125]))
    assert vols == close([0.3] * 3, abs=2e-3)


def test_the_bounds_are_those_of_the_neighbouring_strikes(fit):
    chain = fit(chain_rows(), rate=RATE)
    puts = {float(x.leg.strike): x for x in chain.proxies if isinstance(x.leg, jh.Put)}
    few = chain._replace(proxies=[puts[x] for x in (75, 80, 85)])
    lower, upper = replication_bounds(deal_on(few))
    assert upper == close(0.6 * puts[80].ask + 0.4 * puts[85].ask)
    assert lower == close(1.4 * puts[80].bid - 0.4 * puts[75].ask)
    lower, upper = replication_bounds(deal_on(few, jh.DigitalPut("a", strike=80)))
    assert (lower, upper) == close(
        ((puts[80].bid - puts[75].ask) / 5, (puts[85].ask - puts[80].bid) / 5)
    )
    assert replication_bounds(deal_on(few, jh.Call("a", strike=100)))[1] is None
    assert replication_bounds(deal_on(few, maturity=0.4)) is None


@pytest.mark.parametrize(("word", "kind"), [("put", jh.Put), ("call", jh.Call)])
def test_types_choose_the_proxies_and_leave_the_smile_alone(fit, word, kind):
    rows = chain_rows((182,))
    whole, chosen = fit(rows), fit(rows, types=[word])
    assert repr((chosen.asset, chosen.rate)) == repr((whole.asset, whole.rate))
    assert {type(x.leg) for x in chosen.proxies} == {kind}
    # Those in the money stay, since they can no longer be made from the other type.
    assert {float(x.leg.strike) for x in chosen.proxies} == {
        float(x.leg.strike) for x in whole.proxies
    }
    account = chosen.account
    assert account.expiries[0].proxies == len(chosen.proxies)
    assert len(chosen.proxies) + sum(account.left_out.values()) == len(rows)
