"""The best trade for any budget, chosen on one set of scenarios. Its arguments are in money."""

import dataclasses

import numpy as np

from jaxhedge.protection.lots import FEW_PROXIES, in_whole_lots
from jaxhedge.protection.measures import Deviation, Measure, Shortfall, Terms, Vector
from jaxhedge.protection.simulator import Paid

# A proxy whose payment differs from the usual one on fewer paths than this cannot be judged.
FEWEST_CASES = 20
# A cost in deviations, which makes the smallest of several equally good trades the best.
_TIE_BREAK = 1e-6
# A ticket that deviates by less than this share of the book is only the tolerance of a solver.
_SLIVER = 1e-4
# Among many proxies, tickets below one of these shares go if that adds so little to the risk.
_SMALL, _LITTLE = (0.1, 0.03, 0.01), 1e-3


@dataclasses.dataclass(frozen=True)
class Choice:
    """The search for the trade of least risk, scaled so that the book deviates by 1."""

    measure: Measure
    terms: Terms
    """In the units of the measure, for the proxies that are `is_used`."""
    in_money: Terms
    is_used: np.ndarray
    unit: Vector
    """How many of each of those proxies deviate as much as the book."""
    deviation: float
    """The book's."""

    @classmethod
    def of(cls, paid: Paid, terms: Terms, confidence: float | None) -> "Choice":
        """For the least shortfall at this `confidence`; or without one, for the least deviation."""
        is_risky = varies(paid, FEWEST_CASES)
        is_used = is_risky[1:] & (terms.lower < terms.upper) & varies(paid[:1], 1)
        rows = paid[np.append(True, is_used)]
        rows -= rows.mean(axis=1, keepdims=True)
        deviations = rows.std(axis=1) + 1e-300
        rows /= deviations[:, None]
        unit, per_unit = deviations[0] / deviations[1:], 1 / deviations[1:]
        bid, ask, half_spread, lower, upper, lot = terms.only(is_used)[:6]
        cash = bid * per_unit, ask * per_unit, half_spread * per_unit + _TIE_BREAK
        scaled = Terms(*cash, lower / unit, upper / unit, lot / unit)
        measure = (
            Deviation(-rows[0], rows[1:])
            if confidence is None
            else Shortfall(-rows[0], rows[1:], confidence)
        )
        return cls(measure, scaled, terms, is_used, unit, float(deviations[0]))

    def best(self, budget: float) -> Vector:
        """How many of each proxy to sell, for a premium of at most `budget`."""
        if not self.is_used.any():
            return np.zeros(len(self.is_used))
        terms = self.terms._replace(budget=budget / self.deviation)
        found = in_whole_lots(self.measure, terms, _tidied(self.measure, terms))
        is_sliver = (abs(found) < _SLIVER) & (terms.lot == 0)
        alpha = self._in_legs(np.where(is_sliver, 0, found), budget)
        # A sliver that is sold may be what pays for the last whole lot.
        return alpha if self.in_money.premium(alpha) <= budget else self._in_legs(found, budget)

    def _in_legs(self, scaled: Vector, budget: float) -> Vector:
        alpha, money = np.zeros(len(self.is_used)), self.in_money
        alpha[self.is_used] = scaled * self.unit
        lot = np.where(money.lot > 0, money.lot, 1)
        alpha = np.where(money.lot > 0, lot * (alpha / lot).round(), alpha)
        return _within_budget(np.clip(alpha, money.lower, money.upper), money, budget) + 0.0


def _tidied(measure: Measure, terms: Terms) -> Vector:
    """The best trade in any amounts; among many proxies, less small tickets that gain little.

    Among a chain's options those mostly fit the sample's noise, and nobody wants to trade them.
    """
    alpha = measure.least(terms)
    if len(alpha) <= FEW_PROXIES:
        return alpha
    tickets, allowed = (abs(alpha) >= _SLIVER).sum(), (1 + _LITTLE) * measure.risk(alpha, terms)
    for size in _SMALL:
        if 0 < (is_kept := abs(alpha) >= size).sum() < tickets:
            fewer, own = 0 * alpha, terms.only(is_kept)
            fewer[is_kept] = dataclasses.replace(measure, gains=measure.gains[is_kept]).least(own)
            if measure.risk(fewer, terms) <= allowed:
                return fewer
    return alpha


def varies(paid: Paid, cases: int) -> np.ndarray:
    """For each row, whether it differs from its usual payment on at least so many paths."""
    usual = np.median(paid[:, :1001], axis=1, keepdims=True)
    return (abs(paid - usual) > 1e-9 * abs(usual)).sum(axis=1) >= cases


def _within_budget(alpha: Vector, terms: Terms, budget: float) -> Vector:
    """The trade with its purchases cut by what a solver's tolerance has let them overspend."""
    is_cut = (terms.lot == 0) & (alpha * np.where(alpha > 0, terms.bid, terms.ask) < 0)
    excess, spent = terms.premium(alpha) - budget, terms.premium(alpha * is_cut)
    if excess <= 0 or not spent:
        return alpha
    return alpha * (1 - is_cut * min(excess / spent + 1e-12, 1))
