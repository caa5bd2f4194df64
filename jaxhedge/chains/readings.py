"""The ways to read one expiry's quotes: as European, or as American with some payout."""

import functools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxhedge.chains.early_exercise import FAIR, FINE, Dividends, UnderlyingTerms, likely_ex_times
from jaxhedge.chains.parity import Parity, Payout, american_parity, european_parity, pairs

# One reading must fit this much better, as the log of a ratio of likelihoods, to rule out another.
EVIDENCE = 3.0

# American parity runs on lattices, and so on no more than this many strikes.
_MOST_PAIRS = 24
# A reading that misses by less than this share of the spreads is exact, but for rounding.
_EXACT_FIT = 0.03


class ExpiryQuotes(NamedTuple):
    """The sound quotes of one expiry."""

    options: Mapping[str, np.ndarray]
    maturity: float
    level: float | None
    """The underlying's price, if the chain has it."""

    def early_exercise(self, underlying: UnderlyingTerms) -> np.ndarray:
        """Each American option's premium, at the volatility of those out of the money."""
        strike, sign = self.options["strike"], np.where(self.options["type"] == "call", 1, -1)
        rows = np.flatnonzero((sign > 0) == (strike >= underlying.forward))
        rows = rows[np.argsort(strike[rows])] if len(rows) else np.argsort(strike)
        terms, mid = (sign[rows], strike[rows]), (self.options["bid"] + self.options["ask"]) / 2
        deviation = underlying.deviations(*terms, mid[rows])
        for _ in range(2):
            european = mid[rows] - underlying.premiums(*terms, deviation, FAIR)
            deviation = underlying.deviations(*terms, european)
        return underlying.premiums(sign, strike, np.interp(strike, strike[rows], deviation), FINE)


class Readings:
    """One expiry's readings at a rate, or each at its own. They are made as they are needed."""

    def __init__(
        self, series: ExpiryQuotes, rate: float | None, dividends: Dividends | None
    ) -> None:
        """`dividends` are None if they are not known."""
        self._series, self._rate, self._dividends = series, rate, dividends
        self._all = every = pairs(series.options)
        count = len(every.strike)
        rows = np.linspace(0, count - 1, min(count, _MOST_PAIRS)).astype(int)
        self._few = every._make(x[rows] for x in every)
        self._american = functools.cache(
            functools.partial(american_parity, self._few, series.maturity, rate)
        )

    def of_style(self, style: str) -> Parity | None:
        if style == "american":
            return self.american
        return european_parity(self._all, self._series.maturity, self._rate)

    @functools.cached_property
    def european(self) -> Parity | None:
        """The European reading of the pairs that the American readings use."""
        return european_parity(self._few, self._series.maturity, self._rate)

    @functools.cached_property
    def american(self) -> Parity | None:
        """The reading in which whatever is paid beyond the known dividends is an even yield.

        The spot is the level, or else leaves no such yield, unless the quotes rule that out.
        """
        usual = Payout(self._series.level, self._dividends or ())
        first = self._american(usual)
        if first and first.misfit < _EXACT_FIT:
            return first
        second = self._american(usual._replace(level=None, fits_spot=not usual.level))
        return second if second and (not first or _beats(second, first)) else first

    def _with_guesses(self) -> Iterator[Parity]:
        """Readings with guessed dividends, unless those are known."""
        level, maturity = self._series.level, self._series.maturity
        for times in likely_ex_times(maturity) if self._dividends is None else ():
            found = self._american(Payout(level, guessed=times, fits_spot=not level))
            if found and found.underlying.surplus > 0:
                yield found

    @functools.cached_property
    def needs_dividends(self) -> bool:
        """Whether `american` may be far off, for want of the dividends' days.

        It is if it does not explain the quotes, or if guessed dividends give other European quotes
        and fit about as well. Against a reading with no payout at all, they must fit better.
        """
        even = self.american
        if self._dividends is not None or not even or even.misfit < _EXACT_FIT:
            return False
        least = -EVIDENCE if self._pays_out(even.underlying.spot, even) else EVIDENCE
        likely = (x for x in self._with_guesses() if x.evidence_against(even) > least)
        return not (even.explains_quotes and all(map(even.agrees_with, likely)))

    @functools.cached_property
    def best_american(self) -> Parity | None:
        """The American reading to hold against the European one, which must exist."""
        european: Any = self.european
        if not (even := self.american) or (even.explains_quotes and _beats(even, european)):
            return even
        level = self._series.level
        if level and not self._pays_out(level, european) and _beats(european, even):
            return even
        return min([even, *self._with_guesses()], key=lambda x: x.misfit)

    def _pays_out(self, spot: float, reading: Parity) -> bool:
        return bool(spot - reading.underlying.prepaid > self._few.noise.min())


def _beats(first: Parity, second: Parity) -> bool:
    return first.evidence_against(second) >= EVIDENCE
