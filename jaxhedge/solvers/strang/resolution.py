"""How fine a Strang grid is: the default for a deal, what it costs, and the next finer one."""

import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple

from jaxhedge.model.deal import Deal
from jaxhedge.problem.arrays import DealArrays
from jaxhedge.problem.padding import padded_dates
from jaxhedge.solvers.box import REFINED_BYTES, has_jumps, widening
from jaxhedge.solvers.strang.backward import is_recomputed
from jaxhedge.solvers.strang.sweeps import axis_groups

# By the number of assets: nodes an axis, steps a period, width.
_DEFAULTS = {1: (401, 1, 7.0), 2: (97, 6, 5.5), 3: (45, 3, 5.0), 4: (27, 2, 4.5), 5: (19, 2, 4.25)}
# With early exercise: the fewest tries a period.
_TRIES = {1: 24, 2: 12, 3: 6, 4: 4, 5: 4}
# When baskets leave some axes with little to do: nodes by the number of the others; and on those,
# by the number of assets. With fewer, a step is so much narrower than the spacing that it errs.
_BASKET_NODES, _MINOR_NODES = {1: 129, 2: 37, 3: 31, 4: 21}, {2: 21, 3: 21, 4: 17, 5: 15}
_BASKET_WIDTH = 5.0
# Listed strikes lie close together, and the grid must tell them apart. By the number of assets:
# how many proxies on one date make a chain, nodes an axis, and steps.
_CHAINS = {1: (2, 2049, 1), 2: (10, 193, 3)}
_NODES_A_STRIKE = 12
# Each period has a grid of its own size, so two axes need fewer nodes from this many dates on.
_STRIP_DATES, _STRIP_NODES = 8, 65
# Refinement stops at this many node updates a solve: a few seconds' worth.
REFINED_WORK = 4e8
# A strategy's table holds at most this many numbers.
_TABLE = 2.5e7


class Resolution(NamedTuple):
    nodes: tuple[int, ...]
    steps: int
    width: float

    @classmethod
    def default(cls, deal: Deal, minor: int) -> "Resolution":
        """`minor` is the number of axes that have little to do."""
        assets, dates = len(deal.used_assets), len(deal.timeline.contractual)
        nodes, steps, width = _DEFAULTS[assets]
        across = ()
        if minor:
            nodes, width = _BASKET_NODES[assets - minor], _BASKET_WIDTH if assets < 5 else width
            across = (_MINOR_NODES[assets],) * minor
        if deal.timeline.exercise:
            steps = _TRIES[assets]
        elif dates == 1 and assets in _CHAINS and len(deal.proxies) >= _CHAINS[assets][0]:
            _, nodes, steps = _CHAINS[assets]
            if assets == 1:
                nodes = max(nodes, _rung(_NODES_A_STRIKE * len(deal.proxies)))
        elif assets == 2 and dates >= _STRIP_DATES and not has_jumps(deal):
            nodes = _STRIP_NODES
        steps = math.ceil(steps / math.sqrt(max(padded_dates(dates) / 3, 1)))
        return cls((nodes,) * (assets - minor) + across, steps, width)

    def cost(self, deal: Deal) -> tuple[float, float]:
        """Bytes held while taking a gradient, and node updates in one solve."""
        nodes, steps, _ = self
        timeline, assets = deal.timeline, len(nodes)
        dates = timeline.dates if assets > 1 or timeline.exercise else len(timeline.contractual)
        groups = len(axis_groups(assets, min(assets, len(deal.market.indices))))
        size = math.prod(nodes) + (
            max(nodes) ** 2 if assets + dates > 2 or timeline.exercise else 0
        )
        if timeline.exercise:
            sweeps, stored = 14 * steps * (2 * groups - 1), 6 * dates + 2 * steps + 80
        else:
            sweeps = 1 if groups == 1 else 3 * steps * 2 * (groups - 1) + 2
            kept = 1 if is_recomputed(nodes, dates) else dates
            stored = 3 * sweeps * kept + 2 * dates + 10
        rotation = 4**assets / 4 if assets > 1 and dates > len(timeline.contractual) else 0
        work = dates * (sweeps * (1 + max(nodes) / 100) + rotation) + len(deal.legs)
        kernels = (size - math.prod(nodes)) * dates * (7 if timeline.exercise else sweeps)
        return 8.0 * size * stored, math.prod(nodes) * work + kernels

    def refined(self, deal: Deal, excess: Mapping[str, float]) -> "Resolution | None":
        nodes, steps, width = self

        def factor(source: str, order: float, effort: float) -> float:
            """Enough to bring this source's error to a third of what is allowed."""
            needed = (3 * excess.get(source, 0)) ** (1 / order)
            return 1 if needed <= 1 else min(max(1.15 * needed, 1.25), 3) ** effort

        # Without proxies a quote takes no gradient, and holds a small part of this.
        most_bytes = REFINED_BYTES * (1 if deal.proxies else 2)
        # Ask for less and less until it is affordable, and first of any minor axes.
        for effort, minor_share in itertools.product((1, 0.75, 0.5, 0.25), (1, 0.5, 0)):
            wider = width + widening(width, excess.get("width", 0)) * effort
            denser = factor("nodes", 3, effort) * wider / width
            ratios = [denser if n == nodes[0] else denser**minor_share for n in nodes]
            finer = Resolution(
                tuple(_rung(n * x) if x > 1 else n for n, x in zip(nodes, ratios, strict=True)),
                math.ceil(steps * factor("steps", 2, effort)),
                wider,
            )
            size, work = finer.cost(deal)
            if finer != self and size <= most_bytes and work <= REFINED_WORK:
                return finer
        return None

    def for_table(self, dates: int, has_exercise: bool) -> "Resolution":
        """For a strategy: many steps, and room for prices that have already moved."""
        assets = len(self.nodes)
        steps = max(math.ceil((64 if assets < 3 else 24) / math.sqrt(dates)), 4)
        denser = {1: 1.25, 2: 2}.get(assets, 1) if max(self.nodes) < 500 else 1
        size = dates * (steps + 1) * (assets + has_exercise * (assets + 1)) * math.prod(self.nodes)
        denser = min(denser, (_TABLE / size) ** (1 / assets))
        nodes = tuple(max(round((n - 1) * denser / 2) * 2 + 1, 9) for n in self.nodes)
        return Resolution(nodes, steps, self.width + (2 if assets < 3 else 0.5))


def minor_axes(deal: DealArrays) -> int:
    """How many axes are neither hedged nor needed to span the legs' exposures."""
    market = deal.market
    if deal.rotates is not False or not len(deal.exposures):
        return 0
    return max(len(market.spot) - market.index_vol.shape[1] - len(deal.exposures), 0)


def _rung(nodes: float) -> int:
    """The next odd count on a fixed ladder, so that similar deals share compiled programs."""
    return 2 * round(2 ** (math.ceil(8 * math.log2(nodes / 2)) / 8)) + 1
