"""The legs as simulated paths see them: one row, or slot, for each member of each leg.

The steps then need no gather and no scatter.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxhedge.model.legs.base import Leg
from jaxhedge.model.legs.credit import CreditLeg
from jaxhedge.model.legs.underlyings import Scenarios, Single
from jaxhedge.numerics.elementary import is_cpu
from jaxhedge.problem import aftermath
from jaxhedge.problem.events import When, first
from jaxhedge.problem.problem import Problem
from jaxhedge.solvers.monte_carlo import deltas, smile_guess
from jaxhedge.solvers.strategy import Averages, Moment

Rows = Float[Array, "slots paths"]

# In deviations. Few enough to leave derivatives as they are, however long the steps.
_KINK_BLUR = 0.04


class Slots:
    def __init__(self, problem: Problem, weights: Array, cutoff: Any) -> None:
        self.problem, groups, marginal = problem, problem.legs.groups, problem.marginal
        self.shapes = [group.members.shape for group in groups]
        self.assets = jnp.concatenate([group.members.ravel() for group in groups])
        self.places = jnp.concatenate([jnp.repeat(x.places, x.members.shape[1]) for x in groups])
        self.amounts = (weights * problem.amount)[self.places]
        self.held = (weights * problem.legs.quantity)[self.places]
        self.loadings = problem.frame.loadings[self.assets]
        self.variance = (self.loadings**2).sum(axis=1, keepdims=True)
        self.due = problem.schedule.due[self.places]
        maturity = problem.leg_maturity[self.places]
        self.at_maturity = marginal.at(maturity, self.assets)
        self.centre = self.at_maturity.median
        self.highest = problem.highest(self.places, self.assets, cutoff, self.at_maturity)

        # Tables by date and slot. A counterparty is looked at only on the day of payment.
        is_own = np.concatenate(
            [
                np.tile(np.arange(n) < g.legs.own.stop, m)
                for g, (m, n) in zip(groups, self.shapes, strict=True)
            ]
        )
        on_due = jnp.arange(len(problem.dates))[:, None] == self.due[None, :]
        observed = problem.schedule.observations[self.places].T
        self.weight = jnp.where(is_own[None, :], observed, on_due)
        self.to_come = _from_each_on(self.weight)
        clocks = marginal.clock(jnp.append(0, problem.dates)[:, None], self.assets)
        self.variance_rate = problem.variance_rates[:, self.assets]
        felt = self.to_come**2 * jnp.diff(clocks, axis=0)
        is_open = self.to_come > 0
        self.later = (_from_each_on(felt) - felt) / jnp.where(is_open, self.to_come, 1) ** 2
        # A leg's own maturity stands for the date that it is tied to, so that it has a derivative.
        self.times = jnp.where(on_due, maturity[None, :], problem.dates[:, None])
        self.stretch = jnp.sqrt(marginal.clock(self.times, self.assets) / clocks[1:])
        ahead = _from_each_on(self.weight * marginal.median(self.times, self.assets))
        self.log_ahead = jnp.log(jnp.where(is_open, ahead, 1))

    def each_leg(self, function: Callable[..., Any], *arrays: Any) -> Any:
        """The rows that `function(leg, *rows)` gives for each leg's slots, joined in order."""
        results, start = [], 0
        for group, shape in zip(self.problem.legs.groups, self.shapes, strict=True):
            rows = slice(start, start := start + shape[0] * shape[1])
            parts = jax.tree.map(lambda x, r=rows, s=shape: x[r].reshape(*s, *x.shape[1:]), arrays)
            results.append(jax.vmap(function)(group.legs, *parts))
        return jax.tree.map(lambda *xs: _joined([x.reshape(-1, x.shape[-1]) for x in xs]), *results)

    def no_fixings(self, paths: int) -> Averages | None:
        nothing = jnp.zeros((len(self.assets), paths))
        return Averages(nothing, nothing) if self.problem.schedule.has_fixings else None

    def shock_at(self, now: Moment) -> Rows:
        """Each slot's log-price less the log of its median at this moment, with any past shocks."""
        if now.when is None:
            return now.moves[self.assets]
        return (now.moves + self.problem.marginal.aftereffect(now.when, now.time))[self.assets]

    def vol_ratio(self, date: Array) -> Float[Array, "slots 1"] | float:
        """The volatility in the period up to `date`, over the one in `loadings`."""
        if self.problem.marginal.variance_rate is None:
            return 1.0
        return jnp.sqrt(self.variance_rate[date])[:, None]

    def left(self, t: Scalar, date: Array) -> Float[Array, "slots 1"]:
        """The variance, in years of `loadings`, of what is still to be fixed."""
        left = self.variance_rate[date] * (self.problem.dates[date] - t) + self.later[date]
        return jnp.where(self.to_come[date] > 0, jnp.maximum(left, 1e-12), 1)[:, None]

    def slopes(
        self, date: Array, left: Array, shock: Rows, jitter: Array, averages: Averages | None
    ) -> tuple[Rows, Rows]:
        """Each slot's delta and gamma, if what is to be fixed will lie `shock` from its median."""
        outlook = self.outlook(date, left, shock, jitter, averages)
        if self.at_maturity.bend is None:
            delta, convexity = self.each_leg(deltas.slopes, outlook)
        else:
            clock = self.problem.root_clock(self.places, self.assets)[:, None] ** 2
            unit = jnp.sqrt(self.variance * clock + 1e-14)
            smile = smile_guess.SmileOutlook(self.at_maturity, unit, shock)
            delta, convexity = self.each_leg(smile_guess.slopes, outlook, smile)
        amounts = jnp.where(self.to_come[date][:, None] > 0, self.amounts[:, None], 0)
        return amounts * delta, amounts * convexity

    def outlook(
        self, date: Array, left: Array, shock: Rows, jitter: Array, averages: Averages | None
    ) -> deltas.Outlook:
        share, root = self.to_come[date][:, None], jnp.sqrt(left)
        log_median = self.log_ahead[date][:, None] + shock
        if self.highest is not None:
            log_median = jnp.minimum(log_median, jnp.log(self.highest)[:, None])
        # What is fixed in full no longer moves.
        log_median = jnp.where(share > 0, log_median, -30) if averages else log_median
        rows = log_median, self.loadings * root, self.centre, jitter * root, self.amounts
        return deltas.Outlook(*rows, averages and averages.prices, share)

    def paid(
        self, date: Array, shock: Rows, averages: Averages | None, blur: Scalar, when: When | None
    ) -> tuple[Float[Array, "legs paths"], Averages | None]:
        """What each leg pays on `date`, and the averages after it. At -1, nothing happens.

        A credit leg is paid all that is due to it on its last date.
        """
        moves = shock * self.stretch[date][:, None]
        table = self.problem.marginal.price(self.times[date], moves, self.assets)

        def level(leg: Leg, table: Array, highest: Array | None) -> Array:
            found = leg.underlying.level(Scenarios(table, highest).part(leg.own))
            return jnp.broadcast_to(found, table.shape)

        if averages:
            weight = jnp.where(date >= 0, self.weight[date], 0)[:, None]
            fixed = Averages(table, self.each_leg(level, table, self.highest))
            averages = Averages(
                *(sum_ + weight * x for sum_, x in zip(averages, fixed, strict=True))
            )
            table = jnp.where((self.due == date)[:, None], averages.prices, table)

        kink_blur = _KINK_BLUR * jnp.sqrt(self.problem.dates[date])

        def pays(
            leg: Leg,
            table: Array,
            highest: Any,
            levels: Any,
            loadings: Array,
            centre: Array,
            held: Array,
            is_due: Array,
            places: Array,
        ) -> Array:
            problem, events, place, is_on = self.problem, self.problem.events, places[0], True
            if events is not None and when is not None:
                default, knock = (first(x[place], when) for x in (events.defaults, events.knocks))
                if isinstance(leg, CreditLeg):
                    total = aftermath.credit_of(problem, leg, place, default)
                    held = held / problem.discount(problem.leg_maturity[place])
                    return jnp.where(is_due[0], held[0] * total, 0)
                leg, is_on = leg.with_default(default < jnp.inf), leg.is_on(knock < jnp.inf)
            prices, mean = Scenarios(table, highest), None if leg.fixings is None else levels[0]
            total = leg.pays(prices, held[0], level=mean)
            if leg.jump() or isinstance(leg.underlying, Single):
                # Few paths meet a jump, or a narrow spread of two kinks. So the derivative comes
                # from a blurred version.
                width = blur if leg.jump() else jnp.minimum(blur, kink_blur)
                smooth = leg.pays(prices, held[0], deltas.gaussian_blur(loadings * width, centre))
                total = jax.lax.stop_gradient(total - smooth) + smooth
            return jnp.where(is_due[0] & is_on, held[0] * total, 0)

        rows = table, self.highest, averages and averages.levels, self.loadings, self.centre
        rows += self.amounts, self.due == date, self.places
        each = functools.partial(self.each_leg, pays)
        if not averages and when is None:
            return each(*rows), None
        # Most dates only fix, or only watch.
        nothing = jnp.zeros((len(self.problem.legs.quantity), shock.shape[1]))
        return jax.lax.cond((self.due == date).any(), each, lambda *_: nothing, *rows), averages


def _joined(parts: list[Array]) -> Array:
    """The parts concatenated, on a CPU in a way that lets the loops around them vectorize."""
    if len(parts) == 1 or not is_cpu():
        return jnp.concatenate(parts)
    # An update of zeros would be turned into a pad, which is as slow.
    whole = jnp.tile(jax.lax.stop_gradient(parts[0][:1]), (sum(map(len, parts)), 1))
    start = 0
    for part in parts:
        whole, start = jax.lax.dynamic_update_slice_in_dim(whole, part, start, 0), start + len(part)
    return whole


def _from_each_on(table: Any) -> Any:
    return table[::-1].cumsum(axis=0)[::-1]
