"""The far tails: the ceiling on prices, and a look at what samples and expansions never reach.

A short position that grows without limit has infinite expected disutility, so a ceiling on every
price is part of the model. Here assets are moved along rays, with the others where they are then
expected. A tail is negligible until it explodes, so its order of magnitude is all that matters.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Scalar

from jaxhedge.model.legs.underlyings import Formula
from jaxhedge.model.numbers import replaced
from jaxhedge.numerics.drivers import array_module
from jaxhedge.numerics.linalg import matmul
from jaxhedge.problem.problem import FURTHEST, Problem

# In standard deviations. A value at the first counts if it is the same at the second.
CUTOFF, FAR_CUTOFF = 6.0, 8.0
# A hedge that is best under this ceiling is safe by a margin under those two, if any hedge is.
CAUTIOUS_CUTOFF = 10.0
NO_CUTOFF = FURTHEST + 8

_RADII = np.concatenate([np.arange(3, 12, 0.5), np.arange(12, FURTHEST, 2.0)])


class Growth(NamedTuple):
    """How the legs behave as prices soar."""

    rays: Bool[Array, "rays assets"]
    """Sets of assets that may soar together: each alone, and the members of each leg."""
    slopes: Float[Array, "rays legs"]
    """What each leg gains far out on each ray."""
    on_date: Float[Array, "legs payments"]
    is_unsure: Bool[Array, " legs"]
    """Whether each leg has a clause, by which it may fail to offset another when prices soar."""
    beyond: Float[Array, "rays legs"]
    """What each leg gains beyond the ceiling. NaN for a payoff whose shape is not known."""

    @property
    def feels_ceiling(self) -> Bool[Array, " legs"]:
        return (self.beyond != 0).any(axis=0)

    def loses_beyond_ceiling(self, weights: Float[Array, " legs"]) -> Bool[Array, ""]:
        """Whether any single leg, at its weight, may lose beyond the ceiling."""
        return (~(self.beyond * weights[None, :] >= 0) & (weights != 0)[None, :]).any()

    def short_assets(self, weights: Float[Array, " legs"]) -> Bool[Array, " assets"]:
        """The assets whose rise makes the legs of some one date lose without limit."""
        xp = array_module(self, weights)
        gains = self.slopes * weights[None, :]
        gains = xp.where(self.is_unsure[None, :], xp.minimum(gains, 0), gains)
        by_date = gains[:, :, None] * self.on_date[None]
        rounding = 64 * np.finfo(self.slopes.dtype).eps * abs(by_date).sum(axis=1)
        loses = (by_date.sum(axis=1) < -rounding).any(axis=1)
        return (loses[:, None] & self.rays).any(axis=0)


def growth(problem: Problem) -> Growth:
    is_unsure = problem.legs.flags(lambda leg: bool(leg.clauses))
    # Any path may have knocked a leg in before it soars.
    table = problem.legs.with_legs(lambda legs, _: replaced(legs, knock_in=None))
    problem, assets = problem.replace(legs=table), len(problem.spot)
    joint = [jax.nn.one_hot(x.members, assets).max(axis=1) for x in table.groups]
    several = [rows for x, rows in zip(table.groups, joint, strict=True) if x.members.shape[1] > 1]
    rays = jnp.concatenate([jnp.eye(assets), *several]).T

    sure = [
        replaced(x, legs=replaced(x.legs, counterparty=None), members=x.members[:, x.legs.own])
        for x in table.groups
    ]
    plain = problem.replace(legs=replaced(table, groups=tuple(sure)))
    far_out = jnp.hstack([10 * rays, 11 * rays])
    near, far = jnp.split(plain.payoffs(lambda _, members: far_out[members]), 2, axis=1)

    def soaring(cutoff: float) -> Array:
        return problem.payoffs(lambda _, members: 40 * rays[members], cutoff)

    capped, free = soaring(CUTOFF), soaring(NO_CUTOFF)
    beyond = jnp.where(jnp.isclose(capped, free, rtol=1e-6, atol=0), 0, free - capped)
    # A fused multiply-add leaves a trace of rounding where a leg does not move at all.
    is_flat = table.flags(lambda leg: leg.bounded)[:, None] | (abs(far - near) <= 1e-6 * abs(near))
    is_formula = table.flags(lambda leg: isinstance(leg.underlying, Formula))
    return Growth(
        rays=rays.T > 0,
        slopes=jnp.where(is_flat, 0, far - near).T,
        on_date=jax.nn.one_hot(problem.payment_rows, len(problem.schedule.payments)),
        is_unsure=is_unsure,
        beyond=jnp.where(is_formula[:, None], jnp.nan, beyond).T,
    )


def _along_rays(
    problem: Problem, weights: Float[Array, " legs"], x: Any, cutoff: Any
) -> Float[Array, "dates assets"]:
    """The position's payoff if an asset moves evenly to `x` deviations by a date, and stays."""
    shocks = x * matmul(problem.frame.loadings, problem.directions.T)

    def until(date: Scalar) -> Array:
        share = jnp.minimum(problem.leg_maturity, date) / jnp.sqrt(date)
        payoffs = problem.payoffs(lambda i, rows: shocks[rows] * share[i], cutoff, weights)
        return matmul(weights, payoffs)

    return jax.lax.map(until, problem.payment_dates)


class FarOutcomes(NamedTuple):
    """Points from 3 deviations outwards, each way along each asset's ray."""

    x: Float[Array, "points 1 1"]
    log_chance: Float[Array, "points 1 1"]
    payoffs: Float[Array, "points dates assets"]


def far_outcomes(problem: Problem, weights: Float[Array, " legs"], cutoff: Scalar) -> FarOutcomes:
    x = np.append(_RADII, -_RADII)
    log_chance = np.log(np.tile(np.gradient(_RADII), 2) / np.sqrt(2 * np.pi)) - x**2 / 2
    payoffs = jax.lax.map(lambda x: _along_rays(problem, weights, x, cutoff), jnp.asarray(x))
    return FarOutcomes(
        jnp.asarray(x[:, None, None]), jnp.asarray(log_chance[:, None, None]), payoffs
    )


def ceiling_cost(
    problem: Problem, weights: Float[Array, " legs"], cutoff: Scalar, value: Scalar
) -> Scalar:
    """What `value` loses at the ceiling, on the rays along which it would go on losing."""
    x = jnp.minimum(cutoff, CAUTIOUS_CUTOFF)
    at_ceiling, beyond = jax.lax.map(
        lambda x: _along_rays(problem, weights, x, NO_CUTOFF).min(axis=0), jnp.stack([x, 2 * x])
    )
    g, chance = problem.asset_aversion, -(x**2) / 2 - jnp.log(x * (2 * jnp.pi) ** 0.5)
    loses = (beyond < at_ceiling - 1e-6 * jnp.abs(at_ceiling)) & (cutoff < NO_CUTOFF)
    exponent = jnp.where(loses, g * (value - at_ceiling), 0)
    costs = jax.nn.softplus(exponent + chance) - jax.nn.softplus(chance)
    return (costs / jnp.where(g > 0, g, 1)).sum()


def unseen_cost(
    problem: Problem,
    weights: Float[Array, " legs"],
    cutoff: Scalar,
    value: Scalar,
    seen: Float[Array, "2 dates assets"],
    paths: int,
) -> Scalar:
    """What rare disasters beyond the `seen` range of deviations could take from `value`.

    The hedge steers paths towards the losses that it knows of, and leaves outside their range a
    weight of a few paths. Much more than that is a loss that it missed.
    """
    x, log_chance, payoffs = far_outcomes(problem, weights, cutoff)
    g = problem.asset_aversion[None, :]
    exponent = g[None] * (value - payoffs)
    # Soft edges, so that the hedge search sees a smooth function.
    outside = jnp.maximum(seen[:1] - x, x - seen[1:])
    counted = jax.nn.log_sigmoid(8 * outside) + jax.nn.log_sigmoid(2 * (exponent - 4))
    log_weight = jax.nn.logsumexp(log_chance + exponent + counted, axis=0)
    excess = jnp.maximum(jax.nn.softplus(log_weight) - 10 / paths, 0)
    return (excess / jnp.where(g > 0, g, 1)).max()
