"""The forwards that a quote assumed, and where they came from."""

import collections
from typing import Any

import numpy as np

from jaxhedge.model.assets import Asset, Firm
from jaxhedge.model.deal import Deal
from jaxhedge.resolve.resolved import ResolvedDeal

# An asset's forwards follow from the first of these that it has.
_SOURCES = ("forward", "drift", "dividends", "dividend_yield")


def ends_by_asset(deal: Deal) -> dict[str, set[float]]:
    """By asset, the times at which the legs on it end. An average ends with its last fixing."""
    ends = collections.defaultdict(set)
    for leg in deal.legs:
        end = float(deal.maturity_of(leg) if leg.fixings is None else leg.fixings[-1])
        for name in leg.assets:
            ends[name].add(end)
    return ends


def forward_figures(plain: ResolvedDeal, asset: Asset | Firm, ends: set[float]) -> dict[str, Any]:
    """The fields of `AssetInputs` on forwards. `asset` is as the user gave it."""
    times = [float(plain.maturity), *sorted(ends)]
    prices = plain.market.forward(asset.name, np.array(times)).tolist()
    given = asset.printed_fields()
    return {
        "forward": prices[0],
        "forwards": list(zip(times[1:], prices[1:], strict=True)),
        "forward_source": next((key for key in _SOURCES if key in given), "rate"),
    }
