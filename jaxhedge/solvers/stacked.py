"""A deal's numbers gathered into a few arrays, without its names."""

from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxhedge.model.curves import integral
from jaxhedge.model.deal import Deal
from jaxhedge.model.dynamics import Dynamics
from jaxhedge.model.legs import Leg
from jaxhedge.model.numbers import array_module, is_traced, replaced, stack
from jaxhedge.model.timeline import OUTSIDE, Timeline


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
    times: Float[Array, " events"]
    """In the order of `timeline.ranks`, so the legs' maturities come first."""
    maturity: Scalar
    risk_aversion: Scalar
    timeline: Timeline = eqx.field(static=True)
    turns: bool | None = eqx.field(static=True)
    """Whether the volatilities change out of proportion, which turns the axes. None if traced."""

    def __init__(self, deal: Deal) -> None:
        rows = {name: i for i, name in enumerate(deal.used_assets)}
        alike: dict[Any, list[tuple[int, Leg, tuple[int, ...]]]] = {}
        for place, leg in enumerate(deal.legs):
            members = tuple(rows[name] for name in leg.assets)
            leaves, structure = jax.tree.flatten(bare := _anonymous(leg))
            key = structure, tuple(np.shape(leaf) for leaf in leaves)
            alike.setdefault(key, []).append((place, bare, members))
        self.groups = tuple(
            LegGroup(jax.tree.map(lambda *leaves: stack(leaves), *legs), places, members)
            for places, legs, members in (zip(*group, strict=True) for group in alike.values())
        )
        self.market = deal.market.dynamics(deal.used_assets)
        self.quantity = stack([leg.quantity for leg in deal.legs])
        self.times = deal.event_times
        self.maturity = deal.maturity
        self.risk_aversion = deal.risk_aversion
        self.timeline, self.turns = deal.timeline, False
        if len(rows) > 1 and set(self.timeline.knots) - {OUTSIDE, self.timeline.dates - 1}:
            is_known = not is_traced([self.market.starts, self.market.vol, self.times])
            self.turns = not self.is_proportional() if is_known else None

    @property
    def horizon(self) -> Scalar:
        return self.times[self.timeline.payments.index(self.timeline.dates - 1)]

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

    def exposures(self) -> list[Float[Array, " assets"]]:
        """Mixes of log-prices that the legs follow: one a basket, and one each other asset."""
        spot, mixes, alone = self.market.spot, [], set()
        for group in self.groups:
            for row, members in enumerate(group.members):
                underlying = jax.tree.map(lambda x, row=row: x[row], group.legs.underlying)
                own = members[group.legs.own]
                mix = underlying.exposure(spot[np.array(own)])
                alone.update(members if mix is None else members[len(own) :])
                if mix is not None:
                    mixes.append((mix[:, None] * np.eye(len(spot))[list(own)]).sum(0))
        return mixes + list(np.eye(len(spot))[sorted(alone)])


def _anonymous(leg: Leg) -> Leg:
    """A copy without the names and the dates, which would keep like legs from stacking."""
    return replaced(
        leg,
        underlying=replaced(leg.underlying, assets=("",) * len(leg.underlying.assets)),
        maturity=None,
        fixings=None if leg.fixings is None else np.zeros(0),
        counterparty=leg.counterparty and replaced(leg.counterparty, asset=""),
    )
