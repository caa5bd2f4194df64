"""An estimate as the market's tables of a deal file."""

import itertools
import re
from collections.abc import Collection

import numpy as np

from jaxhedge.estimation.results import Estimate, Reading
from jaxhedge.model.correlation import nearest_correlation


def market_toml(estimate: Estimate, indices: Collection[str] = ()) -> str:
    """`[assets]`, `[indices]` and `[correlation]`, with the intervals in comments."""
    lines = [
        f"# Estimated by {estimate.method} from prices of {estimate.start} to {estimate.end}, "
        f"for a maturity of {estimate.horizon:.3g}.",
        "# The comments give 90% intervals.",
        *(f"# Warning: {_escaped(warning)}" for warning in estimate.warnings),
    ]
    for i, name in enumerate(estimate.names):
        lines += ["", f"[{'indices' if name in indices else 'assets'}.{_key(name)}]"]
        if name not in indices:
            lines.append(_spot(estimate.readings.get(name)))
        low, high = estimate.vol_low[i], estimate.vol_high[i]
        lines.append(f"vol = {estimate.vol[i]:.4g}  # {low:.3g} to {high:.3g}")

    correlation = estimate.correlation.round(4)
    if np.linalg.eigvalsh(correlation)[0] < 0:
        correlation = nearest_correlation(correlation)
    if len(estimate.names) > 1:
        lines += ["", "[correlation]"]
    for (i, first), (j, second) in itertools.combinations(enumerate(estimate.names), 2):
        low, high = estimate.correlation_low[i, j], estimate.correlation_high[i, j]
        lines.append(
            f"{_key(first)}.{_key(second)} = {correlation[i, j]:.4f}  # {low:.3f} to {high:.3f}"
        )
    return "\n".join(lines) + "\n"


def _spot(last: Reading | None) -> str:
    if last is None:
        return "# spot = ...  There is no history to take it from."
    if last.last_price is None:
        return f"# spot = ...  The history has only an adjusted price for {last.last_date}."
    return f"spot = {last.last_price!r}  # the last trade, on {last.last_date}"


def _key(name: str) -> str:
    if re.fullmatch(r"[A-Za-z0-9_-]+", name):
        return name
    return '"' + _escaped(name.replace("\\", "\\\\").replace('"', '\\"')) + '"'


def _escaped(text: str) -> str:
    """A file name that is not valid Unicode has surrogates, which TOML cannot spell."""
    text = re.sub("[\ud800-\udfff]", "\ufffd", text)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08X}" for c in text)
