"""Gathers all the times in a deal, and ranks them into its `Timeline`."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.model.curves import knots
from jaxhedge.model.legs.credit import CreditLeg
from jaxhedge.model.numbers import stack
from jaxhedge.model.timeline import Dated, Timeline, require_plain_dates
from jaxhedge.model.watches import Watch, find_watches, shared_barriers
from jaxhedge.numerics.drivers import array_module

if TYPE_CHECKING:
    from jaxhedge.model.deal import Deal

MAX_RECURRING = 20_000
# A continuous barrier may be crossed very soon. Dates at these shares of the horizon give the
# solvers short steps and fine grids there.
_EARLY = (1 / 64, 1 / 16, 1 / 4)


def ranked(deal: "Deal") -> Timeline:
    legs, maturities = deal.legs, list(map(deal.maturity_of, deal.legs))
    watches = find_watches(deal.market, list(deal.keyed_legs), shared := shared_barriers(legs))
    credit = [(x, y) for x, y in zip(legs, maturities, strict=True) if isinstance(x, CreditLeg)]
    if credit or any(x.barrier.every for x in watches):
        require_plain_dates(maturities)
    coupons = [len(leg.earlier_times(maturity)) for leg, maturity in credit]
    looks = [watch.count(maturities) for watch in watches]
    if (count := sum(coupons + looks)) > MAX_RECURRING:
        raise InputError(
            "proxies" if deal.proxies else "claim",
            f"the legs have {count:,} coupons and watches, and the limit is "
            f"{MAX_RECURRING:,}. Use fewer legs, or watch barriers less often.",
        )
    return dated(deal, watches, coupons, looks).ranked()._replace(barriers=shared)


def dated(deal: "Deal", watches: Sequence[Watch], coupons: Iterable, looks: Iterable) -> Dated:
    """`coupons` has a count for each credit leg, and `looks` one for each watch."""
    legs, used, market = deal.legs, set(deal.used_assets), deal.market
    maturities = list(map(deal.maturity_of, legs))
    credit = [(x, y) for x, y in zip(legs, maturities, strict=True) if isinstance(x, CreditLeg)]
    steps = [
        deal.smile_times(x)[:-1] if x.has_smile else knots(getattr(x, "vol", None))
        for x in market.assets
        if x.name in used
    ]
    for shock in deal.shocks:
        if shock.intensity is not None:
            steps.append(knots(shock.intensity))
        else:
            # A curve that is still to be fitted will step at its quotes' maturities.
            ends = stack([maturities[x] for x in deal.hazard_places(market.asset(shock.name))])
            steps.append(array_module(ends).sort(ends)[:-1])
    if not all(watch.barrier.every for watch in watches):
        steps.append(stack(maturities).max() * np.array(_EARLY))
    return Dated(
        legs,
        maturities,
        [x.earlier_times(end, n) for (x, end), n in zip(credit, coupons, strict=True)],
        [watch.barrier.times(n) for watch, n in zip(watches, looks, strict=True)],
        [x for x in steps if len(x)],
    )
