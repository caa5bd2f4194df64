"""A liquid leg on offer, with its quotes and limits."""

from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import ArrayLike, Scalar

from jaxhedge.errors import InputError, suggestion
from jaxhedge.model.assets import MAX_RATE
from jaxhedge.model.legs.base import Leg
from jaxhedge.model.legs.credit import CDS, CreditLeg
from jaxhedge.model.legs.payoffs import Bond, Call, Put
from jaxhedge.model.legs.underlyings import Single
from jaxhedge.model.numbers import optional_leaf, require, require_fraction, require_spread
from jaxhedge.model.printing import Printed
from jaxhedge.model.rules import breaks

QUOTE_FORMS = ("money", "per_100", "yield", "spread", "par_spread")
STYLES = ("european", "american")


class Proxy(Printed):
    """A liquid leg that can be bought or sold once, today.

    `price`, or `bid` and `ask`, are for the whole leg, its quantity included. `max_sell` and
    `max_buy` limit the trade, in legs. With a `lot`, only whole multiples of so many are traded.

    A bond's quotes may instead be `quoted_as` `"per_100"` of face, a `"yield"`, or a `"spread"`
    over the rate. The last two are fractions, so the bid is the higher. A `CouponBond`'s `per_100`
    is clean, and its yield and spread compound at its frequency; a `Bond`'s do so continuously. A
    `CDS` is quoted by its upfront, in money or `"per_100"`, by its quoted `"spread"`, or by its
    `"par_spread"`.

    With `exercise="american"`, the quotes of a call or a put are an American option's. The leg is
    still held to maturity, so what early exercise adds is taken off them. `margined` quotes are
    paid at expiry, as on ICE, and early exercise adds nothing to those.

    `on_smile` says that its asset's smile was fitted inside these quotes, as a chain's is. That
    value is then the fair one, in place of the mid.
    """

    name: str = eqx.field(static=True)
    leg: Leg
    price: Scalar | None
    bid: Scalar | None
    ask: Scalar | None
    max_sell: Scalar | None
    max_buy: Scalar | None
    lot: Scalar | None
    quoted_as: str = eqx.field(static=True)
    exercise: str = eqx.field(static=True)
    margined: bool = eqx.field(static=True)
    on_smile: bool = eqx.field(static=True)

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
        lot: ArrayLike | None = None,
        quoted_as: str = "money",
        exercise: str = "european",
        margined: bool = False,
        on_smile: bool = False,
    ) -> None:
        key = f"proxies.{name}"
        self.name = name
        self.leg, self.quoted_as, self.on_smile = leg, quoted_as, bool(on_smile)
        if not isinstance(margined, bool | np.bool_):
            raise InputError(f"{key}.margined", f"expected true or false, not {margined!r}.")
        self.exercise, self.margined = exercise, bool(margined)
        self.price = optional_leaf(f"{key}.price", price)
        self.bid = optional_leaf(f"{key}.bid", bid)
        self.ask = optional_leaf(f"{key}.ask", ask)
        self.max_sell = optional_leaf(f"{key}.max_sell", max_sell)
        self.max_buy = optional_leaf(f"{key}.max_buy", max_buy)
        self.lot = optional_leaf(f"{key}.lot", lot)
        self.check()

    def printed_fields(self) -> dict[str, Any]:
        usual = {"quoted_as": "money", "exercise": "european", "margined": False, "on_smile": False}
        fields = super().printed_fields().items()
        return {name: x for name, x in fields if name not in usual or x != usual[name]}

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
        is_rate = self._check_form(f"{key}.quoted_as")
        self._check_premium(key)
        for field in given:
            require(f"{key}.{field}", getattr(self, field))
            if self.quoted_as in ("spread", "par_spread"):
                self._check_spread(f"{key}.{field}", getattr(self, field))
            elif is_rate:
                require_fraction(f"{key}.{field}", getattr(self, field), MAX_RATE)
        bid, ask = self.quotes
        falls = is_rate and not isinstance(self.leg, CDS)
        if breaks(lambda x, y: x >= y if falls else x <= y, bid, ask):
            where = f"as a {self.quoted_as} is below" if falls else "is above"
            raise InputError(
                f"{key}.bid", f"{bid:.10g} {where} the ask of {ask:.10g}. Are the two swapped?"
            )
        try:
            require_limits(self.max_sell, self.max_buy, self.lot)
        except InputError as error:
            raise error.within(key) from None

    def _check_premium(self, key: str) -> None:
        leg: Any = self.leg
        require_style(f"{key}.exercise", self.exercise)
        if self.margined and (isinstance(leg, CreditLeg) or self.quoted_as != "money"):
            raise InputError(
                f"{key}.margined", "a bond or a CDS is paid for when it is traded. Remove this."
            )
        if self.exercise == "american":
            is_plain = isinstance(leg, Call | Put) and leg.cap is None and not leg.clauses
            if not (is_plain and isinstance(leg.underlying, Single)):
                raise InputError(
                    f"{key}.exercise",
                    "only a call or a put on one asset, with no cap and no other clause, can be "
                    "quoted as American. Remove this, and give the quote of a European leg.",
                )
            remedy = "An American option needs one that is not 0."
            require(f"{key}.strike", leg.strike, lambda x: x > 0, remedy)
            require(f"{key}.quantity", leg.quantity, lambda x: x != 0, remedy)

    def _check_spread(self, key: str, spread: Scalar) -> None:
        require_spread(key, spread)
        if isinstance(self.leg, CDS):
            require(key, spread, lambda x: x >= 0, "Protection costs 0 or more.")

    def _check_form(self, key: str) -> bool:
        """Whether the quotes are rates."""
        if self.quoted_as not in QUOTE_FORMS:
            hint = suggestion(str(self.quoted_as), QUOTE_FORMS)
            raise InputError(key, f"{self.quoted_as!r} is unknown. {hint}")
        if self.quoted_as != "money":
            if not isinstance(self.leg, Bond | CreditLeg):
                raise InputError(
                    key, "only a bond or a CDS has a face to quote on. Give the quote in money."
                )
            if isinstance(self.leg, CDS) and self.quoted_as == "yield":
                raise InputError(key, 'a CDS has no yield. Use "spread", "per_100" or "money".')
            if self.quoted_as == "par_spread" and not isinstance(self.leg, CDS):
                raise InputError(key, 'only a CDS has a par spread. For a bond, use "spread".')
            size = f"quantity × {'strike' if isinstance(self.leg, Bond) else 'face'}"
            face, remedy = self.leg.quantity * self.leg.face, "The face must be above 0."
            require(f"proxies.{self.name}.{size}", face, lambda x: x > 0, remedy)
        return self.quoted_as in ("yield", "spread", "par_spread")


def require_style(key: str, exercise: Any) -> None:
    if exercise not in STYLES:
        raise InputError(key, f"{exercise!r} is unknown. {suggestion(str(exercise), STYLES)}")


def _holds_a_lot(limit: Any, lot: Any) -> Any:
    return (limit == 0) | (limit >= lot * (1 - 1e-12))


def require_limits(max_sell: Any, max_buy: Any, lot: Any) -> None:
    remedy = "A lot is a number of legs above 0. Leave it out to trade any amount."
    require("lot", lot, lambda x: x > 0, remedy)
    for field, limit in (("max_sell", max_sell), ("max_buy", max_buy)):
        remedy = "A limit is a number of legs, 0 or more. Leave it out for no limit."
        require(field, limit, lambda x: x >= 0, remedy)
        if lot is not None and limit is not None and breaks(_holds_a_lot, limit, lot):
            raise InputError(
                "lot",
                f"{lot:g} is more than {field} = {limit:g}, so not one lot could be traded. Both "
                "count legs: give a smaller lot or a higher limit, or a limit of 0 to close that "
                "side.",
            )
