"""That a deal's legs, proxies and market fit together."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from jaxtyping import Scalar

from jaxhedge.errors import InputError, listing, suggestion
from jaxhedge.model.legs.base import Leg, require_maturity
from jaxhedge.model.legs.credit import CreditLeg
from jaxhedge.model.legs.underlyings import Single
from jaxhedge.model.numbers import SAME_DATE, require, require_names, stack
from jaxhedge.model.rules import breaks
from jaxhedge.model.smile_limits import require_smiles_suit
from jaxhedge.model.watches import find_watches, shared_barriers
from jaxhedge.numerics.drivers import array_module, is_traced

if TYPE_CHECKING:
    from jaxhedge.model.deal import Deal

MAX_PROXIES = 1000


def check_deal(deal: "Deal") -> None:
    require_maturity(deal.maturity)
    remedy = "Risk aversion is 0 or more, per unit of money."
    require("risk_aversion", deal.risk_aversion, lambda x: x >= 0, remedy)
    require("paid", deal.paid)
    require_few_proxies(len(deal.proxies))
    require_names("proxies", deal.proxy_names)
    assets = set(deal.market.asset_names)
    unpriced = {
        x.name for x in deal.market.assets if not (x.has_price or getattr(x, "defaulted", False))
    }
    for key, leg in deal.keyed_legs:
        if not isinstance(leg, Leg):
            raise InputError(key, f"expected a leg, such as Bond or Put, not {leg!r}.")
        try:
            leg.check()
            _check_dates(leg, deal.maturity_of(leg))
        except InputError as error:
            raise error.within(key) from None
        for name in (*leg.assets, *filter(None, [leg.obligor])):
            if name not in assets:
                field = leg.underlying.key if name in leg.underlying.assets else "counterparty"
                raise InputError(f"{key}.{field}", _unknown_asset(deal, name))
        if leg.obligor and getattr(deal.market.asset(leg.obligor), "defaulted", False):
            raise InputError(
                key, f"{leg.obligor} has defaulted, so what it owed is settled. Leave that out."
            )
        for name in () if isinstance(leg, CreditLeg) else unpriced.intersection(leg.assets):
            other = ", or give the counterparty a recovery" * (name not in leg.underlying.assets)
            raise InputError(
                f"assets.{name}.spot",
                f"this key is missing, and {key} depends on the price. Add spot and vol{other}.",
            )
    _check_exercise(deal)
    _check_implied_vols(deal)
    require_smiles_suit(deal)
    for asset in (x for x in deal.market.assets if x.hazard_from):
        _check_hazard_sources(deal, asset)
    require_barriers_clear(deal, shared_barriers(deal.legs))


def require_barriers_clear(deal: "Deal", shared: Sequence[tuple[int, ...]]) -> None:
    spots = {asset.name: getattr(asset, "spot", None) for asset in deal.market.assets}
    for watch in find_watches(deal.market, list(deal.keyed_legs), shared):
        watch.require_clear(spots)


def _check_hazard_sources(deal: "Deal", asset: Any) -> None:
    key, legs = f"assets.{asset.name}.hazard_from", {x.name: x.leg for x in deal.proxies}
    for name in asset.hazard_from:
        if name not in legs:
            raise InputError(key, f"no proxy is {name!r}. {suggestion(str(name), legs)}")
        if not isinstance(legs[name], CreditLeg):
            raise InputError(key, f"{name} is not a cds or a coupon_bond. Name one of those.")
    if len(names := {legs[name].obligor for name in asset.hazard_from}) > 1:
        found = listing(sorted(map(str, names)))
        raise InputError(key, f"these proxies are on {found}. Name those on one asset.")
    ends = [deal.maturity_of(legs[name]) for name in asset.hazard_from]
    if breaks(_are_apart, ends):
        raise InputError(key, "two of these have one maturity. Name one for each step.")


def _are_apart(times: list) -> Any:
    ordered = array_module(times).sort(stack(times))
    return ordered[1:] - ordered[:-1] > SAME_DATE * ordered[-1]


def _check_exercise(deal: "Deal") -> None:
    keys = [f"{key}.exercise_from" for key, leg in deal.keyed_legs if leg.exercise_from is not None]
    for key in keys:
        if key.startswith("proxies."):
            remedy = 'For the quote of an American option, give exercise = "american" instead.'
            raise InputError(key, f"proxies are held to maturity. {remedy}")


def _check_implied_vols(deal: "Deal") -> None:
    legs = {proxy.name: proxy.leg for proxy in deal.proxies}
    for asset in deal.market.assets:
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


def _unknown_asset(deal: "Deal", name: str) -> str:
    if name in deal.market.index_names:
        return (
            f"{name!r} is an index, and legs are written on assets. Add an asset with the "
            "same volatility and a correlation of 1 with it."
        )
    return f"no asset is {name!r}. {suggestion(name, deal.market.asset_names)}"


def _check_dates(leg: Leg, maturity: Scalar) -> None:
    """Traced dates are held to the deal's order of dates instead, which allows for rounding."""
    if not is_traced((maturity, leg.fixings, leg.exercise_from)):
        remedy = f"Give only times before the leg's maturity of {maturity:g}."
        for field in ("issued", "coupon_times"):
            times = getattr(leg, field, None)
            require(field, times, lambda x: x < float(maturity) * (1 - SAME_DATE), remedy)
        remedy = f"It is after the leg's maturity of {maturity:g}. Move one of the two."
        for field in ("fixings", "exercise_from"):
            require(field, getattr(leg, field), lambda x: x <= float(maturity) * (1 + 1e-9), remedy)


def require_few_proxies(count: int) -> None:
    if count > MAX_PROXIES:
        raise InputError("proxies", f"{count:,} are too many. Keep at most {MAX_PROXIES:,}.")
