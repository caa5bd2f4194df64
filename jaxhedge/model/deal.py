"""A deal: a claim, the legs already held, the proxies on offer, and the holder's risk aversion."""

from collections.abc import Iterable, Iterator
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Scalar

from jaxhedge.errors import InputError, leg_key, suggestion
from jaxhedge.model import dating
from jaxhedge.model.checks import check_deal
from jaxhedge.model.events import Shock
from jaxhedge.model.legs.base import Leg
from jaxhedge.model.legs.credit import CreditLeg, Times
from jaxhedge.model.market import MARKET_CHANGES, Market
from jaxhedge.model.numbers import (
    as_leaf,
    optional_leaf,
    replaced,
    stack,
)
from jaxhedge.model.printing import Printed
from jaxhedge.model.proxy import Proxy
from jaxhedge.model.timeline import Timeline
from jaxhedge.model.watches import Watch, find_watches
from jaxhedge.numerics.drivers import array_module, is_traced
from jaxhedge.numerics.modules import Internal


class Deal(Internal, Printed):
    """Everything that a price depends on. Every number in it is a differentiable leaf.

    `risk_aversion` is γ in the utility `-exp(-γ W)`, per unit of money at `maturity` (in years).
    The price is what `claim` adds to `book`, the legs already held. With `bet`, the proxies are
    also traded on any difference between their quotes and the model. Without it their mid quotes
    are taken as fair, and they are traded only to hedge. A book with no claim can be marked, and
    `paid`, what it cost, then gives its profit.

    The order of the dates, and which of them coincide, is structure. They are those of the legs,
    and the times in the assets' volatility curves. A deal with several must therefore be built from
    plain times; `equinox.tree_at` can then move them under any transformation, in the same order.
    """

    market: Market
    claim: tuple[Leg, ...]
    book: tuple[Leg, ...]
    proxies: tuple[Proxy, ...]
    maturity: Scalar
    risk_aversion: Scalar
    paid: Scalar | None
    bet: bool = eqx.field(static=True)
    timeline: Timeline = eqx.field(static=True, repr=False)

    def __init__(
        self,
        *,
        market: Market,
        claim: Leg | Iterable[Leg] = (),
        maturity: ArrayLike,
        risk_aversion: ArrayLike,
        proxies: Iterable[Proxy] = (),
        book: Leg | Iterable[Leg] = (),
        bet: bool = True,
        paid: ArrayLike | None = None,
    ) -> None:
        if not isinstance(bet, bool | np.bool_):
            raise InputError("bet", f"expected true or false, not {bet!r}.")
        self.bet = bool(bet)
        self.market = market
        self.claim = (claim,) if isinstance(claim, Leg) else tuple(claim)
        self.book = (book,) if isinstance(book, Leg) else tuple(book)
        self.proxies = tuple(proxies)
        self.maturity = as_leaf("maturity", maturity)
        self.risk_aversion = as_leaf("risk_aversion", risk_aversion)
        self.paid = optional_leaf("paid", paid)
        check_deal(self)
        self.timeline = dating.ranked(self)

    @property
    def proxy_names(self) -> tuple[str, ...]:
        return tuple(proxy.name for proxy in self.proxies)

    @property
    def legs(self) -> tuple[Leg, ...]:
        """The claim's legs, then the book's, then the proxies'."""
        return self.claim + self.book + tuple(proxy.leg for proxy in self.proxies)

    def maturity_of(self, leg: Leg) -> Scalar:
        return self.maturity if leg.maturity is None else leg.maturity

    @property
    def event_times(self) -> Float[Array, " events"]:
        timeline = self.timeline
        counts = map(len, timeline.coupons), map(len, timeline.watches)
        return dating.dated(self, self.watches, *counts).times()

    def coupon_times(self, place: int) -> Times:
        """Of the credit leg at this place in `legs`."""
        legs: Any = self.legs
        count = len(self.timeline.coupons[sum(isinstance(x, CreditLeg) for x in legs[:place])])
        earlier = legs[place].earlier_times(maturity := self.maturity_of(legs[place]), count)
        return array_module(earlier, maturity).append(earlier, maturity)

    @property
    def keyed_legs(self) -> Iterator[tuple[str, Leg]]:
        """Each of `legs`, after the key by which messages name it."""
        for part, legs in (("claim", self.claim), ("book", self.book)):
            yield from ((leg_key(part, i, len(legs)), leg) for i, leg in enumerate(legs))
        for proxy in self.proxies:
            yield f"proxies.{proxy.name}", proxy.leg

    @property
    def used_assets(self) -> tuple[str, ...]:
        """The `priced_assets`; or if there are none, one other, since a solver needs an axis."""
        return self.priced_assets or self.legs[0].assets

    @property
    def priced_assets(self) -> tuple[str, ...]:
        """The assets on whose price some leg depends."""
        used, obligors = self.payoff_assets, {leg.obligor for leg in self.legs}
        return tuple(
            x.name
            for x in self.market.assets
            if x.name in used or (x.name in obligors and x.default_barrier is not None)
        )

    @property
    def payoff_assets(self) -> set[str]:
        """Those whose price enters a payoff, and not only a default barrier."""
        return {x for leg in self.legs if not isinstance(leg, CreditLeg) for x in leg.assets}

    @property
    def shocks(self) -> tuple[Shock, ...]:
        """Those that can affect a leg, hazards included."""
        priced, obligors = set(self.priced_assets), {x.obligor for x in self.legs if x.obligor}
        return tuple(
            x
            for x in self.market.shocks_on(priced | obligors)
            if priced.intersection(x.assets) or obligors.intersection(x.defaults)
        )

    @property
    def watches(self) -> tuple[Watch, ...]:
        """The barriers that can affect a leg."""
        return find_watches(self.market, list(self.keyed_legs), self.timeline.barriers)

    @property
    def event_key(self) -> str | None:
        """The key of something in the deal that turns on an event, if anything does."""
        for watch in self.watches:
            return watch.key
        for shock in self.shocks:
            return self.market.key_of(shock)
        return next((key for key, leg in self.keyed_legs if leg.obligor), None)

    def smile_times(self, asset: Any) -> Float[Array, " expiries"]:
        """Of an asset that has a smile, of its own or not."""
        if asset.shapes is not None:
            return asset.shapes.times
        smiles = asset.smile or self.market.asset(asset.smile_from).smile
        return stack([self.maturity if x.maturity is None else x.maturity for x in smiles])

    def hazard_places(self, asset: Any) -> list[int]:
        """The places in `legs` of the proxies in its `hazard_from`."""
        first = len(self.claim + self.book)
        return [first + self.proxy_names.index(name) for name in asset.hazard_from]

    def hazard_sources(self, asset: Any) -> list[int]:
        """The same, the shortest first."""
        return sorted(self.hazard_places(asset), key=lambda place: self.timeline.payments[place])

    @property
    def is_scalable(self) -> bool:
        """Whether only `γ × size` matters. The bid then falls with it, and the ask rises."""
        limits = [y for x in self.proxies for y in (x.max_sell, x.max_buy, x.lot)]
        return not self.book and all(limit is None for limit in limits)

    def replace(self, **changes: Any) -> "Deal":
        """A checked copy with other arguments of `Deal`, or of `Market.replace`.

        New numbers may be traced. New legs and dates need the other dates to be plain.

        >>> import jaxhedge as jh
        >>> market = jh.Market(rate=0.05, assets=[jh.Asset("a", spot=100, vol=0.3)])
        >>> deal = jh.Deal(market=market, claim=jh.Put("a", strike=90), maturity=1, risk_aversion=0)
        >>> deal.replace(risk_aversion=0.02, spot={"a": 95}).market.assets
        (Asset(name='a', spot=95, vol=0.3),)
        """
        own = {name: x for name, x in vars(self).items() if name != "timeline"}
        of_market = {x: changes.pop(x) for x in MARKET_CHANGES if x in changes}
        for name in changes.keys() - own.keys():
            hint = suggestion(name, [*own, *MARKET_CHANGES])
            raise InputError(name, f"a deal has nothing of this name. {hint}")
        market = changes.get("market", self.market).replace(**of_market)
        if changes.keys() - {"risk_aversion"} or not is_traced(self.event_times):
            return Deal(**own | changes | {"market": market})
        aversion = as_leaf("risk_aversion", changes.get("risk_aversion", self.risk_aversion))
        check_deal(changed := replaced(self, market=market, risk_aversion=aversion))
        return changed

    def checked(self) -> "Deal":
        """The deal in float64, checked again and with its dates ranked again.

        `equinox.tree_at` bypasses the constructors, so the checked functions start here.
        """
        # Copies, since JAX remembers the float32 form of an array that it has seen before.
        deal = jax.tree.map(lambda leaf: np.array(leaf, np.float64), self)
        deal.check()
        return deal.reordered()

    def check(self) -> None:
        """Apply every rule on inputs that the constructors do."""
        self.market.check()
        for proxy in self.proxies:
            proxy.check()
        check_deal(self)

    def reordered(self) -> "Deal":
        """The deal with its dates ranked again, after they were changed in place."""
        return replaced(self, timeline=dating.ranked(self))


def stack_deals(deals: Iterable[Deal]) -> Deal:
    """One `Deal` whose numbers have a first axis over these, for `jax.vmap` or `jax.lax.map`.

    The deals must differ in their numbers alone.
    """
    flat = [jax.tree.flatten(deal) for deal in deals]
    if not flat:
        raise InputError("deals", "there are none. Give at least one.")
    for place, (_, structure) in enumerate(flat):
        if structure != flat[0][1]:
            raise InputError(
                f"deals[{place}]",
                "it differs from deals[0] in its names, types of leg, optional fields or order of "
                "dates. Stack each kind by itself; jax.tree.structure tells them apart.",
            )
    return flat[0][1].unflatten(map(stack, zip(*(leaves for leaves, _ in flat), strict=True)))
