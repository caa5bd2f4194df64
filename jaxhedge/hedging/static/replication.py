"""What the proxies' quotes alone say of the claim's price, with no model."""

import numpy as np

from jaxhedge.hedging.static.arbitrage import is_plain, payoff_table
from jaxhedge.model.deal import Deal
from jaxhedge.model.legs.underlyings import Single


def replication_bounds(deal: Deal) -> tuple[float | None, float | None] | None:
    """The claim's sub- and superreplication prices, from static mixes of cash and proxies.

    By duality, these are its lowest and highest value under any distribution that values each proxy
    inside its spread. Limits on trades are ignored. A bound that does not exist is None. There are
    none unless the claim is plain, on one asset and date, and shares both with some proxies.
    """
    dates, first = deal.timeline.payments, deal.claim[0]
    is_alike = [
        is_plain(leg)
        and isinstance(leg.underlying, Single)
        and (leg.assets, date) == (first.assets, dates[0])
        for leg, date in zip(deal.legs, dates, strict=True)
    ]
    rows = np.flatnonzero(is_alike[len(deal.claim + deal.book) :])
    if not (all(is_alike[: len(deal.claim)]) and len(rows)):
        return None
    # This import takes longer than a small quote does, and most deals never get here.
    from scipy.optimize import Bounds, LinearConstraint, milp

    proxies = [deal.proxies[i] for i in rows]
    pays, slopes = payoff_table(deal, [*deal.claim, *(proxy.leg for proxy in proxies)])
    # The last unknown is a vanishing chance of an infinite price.
    table, (bid, ask) = np.vstack([pays, slopes[-1]]).T, np.array([x.quotes for x in proxies]).T
    claim, table = table[: len(deal.claim)].sum(axis=0), table[len(deal.claim) :]
    size = np.maximum(abs(ask), 1e-6 * abs(table).max(axis=1) + 1e-300)
    constraints = [
        LinearConstraint(table / size[:, None], bid / size, ask / size),  # pyright: ignore[reportArgumentType]
        LinearConstraint(np.append(np.ones(len(pays)), 0), 1, 1),
    ]

    def bound(sign: int) -> float | None:
        options = {"presolve": False}
        best = milp(sign * claim, constraints=constraints, bounds=Bounds(0), options=options)
        return sign * float(best.fun) + 0.0 if best.success else None

    return bound(1), bound(-1)
