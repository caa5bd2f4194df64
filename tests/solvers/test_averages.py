import numpy as np
import pytest
from deals import one_asset, two_assets
from exact import close
from quantlib import asian_put
from scipy import special

import jaxhedge as jh

DAYS = [183, 274, 350]
ASIAN = jh.Put("a", strike=100, fixings=[day / 365 for day in DAYS])


def test_without_risk_aversion_an_asian_put_has_quantlibs_value():
    quote = jh.quote(one_asset(ASIAN, 0, drift=0.08), side="bid")
    assert quote.solver == "mc"
    assert quote.bid.price == close(asian_put(DAYS), abs=quote.bid.error)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_bounds_contain_the_value_by_quadrature(sign):
    # On one asset, Cole-Hopf holds for any payoff of the path. Only the last fixing has a kink.
    times, g = np.array(DAYS) / 365, 0.04 * 0.75
    axes = [special.roots_hermitenorm(n) for n in (120, 60, 60)]
    noise = np.stack(np.meshgrid(*(x for x, _ in axes), indexing="ij"), axis=-1)
    weights = np.einsum("i,j,k", *(w / w.sum() for _, w in axes))
    mean = (
        100 * np.exp(-0.015 * times + 0.3 * np.cumsum(np.diff(times, prepend=0) ** 0.5 * noise, -1))
    ).mean(-1)
    exact = (
        -sign
        * np.exp(-0.05)
        * special.logsumexp(-g * sign * np.maximum(100 - mean, 0), b=weights)
        / g
    )
    side = jh.quote(one_asset(ASIAN, 0.04, drift=0.06), side="bid" if sign > 0 else "ask", tol=0.1)
    (found,) = side.sides.values()
    assert found.lower - 3 * found.standard_error <= exact <= found.upper + 3 * found.standard_error
    assert found.upper - found.lower < 0.1


def test_the_mean_of_the_best_is_not_the_best_of_the_means():
    times = np.array([0.5, 2.0])
    deal = two_assets(jh.Forward(jh.BestOf("a", "b"), strike=0, fixings=times), 0, rho=(0, 0, 0))
    best = 200 * np.exp(0.06 * times) * special.ndtr(np.sqrt(0.13 * times) / 2)
    hedge = jh.optimal_hedge(deal)
    assert hedge.price == close(np.exp(-0.1) * best.mean(), abs=hedge.error)
    assert hedge.error < 0.3


def test_a_grid_says_that_it_cannot_take_an_average():
    with pytest.raises(jh.InputError, match=r"claim\.fixings: the strang .* Use the mc"):
        jh.quote(one_asset(ASIAN, 0.04), solver="strang")
