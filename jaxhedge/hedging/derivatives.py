"""Derivatives through the best hedge: the envelope theorem, and the implicit function theorem.

The search itself is never differentiated.
"""

import jax
import jax.numpy as jnp

from jaxhedge.hedging.objective import Objective
from jaxhedge.hedging.quotes import Vector
from jaxhedge.hedging.solution import Solution
from jaxhedge.numerics.linalg import keeping_rule
from jaxhedge.solvers.base import Evaluation


def value_at(objective: Objective, sign: jax.Array, alpha: Vector, cutoff: jax.Array) -> Evaluation:
    """The solve of a position, with the cash from the proxies added to its value."""
    weights = objective.weights(sign, alpha)
    plan = objective.frozen().plan(objective.constant(weights), cutoff)
    solve = objective.evaluate(weights, plan, cutoff)
    fixed = jax.lax.stop_gradient(solve)
    return fixed._replace(value=solve.value + objective.quotes.premium(alpha))


def optimal_alpha(objective: Objective, found: Solution) -> Vector:
    """`found.alpha`, with its derivative from the condition that the free slopes stay at 0."""
    return keeping_rule(_implicit)(objective, found)


@jax.custom_jvp
def _implicit(objective: Objective, found: Solution) -> Vector:
    return found.alpha


@_implicit.defjvp
def _implicit_jvp(primals: tuple, tangents: tuple) -> tuple[Vector, Vector]:
    objective, found = primals
    alpha = optimal_alpha(objective, found)
    free = objective.quotes.is_free(alpha)

    def slope(objective: Objective, alpha: Vector) -> Vector:
        searched = objective.replace(solver=objective.solver.for_search())
        return jax.grad(lambda x: value_at(searched, found.sign, x, found.search_cutoff).value)(
            alpha
        )

    def column(direction: Vector) -> Vector:
        return jax.jvp(lambda alpha: slope(objective, alpha), (alpha,), (direction,))[1]

    def conditions(objective: Objective) -> tuple[Vector, Vector]:
        # An entry that sits on a limit follows that limit.
        pinned = objective.quotes.clip(alpha)
        return slope(objective, pinned), pinned

    pushed, dragged = jax.jvp(conditions, (objective,), (tangents[0],))[1]
    identity = jnp.eye(len(alpha))
    hessian = jnp.where(free[:, None] & free[None, :], jax.lax.map(column, identity), identity)
    # Redundant proxies leave the Hessian singular, and the hedge free along its null space.
    hessian += 64 * jnp.finfo(alpha.dtype).eps * identity * hessian
    return alpha, dragged - jnp.linalg.solve(hessian, jnp.where(free, pushed, 0))


def optimal_value(objective: Objective, found: Solution) -> Evaluation:
    """`max V_s`, differentiable to any order."""
    if objective.problem.legs.is_bounded or objective.solver.is_sampled:
        return keeping_rule(_envelope)(objective, found)
    # A hedge that its tail limits is not a stationary point, so its movement counts.
    return value_at(objective, found.sign, optimal_alpha(objective, found), found.cutoff)


@jax.custom_jvp
def _envelope(objective: Objective, found: Solution) -> Evaluation:
    return value_at(objective, found.sign, found.alpha, found.cutoff)


@_envelope.defjvp
def _envelope_jvp(primals: tuple, tangents: tuple) -> tuple[Evaluation, Evaluation]:
    """A first derivative holds the hedge fixed. Only a second one asks how it moves."""
    objective, found = primals
    alpha = optimal_alpha(objective, found)

    def at_hedge(objective: Objective) -> Evaluation:
        return value_at(objective, found.sign, objective.quotes.clip(alpha), found.cutoff)

    return jax.jvp(at_hedge, (objective,), (tangents[0],))
