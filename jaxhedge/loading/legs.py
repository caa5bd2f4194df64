"""From a deal file's tables to legs and curves."""

import datetime
from collections.abc import Iterable
from typing import Any

from jaxhedge.errors import InputError, listing, suggestion
from jaxhedge.files.deal.schema import MISSING, DealFile, LegTable, ProxyTable
from jaxhedge.loading.dates import signed_years, years
from jaxhedge.model.events import Barrier
from jaxhedge.model.legs.base import Leg
from jaxhedge.model.legs.counterparty import Counterparty
from jaxhedge.model.legs.credit import CDS, CouponBond
from jaxhedge.model.legs.payoffs import LEG_TYPES, Call, Put
from jaxhedge.model.legs.underlyings import Basket, BestOf, Single, Underlying, WorstOf
from jaxhedge.model.numbers import require_spread

_UNDERLYINGS = {
    "asset": Single,
    "weights": Basket,
    "best_of": lambda names: BestOf(*names),
    "worst_of": lambda names: WorstOf(*names),
}
_SWAP_KEYS = ("face", "coupon", "frequency", "recovery", "coupon_times", "day_count", "calendar")
_CREDIT_KEYS = (*_SWAP_KEYS, "issued", "settlement_days")


def leg_from(file: DealFile, key: str, table: LegTable) -> Leg:
    """The leg of one of the tables `written_out`, which must have any values of past fixings."""
    try:
        kind = LEG_TYPES.get(word(table.type))
        if kind is None:
            raise InputError(
                "type", f"{table.type!r} is unknown. {suggestion(table.type, LEG_TYPES)}"
            )
        return (_credit_leg if kind in (CouponBond, CDS) else _struck_leg)(file, kind, table)
    except InputError as error:
        raise error.within(key) from None


def _struck_leg(file: DealFile, kind: Any, table: LegTable) -> Leg:
    for field in (x for x in _CREDIT_KEYS if getattr(table, x) is not None):
        raise InputError(
            field,
            f"a {table.type} has none. Give a strike, or make the type coupon_bond or cds.",
        )
    if table.strike is None:
        raise InputError("strike", MISSING)
    underlying = underlying_of(table)
    if table.cap is not None and kind not in (Call, Put):
        raise InputError("cap", f"a {table.type} has none. Only a call or a put can be capped.")
    cap: dict[str, Any] = {} if table.cap is None else {"cap": table.cap}
    start = table.exercise_from
    if isinstance(start, datetime.date) and signed_years(file, "exercise_from", start) <= 0:
        start = 0.0
    return kind(
        underlying,
        strike=table.strike,
        quantity=table.quantity,
        maturity=years(file, "maturity", table.maturity),
        exercise_from=years(file, "exercise_from", start),
        fixings=table.fixings and [signed_years(file, "fixings", x) for x in table.fixings],
        past_fixings=table.past_fixings,
        counterparty=table.counterparty and Counterparty(**dict(table.counterparty)),
        knock_out=_barrier("knock_out", table),
        knock_in=_barrier("knock_in", table),
        **cap,
    )


def underlying_of(table: LegTable) -> Underlying:
    given = [name for name in _UNDERLYINGS if getattr(table, name) is not None]
    if len(given) != 1:
        found = " and ".join(given) or "no underlying"
        raise InputError("", f"it has {found}. Give exactly one of {listing(_UNDERLYINGS)}.")
    return _UNDERLYINGS[given[0]](getattr(table, given[0]))


def members_of(table: LegTable) -> list[str]:
    """The assets that a leg's table names."""
    own = table.asset, *(table.weights or ()), *(table.best_of or ()), *(table.worst_of or ())
    return [name for name in (*own, table.counterparty and table.counterparty.asset) if name]


def _barrier(key: str, table: LegTable) -> Barrier | None:
    try:
        return getattr(table, key) and Barrier(**dict(getattr(table, key)))
    except InputError as error:
        raise error.within(key) from None


def _credit_leg(file: DealFile, kind: Any, table: LegTable) -> Leg:
    known = "asset", "maturity", "quantity", *(_SWAP_KEYS if kind is CDS else _CREDIT_KEYS)
    terms = {x: y for x, y in table if x in LegTable.model_fields and y is not None and x != "type"}
    for field in (x for x in terms if x not in known):
        raise InputError(field, f"a {table.type} has none. It takes {listing(known)}.")
    form = word(table.quoted_as) if isinstance(table, ProxyTable) else None
    if kind is CDS and form in ("spread", "par_spread"):
        # Without a coupon of its own, it is the swap that costs nothing at the mid.
        quotes = {x: y for x in ("price", "bid", "ask") if (y := getattr(table, x)) is not None}
        for field, quote in quotes.items():
            require_spread(field, quote)
        terms.setdefault("coupon", max(sum(quotes.values()), 0) / max(len(quotes), 1))
    for field in (x for x in ("asset", "face", "coupon") if x not in terms):
        raise InputError(field, MISSING)
    return kind(**terms).on(file.as_of, file.maturity)


def given_terms(file: DealFile, key: str, table: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """A table's keys as the model's constructors take them."""
    return {
        field: term_from(file, f"{key}.{field}", x)
        for field, x in table
        if x is not None and x is not False and field != "history"
    }


def term_from(file: DealFile, key: str, value: Any) -> Any:
    if key.endswith(".smile"):
        return [dict(x) | {"maturity": years(file, f"{key}.maturity", x.maturity)} for x in value]
    if key.endswith(".debt_maturity"):
        return years(file, key, value)
    if key.endswith(".dividends") and isinstance(value, list):
        # The spot is already without those that went ex by today.
        dated = [(signed_years(file, key, time), cash) for time, cash in value]
        return [(time, cash) for time, cash in dated if time > 0] or None
    is_curve = isinstance(value, list) and not key.endswith(".hazard_from")
    return [(years(file, key, t), x) for t, x in value] if is_curve else value


def word(text: str) -> str:
    return "_".join(text.casefold().replace("-", " ").split())
