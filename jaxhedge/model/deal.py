"""A deal: a claim, the legs already held, the proxies on offer, and the holder's risk aversion."""

import copy
from collections.abc import Iterable, Iterator
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import ArrayLike, Scalar

from jaxhedge.errors import InputError, leg_key, suggestion
from jaxhedge.model.legs import Leg, require_maturity
from jaxhedge.model.market import Market
from jaxhedge.model.numbers import as_leaf, is_traced, optional_leaf, require, require_names, stack

MAX_PROXIES = 1000


class Proxy(eqx.Module):
    """A liquid leg that can be bought or sold once, today.

    `price`, or `bid` and `ask`, are for the whole leg, its quantity included. `max_sell` and
    `max_buy` limit the trade, in legs.
    """

    name: str = eqx.field(static=True)
    leg: Leg
    price: Scalar | None
    bid: Scalar | None
    ask: Scalar | None
    max_sell: Scalar | None
    max_buy: Scalar | None

    def __init__(
        self,
        name: str,
        leg: Leg,
        *,
        price: ArrayLike | None = None,
        bid: ArrayLike | None = None,
        ask: ArrayLike | None = None,
        max_sell: ArrayLike | None = None,
        max_buy: ArrayLike | None = None,
    ) -> None:
        key = f"proxies.{name}"
        self.name = name
        self.leg = leg
        self.price = optional_leaf(f"{key}.price", price)
        self.bid = optional_leaf(f"{key}.bid", bid)
        self.ask = optional_leaf(f"{key}.ask", ask)
        self.max_sell = optional_leaf(f"{key}.max_sell", max_sell)
        self.max_buy = optional_leaf(f"{key}.max_buy", max_buy)
        self.check()

    @property
    def quotes(self) -> tuple[Any, Any]:
        """The bid and the ask, which are both `price` if that was given."""
        return (self.bid, self.ask) if self.price is None else (self.price, self.price)

    def check(self) -> None:
        key = f"proxies.{self.name}"
        given = [field for field in ("price", "bid", "ask") if getattr(self, field) is not None]
        if given not in (["price"], ["bid", "ask"]):
            found = " and ".join(given) or "no quote"
            raise InputError(key, f"it has {found}. Give either price, or both bid and ask.")
        for field in given:
            require(f"{key}.{field}", getattr(self, field))
        bid, ask = self.quotes
        if not is_traced([bid, ask]) and bid > ask:
            raise InputError(
                f"{key}.bid", f"{bid:.10g} is above the ask of {ask:.10g}. Are the two swapped?"
            )
        for field in ("max_sell", "max_buy"):
            remedy = "A limit is a number of legs, 0 or more. Leave it out for no limit."
            require(f"{key}.{field}", getattr(self, field), lambda x: x >= 0, remedy)


class Deal(eqx.Module):
    """Everything that a price depends on. Every number in it is a differentiable leaf.

    `risk_aversion` is γ in the utility `-exp(-γ W)`, per unit of money at `maturity` (in years).
    The price is what `claim` adds to `book`, the legs already held.

    The order of the payment dates, and which of them coincide, is structure. A deal whose legs
    have their own maturities must therefore be built from plain numbers; `equinox.tree_at` can
    then move its dates under any transformation, as long as they keep their order.
    """

    market: Market
    claim: tuple[Leg, ...]
    book: tuple[Leg, ...]
    proxies: tuple[Proxy, ...]
    maturity: Scalar
    risk_aversion: Scalar
    schedule: tuple[int, ...] = eqx.field(static=True)
    """For each of `legs`, the rank of its payment date."""

    def __init__(
        self,
        *,
        market: Market,
        claim: Leg | Iterable[Leg],
        maturity: ArrayLike,
        risk_aversion: ArrayLike,
        proxies: Iterable[Proxy] = (),
        book: Leg | Iterable[Leg] = (),
    ) -> None:
        self.market = market
        self.claim = (claim,) if isinstance(claim, Leg) else tuple(claim)
        self.book = (book,) if isinstance(book, Leg) else tuple(book)
        self.proxies = tuple(proxies)
        self.maturity = as_leaf("maturity", maturity)
        self.risk_aversion = as_leaf("risk_aversion", risk_aversion)
        self._check()
        self.schedule = self._rank_dates()

    @property
    def proxy_names(self) -> tuple[str, ...]:
        return tuple(proxy.name for proxy in self.proxies)

    @property
    def legs(self) -> tuple[Leg, ...]:
        """The claim's legs, then the book's, then the proxies'."""
        return self.claim + self.book + tuple(proxy.leg for proxy in self.proxies)

    @property
    def leg_maturities(self) -> list[Scalar]:
        return [self.maturity if leg.maturity is None else leg.maturity for leg in self.legs]

    @property
    def used_assets(self) -> tuple[str, ...]:
        """The assets that some leg depends on. The others cannot affect a price."""
        used = {name for leg in self.legs for name in leg.underlying.assets}
        return tuple(name for name in self.market.asset_names if name in used)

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
        deal = copy.copy(self)
        object.__setattr__(deal, "schedule", self._rank_dates())
        return deal

    def _check(self) -> None:
        require_maturity(self.maturity)
        remedy = "Risk aversion is 0 or more, per unit of money."
        require("risk_aversion", self.risk_aversion, lambda x: x >= 0, remedy)
        if not self.claim:
            raise InputError("claim", "there is nothing to price. Add a leg to the claim.")
        require_few_proxies(len(self.proxies))
        require_names("proxies", self.proxy_names)
        assets = set(self.market.asset_names)
        for key, leg in self._keyed_legs():
            if not isinstance(leg, Leg):
                raise InputError(key, f"expected a leg, such as Bond or Put, not {leg!r}.")
            try:
                leg.check()
            except InputError as error:
                raise error.within(key) from None
            for name in leg.underlying.assets:
                if name not in assets:
                    raise InputError(f"{key}.{leg.underlying.key}", self._unknown_asset(name))

    def _unknown_asset(self, name: str) -> str:
        if name in self.market.index_names:
            return (
                f"{name!r} is an index, and legs are written on assets. Add an asset with the "
                "same volatility and a correlation of 1 with it."
            )
        return f"no asset is {name!r}. {suggestion(name, self.market.asset_names)}"

    def _keyed_legs(self) -> Iterator[tuple[str, Leg]]:
        for part, legs in (("claim", self.claim), ("book", self.book)):
            yield from ((leg_key(part, i, len(legs)), leg) for i, leg in enumerate(legs))
        for proxy in self.proxies:
            yield f"proxies.{proxy.name}", proxy.leg

    def _rank_dates(self) -> tuple[int, ...]:
        dates = self.leg_maturities
        if all(date is dates[0] for date in dates):
            return (0,) * len(dates)
        if is_traced(dates):
            raise InputError(
                "maturity",
                "the order of traced dates is unknown. Build the deal from plain numbers, then "
                "put the traced dates in with equinox.tree_at.",
            )
        return tuple(np.unique(dates, return_inverse=True)[1].tolist())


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
