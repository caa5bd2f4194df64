"""One side's prices from a deal's arrays, with the rule that gives their derivatives.

The positions are settled with no derivative, on the driver that the arguments call for. Under
`grad` with no `jit` the rule sees plain numbers, so the search still runs in Python, on the
programs that `quote` uses.
"""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
import optax
from jaxtyping import Array, Float, Int, Scalar

from jaxhedge.errors import Status
from jaxhedge.hedging.agenda import Agenda, Item, Positions
from jaxhedge.hedging.derivatives import Point, Settled, best_alpha, value_changes
from jaxhedge.hedging.lots import in_whole_lots
from jaxhedge.hedging.objective import Inputs, Objective
from jaxhedge.hedging.optax_adapter import follow
from jaxhedge.hedging.quotes import Vector
from jaxhedge.hedging.solution import Parts, Solution, first_failure
from jaxhedge.hedging.solve import Task
from jaxhedge.hedging.valuation import valued
from jaxhedge.numerics.drivers import (
    array_module,
    each,
    is_traced,
    on_either_driver,
    without_derivative,
)
from jaxhedge.solvers.base import Probe, Solver


class Recipe(NamedTuple):
    """How a pure function solves. All of it is static."""

    solver: Solver
    probes: tuple[Probe, ...] | None
    """The probes that estimate the error, or None if no error is wanted."""
    optimizer: optax.GradientTransformation | None = None
    is_valued: bool = True
    """Whether prices are wanted, and not just the hedges and the ceilings."""


class Priced(NamedTuple):
    """One side's prices, with the positions behind them. Only `prices` has a derivative."""

    prices: Float[Array, " 2"]
    """The price and the gross price. Like `error` and `gap`, they are NaN unless `status` is 0."""
    error: Scalar
    gap: Scalar
    status: Int[Array, ""]
    belief: Settled | None
    positions: list[Settled]
    """The positions behind the prices, the one with the claim first. Empty ones are left out."""
    shares: Float[Array, "2 positions"]
    """The weight of each position's value in the price, and in the gross price."""


def priced(inputs: Inputs, given: Vector | None, sign: Any, recipe: Recipe) -> Priced:
    """One side's differentiable prices, at the `given` hedge, or at the best if that is None."""
    arguments = inputs, given if len(inputs.quotes.mid) else np.zeros(0), sign + np.zeros(())
    if not is_traced(arguments):
        return _settled(*arguments, recipe=recipe)
    return _with_rule(arguments, recipe=recipe)


@eqx.filter_custom_jvp
def _with_rule(arguments: tuple, *, recipe: Recipe) -> Priced:
    return _settled(*jax.lax.stop_gradient(arguments), recipe=recipe)


@_with_rule.def_jvp
def _rule(primals: tuple, tangents: tuple, *, recipe: Recipe) -> tuple[Priced, Priced]:
    ((inputs, given, sign),), ((change, moved, _),) = primals, tangents
    # The gradient gives the values too, so the loop need not.
    settled = functools.partial(_settled, recipe=recipe._replace(is_valued=False))
    found = without_derivative(settled, inputs, given, sign)
    believing = functools.partial(believing_point, found=found, solver=recipe.solver)
    point, belief = believing(inputs), None
    if found.belief is not None and jax.tree.leaves(change):
        point, (_, belief) = eqx.filter_jvp(believing, (inputs,), (change,))
    positions = found.positions
    if given is not None:
        positions = [positions[0]._replace(alpha=given), *positions[1:]]
    values, changes = value_changes(
        point, Point(change, belief), positions, recipe.solver, moved, is_sought=given is None
    )
    prices, slopes = (_mixed(found.shares, x, found.status) for x in (values, changes))
    constant = jax.tree.map(lambda _: None, found)
    status = _status(found.status, prices.sum())
    return found._replace(prices=prices, status=status), constant._replace(prices=slopes)


def believing_point(inputs: Inputs, found: Priced, solver: Solver) -> Point:
    """The inputs with their belief, which moves with them."""
    point = Point(inputs, np.zeros(len(inputs.quotes.mid)))
    if found.belief is None:
        return point
    return point._replace(belief=best_alpha(point, found.belief, solver))


def _settled(inputs: Inputs, given: Any, sign: Any, *, recipe: Recipe) -> Priced:
    # A user's optimizer is written for JAX alone.
    function = _settled_on_either if recipe.optimizer is None else _settled_traced
    return function(inputs, given, sign, recipe=recipe)


def _settle_side(inputs: Inputs, given: Any, sign: Any, *, recipe: Recipe) -> Priced:
    objective = Objective.of(inputs, recipe.solver)
    return settle_side(inputs, objective, given, sign, recipe)[0]


_settled_on_either = on_either_driver(_settle_side, static="recipe")
_settled_traced = jax.jit(_settle_side, static_argnames="recipe")


def settle_side(
    inputs: Inputs,
    objective: Objective,
    given: Vector | None,
    sign: Any,
    recipe: Recipe,
    *,
    near: Positions | None = None,
) -> tuple[Priced, Positions]:
    """One side's prices with no derivative, and its positions. Searches start from any `near`."""
    searches, driver, solver = given is None or not inputs.bet, objective.driver, recipe.solver
    objective, xp = objective.replace(is_pure=True, searches=searches), driver.xp
    refusal = xp.where(
        inputs.is_valid, objective.refusal(sign, is_searched=searches), Status.INVALID
    )
    # The loop's own solver gives the values, unless errors are wanted or it is a cheaper one.
    is_cheaper = solver.for_search() != solver and (searches or solver.is_sampled)
    is_apart = (is_cheaper and recipe.is_valued) or recipe.probes is not None
    is_valued = np.bool_(recipe.is_valued and not is_apart)
    own = recipe.optimizer and functools.partial(follow, optimizer=recipe.optimizer)

    def settle(objective: Objective, task: Task) -> Solution:
        return in_whole_lots(objective, task._replace(is_valued=is_valued), own)

    agenda = Agenda(objective, sign, given, inputs.has_book)
    known = near or Positions.blank(objective, has_belief=not inputs.bet)
    with driver.arithmetic():
        # A traced program cannot leave early, so it works on after a failure and reports it.
        if xp is not np or refusal == Status.OK:
            known = agenda.run(known, settle)
        parts, items = agenda.parts(known), agenda.items(known)
        has_without = Item.WITHOUT in items or Item.AGAIN in items
        has_book = inputs.has_book or known.belief is not None
        held = [x for x, has in zip(parts, (True, has_without, has_book), strict=True) if has]
        if is_apart and (xp is not np or first_failure(refusal, parts.status) == Status.OK):
            held = _valued_apart(agenda.believing(known), held, recipe.probes)
        book = held[-1] if has_book else parts.book
        parts = Parts(held[0], held[1] if has_without else book, book)

        prices = xp.stack([parts.price, parts.gross_price])
        figures = parts.error + (prices.sum() if recipe.is_valued else 0)
        status = _status(first_failure(refusal, parts.status), figures)
        found = Priced(
            prices=poisoned(prices, status),
            error=poisoned(parts.error, status),
            gap=poisoned(parts.claimed.gap + parts.without.gap, status),
            status=status,
            belief=None if known.belief is None else Settled.of(*known.belief),
            positions=[Settled.of(x) for x in held],
            shares=sign * _shares(has_without, has_book),
        )
    return found, known


def _valued_apart(
    objective: Objective, positions: list[Solution], probes: tuple[Probe, ...] | None
) -> list[Solution]:
    """These positions valued on the full solver, with errors unless `probes` is None."""
    if probes is None and objective.solver.is_sampled:
        objective = objective.replace(searches=False)
    value = functools.partial(valued, objective, probes=[x for x in probes or () if not x.is_free])
    return each(value, positions, objective.driver)


def _shares(has_without: bool, has_book: bool) -> np.ndarray:
    """The bid and the gross bid, as multiples of the values of the positions that there are."""
    units = np.eye(1 + has_without + has_book)
    book = units[-1] * has_book
    return units[:1] - np.stack([units[1] if has_without else book, book])


def _status(status: Any, number: Scalar) -> Any:
    """`status`; or if that is `OK` and the number is not finite, `NOT_CONVERGED`."""
    xp = array_module(status, number)
    found = first_failure(status, xp.where(xp.isfinite(number), Status.OK, Status.NOT_CONVERGED))
    return xp.asarray(found, np.int32)


def poisoned(figure: Any, status: Any) -> Any:
    """The figure if the status is `OK`; otherwise NaN, with NaN for its derivatives too."""
    return figure * array_module(status).where(status == Status.OK, 1.0, np.nan)


@on_either_driver
def _mixed(shares: Float[Array, "2 positions"], values: Array, status: Any) -> Float[Array, " 2"]:
    return poisoned((shares * values[None, :]).sum(axis=1), status)
