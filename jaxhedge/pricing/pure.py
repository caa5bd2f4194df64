"""Prices and hedges as pure functions, for `jit`, `vmap` and `grad`."""

import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, ArrayLike, Int, Scalar

from jaxhedge.errors import InputError, Status
from jaxhedge.model.deal import Deal
from jaxhedge.model.implied import resolve
from jaxhedge.model.numbers import is_traced
from jaxhedge.pricing import optimum
from jaxhedge.pricing.hedging import Terms, build_problem, side_sign, survey
from jaxhedge.pricing.optimizer import Vector
from jaxhedge.solvers.base import Probe, Solver
from jaxhedge.solvers.choice import solver_for
from jaxhedge.solvers.stacked import Stacked


class Hedge(eqx.Module):
    """The best static hedge of one side. Unless `status` is 0, every number is NaN."""

    alpha: Vector
    """How many of each proxy to sell, in the order of `deal.proxy_names`. Negative is buy."""
    price: Scalar
    """What the claim adds to the best that can be done without it."""
    gross_price: Scalar
    """What the claim and the hedge add to holding no proxies."""
    error: Scalar
    """An estimate of the error in both prices. It has no derivative."""
    status: Int[Array, ""]
    """A `Status`."""


def indifference_price(
    deal: Deal,
    alpha: ArrayLike | None = None,
    *,
    side: str = "bid",
    solver: Solver | str | None = None,
    optimizer: optax.GradientTransformation | None = None,
) -> Scalar:
    """The highest bid or the lowest ask for the deal's claim, in money today.

    With `s = 1` for the bid, `-1` for the ask and `0` for no claim, let `V_s(α)` be the certainty
    equivalent of the book and `s` claims after selling `α` of the proxies. The price is
    `s (max V_s - max V_0)`; or with `alpha` given, `s (V_s(alpha) - V_0(0))`.

    The resolution is the solver's and the precision is the caller's. `optimal_hedge` also gives the
    error. On failure the price and its gradient are NaN.
    """
    return _solve(deal, alpha, side, solver, optimizer, with_error=False).price


def optimal_hedge(
    deal: Deal,
    *,
    side: str = "bid",
    solver: Solver | str | None = None,
    optimizer: optax.GradientTransformation | None = None,
) -> Hedge:
    """The best static hedge for one side, with its prices, their error and a status.

    Derivatives pass through the optimum implicitly, to any order. `optimizer` replaces the built-in
    quasi-Newton search by any optax optimizer; make it once, since each new one compiles anew.
    """
    return _solve(deal, None, side, solver, optimizer, with_error=True)


def ready(deal: Deal, solver: Solver | str | None) -> tuple[Deal, Solver]:
    """The deal with its implied inputs resolved, and the solver with its defaults filled in."""
    deal = resolve(deal if is_traced(deal.event_times) else deal.reordered())
    return deal, solver_for(deal, solver)


def _solve(
    deal: Deal,
    alpha: ArrayLike | None,
    side: str,
    solver: Solver | str | None,
    optimizer: optax.GradientTransformation | None,
    *,
    with_error: bool,
) -> Hedge:
    deal, solver = ready(deal, solver)
    if alpha is not None:
        alpha = jnp.asarray(alpha, float)
        if alpha.shape != (len(deal.proxies),):
            raise InputError(
                "alpha",
                f"it has shape {alpha.shape}. Give one number for each of {deal.proxy_names}.",
            )
    probes = solver.probes(deal) if with_error else None
    return hedge(Stacked(deal), Terms(deal), alpha, side_sign(side), solver, probes, optimizer)


@functools.partial(jax.jit, static_argnames=("solver", "probes", "optimizer"))
def hedge(
    deal: Stacked,
    terms: Terms,
    alpha: Vector | None,
    sign: Scalar,
    solver: Solver,
    probes: tuple[Probe, ...] | None,
    optimizer: optax.GradientTransformation | None,
) -> Hedge:
    """Every position goes through the same loop, so that each part is compiled once."""
    problem = build_problem(deal, solver)
    figures, nothing = survey(deal, problem, terms), jnp.zeros_like(terms.bid)
    is_optimized = alpha is None and len(nothing) > 0
    arguments = solver, problem, terms

    def measure(position: optimum.Position, worth: optimum.Worth) -> tuple[Scalar, Scalar, Array]:
        error = jnp.zeros(())
        if probes is not None:
            error = optimum.error(solver, probes, problem, terms, figures, position, worth)
        return worth.value, error, position.status

    def with_hedge(sign: Scalar, alpha: Vector) -> tuple[Scalar, Scalar, Array]:
        position = optimum.hold(*arguments, figures, sign, alpha)
        return measure(position, optimum.worth(*arguments, sign, alpha))

    signs = jnp.array([1.0, 0.0]) * sign
    book = jnp.zeros(()), jnp.zeros(()), jnp.array(Status.OK)
    if is_optimized:
        found = jax.lax.map(lambda s: optimum.optimize(*arguments, figures, s, optimizer), signs)
        both = jax.lax.map(lambda x: measure(x, optimum.optimal_worth(*arguments, x)), found)
        alpha = optimum.optimal_alpha(*arguments, _pick(found, 0))
        claimed, without = _pick(both, 0), _pick(both, 1)
        book = with_hedge(signs[1], nothing) if terms.book_legs else book
    else:
        alpha = nothing if alpha is None else alpha
        if terms.book_legs:
            both = jax.lax.map(lambda x: with_hedge(*x), (signs, jnp.stack([alpha, nothing])))
            claimed, book = _pick(both, 0), _pick(both, 1)
        else:
            claimed = with_hedge(sign, alpha)
        without = book

    price, gross_price = sign * (claimed[0] - without[0]), sign * (claimed[0] - book[0])
    error = claimed[1] + jnp.maximum(without[1], book[1])
    status = jnp.where(jnp.isfinite(price + error), Status.OK, Status.NOT_CONVERGED)
    # Later entries explain earlier ones, and take precedence.
    for code in (
        claimed[2],
        book[2],
        without[2],
        terms.status(problem, sign, is_optimized=is_optimized),
    ):
        status = jnp.where(code == Status.OK, status, code)
    poison = jnp.where(status == Status.OK, 1, jnp.nan)
    error = jax.lax.stop_gradient(error)
    return Hedge(poison * alpha, poison * price, poison * gross_price, poison * error, status)


def _pick(batch: Any, i: int) -> Any:
    return jax.tree.map(lambda leaf: leaf[i], batch)
