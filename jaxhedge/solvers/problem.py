"""A deal in the form that solvers work on: independent axes, like legs stacked, money of today."""

import copy
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Scalar

from jaxhedge.errors import Status
from jaxhedge.model.deal import Deal
from jaxhedge.model.dynamics import Dynamics
from jaxhedge.model.legs import Leg
from jaxhedge.model.numbers import stack
from jaxhedge.model.underlyings import Scenarios
from jaxhedge.solvers.frame import Frame
from jaxhedge.solvers.linalg import matmul

# Dates that are tied in the structure may drift apart by this share, as a finite difference does.
_TIE = 2e-4


class LegGroup(eqx.Module):
    """Legs that differ only in their numbers and assets, stacked along a first axis."""

    legs: Leg
    places: tuple[int, ...] = eqx.field(static=True)
    """Where each stands in `Deal.legs`."""
    members: tuple[tuple[int, ...], ...] = eqx.field(static=True)
    """The assets of each, as rows of the loadings."""


class Stacked(eqx.Module):
    """A deal's numbers gathered into a few arrays. Gathering plain numbers compiles nothing."""

    market: Dynamics
    groups: tuple[LegGroup, ...]
    quantity: Float[Array, " legs"]
    leg_maturity: Float[Array, " legs"]
    maturity: Scalar
    risk_aversion: Scalar
    schedule: tuple[int, ...] = eqx.field(static=True)

    def __init__(self, deal: Deal) -> None:
        rows = {name: i for i, name in enumerate(deal.used_assets)}
        alike: dict[Any, list[tuple[int, Leg, tuple[int, ...]]]] = {}
        for place, leg in enumerate(deal.legs):
            members = tuple(rows[name] for name in leg.underlying.assets)
            leaves, structure = jax.tree.flatten(bare := _anonymous(leg))
            key = structure, tuple(np.shape(leaf) for leaf in leaves)
            alike.setdefault(key, []).append((place, bare, members))
        self.groups = tuple(
            LegGroup(jax.tree.map(lambda *leaves: stack(leaves), *legs), places, members)
            for places, legs, members in (zip(*group, strict=True) for group in alike.values())
        )
        self.market = deal.market.dynamics(deal.used_assets)
        self.quantity = stack([leg.quantity for leg in deal.legs])
        self.leg_maturity = stack(deal.leg_maturities)
        self.maturity = deal.maturity
        self.risk_aversion = deal.risk_aversion
        self.schedule = deal.schedule

    def exposures(self) -> list[Float[Array, " assets"]]:
        """Mixes of log-prices that the legs follow: one a basket, and one each other asset."""
        spot, mixes, alone = self.market.spot, [], set()
        for group in self.groups:
            for row, members in enumerate(group.members):
                underlying = jax.tree.map(lambda x, row=row: x[row], group.legs.underlying)
                if (mix := underlying.exposure(spot[np.array(members)])) is None:
                    alone.update(members)
                else:
                    mixes.append((mix[:, None] * np.eye(len(spot))[list(members)]).sum(0))
        return mixes + list(np.eye(len(spot))[sorted(alone)])


def _anonymous(leg: Leg) -> Leg:
    """A copy without the names and the date, which would keep like legs from stacking."""
    underlying, bare = copy.copy(leg.underlying), copy.copy(leg)
    object.__setattr__(underlying, "assets", ("",) * len(underlying.assets))
    object.__setattr__(bare, "underlying", underlying)
    object.__setattr__(bare, "maturity", None)
    return bare


class Problem(eqx.Module):
    """The pricing equation's coefficients, in money of today.

    Asset `i` is worth `spot_i exp(log_drift_i t + loadings_i · w_t)` at time `t`. Payments are
    discounted and `risk_aversion` is compounded to match, which removes the horizon altogether.
    """

    spot: Float[Array, " assets"]
    vol: Float[Array, " assets"]
    log_drift: Float[Array, " assets"]
    frame: Frame
    risk_aversion: Scalar
    groups: tuple[LegGroup, ...]
    amount: Float[Array, " legs"]
    """Each leg's quantity, discounted from its date."""
    leg_maturity: Float[Array, " legs"]
    dates: Float[Array, " dates"]
    schedule: tuple[int, ...] = eqx.field(static=True)
    growth: Float[Array, "rays legs"] | None
    """What each leg gains far out on each of `rays`; None if no leg can grow without limit."""
    status: Int[Array, ""]

    def __init__(self, deal: Stacked, frame: Frame) -> None:
        market, schedule = deal.market, np.array(deal.schedule)
        on_date = np.arange(schedule.max() + 1)[:, None] == schedule[None, :]
        self.spot, self.vol, self.log_drift = market.spot, market.vol, market.log_drift()
        self.frame = frame
        self.risk_aversion = deal.risk_aversion * jnp.exp(market.rate * deal.maturity)
        self.groups = deal.groups
        self.amount = deal.quantity * jnp.exp(-market.rate * deal.leg_maturity)
        self.leg_maturity = deal.leg_maturity
        self.dates = matmul(jnp.asarray(on_date / on_date.sum(1, keepdims=True)), deal.leg_maturity)
        self.schedule = deal.schedule
        self.growth = None if self.bounded else jax.lax.stop_gradient(self._growth())

        conditions = [
            market.spot > 0,
            market.vol >= 0,
            market.index_vol > 0,
            deal.risk_aversion >= 0,
            jnp.diff(self.dates, prepend=0) > 0,
            jnp.abs(deal.leg_maturity / self.dates[schedule] - 1) <= _TIE,
            jnp.isfinite(frame.loadings.sum()),
            frame.unspanned > -(jnp.finfo(jnp.result_type(float)).eps ** 0.25),
            jnp.isfinite(self.log_drift.sum() + self.amount.sum() + self.risk_aversion),
        ]
        valid = jnp.concatenate([jnp.ravel(condition) for condition in conditions]).all()
        self.status = jnp.where(
            frame.status == Status.OK, jnp.where(valid, Status.OK, Status.INVALID), frame.status
        )

    @property
    def bounded(self) -> bool:
        return all(group.legs.bounded for group in self.groups)

    @property
    def directions(self) -> Float[Array, "assets axes"]:
        """The loadings at unit volatility."""
        loadings = self.frame.loadings
        return loadings * jax.lax.rsqrt((loadings**2).sum(axis=1, keepdims=True) + 1e-18)

    @property
    def rays(self) -> Bool[np.ndarray, "rays assets"]:
        """Sets of assets that may soar together: each alone, and the members of each leg."""
        assets = range(len(self.spot))
        sets = {(i,) for i in assets} | {m for group in self.groups for m in group.members}
        return np.array([[i in members for i in assets] for members in sorted(sets)])

    def centre(self, place: Array, members: Array) -> Float[Array, " members"]:
        """The median prices of a leg's assets on its date."""
        return self.spot[members] * jnp.exp(self.log_drift[members] * self.leg_maturity[place])

    def highest(self, place: Array, members: Array, ceiling: Array | None) -> Array | None:
        """The prices at which a leg's assets are cut off."""
        if ceiling is None:
            return None
        rise = jnp.minimum(ceiling[members] * jnp.sqrt(self.leg_maturity[place]), 40)
        return self.centre(place, members) * jnp.exp(rise)

    def payoffs(
        self,
        shocks: Callable[[Array, Array], Float[Array, "members points"]],
        ceiling: Float[Array, " assets"] | None = None,
    ) -> Float[Array, "legs points"]:
        """What every leg pays, discounted.

        `shocks(place, members)` gives a leg's scenarios, as log-prices less their medians.
        """

        def pays(leg: Leg, place: Array, members: Array) -> Array:
            table = self.centre(place, members)[:, None] * jnp.exp(shocks(place, members))
            prices = Scenarios(table, self.highest(place, members, ceiling))
            return self.amount[place] * leg.payoff(leg.underlying.level(prices))

        return self.each_leg(pays)

    def sample_shape(self, paths: int) -> tuple[int, int, int]:
        return len(self.dates), len(self.spot), paths

    def sample(self, noise: Float[Array, "dates axes paths"]) -> Float[Array, "legs paths"]:
        """What every leg pays, discounted, on paths made from standard normal `noise`."""
        steps = jnp.sqrt(jnp.diff(self.dates, prepend=0))
        paths = jnp.cumsum(noise * steps[:, None, None], axis=0)
        shocks, schedule = matmul(self.frame.loadings[None], paths), jnp.array(self.schedule)
        return self.payoffs(lambda place, members: shocks[schedule[place], members])

    def notionals(self) -> Float[Array, " legs"]:
        """The size of a unit of each leg, in money."""
        return self.each_leg(lambda leg, _, members: leg.unit_notional(self.spot[members]))

    def each_leg(self, function: Callable[[Leg, Array, Array], Array]) -> Array:
        """`function(leg, place, members)` for every leg, stacked in the deal's order."""
        tables = [
            jax.vmap(function)(group.legs, jnp.array(group.places), jnp.array(group.members))
            for group in self.groups
        ]
        places = np.concatenate([group.places for group in self.groups])
        return jnp.concatenate(tables)[np.argsort(places)]

    def _growth(self) -> Float[Array, "rays legs"]:
        rays = jnp.asarray(np.concatenate([10.0 * self.rays, 11.0 * self.rays]).T)
        near, far = jnp.split(self.payoffs(lambda _, members: rays[members]), 2, axis=1)
        return (far - near).T

    def short_assets(self, weights: Float[Array, " legs"]) -> Bool[Array, " assets"]:
        """The assets whose rise makes the legs of some one date lose without limit."""
        if self.growth is None:
            return jnp.zeros(len(self.spot), bool)
        on_date = jnp.asarray(np.eye(len(self.dates))[list(self.schedule)])
        gains = self.growth * jax.lax.stop_gradient(weights)[None, :]
        rounding = 64 * jnp.finfo(gains.dtype).eps * matmul(jnp.abs(gains), on_date)
        loses = (matmul(gains, on_date) < -rounding).any(axis=1)
        return (loses[:, None] & self.rays).any(axis=0)

    def ceiling(self, weights: Float[Array, " legs"], cutoff: Scalar) -> Array | None:
        """Where each asset's log-return is cut off, per square root of a year, beyond its drift.

        A short position that grows without limit has infinite expected disutility, so its assets
        are held to `cutoff` standard deviations. The others are left alone.
        """
        if self.bounded:
            return None
        return jnp.where(self.short_assets(weights), cutoff * self.vol, 1e6)
