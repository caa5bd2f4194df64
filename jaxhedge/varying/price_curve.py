"""Prices and hedges at many values of one number, from solves at as few as their errors allow.

The middle value is quoted in full. The ends, and then every fourth node, measure their own errors
on its solver. Other nodes take the errors of the measured ones around them. The remaining values
are interpolated, but only within a stretch where nothing changes its kind, and only if the error of
that fits in the tolerance too. Any value that fails these tests becomes a node.
"""

import bisect
import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.varying.interpolation import FEWEST_NODES, by_distance, interpolated
from jaxhedge.varying.nodes import Node, hedged_side, quoted_node, refused_node, tried_node
from jaxhedge.varying.trials import Trials

# An error that was not measured is taken to be so many times those around it, and no less than
# this share of the tolerance.
_MARGIN, _LEAST_ERROR = 1.25, 0.02
# The error allowed in each figure of an interpolated hedge, as a share of that figure. One that
# passes through 0 counts as a tenth of its largest size in the stretch.
_HEDGE_TOLERANCE = 0.01
# A price may have a peak as narrow as a deviation of an asset. So in these numbers, which are levels
# of its price, nodes lie no more than so many deviations apart.
_LEVELS, _WIDEST_GAP = {"spot", "forward", "equity", "strike", "below", "above"}, 1.5
_PROBED_EVERY = 4


class PriceCurve:
    def __init__(self, trials: Trials, values: np.ndarray, names: Sequence[str]) -> None:
        """The `values` must be distinct and ascending. `names` are those of the sides."""
        self.trials, self.names = trials, names
        self.values: list[float] = values.tolist()
        self.nodes: dict[float, Node] = {}
        self.between: dict[float, Node] = {}
        """The values that are interpolated."""
        self.refusals: dict[float, InputError] = {}
        self._shapes: dict[float, Any] = {}
        """The structure of the deal at each value that it allows: its legs and order of dates."""
        self._kinds: dict[float, Any] = {}

    def fill(self) -> None:
        for value in self.values:
            try:
                self._shapes[value] = jax.tree.structure(self.trials.deal(value))
            except InputError as error:
                self.refuse(value, error)
        allowed = list(self._shapes)
        for value in (allowed[len(allowed) // 2], allowed[0], allowed[-1]) if allowed else ():
            if value not in self.nodes:
                self._solve(value, is_probed=True)
        while (value := self._interpolate()) is not None:
            self._solve(value, is_probed=(len(self._kinds) - 2) % _PROBED_EVERY == 0)

    def refuse(self, value: float, error: InputError) -> None:
        self.nodes[value], self.refusals[value] = refused_node(self.names, error), error

    def _solve(self, value: float, *, is_probed: bool) -> None:
        try:
            node = self._tried(value, is_probed) or quoted_node(self.trials, value, self.names)
            self.nodes[value] = node
        except InputError as error:
            self.refuse(value, error)
        self._kinds[value] = self._kind(value)

    def _tried(self, value: float, is_probed: bool) -> Node | None:
        alike = [x for x in self._kinds if self._shapes[x] == self._shapes[value]]
        if not (alike := [x for x in alike if self.nodes[x].method]):
            return None
        like = self.nodes[min(alike, key=lambda x: abs(x - value))]
        errors = None if is_probed else self._errors_around(value, like, alike)
        try:
            node = tried_node(self.trials, value, like, errors)
            return tried_node(self.trials, value, like, None) if errors and not node else node
        except InputError:
            # The other node's solver may not suit this value. A quote chooses its own.
            return None

    def _errors_around(
        self, value: float, like: Node, alike: Sequence[float]
    ) -> dict[str, float] | None:
        """By side, an error for a trial `like` a node; or None if it must measure its own.

        The nearest measured node on each side gives it, if both are on the same method.
        """
        measured = [x for x in alike if self.nodes[x].measured]
        below = max((x for x in measured if x < value), default=None)
        above = min((x for x in measured if x > value), default=None)
        if below is None or above is None:
            return None
        ends: Any = self.nodes[below], self.nodes[above]
        if any((x.method, x.statuses) != (like.method, like.statuses) for x in ends):
            return None
        least = _LEAST_ERROR * like.tolerance
        errors = {x: max(least, *(_MARGIN * y.measured[x] for y in ends)) for x in ends[0].measured}
        return errors if max(errors.values()) <= like.tolerance else None

    def _kind(self, value: float) -> Any:
        """What two nodes must share for prices to be smooth between them. None if they never are."""
        node = self.nodes[value]
        if node.method is None:
            return None
        proxies = self.trials.deal(value).proxies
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
        return self._shapes[value], node.statuses, node.method.bet, kinks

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
            is_smooth = (
                stretch is stretches[after - 1]
                and len(stretch) >= FEWEST_NODES
                and self._shapes[value] == self._shapes[low]
                and not self._may_hide_peak(low, high)
            )
            if not (node := is_smooth and self._between(value, stretch, low, high)):
                return value
            self.between[value] = node
        return None

    def _may_hide_peak(self, low: float, high: float) -> bool:
        is_level = low > 0 and not _LEVELS.isdisjoint(self.trials.key.split("."))
        return is_level and math.log(high / low) > _WIDEST_GAP * self.nodes[low].deviation

    def _between(
        self, value: float, stretch: Sequence[float], low: float, high: float
    ) -> Node | None:
        """The figures at a value between two nodes of a stretch, or None if they are too rough."""
        ends, deal = (self.nodes[low], self.nodes[high]), self.trials.deal(value)
        nearer, tolerance = ends[high - value < value - low], min(x.tolerance for x in ends)
        notional = float(np.interp(value, [low, high], [x.notional for x in ends]))
        sides = dict(nearer.sides)
        for name in (name for name, side in nearer.sides.items() if side.status == "ok"):
            known = np.array([self.nodes[x].figures(name) for x in stretch])
            figures, errors = interpolated(np.array(stretch), known, value)
            around = ((x.sides[name].error or 0) * (_MARGIN if x.measured else 1) for x in ends)
            error = max(max(around) + errors[0], _LEAST_ERROR * tolerance)
            allowed = _HEDGE_TOLERANCE * np.maximum(abs(figures), abs(known).max(axis=0) / 10)
            # Cash within the tolerance on the price is no hedge worth the name.
            allowed[1 + len(deal.proxies) :] += tolerance
            if error > tolerance or (errors[1:] > allowed[1:] + 1e-9).any():
                return None
            alpha, cash = np.split(figures[1:], [len(deal.proxies)])
            sides[name] = hedged_side(deal, figures[0], error, alpha, cash)
        return dataclasses.replace(nearer, sides=sides, tolerance=tolerance, notional=notional)
