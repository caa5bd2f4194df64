"""The lower and upper bounds from chunks of paths, the value between them, and its errors."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxhedge.numerics.linalg import matmul
from jaxhedge.problem.problem import Problem
from jaxhedge.problem.tails import ceiling_cost, unseen_cost
from jaxhedge.solvers.base import Bounds, Evaluation
from jaxhedge.solvers.monte_carlo.paths import certainty_equivalent, simulate

# An error counts this many standard errors.
_CONFIDENCE = 3


class Summary(NamedTuple):
    """The bounds and statistics of one chunk of paths, or those of all the chunks stacked."""

    lower: Scalar
    upper: Scalar
    lowest: Float[Array, "payments assets"]
    highest: Float[Array, "payments assets"]
    """The highest that any path has each asset on each date of payment, in deviations."""
    noise: Scalar
    """The variance of one path's part in the noisier bound."""
    variance: Scalar
    rebalancing: Scalar
    """The part of that variance of `D` which shorter steps would remove."""
    bias: Scalar
    bias_noise: Scalar
    """The mean and the variance of `PathTotals.bias`."""


def summarize(
    problem: Problem, weights: Array, cutoff: Scalar, key: PRNGKeyArray, **options: Any
) -> Summary:
    """The summary of one chunk of paths, which `simulate` runs with these `options`."""
    totals = simulate(problem, weights, cutoff, key, **options)
    D, control, rebalancing, ends, _, weight, bias = totals
    achieved = certainty_equivalent(D, risk_aversion := problem.risk_aversion)
    # What each path contributes to the lower bound, to first order.
    utility = jnp.where(risk_aversion > 0, -jnp.expm1(-risk_aversion * (D - achieved)), D)
    utility /= jnp.where(risk_aversion > 0, risk_aversion, 1)
    noise = jnp.maximum((D - control).var(ddof=1), (utility - control).var(ddof=1))
    lower, upper = achieved - control.mean(), D.mean() - control.mean()
    if weight is not None:
        # These are 0 in value. A change in a path's chance counts by how far it is from the mean.
        change = ((weight - 1) * (utility - utility.mean())).mean()
        lower += change * (1 + risk_aversion * change / 2)
        upper += ((weight - 1) * (D - D.mean())).mean()
    reached = matmul(problem.directions[None], ends)
    reached /= jnp.sqrt(problem.payment_dates)[:, None, None]
    return Summary(
        lower,
        upper,
        reached.min(2),
        reached.max(2),
        *jax.lax.stop_gradient((noise, D.var(), rebalancing, bias.mean(), bias.var())),
    )


def central(problem: Problem, lower: Scalar, upper: Scalar) -> Scalar:
    """The estimate of the value: midway between the bounds, or the exact lower one if unhedged."""
    return (lower + upper) / 2 if problem.is_hedged else lower


def bounds(
    problem: Problem, weights: Array, cutoff: Scalar, chunks: Summary, size: int
) -> Evaluation:
    risk_aversion, paths = problem.risk_aversion, size * len(chunks.lower)
    lower, upper = certainty_equivalent(chunks.lower, risk_aversion), chunks.upper.mean()
    value, gap = central(problem, lower, upper), jax.lax.stop_gradient(upper - lower)
    # Even where the lower bound is exact, a wide gap makes its estimate unreliable.
    slack = gap / 2 if problem.is_hedged else gap * jnp.minimum(risk_aversion * gap, 1)
    stepping = chunks.rebalancing.mean() / chunks.variance.mean()
    stepping = jnp.nan_to_num(jnp.minimum(stepping, 1), nan=1)
    if problem.events is not None and not problem.events.has_prices:
        # A network would have nothing to correct.
        stepping = 1.0
    standard_error = jnp.sqrt(chunks.noise.mean() / paths)

    seen = jnp.stack([chunks.lowest.min(axis=0), chunks.highest.max(axis=0)])
    unseen = unseen_cost(problem, weights, cutoff, value, seen, paths)
    value, lower = value - unseen, lower - unseen
    # Strides add three times a bias of first order, and less while the steps are long.
    bias = jnp.abs(chunks.bias.mean())
    bias_noise = jnp.minimum(bias, 2 * jnp.sqrt(chunks.bias_noise.mean() / paths))
    errors = {
        "tails": unseen,
        "steps": jnp.abs(slack) * stepping + bias - bias_noise,
        "training": jnp.abs(slack) * (1 - stepping),
        "paths": _CONFIDENCE * standard_error + bias_noise,
    }
    cost = ceiling_cost(problem, weights, cutoff, value)
    widened = Bounds(lower - cost - bias, upper - cost + bias, standard_error)
    return Evaluation(value - cost, errors, widened)
