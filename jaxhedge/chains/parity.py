"""The forward and the rate of one expiry, from put-call parity.

European options obey `call - put = exp(-rT) (F - K)`. American ones obey it once each has its
premium for early exercise taken off. That premium depends on `F` and `r` in turn, so they are
found by damped Gauss-Newton steps, with each strike's volatility from its option out of the money.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxhedge.chains.early_exercise import FAIR, ROUGH, Dividends, UnderlyingTerms

# Quotes that imply a rate outside these, or leave it less certain than that, do not give one. The
# lowest that a central bank has set is -0.75%.
LOWEST_RATE, HIGHEST_RATE, VAGUE_RATE = -0.015, 0.3, 0.02
# A search seldom crosses a rate of 0, where early exercise passes from puts to calls. So one starts
# at no less than this, and another may start below 0.
_FIRST_RATE = 0.03
# The search keeps between these rates.
_SEARCHED_RATES = -0.2, 1.0
# Guessed dividends start at no less than this share of the spot, or the search may stall too.
_FIRST_DIVIDEND = 0.006
# The quotes may say little of a surplus or an ex day. So a step in them counts as a pair's miss, if
# it is this share of the spot, or that share of the time to expiry.
_SURPLUS_STEP, _DELAY_STEP = 0.01, 0.1
# The search ends after so many steps, or once two leave more than this share of the misfit.
_MOST_STEPS, _STALLED = 10, 0.9
# Two readings agree if their European values are within this share of each pair's noise.
_SAME = 0.4
# A reading with a larger misfit leaves many pairs outside their spreads.
_POOR_FIT = 0.75


class PairedQuotes(NamedTuple):
    """The strikes that have both a call and a put, with their mids."""

    strike: np.ndarray
    call: np.ndarray
    put: np.ndarray
    noise: np.ndarray
    """How far the call less the put may be from parity: half their spreads, or a tick."""


class Payout(NamedTuple):
    """What is known or supposed of the underlying's spot, and of what it pays."""

    level: float | None
    """The spot. If it is None, the spot is the prepaid forward and the dividends."""
    dividends: Dividends = ()
    guessed: tuple[float, ...] = ()
    """As in `UnderlyingTerms`. A fit moves them all by one delay."""
    fits_spot: bool = False
    """Whether the spot is rather the one that the quotes fit best."""

    def underlying(
        self, maturity: float, prepaid: float, discount: float, surplus: float = 0, delay: float = 0
    ) -> UnderlyingTerms:
        """The underlying at this point of a fit."""
        guessed = tuple(np.clip(np.add(self.guessed, delay), 0.002 * maturity, 0.998 * maturity))
        figures = map(float, (prepaid, discount, surplus))
        found = UnderlyingTerms(maturity, *figures, dividends=self.dividends, guessed=guessed)
        return found._replace(surplus=self.level - found.spot) if self.level else found


class Parity(NamedTuple):
    """One reading of an expiry's pairs."""

    underlying: UnderlyingTerms
    rate_error: float
    """0 if the rate was given."""
    misses: np.ndarray
    """Of each pair, in units of its noise."""
    early: np.ndarray
    """The premiums for early exercise in the calls and in the puts, as two rows in that unit."""

    @property
    def forward(self) -> float:
        return self.underlying.forward

    @property
    def rate(self) -> float:
        return self.underlying.rate

    @property
    def misfit(self) -> float:
        """The mean miss of the best four fifths, since any chain has stale quotes."""
        best = np.sort(self.misses)[: len(self.misses) - len(self.misses) // 5]
        return float(best.mean()) + 0.01

    @property
    def explains_quotes(self) -> bool:
        return self.misfit < _POOR_FIT

    @property
    def is_sound(self) -> bool:
        return not self.rate_error or (
            LOWEST_RATE <= self.rate <= HIGHEST_RATE and self.rate_error <= VAGUE_RATE
        )

    def evidence_against(self, other: "Parity") -> float:
        """The log of the ratio of this reading's likelihood to another's, of the same pairs."""
        freedom = len(self.misses) - (2 if self.rate_error else 1)
        return float(freedom * np.log(other.misfit / self.misfit))

    def agrees_with(self, other: "Parity") -> bool:
        """Whether both readings make about the same European quotes of the same pairs."""
        return bool(abs(self.early - other.early).max() < _SAME)


def pairs(options: Mapping[str, np.ndarray]) -> PairedQuotes:
    mid, width = (options["bid"] + options["ask"]) / 2, options["ask"] - options["bid"]
    calls, puts = (np.flatnonzero(options["type"] == kind) for kind in ("call", "put"))
    strikes = options["strike"]
    strike, i, j = np.intersect1d(strikes[calls], strikes[puts], return_indices=True)
    ticks = (x for x in 0.1 ** np.arange(1, 7) if np.allclose(mid / x, np.round(mid / x), rtol=0))
    # Settlement prices have no spread, but they are rounded.
    noise = np.where(width > 0, width, next(ticks, 0))
    noise = np.maximum((noise[calls[i]] + noise[puts[j]]) / 2, 1e-5 * strike)
    return PairedQuotes(strike, mid[calls[i]], mid[puts[j]], noise)


def european_parity(quotes: PairedQuotes, maturity: float, rate: float | None) -> Parity | None:
    """None if the pairs are too few or make no sense. The rate is fitted unless it is given."""
    point, is_free = np.array([0, np.exp(-(rate or 0) * maturity)]), np.array([True, rate is None])
    slopes = np.column_stack([np.ones(len(quotes.strike)), -quotes.strike]) / quotes.noise[:, None]
    gaps = (quotes.call - quotes.put) / quotes.noise
    if len(gaps) < is_free.sum():
        return None
    step, errors = _step(slopes, gaps - slopes @ point, np.where(is_free, np.inf, 0))
    if (point := point + step).min() <= 0:
        return None
    underlying, misses = Payout(None).underlying(maturity, *point), abs(gaps - slopes @ point)
    return Parity(underlying, errors[1] / maturity, misses, np.zeros((2, len(gaps))))


def american_parity(
    quotes: PairedQuotes, maturity: float, rate: float | None, payout: Payout
) -> Parity | None:
    """The same for American options, on an underlying with this payout."""
    if not (european := european_parity(quotes, maturity, rate)):
        return None
    starts = [np.clip(european.rate, _FIRST_RATE, HIGHEST_RATE) if rate is None else rate]
    if rate is None and LOWEST_RATE - VAGUE_RATE < european.rate < 0 and not payout.guessed:
        starts.append(european.rate)
    found = (_searched(quotes, european, rate, payout, x) for x in starts)
    return min(filter(None, found), key=lambda x: x.misfit, default=None)


def _searched(
    quotes: PairedQuotes, european: Parity, rate: float | None, payout: Payout, first_rate: float
) -> Parity | None:
    """The unknowns are the prepaid forward, the discount factor, the surplus and the delay."""
    strike, maturity = quotes.strike, european.underlying.maturity
    point = _first_point(european, first_rate, payout)
    is_free = np.array([True, rate is None, payout.fits_spot, bool(payout.guessed)])
    usual = [np.inf, np.inf, _SURPLUS_STEP * point[0], _DELAY_STEP * maturity]
    bumps = 1e-3 * np.array([*min(maturity, 1) * point[[0, 1, 0]], 10 * maturity])
    is_call, signs = strike >= european.forward, np.repeat([1, -1], len(strike))

    def misses_at(point: np.ndarray, deviation: np.ndarray, nodes: int) -> tuple[Any, Any]:
        """Each pair's miss in units of its noise; and the premiums of the calls and the puts."""
        terms = signs, np.tile(strike, 2), np.tile(deviation, 2), nodes
        early = payout.underlying(maturity, *point).premiums(*terms).reshape(2, -1)
        gaps = (quotes.call - early[0]) - (quotes.put - early[1])
        return (gaps - point[0] + point[1] * strike) / quotes.noise, early

    readings, early = [], np.zeros((2, len(strike)))
    for _ in range(_MOST_STEPS):
        underlying = payout.underlying(maturity, *point)
        out_of_the_money = np.where(is_call, quotes.call - early[0], quotes.put - early[1])
        deviation = underlying.deviations(2 * is_call - 1, strike, out_of_the_money)
        misses, early = misses_at(point, deviation, FAIR)
        rough, slopes = misses_at(point, deviation, ROUGH)[0], np.zeros((len(strike), len(point)))
        for i in np.flatnonzero(is_free):
            bumped = misses_at(point + np.diag(bumps)[i], deviation, ROUGH)[0]
            slopes[:, i] = (rough - bumped) / bumps[i]
        step, errors = _step(slopes, misses, np.where(is_free, usual, 0))
        readings.append(Parity(underlying, errors[1] / maturity, abs(misses), early / quotes.noise))
        if len(readings) > 1 and abs(slopes @ step).max() < 0.02:
            return readings[-1]
        if len(readings) > 3 and readings[-1].misfit > _STALLED * readings[-3].misfit:
            break
        point = point + step
        if rate is None:
            point[1] = np.clip(point[1], *np.exp(-maturity * np.flip(_SEARCHED_RATES)))
        if not point[0] > 2 * max(-point[2], 0):
            break
    # Where the steps circle a kink, the best of them serves. The first had no premiums to go on.
    return min(readings[1:], key=lambda x: x.misfit, default=None)


def _first_point(european: Parity, rate: float, payout: Payout) -> np.ndarray:
    maturity = european.underlying.maturity
    prepaid = european.forward * (discount := np.exp(-rate * maturity))
    paid_out = max(_FIRST_DIVIDEND, _FIRST_RATE * maturity * payout.fits_spot)
    if payout.guessed and payout.level:
        prepaid = min(prepaid, payout.level * (1 - paid_out))
    return np.array([prepaid, discount, payout.fits_spot * paid_out * prepaid, 0])


def _step(slopes: np.ndarray, misses: np.ndarray, usual: np.ndarray) -> tuple[Any, list[float]]:
    """The step for which `slopes @ step = misses`, and each unknown's error.

    A step of the `usual` size counts as a miss of 1, and an unknown whose size is 0 stays. Stale
    pairs are dropped one by one.
    """
    is_free, kept = usual > 0, np.ones(len(misses), bool)
    damping, (step, errors) = np.diag(1 / usual[is_free]), np.zeros((2, len(usual)))
    while True:
        inverse = np.linalg.pinv(np.vstack([slopes[kept][:, is_free], damping]))
        step[is_free] = inverse[:, : kept.sum()] @ misses[kept]
        left = np.abs(misses - slopes @ step)
        if left[kept].max() <= 1 or kept.sum() <= max(len(misses) / 3, 2):
            errors[is_free] = np.linalg.norm(inverse, axis=1)
            return step, errors.tolist()
        kept[(kept * left).argmax()] = False
