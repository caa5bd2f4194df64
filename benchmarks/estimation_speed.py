"""The filter's fit against statsmodels', and its growth with the length of the histories.

statsmodels is told which series have pricing errors, starts from the same rough covariance, and
computes no intervals. It is stopped once it is behind and the two have had 90 seconds in all.
"""

import time

import jax
import numpy as np
from estimation_markets import TEN_YEARS, observed, pricing_error, walks
from estimation_statsmodels import PricingErrors
from timing import compiled, median_seconds

from jaxhedge.estimation.coordinates import coordinates, places
from jaxhedge.estimation.horizons import PRIOR_YEARS, first_seen, fit_panel
from jaxhedge.estimation.kalman import BLOCKS, observations
from jaxhedge.estimation.panel import Trades, align
from jaxhedge.estimation.surface import loss_and_scores

SERIES, THIN = 10, [7, 8, 9]


def market(days):
    """Seven series trade daily. Three trade on 30% of days, with noise and a pricing error."""
    rng, series = np.random.default_rng(0), []
    for i, levels in enumerate(walks(rng, 0.6, days, SERIES).T):
        if i in THIN:
            levels = levels + 0.01 * rng.normal(size=days) + pricing_error(rng, 0.07, 2 / 52, days)
        prices = observed(rng, levels, 0.3 if i in THIN else 1)
        series.append(Trades(str(i), prices.index.to_numpy("datetime64[D]"), prices.to_numpy()))
    panel = align(series)
    scales = coordinates(panel.times, panel.log_prices)
    return panel, scales, (first_seen(panel.log_prices), PRIOR_YEARS * (scales.factor**2).sum(1))


def against_statsmodels():
    panel, scales, prior = market(TEN_YEARS)
    began = time.perf_counter()
    found = fit_panel(panel)
    ours = time.perf_counter() - began
    print(
        f"jaxhedge: {ours:.1f} s with compilation and intervals; pricing errors in series", end=" "
    )
    print(
        f"{np.flatnonzero(found.model.error_variance)}, log-likelihood {found.log_likelihood:.3f}"
    )

    start = scales.start()
    start[places(SERIES).error[THIN]] = 0.5
    model, reached = PricingErrors(panel.log_prices, panel.tick, THIN, *prior), []

    def watch(params):
        reached.append(params.copy())
        if time.perf_counter() - began > max(1.2 * ours, 90 - ours):
            raise TimeoutError

    began = time.perf_counter()
    try:
        model.fit(
            model.pack(scales.model(start)),
            maxiter=1000,
            disp=0,
            callback=watch,
            return_params=True,
        )
        outcome = "finished"
    except TimeoutError:
        outcome = "stopped unfinished, so the ratio is a lower bound"
    theirs = time.perf_counter() - began
    print(
        f"statsmodels: {theirs:.1f} s, {len(reached)} iterations, "
        f"log-likelihood {model.loglike(reached[-1]):.3f}; {outcome}\nratio {theirs / ours:.1f}"
    )
    return model, model.pack(found.model)


def growth(model, params):
    """One likelihood with its gradient, which is what a fit repeats."""
    calls, sizes = [], []
    for days in (TEN_YEARS, 10 * TEN_YEARS):
        panel, scales, prior = market(days)
        data = observations(panel.times, panel.log_prices, *prior)
        inputs = jax.device_put((np.tile(scales.start(), (BLOCKS, 1)), scales, data, None))
        program, _ = compiled(loss_and_scores, *inputs)
        memory = program.memory_analysis()
        sizes.append(
            memory.temp_size_in_bytes + memory.argument_size_in_bytes + memory.output_size_in_bytes
        )
        calls.append(lambda program=program, inputs=inputs: program(*inputs))
    short, long = median_seconds(calls, budget=4)
    began = time.perf_counter()
    for _ in range(5):
        model.loglike(params)
    differences = (len(params) + 1) * (time.perf_counter() - began) / 5
    print(
        f"gradient: {short:.3f} s; statsmodels' by differences takes {differences / short:.0f} "
        f"times that\nten times the length: {long / short:.1f} times the time, and "
        f"{sizes[1] / sizes[0]:.1f} times the memory ({sizes[0] / 1e6:.1f} MB at ten years)"
    )


if __name__ == "__main__":
    with jax.enable_x64(True):
        growth(*against_statsmodels())
