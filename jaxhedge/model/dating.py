"""Gathers all the times in a deal, and ranks them into its `Timeline`."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.model.curves import Curve, in_pieces, knots
from jaxhedge.model.dividends import around
from jaxhedge.model.legs.base import Leg
from jaxhedge.model.legs.credit import CreditLeg
from jaxhedge.model.numbers import replaced, stack
from jaxhedge.model.timeline import Dated, Timeline, require_plain_dates
from jaxhedge.model.watches import Watch, find_watches, shared_barriers
from jaxhedge.numerics.drivers import array_module, is_traced

if TYPE_CHECKING:
    from jaxhedge.model.deal import Deal

MAX_RECURRING = 20_000
# The early dates of a continuous barrier, and the most of any deal.
_EARLY, _MOST_EARLY = 3, 10
# A drift counts as strong if its square, times the horizon, is this many times the variance's rate.
_STRONG_DRIFT = 16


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
    early = _count_early(deal, watches)
    timeline = dated(deal, watches, coupons, looks, early).ranked()
    return timeline._replace(barriers=shared, early=early)


def _count_early(deal: "Deal", watches: Sequence[Watch]) -> int:
    """How many early dates it takes to see a barrier crossed, or a leg exercised, very soon.

    With a drift `μ`, the matter may be settled within a time of `σ² / μ²`.
    """
    is_watched = [x for x in watches if not x.barrier.every]
    names = {name for watch in is_watched for name in watch.underlying.assets}
    names |= {name for leg in deal.legs if leg.exercise_from is not None for name in leg.assets}
    market, count = deal.market, _EARLY * bool(is_watched)
    for asset in map(market.asset, names):
        horizon = stack(list(map(deal.maturity_of, deal.legs))).max()
        if getattr(asset, "vol", None) is None or is_traced((asset, market.rate, horizon)):
            continue
        if asset.forward is not None and not isinstance(asset.forward, Curve):
            asset = replaced(asset, forward=Curve([(deal.maturity, asset.forward)]))
        vol, rate, own = in_pieces([asset.vol, market.rate, asset.own_drift()])[1][0]
        drift = own + rate * (asset.drift_source == "default")
        if vol > 0 and (ratio := horizon * (drift / vol) ** 2) > _STRONG_DRIFT:
            count = max(count, min(math.ceil(math.log(ratio, 4)), _MOST_EARLY))
    return count


def _turns_on_every_moment(legs: Sequence[Leg], watches: Sequence[Watch]) -> bool:
    has_exercise = any(leg.exercise_from is not None for leg in legs)
    return has_exercise or not all(watch.barrier.every for watch in watches)


def _carry_steps(asset: Any) -> list[Any]:
    """The times at which an asset's forward price jumps or turns."""
    steps = [knots(getattr(asset, key, None)) for key in ("forward", "dividend_yield", "drift")]
    dividends = getattr(asset, "dividends", None)
    return steps if dividends is None else [*steps, around(dividends)]


def dated(
    deal: "Deal", watches: Sequence[Watch], coupons: Iterable, looks: Iterable, early: int
) -> Dated:
    """`coupons` has a count for each credit leg, and `looks` one for each watch.

    `early` is the count of `Timeline.early`.
    """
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
    if early:
        steps.append(stack(maturities).max() / 4.0 ** np.arange(early, 0, -1))
    if _turns_on_every_moment(legs, watches):
        steps += [x for asset in market.assets if asset.name in used for x in _carry_steps(asset)]
    return Dated(
        legs,
        maturities,
        [x.earlier_times(end, n) for (x, end), n in zip(credit, coupons, strict=True)],
        [watch.barrier.times(n) for watch, n in zip(watches, looks, strict=True)],
        [x for x in steps if len(x)],
    )
