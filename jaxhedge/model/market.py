"""The market: assets that cannot be traded, indices that can, and how they move together."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxhedge.errors import InputError, suggestion
from jaxhedge.model import correlation as correlations
from jaxhedge.model.assets import MAX_RATE, Asset, Firm, Index
from jaxhedge.model.curves import Curve, Term, TermLike, as_term, check_term, in_pieces, integral
from jaxhedge.model.dividends import Drops, log_drops
from jaxhedge.model.dynamics import Dynamics
from jaxhedge.model.events import Shock
from jaxhedge.model.numbers import as_leaf, replaced, require_fraction, require_names, stack
from jaxhedge.model.printing import Printed
from jaxhedge.model.smiles import stacked_shapes
from jaxhedge.numerics.drivers import array_module, is_traced

MAX_NAMES = 2000
MAX_SHOCKS = 200
MARKET_CHANGES = ("rate", "spot", "vol", "drift", "correlation")

_HAZARD = Shock("hazard", intensity=0, sizes={"asset": -1})


class Market(Printed):
    """Assets, indices, a continuously compounded rate, and the correlation of every pair.

    `correlation` maps pairs of names to numbers, or is a matrix over the assets and then the
    indices. It is stored once a pair, so a gradient has one entry a pair, at `market.pair(a, b)`.
    Any rate, drift, volatility or intensity may be a `Curve`.

    >>> market = Market(
    ...     rate=0.02,
    ...     assets=[Asset("acme", spot=100, vol=0.2)],
    ...     indices=[Index("spx", vol=0.25, drift=0.08)],
    ...     correlation={("acme", "spx"): 0.4},
    ... )
    >>> float(market.correlation[market.pair("spx", "acme")])
    0.4
    """

    rate: Term
    assets: tuple[Asset | Firm, ...]
    indices: tuple[Index, ...]
    correlation: Float[Array, " pairs"]
    shocks: tuple[Shock, ...]

    def __init__(
        self,
        *,
        rate: TermLike,
        assets: Iterable[Asset | Firm],
        indices: Iterable[Index] = (),
        correlation: Mapping[tuple[str, str], ArrayLike] | Any = None,
        shocks: Iterable[Shock] = (),
    ) -> None:
        self.rate = as_term("rate", as_leaf("rate", rate) if rate is None else rate)
        self.assets = tuple(assets)
        self.indices, self.shocks = tuple(indices), tuple(shocks)
        if not self.assets:
            raise InputError("assets", "there are none. Add one, with its spot and vol.")
        names = [member.name for member in self.assets + self.indices]
        if len(names) > MAX_NAMES:
            raise InputError(
                "assets",
                f"{len(names):,} assets and indices are too many. Keep at most {MAX_NAMES:,}.",
            )
        require_names("assets and indices", names)
        if len(self.shocks) > MAX_SHOCKS:
            raise InputError(
                "shocks", f"{len(self.shocks):,} are too many. Keep at most {MAX_SHOCKS:,}."
            )
        require_names("shocks", [*names, *(shock.name for shock in self.shocks)])
        unpriced = {asset.name for asset in self.assets if not asset.has_price}
        self.correlation = correlations.pairs_from(names, correlation, unpriced)
        self.check()

    def check(self) -> None:
        check_term("rate", self.rate, require_fraction, MAX_RATE)
        for member in self.assets + self.indices + self.shocks:
            member.check()
        correlations.check(self.names, len(self.indices), self.correlation)
        names = set(self.asset_names)
        for shock, name in ((x, y) for x in self.shocks for y in x.assets if y not in names):
            hint = "Indices do not jump." if name in self.index_names else suggestion(name, names)
            raise InputError(f"shocks.{shock.name}.sizes", f"no asset is {name!r}. {hint}")
        lenders = [x.name for x in self.assets if getattr(x, "smile", None)]
        for asset in self.assets:
            if (peer := getattr(asset, "smile_from", None)) is not None and peer not in lenders:
                hint = suggestion(str(peer), lenders)
                raise InputError(
                    f"assets.{asset.name}.smile_from",
                    f"no asset with a smile of its own is {peer!r}. {hint}",
                )
        for asset in (
            x for x in self.assets if not x.has_price and not getattr(x, "defaulted", False)
        ):
            if not asset.has_hazard and not any(asset.name in x.defaults for x in self.shocks):
                raise InputError(
                    f"assets.{asset.name}.spot",
                    "this key is missing. Add it with a vol; or if only the asset's default "
                    "matters, give hazard or hazard_from.",
                )

    def replace(
        self,
        *,
        rate: TermLike | None = None,
        spot: Mapping[str, ArrayLike] | None = None,
        vol: Mapping[str, TermLike] | None = None,
        drift: Mapping[str, TermLike] | None = None,
        correlation: Mapping[tuple[str, str], ArrayLike] | None = None,
    ) -> "Market":
        """A checked copy with other figures: by name, and correlations by pair."""
        members, pairs = {x.name: x for x in self.assets + self.indices}, self.correlation
        named = {"spot": spot, "vol": vol, "drift": drift, "correlation": correlation}
        for field, given in named.items():
            if not isinstance(given, Mapping | None):
                example = "('a', 'b')" if field == "correlation" else repr(self.names[0])
                raise InputError(field, f"give it by name, such as {{{example}: {given!r}}}.")
        for field in ("spot", "vol", "drift"):
            for name, value in (named[field] or {}).items():
                if name not in members:
                    hint = suggestion(str(name), members)
                    raise InputError(field, f"no asset or index is {name!r}. {hint}")
                if not hasattr(members[name], field):
                    raise InputError(
                        field, f"{name} is a Firm, whose equity gives it. Make a new one."
                    )
                figure = (as_leaf if field == "spot" else as_term)(f"{field}.{name}", value)
                members[name] = replaced(members[name], **{field: figure})
        for pair, value in (correlation or {}).items():
            value, is_it = as_leaf("correlation", value), np.arange(len(pairs)) == self.pair(*pair)
            pairs = array_module(pairs, value).where(is_it, value, pairs)
        changed = replaced(
            self,
            rate=self.rate if rate is None else as_term("rate", rate),
            assets=tuple(members[name] for name in self.asset_names),
            indices=tuple(members[name] for name in self.index_names),
            correlation=pairs,
        )
        changed.check()
        return changed

    def printed_fields(self) -> dict[str, Any]:
        pairs, values = itertools.combinations(self.names, 2), self.correlation
        if is_traced(values) or not hasattr(values, "shape"):
            return super().printed_fields()
        by_pair = dict(zip(pairs, np.moveaxis(np.asarray(values), -1, 0), strict=False))
        return super().printed_fields() | ({"correlation": by_pair} if by_pair else {})

    def asset(self, name: str) -> Any:
        return self.assets[self.asset_names.index(name)]

    def with_asset(self, name: str, **fields: Any) -> "Market":
        """An unchecked copy of the market, with other fields in one asset."""
        assets = tuple(replaced(x, **fields) if x.name == name else x for x in self.assets)
        return replaced(self, assets=assets)

    def key_of(self, shock: Shock) -> str:
        """The key by which messages name the intensity of a shock or a hazard."""
        is_own = shock.name in self.asset_names
        return f"assets.{shock.name}.hazard" if is_own else f"shocks.{shock.name}.intensity"

    def shocks_on(self, names: Iterable[str]) -> tuple[Shock, ...]:
        """The shocks that strike these assets; then their hazards, as shocks of the same names."""
        names = set(names)
        own = tuple(
            replaced(_HAZARD, name=x.name, intensity=x.hazard, assets=(x.name,), defaults=(x.name,))
            for x in self.assets
            if x.has_hazard and x.name in names
        )
        return tuple(x for x in self.shocks if names.intersection(x.assets)) + own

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

    def discount(self, time: Any) -> Any:
        """What a unit of money at `time` is worth today."""
        starts, rates = in_pieces([self.rate])
        return array_module(rates, time).exp(-integral(starts, rates[:, 0], time))

    def forward(self, name: str, time: Any) -> Any:
        """An asset's forward price: its mean at `time`, once the indices earn the rate."""
        return self.dynamics([name], ()).forward(time)

    def dynamics(self, names: Sequence[str], shocks: Sequence[Shock] | None = None) -> Dynamics:
        """The named assets and all the indices, as arrays. Implied inputs must be resolved.

        The `shocks` are by default those on these assets. An asset with no price stays at 1.
        """
        shocks = self.shocks_on(names) if shocks is None else shocks
        by_name: dict[str, Any] = {asset.name: asset for asset in self.assets}
        assets = [by_name[name] for name in names]
        columns = [
            [self.rate],
            [np.zeros(()) if asset.vol is None else asset.vol for asset in assets],
            [asset.own_drift() for asset in assets],
            [index.vol for index in self.indices],
            [self.rate if index.drift is None else index.drift for index in self.indices],
            [shock.intensity for shock in shocks],
        ]
        starts, table = in_pieces([term for terms in columns for term in terms])
        edges = np.cumsum([0, *map(len, columns)])
        rate, vol, own_drift, index_vol, index_drift, intensity = (
            table[:, start:end] for start, end in itertools.pairwise(edges)
        )
        return Dynamics(
            starts=starts,
            rate=rate[:, 0],
            spot=stack([asset.spot if asset.has_price else 1.0 for asset in assets]),
            vol=vol,
            own_drift=own_drift,
            drift_source=tuple(asset.drift_source for asset in assets),
            index_vol=index_vol,
            index_drift=index_drift,
            correlation=self.correlation_matrix([*names, *self.index_names]),
            has_vol_curves=any(isinstance(asset.vol, Curve) for asset in assets),
            intensity=intensity if shocks else None,
            sizes=stack([_sizes(shock, names) for shock in shocks]) if shocks else None,
            shapes=stacked_shapes([asset.shapes for asset in assets]),
            drops=Drops.of([self._drops(asset) for asset in assets]),
            has_drifting_shocks=any(
                name in shock.assets and name not in shock.defaults and by_name[name].has_price
                for shock in shocks
                for name in names
            ),
        )

    def _drops(self, asset: Asset) -> tuple[Array, Array] | None:
        if asset.dividends is None:
            return None
        return asset.dividends.times, log_drops(asset.left_after_dividends(self.rate))


def _sizes(shock: Shock, names: Sequence[str]) -> Array:
    """The shock's size on each of these assets, which is 0 where it does not strike."""
    places = [shock.assets.index(x) if x in shock.assets else -1 for x in names]
    return array_module(shock.sizes).append(shock.sizes, 0.0)[np.array(places)]
