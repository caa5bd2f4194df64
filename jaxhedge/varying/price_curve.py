"""Prices and hedges at many values of one number, from solves at as few as their errors allow.

The values that are solved for are the nodes. The middle one is quoted in full. The ends, and then
every few nodes, measure their own errors on its solver. Other nodes take the errors of the measured
ones around them. The remaining values are interpolated, but only within a stretch of nodes of one
kind, and only if the error of that fits in the tolerance too. A value that fails becomes a node.
"""

import bisect
import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import Any

import jax
import numpy as np

from jaxhedge.errors import InputError, unexpected
from jaxhedge.loading.keys import Slot
from jaxhedge.pricing.results import Side
from jaxhedge.varying.axes import goes_by_ratios
from jaxhedge.varying.interpolation import FEWEST_NODES, by_distance, interpolated
from jaxhedge.varying.nodes import (
    Node,
    quoted_node,
    refused_node,
    tried_node,
    with_figures,
)
from jaxhedge.varying.trials import Start, Trials

# An error that was not measured is taken to be so many times those around it.
_MARGIN = 1.25
_MEASURED_EVERY = 6
# Few errors are measured in full, so none is stated below this share of the tolerance.
LEAST_ERROR = 0.1
# Near a node whose error is below this share of the tolerance, light probing is enough.
_SMALL_ERROR = 0.1
# The estimate of error allowed in a figure of an interpolated hedge, as a share of it. One that
# passes through 0 counts as a tenth of its largest size in the stretch.
_HEDGE_TOLERANCE = 0.03
# A price may have a peak as narrow as a deviation of an asset. So in these numbers, which are
# levels of its price, nodes lie no more than so many deviations apart.
_LEVELS, _WIDEST_GAP = {"spot", "forward", "equity", "strike", "below", "above"}, 1.5


class PriceCurve:
    def __init__(
        self, trials: Trials, slot: Slot, values: np.ndarray, names: Sequence[str]
    ) -> None:
        """The `values` must be distinct and ascending. `names` are those of the sides."""
        self.trials, self.slot, self.names = trials, slot, names
        self.values: list[float] = values.tolist()
        self.nodes: dict[float, Node] = {}
        self.between: dict[float, Node] = {}
        """The values that are interpolated."""
        self.refusals: dict[float, InputError] = {}
        self._shapes: dict[float, Any] = {}
        """The structure of the deal at each node that it allows: its legs and order of dates."""
        self._kinds: dict[float, Any] = {}
        """By node: what two must share for prices to be smooth between them, or None."""

    def fill(self) -> None:
        """Give each value its figures."""
        ends = [self._first_allowed(x) for x in (self.values, reversed(self.values))]
        inside = [x for x in self.values if x not in self.nodes]
        for value in (inside[len(inside) // 2], *ends) if inside else ():
            if value is not None and value not in self.nodes:
                self._solve(value, is_measured=True)
        while (value := self._interpolate()) is not None:
            self._solve(value, is_measured=(len(self._kinds) - 2) % _MEASURED_EVERY == 0)

    def refuse(self, value: float, error: InputError) -> None:
        self.nodes[value], self.refusals[value] = refused_node(self.names, error), error

    def _first_allowed(self, values: Iterable[float]) -> float | None:
        for value in values:
            try:
                self.trials.deal(value)
            except InputError as error:
                self.refuse(value, error)
            else:
                return value
        return None

    def _solve(self, value: float, *, is_measured: bool) -> None:
        try:
            self._shapes[value] = jax.tree.structure(self.trials.deal(value))
            node = self._tried(value, is_measured) or quoted_node(self.trials, value, self.names)
            self.nodes[value] = node
        except InputError as error:
            self.refuse(value, error)
        except Exception as error:
            failed = Side(status="not_converged", message=unexpected(error))
            self.nodes[value] = Node(sides=dict.fromkeys(self.names, failed))
        self._kinds[value] = self._kind(value)

    def _tried(self, value: float, is_measured: bool) -> Node | None:
        """The node by the cheapest trial that meets the tolerance, if any does."""
        alike = {
            x: node
            for x, node in self.nodes.items()
            if node.method and self._shapes[x] == self._shapes[value]
        }
        if not alike:
            return None
        like = alike[min(alike, key=lambda x: abs(x - value))]
        starts: Any = {x: y.start for x, y in alike.items() if y.statuses == like.statuses}
        like = dataclasses.replace(like, start=Start.between(starts, value))
        errors = None if is_measured else _errors_around(value, like, alike)
        largest = max((like.measured or dict.fromkeys(self.names, math.inf)).values())
        try:
            if errors:
                node = tried_node(self.trials, value, like, "none", errors)
            else:
                is_small = largest < _SMALL_ERROR * like.tolerance
                node = tried_node(self.trials, value, like, "light") if is_small else None
            return node or tried_node(self.trials, value, like, "all")
        except InputError:
            # The other node's solver may not suit this value. A quote chooses its own.
            return None

    def _kind(self, value: float) -> Any:
        node = self.nodes[value]
        if node.method is None or self.slot.is_whole or self.slot.field == "frequency":
            return None
        proxies, legs = self.trials.deal(value).proxies, self.trials.deal(value).legs
        is_sought = self.trials.options.alpha is None
        if is_sought and any(x.lot is not None for x in proxies):
            return None
        hedges = [[*(x.alpha or {}).values()] for x in node.sides.values()]
        hedges.append(node.start.without_claim.tolist() if node.start else [])
        # A trade has a kink where it meets a limit, and where a spread makes it 0.
        kinks = [
            (x.price is None and np.sign(sold), sold == x.max_sell, -sold == x.max_buy)
            for hedge in hedges
            for x, sold in zip(proxies, hedge, strict=False)
        ]
        # A price has one where a strike passes another on the same assets.
        strikes = [(x.assets, float(getattr(x, "strike", 0))) for x in legs]
        order = sorted(range(len(legs)), key=strikes.__getitem__), len(set(strikes))
        return self._shapes[value], node.statuses, node.method.bet, kinks, order

    def _interpolate(self) -> float | None:
        """Interpolate all other values; or else return the best next node among those that fail."""
        self.between, solved = {}, sorted(self.nodes)
        stretches: list[list[float]] = []
        for before, value in zip([None, *solved], solved, strict=False):
            kind = self._kinds.get(value)
            is_joined = kind is not None and before in self._kinds and kind == self._kinds[before]
            stretches.append(stretches[-1] if is_joined else [])
            stretches[-1].append(value)
        for value in by_distance([x for x in self.values if x not in self.nodes], [*self._kinds]):
            after = bisect.bisect(solved, value)
            stretch, low, high = stretches[after], solved[after - 1], solved[after]
            is_covered = stretch is stretches[after - 1] and len(stretch) >= FEWEST_NODES
            if not is_covered or self._may_hide_peak(low, high):
                return value
            if (node := self._between(value, stretch, low, high)) is None:
                return value
            self.between[value] = node
        return None

    def _may_hide_peak(self, low: float, high: float) -> bool:
        is_level = low > 0 and self.slot.field in _LEVELS
        return is_level and math.log(high / low) > _WIDEST_GAP * self.nodes[low].deviation

    def _between(
        self, value: float, stretch: Sequence[float], low: float, high: float
    ) -> Node | None:
        """The figures at a value between two nodes of a stretch, or None if they are too rough."""
        ends = self.nodes[low], self.nodes[high]
        nearer, tolerance = ends[high - value < value - low], min(x.tolerance for x in ends)
        scale = np.log if stretch[0] > 0 and goes_by_ratios(self.slot) else np.asarray
        sides = dict(nearer.sides)
        for name, side in nearer.sides.items():
            if side.status != "ok":
                continue
            known = np.array([self.nodes[x].figures(name) for x in stretch])
            figures, errors = interpolated(scale(stretch), known, float(scale(value)))
            around = ((x.sides[name].error or 0) * (_MARGIN if x.measured else 1) for x in ends)
            error = max(*around, LEAST_ERROR * tolerance) + errors[0]
            allowed = _HEDGE_TOLERANCE * np.maximum(abs(figures), abs(known).max(axis=0) / 10)
            # Cash that is within the price's tolerance is no hedge worth the name.
            allowed[1 + len(side.alpha or ()) :][: len(side.index_hedge or ())] += tolerance
            if error > tolerance or (errors[1:] > allowed[1:] + 1e-9).any():
                return None
            sides[name] = with_figures(side, figures, error)
        notional = float(np.interp(value, [low, high], [x.notional for x in ends]))
        return dataclasses.replace(nearer, sides=sides, tolerance=tolerance, notional=notional)


def _errors_around(value: float, like: Node, alike: dict[float, Node]) -> dict[str, float] | None:
    """By side, an error for a trial `like` a node; or None if it must measure its own.

    The nearest measured node on each side gives it, if both are on the same method.
    """
    measured = [x for x, node in alike.items() if node.measured]
    below = max((x for x in measured if x < value), default=None)
    above = min((x for x in measured if x > value), default=None)
    if below is None or above is None:
        return None
    ends: Any = alike[below], alike[above]
    if any((x.method, x.statuses) != (like.method, like.statuses) for x in ends):
        return None
    errors = {name: _MARGIN * max(x.measured[name] for x in ends) for name in ends[0].measured}
    return errors if max(errors.values()) <= like.tolerance else None
