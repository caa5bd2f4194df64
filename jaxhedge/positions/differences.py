"""Where the files of one book give other figures for one thing."""

from collections.abc import Sequence
from typing import Any

from jaxhedge.errors import listing
from jaxhedge.files.deal.write import plain
from jaxhedge.positions.position import Position
from jaxhedge.positions.tables import correlation_pairs


def differences(positions: Sequence[Position], names: set[str]) -> list[str]:
    """A warning for each file that gives other figures than an older one, for these names."""
    taken: dict[str, tuple[Position, Any]] = {}
    keys: dict[Position, set[str]] = {}
    for position in positions[::-1]:
        for key, value in _figures(position, names).items():
            if (first := taken.setdefault(key, (position, value)))[1] != value:
                keys.setdefault(first[0], set()).add(key)
    return [
        f"The files differ in {listing(sorted(x), 8)}. Those of {position.path.name} count."
        for position, x in keys.items()
    ]


def _figures(position: Position, names: set[str]) -> dict[str, Any]:
    file = position.file
    figures = {key: getattr(file, key) for key in ("rate", "risk_aversion")}
    figures |= {"bet": file.bet if file.proxies else None}
    for part in ("assets", "indices"):
        for name in names & getattr(file, part).keys():
            own = plain(getattr(file, part)[name].but(history=None))
            figures[f"{part}.{name}.spot on {file.as_of}"] = own.pop("spot", None)
            if position.has_legs and "vol" in own:
                own = {"drift": "default", "dividend_yield": "default"} | own
            figures |= {f"{part}.{name}.{key}": x for key, x in own.items()}
    for name, shock in file.shocks.items():
        figures[f"shocks.{name}.intensity"] = shock.intensity
        figures |= {f"shocks.{name}.sizes.{asset}": x for asset, x in shock.sizes.items()}
    figures |= {f"correlation.{min(k)}.{max(k)}": x for k, x in correlation_pairs(file).items()}
    return {key: x for key, x in figures.items() if x is not None}
