"""The expansion for small risk aversion: `C = qᵀE[G] - (γ/2) qᵀWq + O(γ²)`."""

import functools
import math
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Scalar

from jaxhedge.errors import InputError
from jaxhedge.model.curves import integral
from jaxhedge.model.legs.base import Leg
from jaxhedge.model.legs.underlyings import Blur, Scenarios, Single
from jaxhedge.numerics.linalg import matmul
from jaxhedge.problem.problem import Problem
from jaxhedge.problem.smoothing import jump_excess, kink_excess
from jaxhedge.problem.tails import ceiling_cost, far_outcomes
from jaxhedge.resolve.resolved import ResolvedDeal
from jaxhedge.solvers.base import Curvature, Evaluation, Linearization, Solver

_NODES, _WIDTH, _TERMS, _PATHS = 1201, 12.0, 48, 4096
# How much larger than its next terms, taken in absolute value, the expansion's error may be.
_SAFETY = 1.5


class Expansion(Solver):
    """A solver that takes the mean, less half the risk aversion times the unspanned variance.

    It is instant for any number of proxies, and takes legs on single assets only. Its error grows
    as the square of the risk aversion, and no refinement reduces it.
    """

    name = "expansion"
    out_of_range = "The expansion needs a lower risk_aversion. Use the strang or mc solver."

    def for_deal(self, deal: ResolvedDeal) -> Self:
        if not all(isinstance(leg.underlying, Single) for leg in deal.legs):
            raise InputError(
                "solver",
                "the expansion takes only standard legs on one asset each. Use mc or strang.",
            )
        return self

    def evaluate(
        self,
        problem: Problem,
        weights: Float[Array, " legs"],
        plan: None,
        cutoff: Scalar,
        probe: Int[Array, ""],
    ) -> Evaluation:
        mean, W = moments(problem)
        variance = matmul(weights, matmul(W, weights))
        value = matmul(weights, mean) - problem.risk_aversion * variance / 2
        value -= ceiling_cost(problem, weights, cutoff, value)
        error = _error(*jax.lax.stop_gradient((problem, weights, cutoff, value, variance)))
        return Evaluation(value, {"expansion": error})

    def linearize(
        self, problem: Problem, weights: Array, plan: None, cutoff: Scalar, probe: Array
    ) -> Linearization:
        mean, W = moments(problem)
        curvature = Curvature(jnp.zeros(1), mean[:, None], problem.risk_aversion * W)
        found = super().linearize(problem, weights, plan, cutoff, probe)
        return found._replace(curvature=curvature)


def applies(problem: Problem) -> bool:
    return problem.events is None and all(
        isinstance(group.legs.underlying, Single) and not group.legs.clauses
        for group in problem.legs.groups
    )


def moments(problem: Problem) -> tuple[Float[Array, " legs"], Float[Array, "legs legs"]]:
    """Each leg's mean, and `W_ij = (1 - H_ij / A_ij) Cov(G_i, G_j)`.

    Mehler's formula writes the covariance as a power series in the correlation, with each payoff's
    Hermite coefficients. Dividing it by the correlation is then safe at 0.
    """
    x = np.linspace(-_WIDTH, _WIDTH, _NODES)
    density = np.exp(-(x**2) / 2) / np.exp(-(x**2) / 2).sum()

    def pays(leg: Leg, place: Array, members: Array) -> Array:
        deviation = problem.vol[members] * problem.root_clock(place, members)
        due = problem.snapshot(place, members)
        prices = Scenarios(due.price(deviation[:, None] * x[None, :]))
        spacing = deviation[:, None] * float(x[1] - x[0])
        jump = functools.partial(jump_excess, exponent=jnp.zeros(()))
        blur = Blur(
            spacing, lambda move: (move**2).sum(), due.median, kink_excess, jump, due.steepness
        )
        return problem.amount[place] * leg.pays(prices, blur=blur)

    payoffs = problem.legs.each(pays) * np.sqrt(density)[None, :]
    norms = np.sqrt([float(math.factorial(n)) for n in range(_TERMS + 1)])
    basis = jnp.asarray(
        np.polynomial.hermite_e.hermevander(x, _TERMS) / norms * np.sqrt(density)[:, None]
    )
    coefficients = matmul(payoffs, basis)
    rest = payoffs - matmul(coefficients, basis.T)

    rows, marginal = problem.legs.assets, problem.marginal
    unit, t = problem.directions[rows], problem.leg_maturity
    hedged, shared = unit[:, : len(problem.frame.spanned)], jnp.minimum(t[:, None], t[None, :])
    if marginal.variance_rate is not None:
        root = jnp.sqrt(marginal.variance_rate[:, rows])
        shared = integral(marginal.starts, root[:, :, None] * root[:, None, :], shared)
    reach = problem.root_clock(np.arange(len(t)), rows)
    overlap = shared / (reach[:, None] * reach[None, :])
    correlation = overlap * matmul(unit, unit.T)
    unspanned = correlation - overlap * matmul(hedged, matmul(problem.frame.spanned, hedged.T))

    def horner(series: Array, c: Array) -> tuple[Array, None]:
        return series * correlation + jnp.outer(c, c), None

    # The terms that are left out matter only at a correlation near 1, where they sum to this.
    series = jax.lax.scan(horner, matmul(rest, rest.T), coefficients.T[:0:-1])[0]
    return coefficients[:, 0], unspanned * series


def _error(
    problem: Problem, weights: Array, cutoff: Scalar, value: Scalar, unspanned_variance: Scalar
) -> Scalar:
    """The expansion's error: the terms of `exp` beyond the second, on a sample and in the tails.

    They are taken in absolute value, so none cancels another.
    """

    def beyond(gain: Array, g: Array, log_chance: Array | float) -> Array:
        y = jnp.abs(g * gain)
        steep = y / 4 * jnp.exp(jnp.minimum(log_chance + y, 40))
        return jnp.abs(gain) * y**2 / 6 * (jnp.exp(log_chance) + jnp.where(gain < 0, steep, 0))

    shape = len(problem.payment_dates), len(problem.spot), _PATHS
    noise = jax.random.normal(jax.random.key(0), shape, jnp.float32)
    outcome = matmul(weights, problem.on_paths(noise.astype(weights.dtype)))
    gain, variance = outcome - outcome.mean(), jnp.abs(unspanned_variance)
    share = jnp.minimum(variance / (gain.var() + jnp.finfo(gain.dtype).tiny ** 0.5), 1)
    common = beyond(gain, problem.risk_aversion * jnp.sqrt(share), 0.0).mean()
    _, log_chance, payoffs = far_outcomes(problem, weights, cutoff)
    rare = beyond(payoffs - value, problem.asset_aversion[None, None, :], log_chance).sum(axis=0)
    # The quadrature rounds off a jump over a few nodes, which takes a little of its variance.
    rounded = 0.005 * problem.risk_aversion * variance + 1e-6 * jnp.sqrt(variance + gain.var())
    return _SAFETY * (common + rare.max()) + rounded
