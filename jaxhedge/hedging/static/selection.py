"""Which few proxies narrow the quote most, in the small-γ model with their mids taken as fair."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Scalar

from jaxhedge.hedging.objective import Objective
from jaxhedge.hedging.quotes import Quotes
from jaxhedge.hedging.static.small_gamma import SmallGammaModel, best_fair_trade
from jaxhedge.numerics.compilation import compiled

# Up to this many proxies, exchanges are tried after the greedy choice.
_MOST_EXCHANGED = 12


def choose(model: SmallGammaModel, objective: Objective, count: int) -> list[int]:
    """The places of the `count` proxies that narrow the quote most, the most useful first."""
    everyone = range(len(objective.quotes.mid))
    count = min(count, len(everyone))
    arguments = model.W, objective.problem.risk_aversion, objective.quotes

    def best_addition(chosen: Sequence[int], candidates: Sequence[int]) -> int:
        slots = np.array([*chosen, *[-1] * (count - 1 - len(chosen))], int)
        narrowing = np.nan_to_num(compiled(_narrowing)(*arguments, slots), nan=-np.inf)
        return max((i for i in candidates if i not in chosen), key=lambda i: narrowing[i])

    def greedy(candidates: Sequence[int]) -> list[int]:
        chosen = []
        while len(chosen) < count:
            chosen.append(best_addition(chosen, candidates))
        return chosen

    chosen = greedy(everyone)
    if not 1 < count <= _MOST_EXCHANGED:
        return chosen
    # The best single proxy need not be one of the best pair, so each gets its turn to be replaced.
    for _ in range(3 * count):
        chosen = [*chosen[1:], best_addition(chosen[1:], everyone)]
    return greedy(chosen)


def _narrowing(
    W: Array, risk_aversion: Scalar, quotes: Quotes, chosen: Int[Array, " slots"]
) -> Float[Array, " proxies"]:
    """How far ask less bid falls with each proxy added to the `chosen` ones, where -1 is none."""

    def with_one_more(candidate: Array) -> Scalar:
        rows = jnp.append(chosen, candidate)
        gains = jax.vmap(lambda sign: best_fair_trade(W, sign, risk_aversion, quotes, rows).gain)
        bid, ask, without = gains(jnp.array([1.0, -1.0, 0.0]))
        return bid + ask - 2 * without

    return jax.lax.map(with_one_more, jnp.arange(len(quotes.mid)))
