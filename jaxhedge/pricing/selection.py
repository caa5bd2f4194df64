"""Which few proxies to trade: chosen on the small-γ model, then priced in full one by one."""

import dataclasses
from collections.abc import Callable, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Scalar

from jaxhedge.model.deal import Deal
from jaxhedge.model.proxy import Proxy
from jaxhedge.pricing.hedging import Moments, Terms
from jaxhedge.pricing.optimizer import model_gain, model_minimum
from jaxhedge.pricing.results import Pick, Quote, Rung, Side
from jaxhedge.pricing.valuer import prepare
from jaxhedge.solvers.expansion import Expansion
from jaxhedge.solvers.stacked import Stacked

# Up to this many proxies, exchanges are tried after the greedy choice.
_MOST_EXCHANGED = 12


def quote_best_few(deal: Deal, count: int, quote: Callable[[Deal], Quote]) -> Quote:
    """The quote with the best `count` proxies, and with each shorter list on the way there."""
    problem, survey = prepare(Stacked(deal), Terms(deal), Expansion())
    order = _choose(survey.moments, Terms(deal), problem.risk_aversion, count)
    chosen = [deal.proxies[i] for i in order]
    rows = [0, *(2 + i for i in order)]
    W = np.asarray(survey.moments.W)[np.ix_(rows, rows)]

    def rung(side: Side, sign: float) -> Rung:
        risk = None
        if side.alpha_for_claim is not None:
            held = np.array([-sign, *side.alpha_for_claim.values()])
            risk = float(np.sqrt(max(held @ W @ held, 0)))
        return Rung(status=side.status, price=side.price, error=side.error, risk=risk)

    # Proxies that are not yet in play are closed rather than removed, so that nothing recompiles.
    lists = [chosen[:k] + [_closed(proxy) for proxy in chosen[k:]] for k in range(len(chosen) + 1)]
    quotes = [quote(eqx.tree_at(lambda d: d.proxies, deal, tuple(x)).reordered()) for x in lists]
    picks = [
        Pick(
            proxy=name,
            **{key: rung(side, 1 if key == "bid" else -1) for key, side in x.sides.items()},
        )
        for name, x in zip([None, *(proxy.name for proxy in chosen)], quotes, strict=True)
    ]

    def padded(alpha: dict[str, float] | None) -> dict[str, float] | None:
        return alpha and dict.fromkeys(deal.proxy_names, 0.0) | alpha

    best = quotes[-1]
    sides = {
        key: dataclasses.replace(
            side, alpha=padded(side.alpha), alpha_for_claim=padded(side.alpha_for_claim)
        )
        for key, side in best.sides.items()
    }
    return dataclasses.replace(
        best, alpha_without_claim=padded(best.alpha_without_claim), selection=picks, **sides
    )


def _closed(proxy: Proxy) -> Proxy:
    return Proxy(
        proxy.name,
        proxy.leg,
        price=proxy.price,
        bid=proxy.bid,
        ask=proxy.ask,
        max_sell=0,
        max_buy=0,
    )


def _choose(moments: Moments, terms: Terms, gamma: Scalar, count: int) -> list[int]:
    """The proxies that bring bid and ask closest together, the most useful first."""
    everyone = range(len(terms.bid))
    count = min(count, len(everyone))

    def best_addition(held: Sequence[int], candidates: Sequence[int]) -> int:
        slots = np.array([*held, *[-1] * (count - 1 - len(held))], int)
        narrowing = np.nan_to_num(_narrowing(moments, terms, gamma, slots), nan=-np.inf)
        return max((i for i in candidates if i not in held), key=lambda i: narrowing[i])

    def greedy(candidates: Sequence[int]) -> list[int]:
        held = []
        while len(held) < count:
            held.append(best_addition(held, candidates))
        return held

    chosen = greedy(everyone)
    if not 1 < count <= _MOST_EXCHANGED:
        return chosen
    # The best single proxy need not be one of the best pair, so each gets its turn to be replaced.
    for _ in range(3 * count):
        chosen = [*chosen[1:], best_addition(chosen[1:], everyone)]
    return greedy(chosen)


@jax.jit
def _narrowing(
    moments: Moments, terms: Terms, gamma: Scalar, held: Int[Array, " slots"]
) -> Float[Array, " proxies"]:
    """How much ask less bid falls with the `held` proxies (-1 is none) and each one more."""
    mean, W = moments

    def with_one_more(candidate: Array) -> Scalar:
        rows = jnp.append(held, candidate)
        frictions = jax.tree.map(lambda x: jnp.where(rows >= 0, x[rows], 0), terms.frictions)
        curvature, zero = gamma * W[2:, 2:][rows][:, rows], jnp.zeros(len(rows))

        def gain(sign: Scalar) -> Scalar:
            slope = (mean[2:] - terms.mid - gamma * (sign * W[0, 2:] + W[1, 2:]))[rows]
            best = model_minimum(zero, slope, curvature, frictions)
            return model_gain(zero, best, slope, curvature, frictions)

        bid, ask, without = jax.vmap(gain)(jnp.array([1.0, -1.0, 0.0]))
        return bid + ask - 2 * without

    return jax.lax.map(with_one_more, jnp.arange(len(terms.bid)))
