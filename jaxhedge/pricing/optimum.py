"""The value of a position as a traced function: found without derivatives, then given them."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Int, Scalar

from jaxhedge.errors import Status
from jaxhedge.pricing import search
from jaxhedge.pricing.hedging import BASIS_POINT, Survey, Terms
from jaxhedge.pricing.optimizer import Vector
from jaxhedge.pricing.search import CAUTIOUS_CUTOFF, CUTOFF, FAR_CUTOFF
from jaxhedge.solvers.base import Probe, Solver, errors_by_source
from jaxhedge.solvers.problem import Problem


class Position(NamedTuple):
    """`sign` claims, the book and a hedge."""

    sign: Scalar
    alpha: Vector
    status: Int[Array, ""]
    cutoff: Scalar
    """The cut-off at which the hedge is optimal."""
    shortfall: Scalar
    tail: Scalar
    """How much the value moves with the cut-off."""


def value(
    solver: Solver,
    problem: Problem,
    terms: Terms,
    sign: Scalar,
    alpha: Vector,
    cutoff: Any = CUTOFF,
) -> Scalar:
    """`V_s(α)`: the certainty equivalent, plus the cash from the proxies."""
    weights, cutoff = terms.weights(sign, alpha), jnp.asarray(cutoff, float)
    plan = solver.plan(problem, weights, cutoff)
    return solver.value(problem, weights, plan, cutoff, jnp.array(0)) + terms.premium(alpha)


def hold(
    solver: Solver, problem: Problem, terms: Terms, survey: Survey, sign: Scalar, alpha: Vector
) -> Position:
    """A given hedge, and whether it has a finite price."""
    problem, weights = jax.lax.stop_gradient((problem, terms.weights(sign, alpha)))
    zero = tail = jnp.zeros(())
    if not problem.bounded:

        def at_cutoff(i: Array, earlier: Scalar) -> Scalar:
            plan = solver.plan(problem, weights, jnp.array(FAR_CUTOFF))
            cutoff = jnp.array([CUTOFF, FAR_CUTOFF])[i]
            return solver.value(problem, weights, plan, cutoff, jnp.array(0)) - earlier

        # Unlike cond, a loop of no passes costs nothing under vmap too.
        passes = 2 * problem.short_assets(weights).any()
        tail = jnp.abs(jax.lax.fori_loop(0, passes, at_cutoff, zero))
    status = jnp.where(tail <= BASIS_POINT * survey.claim_notional, Status.OK, Status.UNBOUNDED)
    return Position(sign, alpha, status.astype(jnp.int32), zero + CUTOFF, zero, tail)


def optimize(
    solver: Solver,
    problem: Problem,
    terms: Terms,
    survey: Survey,
    sign: Scalar,
    optimizer: optax.GradientTransformation | None,
) -> Position:
    """The best hedge among those that are safe beyond the cut-off. It has no derivative yet."""
    problem, terms = jax.lax.stop_gradient((problem, terms))
    precision = jnp.array(max(1e-8, 1000 * float(jnp.finfo(float).eps)))
    tolerance = BASIS_POINT * survey.claim_notional + survey.rounding * survey.notional.sum()
    searcher = search.Searcher(
        terms, survey, problem.risk_aversion, precision, tolerance, optimizer
    )
    guess = sign * survey.least_variance[0] + survey.least_variance[1]

    def attempt(cutoff: Scalar) -> Position:
        found = search.run(
            searcher,
            guess,
            lambda alpha: solver.plan(problem, terms.weights(sign, alpha), cutoff),
            lambda alpha, plan: solver.value(
                problem, terms.weights(sign, alpha), plan, cutoff, jnp.array(0)
            ),
        )
        held = hold(solver, problem, terms, survey, sign, found.best.alpha)
        is_decided = (found.status == Status.ARBITRAGE) | (held.status == Status.OK)
        status = jnp.where(is_decided, found.status, held.status)
        return held._replace(status=status, cutoff=cutoff, shortfall=found.shortfall)

    if problem.bounded:
        return attempt(jnp.array(CUTOFF))
    zero = jnp.zeros(())
    return jax.lax.while_loop(
        lambda last: (last.status == Status.UNBOUNDED) & (last.cutoff < CAUTIOUS_CUTOFF),
        lambda last: attempt(jnp.where(last.cutoff < CUTOFF, CUTOFF, CAUTIOUS_CUTOFF) + zero),
        Position(sign, guess, jnp.array(Status.UNBOUNDED.value, jnp.int32), zero, zero, zero),
    )


def _on_limits(terms: Terms, alpha: Vector) -> Vector:
    """`alpha`, with the entries that sit on a limit following that limit."""
    frictions = terms.frictions
    below = jnp.where(alpha <= frictions.lower, frictions.lower, alpha)
    return jnp.where(alpha >= frictions.upper, frictions.upper, below)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def optimal_alpha(solver: Solver, problem: Problem, terms: Terms, found: Position) -> Vector:
    """`found.alpha`, with its derivative from the implicit function theorem."""
    return found.alpha


@optimal_alpha.defjvp
def _optimal_alpha_jvp(solver: Solver, primals: tuple, tangents: tuple) -> tuple[Vector, Vector]:
    problem, terms, found = primals
    alpha = optimal_alpha(solver, *primals)
    free = terms.frictions.is_free(alpha)

    def slope(problem: Problem, terms: Terms, alpha: Vector) -> Vector:
        worth = functools.partial(value, solver, problem, terms, found.sign, cutoff=found.cutoff)
        return jax.grad(worth)(alpha)

    def column(direction: Vector) -> Vector:
        return jax.jvp(lambda alpha: slope(problem, terms, alpha), (alpha,), (direction,))[1]

    def conditions(problem: Problem, terms: Terms) -> tuple[Vector, Vector]:
        pinned = _on_limits(terms, alpha)
        return slope(problem, terms, pinned), pinned

    pushed, dragged = jax.jvp(conditions, (problem, terms), tuple(tangents[:2]))[1]
    identity = jnp.eye(len(alpha))
    hessian = jnp.where(free[:, None] & free[None, :], jax.lax.map(column, identity), identity)
    # Redundant proxies leave the Hessian singular, and the hedge free along its null space.
    hessian += 64 * jnp.finfo(alpha.dtype).eps * identity * hessian
    return alpha, dragged - jnp.linalg.solve(hessian, jnp.where(free, pushed, 0))


def optimal_value(solver: Solver, problem: Problem, terms: Terms, found: Position) -> Scalar:
    """`max V_s`, differentiable to any order."""
    if problem.bounded:
        return _envelope(solver, problem, terms, found)
    # A hedge held back by its tails is not a stationary point, so its movement counts.
    return value(solver, problem, terms, found.sign, optimal_alpha(solver, problem, terms, found))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _envelope(solver: Solver, problem: Problem, terms: Terms, found: Position) -> Scalar:
    return value(solver, problem, terms, found.sign, found.alpha)


@_envelope.defjvp
def _envelope_jvp(solver: Solver, primals: tuple, tangents: tuple) -> tuple[Scalar, Scalar]:
    """A first derivative holds the hedge fixed. Only a second one asks how it moves."""
    problem, terms, found = primals
    alpha = optimal_alpha(solver, *primals)

    def at_hedge(problem: Problem, terms: Terms) -> Scalar:
        return value(solver, problem, terms, found.sign, _on_limits(terms, alpha))

    return jax.jvp(at_hedge, (problem, terms), tuple(tangents[:2]))


def error(
    solver: Solver,
    probes: Sequence[Probe],
    problem: Problem,
    terms: Terms,
    survey: Survey,
    position: Position,
) -> Scalar:
    """An estimate of the error in a position's value, from all sources."""
    weights = terms.weights(position.sign, position.alpha)
    problem, weights, cutoff = jax.lax.stop_gradient((problem, weights, jnp.array(CUTOFF)))
    plan = solver.plan(problem, weights, cutoff)
    values = jax.lax.map(
        lambda probe: solver.value(problem, weights, plan, cutoff, probe),
        jnp.arange(len(probes) + 1),
    )
    probed = sum(errors_by_source(probes, values[1:] - values[0]).values())
    rounding = survey.rounding * (jnp.abs(weights) * survey.notional).sum()
    return jnp.maximum(probed + rounding + position.shortfall, position.tail)
