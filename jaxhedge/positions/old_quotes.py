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
from jaxhedge.loading.load import Loaded, Progress, load_tables
from jaxhedge.model.deal import Deal
from jaxhedge.model.numbers import replaced
from jaxhedge.numerics.compilation import full_precision
from jaxhedge.positions.later_day import LaterDay
from jaxhedge.positions.offers import Offer
from jaxhedge.pricing.pricer import Pricer
from jaxhedge.problem.tails import CUTOFF
from jaxhedge.resolve.resolved import resolve
from jaxhedge.solvers.base import Solver
from jaxhedge.solvers.choice import solver_for

# As shares of a proxy's notional: the least half spread, which covers the error in a new mid; and
# the standard deviation below which its payoff is as good as known, so that it hedges nothing.
_LEAST_SPREAD, _LEAST_RISK = 1e-6, 1e-4


def believing(deal: Deal, offers: Mapping[str, Offer], solver: Solver | str | None) -> Pricer:
    """A pricer of this resolved deal, under the beliefs of the days of its proxies' quotes."""
    chosen = [offers.get(x) for x in deal.proxy_names]
    alpha = np.array([x.position.believed(x.name) if x else 0.0 for x in chosen])
    cutoffs = [float(x.position.belief.cutoff) for x in chosen if x and x.position.belief]
    solver = solver_for(deal, solver)
    # A grid shares the program of a search, and paths would only wait for it.
    pricer = Pricer.of(
        deal, solver, fixed=0 * alpha if solver.is_sampled else None, is_advice=True, is_book=True
    )
    return (
        pricer.under(Belief(Solution(0.0, alpha, Status.OK, max(cutoffs)))) if cutoffs else pricer
    )


def load_later_day(day: LaterDay, progress: Progress) -> Loaded:
    assert day.file is not None
    loaded = load_tables(day.file, progress)
    loaded = dataclasses.replace(loaded, doubts=[*day.warnings, *loaded.doubts])
    if not (old := {name: x for name, x in day.offers.items() if not x.is_fresh}):
        return loaded
    (progress or (lambda _: None))("moving the proxies' quotes")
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


def _moved(deal: Deal, old: Mapping[str, Offer]) -> dict[str, dict]:
    """The new fields of each of those proxies that is still worth offering."""
    plain = resolve(deal.replace(claim=deal.claim + deal.book, book=()))
    proxies = tuple(x for x in plain.proxies if x.name in old)
    alone = replaced(plain, claim=(proxies[-1].leg,), proxies=proxies).reordered()
    pricer, moved = believing(alone, old, None), {}
    rows = pricer.objective.proxies
    log_weights, payoffs = pricer.objective.sample(CUTOFF)
    sizes = pricer.objective.scales.notional[rows]
    for proxy, mid, pays, size in zip(
        proxies, pricer.model_prices, payoffs[rows], sizes, strict=True
    ):
        variance = np.cov(pays, aweights=np.exp(log_weights), bias=True)
        if variance > (_LEAST_RISK * size) ** 2 and np.isfinite(mid):
            position, name, *_ = old[proxy.name]
            bid, ask = position.offered.proxies[position.offered.proxy_names.index(name)].quotes
            half = max((ask - bid) / 2, _LEAST_SPREAD * size)
            quotes = {"bid": np.array(mid - half), "ask": np.array(mid + half)}
            moved[proxy.name] = quotes | {"price": None, "quoted_as": "money", "on_smile": False}
    return moved
