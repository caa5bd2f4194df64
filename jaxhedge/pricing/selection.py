"""`max_proxies`: the quote with the best few proxies, and with each shorter list on the way."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxhedge.hedging.static.selection import choose
from jaxhedge.hedging.static.small_gamma import small_gamma_model
from jaxhedge.model.numbers import replaced
from jaxhedge.model.proxy import Proxy
from jaxhedge.pricing.pricer import Pricer
from jaxhedge.pricing.results import Pick, Quote, SelectionRow, Side
from jaxhedge.resolve.resolved import ResolvedDeal
from jaxhedge.solvers.expansions.expansion import Expansion


def quote_best_few(deal: ResolvedDeal, count: int, quote: Callable[[ResolvedDeal], Quote]) -> Quote:
    """The quote with the best `count` proxies, whose `selection` prices each shorter list.

    The proxies are chosen for what they hedge, so those rows are without the bet.
    """
    objective = Pricer.of(deal, Expansion()).objective
    model = small_gamma_model(objective)
    order = choose(model, objective, count)
    chosen, rows = [deal.proxies[i] for i in order], [0, 1, *(2 + i for i in order)]
    W = model.W[np.ix_(rows, rows)]

    def row(side: Side, sign: float) -> SelectionRow:
        risk = None
        if side.alpha is not None:
            position = np.array([-sign, -1, *side.alpha.values()])
            risk = float(np.sqrt(max(position @ W @ position, 0)))
        return SelectionRow(status=side.status, price=side.price, error=side.error, risk=risk)

    def with_proxies(proxies: list[Proxy]) -> ResolvedDeal:
        return replaced(deal, proxies=tuple(proxies)).reordered()

    # Proxies that are not yet in play are closed rather than removed. Their quotes are then still
    # believed, and nothing compiles again.
    lists = [chosen[:k] + [_closed(proxy) for proxy in chosen[k:]] for k in range(len(chosen) + 1)]
    quotes = [quote(replaced(with_proxies(x), bet=False)) for x in lists]
    best = quote(with_proxies(chosen)) if deal.bet else quotes[-1]
    picks = [
        Pick(
            proxy=name,
            **{key: row(side, 1 if key == "bid" else -1) for key, side in x.sides.items()},
        )
        for name, x in zip([None, *(proxy.name for proxy in chosen)], quotes, strict=True)
    ]
    return dataclasses.replace(_with_all_proxies(best, deal), selection=picks)


def _with_all_proxies(quote: Quote, deal: ResolvedDeal) -> Quote:
    """The quote, with a trade of 0 in each of the deal's proxies that was not chosen."""

    def padded(alpha: Any) -> Any:
        return alpha and dict.fromkeys(deal.proxy_names, 0.0) | alpha

    sides = {
        key: dataclasses.replace(
            side,
            alpha=padded(side.alpha),
            alpha_for_claim=padded(side.alpha_for_claim),
            hedge_only=side.hedge_only
            and dataclasses.replace(side.hedge_only, alpha=padded(side.hedge_only.alpha)),
        )
        for key, side in quote.sides.items()
    }
    fair, without = quote.fair and _with_all_proxies(quote.fair, deal), quote.alpha_without_claim
    return dataclasses.replace(quote, alpha_without_claim=padded(without), fair=fair, **sides)


def _closed(proxy: Proxy) -> Proxy:
    return replaced(proxy, max_sell=np.zeros(()), max_buy=np.zeros(()))
