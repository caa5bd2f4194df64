"""The value near one hedge as a certainty equivalent over fixed outcomes, and its maximum.

If the proxies pay `G` and have the marginal prices `p`, selling `Δ` more of them gains

    cash(α + Δ) - cash(α) - p·Δ - (1/g) log E_Q exp(g Δ·(G - E_Q G)) - ½ ΔᵀKΔ

This is concave, and a primal-dual interior-point method maximizes it. Newton's steps depend neither
on the legs' units nor on how nearly the legs repeat each other. A plain Newton step cannot see an
outcome of tiny weight until it has made that weight explode, so each outcome also has a barrier,
which says only that no probability exceeds e.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxhedge.hedging.quotes import Matrix, Quotes, Vector, soft_abs
from jaxhedge.numerics.drivers import array_module, driver_for
from jaxhedge.numerics.linalg import solve_definite

_MAX_ITERATIONS = 300
# A step goes at most this share of the way to a barrier.
_TO_BOUNDARY = 0.99


class LocalModel(NamedTuple):
    log_weights: Float[Array, " outcomes"]
    """The log-probabilities of the outcomes under `Q`, up to a constant."""
    payoffs: Float[Array, "proxies outcomes"]
    aversion: Scalar
    quadratic: Matrix

    def normalized(self) -> "LocalModel":
        """The model with weights that sum to 1, as `mean`, `hessian` and `maximize` need."""
        xp = array_module(self)
        shifted = self.log_weights - self.log_weights.max()
        return self._replace(log_weights=shifted - xp.log(xp.exp(shifted).sum()))

    def moved(self, step: Vector) -> "LocalModel":
        """The model after selling `step` more of the proxies, which tilts `Q` exponentially."""
        tilt = self.aversion * (step @ (self.payoffs - self.mean()[:, None]))
        return self._replace(log_weights=self.log_weights + tilt).normalized()

    def mean(self) -> Vector:
        return self.payoffs @ array_module(self).exp(self.log_weights)

    def resampled(self, count: int) -> "LocalModel":
        """The model on `count` outcomes, which are evenly thinned or repeated."""
        kept = np.linspace(0, len(self.log_weights) - 1, count).round().astype(np.int32)
        repeats = np.log(np.bincount(kept)[kept]).astype(self.log_weights.dtype)
        log_weights = self.log_weights[kept] - repeats
        return self._replace(log_weights=log_weights, payoffs=self.payoffs[:, kept])

    def hessian(self) -> Matrix:
        """The negated Hessian of the value in `α`: `g` times the payoffs' covariance, plus `K`."""
        roots = array_module(self).exp(self.log_weights / 2)
        factor = (self.payoffs - self.mean()[:, None]) * roots[None, :]
        return self.aversion * (factor @ factor.T) + self.quadratic


class Maximum(NamedTuple):
    target: Vector
    """The best hedge, exactly at 0 or on a limit where it belongs there."""
    gain: Scalar
    """An upper bound on what the model gains, which `target` all but reaches."""


class _Iterate(NamedTuple):
    step: Array
    """The trade `Δ`, followed by the amount of money that keeps the weights summing to 1."""
    slack: Array
    """The distance to each outcome's barrier, then to the lower limits, then to the upper ones."""
    dual: Array
    kink_slope: Vector
    """The slope of each spread's cost, in half spreads: the dual variable of its kink."""
    barrier: Scalar
    remainder: Scalar
    """An estimate of how far the iterate's gain falls short of the maximum."""
    stiffness: tuple
    """The curvature in each proxy that is due to its outcomes, kink, lower and upper limit."""
    iterations: Any
    is_done: Any


def maximize(
    model: LocalModel, marginal: Vector, alpha: Vector, quotes: Quotes, scale: Any, accuracy: Any
) -> Maximum:
    """The hedge that maximizes the local model about `alpha`, and a bound on what it gains.

    The limits must be finite. `scale` is a guess of the gain, and `accuracy` is in money.
    """
    driver = driver_for(model, marginal, alpha, quotes)
    xp = driver.xp
    (log_q, _, g, _), h = model, quotes.half_spread
    proxies, outcomes = model.payoffs.shape
    eps, tiny = np.finfo(marginal.dtype).eps, np.finfo(marginal.dtype).tiny ** 0.5

    is_open, q = quotes.upper > quotes.lower, xp.exp(log_q)
    centred = xp.where(is_open[:, None], model.payoffs - model.mean()[:, None], 0)
    B = g * xp.concatenate([centred, -np.ones((1, outcomes), centred.dtype)])
    K, linear = xp.pad(model.quadratic, (0, 1)), xp.append(marginal - quotes.mid, 0)
    moves, identity = xp.append(is_open, True), np.eye(proxies + 1, dtype=marginal.dtype)
    # All the outcomes' barriers together weigh about as much as those of the limits.
    share = xp.concatenate([xp.full(outcomes, min(proxies / outcomes, 1)), is_open, is_open])
    total = min(proxies, outcomes) + 2 * is_open.sum(dtype=share.dtype) + 2 * proxies

    def pad(vector: Vector) -> Array:
        return xp.append(vector, 0)

    def slack_change(step: Array) -> Array:
        return xp.concatenate([-(step @ B), step[:-1], -step[:-1]])

    def split(vector: Array) -> tuple[Array, Array, Array]:
        return vector[:outcomes], vector[outcomes:-proxies], vector[-proxies:]

    def excess(log_weight: Array, u: Array) -> Array:
        """`weight × (exp(u) - 1)`, even where the weight alone underflows."""
        weight = xp.exp(log_weight)
        return xp.where(u < 1, weight * xp.expm1(xp.minimum(u, 1)), xp.exp(log_weight + u) - weight)

    def losses(steps: Array) -> Array:
        """The model's loss at each row of `steps`, with the whole cost of the spreads."""
        u, smooth = steps @ B, (steps * (linear[None, :] + steps @ K / 2)).sum(axis=1)
        costs = soft_abs(h[None, :] * (alpha[None, :] + steps[:, :-1]), quotes.softness).sum(axis=1)
        return smooth + (excess(log_q[None, :], u) - q[None, :] * u).sum(axis=1) / g + costs

    def newton(now: _Iterate) -> _Iterate:
        step, slack, barrier = now.step, now.slack, now.barrier
        u, kink, soft = step @ B, h * (alpha + step[:-1]), xp.maximum(barrier, quotes.softness)
        radius, p = xp.sqrt(soft**2 + kink**2), xp.exp(log_q + u)
        push, bend = barrier * share / slack, now.dual / slack
        (wall, below, above), (wall_bend, *limit_bend) = split(push), split(bend)
        smooth, kink_slope = linear + K @ step + B @ excess(log_q, u) / g, kink / (soft + radius)
        gradient = smooth + B @ wall + pad(h * kink_slope - below + above)
        kink_bend = xp.maximum(1 - now.kink_slope * kink / radius, eps) / (soft + radius)
        factor = B * xp.sqrt(p / g + wall_bend)[None, :]
        hessian = factor @ factor.T + K
        diagonal = (hessian * identity).sum(axis=1)
        stiffness = diagonal[:-1], h * h * kink_bend, *limit_bend
        diagonal += pad(sum(stiffness[1:]))

        # Scaled to a unit diagonal, and with a ridge of the size of rounding.
        unit = xp.where(moves, 1 / xp.sqrt(diagonal + tiny), 0)
        scaled = unit[:, None] * hessian * unit[None, :]
        scaled = xp.where(identity > 0, 1 + (16 + proxies) * eps, xp.nan_to_num(scaled))
        direction = -unit * solve_definite(scaled, unit * gradient)
        decrement, change = -(gradient @ direction), slack_change(direction)
        du, dkink = -change[:outcomes], h * direction[:-1]

        def is_too_long(length: Scalar) -> Any:
            """Whether a step fails Armijo's test, from differences that keep their digits."""
            rise = length * (smooth @ direction + length * (direction @ K @ direction) / 2)
            rise += (excess(log_q + u, length * du) - p * length * du).sum() / g
            rise -= barrier * (share * xp.log1p(length * change / slack)).sum()
            later = xp.sqrt(soft**2 + (kink + length * dkink) ** 2)
            longer = length * dkink * (2 * kink + length * dkink) / (later + radius)
            rise += (longer - soft * xp.log((soft + later) / (soft + radius))).sum()
            return ~(rise <= -1e-4 * length * decrement + 8 * eps * proxies * soft) & (
                length > 1e-9
            )

        longest = _TO_BOUNDARY / xp.maximum((-change / slack * (share > 0)).max(), _TO_BOUNDARY)
        length = driver.while_loop(is_too_long, lambda length: length / 3, longest)
        is_stuck = ~(length > 1e-9 * xp.minimum(longest, 1e-3)) | ~xp.isfinite(decrement)
        is_stuck |= (length <= 1e-9) & (longest > 1e-9)

        def unless_stuck(new: Array, old: Array) -> Array:
            return xp.where(is_stuck, old, new)

        dual = xp.maximum(push - bend * change, now.dual / 100)
        slope = kink_slope + kink_bend * dkink
        slope = xp.clip(slope, -1 + (1 + now.kink_slope) / 100, 1 - (1 - now.kink_slope) / 100)
        remainder = total * barrier + xp.abs(decrement)
        is_centred = decrement <= total * barrier
        lower = xp.maximum(barrier * xp.where(length > 0.9, 0.03, 0.2), accuracy / (3 * total))
        return _Iterate(
            step=unless_stuck(step + length * direction, step),
            slack=unless_stuck(xp.where(share > 0, slack + length * change, 1), slack),
            dual=dual,
            kink_slope=slope,
            barrier=xp.where(is_centred, lower, barrier),
            remainder=remainder,
            stiffness=stiffness,
            iterations=now.iterations + 1,
            is_done=is_stuck | (remainder <= accuracy) | (now.iterations >= _MAX_ITERATIONS),
        )

    # Start just inside the limits, by too little to change any weight much.
    inset = 0.1 / (proxies * abs(B[:-1]).max(axis=1) + tiny)
    inset = xp.minimum(inset, 1e-3 * xp.minimum(quotes.upper - quotes.lower, 1 + abs(alpha)))
    room = alpha - quotes.lower, quotes.upper - alpha
    step = pad(xp.maximum(inset - room[0], 0) - xp.maximum(inset - room[1], 0))
    slack = xp.concatenate([1 - log_q, *room]) + slack_change(step)
    slack, barrier = xp.where(share > 0, slack, 1), xp.maximum(scale, accuracy) / total
    # A limit's dual starts at no more than the pull on it, so that one step can leave it.
    pull = abs(linear[:-1]) + h + 1e-3 * (abs(centred) @ q) + tiny
    dual = xp.minimum(
        barrier * share / slack, xp.concatenate([xp.full(outcomes, np.inf), pull, pull])
    )
    stiffness = (0 * h,) * 4
    first = _Iterate(step, slack, dual, 0 * h, barrier, np.inf, stiffness, 0, np.False_)  # pyright: ignore[reportArgumentType]
    last = driver.while_loop(lambda now: ~now.is_done, newton, first)

    # Where a barrier holds a proxy more stiffly than its outcomes do, the proxy belongs on it. So
    # does one that is all but there, unless moving all such together would cost something.
    here, stiffness = alpha + last.step[:-1], last.stiffness
    places = xp.where((h > 0) & (quotes.softness == 0), 0, np.inf), quotes.lower, quotes.upper
    place, hold = places[0], stiffness[1]
    for other, stiff in zip(places[1:], stiffness[2:], strict=True):
        is_nearer = abs(other - here) < abs(place - here)
        place, hold = xp.where(is_nearer, other, place), xp.where(is_nearer, stiff, hold)
    is_near = stiffness[0] * (place - here) ** 2 < 100 * accuracy
    sure = xp.where(hold > 100 * stiffness[0], place, here)
    tidy = xp.where(is_near, place, sure)
    ends = xp.stack([last.step, xp.append(tidy - alpha, last.step[-1])])
    least, tidied = losses(ends) - quotes.cost(alpha)
    is_cheap = tidied < least + 100 * accuracy
    gain = xp.maximum(-least, 0) + last.remainder
    return Maximum(
        quotes.clip(xp.where(is_cheap, tidy, sure)), xp.where(xp.isfinite(gain), gain, np.inf)
    )
