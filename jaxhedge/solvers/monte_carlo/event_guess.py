"""A guess of a position's value under events, and so of its slopes and of each shock's effect.

Any guess gives valid bounds. This one values the legs as if no shock were to come, and then adds
each shock as a gamble by itself.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from jaxhedge.model.legs.base import Leg
from jaxhedge.model.legs.credit import CreditLeg
from jaxhedge.model.legs.underlyings import Single
from jaxhedge.numerics.cole_hopf import gamble
from jaxhedge.numerics.linalg import matmul
from jaxhedge.problem import aftermath
from jaxhedge.problem.events import When
from jaxhedge.solvers.monte_carlo import barriers, deltas
from jaxhedge.solvers.monte_carlo.slots import Rows, Slots
from jaxhedge.solvers.strategy import Averages

Jumps = Float[Array, "shocks paths"]

# No shock is drawn more than exp of this many times as often as it comes.
_MOST_TILT = 12.0
# Beside a barrier, slopes are steep but short-lived. They move the outlook by at most so many
# deviations.
_MOST_DRIFT = 1.5


class EventGuess:
    """The guess at one time `t`. A leg with several members shares its value among their slots."""

    def __init__(self, slots: Slots, t: Scalar, date: Array, when: When) -> None:
        problem, places = slots.problem, slots.places
        self.slots, self.problem, self.t, self.date = slots, problem, t, date
        self.events: Any = problem.events
        self.has_happened, self.defaults = when <= t, 1.0 * self.events.defaults[places]
        self.has_defaulted, self.is_knocked = (
            matmul(x, 1.0 * self.has_happened) > 0
            for x in (self.defaults, 1.0 * self.events.knocks[places])
        )
        self.is_credit = problem.legs.flags(lambda leg: isinstance(leg, CreditLeg))[places, None]
        self.is_open = (slots.due >= date)[:, None] & ~(self.is_credit & self.has_defaulted)
        self.end = jnp.maximum(problem.dates[slots.due], t)

        def terms(leg: Leg, place: Array, _: Array) -> tuple[Array, Scalar]:
            recovery, paid = getattr(leg.counterparty, "recovery", None), jnp.zeros(3)
            if isinstance(leg, CreditLeg):
                default = jnp.stack(
                    [t * (1 + 1e-6), (t + problem.leg_maturity[place]) / 2, jnp.inf]
                )
                paid = aftermath.credit_of(problem, leg, place, default)
            return paid, jnp.zeros(()) if recovery is None else 1 - recovery

        paid, unrecovered = problem.legs.each(terms)
        self.credit = (slots.held[:, None] * paid[places]).T[:, :, None]
        """What each credit leg pays at a default now, midway to its maturity, and never."""
        self.unrecovered = unrecovered[places, None]

    def slopes(
        self, left: Array, shock: Rows, drift: Rows, jitter: Array, averages: Averages | None
    ) -> tuple[Rows, Jumps]:
        """Each slot's delta, and what each shock would add. `drift` is due to risk aversion."""
        if self.events.groups:
            reach = _MOST_DRIFT * jnp.sqrt(left * self.slots.variance)
            drift = jnp.where(self.is_credit, 0, jnp.clip(drift, -reach, reach))

        def worth(shock: Rows, forgone: Any = 0.0) -> Rows:
            ahead = shock + drift + forgone + self._forgone(self.has_happened)
            outlook = self.slots.outlook(self.date, left, ahead, jitter, averages)
            return self._worth(left, shock, outlook)

        if not self.events.has_prices:
            return jnp.zeros_like(shock), self._with_shocks(worth, shock)[1]
        return jax.grad(lambda x: self._with_shocks(worth, x), has_aux=True)(shock)

    def _forgone(self, has_come: Array) -> Any:
        """What each slot's log-price will lack of its median's drift, if these shocks have come."""
        market = self.problem.marginal.shocked
        if market is None or not market.has_drifting_shocks:
            return 0.0
        to_come = market.exposure(self.end[:, None]) - market.exposure(self.t)[None]
        by_shock = market.forgone(jnp.eye(to_come.shape[1]))[self.slots.assets] * to_come
        return matmul(by_shock, 1.0 * has_come[: to_come.shape[1]])

    def _with_shocks(self, worth: Callable[..., Rows], shock: Rows) -> tuple[Scalar, Jumps]:
        """The values summed over paths, with each shock as a gamble, and what each would add."""
        events, g, values = self.events, self.problem.risk_aversion, worth(shock)
        if not (shocks := events.shocks):
            return values.sum(), jnp.zeros((0, shock.shape[1]))
        market: Any = self.problem.marginal.shocked

        def chance_by(times: Array) -> Float[Array, "times shocks"]:
            return -jnp.expm1(market.exposure(self.t)[None] - market.exposure(times[:, None]))

        chance, defaults = chance_by(self.problem.dates[-1:]).T, self.defaults[:, :shocks]
        in_time = chance_by(self.end) / (chance.T + 1e-15)
        unpaid = jnp.where(self.has_defaulted, 0, self.unrecovered) * jnp.maximum(values, 0)
        lost_now, lost_later = (
            jnp.where(self.is_credit, self.is_open * paid - values, -unpaid)
            for paid in self.credit[:2]
        )
        now, later = matmul(defaults.T, lost_now), matmul((defaults * in_time).T, lost_later)
        if len(movers := events.movers):
            sizes = market.log_sizes[movers][:, self.slots.assets, None]
            is_alive = 1 - (defaults * self.is_credit).T[movers][:, :, None]

            def moved(share: float) -> Array:
                """What each shock adds, if it comes with this share of the time still to go."""

                def after(size: Array, has_come: Array) -> Rows:
                    return worth(shock + size, share * self._forgone(has_come))

                each = jnp.eye(shocks)[movers][:, :, None]
                return is_alive * (jax.vmap(after)(sizes, each) - values[None])

            at_once = moved(1.0)
            midway = moved(0.5) if market.has_drifting_shocks else at_once
            now = now.at[movers].add(at_once.sum(axis=1))
            later = later.at[movers].add((midway * in_time.T[movers][:, :, None]).sum(axis=1))
        is_pending = ~self.has_happened[:shocks]
        gambles = jnp.where(is_pending, gamble(chance, later, g), 0)

        # A leg that one shock has ended is no longer at risk from the others.
        tilted = is_pending * chance * jnp.exp(jnp.clip(g * (gambles - later), -30, 30))
        spared = jnp.log1p(-jnp.minimum(tilted, 0.99))
        at_risk = lost_later * jnp.exp(matmul(defaults * in_time, spared))
        overlap = matmul(defaults.T, lost_later) - matmul(defaults.T, at_risk) * jnp.exp(-spared)
        lowest = -_MOST_TILT / jnp.maximum(jax.lax.stop_gradient(g), 1e-20)
        return values.sum() + gambles.sum(), jnp.maximum(now - gambles - overlap, lowest)

    def _worth(self, left: Array, shock: Rows, outlook: deltas.Outlook) -> Rows:
        """The value of each slot on each path, if no shock is to come."""
        slots, problem, watch = self.slots, self.problem, None
        if self.events.groups:
            watch = barriers.LogBarrier.of(
                problem, self.events.barrier[slots.places], self.t, self.end
            )
            watch = watch._replace(
                log_price=jnp.log(problem.marginal.median(self.t, slots.assets))[:, None] + shock,
                log_median=outlook.log_median,
                variance=left * slots.variance,
            )

        def unit(
            leg: Leg, outlook: deltas.Outlook, watch: Any, has_defaulted: Array, is_knocked: Array
        ) -> Rows:
            if isinstance(leg, CreditLeg):
                return jnp.zeros_like(outlook.log_median)
            value = deltas.value(leg.with_default(has_defaulted[0]), outlook)[None]
            if leg.barrier:
                out = value
                if isinstance(leg.underlying, Single) and len(leg.clauses) == 1:
                    out = barriers.knocked_out(leg, watch)
                out = jnp.where(is_knocked[:1], 0, out)
                value = value - out if leg.knock_in else out
            return jnp.broadcast_to(value / len(is_knocked), is_knocked.shape)

        units = slots.each_leg(unit, outlook, watch, self.has_defaulted, self.is_knocked)
        values = slots.amounts[:, None] * units + self.credit[2]
        if watch is not None and problem.schedule.coupons is not None:
            values += self._barrier_defaults(watch)
        return jnp.where(self.is_open, values, 0)

    def _barrier_defaults(self, watch: barriers.LogBarrier) -> Rows:
        """What default barriers add to the credit legs, as one gamble on all an asset's legs."""
        slots, (soon, midway, whole) = self.slots, self.credit
        barrier = jnp.where(slots.due >= self.date, self.events.barrier[slots.places], -1)
        net = jnp.where(barrier[:, None] == barrier[None, :], (midway - whole).T, 0).sum(axis=1)
        stake = (self.problem.asset_aversion[slots.assets] * net)[:, None]
        stake = jnp.where(jnp.abs(stake) < 1e-6, 1e-6, stake)
        first, later = (
            gamble(1 - chance, stake, jnp.ones(())) / stake for chance in barriers.survival(watch)
        )
        return first * (soon - whole) + (1 - first) * later * (midway - whole)
