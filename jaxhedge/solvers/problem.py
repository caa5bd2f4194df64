"""A deal in the form that solvers work on: independent axes, like legs stacked, money of today."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Scalar

from jaxhedge.errors import Status
from jaxhedge.model.curves import integral
from jaxhedge.model.legs import Leg
from jaxhedge.model.numbers import replaced
from jaxhedge.model.timeline import OUTSIDE, Timeline
from jaxhedge.model.underlyings import Scenarios
from jaxhedge.solvers.elementary import exp
from jaxhedge.solvers.frame import Frame
from jaxhedge.solvers.linalg import matmul, ridge_inverse
from jaxhedge.solvers.stacked import LegGroup, Stacked

# Dates that are tied in the structure may drift apart by this share, as a finite difference does.
_TIE = 2e-4


class Problem(eqx.Module):
    """The pricing equation's coefficients, in money of today.

    The log of asset `i` over its `median` moves by `√speed_i(t) loadings_i · dw`, where the speed
    is 1 unless the volatility is a curve. Payments are discounted and `risk_aversion` is compounded
    to match, which removes the horizon altogether.
    """

    spot: Float[Array, " assets"]
    vol: Float[Array, " assets"]
    starts: Float[Array, " pieces"]
    rate: Float[Array, " pieces"]
    log_drift: Float[Array, "pieces assets"]
    speed: Float[Array, "pieces assets"] | None
    frame: Frame
    risk_aversion: Scalar
    groups: tuple[LegGroup, ...]
    quantity: Float[Array, " legs"]
    leg_maturity: Float[Array, " legs"]
    dates: Float[Array, " dates"]
    timeline: Timeline = eqx.field(static=True)
    turns: bool | None = eqx.field(static=True)
    is_proportional: Bool[Array, ""] | None
    """Where `turns` is not known until the program runs."""
    is_held: bool = eqx.field(static=True)
    """Whether no derivative is taken in it."""
    pins_grid: bool = eqx.field(static=True)
    """Whether a grid is to use `spots_as_point`. On several assets it makes a gradient dearer."""
    growth: Float[Array, "rays legs"] | None
    """What each leg gains far out on each of `rays`; None if no leg can grow without limit."""
    status: Int[Array, ""]

    def __init__(self, deal: Stacked, frame: Frame) -> None:
        market, ranks = deal.market, deal.timeline.ranks
        self.spot, self.vol, self.frame = market.spot, deal.vol, frame
        self.starts, self.rate, self.log_drift = market.starts, market.rate, market.log_drift()
        self.speed = market.variance / self.vol[None, :] ** 2 if market.has_vol_curves else None
        self.risk_aversion = deal.risk_aversion / market.discount(deal.maturity)
        self.groups, self.quantity = deal.groups, deal.quantity
        self.leg_maturity = deal.times[: len(deal.quantity)]
        self.dates = matmul(jnp.asarray(deal.timeline.averaging()), deal.times)
        self.timeline, self.turns, self.is_held = deal.timeline, deal.turns, False
        is_rough = self.timeline.exercise or any(group.legs.jump() for group in self.groups)
        self.pins_grid = len(self.spot) == 1 and bool(is_rough)
        self.is_proportional = deal.is_proportional() if deal.turns is None else None
        self.growth = None if self.bounded else jax.lax.stop_gradient(self._growth())

        is_knot = np.arange(len(ranks)) >= len(ranks) - len(deal.timeline.knots)
        drifted = deal.times / self.dates[ranks] - 1
        conditions = [
            market.spot > 0,
            market.vol >= 0,
            market.index_vol > 0,
            deal.risk_aversion >= 0,
            jnp.diff(self.dates, prepend=0) > 0,
            jnp.where(
                ranks == OUTSIDE,
                jnp.where(is_knot, drifted >= -_TIE, drifted <= _TIE - 1),
                jnp.abs(drifted) <= _TIE,
            ),
            jnp.isfinite(frame.loadings.sum()),
            frame.unspanned > -(jnp.finfo(jnp.result_type(float)).eps ** 0.25),
            jnp.isfinite(self.log_drift.sum() + self.amount.sum() + self.risk_aversion),
            *(group.legs.counterparty.debt > 0 for group in self.groups if group.legs.counterparty),
        ]
        valid = jnp.concatenate([jnp.ravel(condition) for condition in conditions]).all()
        self.status = jnp.where(
            frame.status == Status.OK, jnp.where(valid, Status.OK, Status.INVALID), frame.status
        )

    def replace(self, **fields: Any) -> "Problem":
        return replaced(self, **fields)

    def held(self) -> "Problem":
        return jax.lax.stop_gradient(self).replace(is_held=self.turns is None)

    def neutral(self) -> "Problem":
        """Without risk aversion."""
        return self.replace(risk_aversion=0 * self.risk_aversion)

    @property
    def amount(self) -> Float[Array, " legs"]:
        """Each leg's quantity, discounted from its date."""
        return self.quantity * jnp.exp(-integral(self.starts, self.rate, self.leg_maturity))

    @property
    def schedule(self) -> tuple[int, ...]:
        """For each leg, its place in `dates`."""
        return self.timeline.payments

    @property
    def payment_dates(self) -> Float[Array, " payments"]:
        return self.dates[np.unique(self.schedule)]

    def clock(self, time: Any, members: Any = slice(None)) -> Array:
        """The variance of these assets up to `time`, over the square of their `vol`."""
        speed = jnp.ones_like(self.log_drift[:1]) if self.speed is None else self.speed
        return integral(self.starts[: len(speed)], speed[:, members], time)

    def median(self, time: Any, members: Any = slice(None)) -> Array:
        growth = integral(self.starts, self.log_drift[:, members], time)
        return jnp.exp(growth) * jnp.broadcast_to(self.spot[members], growth.shape)

    def with_loadings(self, loadings: Float[Array, "assets axes"], time: Scalar) -> "Problem":
        """The problem on other axes, a unit of which moves the log-prices at `time` so."""
        per_clock = loadings * jax.lax.rsqrt(self.clock(time))[:, None]
        return self.replace(frame=self.frame._replace(loadings=per_clock))

    def spots_as_point(self, loadings: Array, ridge: float) -> tuple["Problem", Array]:
        """The same problem, where a change in the spots moves today's point and not the grid.

        Were the grid to move with them, second derivatives would feel each node cross a jump, and
        miss the kink at an exercise boundary. The point, in the units of `loadings`, is 0 in value.
        """
        held = jax.lax.stop_gradient(self.spot)
        point = matmul(ridge_inverse(loadings, ridge), move := jnp.log(self.spot / held))
        return self.replace(spot=held * jnp.exp(move - matmul(loadings, point))), point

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

    def centre(self, place: Any, members: Any) -> Float[Array, " members"]:
        """The median prices of a leg's assets on its date."""
        return self.median(self.leg_maturity[place], members)

    def reach(self, place: Any, members: Any) -> Float[Array, " members"]:
        """Their deviations then, over their `vol`."""
        return jnp.sqrt(self.clock(self.leg_maturity[place], members))

    def highest(self, place: Any, members: Any, ceiling: Array | None) -> Array | None:
        """The prices at which a leg's assets are cut off."""
        if ceiling is None:
            return None
        rise = jnp.minimum(ceiling[members] * self.reach(place, members), 40)
        return self.centre(place, members) * jnp.exp(rise)

    def observations(self) -> Float[np.ndarray, "legs dates"]:
        """The weight of each date in each leg's underlying."""
        table = np.zeros((len(self.schedule), len(self.dates)))
        for row, due, fixings in zip(table, self.schedule, self.timeline.fixings, strict=True):
            np.add.at(row, list(fixings or [due]), 1 / max(len(fixings), 1))
        return table

    def payoffs(
        self,
        shocks: Callable[[Array, Array], Float[Array, "members points"]],
        ceiling: Float[Array, " assets"] | None = None,
        weights: Float[Array, " legs"] | None = None,
    ) -> Float[Array, "legs points"]:
        """About what every leg pays, discounted, for scouting. `weights` say who is owed.

        `shocks(place, members)` gives a leg's scenarios, as log-prices less their medians at a
        speed of 1. An average is taken for a lognormal price, and early exercise is left out.
        """
        amount = self.amount
        held = amount if weights is None else weights * amount

        def pays(leg: Leg, place: Array, members: Array) -> Array:
            centre, variance = self.centre(place, members), self.reach(place, members) ** 2
            if leg.fixings is not None:
                share, times = jnp.asarray(self.observations())[place][:, None], self.dates[:, None]
                to_come = jnp.cumsum(share[::-1], axis=0)[::-1]
                steps = jnp.diff(self.clock(times, members[leg.own]), axis=0, prepend=0)
                centre = centre.at[leg.own].set(
                    (share * self.median(times, members[leg.own])).sum(0)
                )
                variance = variance.at[leg.own].set((to_come**2 * steps).sum(axis=0))
            moves = shocks(place, members) * jnp.sqrt(variance / self.leg_maturity[place])[:, None]
            prices = Scenarios(
                centre[:, None] * exp(jnp.minimum(moves, 600)),
                self.highest(place, members, ceiling),
            )
            return amount[place] * leg.pays(prices, held[place])

        return self.each_leg(pays)

    def sample_shape(self, paths: int) -> tuple[int, int, int]:
        return len(set(self.schedule)), len(self.spot), paths

    def sample(self, noise: Float[Array, "payments axes paths"]) -> Float[Array, "legs paths"]:
        """The `payoffs` on paths made from standard normal `noise`."""
        rows = np.unique(self.schedule, return_inverse=True)[1]
        steps = jnp.sqrt(jnp.diff(self.payment_dates, prepend=0))
        shocks = matmul(self.frame.loadings[None], jnp.cumsum(noise * steps[:, None, None], axis=0))
        return self.payoffs(lambda place, members: shocks[jnp.asarray(rows)[place], members])

    def notionals(self) -> Float[Array, " legs"]:
        """The size of a unit of each leg, in money."""
        return self.each_leg(lambda leg, _, members: leg.unit_notional(self.spot[members[leg.own]]))

    def each_leg(self, function: Callable[[Leg, Array, Array], Array]) -> Array:
        """`function(leg, place, members)` for every leg, stacked in the deal's order."""
        tables = [
            jax.vmap(function)(group.legs, jnp.array(group.places), jnp.array(group.members))
            for group in self.groups
        ]
        places = np.concatenate([group.places for group in self.groups])
        return jnp.concatenate(tables)[np.argsort(places)]

    def _growth(self) -> Float[Array, "rays legs"]:
        def without_default(group: LegGroup) -> LegGroup:
            members = tuple(members[group.legs.own] for members in group.members)
            return LegGroup(replaced(group.legs, counterparty=None), group.places, members)

        plain = replaced(self, groups=tuple(map(without_default, self.groups)))
        rays = jnp.asarray(np.concatenate([10.0 * self.rays, 11.0 * self.rays]).T)
        near, far = jnp.split(plain.payoffs(lambda _, members: rays[members]), 2, axis=1)
        return (far - near).T

    def short_assets(self, weights: Float[Array, " legs"]) -> Bool[Array, " assets"]:
        """The assets whose rise makes the legs of some one date lose without limit."""
        if self.growth is None:
            return jnp.zeros(len(self.spot), bool)
        on_date = jnp.asarray(np.eye(len(self.dates))[list(self.schedule)])
        gains = self.growth * jax.lax.stop_gradient(weights)[None, :]
        # A leg with a clause may be gone, unpaid or lagging just when it should offset another.
        unsure = [place for group in self.groups if group.legs.clauses for place in group.places]
        gains = gains.at[:, unsure].min(0) if unsure else gains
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
