"""Where `solve` looks for each kind of number, and on what scale.

A search runs in a coordinate `x`, in which a step of 1 is a large change in the number.
"""

import dataclasses
import math

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.loading.keys import Slot
from jaxhedge.model.deal import Deal
from jaxhedge.varying.inversion import Plan, risk_aversion_plan

# Numbers that may have either sign, each with the size of a large change in it.
_SIGNED = {"rate": 0.05, "drift": 0.1, "dividend_yield": 0.05, "coupon": 0.05, "sizes": 0.3}
# A leg pays more, or less, in every outcome as one of these rises. So does its price.
_MONOTONE = ("strike", "cap", "coupon")
# A price that need not be monotone is always looked at here: from a third to three times a level.
_SCAN = np.linspace(-1.1, 1.1, 7)
_EVEN = np.linspace(0, 1, 9)
# How far a search goes while it has no root: to a thousandth and a thousand times a level.
_REACH = math.log(1000)
# The ends of a correlation's interval are singular, so the search keeps this far inside.
_INSIDE = 1e-4


@dataclasses.dataclass(frozen=True)
class Axis:
    """A number as a function of `x`: `origin + scale × shape(x)`."""

    origin: float
    scale: float
    shape: str
    """`log` for a positive number; `sinh`, which is linear near the origin; or `linear`."""
    plan: Plan
    first: float = 0.0
    """The `x` that is tried first."""
    usual: tuple[float, float] = (-1.2, 1.2)
    """Beyond these values of `x` a default grid may fail, so each trial measures its error."""

    def value(self, x: float) -> float:
        shapes = {"log": math.exp, "sinh": math.sinh, "linear": float}
        return self.origin + self.scale * shapes[self.shape](x)

    def change(self, x: float) -> float:
        """The change in the number for each unit of `x`."""
        shapes = {"log": math.exp, "sinh": math.cosh, "linear": lambda _: 1.0}
        return abs(self.scale) * shapes[self.shape](x)


def risk_aversion_axis(deal: Deal, notional: float) -> Axis:
    plan = risk_aversion_plan(is_monotone=deal.is_scalable)
    return Axis(0.0, 1 / notional, "log", plan, math.log(0.3), (-math.inf, 0.0))


def axis_between(low: float, high: float) -> Axis:
    """The axis that covers just this range: by ratios if it spans many, and otherwise evenly."""
    if low > 0 and high > 20 * low:
        span = math.log(high / low)
        ladder = np.linspace(0, span, min(max(round(2 * span), len(_EVEN)), 17))
        plan = Plan(ladder, 0.0, span, is_monotone=False, is_logarithmic=True)
        return Axis(0.0, low, "log", plan, float(ladder[len(ladder) // 2]), (math.inf, -math.inf))
    plan = Plan(_EVEN, 0.0, 1.0, is_monotone=False, near_edge=0.004)
    return Axis(low, high - low, "linear", plan, 0.5)


def goes_by_ratios(slot: Slot) -> bool:
    """Whether a price is smoother in the logarithm of this number, where that is above 0."""
    return slot.field not in ("correlation", "recovery", *_SIGNED)


def axis_for(slot: Slot, deal: Deal) -> Axis:
    """The axis about the number's value in the deal."""
    path, value = slot.paths[0], slot.value
    field = slot.field
    if field == "correlation":
        low, high = correlation_interval(slot, deal)
        return axis_between(low + _INSIDE * (high - low), high - _INSIDE * (high - low))
    if field == "recovery":
        return axis_between(0.0, 1 - _INSIDE)
    is_monotone = path[0] == "claim" and field in _MONOTONE
    ladder = np.array([0.0, 0.1]) if is_monotone else _SCAN
    plan = Plan(ladder, -_REACH, _REACH, is_monotone)
    if field in _SIGNED:
        return Axis(value or 0.0, _SIGNED[field], "sinh", plan)
    if field == "maturity" and value is None:
        value = float(deal.maturity)
    if field == "strike" and (spots := _spread_spots(path, deal)):
        return Axis(value or 0.0, max(spots) / 2, "sinh", plan)
    if not value:
        problem = f"the deal has no {slot.key} other than 0, from which the search could start."
        raise InputError("between", f"{problem} Give the range to search.")
    is_quote = path[0] == "proxies" and field in ("price", "bid", "ask")
    if value < 0 or is_quote or field in ("quantity", "weights"):
        return Axis(value, abs(value) / 2, "sinh", plan._replace(lowest=-15.0, highest=15.0))
    return Axis(0.0, value, "log", plan)


def _spread_spots(path: tuple, deal: Deal) -> list[float]:
    """The spots of a leg's assets, if its strike may be 0 or less, as a spread's may."""
    if path[0] == "proxies":
        leg = deal.proxies[deal.proxy_names.index(path[1])].leg
    else:
        legs = getattr(deal, path[0])
        leg = legs[min(path[1], len(legs) - 1)]
    weights = np.asarray(getattr(leg.underlying, "weights", 1.0))
    if (weights > 0).all() and getattr(leg, "strike", 1.0) > 0:
        return []
    spots = (getattr(deal.market.asset(name), "spot", None) for name in leg.underlying.assets)
    return [float(x) * abs(weights).max() for x in spots if x is not None]


def correlation_interval(slot: Slot, deal: Deal) -> tuple[float, float]:
    """The lowest and the highest value of one correlation with which all the others can hold."""
    names, matrix = deal.market.names, np.asarray(deal.market.correlation_matrix())
    pairs = ((i, j) for i in range(len(names)) for j in range(len(names)))
    i, j = next((i, j) for i, j in pairs if slot.key == f"correlation.{names[i]}.{names[j]}")
    others = [k for k in range(len(names)) if k not in (i, j)]
    # The others explain a part of each of the two, and the rest may have any correlation.
    loadings = matrix[np.ix_([i, j], others)]
    explained = loadings @ np.linalg.pinv(matrix[np.ix_(others, others)]) @ loadings.T
    radius = math.sqrt(np.maximum(1 - np.diag(explained), 0).prod())
    return float(explained[0, 1] - radius), float(explained[0, 1] + radius)
