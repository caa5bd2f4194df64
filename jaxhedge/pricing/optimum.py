"""The value of a position as a traced function: found without derivatives, then given them."""

import dataclasses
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
from jaxhedge.pricing.search import CAUTIOUS_CUTOFF, CUTOFF, FAR_CUTOFF, Search
from jaxhedge.solvers.base import Probe, Solver, errors_by_source
from jaxhedge.solvers.linalg import keeping_rule
from jaxhedge.solvers.problem import Problem

# After a rough search, the step that ends the fine one, in the units of `Searcher.precision`.
_LAST_STEP = 0.01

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


class Worth(NamedTuple):
    """`V_s(α)`: the certainty equivalent, plus the cash from the proxies."""

    value: Scalar
    error: Scalar
    """As far as this one solve reveals it."""


def worth(
    solver: Solver,
    problem: Problem,
    terms: Terms,
    sign: Scalar,
    alpha: Vector,
    cutoff: Any = CUTOFF,
) -> Worth:
    weights, cutoff = terms.weights(sign, alpha), jnp.asarray(cutoff, float)
    plan = _plan(solver, problem, weights, cutoff)
    solve = _evaluate(solver, problem, weights, plan, cutoff, jnp.array(0))
    error = jax.lax.stop_gradient(sum(solve.errors.values(), jnp.zeros(())))
    return Worth(solve.value + terms.premium(alpha), error)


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

        # A loop of no passes costs nothing under vmap, where cond runs both branches. The cond
        # keeps the compiler from lifting work out of that loop.
        has_tail = problem.short_assets(weights).any()
        both = functools.partial(jax.lax.fori_loop, 0, 2 * has_tail, at_cutoff)
        values = jax.lax.cond(has_tail, both, lambda values: values, values)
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
    problem, terms = problem.held(), jax.lax.stop_gradient(terms)
    solver, eps = solver.for_search(), float(jnp.finfo(problem.spot.dtype).eps)
    rough = solver.rough() if optimizer is None else None
    tolerance = BASIS_POINT * survey.claim_notional + survey.rounding * survey.notional.sum()
    stopping = search.stopping(solver, 1e-3 if rough else max(1e-8, 1000 * eps), tolerance)
    searcher = search.Searcher(terms, survey, problem.risk_aversion, *stopping, optimizer)
    guess = sign * survey.starts[0] + survey.starts[1:].sum(axis=0)

    def seek(searcher: search.Searcher, solver: Solver, guess: Vector, cutoff: Scalar) -> Search:
        return search.run(
            searcher,
            guess,
            lambda alpha: _plan(solver, problem, terms.weights(sign, alpha), cutoff),
            lambda alpha, plan: _value(
                solver, problem, terms.weights(sign, alpha), plan, cutoff, jnp.array(0)
            ),
        )

    def attempt(cutoff: Scalar) -> Position:
        found = seek(searcher, rough or solver, guess, cutoff)
        alpha = found.best.alpha
        if rough:
            # A last short step needs no solve to confirm it, and the error counts all its gain.
            limits = {"precision": _LAST_STEP, "negligible": 0.1 * tolerance}
            polisher = dataclasses.replace(searcher.resumed(found), **limits)
            start = jnp.where(found.status == Status.OK, alpha, guess)
            found = seek(polisher, solver, start, cutoff)
            alpha = jnp.where(found.status == Status.OK, found.best.target, found.best.alpha)
        held, level = _test_tail(solver, problem, terms, survey, sign, alpha)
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
        unsought(sign, guess, survey.curvature),
    )


def unsought(sign: Scalar, alpha: Vector, curvature: Matrix | None) -> Position:
    """What a loop over searches starts from: a position with no price yet."""
    zero, status = jnp.zeros(()), jnp.array(Status.UNBOUNDED.value, jnp.int32)
    return Position(sign + zero, alpha, status, zero, zero, curvature, zero)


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
        arguments = solver.for_search(), problem, terms, found.sign
        return jax.grad(lambda alpha: worth(*arguments, alpha, found.cutoff).value)(alpha)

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


def optimal_worth(solver: Solver, problem: Problem, terms: Terms, found: Position) -> Worth:
    """`max V_s`, differentiable to any order."""
    if problem.bounded or solver.is_sampled:
        return keeping_rule(functools.partial(_envelope, solver))(problem, terms, found)
    # A hedge held back by its tails is not a stationary point, so its movement counts.
    return worth(solver, problem, terms, found.sign, optimal_alpha(solver, problem, terms, found))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _envelope(solver: Solver, problem: Problem, terms: Terms, found: Position) -> Worth:
    return worth(solver, problem, terms, found.sign, found.alpha)


@_envelope.defjvp
def _envelope_jvp(solver: Solver, primals: tuple, tangents: tuple) -> tuple[Worth, Worth]:
    """A first derivative holds the hedge fixed. Only a second one asks how it moves."""
    problem, terms, found = primals
    alpha = optimal_alpha(solver, *primals)

    def at_hedge(problem: Problem, terms: Terms) -> Worth:
        return worth(solver, problem, terms, found.sign, _on_limits(terms, alpha))

    return jax.jvp(at_hedge, (problem, terms), tuple(tangents[:2]))


def error(
    solver: Solver,
    probes: Sequence[Probe],
    problem: Problem,
    terms: Terms,
    survey: Survey,
    position: Position,
    worth: Worth,
) -> Scalar:
    """An estimate of the error in a position's value, from all sources."""
    weights = terms.weights(position.sign, position.alpha)
    problem, weights, cutoff = jax.lax.stop_gradient((problem, weights, jnp.array(CUTOFF)))
    plan = _plan(solver, problem, weights, cutoff)
    solve = functools.partial(_value, solver, problem, weights, plan, cutoff)
    probed, shortfall = worth.error, position.shortfall
    if probes := [probe for probe in probes if not probe.is_free]:
        values = jax.lax.map(solve, jnp.array([probe.code for probe in probes]))
        changes = values - jax.lax.stop_gradient(worth.value - terms.premium(position.alpha))
        probed += sum(errors_by_source(probes, changes).values())
    if position.curvature is not None and solver.for_search() != solver:
        slope = jax.grad(_value, 2)(solver, problem, weights, plan, cutoff, jnp.array(0))
        alpha, curvature = position.alpha, position.curvature
        shortfall = search.left_on_table(terms, alpha, -slope[-len(alpha) :], curvature)
    rounding = survey.rounding * (jnp.abs(weights) * survey.notional).sum()
    return jnp.maximum(probed + rounding + shortfall, position.tail)
