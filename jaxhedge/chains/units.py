"""Checks that a chain's strikes and premiums are in one unit of money.

A call less a put falls by the discount factor for each unit of strike, so any other slope is the
ratio of two units. Without pairs, premiums must at least be of a size that the strikes allow.
"""

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.files.chain.read import Columns
from jaxhedge.files.wording import option


def in_one_unit(path: str, chain: Columns, notes: list[str]) -> Columns:
    """The columns to replace, where the quotes leave no doubt how. Doubt raises `InputError`."""
    strike, level, is_call = chain["strike"], chain["underlying"], chain["type"] == "call"
    dearest, slope = np.fmax.reduce(np.fmax(chain["bid"], chain["ask"])), _parity_slope(chain)
    usual = float(np.median(level[level > 0])) if (level > 0).any() else np.nan
    is_milli = 0.0003 < slope < 0.0012 and dearest > 2 and np.isnan(usual)
    if is_milli or 200 < np.median(strike) / usual < 5000:
        notes.append("The strikes are in thousandths, and were divided by 1,000.")
        return {"strike": strike / 1000}
    if usual > 5 and 0.7 < slope * usual < 1.3 and (level > 0).all():
        notes.append("The premiums are in coins, and were multiplied by the underlying's price.")
        return {"bid": chain["bid"] * level, "ask": chain["ask"] * level}
    intrinsic = np.where(is_call, level - strike, strike - level)
    deep = (intrinsic > 0.1 * level) & (chain["ask"] > 0)
    is_cheap = deep.any() and np.median(chain["ask"][deep] / intrinsic[deep]) < 0.2
    is_tiny = 0 < 500 * dearest < np.median(strike) and (strike % 100 == 0).all()
    is_dear = np.sum(chain["bid"] > 1.5 * np.where(is_call, level, strike)) > len(strike) / 4
    if slope < 0.2 or slope > 5 or (np.isnan(slope) and (is_cheap or is_tiny or is_dear)):
        raise InputError(
            path,
            f"premiums of up to {dearest:.6g} do not fit strikes near {np.median(strike):.6g}. For "
            f"strikes in thousandths give {option('strike_scale', 0.001)}. For premiums in coins "
            f"give quote_scale as the coin's price, and for cents {option('quote_scale', 0.01)}. "
            "A scale of 1 says that the file is right.",
        )
    return {}


def _parity_slope(chain: Columns) -> float:
    """NaN unless pairs of a call and a put agree on it."""
    gaps: dict[tuple, dict[float, dict[str, float]]] = {}
    groups = zip(*(chain[key].tolist() for key in ("root", "quote_date", "expiry")), strict=True)
    mids = np.where(chain["bid"] > 0, (chain["bid"] + chain["ask"]) / 2, np.nan)
    for group, strike, kind, mid in zip(groups, chain["strike"], chain["type"], mids, strict=True):
        if mid > 0:
            gaps.setdefault(group, {}).setdefault(strike, {})[kind] = mid
    slopes = []
    for quotes in gaps.values():
        line = sorted((k, x["put"] - x["call"]) for k, x in quotes.items() if len(x) == 2)
        far = zip(line, line[max(len(line) // 2, 1) :], strict=False)
        slopes += [(high - low) / (right - left) for (left, low), (right, high) in far]
    low, middle, high = np.quantile(slopes or [np.nan], [0.25, 0.5, 0.75])
    return float(middle) if 0 < high < 1.5 * low else np.nan
