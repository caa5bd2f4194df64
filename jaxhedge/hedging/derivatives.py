"""Derivatives through the best hedge: the envelope theorem, and the implicit function theorem.

The search is never differentiated. A first derivative holds each hedge where the search left it,
and takes one gradient of each position's value. How a hedge moves is needed only by a higher
derivative, by a belief, and by a hedge that its tail limits, which is no stationary point.

Inputs in which no derivative is taken have None for their tangents, and cost nothing.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxhedge.hedging.belief import pure_bet
from jaxhedge.hedging.objective import Inputs, Objective
from jaxhedge.hedging.quotes import Vector
from jaxhedge.hedging.solution import Solution
from jaxhedge.model.numbers import replaced
from jaxhedge.numerics.compilation import compiled
from jaxhedge.numerics.drivers import driver_for, each
from jaxhedge.numerics.linalg import matmul
from jaxhedge.numerics.shield import keeping_rule
from jaxhedge.solvers.base import Solver, build_problem


class Settled(NamedTuple):
    """A settled position, reduced to what its derivatives need."""

    sign: Any
    alpha: Vector
    cutoff: Any
    search_cutoff: Any
    is_searched: Any
    is_compromise: Any = None
    """The belief's `is_compromise` if the position is the pure bet behind it; otherwise None."""

    @classmethod
    def of(cls, found: Solution, is_compromise: Any = None) -> "Settled":
        xp = driver_for(found).xp
        numbers = found.sign, found.alpha, found.cutoff, found.search_cutoff
        sign, alpha, cutoff, search_cutoff = (xp.asarray(x, float) for x in numbers)
        return cls(sign, alpha, cutoff, search_cutoff, xp.asarray(found.is_searched), is_compromise)


class Point(NamedTuple):
    """All that a position's value depends on, apart from its own hedge."""

    inputs: Inputs
    belief: Vector


def value_changes(
    point: Point,
    change: Point,
    positions: Sequence[Settled],
    solver: Solver,
    given: Any,
    *,
    is_sought: bool,
) -> tuple[Float[Array, " positions"], Float[Array, " positions"]]:
    """The positions' values, and their directional derivatives along `change`.

    Where the hedge was not sought, `given` is any change in the first position's hedge.
    """
    driver = driver_for(point, positions)
    may_be_limited = not (point.inputs.deal.legs.is_bounded or solver.is_sampled)

    def gradient(position: Settled) -> tuple[Scalar, Point, Vector]:
        if is_sought:
            position = position._replace(alpha=best_alpha(point, position, solver))
        arguments = *split(point, change), position, solver
        value, (slopes, by_alpha) = compiled(_gradient)(*arguments)

        def with_moving_hedge() -> Point:
            moves = compiled(_hedge_slopes)(*arguments)
            return jax.tree.map(lambda x, y: x + driver.xp.tensordot(by_alpha, y, 1), slopes, moves)

        if is_sought and may_be_limited:
            is_limited = position.search_cutoff > position.cutoff
            with driver.arithmetic():
                slopes = driver.cond(is_limited, with_moving_hedge, lambda: slopes)
        return value, slopes, by_alpha

    results = each(gradient, positions, driver)
    values, slopes, by_alpha = jax.tree.map(lambda *xs: driver.xp.stack(xs), *results)
    if given is None:
        return values, along(slopes, change, len(values))
    is_first = np.arange(len(values))[:, None] == 0
    return values, along((slopes, is_first * by_alpha), (change, given), len(values))


def best_alpha(point: Point, position: Settled, solver: Solver) -> Vector:
    """The hedge `position.alpha`, with its derivative from the implicit function theorem."""
    return keeping_rule(functools.partial(_implicit, solver=solver))((point, position))


@eqx.filter_custom_jvp
def _implicit(arguments: tuple[Point, Settled], *, solver: Solver) -> Vector:
    return arguments[1].alpha


@_implicit.def_jvp
def _implicit_jvp(primals: tuple, tangents: tuple, *, solver: Solver) -> tuple[Vector, Vector]:
    ((point, position),), ((change, moved),) = primals, tangents
    position = position._replace(alpha=best_alpha(point, position, solver))
    slopes = compiled(_hedge_slopes)(*split(point, change), position, solver)
    total = along(slopes, change, len(position.alpha))
    if moved.alpha is not None:
        total += jnp.where(position.is_searched, 0, moved.alpha)
    return position.alpha, total


@functools.partial(jax.jit, static_argnums=2)
def along(slopes: Any, changes: Any, rows: int) -> Float[Array, " rows"]:
    """The sum of slopes times changes, for each row of the slopes."""
    terms = jax.tree.map(lambda x, y: (x * y[None]).reshape(rows, -1).sum(1), slopes, changes)
    return sum(jax.tree.leaves(terms), jnp.zeros(rows))


def split(point: Any, change: Any) -> tuple[Any, Any]:
    """The pytree `point` in two parts: the leaves that have a `change`, and the rest."""
    moves = jax.tree.map(lambda x, y: y is not None, point, change, is_leaf=lambda x: x is None)
    return eqx.partition(point, moves)


def _objective(point: Point, position: Settled, solver: Solver) -> Objective:
    inputs = point.inputs
    # A change in one volatility takes any curves out of proportion.
    problem = build_problem(replaced(inputs.deal, rotates=inputs.deal.has_knots), solver)
    scales: Any = None
    objective = Objective(
        solver, problem, inputs.quotes, scales, point.belief, 1.0, inputs.first_proxy
    )
    if position.is_compromise is not None:
        objective = pure_bet(objective, position.is_compromise)
    return objective.holding_lots(jax.lax.stop_gradient(position.alpha))


def _value(
    moving: Point, alpha: Vector, fixed: Point, position: Settled, solver: Solver, cutoff: Scalar
) -> Scalar:
    objective = _objective(eqx.combine(moving, fixed), position, solver)
    # An entry that the search left on a limit follows that limit.
    alpha = jnp.where(position.is_searched, objective.quotes.clip(alpha), alpha)
    problem, weights = objective.problem, objective.weights(position.sign, alpha)
    plan = solver.plan(*jax.lax.stop_gradient((problem, weights, cutoff)))
    solve = solver.evaluate(problem, weights, plan, cutoff, jnp.zeros((), jnp.int32))
    return solve.value + objective.quotes.premium(alpha)


def _gradient(
    moving: Point, fixed: Point, position: Settled, solver: Solver
) -> tuple[Scalar, tuple[Point, Vector]]:
    both = jax.value_and_grad(_value, (0, 1))
    return both(moving, position.alpha, fixed, position, solver, position.cutoff)


def _hedge_slopes(moving: Point, fixed: Point, position: Settled, solver: Solver) -> Point:
    """The slopes of the best hedge in the `moving` numbers, with a row for each proxy."""
    alpha, identity = position.alpha, jnp.eye(len(position.alpha))
    solver = solver.for_search() if solver.is_sampled else solver

    def gradient(alpha: Vector) -> tuple[Point, Vector]:
        return jax.grad(_value, (0, 1))(
            moving, alpha, fixed, position, solver, position.search_cutoff
        )

    def on_limits(moving: Point) -> tuple[Vector, Array]:
        quotes = _objective(eqx.combine(moving, fixed), position, solver).quotes
        return quotes.clip(alpha), quotes.is_free(alpha)

    pushes, hessian = jax.lax.map(lambda x: jax.jvp(gradient, (alpha,), (x,))[1], identity)
    drags, is_free = jax.jacrev(on_limits, has_aux=True)(moving)
    is_free &= position.is_searched
    hessian = jnp.where(is_free[:, None] & is_free[None, :], hessian, identity)
    # Redundant proxies leave the Hessian singular, and the hedge free along its null space.
    hessian += 64 * jnp.finfo(alpha.dtype).eps * identity * hessian
    inverse = jnp.linalg.inv(hessian)

    def slopes(push: Array, drag: Array) -> Array:
        push = jnp.where(is_free[:, None], push.reshape(len(alpha), -1), 0)
        return position.is_searched * drag - matmul(inverse, push).reshape(drag.shape)

    return jax.tree.map(slopes, pushes, drags)
