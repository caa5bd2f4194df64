"""A look at the far tails, for solvers that sample or expand and so never get there.

Each asset is moved along a ray, with the others where they are then expected to be. A tail is
negligible until it explodes, so its order of magnitude is all that matters.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxhedge.solvers.linalg import matmul
from jaxhedge.solvers.problem import Problem

_STEP = 0.5


def ray_aversion(problem: Problem) -> Float[Array, " assets"]:
    return problem.risk_aversion * jnp.abs(matmul(problem.directions**2, problem.frame.unspanned))


def along_rays(
    problem: Problem, weights: Float[Array, " legs"], x: Scalar, ceiling: Array | None = None
) -> Float[Array, "dates assets"]:
    """The position's payoff if an asset moves evenly to `x` deviations by a date, and stays."""
    shocks = x * matmul(problem.frame.loadings, problem.directions.T)

    def until(date: Scalar) -> Array:
        reach = jnp.minimum(problem.leg_maturity, date) / jnp.sqrt(date)
        return matmul(
            weights, problem.payoffs(lambda i, rows: shocks[rows] * reach[i], ceiling, weights)
        )

    return jax.lax.map(until, problem.payment_dates)


def far_outcomes(
    problem: Problem, weights: Float[Array, " legs"], cutoff: Scalar
) -> tuple[
    Float[Array, "points 1 1"], Float[Array, "points 1 1"], Float[Array, "points dates assets"]
]:
    """Points from 3 to 12 deviations each way, the log of their chances, and the payoffs there."""
    x = jnp.asarray(np.concatenate([np.arange(3, 12, _STEP), -np.arange(3, 12, _STEP)]))
    ceiling = problem.ceiling(weights, cutoff)
    payoffs = jax.lax.map(lambda x: along_rays(problem, weights, x, ceiling), x)
    x = x[:, None, None]
    return x, np.log(_STEP / np.sqrt(2 * np.pi)).item() - x**2 / 2, payoffs


def tail_cost(
    problem: Problem, weights: Float[Array, " legs"], cutoff: Scalar, value: Scalar
) -> Scalar:
    """What `value` loses to the outcomes in which a short asset ends beyond the cut-off."""
    if problem.bounded:
        return jnp.zeros(())
    g = ray_aversion(problem)
    exponent = g * (value - along_rays(problem, weights, cutoff).min(axis=0))
    chance = -(cutoff**2) / 2 - jnp.log(cutoff * (2 * jnp.pi) ** 0.5)
    costs = (jax.nn.softplus(exponent + chance) - jax.nn.softplus(chance)) / jnp.where(g > 0, g, 1)
    return jnp.where(problem.short_assets(weights), costs, 0).sum()


def unseen_cost(
    problem: Problem,
    weights: Float[Array, " legs"],
    cutoff: Scalar,
    value: Scalar,
    seen: Float[Array, "2 dates assets"],
    paths: int,
) -> Scalar:
    """What rare disasters beyond the `seen` range of deviations could take from `value`.

    The hedge steers paths towards the losses that it knows of, and leaves outside their range a
    weight of a few paths. Much more than that is a loss that it missed.
    """
    x, log_chance, payoffs = far_outcomes(problem, weights, cutoff)
    g = ray_aversion(problem)[None, :]
    exponent = g[None] * (value - payoffs)
    # Soft edges, so that the hedge search sees a smooth function.
    outside = jnp.maximum(seen[:1] - x, x - seen[1:])
    counted = jax.nn.log_sigmoid(8 * outside) + jax.nn.log_sigmoid(2 * (exponent - 4))
    log_weight = jax.nn.logsumexp(log_chance + exponent + counted, axis=0)
    excess = jnp.maximum(jax.nn.softplus(log_weight) - 10 / paths, 0)
    return (excess / jnp.where(g > 0, g, 1)).max()
