"""One expiry of a chain: its smile, and which of its quotes serve as proxies."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxhedge.calibration.forwards import Series
from jaxhedge.calibration.spread_fit import ListedSmile, Spreads, fit_inside
from jaxhedge.model.quantiles import Distribution
from jaxhedge.numerics.black import implied_deviation, vega

_ARBITRAGE, _OFF = "allows arbitrage", "off the smile"
# A proxy's value keeps this share of its half spread from both quotes, so that no solver's error
# looks like a bargain.
_MARGIN = 0.02
# A single price, such as a settlement, counts as quoted this share of its volatility either way.
_SETTLEMENT = 0.005


class FittedExpiry(NamedTuple):
    maturity: float
    forward: float
    discount: float
    smile: ListedSmile
    types: np.ndarray
    strikes: np.ndarray
    bids: np.ndarray
    asks: np.ndarray
    """Both as for European options."""
    reasons: np.ndarray
    """For each quote, why it is no proxy; or an empty string."""
    quotes: int
    """Those out of the money, and any that have no such twin."""
    inside: int

    @property
    def vol(self) -> float:
        at_forward = Distribution(self.smile.log_slopes).black_deviations(np.ones(1))[0]
        return float(at_forward / self.maturity**0.5)

    @property
    def is_contradicted(self) -> np.ndarray:
        return np.isin(self.reasons, [_ARBITRAGE, _OFF])


class ScaledExpiry:
    """Its quotes in the units of `numerics.black`, each as the option out of the money."""

    def __init__(
        self, series: Series, forward: float, rate: float, premiums: np.ndarray | float
    ) -> None:
        """`premiums` are what American options cost for early exercise."""
        self.series, self.forward, options = series, forward, series.options
        self.discount = float(np.exp(-rate * series.maturity))
        self.strikes = strikes = options["strike"] / forward
        self.signs, unit = np.where(options["type"] == "call", 1, -1), forward * self.discount
        self.intrinsic = np.maximum(self.signs * (1 - strikes), 0)
        bids, asks = ((options[x] - premiums) / unit - self.intrinsic for x in ("bid", "ask"))
        deviations = implied_deviation(strikes, asks)
        wider = np.where(bids < asks, 0, _SETTLEMENT * deviations * vega(strikes, deviations))
        self.bids, self.asks = bids - np.nan_to_num(wider), asks + np.nan_to_num(wider)

        self.is_out = (self.signs > 0) == (strikes >= 1)
        self.is_early = ~self.is_out & (premiums > unit * (self.asks - self.bids) / 2)
        stands_in = ~np.isin(strikes, strikes[self.is_out]) & ~self.is_early & (self.bids > 0)
        rows = np.flatnonzero(self.is_out | stands_in)
        self.rows = rows[np.argsort(strikes[rows])]
        """Those to which the smile is fitted."""

    @property
    def spreads(self) -> Spreads:
        return Spreads(*(x[self.rows] for x in (self.strikes, self.bids, self.asks)))


def fit_expiry(
    expiry: ScaledExpiry,
    earlier: Sequence[ScaledExpiry],
    later: ListedSmile | None,
    *,
    keeps_twins: bool,
) -> FittedExpiry | None:
    """None if no smile fits."""
    series, strikes, bids, asks = expiry.series, expiry.strikes, expiry.bids, expiry.asks
    floors, rows = [x.spreads for x in earlier], expiry.rows
    smile, is_dropped = fit_inside(expiry.spreads, series.maturity, floors, later)
    if smile is None:
        return None

    reasons = np.where(expiry.is_early, "American, and in the money", "").astype(object)
    values, margin = smile.prices(strikes), _MARGIN * (asks - bids) / 2
    is_inside = (values >= bids + margin) & (values <= asks - margin)
    reasons[rows[is_dropped & ~is_inside[rows]]] = _ARBITRAGE
    reasons[~is_inside & (reasons == "")] = _OFF
    if not keeps_twins:
        is_beaten = _is_beaten(expiry, reasons == "", values - bids, asks - values)
        reasons[is_beaten] = "in the money, and cheaper to make from others"
    unit = expiry.forward * expiry.discount
    return FittedExpiry(
        series.maturity,
        expiry.forward,
        expiry.discount,
        smile,
        series.options["type"],
        series.options["strike"],
        unit * (bids + expiry.intrinsic),
        unit * (asks + expiry.intrinsic),
        reasons,
        quotes=len(rows),
        inside=int(is_inside[rows].sum()),
    )


def _is_beaten(
    expiry: ScaledExpiry, is_usable: np.ndarray, to_sell: np.ndarray, to_buy: np.ndarray
) -> np.ndarray:
    """Options in the money that cost more, both ways, than their twin and the best forward do.

    No hedge would use them. `to_sell` and `to_buy` are what each trade loses against the smile.
    """
    strikes, signs = expiry.strikes, expiry.signs
    outs, ins = (np.flatnonzero(is_usable & (expiry.is_out == x)) for x in (True, False))
    _, i, j = np.intersect1d(strikes[outs], strikes[ins], return_indices=True)
    twins, ins, is_beaten = outs[i], ins[j], np.zeros(len(strikes), bool)
    if len(ins):
        calls, puts = (np.where(signs[ins] == x, ins, twins) for x in (1, -1))
        long, short = (to_buy[calls] + to_sell[puts]).min(), (to_sell[calls] + to_buy[puts]).min()
        buying, selling = (np.where(signs[ins] == x, long, short) for x in (1, -1))
        is_beaten[ins] = (to_buy[ins] > to_buy[twins] + buying) & (
            to_sell[ins] > to_sell[twins] + selling
        )
    return is_beaten
