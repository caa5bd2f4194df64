"""One expiry's smile, fitted inside its quotes' spreads. Units are those of `numerics.black`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxhedge.chains.static_arbitrage import to_drop
from jaxhedge.model.assets import MAX_VOL
from jaxhedge.numerics import quantiles
from jaxhedge.numerics.black import implied_deviation, vega
from jaxhedge.numerics.quantiles import Aim, Distribution
from jaxhedge.resolve.smiles import calendar_faults, calendar_slack, fitted

# The fit keeps to this share of each half spread, and gives up on a quote that is so many off.
_INSIDE, _STALE = 0.8, 3.0
# Fewer quotes than these together weigh as much against the smile's roughness.
_MANY = 80
# The smile is listed at these quantiles of a standard normal.
_LISTED = np.linspace(-4.5, 4.5, 37)


class Spreads(NamedTuple):
    """By rising strike."""

    strikes: np.ndarray
    bids: np.ndarray
    asks: np.ndarray


class ListedSmile(NamedTuple):
    """Black deviations by strike, and the distribution that a deal makes of them."""

    strikes: np.ndarray
    deviations: np.ndarray
    log_slopes: np.ndarray

    def prices(self, strikes: np.ndarray) -> np.ndarray:
        return Distribution(self.log_slopes).prices(strikes)


def fit_inside(
    quotes: Spreads, maturity: float, earlier: Sequence[Spreads], later: ListedSmile | None
) -> tuple[ListedSmile | None, np.ndarray]:
    """The smile, and which quotes allow arbitrage.

    It stays under any `later` smile, and leaves room in its tails for the `earlier` quotes.
    """
    strikes, bids, asks = quotes
    deviations = implied_deviation(strikes, (bids + asks) / 2)
    usual = _running_median(deviations)
    intrinsic, oddness = np.maximum(strikes - 1, 0), np.nan_to_num(abs(deviations - usual), nan=9)
    is_dropped = to_drop(strikes, bids + intrinsic, asks + intrinsic, oddness)
    rows = ~is_dropped & np.isfinite(deviations)
    if not rows.any():
        return None, is_dropped
    kept = Spreads(strikes[rows], bids[rows], asks[rows])
    # Where the quotes force a spike into the density, a looser fit leaves some of them out.
    for stiffness in (1, 0.1, 0.01):
        free, aims = _fit(kept, usual[rows], stiffness)
        # An earlier quote that would cost this expiry one of its own is not believed.
        log_slopes = _limited(free, aims, _floors(kept, earlier) + _ceilings(later))
        if earlier and _inside(log_slopes, kept) < _inside(free, kept):
            log_slopes = _limited(free, aims, _ceilings(later))
        if 2 * _inside(log_slopes, kept) <= rows.sum():
            continue
        smile = _listed(log_slopes, maturity)
        if smile and not (later and _crosses(smile, later)):
            return smile, is_dropped
    return None, is_dropped


def _inside(log_slopes: np.ndarray, quotes: Spreads) -> int:
    prices = Distribution(log_slopes).prices(quotes.strikes)
    return int(((prices >= quotes.bids) & (prices <= quotes.asks)).sum())


def _limited(log_slopes: np.ndarray, aims: list[Aim], limits: list[Aim]) -> np.ndarray:
    """The fit again, with limits that harden by degrees, if it breaks any."""
    prices = Distribution(log_slopes).prices
    for softness in () if all(x.is_met(prices(x.strikes)) for x in limits) else (100, 10, 1):
        soft = [x._replace(slack=softness * x.slack) for x in limits]
        log_slopes = quantiles.fit(aims + soft, log_slopes, 0.01)
    return log_slopes


def _running_median(values: np.ndarray) -> np.ndarray:
    is_known = np.isfinite(values)
    if not is_known.any():
        return values
    filled = np.interp(np.arange(len(values)), np.flatnonzero(is_known), values[is_known])
    return np.median(np.lib.stride_tricks.sliding_window_view(np.pad(filled, 2, "edge"), 5), axis=1)


def _fit(quotes: Spreads, deviations: np.ndarray, stiffness: float) -> tuple[np.ndarray, list[Aim]]:
    """First to the mids, with less and less weight on those far off; then into the spreads."""
    strikes, bids, asks = quotes
    mids, halves = (bids + asks) / 2, (asks - bids) / 2
    # No quote is trusted to better than this share of its volatility.
    slack = np.maximum(halves, 1e-3 * deviations * vega(strikes, deviations)) / stiffness
    trusted = slack * min(len(strikes) / _MANY, 1) ** 0.5
    log_slopes, near = quantiles.first_guess(strikes, deviations), Aim(strikes, mids, mids, trusted)
    for _ in range(3):
        log_slopes = quantiles.fit([near], log_slopes, 0.02)
        misses = abs(Distribution(log_slopes).prices(strikes) - mids) / slack
        near = near._replace(slack=trusted * np.hypot(1, misses))
        if misses.max() < _INSIDE:
            break
    firm = np.where(misses > _STALE, np.inf, trusted / 20)  # pyright: ignore[reportPossiblyUnboundVariable]
    aims = [near, Aim(strikes, mids - _INSIDE * halves, mids + _INSIDE * halves, firm)]
    return quantiles.fit(aims, log_slopes, 2e-3), aims


def _floors(own: Spreads, earlier: Sequence[Spreads]) -> list[Aim]:
    """The mids of earlier expiries, where those are quoted further out, and for less."""
    if not earlier:
        return []
    strikes, bids, asks = map(np.concatenate, zip(*earlier, strict=True))
    rows = (strikes < own.strikes[0]) & (bids < own.asks[0])
    rows |= (strikes > own.strikes[-1]) & (bids < own.asks[-1])
    mids, halves = (bids + asks)[rows] / 2, (asks - bids)[rows] / 2
    return [Aim(strikes[rows], mids, np.ones(len(mids)), halves / 3 + quantiles.TINY_PRICE)]


def _ceilings(later: ListedSmile | None) -> list[Aim]:
    if later is None:
        return []
    steps = np.linspace(0, len(later.strikes) - 1, 3 * len(later.strikes) - 2)
    strikes = np.interp(steps, np.arange(len(later.strikes)), later.strikes)
    prices = later.prices(strikes)
    return [Aim(strikes, 0 * prices, prices, calendar_slack(prices) / 20)]


def _listed(log_slopes: np.ndarray, maturity: float) -> ListedSmile | None:
    found = Distribution(log_slopes)
    strikes = found.quantile(_LISTED)
    strikes = strikes[strikes > quantiles.TINY_PRICE]
    deviations = found.black_deviations(strikes)
    is_listed = found.prices(strikes) > 10 * quantiles.TINY_PRICE
    is_listed &= deviations < 0.9 * MAX_VOL * maturity**0.5
    strikes, deviations = strikes[is_listed], deviations[is_listed]
    if not (len(strikes) and (np.diff(strikes) > 0).all()):
        return None
    again = fitted(strikes, deviations)
    return ListedSmile(strikes, deviations, again) if np.isfinite(again).all() else None


def _crosses(smile: ListedSmile, later: ListedSmile) -> bool:
    both = np.stack([smile.log_slopes, later.log_slopes])
    return bool(len(calendar_faults(both, [smile.strikes, later.strikes])))
