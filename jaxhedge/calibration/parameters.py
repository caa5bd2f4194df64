"""What a fit varies: the coefficients of `log γ`, then free volatilities and correlations."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxhedge.calibration.batches import Place
from jaxhedge.errors import InputError, suggestion
from jaxhedge.model.curves import Curve
from jaxhedge.model.deal import Deal

# Powers of the maturity and the strike, each as a logarithm scaled to run from -1 to 1.
_TERMS = {
    "risk_aversion": (0, 0),
    "surface.maturity": (1, 0),
    "surface.strike": (0, 1),
    "surface.strike_squared": (0, 2),
    "surface.maturity_strike": (1, 1),
}


@dataclasses.dataclass(frozen=True)
class AversionSurface:
    """`log γ` as a polynomial in `log T` and `log K`, with the terms that the quotes can bear."""

    terms: list[str]
    maturities: list[float]
    strikes: list[float]
    """The lowest and the highest strike quoted, as `maturities` has those of the maturities."""

    @classmethod
    def over(cls, maturities: np.ndarray, strikes: np.ndarray) -> "AversionSurface":
        distinct = [len(np.unique(np.log(x).round(6))) for x in (maturities, strikes)]
        terms = [name for name, powers in _TERMS.items() if np.less(powers, distinct).all()]
        return cls(terms, *([float(x.min()), float(x.max())] for x in (maturities, strikes)))

    def design(self, maturity: Any, strike: Any) -> np.ndarray:
        """The design matrix: the polynomial's terms at these points, along a last axis."""

        def scaled(x: Any, ends: list[float]) -> np.ndarray:
            low, high = np.log(ends)
            return (2 * np.log(x) - low - high) / ((high - low) or 1)

        t, k = np.broadcast_arrays(scaled(maturity, self.maturities), scaled(strike, self.strikes))
        return np.stack([t**i * k**j for i, j in map(_TERMS.__getitem__, self.terms)], axis=-1)


def strikes_of(deals: Sequence[Deal]) -> np.ndarray:
    """The strike of each claim's first leg. All must be above 0, and on one underlying."""
    legs = [deal.claim[0] for deal in deals]
    strikes = np.array([getattr(leg, "strike", 0.0) for leg in legs], float)
    if len({leg.underlying.assets for leg in legs}) > 1 or not (strikes > 0).all():
        raise InputError(
            "surface",
            "it needs claims on one underlying, each with a strike above 0. Fit one risk aversion, "
            "or a surface for each underlying.",
        )
    return strikes


class FreeInputs:
    """Inputs that a fit varies, by their keys in a deal file. All the deals share them."""

    def __init__(self, keys: Sequence[str], deals: Sequence[Deal]) -> None:
        self.keys = [keys] if isinstance(keys, str) else list(keys)
        known: dict[str, tuple[tuple[str, ...], Any]] = {}
        for deal in reversed(deals if self.keys else []):
            known |= _inputs(deal)
        for key in self.keys:
            if key not in known:
                raise InputError("free", f"no input is {key!r}. {suggestion(key, known)}")
            if isinstance(known[key][1], Curve):
                raise InputError("free", f"{key} is a curve. Give it one number to start from.")
        self.names = [known[key][0] for key in self.keys]
        if len({frozenset(names) for names in self.names}) < len(self.names):
            raise InputError("free", "an input is given twice. Keep one.")
        self._is_vol = np.array([len(names) == 1 for names in self.names], bool)
        given = np.array([known[key][1] for key in self.keys], float)
        # At a correlation of 0, a price may have no slope to follow.
        correlation = np.where(given == 0, 0.1, given.clip(-0.999, 0.999))
        self.start = np.where(self._is_vol, np.log(given.clip(0.01)), np.arctanh(correlation))

    def values(self, coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inputs at these unconstrained coordinates, and their slopes in them."""
        vol, correlation = np.exp(coordinates), np.tanh(coordinates)
        slopes = np.where(self._is_vol, vol, 1 - correlation**2)
        return np.where(self._is_vol, vol, correlation), slopes

    def places(self, deal: Deal) -> tuple[Place, ...]:
        rows = {name: i for i, name in enumerate(deal.used_assets + deal.market.index_names)}
        return tuple(
            tuple(rows[name] for name in names) if rows.keys() >= set(names) else ()
            for names in self.names
        )


def _inputs(deal: Deal) -> dict[str, tuple[tuple[str, ...], Any]]:
    market, names = deal.market, deal.priced_assets + deal.market.index_names
    assets: Any = (asset for asset in market.assets if asset.name in names and not asset.has_smile)
    matrix = np.asarray(market.correlation_matrix(names))
    return {f"assets.{x.name}.vol": ((x.name,), x.vol) for x in assets} | {
        f"correlation.{a}.{b}": ((a, b), matrix[i, j])
        for (i, a), (j, b) in itertools.permutations(enumerate(names), 2)
    }
