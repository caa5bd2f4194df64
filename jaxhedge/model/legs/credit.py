"""Credit legs, which pay by when their asset defaults and not by its price."""

import abc
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Scalar

from jaxhedge.errors import InputError
from jaxhedge.model.legs.base import Leg
from jaxhedge.model.legs.counterparty import require_recovery
from jaxhedge.model.legs.underlyings import Single
from jaxhedge.model.numbers import SAME_DATE, as_leaf, is_rising, require, require_spread, stack
from jaxhedge.model.rules import breaks
from jaxhedge.numerics.drivers import array_module, is_traced

FREQUENCIES = (1, 2, 3, 4, 6, 12)

Times = Float[Array, " coupons"]
"""When a leg's coupons are due. The last is its maturity, which may be repeated."""
Discount = Callable[[Any], Any]


class CreditLeg(Leg):
    """A leg with a face value, and coupons until its maturity or its asset's default."""

    face: Scalar
    coupon: Scalar
    recovery: Scalar
    frequency: int = eqx.field(static=True)
    coupon_times: Float[Array, " earlier"] | None

    def _store(
        self,
        asset: str,
        frequency: int,
        coupon_times: Any,
        quantity: Any,
        maturity: Any,
        **terms: Any,
    ) -> None:
        if not isinstance(asset, str):
            raise InputError("asset", f"expected the name of one asset, not {asset!r}.")
        if isinstance(frequency, bool) or is_traced(frequency) or frequency not in FREQUENCIES:
            raise InputError(
                "frequency",
                f"{frequency!r} is not allowed. Give coupons a year: 1, 2, 3, 4, 6 or 12.",
            )
        self.underlying, self.frequency = Single(asset), int(frequency)
        self.face, self.coupon, self.recovery = (as_leaf(*x) for x in terms.items())
        self.coupon_times = None
        if coupon_times is not None:
            self.coupon_times = stack([as_leaf("coupon_times", x) for x in coupon_times])
        self._store_common(quantity, maturity, {})
        self.check()

    @abc.abstractmethod
    def paid(self, times: Times, discount: Discount, default: Float[Array, " n"]) -> Array:
        """One unit's total discounted payments, for each of these times of default.

        A default on the day of a coupon comes first. One after the maturity changes nothing.
        """

    def earlier_times(self, maturity: Scalar, count: int | None = None) -> Any:
        """The times of the coupons before `maturity`. If that is traced, give their `count`."""
        if self.coupon_times is not None:
            return self.coupon_times[1:]
        if count is None:
            count = int(np.ceil(maturity * self.frequency * (1 - SAME_DATE))) - 1
        return maturity - np.arange(count, 0, -1) / self.frequency

    @property
    def obligor(self) -> str:
        return self.underlying.assets[0]

    def payoff(self, level: Array) -> Array:
        return array_module(level).zeros_like(level)

    def unit_notional(self, spots: Float[Array, " members"]) -> Scalar:
        return self.face

    @property
    def bounded(self) -> bool:
        return True

    def check(self) -> None:
        super().check()
        remedy = "A face is above 0. For a short position, give a negative quantity."
        require("face", self.face, lambda x: x > 0, remedy)
        require("coupon", self.coupon, lambda x: x >= 0, "A coupon is 0 or more: 7% is 0.07.")
        require_spread("coupon", self.coupon)
        require_recovery("recovery", self.recovery)
        require("coupon_times", times := self.coupon_times)
        if times is not None and (not len(times) or breaks(_starts_in_the_past, times)):
            raise InputError(
                "coupon_times",
                f"{times.tolist()} is not allowed. Start with the time of the last coupon, 0 or "
                "less, and list those to come before the maturity in order.",
            )


class CouponBond(CreditLeg):
    """A bond that pays coupons of `face × coupon / frequency`, and `face` at its maturity.

    The coupons' dates are counted back from the maturity. At default it pays `recovery × face` at
    once, and nothing more. For dates that are not evenly spaced, `coupon_times` lists the last
    coupon's, which is 0 or less, and then those to come before the maturity.
    """

    def __init__(
        self,
        asset: str,
        *,
        face: ArrayLike,
        coupon: ArrayLike,
        frequency: int = 2,
        recovery: ArrayLike = 0.4,
        quantity: ArrayLike = 1.0,
        maturity: ArrayLike | None = None,
        coupon_times: Sequence[ArrayLike] | None = None,
    ) -> None:
        common = asset, frequency, coupon_times, quantity, maturity
        self._store(*common, face=face, coupon=coupon, recovery=recovery)

    def paid(self, times: Times, discount: Discount, default: Float[Array, " n"]) -> Array:
        xp = array_module(self, times, default, factors := discount(times))
        coupons = xp.where(xp.diff(times, prepend=0) > 0, factors, 0) * self.coupon / self.frequency
        received = xp.where(times[:, None] < default[None, :], coupons[:, None], 0).sum(axis=0)
        recovered = self.recovery * discount(xp.minimum(default, times[-1]))
        return self.face * (received + xp.where(default > times[-1], factors[-1], recovered))

    def flows(self, count: int) -> Any:
        """What one unit promises on each of its `count` remaining dates, the face on the last."""
        return self.face * (self.coupon / self.frequency + (np.arange(count) == count - 1))

    def periods(self, maturity: Scalar, count: int) -> Any:
        """The time to each of the `count` remaining payments, in coupon periods."""
        return np.arange(1, count + 1) - self._elapsed(maturity)

    def accrued(self, maturity: Scalar) -> Any:
        """The interest on one unit since its last coupon."""
        return self.face * self.coupon / self.frequency * self._elapsed(maturity)

    def _elapsed(self, maturity: Scalar) -> Any:
        """The share of the current period that is past."""
        xp = array_module(self, maturity)
        if self.coupon_times is not None:
            last, coming = xp.append(self.coupon_times, maturity)[:2]
            return last / (last - coming)
        share = xp.ceil(maturity * self.frequency * (1 - SAME_DATE)) - maturity * self.frequency
        return xp.where(share < 0, 0, share)


class CDS(CreditLeg):
    """A credit default swap: protection bought on `face`, for a `coupon` a year from today.

    On each date it pays what has accrued. At default it receives `(1 - recovery) × face`, less what
    has accrued since. Its dates are those of a `CouponBond`.
    """

    def __init__(
        self,
        asset: str,
        *,
        face: ArrayLike,
        coupon: ArrayLike,
        frequency: int = 4,
        recovery: ArrayLike = 0.4,
        quantity: ArrayLike = 1.0,
        maturity: ArrayLike | None = None,
        coupon_times: Sequence[ArrayLike] | None = None,
    ) -> None:
        common = asset, frequency, coupon_times, quantity, maturity
        self._store(*common, face=face, coupon=coupon, recovery=recovery)

    def paid(self, times: Times, discount: Discount, default: Float[Array, " n"]) -> Array:
        xp = array_module(self, times, default, factors := discount(times))
        is_past, lengths = times[:, None] < default[None, :], xp.diff(times, prepend=0)
        premiums = xp.where(is_past, (lengths * factors)[:, None], 0).sum(axis=0)
        end = xp.where(default > times[-1], times[-1], default)
        accrued = end - xp.where(is_past, lengths[:, None], 0).sum(axis=0)
        settled = discount(end) * (1 - self.recovery - self.coupon * accrued)
        return self.face * (xp.where(default > times[-1], 0, settled) - self.coupon * premiums)


def _starts_in_the_past(times: Any) -> Any:
    """Whether coupons' times rise, and only the first is today or before."""
    return (times[0] <= 0) & (times[1:] > 0).all() & is_rising(times).all()
