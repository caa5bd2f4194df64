"""The kinds of leg."""

from collections.abc import Callable, Iterable
from typing import ClassVar, Unpack

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Scalar

from jaxhedge.errors import InputError
from jaxhedge.model.legs.base import Clauses, Leg
from jaxhedge.model.legs.credit import CDS, CouponBond
from jaxhedge.model.legs.underlyings import Formula, Single, Underlying
from jaxhedge.model.numbers import as_leaf, optional_leaf, require

# A strike below this share of the underlying's size says nothing about the size of the leg.
_SMALL_STRIKE = 0.05


class _Struck(Leg):
    """A leg with a strike. Subclasses restate `__init__`, or type checkers would invent one."""

    strike: Scalar

    def __init__(
        self,
        underlying: str | Underlying,
        *,
        strike: ArrayLike,
        quantity: ArrayLike = 1.0,
        maturity: ArrayLike | None = None,
        **clauses: Unpack[Clauses],
    ) -> None:
        self._store(underlying, strike)
        self._store_common(quantity, maturity, clauses)
        self.check()

    def _store(self, underlying: str | Underlying, strike: ArrayLike) -> None:
        if not isinstance(underlying, str | Underlying):
            raise InputError(
                "asset", f"expected a name, Basket, BestOf or WorstOf, not {underlying!r}."
            )
        self.underlying = Single(underlying) if isinstance(underlying, str) else underlying
        self.strike = as_leaf("strike", strike)

    def unit_notional(self, spots: Float[Array, " members"]) -> Scalar:
        strike, size = jnp.abs(self.strike), self.underlying.size(spots)
        return jnp.where(strike >= _SMALL_STRIKE * size, strike, size)

    def check(self) -> None:
        super().check()
        require(
            "strike",
            self.strike,
            lambda x: (x >= 0) | (self.is_average or not self.underlying.always_positive),
            "Prices stay above 0, so only a leg with weights or fixings can have a negative "
            "strike.",
        )


class Bond(_Struck):
    """A firm's zero-coupon debt with face `strike`: pays `min(Y, strike)`."""

    __init__ = _Struck.__init__

    @property
    def face(self) -> Scalar:
        return self.strike

    def payoff(self, level: Array) -> Array:
        return level.clip(max=self.strike)

    def kinks(self) -> tuple[tuple[Scalar, float], ...]:
        return ((self.strike, -1.0),)

    def crossing(self) -> Scalar | None:
        return None if self.is_never_negative else 0 * self.strike

    def check(self) -> None:
        super().check()
        is_possible = not self.underlying.always_positive
        require("strike", self.strike, lambda x: (x >= 0) | is_possible, "A face is 0 or more.")

    @property
    def is_never_negative(self) -> bool:
        return self.underlying.always_positive

    @property
    def bounded(self) -> bool:
        return self.underlying.always_positive


class Forward(_Struck):
    """A forward, which pays `Y - strike` on the underlying's level `Y`."""

    __init__ = _Struck.__init__

    def payoff(self, level: Array) -> Array:
        return level - self.strike

    def crossing(self) -> Scalar:
        return self.strike


class _Option(_Struck):
    cap: Scalar | None

    _sign: ClassVar[float]

    def __init__(
        self,
        underlying: str | Underlying,
        *,
        strike: ArrayLike,
        cap: ArrayLike | None = None,
        quantity: ArrayLike = 1.0,
        maturity: ArrayLike | None = None,
        **clauses: Unpack[Clauses],
    ) -> None:
        self._store(underlying, strike)
        self._store_common(quantity, maturity, clauses)
        self.cap = optional_leaf("cap", cap)
        self.check()

    def payoff(self, level: Array) -> Array:
        return (self._sign * (level - self.strike)).clip(min=0, max=self.cap)

    def kinks(self) -> tuple[tuple[Scalar, float], ...]:
        if self.cap is None:
            return ((self.strike, 1.0),)
        return (self.strike, 1.0), (self.strike + self._sign * self.cap, -1.0)

    @property
    def is_never_negative(self) -> bool:
        return True

    @property
    def bounded(self) -> bool:
        return self.cap is not None or (self._sign < 0 and self.underlying.always_positive)

    def check(self) -> None:
        super().check()
        require("cap", self.cap, lambda x: x > 0, "A cap is the most that a unit pays: above 0.")


class Call(_Option):
    """A call, which pays `max(Y - strike, 0)`, and at most `cap` a unit if that is given."""

    __init__ = _Option.__init__
    _sign = 1.0


class Put(_Option):
    """A put, which pays `max(strike - Y, 0)`, and at most `cap` a unit if that is given."""

    __init__ = _Option.__init__
    _sign = -1.0


class _Digital(_Struck):
    __init__ = _Struck.__init__
    _sign: ClassVar[float]

    def payoff(self, level: Array) -> Array:
        above = (level > self.strike).astype(level.dtype)
        return above if self._sign > 0 else 1 - above

    def jump(self) -> tuple[Scalar, float]:
        return self.strike, self._sign

    def unit_notional(self, spots: Float[Array, " members"]) -> Scalar:
        return jnp.ones(())

    @property
    def is_never_negative(self) -> bool:
        return True

    @property
    def bounded(self) -> bool:
        return True


class DigitalCall(_Digital):
    """A digital call, which pays 1 if the underlying's level `Y` ends above `strike`."""

    __init__ = _Struck.__init__
    _sign = 1.0


class DigitalPut(_Digital):
    """A digital put, which pays 1 if the underlying's level `Y` ends at or below `strike`."""

    __init__ = _Struck.__init__
    _sign = -1.0


class Custom(Leg):
    """A leg that pays `function(prices)`, where `prices` is a vector in the order of `assets`.

    A plain function is structure: make it once, since each new one compiles anew. To differentiate
    or change its parameters, pass an Equinox module or a `jax.tree_util.Partial`. `notional` is the
    size of a unit, which sets the default tolerance; by default it is the largest spot.

    >>> geometric_put = Custom(lambda y: jnp.maximum(100 - jnp.sqrt(y[0] * y[1]), 0), ["a", "b"])
    """

    notional: float | None = eqx.field(static=True)

    def __init__(
        self,
        function: Callable[[Array], ArrayLike],
        assets: Iterable[str],
        *,
        quantity: ArrayLike = 1.0,
        maturity: ArrayLike | None = None,
        notional: float | None = None,
        **clauses: Unpack[Clauses],
    ) -> None:
        self.underlying = Formula(function, assets)
        self._store_common(quantity, maturity, clauses)
        self.notional = None if notional is None else float(notional)
        self.check()

    def payoff(self, level: Array) -> Array:
        return level

    def unit_notional(self, spots: Float[Array, " members"]) -> Scalar:
        return self.underlying.size(spots) if self.notional is None else jnp.array(self.notional)

    def check(self) -> None:
        super().check()
        require("notional", self.notional, lambda x: x > 0, "A notional must be above 0.")


LEG_TYPES: dict[str, Callable[..., Leg]] = {
    "bond": Bond,
    "call": Call,
    "put": Put,
    "digital_call": DigitalCall,
    "digital_put": DigitalPut,
    "forward": Forward,
    "coupon_bond": CouponBond,
    "cds": CDS,
}
"""The leg for each `type` of a deal file."""
