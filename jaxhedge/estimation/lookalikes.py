"""The correlation proxy: an asset with no history borrows the correlations of its look-alikes."""

import dataclasses
import numbers
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from jaxhedge.errors import InputError, listing, suggestion
from jaxhedge.estimation.results import Estimate, Figures

_Figures = TypeVar("_Figures", bound=Figures)


def borrow_correlations(
    estimate: Estimate, name: str, *, like: str | Sequence[str], similarity: float
) -> Estimate:
    """The estimate with one more asset, last in its names, that has no history of its own.

    The asset's return is `similarity` times that of the look-alikes, plus a risk of its own. With
    equal weights `w` on the look-alikes and the estimated matrix `C`, its correlations are
    `similarity × Cw / √(wᵀCw)`, so the larger matrix is valid too. Its volatility is their mean.

    `similarity`, from 0 to 1, is a judgement, and the intervals do not count its error.
    """
    like = [like] if isinstance(like, str) else list(like)
    require_borrowable(estimate.names, name, like, similarity)
    weights = np.isin(estimate.names, like) / len(like)
    if weights @ estimate.correlation @ weights < 0.05:
        raise InputError(
            "like", f"{listing(like)} cancel each other out. Name look-alikes that move together."
        )

    def extended(figures: _Figures) -> _Figures:
        low, high = figures.correlation_low, figures.correlation_high
        ends = [_borrowed(weights, above, below) for above in (low, high) for below in (low, high)]
        rows = {
            "": _borrowed(weights, figures.correlation, figures.correlation),
            "_low": np.min(ends, axis=0),
            "_high": np.max(ends, axis=0),
        }
        fields = {}
        for suffix, row in rows.items():
            vol, matrix = (getattr(figures, f"{x}{suffix}") for x in ("vol", "correlation"))
            fields[f"vol{suffix}"] = np.append(vol, weights @ vol)
            fields[f"correlation{suffix}"] = _bordered(matrix, similarity * row)
        return dataclasses.replace(figures, **fields)

    naive = estimate.naive_correlation
    return dataclasses.replace(
        extended(estimate),
        names=(*estimate.names, name),
        naive_vol=np.append(estimate.naive_vol, weights @ estimate.naive_vol),
        naive_correlation=_bordered(naive, similarity * _borrowed(weights, naive, naive)),
        by_horizon=tuple(map(extended, estimate.by_horizon)),
        by_date=tuple(map(extended, estimate.by_date)),
        warnings=(
            *estimate.warnings,
            f"{name} has no history. Its figures are borrowed from {listing(like)} at a similarity "
            f"of {similarity:g}, and its intervals do not count the error of that judgement.",
        ),
    )


def require_borrowable(
    names: Sequence[str], name: str, like: Sequence[str], similarity: float
) -> None:
    if not isinstance(name, str) or not name.strip() or any(c < " " for c in name):
        raise InputError("name", f"{name!r} cannot be a name. Use printable text.")
    if name in names:
        raise InputError("name", f"{name!r} has figures already. Give the new asset its own name.")
    for other in like:
        if other not in names:
            raise InputError("like", f"no series is {other!r}. {suggestion(str(other), names)}")
    if not like or len(set(like)) < len(like):
        raise InputError("like", f"it is {list(like)}. Name at least one look-alike, each once.")
    if not isinstance(similarity, numbers.Real) or not 0 <= float(similarity) <= 1:
        raise InputError(
            "similarity",
            f"{similarity!r} is not allowed. It is the correlation with the look-alikes: give a "
            "fraction from 0 to 1, such as 0.8.",
        )


def _borrowed(weights: np.ndarray, above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """`Cw / √(wᵀCw)`, with a `C` for each side of the fraction so that bounds can be taken."""
    return np.clip(above @ weights / np.sqrt(max(weights @ below @ weights, 1e-12)), -1, 1)


def _bordered(matrix: np.ndarray, row: np.ndarray) -> np.ndarray:
    return np.block([[matrix, row[:, None]], [row, 1]])
