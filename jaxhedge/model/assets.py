"""The members of a market: assets and firms that cannot be traded, and indices that can."""

import equinox as eqx
import numpy as np
from jaxtyping import ArrayLike, Scalar

from jaxhedge.errors import InputError
from jaxhedge.model.curves import Curve, Term, TermLike, as_term, check_term
from jaxhedge.model.numbers import as_leaf, replaced, require, require_fraction
from jaxhedge.numerics.drivers import array_module

MAX_VOL = 5.0
MAX_RATE = 1.0
MAX_DRIFT = 2.0


class Asset(eqx.Module):
    """An asset that cannot be traded: `dY / Y = drift dt + vol dW` in the real world.

    Without `drift`, it is `rate - dividend_yield` plus the premium that the asset's correlation
    with the indices earns, so that prices tend to Black-Scholes as risk aversion vanishes. That
    default follows a change in the other inputs; a given drift stays put.

    `forward` sets the drift so that a forward contract at that price is fair as risk aversion
    vanishes. It is one price for the deal's maturity, or pairs of a time and a price. `vol_from`
    names a proxy on this asset, in place of `vol`, and implies the volatility from its quote.
    """

    name: str = eqx.field(static=True)
    spot: Scalar
    vol: Term | None
    drift: Term | None
    dividend_yield: Term | None
    forward: Term | None
    vol_from: str | None = eqx.field(static=True)

    def __init__(
        self,
        name: str,
        *,
        spot: ArrayLike,
        vol: TermLike | None = None,
        drift: TermLike | None = None,
        dividend_yield: TermLike | None = None,
        forward: TermLike | None = None,
        vol_from: str | None = None,
    ) -> None:
        self.name, self.vol_from = name, vol_from
        self.spot = as_leaf(f"assets.{name}.spot", spot)
        self.vol = as_term(f"assets.{name}.vol", vol)
        self.drift = as_term(f"assets.{name}.drift", drift)
        self.dividend_yield = as_term(f"assets.{name}.dividend_yield", dividend_yield)
        self.forward = as_term(f"assets.{name}.forward", forward)
        self.check()

    def check(self) -> None:
        key = f"assets.{self.name}"
        require(f"{key}.spot", self.spot, lambda x: x > 0, "A spot must be above 0.")
        if (self.vol is None) == (self.vol_from is None):
            found = "this key is missing" if self.vol is None else "vol_from is given too"
            raise InputError(f"{key}.vol", f"{found}. Give a vol, or name a proxy in vol_from.")
        remedy = "A volatility cannot be negative."
        check_term(f"{key}.vol", self.vol, require, lambda x: x >= 0, remedy)
        check_term(f"{key}.vol", self.vol, require_fraction, MAX_VOL)
        check_term(f"{key}.drift", self.drift, require_fraction, MAX_DRIFT)
        check_term(f"{key}.dividend_yield", self.dividend_yield, require_fraction, MAX_RATE)
        remedy = "A forward price must be above 0."
        check_term(f"{key}.forward", self.forward, require, lambda x: x > 0, remedy)
        given = [x for x in ("drift", "forward", "dividend_yield") if getattr(self, x) is not None]
        if len(given) > 1:
            raise InputError(
                f"{key}.{given[1]}",
                f"it would be ignored, since {given[0]} is given. Keep one: {given[0]} already "
                "allows for dividends and other carry.",
            )

    @property
    def drift_source(self) -> str:
        if self.drift is not None:
            return "given"
        return "default" if self.forward is None else "forward"

    def own_drift(self) -> Term:
        """What the drift has beside the rate and the premium. A forward must have its times."""
        if self.drift is not None:
            return self.drift
        if isinstance(self.forward, Curve):
            xp, times = array_module(self), self.forward.times
            logs = xp.log(xp.append(self.spot, self.forward.values))
            return replaced(self.forward, values=xp.diff(logs) / xp.diff(times, prepend=0))
        if isinstance(self.dividend_yield, Curve):
            return replaced(self.dividend_yield, values=-self.dividend_yield.values)
        return np.zeros(()) if self.dividend_yield is None else -self.dividend_yield  # pyright: ignore[reportReturnType]


class Firm(eqx.Module):
    """A firm's assets, whose value and volatility follow from its equity by Merton's model.

    The equity is a call on the assets, struck at `debt` and due at the deal's maturity. The drift
    is as for `Asset`. Derivatives pass through the solution implicitly.
    """

    name: str = eqx.field(static=True)
    equity: Scalar
    equity_vol: Scalar
    debt: Scalar
    drift: Term | None

    def __init__(
        self,
        name: str,
        *,
        equity: ArrayLike,
        equity_vol: ArrayLike,
        debt: ArrayLike,
        drift: TermLike | None = None,
    ) -> None:
        self.name = name
        self.equity = as_leaf(f"assets.{name}.equity", equity)
        self.equity_vol = as_leaf(f"assets.{name}.equity_vol", equity_vol)
        self.debt = as_leaf(f"assets.{name}.debt", debt)
        self.drift = as_term(f"assets.{name}.drift", drift)
        self.check()

    def check(self) -> None:
        key = f"assets.{self.name}"
        for field, remedy in {
            "equity": "No firm fits it: equity is an option, and so is worth more than 0.",
            "equity_vol": "No firm fits it: the equity of a risky firm has a volatility above 0.",
            "debt": "Debt must be above 0. For a firm with none, give spot and vol instead.",
        }.items():
            require(f"{key}.{field}", getattr(self, field), lambda x: x > 0, remedy)
        require_fraction(f"{key}.equity_vol", self.equity_vol, MAX_VOL)
        check_term(f"{key}.drift", self.drift, require_fraction, MAX_DRIFT)


class Index(eqx.Module):
    """An index that can be traded continuously. `drift` is its total return, by default `rate`."""

    name: str = eqx.field(static=True)
    vol: Term
    drift: Term | None

    def __init__(self, name: str, *, vol: TermLike, drift: TermLike | None = None) -> None:
        self.name = name
        self.vol = as_term(f"indices.{name}.vol", as_leaf("vol", vol) if vol is None else vol)
        self.drift = as_term(f"indices.{name}.drift", drift)
        self.check()

    def check(self) -> None:
        key, remedy = f"indices.{self.name}", "An index needs a volatility above 0."
        check_term(f"{key}.vol", self.vol, require, lambda x: x > 0, remedy)
        check_term(f"{key}.vol", self.vol, require_fraction, MAX_VOL)
        check_term(f"{key}.drift", self.drift, require_fraction, MAX_DRIFT)
