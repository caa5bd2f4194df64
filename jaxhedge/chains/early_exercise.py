"""What the right to exercise early adds to the options of one expiry.

That depends on when the underlying pays out what its spot is worth beyond its prepaid forward.
"""

from typing import NamedTuple

import numpy as np

from jaxhedge.model.curves import TermLike, as_term
from jaxhedge.model.dividends import check_dividends
from jaxhedge.numerics import american
from jaxhedge.numerics.black import implied_deviation

# The lattices' nodes to a deviation: for slopes, while parity is solved, and for the quotes.
ROUGH, FAIR, FINE = 2, 3, 5

# Unknown dividends are tried so many years apart, the last at these shares of that before expiry.
_PERIODS, _PHASES = (0.25, 0.5, 1.0), (0.1, 0.4, 0.75)

Dividends = tuple[tuple[float, float], ...]
"""Pairs of the time at which a dividend goes ex, and its cash."""


def dividends_from(key: str, given: TermLike) -> Dividends:
    """Dividends as an `Asset` takes them, checked."""
    check_dividends(key, curve := as_term(key, given))
    return tuple(zip(curve.times.tolist(), curve.values.tolist(), strict=True))


def value_today(dividends: Dividends | None, rate: float, maturity: float) -> float:
    """What the dividends that go ex by `maturity` are worth."""
    return float(sum(x * np.exp(-rate * time) for time, x in dividends or () if time <= maturity))


def likely_ex_times(maturity: float) -> list[tuple[float, ...]]:
    """Some ways in which unknown dividends may fall before an expiry."""
    periods = sorted({min(x, maturity) for x in _PERIODS})
    return [tuple(np.arange(maturity - x * phase, 0, -x)) for x in periods for phase in _PHASES]


class UnderlyingTerms(NamedTuple):
    """The underlying up to one expiry. Its methods take arrays with an entry for each option."""

    maturity: float
    prepaid: float
    """The forward, discounted."""
    discount: float
    surplus: float
    """What the spot is worth beyond the prepaid forward and the known dividends."""
    dividends: Dividends = ()
    guessed: tuple[float, ...] = ()
    """The times at which the surplus is paid, in equal parts. With none, it is an even yield."""

    @property
    def forward(self) -> float:
        return self.prepaid / self.discount

    @property
    def rate(self) -> float:
        return float(-np.log(self.discount) / self.maturity)

    @property
    def spot(self) -> float:
        return self.prepaid + value_today(self.dividends, self.rate, self.maturity) + self.surplus

    def premiums(
        self, sign: np.ndarray, strike: np.ndarray, deviation: np.ndarray, nodes: int
    ) -> np.ndarray:
        """The American values less the European. `sign` is 1 for calls, and -1 for puts."""
        carries = [self._carry(*x) for x in american.lattices(nodes)]
        return american.premium(carries, sign, strike, deviation)

    def deviations(self, sign: np.ndarray, strike: np.ndarray, price: np.ndarray) -> np.ndarray:
        """Black's deviations at these European prices, by rising strike. Gaps are filled in."""
        scaled = strike / self.forward
        found = implied_deviation(scaled, price / self.prepaid - np.maximum(sign * (1 - scaled), 0))
        if not (is_known := np.isfinite(found)).any():
            return np.full(len(strike), 1e-3)
        return np.interp(strike, strike[is_known], found[is_known])

    def _carry(self, clock: np.ndarray, nodes: int) -> american.Carry:
        paid = [(t, x * np.exp(-self.rate * t)) for t, x in self.dividends if t <= self.maturity]
        guessed = self.guessed if self.surplus > 0 else ()
        paid += [(time, self.surplus / len(guessed)) for time in guessed]
        ex_times, values = np.reshape(paid, (-1, 2)).T
        times = american.with_ex_times(self.maturity * clock[:, None], ex_times)
        to_come, passed = american.to_come(times, ex_times, values), times / self.maturity
        lognormal = self.prepaid * (1 + (not guessed) * self.surplus / self.prepaid) ** (1 - passed)
        return american.Carry(passed, lognormal + to_come, to_come, self.discount**passed, nodes)
