"""The forward and the rate of one expiry, from put-call parity.

European options obey `call - put = exp(-rT) (F - K)`. American ones obey it once each has its
premium for early exercise taken off. That premium depends on `F` and `r` in turn, so they are
found by Gauss-Newton steps, with each strike's volatility from its option out of the money.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxhedge.chains.early_exercise import Tree

# Quotes that imply a rate beyond this, or leave it less certain than that, do not give one.
WILD_RATE, VAGUE_RATE = 0.3, 0.02
_MOST_STEPS = 8


class PairedQuotes(NamedTuple):
    """The strikes that have both a call and a put, with their mids."""

    strike: np.ndarray
    call: np.ndarray
    put: np.ndarray
    noise: np.ndarray
    """How far the call less the put may be from parity: half their spreads, or a tick."""


class Parity(NamedTuple):
    forward: float
    rate: float
    rate_error: float
    """0 if the rate was given."""
    misses: np.ndarray
    """Of each pair, in units of its noise."""
    spot: float | None = None
    """The one from which American options were valued. None stands for no dividends."""

    @property
    def misfit(self) -> float:
        """The mean miss of the best four fifths, since any chain has stale quotes."""
        best = np.sort(self.misses)[: len(self.misses) - len(self.misses) // 5]
        return float(best.mean()) + 0.01

    @property
    def is_sound(self) -> bool:
        return not self.rate_error or (
            abs(self.rate) <= WILD_RATE and self.rate_error <= VAGUE_RATE
        )


def pairs(options: Mapping[str, np.ndarray]) -> PairedQuotes:
    mid, width = (options["bid"] + options["ask"]) / 2, options["ask"] - options["bid"]
    calls, puts = (np.flatnonzero(options["type"] == kind) for kind in ("call", "put"))
    strikes = options["strike"]
    strike, i, j = np.intersect1d(strikes[calls], strikes[puts], return_indices=True)
    ticks = (x for x in 0.1 ** np.arange(1, 7) if np.allclose(mid / x, np.round(mid / x), rtol=0))
    # Settlement prices have no spread, but they are rounded.
    noise = np.where(width > 0, width, next(ticks, 0))
    noise = np.maximum((noise[calls[i]] + noise[puts[j]]) / 2, 1e-5 * strike)
    return PairedQuotes(strike, mid[calls[i]], mid[puts[j]], noise)


def european_parity(quotes: PairedQuotes, maturity: float, rate: float | None) -> Parity | None:
    """None if the pairs are too few or make no sense. The rate is fitted unless it is given."""
    slopes = np.column_stack([np.ones(len(quotes.strike)), -quotes.strike])
    return _fitted(slopes, quotes.call - quotes.put, quotes.noise, maturity, rate)


def american_parity(
    quotes: PairedQuotes, maturity: float, rate: float | None, spot: float | None
) -> Parity | None:
    """The same for American options. Without a spot, the underlying pays no dividends."""
    strike, found = quotes.strike, european_parity(quotes, maturity, rate)
    both = np.repeat([1, -1], len(strike)), np.tile(strike, 2)

    def tree(prepaid: float, discount: float) -> Tree:
        return Tree(spot or prepaid, prepaid / discount, -np.log(discount) / maturity, maturity)

    def gap(point: np.ndarray, vol: np.ndarray) -> np.ndarray:
        call, put = tree(*point).premium(*both, np.tile(vol, 2)).reshape(2, -1)
        return point[0] - point[1] * strike + call - put

    for _ in range(_MOST_STEPS):
        if found is None:
            break
        before = found
        discount = np.exp(-np.clip(found.rate, -WILD_RATE, WILD_RATE) * maturity)
        point = np.array([discount * found.forward, discount])
        is_call = strike >= found.forward
        vol = tree(*point).vol(2 * is_call - 1, strike, np.where(is_call, quotes.call, quotes.put))
        level, steps = gap(point, vol), 1e-3 * min(maturity, 1) * point
        slopes = np.column_stack([(gap(point - x, vol) - level) / -x.sum() for x in np.diag(steps)])
        target = quotes.call - quotes.put - level + slopes @ point
        found = _fitted(slopes, target, quotes.noise, maturity, rate)
        if (
            found
            and max(abs(found.forward / before.forward - 1), abs(found.rate - before.rate)) < 5e-5
        ):
            break
    return found and found._replace(spot=spot)


def _fitted(
    slopes: np.ndarray, target: np.ndarray, noise: np.ndarray, maturity: float, rate: float | None
) -> Parity | None:
    """Solve `slopes @ (exp(-rT) F, exp(-rT)) = target`, dropping stale pairs one by one."""
    known = [] if rate is None else [np.exp(-rate * maturity)]
    free, kept = 2 - len(known), np.ones(len(target), bool)
    if len(target) < free:
        return None
    design, target = slopes[:, :free] / noise[:, None], (target - slopes[:, free:] @ known) / noise
    while True:
        inverse = np.linalg.pinv(design[kept])
        misses = np.abs(target - design @ (solution := inverse @ target[kept]))
        if misses[kept].max() <= 1 or kept.sum() <= max(len(target) / 3, 2):
            break
        kept[(kept * misses).argmax()] = False
    prepaid, discount = map(float, [*solution, *known])
    if not (prepaid > 0 and discount > 0):
        return None
    if rate is not None:
        return Parity(prepaid / discount, rate, 0.0, misses)
    error = float(np.linalg.norm(inverse[1])) / maturity
    return Parity(prepaid / discount, float(-np.log(discount) / maturity), error, misses)
