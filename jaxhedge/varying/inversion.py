"""The search for the number that gives a price, as steps that any loop can drive.

It works on a coordinate `x`, which for a risk aversion is `log(γ × notional)`. Every trial goes
into a sorted table, and the table alone decides where to look next, so a traced loop compiles the
price once.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Scalar

from jaxhedge.errors import Status
from jaxhedge.numerics.compilation import compiled
from jaxhedge.numerics.drivers import array_module, driver_for
from jaxhedge.numerics.modules import Internal

# The values of γ × notional that are tried first. A price that need not be monotone is looked at
# twice a decade.
_MONOTONE = np.array([1e-7, 0.3, 100])
_GENERAL = np.concatenate([np.geomspace(1e-7, 1e-4, 4), np.geomspace(1e-3, 1e3, 13)])
# Float32 cannot tell a smaller risk aversion from none.
_LOWEST_FLOAT32 = 1e-4
# How closely the end of the prices is located, in `x`, if the quote does not lie that way.
_FAR_EDGE = 1.0
# A second root is sought beyond the table if a straight line puts it within this distance in `x`.
_PROMISING = 1.5
# Every ladder is padded to this length, so that all searches share their compiled steps.
_RUNGS = 18

Column = Float[Array, " points"]


class Plan(NamedTuple):
    """Where a search looks."""

    ladder: np.ndarray
    """The values of `x` that are tried first, ascending."""
    lowest: float
    highest: float
    """With no root yet, the search goes out to `lowest` and `highest`, or to where prices end."""
    is_monotone: bool
    is_logarithmic: bool = False
    """Whether the price is closer to linear in `exp(x)` than in `x`."""
    stops_at_failure: bool = False
    """Whether a value with no price, above one that has a price, means that none higher has one."""
    near_edge: float = 0.02
    """How closely the end of the prices is located, in `x`, if the quote lies beyond it."""


def risk_aversion_plan(*, is_monotone: bool, is_float32: bool = False) -> Plan:
    ladder = _MONOTONE if is_monotone else _GENERAL
    ladder = np.log(np.unique(ladder.clip(_LOWEST_FLOAT32 * is_float32)))
    return Plan(ladder, ladder[0], math.log(1e4), is_monotone, True, stops_at_failure=True)


class Inversion(NamedTuple):
    """The state of a search. `trial` is to be priced next; when it stops, that is the root."""

    trial: Scalar
    x: Column
    """The values tried so far, ascending, and infinite in unused rows."""
    price: Column
    """NaN where there is none."""
    excess: Column
    """The price less the quote, or 0 if that is only rounding."""
    moves: Float[Array, " 2"]
    """The last two steps towards the root."""
    steps: Int[Array, ""]
    running: Bool[Array, ""]
    status: Int[Array, ""]

    @property
    def attainable(self) -> Float[Array, " 2"]:
        xp, is_priced = array_module(self), self.price == self.price
        ends = (xp.where(is_priced, sign * self.price, np.inf).min() * sign for sign in (1, -1))
        return xp.where(is_priced.any(), xp.stack(list(ends)), np.nan)

    @property
    def crossings(self) -> Bool[Array, " points"]:
        """The points after which the price passes the quote."""
        xp, here = array_module(self), self.excess
        return (abs(here) > 0) & (xp.sign(here) * xp.append(here[1:], np.nan) <= 0)


class Inverter(Internal):
    quote: Scalar
    notional: Scalar
    plan: Plan
    """A `Plan` whose numbers are arrays."""
    is_monotone: bool = eqx.field(static=True)

    @classmethod
    def of(cls, quote: Any, notional: Any, plan: Plan) -> "Inverter":
        ladder = np.pad(plan.ladder, (0, _RUNGS - len(plan.ladder)), constant_values=np.nan)
        arrays: Any = (
            np.asarray(x, bool if isinstance(x, bool) else quote.dtype)
            for x in plan._replace(ladder=ladder)
        )
        return cls(quote, notional, Plan(*arrays), plan.is_monotone)

    @property
    def _eps(self) -> float:
        return float(jnp.finfo(jnp.result_type(self.quote)).eps)

    def start(self) -> Inversion:
        xp, zero = array_module(self), 0 * self.plan.lowest
        empty, far = xp.full(40 if self.is_monotone else 72, zero + np.nan), zero + np.inf
        return Inversion(
            trial=self.plan.ladder[0] + zero,
            x=xp.full_like(empty, far),
            price=empty,
            excess=empty,
            moves=xp.full(2, far),
            steps=xp.array(0, np.int32),
            running=xp.array(True),
            status=xp.array(Status.NOT_CONVERGED.value, np.int32),
        )

    def advance(self, last: Inversion, price: Scalar, noise: Scalar, status: Array) -> Inversion:
        """The next state, given the price at `last.trial`, its rounding `noise` and its status."""
        plan, price = self.plan, jnp.where(status == Status.OK, price, jnp.nan)
        now = _inserted(last, price, self.quote, noise)._replace(steps=last.steps + 1)
        is_hopeless = jnp.isin(status, np.array([Status.INVALID, Status.DECLINED]))
        is_priced = jnp.isfinite(now.price)
        has_ended = (jnp.isfinite(now.x) & ~is_priced & (jnp.cumsum(is_priced) > 0)).any()

        roots, blur = now.crossings.sum(), max(1e-9, 100 * self._eps) * self.notional
        rung = plan.ladder[jnp.minimum(now.steps, _RUNGS - 1)]
        on_ladder = jnp.isfinite(rung) & ~(plan.stops_at_failure & has_ended)
        closer, move, is_found = _towards_root(now, plan, max(1e-5, 1000 * self._eps))
        elsewhere = jnp.where((roots == 0) | ~plan.is_monotone, _outwards(now, plan), jnp.nan)
        if not self.is_monotone:
            elsewhere = jnp.where(jnp.isnan(elsewhere), _into_turn(now, blur), elsewhere)
        is_looking = on_ladder | (jnp.isfinite(elsewhere) & (roots < 2))
        is_closing = ~is_looking & (roots == 1)

        low, high = now.attainable
        is_flat = high - low <= blur
        status = jnp.select(
            [
                is_hopeless | jnp.isnan(low),
                is_looking | (is_closing & ~is_found),
                (roots > 1) | (is_flat & (jnp.abs(self.quote - low) <= blur)),
                # The price passes the quote where there is none.
                (roots == 0) & (now.excess < 0).any() & (now.excess > 0).any(),
                (roots == 0) | is_flat,
                # The price jumps past the quote.
                jnp.nanmin(jnp.abs(now.excess)) > 1e-4 * self.notional,
            ],
            [
                status,
                Status.NOT_CONVERGED,
                Status.AMBIGUOUS,
                Status.NOT_CONVERGED,
                Status.UNATTAINABLE,
                Status.NOT_CONVERGED,
            ],
            Status.OK,
        )
        is_going_on = (is_looking | (is_closing & ~is_found)) & (now.steps < len(now.x))
        return now._replace(
            trial=jnp.where(on_ladder, rung, jnp.where(is_looking, elsewhere, closer)),
            moves=jnp.where(is_closing, jnp.stack([now.moves[1], move]), now.moves),
            running=is_going_on & ~is_hopeless,
            status=status.astype(jnp.int32),
        )


def invert(inverter: Inverter, price_at: Callable, carried: Any) -> tuple[Inversion, Any]:
    """The search's last state, and what `price_at` last carried. It runs on either driver.

    `price_at(x, carried)` gives the price, its rounding and a status, and then whatever the next
    call should start from. The statuses `INVALID` and `DECLINED` end the search.
    """

    def step(last: tuple[Inversion, Any]) -> tuple[Inversion, Any]:
        outcome, carried = price_at(last[0].trial, last[1])
        return compiled(Inverter.advance, "little")(inverter, last[0], *outcome), carried

    first = inverter.start(), carried
    return driver_for(inverter).while_loop(lambda last: last[0].running, step, first)


def _after(column: Column) -> Column:
    return jnp.append(column[1:], jnp.nan)


def _before(column: Column) -> Column:
    return jnp.append(jnp.nan, column[:-1])


def _inserted(state: Inversion, price: Scalar, quote: Scalar, noise: Scalar) -> Inversion:
    rows, place = jnp.arange(len(state.x)), (state.x < state.trial).sum()

    def insert(column: Column, value: Scalar) -> Column:
        return jnp.where(rows < place, column, jnp.where(rows == place, value, _before(column)))

    excess = jnp.where(jnp.abs(price - quote) <= noise, 0, price - quote)
    return state._replace(
        x=insert(state.x, state.trial),
        price=insert(state.price, price),
        excess=insert(state.excess, excess),
    )


def _towards_root(state: Inversion, plan: Plan, precision: float) -> tuple[Scalar, Scalar, Array]:
    """The next point within the first crossing, the step to it, and whether it is the root.

    Prices tend to be linear in a number `g` and then to level off, as `(a + bg) / (1 + cg)`
    does. That curve goes through the three best points, or a line through the only two. As in
    Brent's method, a step that does not shrink is replaced by a bisection.
    """
    x, f = state.x, state.excess
    i = jnp.argmax(state.crossings)
    best = jnp.where(jnp.abs(f[i + 1]) < jnp.abs(f[i]), i + 1, i)
    middles = best + jnp.arange(-1, 2)
    triples = middles[:, None] + jnp.arange(-1, 2)[None, :]
    worst = jnp.where((triples >= 0) & jnp.isfinite(f[triples]), jnp.abs(f[triples]), jnp.inf)
    three = triples[jnp.argmin(worst.max(axis=1))]
    g = jnp.where(plan.is_logarithmic, jnp.exp(x), x)
    (g0, g1, g2), (f0, f1, f2) = g[three], f[three]
    slope0, slope2 = (g0 - g1) / (f0 - f1), (g2 - g1) / (f2 - f1)
    curved = g1 - f1 * slope0 / (1 + f0 * (1 - slope0 / slope2) / (f2 - f0))
    straight = g[i] - f[i] * (g[i + 1] - g[i]) / (f[i + 1] - f[i])
    guess = jnp.where(jnp.isfinite(worst.max(axis=1).min()), curved, straight)
    guess = jnp.where(plan.is_logarithmic, jnp.log(guess), guess)

    step = jnp.abs(guess - x[best])
    is_trusted = (guess >= x[i]) & (guess <= x[i + 1]) & (step < state.moves[0] / 2)
    # A short step proves nothing where the price is still flat.
    first = f[jnp.argmax(jnp.isfinite(f))]
    is_close = (step < precision) & (jnp.abs(f[best]) < 0.01 * jnp.abs(first))
    is_close &= jnp.abs(f[best] / (f[i + 1] - f[i])) * (x[i + 1] - x[i]) < 1000 * precision
    is_found = (is_trusted & is_close) | (x[i + 1] - x[i] < precision) | (f[best] == 0)
    is_trusted &= is_close | (step >= precision)
    trial = jnp.where(is_trusted, guess, (x[i] + x[i + 1]) / 2)
    trial = jnp.where(f[best] == 0, x[best], trial)
    return trial, jnp.abs(trial - x[best]), is_found


def _outwards(state: Inversion, plan: Plan) -> Scalar:
    """A point beyond a run of prices, from the end nearest the quote; or NaN if none is left.

    The steps grow with the table, up to a decade. Before a value with no price they halve. Once
    there is a root, only an end counts at which the price is heading for the quote again.
    """
    x, miss = state.x, jnp.abs(state.excess)
    width = jnp.where(jnp.isfinite(x), x, x[0]).max() - x[0]
    stride = jnp.minimum(1.5 * width, math.log(10))
    trials, misses = [], []
    for way, limit, ahead, behind in (
        (1, plan.highest, _after, _before),
        (-1, plan.lowest, _before, _after),
    ):
        is_end = jnp.isfinite(miss) & jnp.isnan(ahead(miss))
        to_failure = jnp.where(jnp.isfinite(ahead(x)), way * (ahead(x) - x), jnp.inf)
        is_nearing = ~(behind(miss) < miss)
        is_open = to_failure > jnp.where(is_nearing, plan.near_edge, _FAR_EDGE)
        to_quote = abs(x - behind(x)) * state.excess / (behind(state.excess) - state.excess)
        is_open &= ~state.crossings.any() | (to_quote > 0) & (to_quote < _PROMISING)
        room = way * (limit - x)
        trials.append(x + way * jnp.minimum(jnp.minimum(stride, to_failure / 2), room))
        misses.append(jnp.where(is_end & is_open & (room > 0.01), miss, jnp.inf))
    nearest = jnp.argmin(all_misses := jnp.concatenate(misses))
    return jnp.where(jnp.isfinite(all_misses[nearest]), jnp.concatenate(trials)[nearest], jnp.nan)


def _into_turn(state: Inversion, blur: Scalar) -> Scalar:
    """A point where the price turns back so near the quote that two roots may hide; else NaN."""
    x, f = state.x, state.excess
    left, right = (jnp.sign(f) * (shift(f) - f) for shift in (_before, _after))
    is_turn = (jnp.minimum(left, right) >= 0) & (jnp.maximum(left, right) > jnp.abs(f) + blur)
    is_turn &= _after(x) - _before(x) > 0.01
    wider = jnp.where(_after(x) - x > x - _before(x), _after(x), _before(x))
    return jnp.where(is_turn.any(), ((x + wider) / 2)[jnp.argmax(is_turn)], jnp.nan)
