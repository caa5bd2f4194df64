"""The market: assets that cannot be traded, indices that can, and how they move together."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Scalar

from jaxhedge.errors import InputError, suggestion
from jaxhedge.model import correlation as correlations
from jaxhedge.model.dynamics import Dynamics
from jaxhedge.model.numbers import (
    as_leaf,
    optional_leaf,
    require,
    require_fraction,
    require_names,
    stack,
)

MAX_NAMES = 2000
MAX_VOL = 5.0
MAX_RATE = 1.0
MAX_DRIFT = 2.0


class Asset(eqx.Module):
    """An asset that cannot be traded: `dY / Y = drift dt + vol dW` in the real world.

    Without `drift`, it is `rate - dividend_yield` plus the premium that the asset's correlation
    with the indices earns, so that prices tend to Black-Scholes as risk aversion vanishes. That
    default follows a change in the other inputs; a given drift stays put.
    """

    name: str = eqx.field(static=True)
    spot: Scalar
    vol: Scalar
    drift: Scalar | None
    dividend_yield: Scalar | None

    def __init__(
        self,
        name: str,
        *,
        spot: ArrayLike,
        vol: ArrayLike,
        drift: ArrayLike | None = None,
        dividend_yield: ArrayLike | None = None,
    ) -> None:
        self.name = name
        self.spot = as_leaf(f"assets.{name}.spot", spot)
        self.vol = as_leaf(f"assets.{name}.vol", vol)
        self.drift = optional_leaf(f"assets.{name}.drift", drift)
        self.dividend_yield = optional_leaf(f"assets.{name}.dividend_yield", dividend_yield)
        self.check()

    def check(self) -> None:
        key = f"assets.{self.name}"
        require(f"{key}.spot", self.spot, lambda x: x > 0, "A spot must be above 0.")
        require(f"{key}.vol", self.vol, lambda x: x >= 0, "A volatility cannot be negative.")
        require_fraction(f"{key}.vol", self.vol, MAX_VOL)
        require_fraction(f"{key}.drift", self.drift, MAX_DRIFT)
        require_fraction(f"{key}.dividend_yield", self.dividend_yield, MAX_RATE)
        if self.drift is not None and self.dividend_yield is not None:
            raise InputError(
                f"{key}.dividend_yield",
                "it would be ignored, since drift is given. Keep one: drift is the growth of the "
                "price after dividends.",
            )


class Index(eqx.Module):
    """An index that can be traded continuously. `drift` is its total return, by default `rate`."""

    name: str = eqx.field(static=True)
    vol: Scalar
    drift: Scalar | None

    def __init__(self, name: str, *, vol: ArrayLike, drift: ArrayLike | None = None) -> None:
        self.name = name
        self.vol = as_leaf(f"indices.{name}.vol", vol)
        self.drift = optional_leaf(f"indices.{name}.drift", drift)
        self.check()

    def check(self) -> None:
        key = f"indices.{self.name}"
        require(f"{key}.vol", self.vol, lambda x: x > 0, "An index needs a volatility above 0.")
        require_fraction(f"{key}.vol", self.vol, MAX_VOL)
        require_fraction(f"{key}.drift", self.drift, MAX_DRIFT)


class Market(eqx.Module):
    """Assets, indices, a continuously compounded rate, and the correlation of every pair.

    `correlation` maps pairs of names to numbers, or is a matrix over the assets and then the
    indices. It is stored once a pair, so a gradient has one entry a pair, at `market.pair(a, b)`.

    >>> market = Market(
    ...     rate=0.02,
    ...     assets=[Asset("acme", spot=100, vol=0.2)],
    ...     indices=[Index("spx", vol=0.25, drift=0.08)],
    ...     correlation={("acme", "spx"): 0.4},
    ... )
    >>> float(market.correlation[market.pair("spx", "acme")])
    0.4
    """

    rate: Scalar
    assets: tuple[Asset, ...]
    indices: tuple[Index, ...]
    correlation: Float[Array, " pairs"]

    def __init__(
        self,
        *,
        rate: ArrayLike,
        assets: Iterable[Asset],
        indices: Iterable[Index] = (),
        correlation: Mapping[tuple[str, str], ArrayLike] | Any = None,
    ) -> None:
        self.rate = as_leaf("rate", rate)
        self.assets = tuple(assets)
        self.indices = tuple(indices)
        if not self.assets:
            raise InputError("assets", "there are none. Add one, with its spot and vol.")
        names = [member.name for member in self.assets + self.indices]
        if len(names) > MAX_NAMES:
            raise InputError(
                "assets",
                f"{len(names):,} assets and indices are too many. Keep at most {MAX_NAMES:,}.",
            )
        require_names("assets and indices", names)
        self.correlation = correlations.pairs_from(names, correlation)
        self.check()

    def check(self) -> None:
        require_fraction("rate", self.rate, MAX_RATE)
        for member in self.assets + self.indices:
            member.check()
        correlations.check(self.names, len(self.indices), self.correlation)

    @property
    def asset_names(self) -> tuple[str, ...]:
        return tuple(asset.name for asset in self.assets)

    @property
    def index_names(self) -> tuple[str, ...]:
        return tuple(index.name for index in self.indices)

    @property
    def names(self) -> tuple[str, ...]:
        return self.asset_names + self.index_names

    def pair(self, first: str, second: str) -> int:
        """Where the correlation of two different names stands in `correlation`."""
        if first == second:
            raise InputError("correlation", f"{first!r} is named twice. Name two different ones.")
        return int(self._positions([first, second])[0, 1])

    def correlation_matrix(self, names: Sequence[str] | None = None) -> Float[Array, "n n"]:
        """The correlations among `names`, by default the assets and then the indices."""
        table = self._positions(self.names if names is None else names)
        return correlations.matrix_from(self.correlation, table)

    def _positions(self, names: Sequence[str]) -> np.ndarray:
        order = {name: i for i, name in enumerate(self.names)}
        for name in names:
            if name not in order:
                raise InputError("correlation", f"{name!r} is unknown. {suggestion(name, order)}")
        rows = [order[name] for name in names]
        return correlations.positions(len(order))[np.ix_(rows, rows)]

    def dynamics(self, names: Sequence[str]) -> Dynamics:
        """The named assets and all the indices, as arrays."""
        by_name = {asset.name: asset for asset in self.assets}
        assets = [by_name[name] for name in names]
        given = [0.0 if asset.drift is None else asset.drift for asset in assets]
        yields = [0.0 if asset.dividend_yield is None else asset.dividend_yield for asset in assets]
        return Dynamics(
            rate=self.rate,
            spot=stack([asset.spot for asset in assets]),
            vol=stack([asset.vol for asset in assets]),
            given_drift=stack(given),
            dividend_yield=stack(yields),
            has_drift=tuple(asset.drift is not None for asset in assets),
            index_vol=stack([index.vol for index in self.indices]),
            index_drift=stack([self.rate if x.drift is None else x.drift for x in self.indices]),
            correlation=self.correlation_matrix([*names, *self.index_names]),
        )
