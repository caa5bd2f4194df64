"""From a `Deal` to a deal file."""

import itertools
import os
import unicodedata
from pathlib import Path
from typing import Any

import equinox as eqx

from jaxhedge.errors import InputError
from jaxhedge.files.deal.read import MAX_MEGABYTES
from jaxhedge.files.deal.schema import MAX_LEGS
from jaxhedge.files.deal.write import plain, toml_text
from jaxhedge.files.writing import write_new, write_whole
from jaxhedge.model.curves import Curve
from jaxhedge.model.deal import Deal
from jaxhedge.model.legs.base import Leg
from jaxhedge.model.legs.payoffs import LEG_TYPES
from jaxhedge.model.legs.underlyings import Basket, Single
from jaxhedge.model.proxy import Proxy
from jaxhedge.numerics.compilation import require_plain


def save_deal(deal: Deal, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write a deal file from which `load_deal` gives an equal deal.

    It holds every figure, with times in years, and names no other file. A `Custom` payoff is
    code, which a deal file cannot hold. A file that exists is left alone, unless `overwrite`.
    """
    (write_whole if overwrite else write_new)("path", Path(path), saved_text(deal).encode())


def saved_text(deal: Deal) -> str:
    require_plain("save_deal", "indifference_price", deal)
    deal = deal.checked()
    market = deal.market
    for name in (*market.names, *deal.proxy_names, *(x.name for x in market.shocks)):
        if not unicodedata.is_normalized("NFC", name):
            raise InputError(name, "a deal file would respell this name. Put it in NFC form.")
    legs = [leg_keys(key, leg) for key, leg in deal.keyed_legs][: len(deal.claim + deal.book)]
    for keys, name in zip(legs, deal.leg_names, strict=False):
        keys |= {"name": name} if name else {}
    claim, book = legs[: len(deal.claim)], legs[len(deal.claim) :]
    if deal.paid is not None:
        book = [x | {"paid": 0.0 if i else deal.paid} for i, x in enumerate(book)]
    correlation: dict[str, dict[str, Any]] = {}
    for (a, b), x in zip(itertools.combinations(market.names, 2), market.correlation, strict=True):
        correlation.setdefault(a, {})[b] = x
    tables = {
        "as_of": deal.as_of,
        "maturity": deal.maturity,
        "rate": file_keys(market.rate),
        "risk_aversion": deal.risk_aversion,
        "bet": deal.bet,
        "paid": None if book else deal.paid,
        "assets": {x.name: file_keys(x) for x in market.assets},
        "indices": {x.name: file_keys(x) for x in market.indices},
        "correlation": correlation,
        "shocks": {
            x.name: {"intensity": file_keys(x.intensity), "sizes": _by_name(x.assets, x.sizes)}
            for x in market.shocks
        },
        "claim": claim,
        "book": book,
        "proxies": {x.name: proxy_keys(x) for x in deal.proxies},
    }
    text = toml_text({key: x for key, x in plain(tables).items() if x not in ({}, [], None)})
    if len(text.encode()) > MAX_MEGABYTES * 1e6 or max(len(claim), len(book)) > MAX_LEGS:
        raise InputError(
            "deal",
            f"a deal file holds at most {MAX_MEGABYTES} MB, and {MAX_LEGS:,} legs in the claim and "
            "in the book. Save it in parts.",
        )
    return text


def leg_keys(key: str, leg: Leg) -> dict[str, Any]:
    """A leg's keys, as a deal file has them. `key` names the leg if it can have none."""
    kind = next((name for name, x in LEG_TYPES.items() if x is type(leg)), None)
    if kind is None:
        raise InputError(
            key,
            f"a {type(leg).__name__} payoff is code, which a deal file cannot hold. Build it from "
            "the standard legs, or keep this deal in Python.",
        )
    underlying: Any = leg.underlying
    members = underlying.assets[0] if isinstance(underlying, Single) else underlying.assets
    if isinstance(underlying, Basket):
        members = _by_name(underlying.assets, underlying.weights)
    keys = {"type": kind, underlying.key: members} | file_keys(leg, "underlying", "past_times")
    if leg.past_times is not None:
        keys["fixings"] = [*leg.past_times, *keys.get("fixings", ())]
    return plain(keys)


def proxy_keys(proxy: Proxy) -> dict[str, Any]:
    return leg_keys(f"proxies.{proxy.name}", proxy.leg) | plain(file_keys(proxy, "leg"))


def _by_name(names: Any, values: Any) -> dict[str, Any]:
    return dict(zip(names, values, strict=True))


def file_keys(value: Any, *left_out: str) -> Any:
    """A module's fields, which have the names of the file's keys."""
    if isinstance(value, Curve):
        return list(zip(value.times, value.values, strict=True))
    if isinstance(value, tuple):
        return [file_keys(x) for x in value]
    if isinstance(value, dict):
        return {key: file_keys(x) for key, x in value.items()}
    if not isinstance(value, eqx.Module):
        return value
    fields = value.printed_fields()  # pyright: ignore[reportAttributeAccessIssue]
    return {key: file_keys(x) for key, x in fields.items() if key not in ("name", *left_out)}
