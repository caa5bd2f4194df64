"""The legs paid on one date, evaluated and smoothed on a tensor grid."""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxhedge.model.legs import Leg
from jaxhedge.model.underlyings import Blur, Gap, Prices, Scenarios
from jaxhedge.solvers.linalg import matmul
from jaxhedge.solvers.problem import Problem
from jaxhedge.solvers.smoothing import grid_variance, jump_excess, kink_excess
from jaxhedge.solvers.stacked import LegGroup


class _GridPrices(Prices):
    """Prices on a grid folded into two axes. Each is a product, so no node needs its own exp."""

    rows: Float[Array, "members rows"]
    columns: Float[Array, "members columns"]
    highest: Float[Array, " members"] | None

    def member(self, i: int) -> Array:
        price = matmul(self.rows[i : i + 1].T, self.columns[i : i + 1])
        return price if self.highest is None else jnp.minimum(price, self.highest[i])

    def total(self, weights: Float[Array, " members"]) -> Array:
        total = matmul(self.rows.T * weights[None, :], self.columns)
        return total if self.highest is None else jnp.minimum(total, (weights * self.highest).sum())


def payment(
    problem: Problem,
    weights: Float[Array, " legs"],
    ceiling: Float[Array, " assets"] | None,
    date: Int[Array, ""] | int,
    nodes: Sequence[Float[Array, " _"]] | Float[Array, "axes _"],
    spacing: Float[Array, " axes"] | None,
) -> Array:
    """The weighted sum of the legs due on `date`, smoothed if a `spacing` is given.

    `nodes` and `spacing` are in deviations.
    """
    amounts = weights * problem.amount
    stakes = _stakes(problem, amounts)
    half = len(nodes) // 2
    outer, inner = _coordinates([*nodes[:half]]), _coordinates([*nodes[half:]])

    def pays(leg: Leg, place: Array, members: Array) -> Array:
        loadings = problem.frame.loadings[members] * problem.reach(place, members)[:, None]
        centre = problem.centre(place, members)
        prices = _GridPrices(
            centre[:, None] * jnp.exp(matmul(loadings[:, :half], outer)),
            jnp.exp(matmul(loadings[:, half:], inner)),
            problem.highest(place, members, ceiling),
        )

        if spacing is None:
            return leg.pays(prices, amounts[place])

        def jump(gap: Gap) -> Array:
            # Risk aversion across the jump is γ times the unspanned share of its variance.
            unspanned, whole = (
                leg.underlying.gap(
                    Scenarios(centre[leg.own]),
                    (leg.jump() or ())[0],  # pyright: ignore[reportGeneralTypeIssues]
                    blur.part(leg.own)._replace(square=lambda x, share=share: (share * x**2).sum()),
                ).variance
                for share in (problem.frame.unspanned, 1)
            )
            g = problem.risk_aversion * unspanned / jnp.where(whole > 0, whole, 1)
            return jump_excess(gap, g * stakes[place])

        blur = Blur(loadings, lambda x: grid_variance(x * spacing), centre, kink_excess, jump)
        return leg.pays(prices, amounts[place], blur)

    total = jnp.zeros((outer.shape[1], inner.shape[1]))
    for group in problem.groups:
        rows, due = (jnp.asarray(table)[date] for table in _by_date(problem, group))
        places, members = jnp.array(group.places)[rows], jnp.array(group.members)[rows]
        legs = jax.tree.map(lambda leaf, rows=rows: jnp.asarray(leaf)[rows], group.legs)

        @jax.checkpoint
        def add(total: Array, item: tuple[Leg, Array, Array, Array]) -> tuple[Array, None]:
            leg, place, members, due = item
            return total + jnp.where(due, amounts[place], 0) * pays(leg, place, members), None

        total = jax.lax.scan(add, total, (legs, places, members, due))[0]
    return total.reshape([len(axis) for axis in nodes])


def _coordinates(nodes: Sequence[Array]) -> Float[Array, "axes points"]:
    if not nodes:
        return jnp.zeros((0, 1))
    return jnp.stack(jnp.meshgrid(*nodes, indexing="ij")).reshape(len(nodes), -1)


def _by_date(problem: Problem, group: LegGroup) -> tuple[np.ndarray, np.ndarray]:
    """For each date, the group's rows that are due then, padded; and which are not padding."""
    dates = np.array(problem.schedule)[list(group.places)]
    due = np.arange(len(problem.dates))[:, None] == dates[None, :]
    rows = np.argsort(~due, axis=1, stable=True)[:, : due.sum(axis=1).max()]
    return rows, np.take_along_axis(due, rows, axis=1)


def _stakes(problem: Problem, amounts: Float[Array, " legs"]) -> Float[Array, " legs"]:
    """For each leg with a jump, the net jump of all the legs that jump at the same place.

    Jumps are smoothed nonlinearly, so a digital and its hedge would not cancel otherwise.
    """
    groups = [group for group in problem.groups if group.legs.jump()]
    if not groups:
        return jnp.zeros_like(amounts)

    def describe(leg: Leg, members: Array) -> Array:
        return jnp.array(
            [leg.underlying.level(Scenarios(problem.spot[members[leg.own]])), *(leg.jump() or ())]
        )

    places = np.concatenate([group.places for group in groups])
    sites = [
        (type(group.legs.underlying), frozenset(members), problem.schedule[place])
        for group in groups
        for place, members in zip(group.places, group.members, strict=True)
    ]
    described = [jax.vmap(describe)(group.legs, jnp.array(group.members)) for group in groups]
    level, strike, rise = jnp.concatenate(described).T
    same = functools.reduce(
        jnp.logical_and,
        (jnp.isclose(x[:, None], x[None, :], rtol=1e-6, atol=0) for x in (level, strike)),
        np.array([[a == b for b in sites] for a in sites]),
    )
    net = jnp.where(same, (rise * amounts[places])[None, :], 0).sum(axis=1)
    return jnp.zeros_like(amounts).at[places].set(net)
