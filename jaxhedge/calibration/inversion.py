"""The search for the risk aversion that gives a price, as steps that any loop can drive.

It works on `x = log(γ × notional)`. Every price found goes into a sorted table, and the table alone
decides where to look next, so a traced loop compiles the price once.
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

# Tried first. A price that need not be monotone is looked at twice a decade.
_MONOTONE = np.array([1e-7, 0.3, 100])
_GENERAL = np.concatenate([np.geomspace(1e-7, 1e-4, 4), np.geomspace(1e-3, 1e3, 13)])
# Float32 cannot tell a smaller risk aversion from none.
_LOWEST_FLOAT32 = 1e-4
# With no root yet, the search goes up by decades to here, or to where prices end.
_HIGHEST = math.log(1e4)
# How closely such an end is located, in `x`: if the quote lies beyond it, and otherwise.
_NEAR_END, _FAR_END = 0.02, 1.0

Column = Float[Array, " points"]


class Inversion(NamedTuple):
    """The state of a search. `trial` is to be priced next; when it stops, that is the root."""

    trial: Scalar
    x: Column
    """The values of `log(γ × notional)` priced so far, ascending, and infinite in unused rows."""
    price: Column
    excess: Column
    """The price less the quote, or 0 if that is only rounding."""
    floor: Scalar
    ceiling: Scalar
    """With `floor`, the nearest values of `x` above and below the table that had no price."""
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
        here, after = self.excess, _after(self.excess)
        return (jnp.abs(here) > 0) & (jnp.sign(here) * after <= 0)


class Inverter(Internal):
    quote: Scalar
    notional: Scalar
    is_monotone: bool = eqx.field(static=True)

    @property
    def _eps(self) -> float:
        return float(jnp.finfo(jnp.result_type(self.quote)).eps)

    @property
    def _ladder(self) -> np.ndarray:
        ladder = _MONOTONE if self.is_monotone else _GENERAL
        return np.log(np.unique(ladder.clip(_LOWEST_FLOAT32 if self._eps > 1e-10 else 0)))

    def start(self) -> Inversion:
        zero = jnp.zeros((), jnp.result_type(self.quote))
        empty, far = jnp.full(40 if self.is_monotone else 72, zero + jnp.nan), zero + jnp.inf
        return Inversion(
            trial=zero + float(self._ladder[0]),
            x=jnp.full_like(empty, far),
            price=empty,
            excess=empty,
            floor=-far,
            ceiling=far,
            moves=jnp.full(2, far),
            steps=jnp.array(0, jnp.int32),
            running=jnp.array(True),
            status=jnp.array(Status.NOT_CONVERGED.value, jnp.int32),
        )

    def advance(self, last: Inversion, price: Scalar, noise: Scalar, status: Array) -> Inversion:
        """The next state, given the price at `last.trial`, its rounding `noise` and its status."""
        is_priced, count = status == Status.OK, jnp.isfinite(last.x).sum()
        below = (last.x < last.trial).sum()
        now = _inserted(last, jnp.where(is_priced, below, len(last.x)), price, self.quote, noise)
        now = now._replace(
            floor=jnp.where(~is_priced & (below == 0), last.trial, last.floor),
            ceiling=jnp.where(~is_priced & (below > 0), last.trial, last.ceiling),
            steps=last.steps + 1,
        )
        is_hopeless = jnp.isin(status, np.array([Status.INVALID, Status.DECLINED]))
        is_hole = ~is_priced & (below > 0) & (below < count)

        roots, blur = now.crossings.sum(), max(1e-9, 100 * self._eps) * self.notional
        on_ladder = (now.steps < len(self._ladder)) & jnp.isinf(now.ceiling)
        trial = jnp.asarray(self._ladder, last.x.dtype)[now.steps]
        closer, move, is_found = _towards_root(now, max(1e-5, 1000 * self._eps))
        elsewhere = jnp.where(roots == 0, _outwards(now), jnp.nan)
        if not self.is_monotone:
            elsewhere = jnp.where(jnp.isnan(elsewhere), _into_turn(now, blur), elsewhere)
        is_looking = on_ladder | (jnp.isfinite(elsewhere) & (roots < 2))
        is_closing = ~is_looking & (roots == 1)

        low, high = now.attainable
        is_flat = high - low <= blur
        status = jnp.select(
            [
                is_hopeless | jnp.isnan(low),
                is_hole | is_looking | (is_closing & ~is_found),
                (roots > 1) | (is_flat & (jnp.abs(self.quote - low) <= blur)),
                (roots == 0) | is_flat,
                # The price jumps past the quote.
                jnp.nanmin(jnp.abs(now.excess)) > 1e-4 * self.notional,
            ],
            [
                status,
                Status.NOT_CONVERGED,
                Status.AMBIGUOUS,
                Status.UNATTAINABLE,
                Status.NOT_CONVERGED,
            ],
            Status.OK,
        )
        is_going_on = (is_looking | (is_closing & ~is_found)) & (now.steps < len(now.x))
        return now._replace(
            trial=jnp.where(on_ladder, trial, jnp.where(is_looking, elsewhere, closer)),
            moves=jnp.where(is_closing, jnp.stack([now.moves[1], move]), now.moves),
            running=is_going_on & ~is_hopeless & ~is_hole,
            status=status.astype(jnp.int32),
        )


def invert(inverter: Inverter, price_at: Callable, carried: Any) -> tuple[Inversion, Any]:
    """The search's last state, and what `price_at` last carried. It runs on either driver.

    `price_at(risk_aversion, carried)` gives the price, its rounding and a status, and then whatever
    the next call should start from.
    """
    driver = driver_for(inverter)

    def step(last: tuple[Inversion, Any]) -> tuple[Inversion, Any]:
        outcome, carried = price_at(driver.xp.exp(last[0].trial) / inverter.notional, last[1])
        return compiled(Inverter.advance, "little")(inverter, last[0], *outcome), carried

    first = compiled(Inverter.start, "little")(inverter)
    return driver.while_loop(lambda last: last[0].running, step, (first, carried))


def _after(column: Column) -> Column:
    return jnp.append(column[1:], jnp.nan)


def _before(column: Column) -> Column:
    return jnp.append(jnp.nan, column[:-1])


def _inserted(
    state: Inversion, place: Array, price: Scalar, quote: Scalar, noise: Scalar
) -> Inversion:
    rows = jnp.arange(len(state.x))

    def insert(column: Column, value: Scalar) -> Column:
        return jnp.where(rows < place, column, jnp.where(rows == place, value, _before(column)))

    excess = jnp.where(jnp.abs(price - quote) <= noise, 0, price - quote)
    return state._replace(
        x=insert(state.x, state.trial),
        price=insert(state.price, price),
        excess=insert(state.excess, excess),
    )


def _towards_root(state: Inversion, precision: float) -> tuple[Scalar, Scalar, Array]:
    """The next point within the first crossing, the step to it, and whether it is the root.

    Prices start out linear in γ and then level off, as `(a + bγ) / (1 + cγ)` does. That curve goes
    through the three best points. As in Brent's method, a step that does not shrink is replaced
    by a bisection.
    """
    x, f = state.x, state.excess
    i = jnp.argmax(state.crossings)
    best = jnp.where(jnp.abs(f[i + 1]) < jnp.abs(f[i]), i + 1, i)
    middles = best + jnp.arange(-1, 2)
    triples = middles[:, None] + jnp.arange(-1, 2)[None, :]
    worst = jnp.where((triples >= 0) & jnp.isfinite(f[triples]), jnp.abs(f[triples]), jnp.inf)
    three = triples[jnp.argmin(worst.max(axis=1))]
    (g0, g1, g2), (f0, f1, f2) = jnp.exp(x[three]), f[three]
    slope0, slope2 = (g0 - g1) / (f0 - f1), (g2 - g1) / (f2 - f1)
    guess = jnp.log(g1 - f1 * slope0 / (1 + f0 * (1 - slope0 / slope2) / (f2 - f0)))

    step = jnp.abs(guess - x[best])
    is_trusted = (guess >= x[i]) & (guess <= x[i + 1]) & (step < state.moves[0] / 2)
    # A short step proves nothing where the price is still flat.
    is_close = (step < precision) & (jnp.abs(f[best]) < 0.01 * jnp.abs(f[0]))
    is_found = (is_trusted & is_close) | (x[i + 1] - x[i] < precision) | (f[best] == 0)
    is_trusted &= is_close | (step >= precision)
    trial = jnp.where(is_trusted, guess, (x[i] + x[i + 1]) / 2)
    trial = jnp.where(f[best] == 0, x[best], trial)
    return trial, jnp.abs(trial - x[best]), is_found


def _outwards(state: Inversion) -> Scalar:
    """A point that widens the table, or NaN if it is as wide as it can be."""
    last = jnp.maximum(jnp.isfinite(state.x).sum() - 1, 0)
    bottom, top = state.x[0], state.x[last]
    is_above = jnp.abs(state.excess[last]) <= jnp.abs(state.excess[0])
    up = jnp.minimum(jnp.minimum(top + math.log(10), (top + state.ceiling) / 2), _HIGHEST)
    can_rise = (top < _HIGHEST - 0.01) & (
        state.ceiling - top > jnp.where(is_above, _NEAR_END, _FAR_END)
    )
    can_fall = jnp.isfinite(gap := bottom - state.floor) & (gap > _FAR_END)
    down = jnp.where(can_fall, bottom - gap / 2, jnp.nan)
    return jnp.where(can_rise & (is_above | ~can_fall), up, down)


def _into_turn(state: Inversion, blur: Scalar) -> Scalar:
    """A point where the price turns back so near the quote that two roots may hide; else NaN."""
    x, f = state.x, state.excess
    left, right = (jnp.sign(f) * (shift(f) - f) for shift in (_before, _after))
    is_turn = (jnp.minimum(left, right) > 0) & (jnp.maximum(left, right) > jnp.abs(f) + blur)
    is_turn &= _after(x) - _before(x) > 0.01
    wider = jnp.where(_after(x) - x > x - _before(x), _after(x), _before(x))
    return jnp.where(is_turn.any(), ((x + wider) / 2)[jnp.argmax(is_turn)], jnp.nan)
