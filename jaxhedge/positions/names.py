"""Names for legs that say whose they are."""

import collections
from collections.abc import Iterable, Sequence
from typing import Any

from jaxhedge.model.legs.payoffs import LEG_TYPES

# A name has no more assets than this in it.
_MOST_ASSETS = 3


def name_for(leg: Any) -> str:
    """A name from a leg's assets and its kind, such as `acme_coupon_bond`."""
    kind = next((name for name, x in LEG_TYPES.items() if x is type(leg)), "custom")
    return "_".join([*leg.underlying.assets[:_MOST_ASSETS], kind])


def says_whose(name: str, asset: str) -> bool:
    """Whether the asset is one of the words of a leg's name."""
    return f"_{asset}_" in f"_{name}_"


def numbered(names: Sequence[str], taken: Iterable[str] = ()) -> list[str]:
    """The names, with a number after each that an earlier one or a `taken` one already has."""
    used, found, counts = set(taken), [], collections.Counter[str]()
    for name in names:
        own = name
        while own in used:
            counts[name] += 1
            own = f"{name}_{counts[name] + 1}"
        used.add(own)
        found.append(own)
    return found
