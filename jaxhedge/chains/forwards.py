"""The one path from a chain to its style of exercise, its rate, and each expiry's forward."""

import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxhedge.chains.early_exercise import Tree
from jaxhedge.chains.parity import (
    VAGUE_RATE,
    Parity,
    american_parity,
    european_parity,
    pairs,
)
from jaxhedge.errors import InputError, suggestion
from jaxhedge.files.wording import option

STYLES = ("european", "american")

# One style must fit this much better, as the log of a ratio of likelihoods, to be taken unasked.
_EVIDENCE = 3.0
# Nobody is asked if the styles agree to this in the rate, and to that share of the forward.
_SAME_RATE, _SAME_FORWARD = 0.005, 0.001
# American parity runs on trees, and so on no more than this many strikes.
_MOST_PAIRS = 24
# What a rate from an expiry a year away may be off by.
_RATE_DRIFT = 0.003


class ExpiryQuotes(NamedTuple):
    """The sound quotes of one expiry."""

    options: Mapping[str, np.ndarray]
    maturity: float
    level: float | None
    """The underlying's price, if the chain has it."""

    def thinned(self) -> "ExpiryQuotes":
        """These quotes at so few strikes, evenly chosen, that trees can value them all."""
        if len(strikes := pairs(self.options).strike) <= _MOST_PAIRS:
            return self
        chosen = strikes[np.linspace(0, len(strikes) - 1, _MOST_PAIRS).astype(int)]
        rows = np.isin(self.options["strike"], chosen)
        return self._replace(options={key: x[rows] for key, x in self.options.items()})

    def parity(self, rate: float | None, style: str) -> Parity | None:
        quotes = pairs((self if style == "european" else self.thinned()).options)
        european = european_parity(quotes, self.maturity, rate)
        if style == "european" or european is None:
            return european
        spots = [self.level]
        if self.level is None:
            # Dividends may be none, half the rate, or all of it, as on a future.
            spots += [
                european.forward * np.exp(-european.rate * self.maturity * x) for x in (0.5, 0)
            ]
        fits = (american_parity(quotes, self.maturity, rate, spot) for spot in spots)
        return min(filter(None, fits), key=lambda fit: fit.misfit, default=None)

    def early_exercise(self, forward: float, rate: float, spot: float | None) -> np.ndarray:
        """Each American option's premium, at the volatility of those out of the money."""
        prepaid = forward * float(np.exp(-rate * self.maturity))
        tree = Tree(spot or self.level or prepaid, forward, rate, self.maturity)
        strike, sign = self.options["strike"], np.where(self.options["type"] == "call", 1, -1)
        mid = (self.options["bid"] + self.options["ask"]) / 2
        rows = np.flatnonzero((sign > 0) == (strike >= forward))
        rows = rows[np.argsort(strike[rows])] if len(rows) else np.argsort(strike)
        vol = tree.vol(sign[rows], strike[rows], mid[rows])
        return tree.premium(sign, strike, np.interp(strike, strike[rows], vol))


class ExpiryMarket(NamedTuple):
    forward: float
    premiums: np.ndarray
    """For each quote, the part that pays for the right to exercise early."""
    by_parity: float | None
    """The forward that the quotes imply, if they have pairs."""


class ChainMarket:
    """What put-call parity says of a chain. `warnings` lists what had to be assumed."""

    def __init__(
        self,
        every: Sequence[ExpiryQuotes],
        exercise: str | None,
        rate: float | None,
        wanted: Sequence[ExpiryQuotes] | None = None,
    ) -> None:
        """The style of `exercise`, unless it is given, is that of the `wanted` expiries or all."""
        if exercise not in (None, *STYLES):
            hint = suggestion(str(exercise), STYLES)
            raise InputError("exercise", f"{exercise!r} is unknown. {hint}")
        self.style = exercise or _style([x.thinned() for x in wanted or every], rate)
        self._every, self.warnings = every, []
        self._with_own_rate = functools.cache(lambda i: every[i].parity(None, self.style))
        if not exercise and not any(len(pairs(x.options).strike) for x in wanted or every):
            self.warnings.append(
                "Without pairs of a call and a put, the options were taken as European. If they "
                f"are not, give {option('exercise', 'american')}."
            )

    def implied_rate(self, time: float) -> float:
        """The rate of the expiry that best tells it up to `time`. The nearest are tried first."""
        best, least = None, np.inf
        distances = [_RATE_DRIFT * abs(x.maturity - time) for x in self._every]
        for i in np.argsort(distances, stable=True).tolist():
            found = self._with_own_rate(i) if distances[i] < least else None
            if found and found.is_sound and found.rate_error + distances[i] < least:
                best, least = found.rate, found.rate_error + distances[i]
        if best is None:
            fitted = [self._with_own_rate(i) for i in range(len(self._every))]
            raise InputError("rate", _why_no_rate(self._every, fitted))
        return best

    def expiry(
        self, quotes: ExpiryQuotes, rate: float, forward: float | None
    ) -> ExpiryMarket | None:
        """One expiry at this rate. Its forward is the given one, parity's, or its level grown."""
        found = quotes.parity(rate, self.style)
        spot = found.spot if found and not (forward and quotes.level) else None
        if not (forward := forward or (found and found.forward)):
            if not quotes.level:
                return None
            forward = quotes.level * float(np.exp(rate * quotes.maturity))
            self.warnings.append(
                "With no pairs of a call and a put, a forward ignores dividends. Give the forward, "
                "or in a deal the asset's dividend_yield."
            )
        premiums = np.zeros(len(quotes.options["strike"]))
        if self.style == "american":
            premiums = quotes.early_exercise(forward, rate, spot)
        return ExpiryMarket(forward, premiums, found and found.forward)


def _style(chain: list[ExpiryQuotes], rate: float | None) -> str:
    """The style whose parity the quotes obey. Where that is in doubt and matters, it is asked."""
    if any(map(_is_below_intrinsic, chain)):
        return "european"
    evidence, doubts = 0.0, []
    for series in chain:
        european, american = (series.parity(rate, style) for style in STYLES)
        if european and american:
            freedom = len(european.misses) - (2 if rate is None else 1)
            evidence += freedom * np.log(european.misfit / american.misfit)
            is_same = abs(american.forward / european.forward - 1) < _SAME_FORWARD
            if european.is_sound and not (
                is_same and abs(american.rate - european.rate) < _SAME_RATE
            ):
                doubts.append((european, american))
    if doubts and abs(evidence) < _EVIDENCE:
        european, american = (f"{x.forward:.5g} at a rate of {x.rate:.2%}" for x in doubts[-1])
        raise InputError(
            "exercise",
            f"the quotes may be European, with a forward of {european}, or American, with "
            f"{american}. Give {option('exercise', STYLES[0])} or {option('exercise', STYLES[1])}.",
        )
    return "american" if evidence >= _EVIDENCE else "european"


def _is_below_intrinsic(series: ExpiryQuotes) -> bool:
    """Whether puts are offered well under what exercise would pay. No American one is."""
    options, level = series.options, series.level or np.nan
    intrinsic = np.where(options["type"] == "put", options["strike"] - level, np.nan)
    return bool(np.sum(options["ask"] < intrinsic - 0.01 * level) > 2)


def _why_no_rate(chain: Sequence[ExpiryQuotes], fitted: list[Parity | None]) -> str:
    if max(len(pairs(series.options).strike) for series in chain) < 2:
        return (
            "too few strikes have both a call and a put to imply it. Give the rate, and the "
            "forward too if the chain has neither pairs nor the underlying's level."
        )
    best = min(filter(None, fitted), key=lambda x: x.rate_error, default=None)
    if best is None:
        return "a call less a put does not fall as the strike rises. Check the types and strikes."
    if best.rate_error > VAGUE_RATE:
        return (
            f"put-call parity fixes it only to within {best.rate_error:.1%}, as the spreads are "
            "wide for these strikes and so near an expiry. Give the rate."
        )
    return (
        f"put-call parity implies {best.rate:.0%}, which is no interest rate. Check the expiry and "
        "the day of the quotes, or give the rate."
    )
