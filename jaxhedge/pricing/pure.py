"""Prices and hedges as pure functions, for `jit`, `vmap` and `grad`."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, ArrayLike, Int, Scalar

from jaxhedge.errors import InputError, Status
from jaxhedge.hedging.belief import Belief, find_belief, pure_bet
from jaxhedge.hedging.derivatives import optimal_alpha, optimal_value, value_at
from jaxhedge.hedging.lots import in_whole_lots
from jaxhedge.hedging.objective import Inputs, Objective, side_sign
from jaxhedge.hedging.optax_adapter import follow, search_update
from jaxhedge.hedging.quotes import Vector
from jaxhedge.hedging.sample import sample
from jaxhedge.hedging.search import Search, SearchState
from jaxhedge.hedging.solution import Parts, Solution, first_failure
from jaxhedge.hedging.solve import at_hedge, best_hedge
from jaxhedge.hedging.valuation import valued
from jaxhedge.model.deal import Deal
from jaxhedge.model.implied import resolve
from jaxhedge.model.printing import Printed
from jaxhedge.numerics.drivers import is_traced, member
from jaxhedge.problem.tails import CUTOFF
from jaxhedge.solvers.base import Probe, Solver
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
    steps by those of any optax optimizer; make it once, since each new one compiles anew.
    """
    return _solve(deal, None, side, solver, optimizer, with_error=True)


def hedge_search(
    deal: Deal, *, side: str = "bid", solver: Solver | str | None = None
) -> optax.GradientTransformationExtraArgs:
    """The built-in search as an optax transformation, for a loop of your own over `alpha`.

    Give `update` the gradient and the `value=` of the loss: minus `indifference_price(deal, alpha)`
    for the bid, and that price itself for the ask. Its state has `is_running`, `status` and `gap`.
    It finds the optimum among all amounts, whatever the proxies' lots.
    """
    deal, solver = ready(deal, solver)
    inputs, sign = Inputs(deal), side_sign(side)
    return optax.GradientTransformationExtraArgs(
        functools.partial(_search_init, inputs, sign, solver),
        functools.partial(_search_update, inputs, sign, solver),
    )


def _search(inputs: Inputs, sign: Scalar, solver: Solver) -> Search:
    objective = Objective.of(inputs, solver)
    if not inputs.bet:
        objective = objective.replace(belief=find_belief(objective).solution.alpha)
    outcomes = sample(objective.problem, CUTOFF, has_proxies=True)
    return Search(objective, sign, outcomes, 1e-3 * objective.scales.tolerance)


@functools.partial(jax.jit, static_argnums=2)
def _search_init(inputs: Inputs, sign: Scalar, solver: Solver, params: Any) -> SearchState:
    return _search(inputs, sign, solver).init(params)


@functools.partial(jax.jit, static_argnums=2)
def _search_update(
    inputs: Inputs,
    sign: Scalar,
    solver: Solver,
    updates: Any,
    state: Any,
    params: Any,
    *,
    value: Any,
) -> tuple[Vector, SearchState]:
    return search_update(_search(inputs, sign, solver), updates, state, params, value)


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
    return hedge(Inputs(deal), alpha, side_sign(side), solver, probes, optimizer)


@functools.partial(jax.jit, static_argnames=("solver", "probes", "optimizer"))
def hedge(
    inputs: Inputs,
    alpha: Vector | None,
    sign: Scalar,
    solver: Solver,
    probes: tuple[Probe, ...] | None,
    optimizer: optax.GradientTransformation | None,
) -> Hedge:
    objective = Objective.of(inputs, solver)
    found = locate(inputs, objective, sign, alpha, optimizer=optimizer)
    parts = differentiable(objective, found, probes)
    refusal = objective.refusal(sign, is_searched=alpha is None or not inputs.bet)
    is_finite = jnp.where(jnp.isfinite(parts.price + parts.error), Status.OK, Status.NOT_CONVERGED)
    status = first_failure(refusal, found.status, parts.status, is_finite)
    poison = jnp.where(status == Status.OK, 1, jnp.nan)
    error, gap = jax.lax.stop_gradient((parts.error, parts.claimed.gap + parts.without.gap))
    prices = poison * parts.price, poison * parts.gross_price
    return Hedge(poison * parts.claimed.alpha, *prices, poison * error, status, poison * gap)


class Located(NamedTuple):
    """The hedges behind a side's prices, which have no values and no derivatives yet.

    Positions of one kind are stacked and go through one loop, so that each kind compiles once.
    """

    belief: Belief | None
    searched: Solution | None
    """With the claim, and without it."""
    given: Solution | None
    """With the claim unless that is searched; and the book alone, if that has a value."""

    @property
    def status(self) -> Array:
        codes = [] if self.belief is None else [self.belief.solution.status]
        for batch in (x for x in (self.searched, self.given) if x is not None):
            codes += list(batch.status[::-1])
        return first_failure(*codes)


def locate(
    inputs: Inputs,
    objective: Objective,
    sign: Scalar,
    alpha: Vector | None,
    *,
    near: tuple[Located, Array] | None = None,
    optimizer: optax.GradientTransformation | None = None,
) -> Located:
    """`near` has the hedges of another problem, and whether to start from them."""
    objective, nothing, belief = objective.frozen(), jnp.zeros(len(objective.belief)), None
    if not inputs.bet:
        belief = find_belief(objective)
        objective = objective.replace(belief=belief.solution.alpha)
    searched, given, each = None, [], objective.driver.map
    believed = belief.solution.cutoff if belief else CUTOFF
    if alpha is None and len(nothing):
        lowest = belief.solution.caution if belief else CUTOFF
        starts, is_close = jnp.stack([nothing, nothing]), np.False_
        if near is not None and near[0].searched is not None:
            is_close = near[1] & (near[0].status == Status.OK)
            starts = jnp.where(is_close, near[0].searched.alpha, 0)
        own = optimizer and functools.partial(follow, optimizer=optimizer)
        searched = _search_both(objective, sign, starts, lowest, is_close=is_close, optimizer=own)
        if objective.quotes.lot is not None:
            searched = each(lambda x: in_whole_lots(objective, x, believed), searched)
    else:
        given.append((sign, nothing if alpha is None else alpha))
    if inputs.has_book or belief:
        given.append((0 * sign, nothing))
    batch = [jnp.stack(x) for x in zip(*given, strict=True)]
    return Located(
        belief,
        searched,
        each(lambda x: at_hedge(objective, x[0], x[1], believed), batch) if given else None,
    )


def _search_both(
    objective: Objective, sign: Scalar, starts: Array, lowest: Any, **options: Any
) -> Solution:
    """With the claim and without it, again and again until both are equally cautious."""

    def search(lowest: Scalar) -> Solution:
        best = functools.partial(best_hedge, objective, lowest=lowest, **options)
        return jax.lax.map(lambda x: best(*x), (sign * jnp.array([1.0, 0.0]), starts))

    def again(last: tuple[Solution, Scalar, Array]) -> tuple[Solution, Scalar, Array]:
        caution = (found := search(last[1])).caution
        return found, caution.max(), (caution.max() > last[1]) & (caution.min() < caution.max())

    lowest = lowest + jnp.zeros(())
    if objective.problem.legs.is_bounded:
        return search(lowest)
    blank = jax.tree.map(lambda x: jnp.stack([x, x]), Solution.blank(0.0, objective.belief))
    return objective.driver.while_loop(lambda last: last[2], again, (blank, lowest, True))[0]


def differentiable(
    objective: Objective, found: Located, probes: tuple[Probe, ...] | None = None
) -> Parts:
    """The values of located hedges, with their derivatives; and with `probes`, their errors."""
    if found.belief is not None:
        bet = pure_bet(objective, found.belief.is_compromise)
        objective = objective.replace(belief=optimal_alpha(bet, found.belief.solution))

    def with_value(position: Solution) -> Solution:
        if position.hessian is None:
            solve = value_at(objective, position.sign, position.alpha, position.cutoff)
        else:
            solve = optimal_value(objective.holding_lots(position.alpha), position)
        if probes is not None:
            plain = solve._replace(value=solve.value - objective.quotes.premium(position.alpha))
            position = valued(objective, position, [x for x in probes if not x.is_free], plain)
        return position._replace(value=solve.value)

    batches = [objective.driver.map(with_value, x) for x in found[1:] if x is not None]
    claimed, *others = (member(batch, i) for batch in batches for i in range(len(batch.value)))
    if len(others) == (found.searched is not None):
        others.append(Solution(0.0, None, Status.OK, value=0.0))
    if found.searched is not None:
        best = member(found.searched, 0)
        claimed = claimed._replace(alpha=optimal_alpha(objective.holding_lots(best.alpha), best))
    return Parts(claimed, others[0], others[-1])
