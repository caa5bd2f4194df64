"""A smile's fit, its prices at other times, and what is refused."""

import re

import jax
import numpy as np
import pytest
from exact import black_scholes, close
from hypothesis import given
from hypothesis import strategies as st
from smile_truths import RATE, Mixture, deal

import jaxhedge as jh
from jaxhedge.model.numbers import replaced
from jaxhedge.numerics.black import implied_deviation
from jaxhedge.pricing.figures.options import smile_vols
from jaxhedge.problem.marginals import Marginal
from jaxhedge.resolve.resolved import resolve
from jaxhedge.resolve.smiles import prices_at, with_moved_smiles

PUT = jh.Put("a", strike=90)
STRIKES = np.array([55.0, 71, 83, 97, 104, 118, 141])
MIXTURES = st.builds(
    Mixture,
    chance=st.floats(0.05, 0.4),
    fall=st.floats(-0.1, 0.25),
    wild=st.floats(0.3, 0.5),
    calm=st.floats(0.15, 0.25),
    time=st.just(1.0),
)


def vols_of(deal, time=1.0, strikes=STRIKES, name="a"):
    return smile_vols(resolve(deal), name, time, strikes)


def marginal_of(deal):
    market = resolve(deal).market.dynamics(["a"])
    return Marginal(market, market.mean_vol(1.0))


def two_expiries():
    return [Mixture(time=time).smile(maturity=time) for time in (0.4, 1.0)]


@given(MIXTURES)
def test_the_fit_gives_a_mixtures_smile_between_its_strikes(truth):
    found = vols_of(deal(PUT, smile=truth.smile()))
    assert found == close([truth.vol(x) for x in STRIKES], abs=1e-4)


@pytest.mark.parametrize("time", [0.05, 0.3, 0.7, 1.0, 1.4])
def test_flat_smiles_are_a_curve_of_volatilities_at_every_time(time):
    smiles = [
        jh.VolSmile(strikes=[80, 100, 130], vols=[vol] * 3, maturity=expiry)
        for expiry, vol in ((0.3, 0.3), (1.0, 0.25))
    ]
    later = (0.25**2 - 0.3 * 0.3**2) / 0.7
    variance = 0.3**2 * min(time, 0.3) + later * max(time - 0.3, 0)
    found = vols_of(deal(PUT, smile=smiles), time, STRIKES[2:6])
    assert found == close([(variance / time) ** 0.5] * 4, abs=5e-6)


@pytest.mark.parametrize("time", [0.0, 0.2, 0.9, 0.995])
def test_before_its_expiry_the_price_is_the_mean_of_its_last_value(time):
    truth, marginal = Mixture(), marginal_of(deal(PUT))
    z, vol = np.linspace(-7, 7, 2801), marginal.vol[0]
    now = np.array([-1.5, 0, 1]) * time**0.5
    ends = truth.quantile(now[:, None] + (1 - time) ** 0.5 * z)
    expected = np.average(ends, axis=1, weights=np.exp(-(z**2) / 2)) * np.exp(-RATE * (1 - time))
    found = marginal.price(np.float64(time), vol * now[None])
    assert found[0] == close(expected, rel=1e-4)
    assert marginal.move(np.float64(time), np.asarray(found))[0] == close(vol * now, abs=1e-10)


def test_no_option_gets_cheaper_with_time_and_the_middle_is_near_the_truth():
    smiled = deal(PUT, smile=two_expiries())
    asset = resolve(smiled).market.assets[0]
    prices = [prices_at(asset, t, np.geomspace(0.4, 2, 41)) for t in np.linspace(0.02, 1.5, 75)]
    assert (np.diff(prices, axis=0) > -1e-10).all()
    assert vols_of(smiled, 0.7) == close([Mixture(time=0.7).vol(x) for x in STRIKES], abs=1.5e-3)


def test_a_borrowed_smile_has_the_peers_shape_by_standardized_moneyness():
    truth, base = Mixture(), deal(PUT)
    assets = [*base.market.assets, jh.Asset("b", spot=40, vol=0.3, smile_from="a")]
    market = jh.Market(rate=RATE, assets=assets, correlation={("a", "b"): 0.8})
    borrowing = jh.Deal(market=market, claim=jh.Put("b", strike=40), maturity=1, risk_aversion=0)
    moneyness, theirs = np.array([0, -2, -1, 1.5]), truth.vol(truth.forward)
    found = vols_of(borrowing, 1, 40 * np.exp(RATE + 0.3 * moneyness), "b")
    expected = [0.3 / theirs * truth.vol(truth.forward * np.exp(theirs * x)) for x in moneyness]
    assert found[0] == close(0.3, abs=1e-7)
    assert found == close(expected, abs=1e-4)


def test_level_and_skew_move_the_volatilities_as_they_say():
    truth, plain = Mixture(), resolve(deal(PUT))
    strikes = truth.forward * np.exp(truth.vol(truth.forward) * np.array([-1, 0, 1]))
    for move, expected in [({"level": 1e-4}, [1, 1, 1]), ({"skew": 1e-4}, [0.5, 0, -0.5])]:
        asset = with_moved_smiles(plain.market.assets[0], **move)
        moved = replaced(plain, market=replaced(plain.market, assets=(asset,)))
        change = vols_of(moved, 1, strikes) - vols_of(plain, 1, strikes)
        assert change / 1e-4 == close(expected, abs=5e-3)


def test_arbitrage_is_named_and_the_nearest_smile_is_valid():
    strikes, vols = [80, 90, 100, 110, 120], np.array([0.25, 0.23, 0.26, 0.2, 0.195])
    with pytest.raises(jh.InputError, match="arbitrage at the strikes 100,") as caught:
        jh.quote(deal(PUT, smile=jh.VolSmile(strikes=strikes, vols=vols)))
    assert caught.value.key == "assets.a.smile"
    nearest = np.array(re.findall(r"0\.\d+", caught.value.problem.rpartition("[")[2]), float)
    mended = deal(PUT, smile=jh.VolSmile(strikes=strikes, vols=nearest))
    assert vols_of(mended, 1, np.array(strikes, float)) == close(nearest, abs=1e-4)
    assert abs(nearest - vols).max() < 0.04


def rounded_smile(seed):
    """The smile of mids in half ticks, or None if they allow arbitrage."""
    rng, strikes = np.random.default_rng(seed), np.arange(80, 122, 2.0)
    truth = Mixture(wild=rng.uniform(0.25, 0.4), calm=rng.uniform(0.1, 0.15), time=0.125)
    intrinsic, growth = np.maximum(strikes - truth.forward, 0), np.exp(RATE * truth.time)
    mids = np.maximum(np.round(growth * truth.put(strikes) - intrinsic, 3), 0.002)
    if np.diff(mids + intrinsic, 2).min() < -1e-12:
        return None
    vols = implied_deviation(strikes / truth.forward, mids / truth.forward) / truth.time**0.5
    return jh.VolSmile(strikes=strikes, vols=vols.round(5)), truth.forward, mids


def test_rounded_mids_that_allow_no_arbitrage_come_back_within_a_tick():
    smiles = list(filter(None, map(rounded_smile, range(12))))
    assert len(smiles) > 5
    for smile, forward, mids in smiles:
        asset = resolve(deal(jh.Put("a", strike=96), smile=smile, maturity=0.125)).market.assets[0]
        found = forward * prices_at(asset, np.float64(0.125), smile.strikes / forward)
        assert found == close(mids, abs=0.002)


def test_what_a_smile_misses_is_part_of_the_error():
    for smile, forward, _ in filter(None, map(rounded_smile, range(6))):
        bid = jh.quote(deal(jh.Put("a", strike=96), smile=smile, maturity=0.125), side="bid").bid
        spot = forward * np.exp(-RATE * 0.125)
        truth = black_scholes("put", spot, 96, smile.vols[8], RATE, 0.125)
        assert bid.price == close(truth, abs=bid.error)
        assert bid.error < 0.003


def test_a_later_smile_below_an_earlier_is_refused():
    smiles = [
        jh.VolSmile(strikes=[90, 110], vols=[vol] * 2, maturity=time)
        for time, vol in ((0.5, 0.4), (1, 0.25))
    ]
    with pytest.raises(jh.InputError, match=r"smile\[2\]: at the strikes .* at least 0.2828"):
        resolve(deal(PUT, smile=smiles))


def test_tails_that_cross_are_refused_where_the_claim_is_struck():
    smiles = [
        jh.VolSmile(strikes=[85, 100, 115], vols=[0.34, 0.22, 0.18], maturity=0.5),
        jh.VolSmile(strikes=[85, 100, 115], vols=[0.255, 0.24, 0.23], maturity=1),
    ]
    assert resolve(deal(jh.Put("a", strike=90), smile=smiles)).market.assets[0].shapes
    with pytest.raises(jh.InputError, match=r"smile\[2\]: at the strikes 50 .* give more"):
        resolve(deal(jh.Put("a", strike=50), smile=smiles))


def test_strikes_given_as_moneyness_are_refused():
    with pytest.raises(jh.InputError, match=r"smile.strikes: 0.8, 1.2 all lie .* forward, 104.08"):
        resolve(deal(PUT, smile=jh.VolSmile(strikes=[0.8, 1.2], vols=[0.25, 0.2])))


def smile(**terms):
    return {"smile": {"strikes": [90, 110], "vols": [0.22, 0.2]} | terms}


@pytest.mark.parametrize(
    ("asset", "leg", "message"),
    [
        (smile(vols=[22, 20]), {}, r"assets.a.smile.vols: 22 means .* 0.22 was probably meant"),
        (smile(vols=[0.2]), {}, "smile.vols: there are 1 for 2 strikes"),
        (smile(strikes=[110, 90]), {}, "smile.strikes: 90 follows 110"),
        (smile(maturity=0.5), {}, "^maturity: 1 years is far beyond the last expiry"),
        (smile(), {"maturity": 2}, "claim.maturity: 2 years is far beyond"),
        (smile(maturity=0.8), {"exercise_from": 0}, "claim.exercise_from: .* no martingale"),
        (smile() | {"vol": 0.2}, {}, "assets.a.vol: smile is given too"),
        (smile() | {"drift": 0.05}, {}, "assets.a.drift: .* give forward"),
        (smile() | {"hazard": 0.02}, {}, "assets.a.hazard: .* count them twice"),
        (smile() | {"default_barrier": 50}, {}, "assets.a.default_barrier: "),
        ({"smile": [smile()["smile"]] * 2}, {}, r"smile\[1\].maturity: this key is missing"),
        ({"smile_from": "a", "vol": 0.2}, {}, "assets.a.smile_from: no asset with a smile"),
        ({"smile_from": "b"}, {}, "assets.a.vol: this key is missing"),
    ],
)
def test_what_a_smile_cannot_take_is_named(asset, leg, message):
    def build():
        market = jh.Market(rate=RATE, assets=[jh.Asset("a", spot=100, **asset)])
        put = jh.Put("a", strike=90, **leg)
        jh.quote(jh.Deal(market=market, claim=put, maturity=1, risk_aversion=0))

    with pytest.raises(jh.InputError, match=message):
        build()


def test_a_traced_fit_is_the_plain_one_and_is_nan_on_arbitrage():
    def fitted(vols):
        smiles = [
            jh.VolSmile(strikes=[80, 100, 120], vols=row, maturity=time)
            for row, time in zip(vols, (0.5, 1.0), strict=True)
        ]
        return resolve(deal(PUT, smile=smiles)).market.assets[0].vol.values

    traced, sound = jax.jit(fitted), [0.25, 0.22, 0.2]
    assert traced(np.array([sound, sound])) == close(fitted([sound, sound]), rel=1e-7)
    for later in ([0.2, 0.5, 0.2], [0.16, 0.17, 0.17]):
        assert np.isnan(traced(np.array([sound, later]))).any()
