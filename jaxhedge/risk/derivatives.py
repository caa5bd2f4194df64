"""Derivatives of one position's value, from two compiled programs that all positions share."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxhedge.model.deal import Deal
from jaxhedge.model.legs.credit import CreditLeg
from jaxhedge.model.numbers import replaced
from jaxhedge.numerics.compilation import compiled
from jaxhedge.numerics.threads import side_by_side
from jaxhedge.pricing.pricer import Pricer
from jaxhedge.problem.arrays import DealArrays
from jaxhedge.problem.problem import Problem
from jaxhedge.resolve.smiles import with_moved_smiles
from jaxhedge.solvers.base import Probe, Solver, build_problem, errors_by_source

# A sampled solver's probes are fresh paths. These miss the noise in under one Greek in a hundred.
_OTHER_PATHS = tuple(Probe("paths", 2.5, code) for code in (1, 2, 3))
_INPUTS = ("market", "times", "maturity", "risk_aversion")


class Held(NamedTuple):
    weights: Any
    plan: Any
    cutoff: Any


def gradient(solver: Solver, deal: DealArrays, position: Held, probe: Array) -> tuple[dict, Array]:
    """The gradient of a position's value in every input, and in the legs' weights."""

    def value(inputs: dict, weights: Array) -> Scalar:
        legs = deal.legs.with_legs(lambda x, places: _recovering(x, inputs["recovery"][places]))
        moved = replaced(deal, legs=legs, **{x: inputs[x] for x in _INPUTS})
        problem = build_problem(moved, solver)
        return solver.evaluate(problem, weights, position.plan, position.cutoff, probe).value

    inputs = {x: getattr(deal, x) for x in _INPUTS} | {"recovery": 0 * position.weights}
    return jax.grad(value, (0, 1))(inputs, position.weights)


def _recovering(legs: Any, more: Array) -> Any:
    """The legs with `more` added to their recovery, if they have one."""
    if isinstance(legs, CreditLeg):
        return replaced(legs, recovery=legs.recovery + more)
    if legs.obligor is None:
        return legs
    return replaced(
        legs, counterparty=replaced(legs.counterparty, recovery=legs.counterparty.recovery + more)
    )


def _gamma(
    solver: Solver, problem: Problem, position: Held, probe: Array, directions: Array
) -> Float[Array, "directions assets"]:
    """How the deltas change as the spots move in each of these directions."""

    def value(spot: Array) -> Scalar:
        # As in the deltas, a smile moves with its spot.
        moved = problem.replace(marginal=replaced(problem.marginal, spot=spot))
        return solver.evaluate(moved, *position, probe).value

    return jax.vmap(lambda x: jax.jvp(jax.grad(value), (problem.spot,), (x,))[1])(directions)


def _smile_move(deal: Deal, name: str, field: str) -> tuple[np.ndarray, np.ndarray]:
    """How the market's volatilities and shapes change with the level or the skew of one smile."""

    def moved(step: float) -> Any:
        asset = with_moved_smiles(deal.market.asset(name), **{field: step})
        market = deal.market.with_asset(name, vol=asset.vol, shapes=asset.shapes)
        return market.dynamics(deal.used_assets, deal.shocks)

    up, down = moved(1e-5), moved(-1e-5)
    return (up.vol - down.vol) / 2e-5, (up.shapes.log_slopes - down.shapes.log_slopes) / 2e-5


class Differentiator:
    """The derivatives of one pricer's positions. First ones come as one vector: see `split`."""

    def __init__(self, pricer: Pricer) -> None:
        self.pricer, self.solver, deal = pricer, pricer.solver, pricer.inputs.deal
        # A change in one volatility takes any curves out of proportion.
        self.deal, self.assets = replaced(deal, rotates=deal.has_knots), len(deal.market.spot)
        self.probes = _OTHER_PATHS if self.solver.is_sampled else self.solver.probes(pricer.deal)
        # The gradient factorizes the correlations itself, which float32 does well only then.
        self.is_regular = np.linalg.eigvalsh(deal.market.correlation)[0] > 1e-2
        self.recovering = np.flatnonzero([leg.obligor is not None for leg in pricer.deal.legs])
        self.smiled = [x for x in pricer.deal.used_assets if pricer.deal.market.asset(x).has_smile]
        self._smile_moves = [
            [_smile_move(pricer.deal, name, field) for field in ("level", "skew")]
            for name in self.smiled
        ]
        self._known: dict[tuple, tuple[np.ndarray, np.ndarray]] = {}

    def position(self, sign: float, alpha: np.ndarray) -> Held:
        objective, cutoff = self.pricer.objective, self.pricer.cutoff(sign, alpha)
        weights = objective.weights(sign, alpha)
        return Held(weights, objective.plan(weights, cutoff), cutoff)

    def first(self, position: Held, probe: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """The value's slopes in the inputs and in the proxies' weights, each solved only once."""
        key = position.weights.tobytes(), float(position.cutoff), probe
        if key not in self._known:
            self._known[key] = self.first_on(self.deal, position, probe)
        return self._known[key]

    def first_on(
        self, deal: DealArrays, position: Held, probe: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """The value's slopes in the inputs and in the proxies' weights, at the inputs of `deal`."""
        arguments = self.solver, deal, position, np.int32(probe)
        objective = self.pricer.objective
        if self.is_regular:
            slopes, by_weight = objective.run(gradient, position.weights, position.plan, *arguments)
        else:
            slopes, by_weight = compiled(gradient)(*arguments)
        market = slopes["market"]
        follows_rate = np.array([x.drift is None for x in self.pricer.deal.market.indices], bool)
        by_proxy, by_aversion = by_weight[objective.proxies].astype(float), slopes["risk_aversion"]
        if self.pricer.belief is not None:
            # The same belief takes fewer proxies at a higher risk aversion.
            by_aversion = by_aversion + by_proxy @ objective.belief / self.deal.risk_aversion
        vega, skew, passing = market.vol.sum(axis=0), [], market.starts[1:].sum()
        for name, moves in zip(self.smiled, self._smile_moves, strict=True):
            level, tilt = (
                np.vdot(vol, market.vol) + np.vdot(shapes, market.shapes.log_slopes)
                for vol, shapes in moves
            )
            vega[self.pricer.deal.used_assets.index(name)] = level
            skew.append(tilt)
        passing += market.shapes.times.sum() if self.smiled else 0
        parts = [
            market.spot,
            vega,
            [-(slopes["times"].sum() + slopes["maturity"] + passing)],
            [market.rate.sum() + market.index_drift[:, follows_rate].sum()],
            [by_aversion],
            (market.correlation + market.correlation.T)[
                np.triu_indices(len(market.correlation), 1)
            ],
            [] if market.intensity is None else market.intensity.sum(axis=0),
            slopes["recovery"][self.recovering],
            skew,
        ]
        return np.concatenate(parts).astype(float), by_proxy

    def split(self, slopes: np.ndarray) -> list[np.ndarray]:
        """The vector of first derivatives, cut into its parts.

        They are delta, vega, theta, rho, risk aversion, correlations, intensities, recoveries and
        skews.
        """
        market = self.deal.market
        pairs, shocks = (
            math.comb(len(market.correlation), 2),
            0 if market.sizes is None else len(market.sizes),
        )
        counts = [self.assets, self.assets, 1, 1, 1, pairs, shocks, len(self.recovering)]
        return np.split(slopes, np.cumsum(counts))

    def second(self, position: Held, rows: list[int], probe: int = 0) -> np.ndarray:
        """These rows of the Hessian in the spots."""
        market, units, problem = self.deal.market, np.eye(self.assets)[rows], self.pricer.problem
        if not rows:
            return units
        if not self.solver.is_sampled:
            is_quick = bool(self.is_regular and market.vol[0].min() > 1e-3 and not self.smiled)
            problem = problem.replace(pins_grid=True, moves_only_point=is_quick)
            gamma = functools.partial(compiled(_gamma), self.solver, problem, position)
            # Otherwise each direction holds a whole gradient in memory.
            batches = [units] if is_quick else units[:, None]
            return np.concatenate([gamma(np.int32(probe), x) for x in batches])

        # A path's payoff has no second derivative at a kink, so its deltas are differenced.
        def deltas(move: np.ndarray) -> np.ndarray:
            moved = replaced(self.deal, market=replaced(market, spot=market.spot + move))
            return self.first_on(moved, position, probe)[0][: self.assets]

        steps = 0.2 * market.spot * np.clip(problem.vol * np.sqrt(problem.dates[0]), 1e-3, 0.5)
        return np.array([(deltas(x * steps) - deltas(-x * steps)) / (2 * x @ steps) for x in units])

    def with_error(self, derivative: Callable[[int], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """`derivative(0)`, and its error from how it changes under the probes."""
        value, *others = side_by_side(derivative, [0, *(probe.code for probe in self.probes)])
        changes = [other - value for other in others]
        return value, 0 * value + sum(errors_by_source(self.probes, changes).values())
