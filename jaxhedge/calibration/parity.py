"""The forward and the discount factor of one expiry, from put-call parity."""

import numpy as np

# Quotes that imply a rate beyond this, or leave it less certain than that, do not give one.
_WILD_RATE, _VAGUE_RATE = 0.3, 0.02


def parity(
    strike: np.ndarray, gap: np.ndarray, width: np.ndarray, maturity: float, rate: float | None
) -> tuple[float, float] | None:
    """The forward and the rate in `call - put = exp(-rT) (F - K)`, or None if they are unknown.

    `gap` is the call's mid less the put's, and `width` the sum of their spreads. The rate is fitted
    unless it is given. Pairs that miss the line by more than their spreads are dropped one by one,
    as stale quotes or as American options deep in the money.
    """
    if len(strike) < (2 if rate is None else 1):
        return None
    noise, kept = np.maximum(width / 2, 1e-5 * strike), np.ones(len(strike), bool)
    while True:
        weight = kept / noise**2
        centre, level = (np.average(x, weights=weight) for x in (strike, gap))
        reach = weight @ (strike - centre) ** 2
        if rate is None:
            discount = -(weight * (strike - centre)) @ (gap - level) / reach
        else:
            discount = np.exp(-rate * maturity)
        miss = kept * np.abs(gap - level + discount * (strike - centre)) / noise
        if miss.max() <= 1 or kept.sum() <= max(len(strike) / 3, 2):
            break
        kept[miss.argmax()] = False
    if not discount > 0 or not (forward := float(centre + level / discount)) > 0:
        return None
    if rate is not None:
        return forward, rate
    found = float(-np.log(discount) / maturity)
    is_sound = abs(found) <= _WILD_RATE and reach**-0.5 / maturity <= _VAGUE_RATE
    return (forward, found) if is_sound else None
