"""The Greeks of each side, and how its static hedge moves."""

import dataclasses
import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxhedge.hedging.objective import side_sign
from jaxhedge.model.deal import Deal
from jaxhedge.numerics.threads import together
from jaxhedge.pricing.results import Quote
from jaxhedge.risk.derivatives import Differentiator
from jaxhedge.risk.hedge_moves import HedgeMoves
from jaxhedge.risk.quoted import BySide, Quoted, quoted
from jaxhedge.shown import Shown

# With more assets than this, gamma has rows only for the claim's, and at most as many.
_MOST_GAMMAS = 8

Number = float | None
"""A Greek, or None where the derivative does not exist or the solver cannot know it."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Slopes:
    """First derivatives, each per unit of its input: a volatility of 1 is 100 points."""

    delta: dict[str, Number]
    vega: dict[str, Number]
    """The slope in each asset's volatility. A curve moves in parallel, and so does a smile."""
    skew: dict[str, Number]
    """The slope in each smile's skew, by asset, as the `skew` of a `Scenario` moves it."""
    theta: Number
    """The change per year that passes."""
    rho: Number
    risk_aversion: Number
    correlation: dict[str, Number]
    """The slope in each correlation, by pair, as `"a.b"`."""
    hazard: dict[str, Number]
    """The slope in each asset's hazard. A curve moves in parallel."""
    intensity: dict[str, Number]
    """The slope in each shock's intensity. A curve moves in parallel."""
    recovery: dict[str, Number]
    """The slope in each recovery, by the key of its credit leg or leg with a counterparty."""


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Greeks(Shown, Slopes):
    """The Greeks of the gross price, with the static hedge held.

    A seller's position has the opposite sign.
    """

    gamma: dict[str, dict[str, Number]]
    errors: dict[str, Any]
    """The numerical error of each other field, in the same shape; None if the solver has none."""
    hedge_moves: dict[str, Slopes]
    """The slopes of `alpha_for_claim`, by proxy, as each proxy's quote follows its model value."""


def greeks(
    deal: Deal, quote: Quote | None = None, *, progress: Callable[[str], None] | None = None
) -> BySide[Greeks]:
    """The Greeks of each side that has a price, by automatic differentiation.

    `quote` chooses the sides, the hedge and the resolution; by default it is `quote(deal)`. A firm
    counts by its value and that value's volatility, and a forward price or a smile moves with its
    spot. A default drift follows the other inputs, and a given one is held.
    """
    with quoted(deal, quote, progress) as case:
        return case.shown("greeks", greeks_of(case))


def greeks_of(case: Quoted) -> dict[str, Greeks]:
    fine = Differentiator(case.pricer)
    coarser = case.pricer.coarser()
    coarse = fine if coarser is case.pricer else Differentiator(coarser)
    names, proxies = case.deal.priced_assets, case.deal.proxy_names
    claimed = {name for leg in case.deal.claim for name in (*leg.assets, leg.obligor)}
    rows = [i for i, x in enumerate(names) if len(names) <= _MOST_GAMMAS or x in claimed]
    rows = rows[:_MOST_GAMMAS]

    def of_position(sign: float, alpha: np.ndarray) -> list[np.ndarray]:
        here, roughly = fine.position(sign, alpha), coarse.position(sign, alpha)
        first, second = together(
            lambda: fine.with_error(lambda probe: fine.first(here, probe)[0]),
            lambda: coarse.with_error(functools.partial(coarse.second, roughly, rows)),
        )
        return [*first, *second]

    def gamma(table: np.ndarray) -> dict[str, dict[str, Number]]:
        return {names[i]: _named(names, row) for i, row in zip(rows, table, strict=True)}

    def by_proxy(table: Any) -> dict[str, Slopes]:
        return {name: _slopes(fine, row) for name, row in zip(proxies, table, strict=False)}

    has_base = bool(case.sides and (case.deal.book or case.pricer.belief))
    found, book = {}, of_position(0, case.pricer.nothing) if has_base else [0] * 4
    moves, without = HedgeMoves(coarse) if case.pricer.fixed is None else None, (0, 0)
    if moves and case.sides and (case.deal.book or not case.pricer.belief):
        without = moves.of(0, case.alpha_without_claim)
    for side in case.sides:
        case.progress(f"differentiating the {side}")
        sign, alpha = side_sign(side), case.alpha(side)
        first, first_error, second, second_error = of_position(sign, alpha)
        moved, moved_error = moves.of(sign, alpha) if moves else np.zeros((2, 0))
        errors = dataclasses.asdict(_slopes(fine, first_error + book[1]))
        errors["gamma"] = gamma(second_error + book[3])
        errors["hedge_moves"] = {
            name: dataclasses.asdict(x) for name, x in by_proxy(moved_error + without[1]).items()
        }
        found[side] = Greeks(
            **vars(_slopes(fine, sign * (first - book[0]))),
            # Where even a delta is withheld, so is its gamma.
            gamma=gamma(sign * (second - book[2]) + 0 * first[None, : fine.assets]),
            errors=errors if fine.probes else dict.fromkeys(errors),
            hedge_moves=by_proxy(moved - without[0]),
        )
    return found


def _number(value: Any) -> Number:
    return float(value) + 0.0 if np.isfinite(value) else None


def _named(names: Any, values: np.ndarray) -> dict[str, Number]:
    return dict(zip(names, map(_number, values), strict=True))


def _slopes(source: Differentiator, vector: np.ndarray) -> Slopes:
    deal = source.pricer.deal
    delta, vega, theta, rho, aversion, correlation, *others = source.split(vector)
    intensity, recovery, skew = others
    unused = dict.fromkeys(deal.market.asset_names, 0.0)
    pairs = itertools.combinations(deal.used_assets + deal.market.index_names, 2)
    by_shock = _named([shock.name for shock in deal.shocks], intensity)
    keys = [key for key, leg in deal.keyed_legs if leg.obligor]
    return Slopes(
        delta=unused | _named(deal.used_assets, delta),
        vega=unused | _named(deal.used_assets, vega),
        skew=_named(source.smiled, skew),
        theta=_number(theta[0]),
        rho=_number(rho[0]),
        risk_aversion=_number(aversion[0]),
        correlation=_named(map(".".join, pairs), correlation) if deal.priced_assets else {},
        hazard={name: x for name, x in by_shock.items() if name in unused},
        intensity={name: x for name, x in by_shock.items() if name not in unused},
        recovery=_named(keys, recovery),
    )
