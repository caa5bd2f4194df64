"""A replay knows only the past, and its accounts add up."""

import numpy as np
import pandas as pd
import pytest
from deals import example, replace
from exact import close

import jaxhedge as jh

pytestmark = pytest.mark.often

DEAL = replace(example("one_proxy"), lambda d: d.maturity, 0.25)
DAYS = pd.bdate_range("2021-01-01", "2022-09-30")


def histories(seed):
    covariance = DEAL.market.correlation_matrix() * np.outer(*[[0.2, 0.3, 0.25]] * 2) / 261
    returns = np.random.default_rng(seed).multivariate_normal(np.zeros(3), covariance, len(DAYS))
    return pd.DataFrame(50 * np.exp(returns.cumsum(axis=0)), DAYS, ["acme", "peer", "spx"])


def replayed(prices, **settings):
    return jh.replay(DEAL, dict(prices.items()), **{"side": "bid", "step": 45} | settings)


@pytest.fixture(scope="module")
def first():
    return replayed(histories(0))


def test_changing_later_prices_changes_no_earlier_decision(first):
    cut, prices = "2022-05-02", histories(0)
    prices[cut:] = histories(1)[cut:] / histories(1).loc[cut] * prices.loc[cut] * [0.9, 1.1, 1.05]
    kinds = set()
    for old, new in zip(first.windows, replayed(prices).windows, strict=True):
        before, after = old.sides["bid"], new.sides["bid"]
        kinds.add((old.start < cut, old.end < cut))
        if old.start >= cut:
            assert old.vol != new.vol
            continue
        assert (old.vol, before.mark, before.alpha) == (new.vol, after.mark, after.alpha)
        assert (before.pnl == after.pnl) == (old.end < cut)
        known = ((old.start <= DAYS) & (cut > DAYS)).sum()
        for name, cash in before.index_cash.items():
            assert cash[:known] == after.index_cash[name][:known]
            assert old.end < cut or cash[known] != after.index_cash[name][known]
    assert len(kinds) == 3


def test_estimates_come_from_the_year_before_the_start(first):
    window = first.windows[1]
    start = pd.Timestamp(window.start)
    weekly = np.log(histories(0)[start - pd.Timedelta(days=365) : start][:-1]).diff(5).dropna()
    vol = (weekly**2).mean() ** 0.5 * (365 / 7) ** 0.5
    assert list(window.vol.values()) == close(list(vol), rel=1e-9)
    assert np.ravel(window.correlation) == close(np.ravel(weekly.corr()), abs=0.02)


def test_profit_and_loss_is_what_a_ledger_gives(first):
    window = first.windows[0]
    played, prices = window.sides["bid"], histories(0)[window.start : window.end]
    years = np.minimum((prices.index - prices.index[0]).days / 365, 0.25)
    bond = np.exp(-0.02 * 0.25) * min(100 * prices.acme.iloc[-1] / prices.acme.iloc[0], 90)
    returns = (prices.spx * np.exp(-0.02 * years)).pct_change()[1:]
    gains = np.ravel(played.index_cash["index"]) @ returns
    assert played.pnl["none"] == close(bond - played.mark.price, abs=1e-9)
    assert played.pnl["index"] == close(played.pnl["none"] + gains, abs=1e-9)
    assert first.independent_windows < len(first.windows)


def test_too_short_or_missing_histories_are_refused():
    with pytest.raises(jh.InputError, match="too few for two windows"):
        replayed(histories(0)[:300])
    with pytest.raises(jh.InputError, match="missing spx"):
        replayed(histories(0)[["acme", "peer"]])


def test_legs_pay_on_traded_prices_and_estimates_use_adjusted_ones(first, tmp_path):
    prices = histories(0)
    listed = (
        prices["acme"] * 0.97 ** (np.arange(len(DAYS)) // 40) / np.where(DAYS < "2022-04", 1, 4)
    )
    pd.DataFrame({"Close": listed, "Adj Close": prices["acme"]}).to_csv(tmp_path / "acme.csv")
    found = replayed(dict(prices.items()) | {"acme": tmp_path / "acme.csv"})
    paid = listed * np.where(DAYS < "2022-04", 1, 4)
    strike, discount = DEAL.claim[0].strike, np.exp(-DEAL.market.rate * 0.25)
    for old, new in zip(first.windows, found.windows, strict=True):
        assert new.vol == pytest.approx(old.vol)
        payoff = min(DEAL.market.assets[0].spot * paid[new.end] / paid[new.start], strike)
        bid = new.sides["bid"]
        assert bid.pnl["none"] - old.sides["bid"].pnl["none"] == pytest.approx(
            discount
            * (payoff - min(100 * prices["acme"][new.end] / prices["acme"][new.start], strike)),
            abs=1e-6,
        )


def test_adjusted_prices_alone_cannot_be_replayed():
    prices = dict(histories(0).items())
    with pytest.raises(jh.InputError, match="acme: it has only adjusted prices"):
        replayed(prices | {"acme": prices["acme"].rename("Adj Close")})


@pytest.mark.parametrize("every", [None, 28 / 365])
def test_a_barrier_is_judged_by_each_windows_closes(every):
    claim = jh.Put("acme", strike=125, knock_out=jh.Barrier(below=99, every=every))
    deal = DEAL.replace(claim=claim, proxies=(), maturity=84 / 365)
    prices = histories(0)
    found = jh.replay(deal, dict(prices.items()), side="bid", step=28, solver=jh.Strang(steps=4))
    outcomes = set()
    for window in found.windows:
        path = 100 * prices.acme[window.start : window.end] / prices.acme[window.start]
        is_out = (path[:: 20 if every else 1] <= 99).any()
        pays = 0 if is_out else max(125 - path.iloc[-1], 0) * np.exp(-0.02 * 84 / 365)
        side = window.sides["bid"]
        assert side.pnl["none"] == close(pays - side.mark.price, abs=1e-6)
        outcomes.add((is_out, pays > 0))
    assert {(True, False), (False, True)} <= outcomes
