"""A deal: a claim, the legs already held, the proxies on offer, and the holder's risk aversion."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Scalar

from jaxhedge.errors import InputError, leg_key, listing, suggestion
from jaxhedge.model import dating
from jaxhedge.model.credit import CreditLeg, Times
from jaxhedge.model.events import Shock
from jaxhedge.model.legs import Leg, require_maturity
from jaxhedge.model.market import MARKET_CHANGES, Market
from jaxhedge.model.numbers import (
    SAME_DATE,
    as_leaf,
    optional_leaf,
    replaced,
    require,
    require_names,
    stack,
)
from jaxhedge.model.printing import Printed
from jaxhedge.model.proxy import Proxy
from jaxhedge.model.smile_limits import require_smiles_suit
from jaxhedge.model.timeline import Timeline
from jaxhedge.model.underlyings import Single
from jaxhedge.model.watches import Watch, find_watches, shared_barriers
from jaxhedge.numerics.drivers import array_module, is_traced
from jaxhedge.numerics.modules import Internal

MAX_PROXIES = 1000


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
        self._check()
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
        return self._watches(self.timeline.barriers)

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
        (changed := replaced(self, market=market, risk_aversion=aversion))._check()
        return changed

    def checked(self) -> "Deal":
        """The deal in float64, checked again and with its dates ranked again.

        `equinox.tree_at` bypasses the constructors, so the checked functions start here.
        """
        # Copies, since JAX remembers the float32 form of an array that it has seen before.
        deal = jax.tree.map(lambda leaf: np.array(leaf, np.float64), self)
        deal.market.check()
        for proxy in deal.proxies:
            proxy.check()
        deal._check()
        return deal.reordered()

    def reordered(self) -> "Deal":
        """The deal with its dates ranked again, after they were changed in place."""
        return replaced(self, timeline=dating.ranked(self))

    def _check(self) -> None:
        require_maturity(self.maturity)
        remedy = "Risk aversion is 0 or more, per unit of money."
        require("risk_aversion", self.risk_aversion, lambda x: x >= 0, remedy)
        require("paid", self.paid)
        if not self.claim + self.book:
            raise InputError("claim", "there is nothing to price. Add a leg to the claim.")
        require_few_proxies(len(self.proxies))
        require_names("proxies", self.proxy_names)
        assets = set(self.market.asset_names)
        unpriced = {asset.name for asset in self.market.assets if not asset.has_price}
        for key, leg in self.keyed_legs:
            if not isinstance(leg, Leg):
                raise InputError(key, f"expected a leg, such as Bond or Put, not {leg!r}.")
            try:
                leg.check()
                _check_dates(leg, self.maturity_of(leg))
            except InputError as error:
                raise error.within(key) from None
            for name in (*leg.assets, *filter(None, [leg.obligor])):
                if name not in assets:
                    field = leg.underlying.key if name in leg.underlying.assets else "counterparty"
                    raise InputError(f"{key}.{field}", self._unknown_asset(name))
            for name in () if isinstance(leg, CreditLeg) else unpriced.intersection(leg.assets):
                other = ", or give the counterparty a recovery" * (
                    name not in leg.underlying.assets
                )
                raise InputError(
                    f"assets.{name}.spot",
                    f"this key is missing, and {key} depends on the price. Add spot and "
                    f"vol{other}.",
                )
        self._check_exercise()
        self._check_implied_vols()
        require_smiles_suit(self)
        for asset in (x for x in self.market.assets if x.hazard_from):
            self._check_hazard_sources(asset)
        self.require_barriers_clear(shared_barriers(self.legs))

    def require_barriers_clear(self, shared: Sequence[tuple[int, ...]]) -> None:
        spots = {asset.name: getattr(asset, "spot", None) for asset in self.market.assets}
        for watch in self._watches(shared):
            watch.require_clear(spots)

    def _check_hazard_sources(self, asset: Any) -> None:
        key, legs = f"assets.{asset.name}.hazard_from", {x.name: x.leg for x in self.proxies}
        for name in asset.hazard_from:
            if name not in legs:
                raise InputError(key, f"no proxy is {name!r}. {suggestion(str(name), legs)}")
            if not isinstance(legs[name], CreditLeg):
                raise InputError(key, f"{name} is not a cds or a coupon_bond. Name one of those.")
        if len(names := {legs[name].obligor for name in asset.hazard_from}) > 1:
            found = listing(sorted(map(str, names)))
            raise InputError(key, f"these proxies are on {found}. Name those on one asset.")
        ends = [self.maturity_of(legs[name]) for name in asset.hazard_from]
        if not is_traced(ends) and (np.diff(np.sort(ends)) <= SAME_DATE * max(ends)).any():
            raise InputError(key, "two of these have one maturity. Name one for each step.")

    def _check_exercise(self) -> None:
        keys = [
            f"{key}.exercise_from" for key, leg in self.keyed_legs if leg.exercise_from is not None
        ]
        for key in keys:
            if key.startswith("proxies."):
                raise InputError(key, "proxies are held to maturity. Use a European one.")
        if len(keys) > 1:
            raise InputError(keys[1], f"only one leg can have it, and so does {keys[0]}. Keep one.")

    def _check_implied_vols(self) -> None:
        legs = {proxy.name: proxy.leg for proxy in self.proxies}
        for asset in self.market.assets:
            if (name := getattr(asset, "vol_from", None)) is None:
                continue
            key = f"assets.{asset.name}.vol_from"
            if (leg := legs.get(name)) is None:
                raise InputError(key, f"no proxy is {name!r}. {suggestion(name, legs)}")
            is_plain = isinstance(leg.underlying, Single) and not (leg.clauses or leg.obligor)
            if leg.assets != (asset.name,) or not is_plain:
                raise InputError(
                    key,
                    f"{name} is not a plain European leg on {asset.name}. Name one, or give vol.",
                )

    def _unknown_asset(self, name: str) -> str:
        if name in self.market.index_names:
            return (
                f"{name!r} is an index, and legs are written on assets. Add an asset with the "
                "same volatility and a correlation of 1 with it."
            )
        return f"no asset is {name!r}. {suggestion(name, self.market.asset_names)}"

    def _watches(self, shared: Sequence[tuple[int, ...]]) -> tuple[Watch, ...]:
        return find_watches(self.market, list(self.keyed_legs), shared)


def _check_dates(leg: Leg, maturity: Scalar) -> None:
    if not is_traced(maturity):
        remedy = f"List only those before the leg's maturity of {maturity:g}."
        times = getattr(leg, "coupon_times", None)
        require("coupon_times", times, lambda x: x < float(maturity) * (1 - SAME_DATE), remedy)
        remedy = f"It is after the leg's maturity of {maturity:g}. Move one of the two."
        for field in ("fixings", "exercise_from"):
            require(field, getattr(leg, field), lambda x: x <= float(maturity) * (1 + 1e-9), remedy)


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


def require_few_proxies(count: int) -> None:
    if count > MAX_PROXIES:
        raise InputError("proxies", f"{count:,} are too many. Keep at most {MAX_PROXIES:,}.")
