import numpy as np
import pytest
from exact import one_asset_value


@pytest.fixture(scope="session")
def exact_put():
    """By quadrature, a side's price of the puts in `deals.one_asset`."""

    def price(side, strike=100.0, gamma=0.05, quantity=1.0, **market):
        sign = {"bid": 1, "ask": -1}[side]
        return sign * one_asset_value(
            lambda y: sign * quantity * np.maximum(strike - y, 0), gamma, breaks=[strike], **market
        )

    return price
