"""The one path from a chain to its style of exercise, its rate, and each expiry's forward."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxhedge.chains.early_exercise import Dividends, UnderlyingTerms, value_today
from jaxhedge.chains.parity import LOWEST_RATE, VAGUE_RATE, Parity, Payout, european_parity, pairs
from jaxhedge.chains.readings import EVIDENCE, ExpiryQuotes, Readings
from jaxhedge.chains.roots import is_european
from jaxhedge.errors import InputError
from jaxhedge.files.wording import option
from jaxhedge.model.proxy import STYLES, require_style

# With so much evidence for a style, further expiries are not read.
_PROOF = 10 * EVIDENCE
# What a rate from an expiry a year away may be off by.
_RATE_DRIFT = 0.003
# A level may be this share off what parity implies, and that share more for each year to expiry.
_STALE_LEVEL, _MOST_CARRY = 0.01, 0.15
# Dividends of more than this share of the level are in another unit.
_MOST_PAID = 0.75

_EITHER_STYLE = f"Give {option('exercise', STYLES[0])} or {option('exercise', STYLES[1])}."


class ExpiryMarket(NamedTuple):
    underlying: UnderlyingTerms
    premiums: np.ndarray
    """For each quote, the part that pays for the right to exercise early."""
    by_parity: float | None
    """The forward that the quotes imply, if they have pairs."""


class ChainMarket:
    """What put-call parity says of a chain. `warnings` lists what had to be assumed.

    Expiries are named by their place in `every`.
    """

    def __init__(
        self,
        every: Sequence[ExpiryQuotes],
        exercise: str | None,
        rate: float | None,
        dividends: Dividends | None,
        wanted: Sequence[int] | None = None,
    ) -> None:
        """The style of `exercise`, unless it is given, is that of the `wanted` expiries or all.

        `dividends` are None if they are not known.
        """
        if exercise is not None:
            require_style("exercise", exercise)
        for x in (x for x in every if x.level):
            if (paid := value_today(dividends, 0, x.maturity)) > _MOST_PAID * (x.level or 0):
                problem = f"they add up to {paid:g}, and the underlying is at {x.level:g}."
                raise InputError("dividends", f"{problem} Give the cash for one unit.")
        self._dividends, self.warnings = dividends, []
        self.every = self._with_sound_levels(every, rate)
        """The expiries, without any level that parity contradicts."""
        self._readings = functools.cache(lambda i, rate: Readings(self.every[i], rate, dividends))
        wanted = range(len(every)) if wanted is None else wanted
        if not exercise and any(map(_must_be_european, self.every)):
            exercise = "european"
        self._is_style_open = not exercise and not any(_has_pairs(every[i]) for i in wanted)
        self.style = exercise or _style([self._readings(i, rate) for i in reversed(wanted)])

    def _with_sound_levels(
        self, every: Sequence[ExpiryQuotes], rate: float | None
    ) -> list[ExpiryQuotes]:
        """The first expiry with pairs judges each level, since it leaves the least to carry."""
        is_sound: dict[float | None, bool] = {None: False}
        for series in (x for x in every if x.level not in is_sound and _has_pairs(x)):
            quotes, maturity = pairs(series.options), series.maturity
            found = european_parity(quotes, maturity, rate)
            known = found.rate if found and found.is_sound else 0.0
            nearest = np.argsort(abs(quotes.call - quotes.put))[:3]
            forward = np.median((quotes.strike + quotes.call - quotes.put)[nearest])
            prepaid = forward * np.exp(-known * maturity)
            # A future's level is its forward.
            ends = sorted([prepaid + value_today(self._dividends, known, maturity), forward])
            gap = abs(np.clip(series.level or 0, *ends) / (series.level or 1) - 1)
            is_sound[series.level] = gap <= _STALE_LEVEL + _MOST_CARRY * maturity
            if not is_sound[series.level]:
                self.warnings.append(
                    f"The underlying's level of {series.level:.6g} does not fit the forward of "
                    f"{forward:.6g} that the quotes imply. If a dividend lies between them, give "
                    "the dividends."
                )
        return [x if is_sound.get(x.level, True) else x._replace(level=None) for x in every]

    def implied_rate(self, time: float) -> float:
        """The rate of the expiry that best tells it up to `time`. The nearest are tried first."""
        best, least = None, np.inf
        distances = [_RATE_DRIFT * abs(x.maturity - time) for x in self.every]
        order = np.argsort(distances, stable=True).tolist()
        for i in order:
            found = self._readings(i, None).of_style(self.style) if distances[i] < least else None
            is_better = found and found.is_sound and found.rate_error + distances[i] < least
            if found and is_better and not self._needs_dividends(i, None):
                best, least = found.rate, found.rate_error + distances[i]
        if best is None:
            self._require_dividends(order[0], None)
            fitted = [self._readings(i, None).of_style(self.style) for i in order]
            raise InputError("rate", _why_no_rate(self.every, fitted))
        return best

    def expiry(self, place: int, rate: float, forward: float | None) -> ExpiryMarket | None:
        """One expiry at this rate. Its forward is the given one, parity's, or its level grown."""
        self._require_dividends(place, rate)
        series, found = self.every[place], self._readings(place, rate).of_style(self.style)
        maturity, discount = series.maturity, float(np.exp(-rate * series.maturity))
        if found and not forward and self.style == "american":
            underlying = found.underlying
        elif forward := forward or (found and found.forward) or self._grown(series, rate):
            level = series.level or (found.underlying.spot if found and found.early.any() else None)
            payout = Payout(level, self._dividends or ())
            underlying = payout.underlying(maturity, forward * discount, discount)
        else:
            return None
        premiums = np.zeros(len(series.options["strike"]))
        if self.style == "american":
            premiums = series.early_exercise(underlying)
            if found and not found.explains_quotes:
                self.warnings.append(
                    "Less their premiums for early exercise, many quotes miss put-call parity. "
                    "Check the dividends and the rate."
                )
        elif self._is_style_open:
            _require_either_style_to_serve(series, underlying)
        return ExpiryMarket(underlying, premiums, found and found.forward)

    def _grown(self, series: ExpiryQuotes, rate: float) -> float | None:
        """The forward from the level alone."""
        if not series.level:
            return None
        if self._dividends is None:
            self.warnings.append(
                "With no pairs of a call and a put, a forward ignores dividends. Give the "
                "dividends or the forward, or in a deal the asset's dividend_yield."
            )
        prepaid = series.level - value_today(self._dividends, rate, series.maturity)
        return prepaid * float(np.exp(rate * series.maturity))

    def _needs_dividends(self, place: int, rate: float | None) -> bool:
        return self.style == "american" and self._readings(place, rate).needs_dividends

    def _require_dividends(self, place: int, rate: float | None) -> None:
        if self._needs_dividends(place, rate):
            raise InputError(
                "dividends",
                "these American quotes suggest cash dividends before the expiry, and what early "
                "exercise adds to them depends on the days. Give each dividend's ex day and cash, "
                "or an empty list if there are none.",
            )


def _has_pairs(series: ExpiryQuotes) -> bool:
    return bool(len(pairs(series.options).strike))


def _style(chain: list[Readings]) -> str:
    """The style whose parity the quotes obey. Where that is in doubt and matters, it is asked."""
    evidence, doubts = 0.0, []
    for series in chain:
        if abs(evidence) > _PROOF or not (european := series.european):
            continue
        if american := series.best_american:
            if american.explains_quotes or european.explains_quotes:
                evidence += american.evidence_against(european)
            if (european.is_sound or american.is_sound) and not european.agrees_with(american):
                doubts.append((european, american))
    if doubts and abs(evidence) < EVIDENCE:
        european, american = (f"{x.forward:.5g} at a rate of {x.rate:.2%}" for x in doubts[0])
        raise InputError(
            "exercise",
            f"the quotes may be European, with a forward of {european}, or American, with "
            f"{american}. {_EITHER_STYLE}",
        )
    return "american" if evidence >= EVIDENCE else "european"


def _must_be_european(series: ExpiryQuotes) -> bool:
    """Whether the root is, or puts are offered well under what exercise would pay."""
    options, level = series.options, series.level or np.nan
    intrinsic = np.where(options["type"] == "put", options["strike"] - level, np.nan)
    return is_european(options) or bool(np.sum(options["ask"] < intrinsic - 0.01 * level) > 2)


def _require_either_style_to_serve(series: ExpiryQuotes, underlying: UnderlyingTerms) -> None:
    options, premiums = series.options, series.early_exercise(underlying)
    halves = np.maximum((options["ask"] - options["bid"]) / 2, 1e-4 * underlying.forward)
    if premiums[row := (premiums / halves).argmax()] > halves[row]:
        raise InputError(
            "exercise",
            "with no pairs of a call and a put, the quotes do not show their style, and early "
            f"exercise would add {premiums[row]:.3g} to the {options['type'][row]} at "
            f"{options['strike'][row]:g}. {_EITHER_STYLE}",
        )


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
    if best.rate < LOWEST_RATE:
        return (
            f"put-call parity implies {best.rate:.1%}, which no market has had. Check the style of "
            "exercise and the dividends, or give the rate."
        )
    return (
        f"put-call parity implies {best.rate:.0%}, which few markets have had. Check the expiry "
        "and the day of the quotes, or give the rate."
    )
