"""The forward and the rate of each expiry of a chain, and whether its options are American."""

from collections.abc import Mapping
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
from jaxhedge.errors import InputError
from jaxhedge.files.wording import option

STYLES = ("european", "american")

# One style must fit this much better, as the log of a ratio of likelihoods, to be taken unasked.
_EVIDENCE = 3.0
# Nobody is asked if the styles agree to this in the rate, and to that share of the forward.
_SAME_RATE, _SAME_FORWARD = 0.005, 0.001


class ExpiryQuotes(NamedTuple):
    """The sound quotes of one expiry."""

    options: Mapping[str, np.ndarray]
    maturity: float
    level: float | None
    """The underlying's."""

    def parity(self, rate: float | None, style: str) -> Parity | None:
        quotes = pairs(self.options)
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


def exercise_style(chain: list[ExpiryQuotes], rate: float | None) -> str:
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


def parities(
    chain: list[ExpiryQuotes], rate: float | None, style: str
) -> tuple[list[Parity | None], float]:
    """For each expiry, None without pairs; and the rate for those that do not fix their own."""
    fitted = [series.parity(rate, style) for series in chain]
    rates = [x.rate for x in fitted if x and x.is_sound]
    if rate is None and not rates:
        raise InputError("rate", _why_no_rate(chain, fitted))
    rate = float(np.median(rates)) if rate is None else rate
    both = zip(fitted, chain, strict=True)
    return [x if x and x.is_sound else series.parity(rate, style) for x, series in both], rate


def _why_no_rate(chain: list[ExpiryQuotes], fitted: list[Parity | None]) -> str:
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
