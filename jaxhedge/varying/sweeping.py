"""`sweep`: the leading price and hedge along one number of a deal."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import ArrayLike

from jaxhedge.errors import InputError
from jaxhedge.hedging.objective import side_names
from jaxhedge.model.numbers import as_leaf, require
from jaxhedge.numerics.compilation import full_precision
from jaxhedge.pricing.results import Side
from jaxhedge.pricing.sides import with_hedge_only
from jaxhedge.solvers.base import Solver
from jaxhedge.varying.axes import correlation_interval
from jaxhedge.varying.editable import DealLike, editable
from jaxhedge.varying.nodes import Node
from jaxhedge.varying.price_curve import LEAST_ERROR, PriceCurve
from jaxhedge.varying.results import Sweep, SweepPoint
from jaxhedge.varying.trials import QuoteOptions, Trials

MAX_POINTS = 1000


def sweep(
    deal: DealLike,
    key: str,
    values: ArrayLike | Sequence[float],
    *,
    side: str | None = None,
    alpha: Mapping[str, float] | Sequence[float] | None = None,
    tol: float | None = None,
    solver: Solver | str | None = None,
    max_proxies: int | None = None,
    precision: str | None = None,
    time_limit: float | None = None,
    books: Sequence[Path] = (),
    progress: Callable[[str], None] | None = None,
) -> Sweep:
    """The bid, the ask and their hedges at each of up to 1,000 `values` of the number `key`.

    `deal`, `key` and `books` are as for `solve`, and the other arguments are those of `quote`. The
    figures are those that a quote leads with: they have no bet on the proxies' quotes. A value that
    the deal does not allow has the status `invalid`, and spoils no other.

    >>> import jaxhedge as jh
    >>> market = jh.Market(rate=0.05, assets=[jh.Asset("a", spot=100, vol=0.3)])
    >>> claim = jh.Put("a", strike=100)
    >>> deal = jh.Deal(market=market, claim=claim, maturity=1, risk_aversion=0.02)
    >>> [round(x.bid.price, 2) for x in jh.sweep(deal, "risk_aversion", [0, 0.02]).points]
    [9.35, 7.78]
    """
    names = side_names(side)
    numbers = _numbers(values)
    options = QuoteOptions(
        alpha=alpha,
        tol=tol,
        solver=solver,
        max_proxies=max_proxies,
        precision=precision,
        time_limit=time_limit,
    )
    source = editable(deal, books, progress)
    slot = source.slot(key)
    source.require_complete_with([key := slot.key])
    trials = Trials(key, lambda x: source.with_numbers({key: x}), options, progress)
    curve = PriceCurve(trials, slot, np.unique(numbers), names)
    with full_precision(precision):
        curve.fill()

    warnings = list(source.loaded.warnings if source.loaded else ())
    if curve.refusals and slot.field == "correlation":
        low, high = correlation_interval(slot, source.deal)
        if outside := [x for x in curve.refusals if not low <= x <= high]:
            limits = (
                f"with the other correlations as they are, {key} can only lie between "
                f"{np.ceil(low * 1e4) / 1e4:.4f} and {np.floor(high * 1e4) / 1e4:.4f}."
            )
            for x in outside:
                curve.refuse(x, InputError(key, f"this is not a valid correlation: {limits}"))
            warnings.append(f"{len(outside)} of the points have no price: {limits}")
    if len(curve.refusals) == len(curve.values):
        raise curve.refusals[curve.values[0]]
    points = [_point(x, curve) for x in numbers.tolist()]
    return Sweep(key=key, points=points, warnings=warnings + _warnings(key, curve.nodes))


def _numbers(values: Any) -> np.ndarray:
    try:
        count = len(values)
    except TypeError:
        raise InputError("values", f"expected a list of numbers, not {values!r}.") from None
    require_few_points("values", count)
    require("values", numbers := as_leaf("values", values, (count,)))
    return numbers


def require_few_points(key: str, count: int) -> None:
    if not 1 <= count <= MAX_POINTS:
        raise InputError(key, f"{count:,} points are not allowed. Give 1 to {MAX_POINTS:,}.")


def _point(value: float, curve: PriceCurve) -> SweepPoint:
    node = curve.nodes.get(value) or curve.between[value]
    sides: Any = {name: _stated(x, node) for name, x in node.sides.items()}
    return SweepPoint(
        value=value,
        tolerance=node.tolerance or None,
        notional=node.notional if node.tolerance else None,
        is_interpolated=value not in curve.nodes,
        **sides,
    )


def _stated(side: Side, node: Node) -> Side:
    """The side with its least error, and as its own `hedge_only` if it holds no bet."""
    if side.error is None:
        return side
    side = dataclasses.replace(side, error=max(side.error, LEAST_ERROR * node.tolerance))
    return with_hedge_only(side, side) if node.is_hedge_only else side


def _warnings(key: str, nodes: Mapping[float, Node]) -> list[str]:
    """The warnings of the points that were quoted in full: one of each kind."""
    kinds: dict[str, str] = {}
    for value, node in nodes.items():
        for warning in node.warnings:
            words = "".join(x for x in warning if x.isalpha())
            kinds.setdefault(words, f"At {key} = {value:.6g}: {warning}")
    return list(kinds.values())
