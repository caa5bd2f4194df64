"""Cash dividends. On its ex day, a price drops by the cash's share of the forward just before."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxhedge.errors import InputError
from jaxhedge.model.curves import Curve, Term, check_term, in_pieces, integral
from jaxhedge.model.numbers import SAME_DATE, replaced, require
from jaxhedge.numerics.drivers import array_module

# The last moment before an ex day is earlier by this share of its time.
EVE = 10 * SAME_DATE


class Drops(NamedTuple):
    """The assets' dividends as changes in their log-prices. Short rows are filled with zeros."""

    times: Float[Array, "assets dividends"]
    logs: Float[Array, "assets dividends"]

    @classmethod
    def of(cls, rows: Sequence[tuple[Any, Any] | None]) -> "Drops | None":
        """The table of each asset's times and logs, or None if no asset has any."""
        if not (most := max(0 if row is None else len(row[0]) for row in rows)):
            return None
        xp, filled = array_module(rows), [row or (np.zeros(0),) * 2 for row in rows]
        columns = zip(*filled, strict=True)
        return cls(*(xp.stack([xp.pad(x, (0, most - len(x))) for x in y]) for y in columns))

    def by(self, time: Any, members: Any = slice(None)) -> Any:
        """What the dividends up to `time` have added to these assets' log-prices."""
        xp = array_module(self, time, members)
        times, logs = (xp.asarray(x)[members] for x in self)
        shape = np.broadcast_shapes((*np.shape(time), 1), times.shape)
        latest = xp.broadcast_to(xp.asarray(time)[..., None] * (1 + 2 * SAME_DATE), shape)
        times, logs = (xp.broadcast_to(x, shape) for x in (times, logs))
        return xp.where(times <= latest, logs, 0).sum(axis=-1)


def check_dividends(key: str, dividends: Term | None) -> None:
    """Refuse dividends that are not pairs of an ex day and cash of 0 or more."""
    if not isinstance(dividends, Curve | None):
        raise InputError(
            key,
            f"{dividends} has no day. Give pairs of an ex day and its cash, such as "
            "[[0.25, 0.6]]; or for a rate, dividend_yield.",
        )
    remedy = "A dividend is cash for one unit, 0 or more."
    check_term(key, dividends, require, lambda x: x >= 0, remedy)


def left_after(dividends: Curve, spot: Scalar, growths: Sequence[Term]) -> Float[Array, " n"]:
    """The share of the spot that is left after each dividend, if it grows at the sum of these."""
    starts, table = in_pieces(growths)
    growth = integral(starts, table.sum(axis=1), dividends.times)
    xp = array_module(dividends, spot, growth)
    return 1 - xp.cumsum(dividends.values * xp.exp(-growth)) / spot


def log_drops(left: Float[Array, " n"]) -> Float[Array, " n"]:
    """What each dividend adds to the log-price, from the shares `left_after` them."""
    xp = array_module(left)
    return xp.diff(xp.log(xp.maximum(left, 1e-30)), prepend=0)


def forward_growth(spot: Scalar, forward: Curve, dividends: Curve | None) -> Curve:
    """The rates of growth between dividends at which the spot meets these forwards."""
    xp = array_module(spot, forward, dividends)

    def growth_to(logs: Any) -> Curve:
        rises = xp.diff(xp.append(xp.log(spot), logs))
        return replaced(forward, values=rises / xp.diff(forward.times, prepend=0))

    growth = growth_to(xp.log(forward.values))
    # The drops depend on the growth, but so little that some rounds settle both.
    for _ in range(0 if dividends is None else 12):
        logs = log_drops(left_after(dividends, spot, [growth]))  # pyright: ignore[reportArgumentType]
        drops = Drops(dividends.times[None], logs[None])  # pyright: ignore[reportOptionalMemberAccess]
        growth = growth_to(xp.log(forward.values) - drops.by(forward.times, 0))
    return growth


def around(dividends: Curve) -> Float[Array, " times"]:
    """The last moment before each dividend, and then each ex day."""
    return array_module(dividends).append(dividends.times * (1 - EVE), dividends.times)
