"""NaN in place of the derivatives that automatic differentiation would get wrong.

A standard leg says where it bends and jumps, and solvers smooth it there. A `Custom` payoff does
not: differentiation would miss its jumps, and second derivatives its kinks too. Monte Carlo's paths
hide every kink from second derivatives, and every barrier from first ones. Those in the hedge and
the risk aversion stay right.
"""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Scalar

from jaxhedge.model.legs.base import Leg
from jaxhedge.model.legs.underlyings import Formula, Scenarios
from jaxhedge.model.numbers import replaced
from jaxhedge.numerics.shield import keeping_rule
from jaxhedge.problem.problem import Problem

# A payoff is searched along so many random lines, each cut into so many pieces.
_LINES, _PIECES = 8, 48


def has_formula(problem: Problem) -> bool:
    return any(isinstance(group.legs.underlying, Formula) for group in problem.legs.groups)


def has_barriers(problem: Problem) -> bool:
    return problem.events is not None and bool(problem.events.groups)


def with_withheld_derivatives(problem: Problem, *, is_sampled: bool) -> Problem:
    if not (is_sampled or has_formula(problem)):
        return problem
    fixed = jax.lax.stop_gradient(problem)
    jumps, kinks = fixed.legs.each(lambda *row: _roughness(fixed, *row)).any(axis=0)
    jumps |= is_sampled and has_barriers(problem)

    inputs = (
        problem.marginal,
        problem.frame,
        problem.dates,
        problem.leg_maturity,
        problem.legs.groups,
        problem.events,
    )
    total = sum(x.sum() for x in jax.tree.leaves(eqx.filter(inputs, eqx.is_inexact_array)))
    # Every value depends on the quantities, even where a flat payoff hides the prices from it.
    lacks_second = jumps | kinks | is_sampled
    quantity = problem.legs.quantity + keeping_rule(_zero)(total, jumps, lacks_second)
    return problem.replace(legs=replaced(problem.legs, quantity=quantity))


@jax.custom_jvp
def _zero(x: Scalar, lacks_first: Array, lacks_second: Array) -> Scalar:
    """Zero, with NaN for its first or second derivative in `x` where it lacks one."""
    return jnp.zeros_like(x)


@_zero.defjvp
def _zero_jvp(primals: tuple, tangents: tuple) -> tuple[Scalar, Scalar]:
    x, lacks_first, lacks_second = primals
    slope = jnp.where(lacks_first, jnp.nan, 0) + keeping_rule(_zero)(x, lacks_second, lacks_second)
    return jnp.zeros_like(x), slope * tangents[0]


def _roughness(problem: Problem, leg: Leg, place: Array, members: Array) -> Bool[Array, " 2"]:
    """Whether a payoff that is not smoothed has a jump, and whether its slope has one."""
    if not isinstance(leg.underlying, Formula):
        return jnp.zeros(2, bool)
    own = members[leg.own]
    deviation = (problem.vol[own] * problem.root_clock(place, own))[:, None]
    middle, along = np.random.default_rng(0).standard_normal((2, len(own), _LINES))
    along *= 5 / np.linalg.norm(along, axis=0)

    def level(t: Scalar, line: Array) -> Scalar:
        x = jnp.asarray(middle)[:, line, None] + t * jnp.asarray(along)[:, line, None]
        prices = problem.snapshot(place, own).price(deviation * x)
        return leg.underlying.level(Scenarios(prices))[0]

    def slope(t: Scalar, line: Array) -> Scalar:
        return jax.jacfwd(level)(t, line)

    return jnp.stack([_has_jump(level), _has_jump(slope)])


def _has_jump(function: Callable[[Scalar, Array], Scalar]) -> Bool[Array, ""]:
    """Whether `function` jumps on any line, by bisection towards changes that its slopes miss."""
    edges, lines = jnp.linspace(-1, 1, _PIECES + 1), jnp.arange(_LINES * _PIECES) // _PIECES
    is_double = edges.dtype == jnp.float64

    def at(t: Array) -> tuple[Array, Array]:
        return jax.vmap(lambda t, i: jax.jvp(lambda t: function(t, i), (t,), (t * 0 + 1,)))(
            t, lines
        )

    def unexplained(low: Array, high: Array) -> Array:
        (first, first_slope), (last, last_slope) = at(low), at(high)
        return jnp.abs(last - first - (high - low) * (first_slope + last_slope) / 2)

    def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = ends
        is_low = unexplained(low, middle := (low + high) / 2) > unexplained(middle, high)
        return jnp.where(is_low, low, middle), jnp.where(is_low, middle, high)

    pieces = jnp.tile(edges[:-1], _LINES), jnp.tile(edges[1:], _LINES)
    left = unexplained(*jax.lax.fori_loop(0, 30 if is_double else 12, halve, pieces))
    size = jnp.nanmax(jnp.abs(at(pieces[0])[0]))
    return (left > (1e-7 if is_double else 1e-3) * size).any()
