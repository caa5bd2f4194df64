"""Prices and hedges as pure functions, for `jit`, `vmap` and `grad`."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, ArrayLike, Int, Scalar

from jaxhedge.errors import InputError
from jaxhedge.hedging.agenda import FOR_BELIEF, Agenda, Positions
from jaxhedge.hedging.derivatives import best_alpha
from jaxhedge.hedging.objective import Inputs, Objective, side_sign
from jaxhedge.hedging.optax_adapter import search_update
from jaxhedge.hedging.quotes import Vector
from jaxhedge.hedging.search import Search, SearchState
from jaxhedge.hedging.solve import settle
from jaxhedge.model.deal import Deal
from jaxhedge.model.printing import Printed
from jaxhedge.model.rules import judging
from jaxhedge.numerics.drivers import (
    array_module,
    is_traced,
    on_either_driver,
    without_derivative,
)
from jaxhedge.pricing.pure_side import Recipe, believing_point, poisoned, priced
from jaxhedge.problem.tails import CUTOFF
from jaxhedge.resolve.resolved import ResolvedDeal, resolve
from jaxhedge.solvers.base import Solver
from jaxhedge.solvers.choice import solver_for


class Hedge(Printed):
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
    gap: Scalar
    """The most that better hedges could move the price. It is part of `error`."""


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

    >>> import jaxhedge as jh
    >>> market = jh.Market(rate=0.05, assets=[jh.Asset("a", spot=100, vol=0.3)])
    >>> deal = jh.Deal(market=market, claim=jh.Put("a", strike=100), maturity=1, risk_aversion=0)
    >>> round(float(jh.indifference_price(deal)), 3)  # Black and Scholes's value
    9.354
    """
    deal, inputs, solver = ready(deal, solver)
    given: Any = None if alpha is None else array_module(alpha).asarray(alpha, float)
    if given is not None and given.shape != (len(deal.proxies),):
        raise InputError(
            "alpha", f"it has shape {given.shape}. Give one number for each of {deal.proxy_names}."
        )
    recipe = Recipe(solver, None, optimizer)
    return jnp.asarray(priced(inputs, given, side_sign(side), recipe).prices[0])


def optimal_hedge(
    deal: Deal,
    *,
    side: str = "bid",
    solver: Solver | str | None = None,
    optimizer: optax.GradientTransformation | None = None,
) -> Hedge:
    """The best static hedge for one side, with its prices, their error and a status.

    Derivatives pass through the optimum implicitly, to any order. `optimizer` replaces the built-in
    steps by those of any optax optimizer; make it once, since each new one compiles anew.
    """
    deal, inputs, solver = ready(deal, solver)
    found = priced(inputs, None, side_sign(side), Recipe(solver, solver.probes(deal), optimizer))
    point = believing_point(inputs, found, solver)
    alpha = found.positions[0].alpha
    if deal.proxies:
        alpha = best_alpha(point, found.positions[0], solver)
    fields = poisoned(alpha, found.status), *found.prices, found.error, found.status, found.gap
    return Hedge(*map(jnp.asarray, fields))


def hedge_search(
    deal: Deal, *, side: str = "bid", solver: Solver | str | None = None
) -> optax.GradientTransformationExtraArgs:
    """The built-in search as an optax transformation, for a loop of your own over `alpha`.

    Give `update` the gradient and the `value=` of the loss: minus `indifference_price(deal, alpha)`
    for the bid, and that price itself for the ask. Its state has `is_running`, `status` and `gap`.
    It finds the optimum among all amounts, whatever the proxies' lots.
    """
    _, inputs, solver = ready(deal, solver)
    fixed = without_derivative(_for_own_loop, inputs, solver), side_sign(side)
    return optax.GradientTransformationExtraArgs(
        functools.partial(_search_init, inputs.quotes), functools.partial(_search_update, *fixed)
    )


@on_either_driver
def _for_own_loop(inputs: Inputs, solver: Solver) -> Objective:
    objective = Objective.of(inputs, solver).replace(is_pure=True)
    blank = Positions.blank(
        objective.replace(quotes=inputs.quotes._replace(lot=None)), has_belief=not inputs.bet
    )
    belief = Agenda(objective, 0.0, None, inputs.has_book).run(blank, settle, FOR_BELIEF).belief
    if belief is not None:
        objective = objective.replace(belief=belief.solution.alpha)
    return objective


@jax.jit
def _search_init(quotes: Any, params: Any) -> SearchState:
    return SearchState.at(quotes.clip(params), jnp)


@jax.jit
def _search_update(
    objective: Objective,
    sign: Scalar,
    updates: Any,
    state: Any,
    params: Any,
    *,
    value: Any,
) -> tuple[Vector, SearchState]:
    search = Search(objective, sign, objective.sample(CUTOFF), 1e-3 * objective.scales.tolerance)
    return search_update(search, updates, state, params, value)


def ready(deal: Deal, solver: Solver | str | None) -> tuple[ResolvedDeal, Inputs, Solver]:
    """The deal with its implied inputs resolved, its arrays, and the solver with its defaults."""
    with judging() as rules:
        rules.apply(deal.check)
        deal = resolve(deal if is_traced(deal.event_times) else deal.reordered())
        solver = solver_for(deal, solver)
    return deal, Inputs(deal, rules.all_hold()), solver
