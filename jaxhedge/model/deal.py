"""A deal: a claim, the legs already held, the proxies on offer, and the holder's risk aversion."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, Self

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Scalar

from jaxhedge.errors import InputError, leg_key, suggestion
from jaxhedge.model import dating
from jaxhedge.model.checks import check_deal
from jaxhedge.model.dates import Day, iso_date
from jaxhedge.model.events import Shock
from jaxhedge.model.legs.base import Leg
from jaxhedge.model.legs.credit import CreditLeg
from jaxhedge.model.legs.on_day import day_of, on_day
from jaxhedge.model.legs.periods import Times
from jaxhedge.model.legs.stated import plain_day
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

if TYPE_CHECKING:
    from jaxhedge.past.facts import Facts


class Deal(Internal, Printed):
    """Everything that a price depends on. Every number in it is a differentiable leaf.

    `risk_aversion` is γ in the utility `-exp(-γ W)`, per unit of money at `maturity` (in years).
    The price is what `claim` adds to `book`, the legs already held. With `bet`, the proxies are
    also traded on any difference between their quotes and the model. Without it their mid quotes
    are taken as fair, and they are traded only to hedge. A book with no claim can be marked, and
    `paid`, what it cost, then gives its profit.

    Times are years from today. With `as_of`, which says what day that is, `at` can take the deal to
    a later one, and its `maturity` and the times of bonds and swaps may be dates. `leg_names` names
    the legs of the claim and then of the book.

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
    day_number: Scalar | None
    """`as_of` as a number, so that the deals of all days share their compiled programs."""
    bet: bool = eqx.field(static=True)
    leg_names: tuple[str | None, ...] = eqx.field(static=True)
    timeline: Timeline = eqx.field(static=True, repr=False)

    def __init__(
        self,
        *,
        market: Market,
        claim: Leg | Iterable[Leg] = (),
        maturity: ArrayLike | Day | str,
        risk_aversion: ArrayLike,
        proxies: Iterable[Proxy] = (),
        book: Leg | Iterable[Leg] = (),
        bet: bool = True,
        paid: ArrayLike | None = None,
        as_of: Day | str | None = None,
        leg_names: Iterable[str | None] = (),
    ) -> None:
        if not isinstance(bet, bool | np.bool_):
            raise InputError("bet", f"expected true or false, not {bet!r}.")
        self.bet = bool(bet)
        self.market = market
        self.claim = (claim,) if isinstance(claim, Leg) else tuple(claim)
        self.book = (book,) if isinstance(book, Leg) else tuple(book)
        self.proxies = tuple(proxies)
        today = iso_date("as_of", as_of) if as_of else day_of(self.legs)
        self.maturity, self.claim, self.book, self.proxies = on_day(self, today, maturity)
        self.risk_aversion = as_leaf("risk_aversion", risk_aversion)
        self.paid = optional_leaf("paid", paid)
        self.day_number = optional_leaf("as_of", today and today.toordinal())
        self.leg_names = names if any(names := tuple(leg_names)) else ()
        if not (count := len(self.claim + self.book)):
            raise InputError("claim", "there is nothing to price. Add a leg to the claim.")
        if len(self.leg_names) not in (0, count):
            problem = f"there are {len(self.leg_names)} for {count} legs."
            raise InputError("leg_names", f"{problem} Give one for each leg, or None.")
        check_deal(self)
        self.timeline = dating.ranked(self)

    @classmethod
    def of_market(
        cls, market: Market, proxies: Iterable[Proxy], maturity: float, risk_aversion: float
    ) -> "Deal":
        """A deal with no claim and no book, for what its proxies' quotes imply."""
        deal = object.__new__(cls)
        fields = {"market": market, "claim": (), "book": (), "proxies": tuple(proxies)}
        fields |= {
            "maturity": np.array(maturity, float),
            "risk_aversion": np.array(risk_aversion, float),
        }
        vars(deal).update(
            fields, paid=None, day_number=None, bet=False, leg_names=(), timeline=None
        )
        check_deal(deal)
        return deal.reordered()

    @property
    def as_of(self) -> Day | None:
        """The day from which the deal's times count, if it is known."""
        return None if self.day_number is None else Day.fromordinal(int(self.day_number))

    def printed_fields(self) -> dict[str, Any]:
        fields = super().printed_fields()
        if plain_day(self.day_number):
            del fields["day_number"]
            return {"as_of": str(self.as_of)} | fields
        return fields

    def at(self, day: Day | str, facts: "Facts | None" = None) -> "Deal":
        """The deal as it stands on a later day, given the `Facts` of what has happened since.

        Legs that are over are left out, and `paid` falls by what the book has paid. Curves keep
        their dates, forwards their growth, and smiles their shape in deviations. A proxy stays only
        with a quote of that day; what an old quote implied stays as it was. Whatever the facts
        leave open raises `InputError`. Two steps give the same deal as one.

        >>> import jaxhedge as jh
        >>> market = jh.Market(rate=0.05, assets=[jh.Asset("a", spot=100, vol=0.3)])
        >>> put = jh.Put("a", strike=100, knock_in=jh.Barrier(below=80))
        >>> terms = {"maturity": 1, "risk_aversion": 0, "as_of": "2026-01-01"}
        >>> deal = jh.Deal(market=market, claim=put, **terms)
        >>> deal.at("2026-03-15", jh.Facts(spots={"a": 75})).claim
        (Put(underlying='a', quantity=1, maturity=0.8, strike=100),)
        """
        # Ageing is built on the whole model, and on what its quotes imply.
        from jaxhedge.past.deal import deal_at

        return deal_at(self, day, facts)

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
        return dating.dated(self, self.watches, *counts, timeline.early).times()

    def coupon_times(self, place: int) -> Times:
        """The times of the coupons to come on the credit leg at this place in `legs`."""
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
        return self.priced_assets or tuple(x for leg in self.legs[:1] for x in leg.assets)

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
        """The assets whose price enters a payoff, and not only a default barrier."""
        return {x for leg in self.legs if not isinstance(leg, CreditLeg) for x in leg.assets}

    @property
    def shocks(self) -> tuple[Shock, ...]:
        """The shocks that can affect a leg, hazards included."""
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
        """The expiries of an asset's smiles, whether its own or borrowed."""
        if asset.shapes is not None:
            return asset.shapes.times
        smiles = asset.smile or self.market.asset(asset.smile_from).smile
        return stack([self.maturity if x.maturity is None else x.maturity for x in smiles])

    def hazard_places(self, asset: Any) -> list[int]:
        """The places in `legs` of the proxies in an asset's `hazard_from`."""
        first = len(self.claim + self.book)
        return [first + self.proxy_names.index(name) for name in asset.hazard_from]

    def hazard_sources(self, asset: Any) -> list[int]:
        """The `hazard_places` in the order of their maturities."""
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
        own = {name: x for name, x in vars(self).items() if name not in ("timeline", "day_number")}
        own |= {
            "as_of": plain_day(self.day_number),
            "leg_names": () if changes.keys() & {"claim", "book"} else self.leg_names,
        }
        of_market = {x: changes.pop(x) for x in MARKET_CHANGES if x in changes}
        for name in changes.keys() - own.keys():
            hint = suggestion(name, [*own, *MARKET_CHANGES])
            raise InputError(name, f"a deal has nothing of this name. {hint}")
        market = changes.get("market", self.market).replace(**of_market)
        if changes.keys() - {"risk_aversion"} or not is_traced(self.event_times):
            changed = Deal(**own | changes | {"market": market})
            is_dated_anew = "as_of" in changes or self.day_number is None
            return changed if is_dated_anew else replaced(changed, day_number=self.day_number)
        aversion = as_leaf("risk_aversion", changes.get("risk_aversion", self.risk_aversion))
        check_deal(changed := replaced(self, market=market, risk_aversion=aversion))
        return changed

    def checked(self) -> Self:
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

    def reordered(self) -> Self:
        """The deal with its dates ranked again, after they were changed in place."""
        return replaced(self, timeline=dating.ranked(self))


def stack_deals(deals: Iterable[Deal]) -> Deal:
    """One `Deal` whose numbers have a first axis over these, for `jax.vmap` or `jax.lax.map`.

    The deals must differ in their numbers alone.
    """
    deals = list(deals)
    labels: dict[str, Any] = {"leg_names": ()}
    labels |= {"day_number": None} if any(x.day_number is None for x in deals) else {}
    flat = [jax.tree.flatten(replaced(deal, **labels)) for deal in deals]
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
