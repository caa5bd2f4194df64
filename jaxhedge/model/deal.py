"""A deal: a claim, the legs already held, the proxies on offer, and the holder's risk aversion."""

from collections.abc import Iterable, Iterator

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Scalar

from jaxhedge.errors import InputError, leg_key, suggestion
from jaxhedge.model.curves import knots
from jaxhedge.model.legs import Leg, require_maturity
from jaxhedge.model.market import Market
from jaxhedge.model.numbers import as_leaf, replaced, require, require_names, stack
from jaxhedge.model.proxy import Proxy
from jaxhedge.model.timeline import Timeline, event_times, rank_events
from jaxhedge.model.underlyings import Single
from jaxhedge.numerics.drivers import is_traced

MAX_PROXIES = 1000


class Deal(eqx.Module):
    """Everything that a price depends on. Every number in it is a differentiable leaf.

    `risk_aversion` is γ in the utility `-exp(-γ W)`, per unit of money at `maturity` (in years).
    The price is what `claim` adds to `book`, the legs already held. With `bet`, the proxies are
    also traded on any difference between their quotes and the model. Without it their mid quotes
    are taken as fair, and they are traded only to hedge.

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
    bet: bool = eqx.field(static=True)
    timeline: Timeline = eqx.field(static=True)

    def __init__(
        self,
        *,
        market: Market,
        claim: Leg | Iterable[Leg],
        maturity: ArrayLike,
        risk_aversion: ArrayLike,
        proxies: Iterable[Proxy] = (),
        book: Leg | Iterable[Leg] = (),
        bet: bool = True,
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
        self._check()
        self.timeline = rank_events(*self._events())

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
        return event_times(*self._events())

    @property
    def keyed_legs(self) -> Iterator[tuple[str, Leg]]:
        """Each of `legs`, after the key by which messages name it."""
        for part, legs in (("claim", self.claim), ("book", self.book)):
            yield from ((leg_key(part, i, len(legs)), leg) for i, leg in enumerate(legs))
        for proxy in self.proxies:
            yield f"proxies.{proxy.name}", proxy.leg

    @property
    def used_assets(self) -> tuple[str, ...]:
        """The assets that some leg depends on. The others cannot affect a price."""
        used = {name for leg in self.legs for name in leg.assets}
        return tuple(name for name in self.market.asset_names if name in used)

    @property
    def is_scalable(self) -> bool:
        """Whether only `γ × size` matters. The bid then falls with it, and the ask rises."""
        limits = [limit for proxy in self.proxies for limit in (proxy.max_sell, proxy.max_buy)]
        return not self.book and all(limit is None for limit in limits)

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
        return replaced(self, timeline=rank_events(*self._events()))

    def _check(self) -> None:
        require_maturity(self.maturity)
        remedy = "Risk aversion is 0 or more, per unit of money."
        require("risk_aversion", self.risk_aversion, lambda x: x >= 0, remedy)
        if not self.claim:
            raise InputError("claim", "there is nothing to price. Add a leg to the claim.")
        require_few_proxies(len(self.proxies))
        require_names("proxies", self.proxy_names)
        assets = set(self.market.asset_names)
        # Equinox walks the whole deal each time that a method is looked up.
        maturity_of = self.maturity_of
        for key, leg in self.keyed_legs:
            if not isinstance(leg, Leg):
                raise InputError(key, f"expected a leg, such as Bond or Put, not {leg!r}.")
            try:
                leg.check()
                _check_dates(leg, maturity_of(leg))
            except InputError as error:
                raise error.within(key) from None
            for name in leg.assets:
                if name not in assets:
                    field = leg.underlying.key if name in leg.underlying.assets else "counterparty"
                    raise InputError(f"{key}.{field}", self._unknown_asset(name))
        self._check_exercise()
        self._check_implied_vols()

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
            if leg.assets != (asset.name,) or leg.clauses or not isinstance(leg.underlying, Single):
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

    def _events(self) -> tuple[tuple[Leg, ...], list[Scalar], list[Array]]:
        legs, used = self.legs, set(self.used_assets)
        steps = [knots(getattr(x, "vol", None)) for x in self.market.assets if x.name in used]
        return legs, list(map(self.maturity_of, legs)), [x for x in steps if len(x)]


def _check_dates(leg: Leg, maturity: Scalar) -> None:
    if not is_traced(maturity):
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
