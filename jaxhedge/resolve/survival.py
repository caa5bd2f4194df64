"""When one asset defaults, and what its credit legs are worth without risk aversion."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxhedge.model.curves import Curve, in_pieces, integral
from jaxhedge.model.deal import Deal
from jaxhedge.model.legs.credit import CDS, CreditLeg
from jaxhedge.model.legs.periods import Times
from jaxhedge.model.market import Market
from jaxhedge.model.numbers import SAME_DATE, replaced
from jaxhedge.numerics.drivers import array_module
from jaxhedge.resolve.shocks import unbreached

_GAUSS = [x.tolist() for x in np.polynomial.legendre.leggauss(12)]


class Survival(NamedTuple):
    """The distribution of one asset's time of default, whether sudden or at its barrier.

    The two are independent, so the chances of surviving them multiply.
    """

    starts: Float[Array, " pieces"]
    rate: Float[Array, " pieces"]
    hazard: Float[Array, " pieces"]
    """The total intensity, in each piece of time, of the shocks that are a default of the asset."""
    watches: Float[Array, " watches"]
    unbreached: Float[Array, " watches+1"]
    """The chance that the barrier has held so far: today, and after each watch."""

    @classmethod
    def riskless(cls, market: Market) -> "Survival":
        """No default at all, at this market's rate. Shifted, it is a flat hazard."""
        starts, rates = in_pieces([market.rate])
        return cls(starts, rates[:, 0], np.zeros(len(starts)), np.zeros(0), np.ones(1))  # pyright: ignore[reportArgumentType]

    def chance(self, times: Any) -> Any:
        """The chance of default by each of these times."""
        xp = array_module(self, times)
        passed = (self.watches[None, :] <= times[:, None] * (1 + SAME_DATE)).sum(axis=1)
        return 1 - xp.exp(-self._exposure(times)) * xp.asarray(self.unbreached)[passed]

    def value(self, leg: CreditLeg, times: Times) -> Scalar:
        """The mean discounted payment of one unit, by Gauss-Legendre quadrature between steps."""
        xp = array_module(self, leg, times)
        edges = xp.sort(xp.minimum(xp.concatenate([self.starts, times, self.watches]), times[-1]))
        start, length = edges[:-1], xp.diff(edges)
        passed = (self.watches[None, :] < (start + length / 2)[:, None]).sum(axis=1)
        exposure = self._exposure(edges)
        in_piece = -xp.diff(xp.exp(-exposure)) * xp.asarray(self.unbreached)[passed]
        nodes, weights = map(np.array, _GAUSS)
        nodes = (nodes[None, :] + 1) / 2
        density = weights[None, :] * xp.exp(-xp.clip(xp.diff(exposure), -50, 50)[:, None] * nodes)
        sudden = in_piece[:, None] * density / density.sum(axis=1, keepdims=True)
        breaches = -xp.diff(self.unbreached) * xp.exp(-self._exposure(self.watches))

        moments = (start[:, None] + length[:, None] * nodes).ravel(), self.watches * (1 - SAME_DATE)
        paid = leg.paid(times, self._discount, xp.concatenate([*moments, 2 * times[-1:]]))
        return paid[-1] + (xp.append(sudden.ravel(), breaches) * (paid[:-1] - paid[-1])).sum()

    def par_spread(self, leg: CDS, times: Times) -> Scalar:
        """The coupon at which the leg is worth nothing."""
        free, dear = (self.value(replaced(leg, coupon=x + 0 * leg.coupon), times) for x in (0, 1))
        return free / (free - dear)

    def shifted(self, change: Any) -> "Survival":
        """The distribution with `change` added to the hazard at all times."""
        return self._replace(hazard=self.hazard + change)

    def _exposure(self, times: Any) -> Any:
        return integral(self.starts, self.hazard, times)

    def _discount(self, times: Any) -> Any:
        return array_module(self, times).exp(-integral(self.starts, self.rate, times))


class Obligor(NamedTuple):
    """All of a deal that one asset's default depends on."""

    market: Market
    """The market, cut down to that asset, its shocks and the indices."""
    watches: Float[np.ndarray, " watches"]

    @classmethod
    def of(cls, deal: Deal, name: str) -> "Obligor":
        whole, times = deal.market, np.zeros(0)
        names = name, *whole.index_names
        market = replaced(
            whole,
            assets=(asset := whole.asset(name),),
            correlation=whole.correlation_matrix(names)[np.triu_indices(len(names), 1)],
            shocks=tuple(x for x in whole.shocks if name in x.assets),
        )
        if asset.default_barrier is not None:
            place = next(i for i, x in enumerate(deal.watches) if x.is_default and x.name == name)
            times = deal.watches[place].barrier.times(len(deal.timeline.watches[place]))
        return cls(market, times)

    def with_hazard(self, hazard: Curve) -> "Obligor":
        return self._replace(
            market=self.market.with_asset(self.market.assets[0].name, hazard=hazard)
        )

    def survival(self, *, is_real_world: bool = False) -> Survival:
        """The asset's `Survival`, with the indices earning the rate unless `is_real_world`."""
        (asset,), watches = self.market.assets, self.watches
        shocks = self.market.shocks_on([asset.name])
        market: Any = self.market.dynamics([asset.name], shocks)
        is_default = np.array([asset.name in x.defaults for x in shocks], bool)
        hazard = market.intensity[:, is_default].sum(axis=1) if shocks else 0 * market.starts
        held: Any = np.ones(1)
        if len(watches):
            drift = market.drift() - market.vol**2 / 2 if is_real_world else market.log_drift()
            held = unbreached(asset, market, np.flatnonzero(~is_default), drift, watches)
        return Survival(market.starts, market.rate, hazard, watches, held)  # pyright: ignore[reportArgumentType]
