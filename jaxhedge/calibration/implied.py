"""Implied risk aversion as a pure function, for `jit`, `vmap` and `grad`."""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, Scalar

from jaxhedge.calibration.inversion import Inverter, invert
from jaxhedge.errors import InputError, Status
from jaxhedge.hedging.objective import BASIS_POINT, Inputs, Objective, side_sign
from jaxhedge.hedging.solution import first_failure
from jaxhedge.model.deal import Deal
from jaxhedge.model.numbers import replaced
from jaxhedge.model.printing import Printed
from jaxhedge.pricing.pure import Located, differentiable, locate, ready
from jaxhedge.solvers.base import Solver


class ImpliedRiskAversion(Printed):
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
    return implied(
        Inputs(deal), jnp.asarray(price, float), side_sign(side), solver, deal.is_scalable
    )


@functools.partial(jax.jit, static_argnames=("solver", "is_monotone"))
def implied(
    inputs: Inputs, quote: Scalar, sign: Scalar, solver: Solver, is_monotone: bool
) -> ImpliedRiskAversion:
    inputs = replaced(inputs, deal=replaced(inputs.deal, risk_aversion=jnp.ones(())))
    unit = Objective.of(inputs, solver)
    fixed, target, scales = unit.frozen(), jax.lax.stop_gradient(quote), unit.frozen().scales
    notional = jnp.where(scales.claim_notional > 0, scales.claim_notional, 1)
    refusal = jnp.where(jnp.isfinite(target), fixed.refusal(sign, is_searched=True), Status.INVALID)

    def price_at(risk_aversion: Scalar, last: tuple[Located, Scalar]) -> tuple[tuple, tuple]:
        objective = fixed.with_aversion(risk_aversion)
        near = last[0], jnp.abs(jnp.log(risk_aversion / last[1])) < 0.5
        parts = differentiable(objective, found := locate(inputs, objective, sign, None, near=near))
        sizes = (abs(objective.weights(sign, x.alpha)) for x in parts if x.alpha is not None)
        noise = 4 * jnp.finfo(quote.dtype).eps * (sum(sizes) * scales.notional).sum()
        is_sound = jnp.isfinite(parts.price) & (noise < BASIS_POINT * notional)
        status = first_failure(refusal, found.status, jnp.where(is_sound, 0, Status.NOT_CONVERGED))
        return (parts.price, noise, status), (found, risk_aversion)

    shapes = jax.eval_shape(lambda: locate(inputs, fixed, sign, None))
    blank = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)
    search, (found, _) = invert(
        Inverter(target, notional, is_monotone), price_at, (blank, 0 * notional)
    )
    root = jax.lax.custom_root(
        lambda risk_aversion: (
            differentiable(unit.with_aversion(risk_aversion), found).price - quote
        ),
        jnp.exp(search.trial) / notional,
        lambda _, root: root,
        lambda line, y: y / line(jnp.ones_like(y)),
    )
    poison = jnp.where(search.status == Status.OK, 1, jnp.nan)
    return ImpliedRiskAversion(poison * root, search.attainable, search.status)
