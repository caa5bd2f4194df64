"""How far a quote moves when its estimated correlations go to the ends of their intervals."""

import dataclasses
from collections.abc import Callable

import numpy as np

from jaxhedge.loading.histories import Filled
from jaxhedge.model.deal import Deal
from jaxhedge.model.numbers import replaced
from jaxhedge.pricing.results import Quote

# Each end costs a quote. With more pairs than this, those of the claim's assets move together.
_MOST_APART = 6


@dataclasses.dataclass(frozen=True)
class End:
    correlation: list[float]
    """For each of the pairs."""
    is_cut_short: bool
    """Whether it stops before the interval's end, where no valid matrix exists."""
    prices: dict[str, float | None]
    """By side."""


@dataclasses.dataclass(frozen=True)
class Range:
    pairs: list[tuple[str, str]]
    low: End
    high: End


def correlation_ranges(deal: Deal, filled: Filled, quote: Callable[[Deal], Quote]) -> list[Range]:
    """The proxies' quotes stay as they are, and the hedge is sought again."""
    used, claimed = (
        {*deal.used_assets, *deal.market.index_names},
        {x for leg in deal.claim for x in leg.assets},
    )
    pairs = [pair for pair in filled.pairs if used.issuperset(pair)]
    groups = [[pair] for pair in pairs]
    if len(pairs) > _MOST_APART:
        groups = [[pair for pair in pairs if claimed.intersection(pair)] or pairs]
    found, market = filled.estimate, deal.market

    def end(group: list[tuple[str, str]], bounds: np.ndarray) -> End:
        moved, wanted = [market.pair(*pair) for pair in group], np.array(market.correlation)
        wanted[moved] = [bounds[found.names.index(a), found.names.index(b)] for a, b in group]
        free = [market.pair(*pair) for pair in filled.pairs if pair not in group]
        for share in (1, 0.8, 0.6, 0.4, 0.2, 0):
            between = np.array(market.correlation + share * (wanted - market.correlation))
            valid = _completed(between, free, len(market.names)) if share else between
            if valid is not None:
                sides = quote(replaced(deal, market=replaced(market, correlation=valid))).sides
                return End(valid[moved].tolist(), share < 1, {x: sides[x].price for x in sides})
        raise AssertionError("the deal's own correlations are valid")

    return [
        Range(group, end(group, found.correlation_low), end(group, found.correlation_high))
        for group in groups
    ]


def _completed(pairs: np.ndarray, free: list[int], size: int) -> np.ndarray | None:
    """`pairs` made valid by moving the `free` ones as little as need be, or None if that fails."""
    upper, pairs = np.triu_indices(size, 1), pairs.copy()
    for _ in range(500 if free else 1):
        matrix = np.eye(size)
        matrix[upper] = pairs
        values, vectors = np.linalg.eigh(matrix, "U")
        if values[0] > 1e-6:
            return pairs
        pairs[free] = ((vectors * np.maximum(values, 1e-3)) @ vectors.T)[upper][free]
    return None
