"""The members of a market: assets and firms that cannot be traded, and indices that can."""

from collections.abc import Sequence
from typing import Any, TypedDict, Unpack

import equinox as eqx
import numpy as np
from jaxtyping import ArrayLike, Scalar

from jaxhedge.errors import InputError
from jaxhedge.model.curves import Curve, Term, TermLike, as_term, check_term
from jaxhedge.model.dividends import check_dividends, forward_growth, left_after
from jaxhedge.model.events import SHORTEST_STEP, as_interval, require_intensity
from jaxhedge.model.numbers import (
    MAX_YEARS,
    as_leaf,
    optional_leaf,
    replaced,
    require,
    require_fraction,
)
from jaxhedge.model.printing import Printed
from jaxhedge.model.smiles import Shapes, SmileLike, VolSmile, as_smiles, check_smiles

MAX_VOL = 5.0
MAX_RATE = 1.0
MAX_DRIFT = 2.0

# Years between the watches of a default barrier, unless the asset says.
DEFAULT_EVERY = 0.25

FIRM_KEYS = ("equity", "equity_vol", "debt", "debt_maturity")
# Each row lists ways to say one thing about an asset. The keys of one way rule out the others'.
ALTERNATIVES = (
    (("vol", "smile_from"), ("vol_from",), ("smile",), FIRM_KEYS),
    (("spot", "forward", "dividend_yield", "dividends"), FIRM_KEYS),
    (("drift",), ("forward",), ("dividend_yield",)),
    (("drift",), ("smile",)),
    (("hazard",), ("hazard_from", "hazard_multiple")),
)


class CreditTerms(TypedDict, total=False):
    """How an asset or a firm may default. See `Defaultable`."""

    hazard: TermLike | None
    hazard_from: str | Sequence[str] | None
    hazard_multiple: ArrayLike | None
    default_barrier: ArrayLike | None
    every: float | None
    first_watch: float | None


CREDIT_KEYS = tuple(CreditTerms.__annotations__)


class Defaultable(Printed):
    """What assets and firms share: they may default, by surprise or at a barrier.

    `hazard` is the intensity of a shock of its own, of size -1. `hazard_from` names credit proxies
    on one asset, and fits the hazard at which their mids are fair, times `hazard_multiple`. It also
    defaults if found below `default_barrier` at a multiple of `every` years, by default 0.25, or at
    such steps from `first_watch` on. That stops its credit legs, and leaves its price alone.
    """

    name: str = eqx.field(static=True)
    hazard: Term | None
    hazard_from: tuple[str, ...] = eqx.field(static=True)
    hazard_multiple: Scalar | None
    default_barrier: Scalar | None
    every: float | None = eqx.field(static=True)
    first_watch: float | None = eqx.field(static=True)

    def _store_credit(self, name: str, terms: CreditTerms) -> None:
        for field in terms.keys() - CreditTerms.__annotations__.keys():
            raise TypeError(f"{type(self).__name__} has no argument {field!r}")
        key, sources, every = f"assets.{name}", terms.get("hazard_from"), terms.get("every")
        self.name, self.hazard = name, as_term(f"{key}.hazard", terms.get("hazard"))
        self.hazard_from = (sources,) if isinstance(sources, str) else tuple(sources or ())
        self.hazard_multiple = optional_leaf(f"{key}.hazard_multiple", terms.get("hazard_multiple"))
        self.default_barrier = optional_leaf(f"{key}.default_barrier", terms.get("default_barrier"))
        every = DEFAULT_EVERY if every is None and self.default_barrier is not None else every
        self.every = as_interval(f"{key}.every", every, SHORTEST_STEP)
        self.first_watch = as_interval(f"{key}.first_watch", terms.get("first_watch"))

    @property
    def has_hazard(self) -> bool:
        return self.hazard is not None or bool(self.hazard_from)

    @property
    def has_price(self) -> bool:
        return True

    @property
    def has_smile(self) -> bool:
        return False

    def check(self) -> None:
        key = f"assets.{self.name}"
        require_intensity(f"{key}.hazard", self.hazard)
        remedy = "A multiple is 0 or more."
        require(f"{key}.hazard_multiple", self.hazard_multiple, lambda x: x >= 0, remedy)
        require(f"{key}.default_barrier", self.default_barrier)
        if self.hazard is not None and self.hazard_from:
            raise InputError(f"{key}.hazard", "hazard_from is given too. Keep one.")
        for field, needed, is_there in (
            ("hazard_multiple", "hazard_from", self.hazard_from),
            ("every", "default_barrier", self.default_barrier is not None),
            ("first_watch", "default_barrier", self.default_barrier is not None),
        ):
            if getattr(self, field) is not None and not is_there:
                raise InputError(f"{key}.{field}", f"it needs {needed}. Add that, or remove this.")


class Asset(Defaultable):
    """An asset that cannot be traded: `dY / Y = drift dt + vol dW` in the real world.

    Without `drift`, it is `rate - dividend_yield` plus the premium that the asset's correlation
    with the indices earns, so that prices tend to Black-Scholes as risk aversion vanishes. That
    default follows a change in the other inputs; a given drift stays put.

    `forward` sets the drift so that a forward contract at that price is fair as risk aversion
    vanishes. It is one price for the deal's maturity, or pairs of a time and a price. `vol_from`
    names a proxy on this asset, in place of `vol`, and implies the volatility from its quote.

    `dividends` are pairs of the time at which one goes ex and its cash. The price then drops by the
    cash's share of its forward. A `forward` is net of them, and any other carry comes on top.

    `smile` stands in place of `vol` too: one `VolSmile`, or one for each expiry. `smile_from` names
    an asset whose smile this one borrows, at `vol` for the option at the forward.

    It may default as a `Defaultable` does. If only its default matters, it needs no `spot`. One
    that has already `defaulted` is worth nothing, and takes no other argument.
    """

    spot: Scalar | None
    vol: Term | None
    drift: Term | None
    dividend_yield: Term | None
    forward: Term | None
    dividends: Curve | None
    vol_from: str | None = eqx.field(static=True)
    smile: tuple[VolSmile, ...]
    smile_from: str | None = eqx.field(static=True)
    defaulted: bool = eqx.field(static=True)
    shapes: Shapes | None = eqx.field(repr=False)
    """In a resolved deal, these and `vol` take the place of `smile` and `smile_from`."""

    def __init__(
        self,
        name: str,
        *,
        spot: ArrayLike | None = None,
        vol: TermLike | None = None,
        drift: TermLike | None = None,
        dividend_yield: TermLike | None = None,
        forward: TermLike | None = None,
        dividends: TermLike | None = None,
        vol_from: str | None = None,
        smile: SmileLike | None = None,
        smile_from: str | None = None,
        defaulted: bool = False,
        **credit: Unpack[CreditTerms],
    ) -> None:
        self._store_credit(name, credit)
        self.spot, self.vol_from = optional_leaf(f"assets.{name}.spot", spot), vol_from
        self.vol = as_term(f"assets.{name}.vol", vol)
        self.drift = as_term(f"assets.{name}.drift", drift)
        self.dividend_yield = as_term(f"assets.{name}.dividend_yield", dividend_yield)
        self.forward = as_term(f"assets.{name}.forward", forward)
        self.dividends = as_term(f"assets.{name}.dividends", dividends)
        self.smile = as_smiles(f"assets.{name}.smile", smile)
        self.smile_from, self.shapes, self.defaulted = smile_from, None, bool(defaulted)
        for field in self.printed_fields().keys() - {"name", "defaulted"} if defaulted else ():
            raise InputError(
                f"assets.{name}.{field}",
                "an asset that has defaulted is worth nothing, and has no other key. If it still "
                "has a price, remove defaulted.",
            )
        self.check()

    def printed_fields(self) -> dict[str, Any]:
        return {key: x for key, x in super().printed_fields().items() if x is not False}

    @property
    def has_price(self) -> bool:
        return self.spot is not None

    @property
    def has_smile(self) -> bool:
        return bool(self.smile or self.smile_from) or self.shapes is not None

    def check(self) -> None:
        super().check()
        key = f"assets.{self.name}"
        if self.spot is None:
            fields = "vol", "vol_from", "drift", "dividend_yield", "forward", "dividends"
            fields += ("default_barrier",)
            given = [x for x in fields if getattr(self, x) is not None]
            for field in given + ["a smile"] * self.has_smile:
                raise InputError(
                    f"{key}.spot", f"this key is missing, and {field} needs it. Add it."
                )
            return
        require(f"{key}.spot", self.spot, lambda x: x > 0, "A spot must be above 0.")
        if self.smile or self.smile_from:
            self._check_smile(key)
        elif (self.vol is None) == (self.vol_from is None):
            found = "this key is missing" if self.vol is None else "vol_from is given too"
            raise InputError(f"{key}.vol", f"{found}. Give a vol, or name a proxy in vol_from.")
        remedy = "A volatility cannot be negative."
        check_term(f"{key}.vol", self.vol, require, lambda x: x >= 0, remedy)
        check_term(f"{key}.vol", self.vol, require_fraction, MAX_VOL)
        check_term(f"{key}.drift", self.drift, require_fraction, MAX_DRIFT)
        check_term(f"{key}.dividend_yield", self.dividend_yield, require_fraction, MAX_RATE)
        remedy = "A forward price must be above 0."
        check_term(f"{key}.forward", self.forward, require, lambda x: x > 0, remedy)
        check_dividends(f"{key}.dividends", self.dividends)
        given = [x for x in ("drift", "forward", "dividend_yield") if getattr(self, x) is not None]
        if len(given) > 1:
            raise InputError(
                f"{key}.{given[1]}",
                f"it would be ignored, since {given[0]} is given. Keep one: {given[0]} already "
                "allows for dividends and other carry.",
            )

    def _check_smile(self, key: str) -> None:
        check_smiles(f"{key}.smile", self.smile, MAX_VOL)
        for field in ("vol", "vol_from", "smile_from") if self.smile else ("vol_from",):
            if getattr(self, field) is not None:
                own = "smile" if self.smile else "smile_from"
                raise InputError(f"{key}.{field}", f"{own} is given too. Keep one.")
        if self.smile and self.drift is not None:
            raise InputError(
                f"{key}.drift",
                "a smile's volatilities are quoted on a forward, which a drift does not give. "
                "Remove it, or give forward or dividend_yield.",
            )
        if self.smile_from:
            remedy = "smile_from needs the volatility at the money: one number above 0."
            if self.vol is None or isinstance(self.vol, Curve):
                found = "this key is missing" if self.vol is None else "a curve is not allowed"
                raise InputError(f"{key}.vol", f"{found}. {remedy}")
            require(f"{key}.vol", self.vol, lambda x: x > 0, remedy)

    @property
    def drift_source(self) -> str:
        if self.drift is not None:
            return "given"
        return "default" if self.forward is None else "forward"

    def own_drift(self) -> Term:
        """The part of the drift beside the rate and the premium. A `forward` must be a curve."""
        if self.drift is not None:
            return self.drift
        if isinstance(self.forward, Curve):
            return forward_growth(self.spot, self.forward, self.dividends)  # pyright: ignore[reportArgumentType]
        if isinstance(self.dividend_yield, Curve):
            return replaced(self.dividend_yield, values=-self.dividend_yield.values)
        return np.zeros(()) if self.dividend_yield is None else -self.dividend_yield  # pyright: ignore[reportReturnType]

    def left_after_dividends(self, rate: Term) -> Any:
        """The share of the spot that is left after each of the `dividends`, which it must have."""
        growths = [self.own_drift(), *[rate] * (self.drift_source == "default")]
        return left_after(self.dividends, self.spot, growths)  # pyright: ignore[reportArgumentType]


class Firm(Defaultable):
    """A firm's assets, whose value and volatility follow from its equity by Merton's model.

    The equity is a call on the assets, struck at `debt` and due at `debt_maturity`, by default the
    deal's maturity. The drift and default are as for `Asset`. Derivatives pass through the solution
    implicitly.
    """

    equity: Scalar
    equity_vol: Scalar
    debt: Scalar
    debt_maturity: Scalar | None
    drift: Term | None

    def __init__(
        self,
        name: str,
        *,
        equity: ArrayLike,
        equity_vol: ArrayLike,
        debt: ArrayLike,
        debt_maturity: ArrayLike | None = None,
        drift: TermLike | None = None,
        **credit: Unpack[CreditTerms],
    ) -> None:
        self._store_credit(name, credit)
        self.equity = as_leaf(f"assets.{name}.equity", equity)
        self.equity_vol = as_leaf(f"assets.{name}.equity_vol", equity_vol)
        self.debt = as_leaf(f"assets.{name}.debt", debt)
        self.debt_maturity = optional_leaf(f"assets.{name}.debt_maturity", debt_maturity)
        self.drift = as_term(f"assets.{name}.drift", drift)
        self.check()

    def check(self) -> None:
        super().check()
        key = f"assets.{self.name}"
        for field, remedy in {
            "equity": "No firm fits it: equity is an option, and so is worth more than 0.",
            "equity_vol": "No firm fits it: the equity of a risky firm has a volatility above 0.",
            "debt": "Debt must be above 0. For a firm with none, give spot and vol instead.",
        }.items():
            require(f"{key}.{field}", getattr(self, field), lambda x: x > 0, remedy)
        require_fraction(f"{key}.equity_vol", self.equity_vol, MAX_VOL)
        remedy = f"Give the years until the debt is due, above 0 and at most {MAX_YEARS:g}."
        require(
            f"{key}.debt_maturity", self.debt_maturity, lambda x: (x > 0) & (x <= MAX_YEARS), remedy
        )
        check_term(f"{key}.drift", self.drift, require_fraction, MAX_DRIFT)


class Index(Printed):
    """An index that can be traded continuously. `drift` is its total return, by default `rate`.

    `spot` is the price of a unit, such as a future. It serves only to give the hedge in units too.
    """

    name: str = eqx.field(static=True)
    vol: Term
    drift: Term | None
    spot: Scalar | None

    def __init__(
        self,
        name: str,
        *,
        vol: TermLike,
        drift: TermLike | None = None,
        spot: ArrayLike | None = None,
    ) -> None:
        self.name, self.spot = name, optional_leaf(f"indices.{name}.spot", spot)
        self.vol = as_term(f"indices.{name}.vol", as_leaf("vol", vol) if vol is None else vol)
        self.drift = as_term(f"indices.{name}.drift", drift)
        self.check()

    def check(self) -> None:
        key, remedy = f"indices.{self.name}", "An index needs a volatility above 0."
        require(f"{key}.spot", self.spot, lambda x: x > 0, "A spot must be above 0.")
        check_term(f"{key}.vol", self.vol, require, lambda x: x > 0, remedy)
        check_term(f"{key}.vol", self.vol, require_fraction, MAX_VOL)
        check_term(f"{key}.drift", self.drift, require_fraction, MAX_DRIFT)
