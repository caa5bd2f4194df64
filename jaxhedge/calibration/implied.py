"""Implied risk aversion as a pure function, for `jit`, `vmap` and `grad`."""

import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, Scalar

from jaxhedge.errors import InputError, Status
from jaxhedge.hedging.agenda import Positions
from jaxhedge.hedging.derivatives import along, split
from jaxhedge.hedging.objective import BASIS_POINT, Inputs, Objective, side_sign
from jaxhedge.hedging.solution import first_failure
from jaxhedge.model.deal import Deal
from jaxhedge.model.numbers import replaced
from jaxhedge.model.printing import Printed
from jaxhedge.numerics.drivers import array_module, is_traced, on_either_driver
from jaxhedge.numerics.shield import keeping_rule
from jaxhedge.pricing.pure import ready
from jaxhedge.pricing.pure_side import Recipe, poisoned, priced, settle_side
from jaxhedge.solvers.base import Solver
from jaxhedge.varying.inversion import Inverter, invert, risk_aversion_plan

# A search starts from the last trial's hedges if their log risk aversions are so near.
_NEAR = 0.5


class ImpliedRiskAversion(Printed):
    risk_aversion: Scalar
    """The risk aversion that gives the price, per unit of money at the deal's maturity.

    It is NaN, with a NaN gradient, unless `status` is 0.
    """
    attainable: Float[Array, " 2"]
    """The lowest and the highest price over the risk aversions tried. It has no derivative."""
    status: Int[Array, ""]
    """The outcome of the search, as a `Status` code: 0 if it found the risk aversion."""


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
    deal, inputs, solver = ready(replaced(deal, risk_aversion=np.ones(())), solver)
    if np.shape(price) != ():
        raise InputError("price", f"it has shape {np.shape(price)}. Give one, or use jax.vmap.")
    quote = array_module(price).asarray(price, float)
    found = implied(inputs, quote, side_sign(side), solver, deal.is_scalable)
    return jax.tree.map(jnp.asarray, found)


def implied(
    inputs: Inputs, quote: Scalar, sign: Any, solver: Solver, is_monotone: bool
) -> ImpliedRiskAversion:
    """`implied_risk_aversion` on a deal's arrays. `sign` is 1 for a bid and -1 for an ask."""
    arguments = _at(inputs, np.ones(())), quote, sign + np.zeros(())
    if not is_traced(arguments):
        return _search(*arguments, solver, is_monotone=is_monotone)
    return _with_rule(arguments, solver=solver, is_monotone=is_monotone)


@eqx.filter_custom_jvp
def _with_rule(arguments: tuple, *, solver: Solver, is_monotone: bool) -> ImpliedRiskAversion:
    return _search(*jax.lax.stop_gradient(arguments), solver, is_monotone=is_monotone)


@_with_rule.def_jvp
def _rule(primals: tuple, tangents: tuple, *, solver: Solver, is_monotone: bool) -> tuple:
    """The root's tangent, by the implicit function theorem: the price must stay at the quote."""
    ((inputs, quote, sign),), ((change, quoted, _),) = primals, tangents
    root = functools.partial(implied, solver=solver, is_monotone=is_monotone)
    found = keeping_rule(root)(inputs, quote, sign)
    moving, fixed = split(inputs, change)

    def price(moving: Inputs, risk_aversion: Scalar) -> Scalar:
        moved = _at(eqx.combine(moving, fixed), risk_aversion)
        return priced(moved, None, sign, Recipe(solver, None)).prices[0]

    slopes, by_aversion = jax.grad(price, (0, 1))(moving, found.risk_aversion)
    shortfall = -along(jax.tree.map(lambda x: x[None], slopes), change, 1)[0]
    shortfall += 0 if quoted is None else quoted
    constant = jax.tree.map(lambda _: None, found)
    return found, replaced(constant, risk_aversion=shortfall / by_aversion)


def _at(inputs: Inputs, risk_aversion: Any) -> Inputs:
    return replaced(inputs, deal=replaced(inputs.deal, risk_aversion=risk_aversion))


@functools.partial(on_either_driver, static="is_monotone")
def _search(
    inputs: Inputs, quote: Scalar, sign: Scalar, solver: Solver, *, is_monotone: bool
) -> ImpliedRiskAversion:
    """The implied risk aversion, with no derivative. The inputs' own risk aversion must be 1."""
    unit = Objective.of(inputs, solver).replace(searches=len(inputs.quotes.mid) > 0)
    xp, scales, dtype = unit.driver.xp, unit.scales, unit.problem.spot.dtype
    notional = xp.asarray(xp.where(scales.claim_notional > 0, scales.claim_notional, 1), dtype)
    given = None if unit.searches else np.zeros(0)
    refusal = xp.where(xp.isfinite(quote), Status.OK, Status.INVALID)

    def price_at(x: Scalar, last: tuple[Positions, Scalar]) -> tuple[tuple, tuple]:
        objective = unit.with_aversion(risk_aversion := xp.exp(x) / notional)
        near = last[0].as_starts(abs(xp.log(risk_aversion / last[1])) < _NEAR)
        side, known = settle_side(inputs, objective, given, sign, Recipe(solver, None), near=near)
        sizes = sum(abs(objective.weights(sign, x.alpha)) for x in side.positions)
        noise = 4 * np.finfo(dtype).eps * (sizes * scales.notional).sum()
        blurred = xp.where(noise < BASIS_POINT * notional, Status.OK, Status.NOT_CONVERGED)
        status = xp.asarray(first_failure(refusal, side.status, blurred), np.int32)
        return (side.prices[0], noise, status), (known, risk_aversion)

    first = Positions.blank(unit, has_belief=not inputs.bet), 0 * notional
    with unit.driver.arithmetic():
        plan = risk_aversion_plan(is_monotone=is_monotone, is_float32=dtype == np.float32)
        search, _ = invert(Inverter.of(xp.asarray(quote, dtype), notional, plan), price_at, first)
        root = poisoned(xp.exp(search.trial) / notional, search.status)
    return ImpliedRiskAversion(root, search.attainable, search.status)
