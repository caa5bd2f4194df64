"""Derivatives of one position's value, from two compiled programs that all positions share."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxhedge.model.numbers import replaced
from jaxhedge.model.timeline import OUTSIDE
from jaxhedge.pricing.compilation import compiled
from jaxhedge.pricing.hedging import build_problem
from jaxhedge.pricing.search import CUTOFF
from jaxhedge.pricing.valuer import Valuer
from jaxhedge.solvers.base import Probe, Solver
from jaxhedge.solvers.stacked import Stacked

# A sampled solver's probes are fresh paths. These miss the noise in under one Greek in a hundred.
_OTHER_PATHS = tuple(Probe("paths", 2.5, code) for code in (1, 2, 3))


def gradient(
    solver: Solver, deal: Stacked, weights: Array, plan: Any, probe: Array
) -> tuple[Stacked, Array]:
    """In every input, and in the weights."""

    def value(deal: Stacked, weights: Array) -> Scalar:
        cutoff = jax.numpy.array(CUTOFF)
        return solver.evaluate(build_problem(deal, solver), weights, plan, cutoff, probe).value

    return jax.grad(value, (0, 1))(deal, weights)


def _gamma(
    solver: Solver, deal: Stacked, weights: Array, plan: Any, probe: Array, direction: Array
) -> Float[Array, " assets"]:
    """How the deltas change as the spots move in this direction."""
    problem, cutoff = build_problem(deal, solver).replace(pins_grid=True), jax.numpy.array(CUTOFF)

    def value(spot: Array) -> Scalar:
        return solver.evaluate(problem.replace(spot=spot), weights, plan, cutoff, probe).value

    return jax.jvp(jax.grad(value), (problem.spot,), (direction,))[1]


class Differentiator:
    """First derivatives come as one vector: see `split`."""

    def __init__(self, valuer: Valuer) -> None:
        self.valuer, self.solver, self.deal = valuer, valuer.solver, valuer.stacked
        self.assets, timeline = len(self.deal.market.spot), self.deal.timeline
        if self.assets > 1 and set(timeline.knots) - {OUTSIDE, timeline.dates - 1}:
            # A change in one volatility takes the curves out of proportion.
            self.deal = replaced(self.deal, turns=True)
        self.probes = _OTHER_PATHS if self.solver.is_sampled else self.solver.probes(valuer.deal)
        is_rough = self.solver.is_sampled or valuer.problem.spot.dtype != np.float64
        self.step = 0.05 if is_rough else 1e-4
        """Of a difference, in the natural unit of what is moved."""

    def first(
        self, weights: np.ndarray, plan: Any, probe: int = 0, deal: Stacked | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The slopes in the inputs, and in the weights."""
        arguments = self.solver, deal or self.deal, weights, plan, np.int32(probe)
        slopes, by_weight = jax.device_get(compiled(gradient, is_small=False)(*arguments))
        market, indices = slopes.market, self.valuer.deal.market.indices
        follows_rate = np.array([index.drift is None for index in indices], bool)
        parts = [
            market.spot,
            market.vol.sum(axis=0),
            [-(slopes.times.sum() + slopes.maturity + market.starts[1:].sum())],
            [market.rate.sum() + market.index_drift[:, follows_rate].sum()],
            [slopes.risk_aversion],
            (market.correlation + market.correlation.T)[
                np.triu_indices(len(market.correlation), 1)
            ],
        ]
        return np.concatenate(parts).astype(float), by_weight.astype(float)

    def split(self, slopes: np.ndarray) -> list[np.ndarray]:
        """Deltas, vegas, theta, rho, the slope in risk aversion, and those in the correlations."""
        return np.split(slopes, np.cumsum([self.assets, self.assets, 1, 1, 1]))

    def second(self, weights: np.ndarray, plan: Any, rows: list[int], probe: int = 0) -> np.ndarray:
        """These rows of the Hessian in the spots."""
        market, units = self.deal.market, np.eye(self.assets)[rows]
        if not self.solver.is_sampled:
            program, shared = compiled(_gamma, is_small=False), (self.deal, weights, plan)
            return np.array([program(self.solver, *shared, np.int32(probe), x) for x in units])

        # A path's payoff has no second derivative at a kink, so its deltas are differenced.
        def deltas(move: np.ndarray) -> np.ndarray:
            moved = replaced(self.deal, market=replaced(market, spot=market.spot + move))
            return self.first(weights, plan, probe, moved)[0][: self.assets]

        deviation = self.valuer.problem.vol * np.sqrt(self.valuer.problem.dates[0])
        steps = 0.2 * market.spot * np.clip(deviation, 1e-3, 0.5)
        return np.array([(deltas(x * steps) - deltas(-x * steps)) / (2 * x @ steps) for x in units])

    def with_error(self, derivative: Any) -> tuple[np.ndarray, np.ndarray]:
        """`derivative(probe)` undisturbed, and its error as a price's is found."""
        value, errors = derivative(0), {}
        for probe in self.probes:
            change = probe.factor * np.abs(derivative(probe.code) - value)
            errors[probe.source] = np.maximum(errors.get(probe.source, 0), change)
        return value, 0 * value + sum(errors.values())
