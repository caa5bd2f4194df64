"""How fine a Strang grid is: the default for a deal, what it costs, and the next finer one."""

import itertools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from jaxhedge.problem.arrays import DealArrays
from jaxhedge.problem.padding import padded_dates
from jaxhedge.problem.problem import Problem
from jaxhedge.problem.states import effects, states
from jaxhedge.resolve.resolved import ResolvedDeal
from jaxhedge.solvers.grid.box import REFINED_BYTES, has_jumps, widening
from jaxhedge.solvers.grid.strang.backward import is_recomputed
from jaxhedge.solvers.grid.strang.sweeps import axis_groups

# By the number of assets: nodes an axis, steps a period, width.
_DEFAULTS = {1: (401, 1, 7.0), 2: (97, 6, 5.5), 3: (45, 3, 5.0), 4: (27, 2, 4.5), 5: (19, 2, 4.25)}
# With early exercise: the fewest tries a period.
_TRIES = {1: 24, 2: 12, 3: 6, 4: 4, 5: 4}
# With a continuous barrier: the fewest looks at it. For any, nodes in two deviations between looks.
_LOOKS, _NODES_A_LOOK = {1: 48, 2: 12, 3: 6, 4: 4, 5: 4}, {1: 5, 2: 3}
# Where only defaults matter: nodes, steps.
_NO_PRICES = 7, 6
# On two assets with a barrier: nodes, width.
_TWO_WATCHED = 113, 4.75
# When baskets leave some axes with little to do: nodes by the number of the others; and on those,
# by the number of assets. With fewer, a step is so much narrower than the spacing that it errs.
_BASKET_NODES, _MINOR_NODES = {1: 129, 2: 37, 3: 31, 4: 21}, {2: 21, 3: 21, 4: 17, 5: 15}
_BASKET_WIDTH = 5.0
# Listed strikes lie close together, and the grid must tell them apart. By the number of assets:
# how many proxies on one date make a chain, nodes an axis, and steps.
_CHAINS = {1: (2, 2049, 1), 2: (10, 193, 3)}
_NODES_A_STRIKE = 12
# Quotes that a smile was fitted to need no belief, and so no such grid.
_ON_SMILE_NODES = {1: 725, 2: 97}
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
    def default(cls, deal: ResolvedDeal, minor: int) -> "Resolution":
        """The first grid to try for a deal, of whose axes `minor` have little to do."""
        assets, dates = len(deal.used_assets), len(deal.timeline.contractual)
        nodes, steps, width = _DEFAULTS[assets]
        across = ()
        if minor:
            nodes, width = _BASKET_NODES[assets - minor], _BASKET_WIDTH if assets < 5 else width
            across = (_MINOR_NODES[assets],) * minor
        if deal.event_key and not minor:
            nodes, steps, width = _for_events(deal, nodes, steps, width)
        if deal.timeline.exercise:
            steps = _TRIES[assets]
        elif deal.event_key:
            steps = _LOOKS[assets] if _is_continuous(deal) else steps
        elif dates == 1 and assets in _CHAINS and len(deal.proxies) >= _CHAINS[assets][0]:
            _, nodes, steps = _CHAINS[assets]
            if all(proxy.on_smile for proxy in deal.proxies):
                nodes = _ON_SMILE_NODES[assets]
            elif assets == 1:
                nodes = max(nodes, _rung(_NODES_A_STRIKE * len(deal.proxies)))
        elif assets == 2 and dates >= _STRIP_DATES and not has_jumps(deal):
            nodes = _STRIP_NODES
        steps = math.ceil(steps / math.sqrt(max(padded_dates(dates) / 3, 1)))
        return cls((nodes,) * (assets - minor) + across, steps, width)

    def cost(self, deal: ResolvedDeal) -> tuple[float, float]:
        """Bytes held while taking a gradient, and node updates in one solve."""
        nodes, steps, _ = self
        timeline, assets = deal.timeline, len(nodes)
        if deal.event_key:
            return self._cost_with_events(deal)
        dates = timeline.dates if assets > 1 or timeline.exercise else len(timeline.contractual)
        groups = len(axis_groups(assets, min(assets, len(deal.market.indices))))
        # The figures below allow for the two states of one leg that may be exercised early.
        points = math.prod(nodes) * 2 ** max(len(timeline.exercise) - 1, 0)
        size = points + (max(nodes) ** 2 if assets + dates > 2 or timeline.exercise else 0)
        if timeline.exercise:
            sweeps, stored = 14 * steps * (2 * groups - 1), 6 * dates + 2 * steps + 80
        else:
            sweeps = 1 if groups == 1 else 3 * steps * 2 * (groups - 1) + 2
            kept = 1 if is_recomputed(nodes, dates) else dates
            stored = 3 * sweeps * kept + 2 * dates + 10
        rotation = 4**assets / 4 if assets > 1 and dates > len(timeline.contractual) else 0
        work = dates * (sweeps * (1 + max(nodes) / 100) + rotation) + len(deal.legs)
        kernels = (size - points) * dates * (7 if timeline.exercise else sweeps)
        return 8.0 * size * stored, points * work + kernels

    def _cost_with_events(self, deal: ResolvedDeal) -> tuple[float, float]:
        (nodes, steps, _), timeline = self, deal.timeline
        outcomes: Any = states(deal)
        size = math.prod(nodes) * len(outcomes.happened) * 2 ** len(timeline.exercise)
        steps *= 7 if timeline.exercise or _is_continuous(deal) else 3
        groups = len(axis_groups(len(nodes), min(len(nodes), len(deal.market.indices))))
        continuous = sum(not x for x in timeline.watches)
        has_drifts = any(x.moves for x in effects(deal))
        each = (
            (2 * groups - 1 + has_drifts) * (1 + max(nodes) / 100)
            + 2 * len(deal.shocks)
            + 3 * continuous
        )
        work = size * (steps * each + 9 * len(timeline.watches))
        stored = 6 * timeline.dates + min(steps, 40) * each + 80
        kernels = len(nodes) * max(nodes) ** 2 * min(steps, 7)
        kernels *= len(outcomes.happened) if has_drifts else 1
        return 8.0 * (size * stored + 4 * kernels), timeline.dates * (work + kernels)

    def refined(self, deal: ResolvedDeal, excess: Mapping[str, float]) -> "Resolution | None":
        nodes, steps, width = self

        def factor(source: str, order: float, effort: float) -> float:
            """Enough to bring this source's error to a third of what is allowed."""
            needed = (3 * excess.get(source, 0)) ** (1 / order)
            return 1 if needed <= 1 else min(max(1.15 * needed, 1.25), 3) ** effort

        # Without proxies a quote takes no gradient, and holds a small part of this.
        most_bytes = REFINED_BYTES * (1 if deal.proxies else 2)
        is_continuous = _is_continuous(deal)
        # Ask for less and less until it is affordable, and first of any minor axes.
        for effort, minor_share in itertools.product((1, 0.75, 0.5, 0.25), (1, 0.5, 0)):
            wider = width + widening(width, excess.get("width", 0)) * effort
            more_steps = factor("steps", 1.5 if is_continuous else 2, effort)
            # Beside a continuous barrier, the nodes must keep up with a step's deviation.
            denser = max(factor("nodes", 3, effort), more_steps ** (0.4 * is_continuous))
            denser *= wider / width
            ratios = [denser if n == nodes[0] else denser**minor_share for n in nodes]
            finer = Resolution(
                tuple(_rung(n * x) if x > 1 else n for n, x in zip(nodes, ratios, strict=True)),
                math.ceil(steps * more_steps),
                wider,
            )
            size, work = finer.cost(deal)
            if finer != self and size <= most_bytes and work <= most_work(deal):
                return finer
        return None

    def for_table(self, problem: Problem) -> "Resolution":
        """The grid for a strategy: many steps, and room for prices that have already moved."""
        assets, dates, events = len(self.nodes), len(problem.dates), problem.events
        rights = len(problem.schedule.vesting)
        channels = (assets + rights + (events.shocks if events else 0)) * 2**rights
        if events is not None and events.states is not None:
            channels *= len(events.states.happened)
        steps = max(math.ceil((64 if assets < 3 else 24) / math.sqrt(dates)), 4)
        denser = {1: 1.25, 2: 2}.get(assets, 1) if max(self.nodes) < 500 else 1
        size = dates * (steps + 1) * channels * math.prod(self.nodes)
        denser = min(denser, (_TABLE / size) ** (1 / assets))
        nodes = tuple(max(round((n - 1) * denser / 2) * 2 + 1, 9) for n in self.nodes)
        return Resolution(nodes, steps, self.width + (2 if assets < 3 else 0.5))


def most_work(deal: ResolvedDeal) -> float:
    """Beside a barrier Monte Carlo's bounds are wide, so the grid is allowed more."""
    return REFINED_WORK * (4 if deal.watches else 1)


def _is_continuous(deal: ResolvedDeal) -> bool:
    return not all(x.barrier.every for x in deal.watches)


def _for_events(deal: ResolvedDeal, nodes: int, steps: int, width: float) -> tuple[int, int, float]:
    """Prices must spread over a few nodes from one look at a barrier to the next."""
    assets = len(deal.priced_assets)
    if not assets:
        return *_NO_PRICES, width
    if assets == 2 and deal.watches:
        nodes, width = _TWO_WATCHED
    if assets < 3:
        looks = max(map(len, deal.timeline.watches), default=0)
        nodes = max(nodes, _rung(_NODES_A_LOOK[assets] * width * math.sqrt(looks) + 2))
    return nodes, 6 if assets == 1 else min(steps, 4), width


def minor_axes(deal: DealArrays) -> int:
    """How many axes are neither hedged nor needed to span the legs' exposures.

    Curves of volatility may turn the axes. Whether they do is unknown under `jit`, where the grid
    must be the same, so any such curves leave no axis minor.
    """
    market = deal.market
    if deal.has_knots or not len(deal.exposures):
        return 0
    return max(len(market.spot) - market.index_vol.shape[1] - len(deal.exposures), 0)


def _rung(nodes: float) -> int:
    """The next odd count on a fixed ladder, so that similar deals share compiled programs."""
    return 2 * round(2 ** (math.ceil(8 * math.log2(nodes / 2)) / 8)) + 1
