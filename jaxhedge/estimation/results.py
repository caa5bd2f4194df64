"""What the estimators return: one field for each key of the JSON."""

import dataclasses
import datetime
from typing import Any

import numpy as np

from jaxhedge.shown import Shown

FORMAT = 1
Z_90 = 1.6448536269514722
# A volatility that is not known to within this factor is no estimate.
_VAGUEST = 10


class EstimationError(RuntimeError):
    """The histories were usable, but no estimate that can be trusted came of them."""


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Figures:
    """Volatilities a year and correlations of returns over `horizon` years, with 90% intervals.

    The matrices `correlation_low` and `correlation_high` bound each entry on its own, and need not
    be valid correlation matrices. `correlation` is one.
    """

    horizon: float
    start: datetime.date
    end: datetime.date
    vol: np.ndarray
    vol_low: np.ndarray
    vol_high: np.ndarray
    correlation: np.ndarray
    correlation_low: np.ndarray
    correlation_high: np.ndarray

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)

    def to_dict(self) -> dict[str, Any]:
        """Lists, numbers and text: the object that `jaxhedge estimate --json` prints."""
        return _plain(self)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Reading:
    """What was taken from one history, and what was not."""

    source: str | None
    """The file, if there was one."""
    column: str | None
    trades: int
    """How many prices the estimate rests on."""
    left_out: dict[str, int]
    """How many others there were, by reason."""
    last_date: datetime.date
    last_price: float | None
    """What the latest trade paid, even if it came after the period that the histories share.

    None if the history has only an adjusted price for that day.
    """


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Estimate(Shown, Figures):
    """Volatilities and correlations, in the order of `names`."""

    format: int = FORMAT
    method: str
    names: tuple[str, ...]
    naive_vol: np.ndarray
    naive_correlation: np.ndarray
    """From daily returns, a missing price being the last one. For comparison only."""
    readings: dict[str, Reading]
    """By name. An asset that borrowed its correlations has none."""
    warnings: tuple[str, ...]
    by_horizon: tuple[Figures, ...]
    """Over the whole period, shortest horizon first."""
    by_date: tuple[Figures, ...]
    """From wavelets only: moving windows, for each horizon that a window can measure."""


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FirmEstimate(Estimate):
    """An `Estimate` whose first name stands for a firm's value, and that value at each trade."""

    dates: np.ndarray
    value: np.ndarray
    """Filtered from the prices up to each date, in their units."""
    value_low: np.ndarray
    value_high: np.ndarray


def unbounded(vol: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """Fisher's z, with log volatilities on the diagonal: errors are nearly normal on this scale."""
    z = np.arctanh(np.clip(correlation, -1 + 1e-12, 1 - 1e-12))
    return np.where(np.eye(vol.shape[-1], dtype=bool), np.log(vol)[..., None], z)


def figures(
    horizon: float, period: np.ndarray, centre: np.ndarray, low: np.ndarray, high: np.ndarray
) -> Figures | None:
    """From matrices on the scale of `unbounded`. None if an interval says next to nothing."""
    if not np.isfinite(high - low).all() or np.diag(high - low).max() / 2 > np.log(_VAGUEST):
        return None
    fields = {}
    for suffix, matrix in (("", centre), ("_low", low), ("_high", high)):
        fields[f"vol{suffix}"] = np.exp(np.diag(matrix))
        fields[f"correlation{suffix}"] = np.where(np.eye(len(matrix)), 1, np.tanh(matrix))
    return Figures(horizon=float(horizon), start=period[0].item(), end=period[-1].item(), **fields)


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return _plain(vars(value))
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.isoformat() if isinstance(value, datetime.date) else value
