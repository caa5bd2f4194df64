"""Implied risk aversion as a pure function, for `jit`, `vmap` and `grad`."""

import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, Scalar

from jaxhedge.calibration.inversion import Inversion, Inverter
from jaxhedge.errors import InputError, Status
from jaxhedge.model.deal import Deal
from jaxhedge.model.numbers import replaced
from jaxhedge.pricing import optimum
from jaxhedge.pricing.hedging import BASIS_POINT, Survey, Terms, build_problem, side_sign, survey
from jaxhedge.pricing.ladders import is_monotone
from jaxhedge.pricing.optimum import Position
from jaxhedge.pricing.pure import ready
from jaxhedge.solvers.base import Solver
from jaxhedge.solvers.problem import Problem
from jaxhedge.solvers.stacked import Stacked


class ImpliedRiskAversion(eqx.Module):
    risk_aversion: Scalar
    """Per unit of money at the deal's maturity. NaN, with a NaN gradient, unless `status` is 0."""
    attainable: Float[Array, " 2"]
    """The lowest and the highest price over the risk aversions tried. It has no derivative."""
    status: Int[Array, ""]
    """A `Status`."""


def implied_risk_aversion(
    deal: Deal, price: ArrayLike, *, side: str = "bid", solver: Solver | str | None = None
) -> ImpliedRiskAversion:
    """The risk aversion at which `indifference_price`, with its best hedge, equals `price`.

    The deal's own risk aversion is ignored. The search covers `γ × notional` from 1e-7 (1e-4 in
    float32) to 100. If the quote is not met there, it goes on to 1e4, or to where the side has no
    price, and the status is then `UNATTAINABLE`. If several risk aversions give the quote, as a
    book or limits allow, it is `AMBIGUOUS`.

    Derivatives, in the price and in the deal, come from the implicit function theorem. The
    resolution is the solver's; `calibrate` refines it and gives the error.
    """
    deal, solver = ready(deal, solver)
    if jnp.shape(price) != ():
        raise InputError("price", f"it has shape {jnp.shape(price)}. Give one, or use jax.vmap.")
    arguments = Stacked(deal), Terms(deal), jnp.asarray(price, float), side_sign(side)
    return implied(*arguments, solver, is_monotone(deal))


@functools.partial(jax.jit, static_argnames=("solver", "is_monotone"))
def implied(
    deal: Stacked, terms: Terms, quote: Scalar, sign: Scalar, solver: Solver, is_monotone: bool
) -> ImpliedRiskAversion:
    unit = build_problem(replaced(deal, risk_aversion=jnp.ones(())), solver)
    figures = survey(deal, unit, terms)
    notional = jnp.where(figures.claim_notional > 0, figures.claim_notional, 1)
    has_hedge = len(terms.bid) > 0
    signs = sign * (jnp.array([1.0, 0.0]) if has_hedge or terms.book_legs else jnp.ones(1))

    def at(problem: Problem, gamma: Scalar) -> Problem:
        return problem.replace(risk_aversion=gamma * problem.risk_aversion)

    def difference(values: Array) -> Scalar:
        return sign * (values[0] - values[1:].sum())

    held, held_terms, held_quote = jax.lax.stop_gradient((unit, terms, quote))
    inverter = Inverter(held_quote, notional, is_monotone)
    refusal = held_terms.status(held, sign, is_optimized=has_hedge)
    refusal = jnp.where(jnp.isfinite(held_quote), refusal, Status.INVALID)

    def step(state: tuple[Inversion, Position, Scalar]) -> tuple[Inversion, Position, Scalar]:
        search, before, earlier = state
        gamma = jnp.exp(search.trial) / notional
        arguments = solver, at(held, gamma).held(), held_terms

        def value(item: tuple[Scalar, Survey]) -> tuple[Position, Scalar]:
            if has_hedge:
                found = optimum.optimize(*arguments, item[1], item[0], None)
            else:
                found = optimum.hold(*arguments, figures, item[0], held_terms.bid)
            return found, optimum.worth(*arguments, item[0], found.alpha).value

        surveys = _resumed(figures, before, gamma, earlier) if has_hedge else None
        found, values = _each(value, (signs, surveys), len(signs))
        price = difference(values)
        size = jax.vmap(held_terms.weights)(signs, jnp.abs(found.alpha))
        noise = 4 * jnp.finfo(price.dtype).eps * (jnp.abs(size) * figures.notional[None]).sum()
        is_sound = jnp.isfinite(price) & (noise < BASIS_POINT * notional)
        status = jnp.where(is_sound, Status.OK, Status.NOT_CONVERGED)
        for code in (*found.status, refusal):
            status = jnp.where(code == Status.OK, status, code)
        return inverter.advance(search, price, noise, status), found, gamma

    blank = jax.tree.map(
        lambda x: jnp.broadcast_to(x, (len(signs), *x.shape)),
        optimum.unsought(sign, held_terms.bid, figures.curvature if has_hedge else None),
    )
    start = inverter.start(), blank, jnp.ones_like(notional)
    search, found, _ = jax.lax.while_loop(lambda state: state[0].running, step, start)

    def mismatch(gamma: Scalar) -> Scalar:
        def value(position: Position) -> Scalar:
            arguments = solver, at(unit, gamma), terms
            if has_hedge:
                return optimum.optimal_worth(*arguments, position).value
            return optimum.worth(*arguments, position.sign, position.alpha).value

        return difference(_each(value, found, len(signs))) - quote

    root = jax.lax.custom_root(
        mismatch,
        jnp.exp(search.trial) / notional,
        lambda _, root: root,
        lambda line, y: y / line(jnp.ones_like(y)),
    )
    poison = jnp.where(search.status == Status.OK, 1, jnp.nan)
    return ImpliedRiskAversion(poison * root, search.attainable, search.status)


def _each(function: Any, items: Any, count: int) -> Any:
    """`lax.map`, without a loop for a single item."""
    if count > 1:
        return jax.lax.map(function, items)
    return jax.tree.map(lambda x: x[None], function(jax.tree.map(lambda x: x[0], items)))


def _resumed(figures: Survey, before: Position, gamma: Scalar, earlier: Scalar) -> Survey:
    """A survey for the search with the claim and one without, which start from the last hedges.

    `figures` are at a risk aversion of 1. A bet on the quotes shrinks as `1/γ`, and the hedges of
    the claim and the book change little.
    """
    for_claim, for_book, bet = figures.starts
    is_known = (before.status == Status.OK).all()
    claimed, without = before.alpha
    for_claim = jnp.where(is_known, claimed - without, before.sign[0] * for_claim)
    bet = jnp.where(is_known, (without - for_book) * earlier, bet)
    is_near = is_known & (jnp.abs(jnp.log(gamma / earlier)) < 1)
    learned: Any = before.curvature

    def resumed(for_claim: Array, curvature: Array) -> Survey:
        return figures._replace(
            starts=jnp.stack([0 * bet, for_claim + for_book, bet / gamma]),
            curvature=gamma * jnp.where(is_near, curvature / earlier, figures.curvature),
        )

    return jax.vmap(resumed)(jnp.stack([for_claim, 0 * for_claim]), learned)
