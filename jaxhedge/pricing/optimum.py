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
from jaxhedge.pricing.optimizer import Matrix, Vector
from jaxhedge.pricing.search import CAUTIOUS_CUTOFF, CUTOFF, FAR_CUTOFF
from jaxhedge.solvers.base import Probe, Solver, errors_by_source
from jaxhedge.solvers.linalg import keeping_rule
from jaxhedge.solvers.problem import Problem

# Jitted, so that the many places that call them share one trace.
_plan = jax.jit(lambda solver, *arguments: solver.plan(*arguments), static_argnums=0)
_evaluate = jax.jit(lambda solver, *arguments: solver.evaluate(*arguments), static_argnums=0)


def _value(solver: Solver, *arguments: Any) -> Scalar:
    return _evaluate(solver, *arguments).value


class Position(NamedTuple):
    """`sign` claims, the book and a hedge."""

    sign: Scalar
    alpha: Vector
    status: Int[Array, ""]
    cutoff: Scalar
    """The cut-off at which the hedge is optimal."""
    shortfall: Scalar
    curvature: Matrix | None
    """The search's estimate, if there was a search."""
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
    plan = _plan(solver, problem, weights, cutoff)
    return _value(solver, problem, weights, plan, cutoff, jnp.array(0)) + terms.premium(alpha)


def hold(
    solver: Solver, problem: Problem, terms: Terms, survey: Survey, sign: Scalar, alpha: Vector
) -> Position:
    """A given hedge, and whether it has a finite price."""
    return _test_tail(solver.for_search(), problem, terms, survey, sign, alpha)[0]


def _test_tail(
    solver: Solver, problem: Problem, terms: Terms, survey: Survey, sign: Scalar, alpha: Vector
) -> tuple[Position, Scalar]:
    """The position, and its certainty equivalent if it has a tail to test; else minus infinity."""
    problem, weights = jax.lax.stop_gradient((problem, terms.weights(sign, alpha)))
    zero, values, has_tail = jnp.zeros(()), jnp.zeros(2), jnp.array(False)
    if not problem.bounded:

        def at_cutoff(i: Array, values: Array) -> Array:
            plan = _plan(solver, problem, weights, jnp.array(FAR_CUTOFF))
            cutoff = jnp.array([CUTOFF, FAR_CUTOFF])[i]
            return values.at[i].set(_value(solver, problem, weights, plan, cutoff, jnp.array(0)))

        # Unlike cond, a loop of no passes costs nothing under vmap too.
        has_tail = problem.short_assets(weights).any()
        values = jax.lax.fori_loop(0, 2 * has_tail, at_cutoff, values)
    tail = jnp.abs(values[1] - values[0])
    status = jnp.where(tail <= BASIS_POINT * survey.claim_notional, Status.OK, Status.UNBOUNDED)
    position = Position(sign, alpha, status.astype(jnp.int32), zero + CUTOFF, zero, None, tail)
    return position, jnp.where(has_tail, values[0], -jnp.inf)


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
    solver, precision = (
        solver.for_search(),
        max(1e-8, 1000 * float(jnp.finfo(problem.spot.dtype).eps)),
    )
    tolerance = BASIS_POINT * survey.claim_notional + survey.rounding * survey.notional.sum()
    stopping = search.stopping(solver, precision, tolerance)
    searcher = search.Searcher(terms, survey, problem.risk_aversion, *stopping, optimizer)
    guess = sign * survey.starts[0] + survey.starts[1]

    def attempt(cutoff: Scalar) -> Position:
        found = search.run(
            searcher,
            guess,
            lambda alpha: _plan(solver, problem, terms.weights(sign, alpha), cutoff),
            lambda alpha, plan: _value(
                solver, problem, terms.weights(sign, alpha), plan, cutoff, jnp.array(0)
            ),
        )
        held, level = _test_tail(solver, problem, terms, survey, sign, found.best.alpha)
        is_decided = (found.status == Status.ARBITRAGE) | (held.status == Status.OK)
        status = jnp.where(is_decided, found.status, held.status)
        rests_on_tail = (cutoff == CAUTIOUS_CUTOFF) & searcher.rests_on_tail(found, level)
        status = jnp.where(rests_on_tail, Status.UNBOUNDED.value, status)
        return held._replace(
            status=status, cutoff=cutoff, shortfall=found.shortfall, curvature=found.best.curvature
        )

    if problem.bounded:
        return attempt(jnp.array(CUTOFF))
    zero = jnp.zeros(())
    return jax.lax.while_loop(
        lambda last: (last.status == Status.UNBOUNDED) & (last.cutoff < CAUTIOUS_CUTOFF),
        lambda last: attempt(jnp.where(last.cutoff < CUTOFF, CUTOFF, CAUTIOUS_CUTOFF) + zero),
        Position(
            sign,
            guess,
            jnp.array(Status.UNBOUNDED.value, jnp.int32),
            zero,
            zero,
            survey.curvature,
            zero,
        ),
    )


def _on_limits(terms: Terms, alpha: Vector) -> Vector:
    """`alpha`, with the entries that sit on a limit following that limit."""
    frictions = terms.frictions
    below = jnp.where(alpha <= frictions.lower, frictions.lower, alpha)
    return jnp.where(alpha >= frictions.upper, frictions.upper, below)


def optimal_alpha(solver: Solver, problem: Problem, terms: Terms, found: Position) -> Vector:
    """`found.alpha`, with its derivative from the implicit function theorem."""
    return keeping_rule(functools.partial(_implicit, solver))(problem, terms, found)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _implicit(solver: Solver, problem: Problem, terms: Terms, found: Position) -> Vector:
    return found.alpha


@_implicit.defjvp
def _implicit_jvp(solver: Solver, primals: tuple, tangents: tuple) -> tuple[Vector, Vector]:
    problem, terms, found = primals
    alpha = optimal_alpha(solver, *primals)
    free = terms.frictions.is_free(alpha)

    def slope(problem: Problem, terms: Terms, alpha: Vector) -> Vector:
        worth = functools.partial(
            value, solver.for_search(), problem, terms, found.sign, cutoff=found.cutoff
        )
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
    if problem.bounded or solver.is_sampled:
        return keeping_rule(functools.partial(_envelope, solver))(problem, terms, found)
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
    plan = _plan(solver, problem, weights, cutoff)
    solve = functools.partial(_evaluate, solver, problem, weights, plan, cutoff)
    solves, shortfall = jax.lax.map(solve, jnp.arange(len(probes) + 1)), position.shortfall
    if position.curvature is not None and solver.for_search() != solver:
        slope = jax.grad(_value, 2)(solver, problem, weights, plan, cutoff, jnp.array(0))
        alpha, curvature = position.alpha, position.curvature
        shortfall = search.left_on_table(terms, alpha, -slope[-len(alpha) :], curvature)
    errors = errors_by_source(probes, solves.value[1:] - solves.value[0])
    probed = sum(errors.values()) + sum(error[0] for error in solves.errors.values())
    rounding = survey.rounding * (jnp.abs(weights) * survey.notional).sum()
    return jnp.maximum(probed + rounding + shortfall, position.tail)
