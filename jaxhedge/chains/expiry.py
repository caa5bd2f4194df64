"""One expiry of a chain: its smile, and which of its quotes serve as proxies."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxhedge.chains.readings import ExpiryQuotes
from jaxhedge.chains.smile_fit import ListedSmile, Spreads, fit_inside
from jaxhedge.numerics.black import implied_deviation, vega
from jaxhedge.numerics.quantiles import Distribution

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
    premiums: np.ndarray
    """What was taken off them for early exercise."""
    reasons: np.ndarray
    """For each quote, why it is no proxy; or an empty string."""
    quotes: int
    """Those that the smile should pass through."""
    inside: int

    @property
    def deviation(self) -> float:
        """Black's, at the forward."""
        return float(Distribution(self.smile.log_slopes).black_deviations(np.ones(1))[0])

    @property
    def is_contradicted(self) -> np.ndarray:
        return np.isin(self.reasons, [_ARBITRAGE, _OFF])


class ScaledExpiry:
    """Its quotes in the units of `numerics.black`, each as the option out of the money."""

    def __init__(
        self, series: ExpiryQuotes, forward: float, rate: float, premiums: np.ndarray
    ) -> None:
        """`premiums` are what American options cost for early exercise."""
        self.series, self.forward, options = series, forward, series.options
        self.premiums = premiums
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
        is_lacking = ~np.isin(strikes < 1, strikes[self.is_out] < 1)
        stands_in = is_lacking & ~self.is_early & (self.bids > 0)
        rows = np.flatnonzero(self.is_out | stands_in)
        self.rows = rows[np.argsort(strikes[rows])]
        """Those that the smile should pass through."""
        self.believed = self.rows[~np.isin(self.rows, self._disputed())]

    def _disputed(self) -> np.ndarray:
        """Quotes out of the money that a twin of about their width contradicts, if those are few.

        Either may be stale, so the other strikes decide.
        """
        outs, ins = self.pairs(~self.is_early)
        widths = self.asks - self.bids
        is_alike = widths[ins] < 3 * widths[outs]
        is_apart = (self.bids[outs] > self.asks[ins]) | (self.bids[ins] > self.asks[outs])
        disputed = outs[is_alike & is_apart]
        is_few = len(disputed) <= max(is_alike.sum() / 4, 1) and len(self.rows) > 4
        return disputed if is_few else outs[:0]

    def pairs(self, is_usable: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows of options out of the money, and of their twins at the same strikes."""
        outs, ins = (np.flatnonzero(is_usable & (self.is_out == x)) for x in (True, False))
        _, i, j = np.intersect1d(self.strikes[outs], self.strikes[ins], return_indices=True)
        return outs[i], ins[j]

    @property
    def spreads(self) -> Spreads:
        return Spreads(*(x[self.believed] for x in (self.strikes, self.bids, self.asks)))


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
    reasons[expiry.believed[is_dropped & ~is_inside[expiry.believed]]] = _ARBITRAGE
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
        expiry.premiums,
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
    (twins, ins), signs = expiry.pairs(is_usable), expiry.signs
    is_beaten = np.zeros(len(signs), bool)
    if len(ins):
        calls, puts = (np.where(signs[ins] == x, ins, twins) for x in (1, -1))
        long, short = (to_buy[calls] + to_sell[puts]).min(), (to_sell[calls] + to_buy[puts]).min()
        buying, selling = (np.where(signs[ins] == x, long, short) for x in (1, -1))
        is_beaten[ins] = (to_buy[ins] > to_buy[twins] + buying) & (
            to_sell[ins] > to_sell[twins] + selling
        )
    return is_beaten
