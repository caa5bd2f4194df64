"""How the best hedge moves with each input, and the error in that.

This is the implicit function theorem on `∂C/∂α + quote = 0`, for the proxies that are free to move.
The second derivatives are differences of the gradient, which every solver gets right.
"""

import numpy as np

from jaxhedge.model.numbers import replaced
from jaxhedge.problem.tails import NO_CUTOFF
from jaxhedge.risk.derivatives import Differentiator, Held
from jaxhedge.solvers.base import errors_by_source

# With more free proxies than this, each source of error gets one probe, and the proxies pool it.
_FEW = 4


class HedgeMoves:
    def __init__(self, source: Differentiator) -> None:
        self.source, self.objective = source, (objective := source.pricer.objective)
        self.units = np.eye(len(objective.problem.legs.quantity))[objective.proxies]
        # Noise, and an exercise boundary that moves a node at a time, need a long step.
        is_noisy = source.solver.is_sampled or objective.problem.spot.dtype != np.float64
        is_long = is_noisy or objective.problem.schedule.has_exercise
        notional = objective.scales.notional
        size = np.where(notional > 0, notional, 1)[objective.proxies]
        self.steps = (0.05 if is_long else 1e-5) * notional[: objective.first_proxy].sum() / size
        self._model_slopes: dict[int, np.ndarray] = {}

    def of(self, sign: float, alpha: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best hedge's slopes in the inputs, with a row for each proxy, and their errors."""
        position, probes = self.source.position(sign, alpha), self.source.probes
        free = np.flatnonzero(self.objective.quotes.is_free(alpha))
        moves = np.zeros((2, len(alpha), len(self.source.first(position)[0])))
        if not len(free):
            return moves[0], moves[1]
        if is_pooled := len(free) > _FEW:
            probes = list({probe.source: probe for probe in probes[::-1]}.values())

        def solved(direction: int, probe: int) -> np.ndarray:
            columns = [self._differences(position, int(i), direction, probe) for i in free]
            pushes = [
                x + self._quote_slopes(int(i), direction, probe)
                for i, (x, _) in zip(free, columns, strict=True)
            ]
            hessian = -np.array([by_proxy[free] for _, by_proxy in columns])
            if not np.isfinite(hessian).all():
                return np.full_like(pushes, np.nan)
            # Redundant proxies leave the hedge free along some direction, where it need not move.
            unit = (abs(np.diagonal(hessian))[:, None] + 1e-300) ** -0.5
            scaled = unit * (hessian + hessian.T) / 2 * unit.T
            return -unit * (np.linalg.pinv(scaled, 1e-7) @ (unit * pushes))

        forward = solved(1, 0)
        changes = [abs(solved(1, probe.code) - forward) for probe in probes]
        if is_pooled:
            sizes = self.steps[free, None]
            changes = [
                np.maximum(x, sizes * np.sqrt(((x / sizes) ** 2).mean(axis=0))) for x in changes
            ]
        # Paths are noisier than a one-sided difference is biased.
        backward = forward if self.source.solver.is_sampled else solved(-1, 0)
        moves[0, free] = (forward + backward) / 2
        moves[1, free] = abs(forward - backward) / 2 + sum(
            errors_by_source(probes, changes).values()
        )
        return moves[0], moves[1]

    def _differences(
        self, position: Held, proxy: int, direction: int, probe: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """How the slopes in the inputs and in the proxies change, per unit of this proxy sold."""
        step = direction * self.steps[proxy]
        sold = position._replace(weights=position.weights - step * self.units[proxy])
        here, there = self.source.first(position, probe), self.source.first(sold, probe)
        return (there[0] - here[0]) / step, (there[1] - here[1]) / step

    def _quote_slopes(self, proxy: int, direction: int, probe: int) -> np.ndarray:
        """The slopes of a proxy's quote, which follows its model value, or else the belief's."""
        source, objective = self.source, self.objective
        if source.pricer.belief is not None:
            weights = objective.replace(book=np.zeros(())).weights(0, source.pricer.nothing)
            cutoff = np.float64(source.pricer.belief.solution.cutoff)
            alone = Held(weights, objective.plan(weights, cutoff), cutoff)
            return -self._differences(alone, proxy, direction, probe)[0]
        if proxy not in self._model_slopes:
            plan = objective.plan(0 * self.units[proxy], NO_CUTOFF)
            alone = Held(self.units[proxy], plan, np.float64(NO_CUTOFF))
            slopes = source.first_on(replaced(source.deal, risk_aversion=np.zeros(())), alone)[0]
            source.split(slopes)[4][:] = 0
            self._model_slopes[proxy] = slopes
        return self._model_slopes[proxy]
