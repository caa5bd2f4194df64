"""The fitted filter's volatilities and correlations at a horizon, pricing errors included."""

from collections.abc import Callable

import numpy as np

from jaxhedge.estimation.coordinates import coordinates
from jaxhedge.estimation.fit import BestPeak, fit
from jaxhedge.estimation.kalman import Parameters, observations, vol_with_error
from jaxhedge.estimation.panel import Panel, vol_and_correlation
from jaxhedge.estimation.results import EstimationError, Figures, figures, unbounded

_HORIZONS = (1 / 52, 1 / 12, 1 / 4, 1 / 2, 1, 2, 5)
# The level of each series is unknown beforehand, to the extent of this many years' variance.
PRIOR_YEARS = 100


def fit_panel(panel: Panel, progress: Callable[[str], None] = lambda _: None) -> BestPeak:
    scales = coordinates(panel.times, panel.log_prices)
    prior_variance = PRIOR_YEARS * np.sum(scales.factor**2, axis=1)
    data = observations(panel.times, panel.log_prices, first_seen(panel.log_prices), prior_variance)
    return fit(scales, data, panel.thin, progress=progress)


def first_seen(log_prices: np.ndarray) -> np.ndarray:
    return np.array([column[~np.isnan(column)][0] for column in log_prices.T])


def at_horizons(
    found: BestPeak, panel: Panel, horizon: float, *, is_firm: bool = False
) -> dict[float, Figures]:
    """The figures at `horizon` and at some round ones, shortest first."""

    def at(horizon: float) -> Figures | None:
        def summary(model: Parameters) -> np.ndarray:
            noise = 2 * model.noise_variance / horizon
            if is_firm:
                # This noise is in the price of a security, not in the value of the firm.
                noise[0] = 0
            covariance = model.covariance.copy()
            np.fill_diagonal(covariance, vol_with_error(model, horizon) ** 2 + noise)
            return unbounded(*vol_and_correlation(covariance)).ravel()

        shape = found.model.covariance.shape
        bounds = found.interval(summary).reshape(2, *shape)
        return figures(horizon, panel.dates, summary(found.model).reshape(shape), *bounds)

    measured = {x: result for x in sorted({horizon, *_HORIZONS}) if (result := at(x))}
    if horizon not in measured:
        raise EstimationError("the prices say too little to bound the volatilities")
    return measured
