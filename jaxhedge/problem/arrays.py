"""A deal's inputs gathered into a few arrays, without its names."""

from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxhedge.model.curves import integral
from jaxhedge.model.dynamics import Dynamics
from jaxhedge.model.legs.credit import CreditLeg
from jaxhedge.model.timeline import OUTSIDE
from jaxhedge.numerics.drivers import array_module, is_traced
from jaxhedge.numerics.modules import Internal
from jaxhedge.problem.events import Events
from jaxhedge.problem.legs import LegArrays, tabulate
from jaxhedge.problem.schedule import Schedule
from jaxhedge.resolve.resolved import ResolvedDeal


class DealArrays(Internal):
    """What a `Problem` is made from, and what Greeks are taken in. Making it compiles nothing."""

    market: Dynamics
    legs: LegArrays
    schedule: Schedule
    events: Events | None
    times: Float[Array, " events"]
    """Of the schedule's events, so the legs' maturities come first."""
    maturity: Scalar
    risk_aversion: Scalar
    exposures: Float[Array, "mixes assets"]
    """Mixes of log-prices that the legs follow: one a basket, and one each other asset. There are
    none if it takes as many mixes as there are assets."""
    has_knots: bool = eqx.field(static=True)
    """Whether the volatility of one of several assets steps before the horizon."""
    rotates: bool | None = eqx.field(static=True)
    """Whether volatilities change out of proportion, which rotates the axes. None if traced."""

    def __init__(self, deal: ResolvedDeal) -> None:
        self.legs, self.schedule, sources = tabulate(deal)
        self.market = deal.market.dynamics(deal.used_assets, deal.shocks)
        self.events = Events(deal, sources) if deal.event_key else None
        times, timeline = deal.event_times, deal.timeline
        self.times = times[np.append(sources, np.arange(len(deal.legs), len(times)))]
        self.maturity, self.risk_aversion = deal.maturity, deal.risk_aversion
        self.exposures = _exposures(deal, self.market.spot)
        inner_knots = set(timeline.knots) - {OUTSIDE, timeline.dates - 1}
        has_curves = len(self.market.spot) > 1 and self.market.has_vol_curves
        self.has_knots, self.rotates = has_curves and bool(inner_knots), False
        if self.has_knots:
            is_known = not is_traced([self.market.starts, self.market.vol, self.times])
            self.rotates = not self.is_proportional() if is_known else None

    @property
    def horizon(self) -> Scalar:
        last = self.schedule.due.argmax()
        return array_module(self.times, last).asarray(self.times)[last]

    @property
    def vol(self) -> Float[Array, " assets"]:
        """The volatilities that the axes are made for."""
        return self.market.mean_vol(self.horizon)

    def is_proportional(self) -> Array:
        """Whether every asset has used up the same share of its variance at each time."""
        market = self.market
        xp = array_module(market.starts, market.vol, self.times)
        times = xp.append(xp.minimum(market.starts, self.horizon), self.horizon)
        variance = integral(market.starts, market.variance, times[:, None])
        shares = variance / variance[-1:]
        return abs(shares - shares[:, :1]).max() < 1e-9 + 16 * np.finfo(shares.dtype).eps


def _exposures(deal: ResolvedDeal, spot: Float[Array, " assets"]) -> Float[Any, "mixes assets"]:
    rows, unit = {name: i for i, name in enumerate(deal.used_assets)}, np.eye(len(spot))
    mixes, alone = [], {rows[x.name] for x in deal.watches if x.is_default}
    for leg in (x for x in deal.legs if not isinstance(x, CreditLeg)):
        members = np.array([rows[name] for name in leg.assets])
        own = members[leg.own]
        mix = leg.underlying.exposure(spot[own])
        alone.update(members if mix is None else members[len(own) :])
        if mix is not None:
            mixes.append((mix[:, None] * unit[own]).sum(axis=0))
    mixes += list(unit[sorted(alone)])
    return array_module(mixes).stack(mixes) if 0 < len(mixes) < len(spot) else unit[:0]
