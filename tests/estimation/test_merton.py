"""The extended filter against Merton's formula and against simulated firms."""

import datetime

import numpy as np
import pandas as pd
import pytest
from estimation_markets import DAY, firm_and_peer, merton_prices
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import jaxhedge as jh
from jaxhedge.estimation.coordinates import coordinates, jacobian
from jaxhedge.estimation.kalman import observations
from jaxhedge.estimation.merton import SIGNS, Merton
from jaxhedge.estimation.surface import Likelihood

pytestmark = pytest.mark.often

TERMS = {"debt": 90, "maturity": 5, "rate": 0.03}


@given(
    st.sampled_from(["equity", "bond"]), st.floats(50, 200), st.floats(0.15, 0.6), st.floats(0, 3)
)
def test_the_curve_is_mertons_formula_and_inverts(security, value, vol, time):
    merton = Merton(SIGNS[security], np.log(90), 0.03, 5.0, 1.0)
    values = value * np.exp([-1e-4, 0, 1e-4])
    exact = np.log(merton_prices(values, 90, vol, 0.03, 5 - time)[security == "bond"])
    level, slope, bend = merton.curve(np.log(value), vol, time)
    assert level == pytest.approx(exact[1], abs=1e-10)
    assert slope == pytest.approx((exact[2] - exact[0]) / 2e-4, abs=1e-6)
    assert bend == pytest.approx(np.diff(exact, 2)[0] / 1e-8, abs=1e-3)
    assert merton.implied(exact, vol, np.full(3, time)) == pytest.approx(np.log(values), abs=1e-8)


@pytest.mark.parametrize("security", SIGNS)
def test_a_firm_is_recovered_from_sparse_prices(security):
    histories, value = firm_and_peer(0, security)
    found = jh.estimate_firm(histories, security=security, **TERMS)
    assert found.vol_low[0] < 0.25 < found.vol_high[0] < 3 * found.vol_low[0]
    assert found.correlation[0, 1] == pytest.approx(0.6, abs=0.15)
    truth = value[found.dates].to_numpy()
    assert np.mean((found.value_low < truth) & (truth < found.value_high)) > 0.8
    assert np.corrcoef(np.log(found.value), np.log(truth))[0, 1] > 0.99
    assert found.to_dict()["dates"][-1] == str(found.dates[-1])


def equity_of_dated_debt():
    """A surface with the shapes of the other tests, so that it shares their compiled program."""
    histories, value = firm_and_peer(3, "equity")
    times, traded = DAY * np.arange(len(value)), value.index.isin(histories["firm"].index)
    equity = merton_prices(value.to_numpy(), 90, 0.25, 0.03, 6 - times)[0]
    levels = np.log([value, histories["peer"]]).T
    prices = np.column_stack([np.where(traded, np.log(equity), np.nan), np.nan * times])
    data = observations(times, prices, levels[0], np.array([100.0, 100.0]))
    scales = coordinates(times, levels)._replace(least_noise=np.full(2, 1e-14))
    link = Merton(1.0, np.log(90), 0.03, 6.0, 1.0, np.float64(1))
    return Likelihood(scales, data, link), times[traded], equity[traded]


@pytest.mark.parametrize("stretch", [0.7, 1, 1.5])
def test_without_noise_the_likelihood_is_that_of_the_implied_values(stretch):
    surface, times, equity = equity_of_dated_debt()
    point = surface.coordinates.start()
    point[0], point[surface.places.noise] = stretch, 0
    model = surface.coordinates.model(point)
    vol, drift = np.sqrt(model.covariance[0, 0]), model.drift[0]
    values = equity + 90
    for _ in range(30):
        down, price, up = (
            merton_prices(values + h, 90, vol, 0.03, 6 - times)[0] for h in (-1e-3, 0, 1e-3)
        )
        delta = (up - down) / 2e-3
        values = values - (price - equity) / delta
    exact = norm.logpdf(np.log(values[0]), np.log(100), 10) - np.log(delta * values / equity).sum()
    steps = np.diff(times)
    exact += norm.logpdf(np.diff(np.log(values)), drift * steps, vol * np.sqrt(steps)).sum()
    assert surface.visit(point).log_likelihood == pytest.approx(exact, abs=1e-3)


def test_the_gradient_through_the_link_matches_differences():
    surface, *_ = equity_of_dated_debt()
    point = surface.coordinates.start()
    point[surface.places.error] = 0.4
    differences = jacobian(lambda x: np.array(surface.visit(x).loss), point)
    assert surface.visit(point).gradient == pytest.approx(differences, abs=1e-3)


def test_a_debt_that_falls_due_on_a_date_ages():
    histories, value = firm_and_peer(0, "equity")
    due, dates = datetime.date(1996, 1, 1), histories["firm"].index
    years = np.array([(due - date.date()).days / 365 for date in dates])
    truth = value[dates].to_numpy()
    histories["firm"] = pd.Series(merton_prices(truth, 90, 0.25, 0.03, years)[0], dates)
    found = jh.estimate_firm(histories, debt=90, maturity=due, rate=0.03)
    assert found.vol_low[0] < 0.25 < found.vol_high[0]
    assert np.mean((found.value_low < truth) & (truth < found.value_high)) > 0.8


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"debt": 0}, "debt: 0 is not allowed"),
        ({"rate": 3}, "rate: 3 is not allowed. Give a fraction"),
        ({"maturity": datetime.date(1992, 1, 1)}, "maturity: 1992-01-01 is not after the last"),
        ({"security": "bonds"}, "Did you mean 'bond'"),
        ({"debt": 1}, "firm: most prices are above the riskless value"),
    ],
)
def test_bad_terms_are_refused(change, message):
    with pytest.raises(jh.InputError, match=message):
        jh.estimate_firm(firm_and_peer(0, "bond")[0], **TERMS | {"security": "bond"} | change)
