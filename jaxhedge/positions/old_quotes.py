"""Quotes of an earlier day, moved with their proxies' values.

An old quote would let the desk trade at a price that has gone. The belief that made it fair stays,
and gives each proxy a new mid. Those come from one distribution, and so allow no arbitrage.
"""

import dataclasses
from collections.abc import Mapping

import numpy as np

from jaxhedge.errors import Status, listing
from jaxhedge.hedging.belief import Belief
from jaxhedge.hedging.solution import Solution
from jaxhedge.loading.load import Loaded, load_tables
from jaxhedge.model.deal import Deal
from jaxhedge.model.numbers import replaced
from jaxhedge.numerics.compilation import full_precision
from jaxhedge.positions.later_day import LaterDay
from jaxhedge.positions.markets import Markets, Opening
from jaxhedge.pricing.pricer import Pricer
from jaxhedge.resolve.exact import exact_value
from jaxhedge.resolve.resolved import ResolvedDeal, resolve
from jaxhedge.solvers.base import Solver
from jaxhedge.solvers.choice import solver_for

# The least half spread, as a share of a proxy's notional. It covers the error in a new mid.
_LEAST_SPREAD = 1e-6
# A moved quote is the money that a European leg costs today.
_PLAIN = {"quoted_as": "money", "exercise": "european", "margined": False}

Origins = Mapping[str, tuple[Opening, str]]
"""By a proxy's name today: the opening of the file that quoted it, and its name there."""


def believing(deal: ResolvedDeal, origins: Origins, solver: Solver | str | None) -> Pricer:
    """A pricer of this deal, under the beliefs of the days on which its proxies were quoted."""
    aversion = float(deal.risk_aversion / deal.market.discount(deal.maturity))
    believed = {name: x.belief[own] for name, (x, own) in origins.items() if own in x.belief}
    believed = {name: x for name, x in believed.items() if name in deal.proxy_names and aversion}
    alpha = np.array(
        [believed[x][0] / aversion if x in believed else 0.0 for x in deal.proxy_names]
    )
    solver = solver_for(deal, solver)
    # A grid shares the program of a search, and paths would only wait for it.
    fixed = 0 * alpha if solver.is_sampled else None
    pricer = Pricer.of(deal, solver, fixed=fixed, is_advice=True, is_book=True)
    if not believed:
        return pricer
    cutoff = max(ceiling for _, ceiling in believed.values())
    return pricer.under(Belief(Solution(0.0, alpha, Status.OK, cutoff)))


def load_later_day(day: LaterDay, markets: Markets) -> Loaded:
    """The deal of a day on which something is left, with its old quotes moved."""
    assert day.file is not None
    loaded = load_tables(day.file, markets.progress)
    loaded = dataclasses.replace(loaded, doubts=[*day.warnings, *loaded.doubts])
    stale = ((name, x) for name, x in day.offers.items() if not x.is_fresh)
    if not (old := {name: (markets.openings[x.position], x.proxy.name) for name, x in stale}):
        return loaded
    (markets.progress or (lambda _: None))("moving the proxies' quotes")
    with full_precision():
        quotes = _moved(loaded.deal, old)
    proxies = [x for x in loaded.deal.proxies if x.name in quotes or x.name not in old]
    deal = loaded.deal.replace(proxies=[replaced(x, **quotes.get(x.name, {})) for x in proxies])
    tables = {
        x.name: day.file.proxies[x.name].but(**quotes.get(x.name, {}))
        for x in proxies
        if x.name in day.offers
    }
    note = (
        f"There is no quote of today for {listing(quotes, 6)}. An old one moves with its value in "
        "the model, and keeps its spread."
    )
    return dataclasses.replace(
        loaded,
        deal=deal,
        complete=loaded.complete.but(proxies=tables),
        notes=[*loaded.notes, *[note] * bool(quotes)],
    )


def _moved(deal: Deal, old: Origins) -> dict[str, dict]:
    """The new fields of each of those proxies that is still worth offering."""
    # An old American quote may be below what exercise pays today, and is replaced in any case.
    proxies = tuple(replaced(x, exercise="european") if x.name in old else x for x in deal.proxies)
    plain = resolve(replaced(deal, claim=(), book=(), proxies=proxies).reordered())
    alone = replaced(plain, proxies=tuple(x for x in plain.proxies if x.name in old)).reordered()
    pricer, moved = believing(alone, old, None), {}
    mids = np.array([exact_value(alone, place)[0] for place in range(len(alone.proxies))])
    if pricer.belief or np.isnan(mids).any():
        mids = pricer.model_prices
    figures = mids, pricer.objective.is_uncertain, pricer.objective.scales.notional
    for proxy, mid, is_uncertain, size in zip(alone.proxies, *figures, strict=False):
        if is_uncertain and np.isfinite(mid):
            opening, name = old[proxy.name]
            bid, ask = opening.resolved.proxies[opening.resolved.proxy_names.index(name)].quotes
            half = max((ask - bid) / 2, _LEAST_SPREAD * size)
            quotes = {"bid": np.array(mid - half), "ask": np.array(mid + half)}
            moved[proxy.name] = quotes | {"price": None, "on_smile": False} | _PLAIN
    return moved
