"""The legs paid on one date, evaluated and smoothed on a tensor grid."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxhedge.model.legs.base import Leg
from jaxhedge.model.legs.underlyings import Blur, Gap, Prices, Scenarios, Underlying
from jaxhedge.numerics.drivers import member
from jaxhedge.numerics.linalg import matmul
from jaxhedge.problem.legs import LegGroup
from jaxhedge.problem.problem import Problem
from jaxhedge.problem.smoothing import grid_variance, jump_excess, kink_excess

Spacing = Float[Array, " axes"]

# So many legs on so few nodes are evaluated at once: one by one, the loop costs more than they do.
_MANY_LEGS, _FEW_NODES = 32, 1000


def payment(
    problem: Problem,
    weights: Float[Array, " legs"],
    cutoff: Any,
    date: Int[Array, ""] | int,
    nodes: Sequence[Float[Array, " _"]] | Float[Array, "axes _"],
    spacing: Spacing | None,
) -> Array:
    """The weighted sum of the legs due on `date`, smoothed if a `spacing` is given.

    `nodes` and `spacing` are in deviations.
    """
    half, amounts = len(nodes) // 2, weights * problem.amount
    outer, inner = tensor_points([*nodes[:half]]), tensor_points([*nodes[half:]])

    def prices(place: Array, members: Array, loadings: Array) -> Prices:
        moves = matmul(loadings[:, :half], outer), matmul(loadings[:, half:], inner)
        highest = problem.highest(place, members, cutoff)
        return problem.snapshot(place, members).on_grid(*moves, highest)

    pays = _unit_payoff(problem, amounts, prices, spacing)

    def paid(group: LegGroup, row: Array) -> Array:
        leg, place, members = member((group.legs, group.places, group.members), row)
        return jnp.where(row >= 0, amounts[place], 0) * pays(leg, place, members)

    def add(group: LegGroup, total: Array, row: Array) -> tuple[Array, None]:
        return total + paid(group, row), None

    total = jnp.zeros((outer.shape[1], inner.shape[1]))
    for group in (x for x in problem.legs.groups if not x.is_credit):
        rows = group.by_date[date]
        if len(rows) == 1 and total.size <= _FEW_NODES:
            total += paid(group, rows[0])
        elif len(rows) >= _MANY_LEGS and total.size <= _FEW_NODES:
            total += jax.vmap(functools.partial(paid, group))(rows).sum(axis=0)
        else:
            total = jax.lax.scan(jax.checkpoint(functools.partial(add, group)), total, rows)[0]
    return total.reshape([len(axis) for axis in nodes])


def smoothed_payoffs(
    problem: Problem,
    weights: Float[Array, " legs"],
    cutoff: Any,
    points: Float[Array, "axes points"],
    spacing: Spacing,
) -> Float[Array, "legs points"]:
    """What each leg contributes to `payment` at some of the nodes, per unit of its weight."""

    def prices(place: Array, members: Array, loadings: Array) -> Prices:
        table = problem.snapshot(place, members).price(matmul(loadings, points))
        return Scenarios(table, problem.highest(place, members, cutoff))

    pays = _unit_payoff(problem, weights * problem.amount, prices, spacing)
    return problem.amount[:, None] * problem.legs.each(pays)


def tensor_points(nodes: Sequence[Array]) -> Float[Array, "axes points"]:
    if not nodes:
        return jnp.zeros((0, 1))
    return jnp.stack(jnp.meshgrid(*nodes, indexing="ij")).reshape(len(nodes), -1)


def aversion_across(problem: Problem, underlying: Underlying, level: Array, blur: Blur) -> Array:
    """The axes' risk aversions, weighted by their shares of the variance across a jump."""
    averse, whole = (
        underlying.gap(
            Scenarios(blur.centre), level, blur._replace(square=lambda x, g=g: (g * x**2).sum())
        ).variance
        for g in (problem.axis_aversion, 1)
    )
    return averse / jnp.where(whole > 0, whole, 1)


def _unit_payoff(
    problem: Problem, amounts: Array, prices_of: Callable[..., Prices], spacing: Spacing | None
) -> Callable[[Leg, Array, Array], Array]:
    net_jumps = _net_jumps(problem, amounts)

    def pays(leg: Leg, place: Array, members: Array) -> Array:
        loadings = problem.frame.loadings[members] * problem.root_clock(place, members)[:, None]
        prices, centre = prices_of(place, members, loadings), problem.centre(place, members)
        if spacing is None:
            return leg.pays(prices, amounts[place])

        def jump(gap: Gap) -> Array:
            level = (leg.jump() or ())[0]  # pyright: ignore[reportGeneralTypeIssues]
            aversion = aversion_across(problem, leg.underlying, level, blur.part(leg.own))
            return jump_excess(gap, aversion * net_jumps[place])

        steepness = problem.snapshot(place, members[:1]).steepness
        blur = Blur(
            loadings, lambda x: grid_variance(x * spacing), centre, kink_excess, jump, steepness
        )
        return leg.pays(prices, amounts[place], blur)

    return pays


def _net_jumps(problem: Problem, amounts: Float[Array, " legs"]) -> Float[Array, " legs"]:
    """For each leg with a jump, the net jump of all the legs that jump at the same place.

    Jumps are smoothed nonlinearly, so a digital and its hedge would not cancel otherwise.
    """
    groups = [group for group in problem.legs.groups if group.legs.jump()]
    if not groups:
        return jnp.zeros_like(amounts)
    kinds = [type(group.legs.underlying) for group in groups]

    def describe(leg: Leg, place: Array, members: Array) -> tuple[Array, float]:
        strike, rise = leg.jump() or (0, 0.0)
        level = leg.underlying.level(Scenarios(problem.spot[members[leg.own]]))
        kind = kinds.index(type(leg.underlying))
        site = jnp.array([kind, problem.schedule.due[place], level, strike])
        return jnp.append(site, jax.nn.one_hot(members, len(problem.spot)).max(axis=0)), rise

    described = [jax.vmap(describe)(x.legs, x.places, x.members) for x in groups]
    sites, rise = (jnp.concatenate(part) for part in zip(*described, strict=True))
    same = jnp.isclose(sites[:, None], sites[None, :], rtol=1e-6, atol=0).all(axis=2)
    places = jnp.concatenate([group.places for group in groups])
    net = jnp.where(same, (rise * amounts[places])[None, :], 0).sum(axis=1)
    return jnp.zeros_like(amounts).at[places].set(net)
