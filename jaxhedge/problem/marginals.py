"""The marginal: the one map between an asset's Gaussian coordinate and its price."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Scalar

from jaxhedge.model.curves import integral
from jaxhedge.model.dividends import Drops
from jaxhedge.model.dynamics import DEFAULTED, Dynamics
from jaxhedge.model.legs.underlyings import Prices, Scenarios
from jaxhedge.model.numbers import replaced
from jaxhedge.numerics.drivers import array_module
from jaxhedge.numerics.linalg import matmul
from jaxhedge.numerics.modules import Internal
from jaxhedge.resolve.bends import Bend, Bends

Moves = Float[Array, "members points"]
"""Gaussian coordinates. Each is 0 today, and has the variance `vol² × clock` later."""


class Marginal(Internal):
    """The map from each asset's Gaussian move to its price, at any time.

    A move is the log of the price over its median, once the indices earn the rate. A smile adds a
    `Bend` to that log, and `median` is then the one that the price would have without it. `members`
    picks assets, and `time` is one time or one for each of them.
    """

    spot: Float[Array, " assets"]
    vol: Float[Array, " assets"]
    starts: Float[Array, " pieces"]
    log_drift: Float[Array, "pieces assets"]
    variance_rate: Float[Array, "pieces assets"] | None
    """Each piece's variance over the square of `vol`. None, which means 1, if no vol is a curve."""
    shocked: Dynamics | None
    """The market, if it has shocks. Prices here are those before any has come."""
    drops: Drops | None
    bends: Bends | None

    def __init__(self, market: Dynamics, vol: Float[Array, " assets"]) -> None:
        self.spot, self.vol = market.spot, vol
        self.starts, self.log_drift = market.starts, market.log_drift()
        self.variance_rate = market.variance / vol[None, :] ** 2 if market.has_vol_curves else None
        self.shocked = None if market.sizes is None else market
        self.drops, self.bends = market.drops, None
        if (shapes := market.shapes) is not None:
            variances = integral(market.starts, market.variance, shapes.times.T).T
            self.bends = Bends(shapes.log_slopes, variances**0.5)

    def with_spot(self, spot: Float[Array, " assets"]) -> "Marginal":
        """The marginal after moves that take lognormal prices to `spot`. Smiles stay by strike."""
        if (bends := self.bends) is not None:
            offset = bends.offset + array_module(self, spot).log(spot / self.spot)
            bends = replaced(bends, offset=offset)
        return replaced(self, spot=spot, bends=bends)

    def bend(self, time: Any, members: Any = slice(None)) -> Bend | None:
        if self.bends is None:
            return None
        return self.bends.at(self.vol[members] ** 2 * self.clock(time, members), members)

    def clock(self, time: Any, members: Any = slice(None)) -> Array:
        """The variance up to `time`, over the square of `vol`."""
        if self.variance_rate is not None:
            return integral(self.starts, self.variance_rate[:, members], time)
        shape = self.spot[members].shape if isinstance(members, slice) else np.shape(members)
        xp = array_module(self, time, members)
        return xp.broadcast_to(xp.asarray(time, float), np.broadcast_shapes(shape, np.shape(time)))

    def median(self, time: Any, members: Any = slice(None)) -> Array:
        growth = integral(self.starts, self.log_drift[:, members], time)
        if self.shocked is not None:
            growth = growth + self.shocked.compensation(time, members)
        if self.drops is not None:
            growth = growth + self.drops.by(time, members)
        xp = array_module(growth, self.spot)
        return xp.exp(growth) * xp.broadcast_to(self.spot[members], growth.shape)

    def jumps(self, happened: Bool[Array, "events *paths"]) -> Float[Array, "assets *paths"]:
        """What the shocks among these events add to the log-prices at the moment they come."""
        if self.shocked is None:
            return jnp.zeros((len(self.spot), *happened.shape[1:]))
        sizes = self.shocked.log_sizes
        total = matmul(sizes.T, happened[: len(sizes)].astype(sizes.dtype))
        return jnp.where(total < DEFAULTED, DEFAULTED, total)

    def forgone(self, when: Float[Array, "events paths"], time: Scalar) -> Any:
        """What the end of their drifts has added to log-prices by `time`, if shocks came `when`."""
        if (market := self.shocked) is None or not market.has_drifting_shocks:
            return 0.0
        came = jnp.minimum(when[: len(market.log_sizes)], time)
        return market.forgone(market.exposure(time)[:, None] - market.exposure(came.T).T)

    def aftereffect(self, when: Float[Array, "events paths"], time: Scalar) -> Array:
        """All that the shocks have added to the log-prices by `time`, if they came `when`."""
        return self.jumps(when <= time) + self.forgone(when, time)

    def at(self, time: Any, members: Any = slice(None)) -> "Snapshot":
        return Snapshot(self.median(time, members), self.bend(time, members))

    def price(self, time: Any, moves: Moves, members: Any = slice(None)) -> Array:
        return self.at(time, members).price(moves)

    def move(self, time: Any, prices: Array, members: Any = slice(None)) -> Moves:
        return self.at(time, members).move(prices)


class Snapshot(Internal):
    """The marginal of some assets at one time."""

    median: Float[Array, " members"]
    bend: Bend | None

    def price(self, moves: Moves) -> Array:
        logs = moves if self.bend is None else moves + self.bend(moves)[0]
        return self.median[:, None] * jnp.exp(jnp.minimum(logs, 600))

    def move(self, prices: Array) -> Moves:
        """The inverse of `price`."""
        logs = array_module(self, prices).log(prices / self.median[:, None])
        return logs if self.bend is None else self.bend.inverse(logs)

    def steepness(self, level: Scalar) -> Float[Array, " 1"]:
        """How many times as fast as its move the first member's log-price rises at this level."""
        if self.bend is None:
            return jnp.ones(1)
        return self.bend.steepness(jnp.log(jnp.maximum(level, 1e-30) / self.median))[:1]

    def on_grid(self, rows: Moves, columns: Moves, highest: Array | None) -> Prices:
        """The prices at every sum of one of `rows` and one of `columns`, up to `highest`."""
        if self.bend is None:
            return _Products(self.price(rows), jnp.exp(columns), highest)
        moves = rows[:, :, None] + columns[:, None, :]
        return Scenarios(self.price(moves.reshape(len(moves), -1)).reshape(moves.shape), highest)


class _Products(Prices):
    """Lognormal prices on a grid, as products of rows and columns, so no node needs an exp."""

    rows: Float[Array, "members rows"]
    columns: Float[Array, "members columns"]
    highest: Float[Array, " members"] | None

    def member(self, i: int) -> Array:
        price = matmul(self.rows[i : i + 1].T, self.columns[i : i + 1])
        return price if self.highest is None else jnp.minimum(price, self.highest[i])

    def total(self, weights: Float[Array, " members"]) -> Array:
        total = matmul(self.rows.T * weights[None, :], self.columns)
        return total if self.highest is None else jnp.minimum(total, (weights * self.highest).sum())
