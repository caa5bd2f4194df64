"""A deal in the form that solvers work on: independent axes, a table of legs, money of today."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, Scalar

from jaxhedge.errors import Status
from jaxhedge.model.curves import integral
from jaxhedge.model.legs.base import Leg
from jaxhedge.model.legs.underlyings import Scenarios, Single
from jaxhedge.model.numbers import TIE, replaced
from jaxhedge.model.timeline import OUTSIDE
from jaxhedge.numerics.linalg import matmul, ridge_inverse
from jaxhedge.numerics.modules import Internal
from jaxhedge.problem.aftermath import paid_with_events
from jaxhedge.problem.arrays import DealArrays
from jaxhedge.problem.events import Events, When, first
from jaxhedge.problem.frame import Frame
from jaxhedge.problem.legs import LegArrays, only_leg
from jaxhedge.problem.marginals import Marginal, Snapshot
from jaxhedge.problem.schedule import Schedule
from jaxhedge.resolve.bends import Bend

# No grid reaches further than this many deviations.
FURTHEST = 32.0
# A quoted strike beyond this many deviations raises its asset's ceiling by the excess.
_NEAR_STRIKE = 4.0


class Problem(Internal):
    """The pricing equation's coefficients, in money of today.

    Asset `i` moves by `√variance_rate_i(t) loadings_i · dw`, and `marginal` turns moves into
    prices. Payments are discounted and `risk_aversion` is compounded to match, which removes the
    horizon altogether. Names, order and ties are data, so deals of about one size share a program.
    """

    marginal: Marginal
    frame: Frame
    legs: LegArrays
    schedule: Schedule
    events: Events | None
    dates: Float[Array, " dates"]
    leg_maturity: Float[Array, " legs"]
    leg_bends: Bend | None
    """With smiles: those of each leg's members on its date, filled up with copies."""
    rate: Float[Array, " pieces"]
    risk_aversion: Scalar
    """For money of today."""
    strikes: Float[Array, " legs"]
    """For a leg on one asset, its strike in deviations from the median if in reach; else 0."""
    headroom: Float[Array, " assets"]
    """Deviations by which a ceiling is raised, so that it stays clear of the proxies' strikes."""
    rotates: bool | None = eqx.field(static=True)
    is_proportional: Bool[Array, ""] | None
    """Where `rotates` is not known until the program runs."""
    status: Int[Array, ""]
    pins_grid: bool = eqx.field(static=True)
    """Whether a grid is to use `spots_as_point`. On several assets it makes a gradient dearer."""
    moves_only_point: bool = eqx.field(static=True)
    """Whether `spots_as_point` is to leave the payoffs alone, which makes its derivative cheap."""

    def __init__(self, deal: DealArrays, frame: Frame) -> None:
        market = deal.market
        self.marginal, self.frame, self.rate = Marginal(market, deal.vol), frame, market.rate
        self.legs, self.schedule, self.events = deal.legs, deal.schedule, deal.events
        self.risk_aversion = deal.risk_aversion / market.discount(deal.maturity)
        self.leg_maturity = deal.times[: len(deal.legs.quantity)]
        self.leg_bends = self._bends_at(self.leg_maturity)
        self.dates = matmul(deal.schedule.averaging, deal.times)
        self.rotates = deal.rotates
        self.is_proportional = deal.is_proportional() if deal.rotates is None else None
        has_jumps = any(group.legs.jump() for group in self.legs.groups)
        self.pins_grid = len(market.spot) == 1 and (has_jumps or deal.schedule.has_exercise)
        self.moves_only_point = False

        self.strikes = jax.lax.stop_gradient(self.legs.each(self._strike))
        is_on = self.legs.assets[None, :] == jnp.arange(len(market.spot))[:, None]
        beyond = jnp.where(
            is_on & self.legs.is_proxy[None, :], self.strikes[None, :] - _NEAR_STRIKE, 0
        )
        self.headroom = jnp.maximum(beyond.max(axis=1), 0)
        own = jnp.where(self._is_valid(deal), Status.OK, Status.INVALID)
        self.status = jnp.where(frame.status == Status.OK, own, frame.status)

    def _bends_at(self, times: Float[Array, " legs"]) -> Bend | None:
        if self.marginal.bends is None:
            return None
        most = max(group.members.shape[1] for group in self.legs.groups)
        members = self.legs.each(lambda _, __, members: jnp.resize(members, (most,)))
        return jax.vmap(self.marginal.bend)(times, members)

    def _strike(self, leg: Leg, place: Array, members: Array) -> Scalar:
        marks = [*leg.kinks(), leg.jump()]
        if not (marks[0] and isinstance(leg.underlying, Single)):
            return jnp.zeros(())
        asset = members[:1]
        move = self.snapshot(place, asset).move(jnp.reshape(marks[0][0], (1, 1)))[0, 0]
        x = move / (self.vol[asset] * self.root_clock(place, asset))[0]
        return jnp.where(jnp.abs(x) < FURTHEST - 4, x, 0)

    def _is_valid(self, deal: DealArrays) -> Array:
        """Whether the numbers still fit the deal's structure, and could be factorized."""
        ranks = self.schedule.ranks
        drifted = deal.times / self.dates[ranks] - 1
        is_outside = jnp.where(self.schedule.is_knot, drifted >= -TIE, drifted <= TIE - 1)
        conditions = [
            jnp.diff(self.dates, prepend=0) > 0,
            jnp.where(ranks == OUTSIDE, is_outside, jnp.abs(drifted) <= TIE),
            jnp.isfinite(self.frame.loadings.sum()),
            self.frame.unspanned > -(jnp.finfo(jnp.result_type(float)).eps ** 0.25),
            jnp.isfinite(self.marginal.log_drift.sum() + self.amount.sum() + self.risk_aversion),
        ]
        if self.events is not None:
            conditions.append(self.events.are_tied)
        return jnp.concatenate([jnp.ravel(condition) for condition in conditions]).all()

    def replace(self, **fields: Any) -> "Problem":
        return replaced(self, **fields)

    def neutral(self) -> "Problem":
        """Without risk aversion."""
        return self.replace(risk_aversion=self.risk_aversion - self.risk_aversion)

    def with_spot(self, spot: Float[Array, " assets"]) -> "Problem":
        return self.replace(marginal=self.marginal.with_spot(spot))

    def due_at(self, place: Array, members: Array, time: Scalar) -> "Problem":
        """With this leg paid at another time."""
        if (bends := self.leg_bends) is not None:
            bend = self.marginal.bend(time, jnp.resize(members, bends.unit.shape[1:2]))
            bends = jax.tree.map(lambda table, row: table.at[place].set(row), bends, bend)
        return self.replace(leg_maturity=self.leg_maturity.at[place].set(time), leg_bends=bends)

    def with_loadings(self, loadings: Float[Array, "assets axes"], time: Scalar) -> "Problem":
        """The problem on other axes, a unit of which moves the assets at `time` so."""
        per_clock = loadings * jax.lax.rsqrt(self.marginal.clock(time))[:, None]
        return self.replace(frame=self.frame._replace(loadings=per_clock))

    def spots_as_point(self, loadings: Array, ridge: float) -> tuple["Problem", Array]:
        """The same problem, where a change in the spots moves today's point and not the grid.

        Were the grid to move with them, second derivatives would feel each node cross a jump, and
        miss the kink at an exercise boundary. The point, in the units of `loadings`, is 0 in value.
        A move that the axes cannot follow changes the payoffs instead.
        """
        move = jnp.log(self.spot / (fixed := jax.lax.stop_gradient(self.spot)))
        if self.moves_only_point:
            pinned = self.replace(marginal=replaced(self.marginal, spot=fixed))
            return pinned, matmul(ridge_inverse(loadings, 0), move)
        point = matmul(ridge_inverse(loadings, ridge), move)
        return self.with_spot(fixed * jnp.exp(move - matmul(loadings, point))), point

    @property
    def spot(self) -> Float[Array, " assets"]:
        return self.marginal.spot

    @property
    def vol(self) -> Float[Array, " assets"]:
        return self.marginal.vol

    @property
    def directions(self) -> Float[Array, "assets axes"]:
        """The loadings at unit volatility."""
        loadings = self.frame.loadings
        return loadings * jax.lax.rsqrt((loadings**2).sum(axis=1, keepdims=True) + 1e-18)

    @property
    def axis_aversion(self) -> Float[Array, " axes"]:
        """`g = γ (1 - ρ²)`, where `ρ²` is the share of an axis that the indices span."""
        return self.risk_aversion * self.frame.unspanned

    @property
    def asset_aversion(self) -> Float[Array, " assets"]:
        """The same for each asset by itself."""
        return jnp.abs(matmul(self.directions**2, self.axis_aversion))

    @property
    def is_hedged(self) -> bool:
        """Whether an index may take away some of the risk."""
        return bool(self.frame.spanned.size) and (self.events is None or self.events.has_prices)

    def discount(self, time: Any) -> Array:
        return jnp.exp(-integral(self.marginal.starts, self.rate, time))

    @property
    def amount(self) -> Float[Array, " legs"]:
        """Each leg's quantity, discounted from its date."""
        return self.legs.quantity * self.discount(self.leg_maturity)

    @property
    def payment_dates(self) -> Float[Array, " payments"]:
        return self.dates[self.schedule.payments]

    @property
    def variance_rates(self) -> Float[Array, "dates assets"]:
        """The marginal's, in the period up to each date."""
        return self.variance_rates_until(self.dates)

    def variance_rates_until(self, times: Float[Array, " times"]) -> Float[Array, "times assets"]:
        """Their means from each of these rising times to the next, starting today."""
        clocks = self.marginal.clock(jnp.append(0, times)[:, None])
        return jnp.diff(clocks, axis=0) / jnp.diff(times, prepend=0)[:, None]

    def centre(self, place: Any, members: Any) -> Float[Array, " members"]:
        """The median prices of a leg's assets on its date."""
        return self.marginal.median(self.leg_maturity[place], members)

    def snapshot(self, place: Any, members: Any) -> Snapshot:
        """The marginal of a leg's members, or of the first few, on its date."""
        if (bends := self.marginal.bends) is None:
            return Snapshot(self.centre(place, members), None)
        bend = jax.tree.map(lambda table: table[place, : len(members)], self.leg_bends)
        bend = replaced(bend, offset=bends.offset[members][:, None])
        return Snapshot(self.centre(place, members), bend)

    def root_clock(self, place: Any, members: Any) -> Float[Array, " members"]:
        """Their standard deviations then, over their `vol`."""
        return jnp.sqrt(self.marginal.clock(self.leg_maturity[place], members))

    def highest(
        self, place: Any, members: Any, cutoff: Any, due: Snapshot | None = None
    ) -> Array | None:
        """The ceiling on the prices of a leg's assets, at `cutoff` deviations; or none.

        With a place for each member, give their `due` marginal.
        """
        if cutoff is None:
            return None
        deviation = self.vol[members] * self.root_clock(place, members)
        move = jnp.minimum((cutoff + self.headroom[members]) * deviation, 40)
        return (due or self.snapshot(place, members)).price(move[:, None])[:, 0]

    def payoffs(
        self,
        shocks: Callable[[Array, Array], Float[Array, "members points"]],
        cutoff: Any = None,
        weights: Float[Array, " legs"] | None = None,
        when: When | None = None,
    ) -> Float[Array, "legs points"]:
        """What every leg pays in some scenarios, discounted and not smoothed.

        `shocks(place, members)` gives the moves of a leg's assets by its date, at constant
        volatilities. `weights` say who is owed by a counterparty. An average is taken for one
        lognormal price, and early exercise is left out. Without `when`, the only events are the
        past ones, and barriers that are found crossed on a leg's own date.
        """
        amount, marginal = self.amount, self.marginal
        position = amount if weights is None else weights * amount

        def pays(leg: Leg, place: Array, members: Array) -> Array:
            time, clock = self.leg_maturity[place], self.root_clock(place, members) ** 2
            mean = jnp.ones_like(clock)
            if leg.fixings is not None:
                share, own = self.schedule.observations[place][:, None], members[leg.own]
                to_come = jnp.cumsum(share[::-1], axis=0)[::-1]
                steps = jnp.diff(marginal.clock(self.dates[:, None], own), axis=0, prepend=0)
                clock = clock.at[leg.own].set((to_come**2 * steps).sum(axis=0))
                average = (share * marginal.median(self.dates[:, None], own)).sum(axis=0)
                mean = mean.at[leg.own].set(average / marginal.median(time, own))
            moves = shocks(place, members)
            if leg.fixings is not None or marginal.variance_rate is not None:
                moves *= jnp.sqrt(clock / time)[:, None]
            prices = mean[:, None] * self.snapshot(place, members).price(moves)
            highest = self.highest(place, members, cutoff)
            if self.events is None:
                return amount[place] * leg.pays(Scenarios(prices, highest), position[place])
            prices = prices if highest is None else jnp.minimum(prices, highest[:, None])
            return paid_with_events(self, leg, place, members, prices, position[place], when)

        return self.legs.each(pays)

    def on_paths(
        self,
        noise: Float[Array, "payments axes paths"],
        cutoff: Any = None,
        weights: Any = None,
        when: When | None = None,
    ) -> Float[Array, "legs paths"]:
        """The `payoffs` on paths from one date of payment to the next, from standard normals."""
        steps = jnp.sqrt(jnp.diff(self.payment_dates, prepend=0))
        shocks = matmul(self.frame.loadings[None], jnp.cumsum(noise * steps[:, None, None], axis=0))
        rows = self.payment_rows
        return self.payoffs(
            lambda place, members: shocks[rows[place], members], cutoff, weights, when
        )

    @property
    def payment_rows(self) -> Int[Array, " legs"]:
        """For each leg, its place in `payment_dates`."""
        return (self.schedule.payments[None, :] < self.schedule.due[:, None]).sum(axis=1)

    def exercise_payoffs(
        self,
        weights: Float[Array, " legs"],
        time: Any,
        moves: Float[Array, "assets paths"],
        when: When | None,
    ) -> Float[Array, "rights paths"]:
        """What each leg that may be exercised early pays if it is at `time`, discounted."""
        if self.events is not None and when is not None:
            moves += self.marginal.aftereffect(when, time)

        def pays(leg: Leg, place: Array, members: Array) -> Array:
            position = weights[place] * self.legs.quantity[place]
            if self.events is not None and when is not None:
                leg = leg.with_default(first(self.events.defaults[place], when) <= time)
            prices = Scenarios(self.marginal.price(time, moves[members], members))
            return self.discount(time) * position * leg.pays(prices, position)

        return jnp.stack([pays(*only_leg(group)) for group in self.legs.exercisable])

    def notionals(self) -> Float[Array, " legs"]:
        """The size of each leg, in money."""
        units = self.legs.each(lambda leg, _, rows: leg.unit_notional(self.spot[rows[leg.own]]))
        return jnp.abs(self.legs.quantity) * units
