"""The expansion for small risk aversion: `C = qᵀE[G] - (γ/2) qᵀWq + O(γ²)`."""

import math
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Scalar

from jaxhedge.errors import InputError
from jaxhedge.model.deal import Deal
from jaxhedge.model.legs import Leg
from jaxhedge.model.underlyings import Blur, Scenarios, Single
from jaxhedge.solvers.base import Evaluation, Solver
from jaxhedge.solvers.linalg import matmul
from jaxhedge.solvers.problem import Problem
from jaxhedge.solvers.smoothing import jump_excess, kink_excess
from jaxhedge.solvers.tails import tail_cost

_NODES, _WIDTH, _TERMS, _PATHS = 1201, 12.0, 48, 4096
# How much larger than its next terms, taken in absolute value, the expansion's error may be.
_SAFETY = 1.5


class Expansion(Solver):
    """Mean less half the risk aversion times the variance that the indices leave.

    It is instant for any number of proxies, and takes legs on single assets only. Its error grows as
    the square of the risk aversion, and no refinement reduces it.
    """

    name = "expansion"

    def for_deal(self, deal: Deal) -> Self:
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
        value -= tail_cost(problem, weights, cutoff, value)
        error = _error(*jax.lax.stop_gradient((problem, weights, variance)))
        return Evaluation(value, {"expansion": error})


def applies(problem: Problem) -> bool:
    return all(isinstance(group.legs.underlying, Single) for group in problem.groups)


def moments(problem: Problem) -> tuple[Float[Array, " legs"], Float[Array, "legs legs"]]:
    """Each leg's mean, and `W_ij = (1 - H_ij / A_ij) Cov(G_i, G_j)`.

    Mehler's formula writes the covariance as a power series in the correlation, with each payoff's
    Hermite coefficients. Dividing it by the correlation is then safe at 0.
    """
    x = np.linspace(-_WIDTH, _WIDTH, _NODES)
    density = np.exp(-(x**2) / 2) / np.exp(-(x**2) / 2).sum()

    def pays(leg: Leg, place: Array, members: Array) -> Array:
        deviation = problem.vol[members] * jnp.sqrt(problem.leg_maturity[place])
        centre = problem.centre(place, members)
        prices = Scenarios(centre[:, None] * jnp.exp(deviation[:, None] * x[None, :]))
        blur = Blur(lambda _: (deviation[0] * float(x[1] - x[0])) ** 2, centre, kink_excess)
        total = leg.payoff(leg.underlying.level(prices))
        for strike, bend in leg.kinks():
            total += bend * kink_excess(leg.underlying.gap(prices, strike, blur))
        if jump := leg.jump():
            total += jump[1] * jump_excess(leg.underlying.gap(prices, jump[0], blur), jnp.zeros(()))
        return problem.amount[place] * total

    payoffs = problem.each_leg(pays) * np.sqrt(density)[None, :]
    norms = np.sqrt([float(math.factorial(n)) for n in range(_TERMS + 1)])
    basis = jnp.asarray(
        np.polynomial.hermite_e.hermevander(x, _TERMS) / norms * np.sqrt(density)[:, None]
    )
    coefficients = matmul(payoffs, basis)
    rest = payoffs - matmul(coefficients, basis.T)

    rows = np.zeros(len(payoffs), int)
    for group in problem.groups:
        rows[list(group.places)] = np.ravel(group.members)
    loadings = problem.frame.loadings[rows]
    unit = loadings * jax.lax.rsqrt((loadings**2).sum(axis=1, keepdims=True) + 1e-24)
    hedged, t = unit[:, : len(problem.frame.spanned)], problem.leg_maturity
    overlap = jnp.sqrt(jnp.minimum(t[:, None], t[None, :]) / jnp.maximum(t[:, None], t[None, :]))
    correlation = overlap * matmul(unit, unit.T)
    unspanned = correlation - overlap * matmul(hedged, matmul(problem.frame.spanned, hedged.T))

    def horner(series: Array, c: Array) -> tuple[Array, None]:
        return series * correlation + jnp.outer(c, c), None

    # The terms that are left out matter only at a correlation near 1, where they sum to this.
    series = jax.lax.scan(horner, matmul(rest, rest.T), coefficients.T[:0:-1])[0]
    return coefficients[:, 0], unspanned * series


def _error(problem: Problem, weights: Array, unspanned_variance: Scalar) -> Scalar:
    """The terms of `exp` beyond the second, on a sample of the position and with no cancellation."""
    payoffs = problem.sample(
        jax.random.normal(jax.random.key(0), problem.sample_shape(_PATHS), jnp.float32)
    )
    outcome = matmul(weights, payoffs)
    spread = jnp.abs(outcome - outcome.mean())
    tiny = jnp.finfo(spread.dtype).tiny ** 0.5
    # A rare payoff may fall on no path, but its variance is known.
    spread = jnp.maximum(spread, jnp.sqrt(jnp.abs(unspanned_variance)))
    g = problem.risk_aversion * (jnp.abs(unspanned_variance) / ((spread**2).mean() + tiny)) ** 0.5
    y = jnp.minimum(g * spread, 30)
    beyond = (spread * y**2 / 6 * (1 + y / 4 * jnp.exp(y / 2))).mean()
    # The quadrature rounds off a jump over a few nodes, which takes a little of its variance.
    return (
        _SAFETY * beyond
        + 0.005 * problem.risk_aversion * jnp.abs(unspanned_variance)
        + 1e-6 * spread.mean()
    )
