"""A market's proxies in groups that have nothing to do with each other."""

import itertools

from jaxhedge.model.numbers import replaced
from jaxhedge.past.deal import members
from jaxhedge.resolve.resolved import ResolvedDeal
from jaxhedge.solvers.grid.strang.solver import Strang


def independent_parts(deal: ResolvedDeal) -> list[ResolvedDeal]:
    """A deal that has only proxies, cut into independent ones if it is too large for a grid.

    Exponential utility values independent risks apart. So the swaps of ten unrelated firms take
    ten solves of one small program, where together they would need Monte Carlo.
    """
    if len(deal.proxies) < 2 or Strang.suits(deal):
        return [deal] if deal.proxies else []
    market, priced = deal.market, deal.priced_assets
    correlation = market.correlation_matrix([*priced, *market.index_names])
    links = [members([x.leg]) for x in deal.proxies] + [set(x.assets) for x in deal.shocks]
    places = itertools.combinations(range(len(priced)), 2)
    links += [{priced[i], priced[j]} for i, j in places if correlation[i, j]]
    # An index hedges all the assets that move with it together.
    links.append({name for i, name in enumerate(priced) if correlation[i, len(priced) :].any()})
    groups: list[set[str]] = []
    for link in filter(None, links):
        joined = link.union(*(x for x in groups if x & link))
        groups = [*(x for x in groups if not x & link), joined]
    parts = (tuple(x for x in deal.proxies if x.leg.assets[0] in group) for group in groups)
    return [replaced(deal, proxies=proxies).reordered() for proxies in parts if proxies]
