"""Smiles: as users give them, and as the shapes that a fit turns them into."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Array, ArrayLike, Float, Scalar

from jaxhedge.errors import InputError
from jaxhedge.model.numbers import (
    as_leaf,
    is_rising,
    optional_leaf,
    require,
    require_fraction,
    require_times,
    stack,
)
from jaxhedge.model.printing import Printed
from jaxhedge.model.rules import breaks
from jaxhedge.numerics.drivers import array_module
from jaxhedge.numerics.modules import Internal
from jaxhedge.numerics.quantiles import KNOTS

MAX_STRIKES, MAX_EXPIRIES = 500, 60


class VolSmile(Printed):
    """Black's volatilities by strike, for options due at `maturity`; by default the deal's.

    >>> VolSmile(strikes=[80, 100, 120], vols=[0.26, 0.22, 0.20]).vols
    array([0.26, 0.22, 0.2 ])
    """

    strikes: Float[Array, " strikes"]
    vols: Float[Array, " strikes"]
    maturity: Scalar | None

    def __init__(
        self,
        *,
        strikes: Sequence[ArrayLike] | ArrayLike,
        vols: Sequence[ArrayLike] | ArrayLike,
        maturity: ArrayLike | None = None,
    ) -> None:
        self.strikes, self.vols = _numbers("strikes", strikes), _numbers("vols", vols)
        self.maturity = optional_leaf("maturity", maturity)

    def check(self, most_vol: float) -> None:
        if len(self.vols) != len(self.strikes):
            found = f"there are {len(self.vols)} for {len(self.strikes)} strikes"
            raise InputError("vols", f"{found}. Give one for each.")
        require("strikes", self.strikes, lambda x: x > 0, "A strike is a price above 0.")
        require("vols", self.vols, lambda x: x > 0, "A volatility must be above 0.")
        require_fraction("vols", self.vols, most_vol)
        if breaks(is_rising, self.strikes):
            i = np.argmin(is_rising(self.strikes))
            raise InputError(
                "strikes",
                f"{self.strikes[i + 1]:g} follows {self.strikes[i]:g}. List the strikes in "
                "increasing order, each once.",
            )


SmileLike = VolSmile | Mapping[str, Any] | Sequence[VolSmile | Mapping[str, Any]]


def _numbers(key: str, values: Any) -> Array:
    count = len(values) if np.iterable(values) else 0  # pyright: ignore[reportArgumentType]
    if not 0 < count <= MAX_STRIKES:
        raise InputError(key, f"expected a list of 1 to {MAX_STRIKES} numbers.")
    return as_leaf(key, values, (count,))


def smile_key(key: str, place: int, count: int) -> str:
    """How messages name one of an asset's smiles."""
    return key if count == 1 else f"{key}[{place + 1}]"


def as_smiles(key: str, given: SmileLike | None) -> tuple[VolSmile, ...]:
    if given is None:
        return ()
    items = given if isinstance(given, list | tuple) else [given]
    if not items or not all(isinstance(x, VolSmile | Mapping) for x in items):
        raise InputError(key, f"expected a VolSmile, or one for each expiry, not {given!r}.")
    try:
        return tuple(x if isinstance(x, VolSmile) else VolSmile(**x) for x in items)  # pyright: ignore[reportCallIssue]
    except InputError as error:
        raise error.within(key) from None


def check_smiles(key: str, smiles: Sequence[VolSmile], most_vol: float) -> None:
    for place, smile in enumerate(smiles):
        try:
            smile.check(most_vol)
            if smile.maturity is None and len(smiles) > 1:
                raise InputError("maturity", "this key is missing. Each of several needs one.")
        except InputError as error:
            raise error.within(smile_key(key, place, len(smiles))) from None
    if times := [smile.maturity for smile in smiles if smile.maturity is not None]:
        require_times(f"{key}.maturity", stack(times), MAX_EXPIRIES)


class Shapes(Internal):
    """Smiles with their volatility taken out: the shape of a `Distribution` at each expiry.

    That distribution's log-slopes are `log_slopes` plus the log of the asset's deviation at that
    expiry. So `log_slopes` is 0 for a lognormal price, and a change in the volatility alone
    stretches the log-returns.
    """

    times: Float[Array, "*assets expiries"]
    log_slopes: Float[Array, "*assets expiries knots_less_1"]


def stacked_shapes(shapes: Sequence[Shapes | None]) -> Shapes | None:
    """The shapes of several assets in one table, or None if none has a smile.

    A shape holds from its last expiry on, so repeating it to fill a row changes nothing.
    """
    if all(x is None for x in shapes):
        return None
    flat: Any = np.ones(1), np.zeros((1, KNOTS - 1))
    xp, filled = array_module(shapes), [Shapes(*flat) if x is None else x for x in shapes]
    places = np.arange(max(len(x.times) for x in filled))
    rows = [np.minimum(places, len(x.times) - 1) for x in filled]
    return Shapes(
        xp.stack([x.times[i] * (1 + places - i) for x, i in zip(filled, rows, strict=True)]),
        xp.stack([x.log_slopes[i] for x, i in zip(filled, rows, strict=True)]),
    )
