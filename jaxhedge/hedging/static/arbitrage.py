"""Static arbitrage among proxies on one underlying and one date, found exactly."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxhedge.model.deal import Deal
from jaxhedge.model.legs.base import Leg
from jaxhedge.model.legs.credit import CreditLeg
from jaxhedge.model.legs.underlyings import Formula
from jaxhedge.model.proxy import Proxy

# Profits below this share of the legs' size are rounding.
_NEGLIGIBLE = 1e-7


class Arbitrage(NamedTuple):
    """A trade that cannot lose and may gain."""

    alpha: dict[str, float]
    is_limited: bool

    def bars_price(self, *, has_bet: bool, is_sought: bool) -> bool:
        """Whether a deal with this arbitrage has no price, given whether its hedge is sought.

        A belief knows no limits, so without the bet any arbitrage is in the way.
        """
        return not has_bet or (is_sought and not self.is_limited)


def find_arbitrages(deal: Deal) -> Iterator[Arbitrage]:
    """The static arbitrages, at most one for each underlying and date: an unlimited one if any."""
    groups: dict[Any, list[Proxy]] = {}
    for proxy, date in zip(
        deal.proxies, deal.timeline.payments[-len(deal.proxies) :], strict=False
    ):
        if is_plain(proxy.leg):
            leaves, structure = jax.tree.flatten(proxy.leg.underlying)
            key = structure, tuple(np.ravel(leaves).tolist()), date
            groups.setdefault(key, []).append(proxy)
    # One distribution values all of a chain's inside their spreads, which leaves no arbitrage.
    for proxies in (x for x in groups.values() if not all(proxy.on_smile for proxy in x)):
        profits, size = _profits(deal, proxies)
        limits = [p.max_sell for p in proxies] + [p.max_buy for p in proxies]
        unlimited = np.array([limit is None for limit in limits])
        allowed = np.array([limit is None or limit > 0 for limit in limits])
        for usable in (unlimited, allowed)[: 1 + (unlimited != allowed).any()]:
            if (trade := _riskless(profits * usable)) is not None:
                sold, bought = np.split(trade / size, 2)
                alpha = (sold - bought) / np.abs(sold - bought).max()
                names = {p.name: float(a) for p, a in zip(proxies, alpha, strict=True) if a}
                yield Arbitrage(names, is_limited=usable is allowed)
                break


def is_plain(leg: Leg) -> bool:
    """Whether the leg's payoff is piecewise linear in one level on one date."""
    return not (isinstance(leg.underlying, Formula) or isinstance(leg, CreditLeg) or leg.clauses)


def payoff_table(deal: Deal, legs: Sequence[Leg]) -> tuple[np.ndarray, np.ndarray]:
    """The discounted payoffs of plain legs on one underlying and date, at their kinks and jumps.

    The second table has the rise in each payoff far below those levels, and far above.
    """
    lowest, highest = legs[0].underlying.span()
    kinks = [float(level) for leg in legs for level, _ in leg.kinks()]
    jumps = [float(jump[0]) for leg in legs if (jump := leg.jump())]
    levels = np.clip([0, *kinks, *jumps, *np.nextafter(jumps, np.inf)], lowest, highest)
    reach = np.abs(levels).max() + 1
    outside = np.clip(reach * np.array([-2, 2, -3, 3]), lowest, highest)
    levels = np.concatenate([np.unique(levels), outside])
    discount = deal.market.discount(deal.maturity_of(legs[0]))
    pays = np.array([discount * leg.quantity * leg.payoff(levels) for leg in legs]).T  # pyright: ignore[reportArgumentType]
    return pays[:-2], pays[-2:] - pays[-4:-2]


def _profits(deal: Deal, proxies: Sequence[Proxy]) -> tuple[np.ndarray, np.ndarray]:
    """By scenario, the profit on selling each proxy and then on buying each, over their sizes."""
    pays, slopes = payoff_table(deal, [proxy.leg for proxy in proxies])
    bid, ask = np.array([proxy.quotes for proxy in proxies]).T
    profits = np.block([[bid - pays, pays - ask], [-slopes, slopes]])
    furthest = np.abs([*pays, *(pays[-2:] + slopes)]).max(axis=0)
    size = np.tile(np.maximum(furthest, np.abs(bid)), 2) + 1e-300
    return profits / size, size


def _riskless(profits: np.ndarray) -> np.ndarray | None:
    """A mix of the columns that loses in no row and gains in some, with as few as possible."""
    rows, columns = profits.shape
    alone = (profits >= -1e-15).all(axis=0) & (profits > _NEGLIGIBLE).any(axis=0)
    if alone.any():
        return np.eye(columns)[alone.argmax()]
    if columns == 2:
        return None
    # This import takes longer than a small quote does, and most deals never get here.
    from scipy.optimize import linprog

    certain = np.append(np.ones(rows - 2), [0, 0])
    constraints = np.block([[-profits, certain[:, None]], [np.ones(columns), 0]])
    # First a certain profit, which names just the proxies at fault. Then a free chance of one.
    for gain in (np.append(np.zeros(columns), 1), np.append(profits.mean(axis=0), 0)):
        best = linprog(-gain, A_ub=constraints, b_ub=np.append(np.zeros(rows), 1))
        if best.success and -best.fun > _NEGLIGIBLE and (profits @ best.x[:-1]).min() > -1e-12:
            return np.where(best.x[:-1] > 1e-9, best.x[:-1], 0)
    return None
