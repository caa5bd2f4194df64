import numpy as np
import pytest
from deals import example, replace
from exact import close
from hypothesis import given
from hypothesis import strategies as st

import jaxhedge as jh

DEAL = example("one_proxy")


def near(epsilon, kappa=0.5, with_index=0.3, sign=1, gamma=0.03):
    rho = sign * np.sqrt(1 - epsilon**2)
    correlation = np.array([rho, rho * with_index + epsilon * kappa, with_index])
    return replace(
        replace(DEAL, lambda d: d.market.correlation, correlation), lambda d: d.risk_aversion, gamma
    )


def bids(deal, alpha, tol=1e3):
    """The expansion's, and a grid's."""
    expanded = jh.quote(deal, side="bid", alpha=[alpha], tol=tol, solver=jh.NearPerfect()).bid
    return expanded, jh.quote(deal, side="bid", alpha=[alpha]).bid


def test_the_error_is_of_second_order_in_epsilon():
    errors = [x.price - y.price for x, y in (bids(near(e), 0.8) for e in (0.2, 0.1, 0.05))]
    assert np.log2(np.array(errors[:-1]) / errors[1:]) == close([2, 2], abs=0.2)


@given(
    st.floats(0.02, 0.7),
    st.floats(-0.6, 0.6),
    st.floats(-0.7, 0.7),
    st.sampled_from([1, -1]),
    st.floats(0.001, 0.08),
    st.floats(-0.5, 1),
)
def test_the_estimate_covers_the_error(epsilon, kappa, with_index, sign, gamma, alpha):
    expanded, grid = bids(near(epsilon, kappa, with_index, sign, gamma), alpha)
    assert expanded.price == close(grid.price, abs=expanded.error + grid.error)


def test_it_says_when_it_is_out_of_its_range():
    assert bids(near(0.01), 0.5, tol=0.009)[0].status == "ok"
    assert "nearer to 1" in bids(DEAL, 0.5, tol=0.009)[0].message
    expanded, grid = bids(DEAL, 0.5)
    assert abs(expanded.price - grid.price) == close(0.7, abs=0.1)
    with pytest.raises(jh.InputError, match=r"correlation\.acme\.peer: 0\.6 is out"):
        jh.quote(near(0.8), solver=jh.NearPerfect())
    with pytest.raises(jh.InputError, match="one payment date"):
        jh.quote(example("coupons"), solver=jh.NearPerfect())
