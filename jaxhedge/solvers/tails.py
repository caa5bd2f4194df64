"""The cost of a short position's far tail, for solvers that never look that far."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from jaxhedge.solvers.linalg import matmul
from jaxhedge.solvers.problem import Problem


def tail_cost(
    problem: Problem, weights: Float[Array, " legs"], cutoff: Scalar, value: Scalar
) -> Scalar:
    """What `value` loses to the outcomes in which a short asset ends beyond the cut-off.

    Each asset's tail is taken at one point, with the others where they are then expected to be. It
    is negligible until it explodes, so its order of magnitude is all that matters.
    """
    if problem.bounded:
        return jnp.zeros(())
    loadings = problem.frame.loadings
    directions = loadings * jax.lax.rsqrt((loadings**2).sum(axis=1, keepdims=True) + 1e-18)
    shocks, horizon = cutoff * matmul(loadings, directions.T), problem.dates[-1]
    g = problem.risk_aversion * matmul(directions**2, problem.frame.unspanned)

    def log_weight(date: Scalar) -> Array:
        """Of the paths that rise evenly until `date`, and then stay."""
        payoffs = problem.payoffs(
            lambda place, rows: (
                shocks[rows] * jnp.minimum(problem.leg_maturity[place], date) / jnp.sqrt(date)
            )
        )
        return g * (value - matmul(weights, payoffs))

    chance = -(cutoff**2) / 2 - jnp.log(cutoff * (2 * jnp.pi) ** 0.5)
    worst = (
        jax.lax.map(log_weight, problem.dates).max(axis=0)
        if len(problem.dates) > 1
        else log_weight(horizon)
    )
    costs = (jax.nn.softplus(worst + chance) - jax.nn.softplus(chance)) / jnp.where(g > 0, g, 1)
    return jnp.where(problem.short_assets(weights), costs, 0).sum()
