"""Whether a claim is simply an asset that is held until some dates, such as locked-up shares."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxhedge.model.deal import Deal
from jaxhedge.model.legs.credit import CreditLeg
from jaxhedge.model.legs.underlyings import Basket, Single

# Multiples of today's level, at which a holding pays in proportion.
_LEVELS = np.append(1e-6, np.geomspace(0.01, 100, 81))
# A strike below this share of the level, such as a share's par value, is as good as none.
_SLIGHT = 5e-3


def is_holding(deal: Deal, spots: Mapping[str, float]) -> bool:
    """Whether on each of its dates the claim pays a positive multiple of a price or of a basket.

    That covers a forward or a call with a strike of 0, and any legs that add up to one.
    """
    paid: dict[Any, Any] = {}
    for leg in deal.claim:
        underlying = leg.underlying
        is_long = isinstance(underlying, Basket) and underlying.span()[0] == 0
        if (
            isinstance(leg, CreditLeg)
            or leg.barrier
            or not (is_long or isinstance(underlying, Single))
        ):
            return False
        if not set(underlying.assets) <= spots.keys():
            return False
        level = underlying.at(np.array([spots[x] for x in underlying.assets]))
        clauses = (repr(getattr(leg, x)) for x in leg.clauses)
        key = float(deal.maturity_of(leg)), repr(underlying), *clauses
        paid[key] = paid.get(key, 0) + leg.quantity * leg.payoff(level * _LEVELS)
    return all(map(_is_proportional, paid.values()))


def _is_proportional(paid: np.ndarray) -> bool:
    today = paid[-1] / _LEVELS[-1]
    return bool(today > 0 and (abs(paid - today * _LEVELS) <= _SLIGHT * today).all())
