"""The proxies' quotes and limits as arrays, and the cash that a trade in them brings."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxhedge.model.numbers import stack
from jaxhedge.numerics.drivers import array_module, is_traced
from jaxhedge.resolve.resolved import ResolvedDeal

# Arrays of either driver.
Vector = Float[Any, " proxies"]
Matrix = Float[Any, "proxies proxies"]


class Quotes(NamedTuple):
    """The proxies' quotes, and the limits `lower` and `upper` on `α`, the number of each sold."""

    mid: Vector
    half_spread: Vector
    lower: Vector
    upper: Vector
    on_smile: Any = False
    """Whether a smile was fitted to each proxy's quotes, so that any value inside them is fair."""
    rounding: Any = None
    """The value of `softness`, or None where no belief is sought, to keep it out of a program."""
    lot: Any = None
    """Each proxy's lot size, or 0 if it trades in any amount. None if no proxy has a lot."""

    @classmethod
    def of(cls, deal: ResolvedDeal) -> "Quotes":
        bid, ask = (stack([x.quotes[i] for x in deal.proxies]) for i in (0, 1))
        max_buy = stack([np.inf if x.max_buy is None else x.max_buy for x in deal.proxies])
        max_sell = stack([np.inf if x.max_sell is None else x.max_sell for x in deal.proxies])
        on_smile = np.array([x.on_smile for x in deal.proxies], bool)
        lot = None
        if any(x.lot is not None for x in deal.proxies):
            lot = stack([0.0 if x.lot is None else x.lot for x in deal.proxies])
        fields = (bid + ask) / 2, (ask - bid) / 2, -max_buy, max_sell
        return cls(*fields, on_smile, None if deal.bet else np.zeros(()), lot)

    @property
    def softness(self) -> Any:
        """Money by which the kink of a spread is rounded off. It is 0 for all that is traded."""
        return 0.0 if self.rounding is None else self.rounding

    def holding_lots(self, alpha: Any) -> "Quotes":
        """The quotes with limits that pin each proxy with a lot to `alpha`, in whole lots."""
        if self.lot is None:
            return self
        xp, is_whole = array_module(self, alpha), self.lot > 0
        held = self.lot * xp.round(alpha / xp.where(is_whole, self.lot, 1))
        lower, upper = (xp.where(is_whole, held, x) for x in (self.lower, self.upper))
        return self._replace(lower=lower, upper=upper)

    def unlimited(self) -> "Quotes":
        """The quotes with no limits and no lots."""
        far, lot = np.full(len(self.mid), np.inf), None if self.lot is None else 0 * self.lot
        return self._replace(lower=-far, upper=far, lot=lot)

    def cost(self, alpha: Any) -> Scalar:
        """The cost of crossing the spreads on the trade `alpha`, against trading at the mids."""
        return soft_abs(self.half_spread * alpha, self.softness).sum()

    def premium(self, alpha: Any) -> Scalar:
        """The cash from selling at the bid and buying at the ask."""
        return (alpha * self.mid).sum() - self.cost(alpha)

    def clip(self, alpha: Any) -> Vector:
        xp = array_module(self, alpha)
        below = xp.where(alpha <= self.lower, self.lower, alpha)
        return xp.where(alpha >= self.upper, self.upper, below)

    def is_free(self, alpha: Any) -> Array:
        """Whether each entry of `alpha` is held neither by a limit nor by a spread's kink."""
        is_smooth = (alpha != 0) | (self.half_spread == 0) | (self.softness > 0)
        return (alpha > self.lower) & (alpha < self.upper) & is_smooth


def soft_abs(x: Any, softness: Any) -> Any:
    """A smooth `|x|`, whose slope a log barrier of weight `softness` keeps inside ±1."""
    if not is_traced(softness) and softness == 0:
        return abs(x)
    xp = array_module(x, softness)
    weight = xp.where(softness > 0, softness, 1)
    excess = x * x / (xp.sqrt(weight**2 + x * x) + weight)
    return xp.where(softness > 0, excess - weight * xp.log1p(excess / (2 * weight)), abs(x))
