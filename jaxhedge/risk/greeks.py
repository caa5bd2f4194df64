"""The Greeks of each side, and how its static hedge moves."""

import dataclasses
import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxhedge.model.deal import Deal
from jaxhedge.model.numbers import replaced
from jaxhedge.pricing.hedging import side_sign
from jaxhedge.pricing.results import Quote
from jaxhedge.risk.derivatives import Differentiator
from jaxhedge.risk.quoted import Quoted, quoted

# With more assets than this, gamma has rows only for the claim's, and at most as many.
_MOST_GAMMAS = 8

Number = float | None
"""None where the derivative does not exist."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Slopes:
    """First derivatives, each per unit of its input: a volatility of 1 is 100 points."""

    delta: dict[str, Number]
    vega: dict[str, Number]
    """A curve moves in parallel."""
    theta: Number
    """Per year that passes."""
    rho: Number
    risk_aversion: Number
    correlation: dict[str, Number]
    """By pair, as `"a.b"`."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Greeks(Slopes):
    """Of the gross price, with the static hedge held. A seller's position has the opposite sign."""

    gamma: dict[str, dict[str, Number]]
    errors: dict[str, Any]
    """The numerical error of each of the above, in the same shape; None if the solver has none."""
    hedge_moves: dict[str, Slopes]
    """Of `alpha_for_claim`, by proxy, as each proxy's quote follows its model value."""


def greeks(
    deal: Deal, quote: Quote | None = None, *, progress: Callable[[str], None] | None = None
) -> dict[str, Greeks]:
    """The Greeks of each side that has a price, by automatic differentiation.

    `quote` chooses the sides, the hedge and the resolution; by default it is `quote(deal)`. A firm
    counts by its value and that value's volatility, and a forward price moves with its spot. A
    default drift follows the other inputs, and a given one is held.
    """
    with quoted(deal, quote, progress) as case:
        return greeks_of(case)


def greeks_of(case: Quoted) -> dict[str, Greeks]:
    fine, coarse = Differentiator(case.valuer), Differentiator(case.repricer.cheaper().valuer())
    names, nothing = case.deal.used_assets, np.zeros(len(case.deal.proxies))
    claimed = {name for leg in case.deal.claim for name in leg.assets}
    rows = [i for i, x in enumerate(names) if len(names) <= _MOST_GAMMAS or x in claimed]
    rows = rows[:_MOST_GAMMAS]

    def of_position(sign: float, alpha: np.ndarray) -> list[np.ndarray]:
        weights = case.valuer.terms.weights(sign, alpha)
        plan, coarse_plan = fine.valuer.plan(weights), coarse.valuer.plan(weights)
        return [
            *fine.with_error(lambda probe: fine.first(weights, plan, probe)[0]),
            *coarse.with_error(functools.partial(coarse.second, weights, coarse_plan, rows)),
        ]

    def gamma(table: np.ndarray) -> dict[str, dict[str, Number]]:
        return {names[i]: _named(names, row) for i, row in zip(rows, table, strict=True)}

    found, book = {}, of_position(0, nothing) if case.deal.book and case.sides else [0] * 4
    moves = _HedgeMoves(coarse) if case.repricer.fixed is None else None
    without = moves.of(0, case.alpha_without_claim) if moves and case.sides else 0
    for side in case.sides:
        case.progress(f"differentiating the {side}")
        sign, alpha = side_sign(side), case.alpha(side)
        first, first_error, second, second_error = of_position(sign, alpha)
        errors = dataclasses.asdict(_slopes(fine, first_error + book[1]))
        errors |= {"gamma": gamma(second_error + book[3])}
        by_proxy = (
            zip(case.deal.proxy_names, moves.of(sign, alpha) - without, strict=True)
            if moves
            else ()
        )
        found[side] = Greeks(
            **vars(_slopes(fine, sign * (first - book[0]))),
            gamma=gamma(sign * (second - book[2])),
            errors=errors if fine.probes else dict.fromkeys(errors),
            hedge_moves={name: _slopes(fine, row) for name, row in by_proxy},
        )
    return found


def _number(value: Any) -> Number:
    return float(value) + 0.0 if np.isfinite(value) else None


def _named(names: Any, values: np.ndarray) -> dict[str, Number]:
    return dict(zip(names, map(_number, values), strict=True))


def _slopes(source: Differentiator, vector: np.ndarray) -> Slopes:
    deal = source.valuer.deal
    delta, vega, theta, rho, aversion, correlation = source.split(vector)
    unused = dict.fromkeys(deal.market.asset_names, 0.0)
    pairs = itertools.combinations(deal.used_assets + deal.market.index_names, 2)
    return Slopes(
        delta=unused | _named(deal.used_assets, delta),
        vega=unused | _named(deal.used_assets, vega),
        theta=_number(theta[0]),
        rho=_number(rho[0]),
        risk_aversion=_number(aversion[0]),
        correlation=_named(map(".".join, pairs), correlation),
    )


class _HedgeMoves:
    """The implicit function theorem on `∂C/∂α + quote = 0`, for the proxies that are free to move.

    The second derivatives are differences of the gradient, which every solver gets right.
    """

    def __init__(self, source: Differentiator) -> None:
        self.source, self.valuer, self._quotes = source, source.valuer, {}
        self.units = np.eye(len(self.valuer.deal.legs))[-len(self.valuer.deal.proxies) :]
        self.blank_plan = self.valuer.plan(0 * self.units[0])

    def _quote_slopes(self, proxy: int) -> np.ndarray:
        if proxy not in self._quotes:
            neutral = replaced(self.source.deal, risk_aversion=np.zeros(()))
            slopes = self.source.first(self.units[proxy], self.blank_plan, deal=neutral)[0]
            self.source.split(slopes)[4][:] = 0
            self._quotes[proxy] = slopes
        return self._quotes[proxy]

    def of(self, sign: float, alpha: np.ndarray) -> np.ndarray:
        """A row of slopes for each proxy."""
        weights, first = self.valuer.terms.weights(sign, alpha), self.source.first
        plan = self.valuer.plan(weights)
        here, by_weight = first(weights, plan)
        moves = np.zeros((len(alpha), len(here)))
        free = np.flatnonzero(self.valuer.terms.frictions.is_free(alpha))  # pyright: ignore[reportArgumentType]
        pushes, hessian = [], []
        for i in free:
            step = self.source.step * self.valuer.survey.unit[i]
            there, there_by_weight = first(weights - step * self.units[i], plan)
            pushes.append((there - here) / step + self._quote_slopes(int(i)))
            hessian.append(self.units[free] @ (by_weight - there_by_weight) / step)
        if len(free) and np.isfinite(hessian).all():
            # Redundant proxies leave the hedge free along some direction, where it need not move.
            moves[free] = -np.linalg.pinv(np.add(hessian, np.transpose(hessian)) / 2, 1e-7) @ pushes
        elif len(free):
            moves[free] = np.nan
        return moves
