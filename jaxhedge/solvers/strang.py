"""The Strang solver: its resolution, its error probes, and how it is refined."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Literal, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Scalar

from jaxhedge.errors import InputError
from jaxhedge.model.deal import Deal
from jaxhedge.model.legs import Custom
from jaxhedge.solvers import splitting
from jaxhedge.solvers.base import Evaluation, Probe, Solver
from jaxhedge.solvers.factorization import paper_frame
from jaxhedge.solvers.frame import Frame, aligned, direct_frame
from jaxhedge.solvers.grid import Box, find_box
from jaxhedge.solvers.problem import Problem, Stacked

MAX_ASSETS = 5
MAX_BYTES = 8e9

# By the number of assets: nodes an axis, steps a period, width.
_DEFAULTS = {1: (401, 1, 7.0), 2: (97, 6, 5.5), 3: (45, 3, 5.0), 4: (27, 2, 4.5), 5: (19, 2, 4.25)}
# When baskets leave some axes with little to do: nodes by the number of the others, and on those.
_BASKET_NODES, _MINOR_NODES = {1: 129, 2: 49, 3: 31, 4: 21}, 15
# Refinement stops at this much memory, or this many node updates a solve: a few seconds' worth.
_REFINED_BYTES, _REFINED_WORK = 3e9, 4e8

# The solve itself, then the probes: the weight on the finer run, a factor on the spacing, and
# deviations trimmed off the edges.
_VARIANTS = [(4 / 3, 1, 0), (1, 1, 0), (4 / 3, 1, 0.5)]
_VARIANTS += [(4 / 3, stretch, 0) for stretch in (1.4, 1.19, 1.3, 1.09, 1.5)]


class Strang(Solver):
    """Strang splitting with Gauss transforms on a tensor grid, for one to five assets.

    Each period between two dates is solved with `steps` and with twice as many, and the two are
    extrapolated. The grid has `nodes` an axis (one number, or one for each axis), and reaches at
    least `width` standard deviations each way. What is left out follows from the deal; those
    defaults are provisional.

    `factorization="paper"` takes the axes from `factorize`, which needs one index and has no
    answer on some markets. The default, `"direct"`, works on all.
    """

    nodes: tuple[int, ...] | None = eqx.field(static=True)
    steps: int | None = eqx.field(static=True)
    width: float | None = eqx.field(static=True)
    factorization: Literal["direct", "paper"] = eqx.field(static=True)

    name = "strang"

    def __init__(
        self,
        *,
        nodes: int | Sequence[int] | None = None,
        steps: int | None = None,
        width: float | None = None,
        factorization: Literal["direct", "paper"] = "direct",
    ) -> None:
        self.nodes = None if nodes is None else tuple(np.atleast_1d(nodes).tolist())
        self.steps, self.width, self.factorization = steps, width, factorization
        if self.nodes is not None and not all(isinstance(n, int) and n >= 5 for n in self.nodes):
            raise InputError("nodes", f"{nodes} is not allowed. Give whole numbers, 5 or more.")
        if steps is not None and not (isinstance(steps, int) and steps >= 1):
            raise InputError("steps", f"{steps} is not allowed. Give a whole number, 1 or more.")
        if width is not None and not 2 <= width <= 20:
            raise InputError("width", f"{width} is not allowed. Give 2 to 20 deviations.")
        if factorization not in ("direct", "paper"):
            raise InputError("factorization", f"{factorization!r} is not 'direct' or 'paper'.")

    def for_deal(self, deal: Deal) -> Self:
        assets, dates = len(deal.used_assets), max(deal.schedule) + 1
        if assets > MAX_ASSETS:
            raise InputError(
                "assets",
                f"the legs depend on {assets} assets, and a grid over more than {MAX_ASSETS} "
                "would not fit in memory. Use the mc solver.",
            )
        if self.factorization == "paper" and len(deal.market.indices) != 1:
            raise InputError("factorization", "the paper's needs exactly one index. Use 'direct'.")
        solver = self._filled(deal)
        if (size := solver._cost(deal)[0]) > MAX_BYTES:
            raise InputError(
                "nodes",
                f"a grid of {' × '.join(map(str, solver._resolution[0]))} nodes over {dates} "
                f"dates needs about {size / 1e9:.3g} GB, and the limit is {MAX_BYTES / 1e9:g} GB. "
                "Use fewer nodes, steps, dates or assets.",
            )
        return solver

    def _filled(self, deal: Deal) -> Self:
        assets, dates = len(deal.used_assets), max(deal.schedule) + 1
        nodes, steps, width = _DEFAULTS[assets]
        minor = 0 if self.nodes or self.factorization == "paper" else _minor_axes(Stacked(deal))
        nodes = self.nodes or (
            (_BASKET_NODES[assets - minor],) * (assets - minor) + (_MINOR_NODES,) * minor
            if minor
            else (nodes,)
        )
        if len(nodes) not in (1, assets):
            raise InputError("nodes", f"{nodes} does not fit {assets} assets. Give one for each.")
        return dataclasses.replace(
            self,
            nodes=nodes * (assets // len(nodes)),
            steps=self.steps or math.ceil(steps / math.sqrt(max(dates / 3, 1))),
            width=self.width or width,
        )

    @classmethod
    def suits(cls, deal: Deal) -> bool:
        """Whether the default grid is small enough to be refined if need be."""
        assets = len(deal.used_assets)
        if assets > MAX_ASSETS or (assets == MAX_ASSETS and _minor_axes(Stacked(deal)) < 2):
            return False
        return assets < 3 or cls()._filled(deal)._cost(deal)[1] < _REFINED_WORK / 4

    def frame(self, deal: Stacked) -> Frame:
        if self.factorization == "paper":
            return paper_frame(deal.market)
        frame = direct_frame(deal.market)
        return aligned(frame, deal.exposures()) if _minor_axes(deal) else frame

    def plan(self, problem: Problem, weights: Float[Array, " legs"], cutoff: Scalar) -> Box:
        return find_box(problem, weights, cutoff, self._resolution[2])

    def evaluate(
        self,
        problem: Problem,
        weights: Float[Array, " legs"],
        plan: Box,
        cutoff: Scalar,
        probe: Int[Array, ""],
    ) -> Evaluation:
        nodes, steps, _ = self._resolution
        finer, stretch, trim = jnp.asarray(_VARIANTS)[probe]
        last = jnp.asarray(np.array(nodes) - 1.0)[:, None]
        lower, upper = jax.lax.stop_gradient((plan.lower[:, None], plan.upper[:, None]))
        spacing = (upper - lower) / last
        origin = jnp.clip(jnp.round(-lower / spacing), 2, last - 2)
        count, trimmed = jnp.arange(float(max(nodes)))[None, :], jnp.ceil(trim / spacing)
        used = (count >= trimmed) & (count <= last - trimmed)
        grid = splitting.Grid(nodes, count - origin, stretch * spacing[:, 0], used)
        runs = splitting.solve(problem, weights, problem.ceiling(weights, cutoff), grid, steps)
        value = runs[0] + finer * (runs[-1] - runs[0])
        return Evaluation(value * jnp.where(plan.complete, 1, jnp.nan), {})

    def probes(self, deal: Deal) -> tuple[Probe, ...]:
        # The error from spacing oscillates, so one probe may miss it: take more if they are cheap.
        # Jumps and unsmoothed payoffs converge at a lower order, so a change understates more.
        assets = len(deal.used_assets)
        is_rough = any(leg.jump() or isinstance(leg, Custom) for leg in deal.legs)
        spacing = Probe("nodes", 2.0 if is_rough or assets < 3 else 1.0)
        return Probe("steps", 1.0), Probe("width", 0.5), *[spacing] * {1: 5, 2: 3}.get(assets, 2)

    def refined(self, deal: Deal, excess: Mapping[str, float]) -> Self | None:
        nodes, steps, width = self._resolution

        def factor(source: str, order: float, effort: float) -> float:
            """Enough to bring this source's error to a third of what is allowed."""
            needed = (3 * excess[source]) ** (1 / order)
            return 1 if needed <= 1 else min(max(1.15 * needed, 1.25), 3) ** effort

        # Ask for less and less until it is affordable.
        for effort in (1, 0.75, 0.5, 0.25):
            wider = width + (min(2.0, 12 - width) * effort if excess["width"] > 1 / 3 else 0)
            denser = factor("nodes", 3, effort) * wider / width
            finer = dataclasses.replace(
                self,
                nodes=[_rung(n * denser) if denser > 1 else n for n in nodes],
                steps=math.ceil(steps * factor("steps", 2, effort)),
                width=wider,
            )
            size, work = finer._cost(deal)
            if (
                finer._resolution != self._resolution
                and size <= _REFINED_BYTES
                and work <= _REFINED_WORK
            ):
                return finer
        return None

    @property
    def _resolution(self) -> tuple[tuple[int, ...], int, float]:
        if self.nodes is None or self.steps is None or self.width is None:
            raise ValueError("the resolution is not filled in: call for_deal first")
        return self.nodes, self.steps, self.width

    def _cost(self, deal: Deal) -> tuple[float, float]:
        """Bytes held while taking a gradient, and node updates in one solve."""
        nodes, steps, _ = self._resolution
        dates = max(deal.schedule) + 1
        groups = len(splitting.axis_groups(len(nodes), min(len(nodes), len(deal.market.indices))))
        sweeps = 1 if groups == 1 else 3 * steps * 2 * (groups - 1) + 2
        size = math.prod(nodes) + (max(nodes) ** 2 if len(nodes) + dates > 2 else 0)
        stored = (
            3 * sweeps * (1 if splitting.is_recomputed(nodes, dates) else dates) + 2 * dates + 10
        )
        return 8.0 * size * stored, size * (
            dates * sweeps * (1 + max(nodes) / 100) + len(deal.legs)
        )


def _minor_axes(deal: Stacked) -> int:
    """How many axes are neither hedged nor needed to span the legs' exposures."""
    market = deal.market
    return max(len(market.spot) - len(market.index_vol) - len(deal.exposures()), 0)


def _rung(nodes: float) -> int:
    """The next odd count on a fixed ladder, so that similar deals share compiled programs."""
    return 2 * round(2 ** (math.ceil(8 * math.log2(nodes / 2)) / 8)) + 1
