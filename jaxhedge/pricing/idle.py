"""Warnings on the indices and proxies that can hedge nothing, or next to nothing, and why."""

import collections
import itertools
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from jaxhedge.errors import listing
from jaxhedge.model.deal import Deal
from jaxhedge.model.legs.base import Leg
from jaxhedge.model.legs.credit import CreditLeg
from jaxhedge.model.legs.payoffs import Call, Put
from jaxhedge.model.proxy import Proxy
from jaxhedge.pricing.pricer import Pricer
from jaxhedge.pricing.wording import day_words

# A correlation below this explains a millionth of a variance, and counts as none.
_NO_CORRELATION = 1e-3
# Proxies expire long before what is held if they last less than this share of its life.
_SHORT_LIFE = 0.3
_SHORTEST_CHAIN = 4
_MOST_NAMED = 6


def idle_warnings(deal: Deal, *, trades_index: bool = True) -> list[str]:
    """The warnings that need no solve. The deal is as the user gave it, and not resolved."""
    held, indices = _members(deal.claim + deal.book), deal.market.index_names * trades_index
    related = _related(deal, held, indices)
    apart = [x for x in deal.proxies if not _members([x.leg]) & related]
    return [
        *(_unrelated_indices(deal, held, related) if indices else ()),
        *_unrelated_peers(deal, held, apart),
        *_closed(deal),
        *short_lived(deal, but={x.name for x in apart}),
    ]


def sure_payoffs(pricer: Pricer, traded: Collection[str]) -> list[str]:
    """A warning on the proxies that pay the same in all likely outcomes, and are not `traded`.

    The far strikes of a chain are no slip, and are passed over.
    """
    proxies, is_open = pricer.deal.proxies, pricer.objective.is_uncertain
    chains = collections.Counter(x.leg.assets for x in proxies if isinstance(x.leg, Call | Put))
    sure = [
        x
        for x in itertools.compress(proxies, ~is_open)
        if x.name not in traded and (chains[x.leg.assets] < _SHORTEST_CHAIN or not x.leg.quantity)
    ]
    if not sure:
        return []
    return [
        f"Nothing is hedged by {_names(sure)}: {'each' if sure[1:] else 'it'} pays nothing, or "
        "the same, in all but the rarest outcomes. Check the strike, the quantity and the maturity."
    ]


def _members(legs: Iterable[Leg]) -> set[str]:
    """The assets whose price or default changes what these legs pay."""
    return {x for leg in legs for x in (*leg.assets, leg.obligor) if x}


def _names(proxies: Iterable[Proxy]) -> str:
    return listing((x.name for x in proxies), _MOST_NAMED)


def _correlations(
    deal: Deal, assets: Sequence[str], indices: Sequence[str]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Those among the assets, those with the indices, and the inverse of the indices' own."""
    matrix, count = np.asarray(deal.market.correlation_matrix([*assets, *indices])), len(assets)
    return matrix[:count, :count], matrix[:count, count:], np.linalg.inv(matrix[count:, count:])


def _related(deal: Deal, held: set[str], indices: Sequence[str]) -> set[str]:
    """The assets that share a risk with those held, which no index takes away.

    A shock, a leg on several assets or a partial correlation ties assets. Ties are followed to the
    end, since a proxy may serve by hedging another proxy.
    """
    priced, related = np.array(deal.priced_assets), set(held)
    ties = [{*x.defaults, *set(x.assets).intersection(priced)} for x in deal.shocks]
    ties += [_members([x.leg]) for x in deal.proxies]
    if len(priced):
        among, with_indices, inverse = _correlations(deal, deal.priced_assets, indices)
        left = among - with_indices @ inverse @ with_indices.T
        variances = abs(np.diagonal(left)) + 1e-12
        is_tied = abs(left) > _NO_CORRELATION * np.sqrt(np.outer(variances, variances))
        ties += [set(priced[row]) for row in is_tied]
    while len(wider := related.union(*(x for x in ties if x & related))) > len(related):
        related = wider
    return related


def _unrelated_indices(deal: Deal, held: set[str], related: set[str]) -> list[str]:
    """Warnings on the indices that no related asset's regression on all of them uses."""
    names, subject = np.array(deal.market.index_names), listing(sorted(held), _MOST_NAMED)
    assets = [x for x in deal.priced_assets if x in related]
    _, with_indices, inverse = _correlations(deal, assets, deal.market.index_names)
    partial = with_indices @ inverse / np.sqrt(np.diagonal(inverse))
    is_idle, is_apart = ((abs(x) < _NO_CORRELATION).all(axis=0) for x in (partial, with_indices))
    apart = f"it has no correlation with {subject}. Check the correlation, or remove the index."
    if not assets:
        apart = (
            f"what is held turns only on the default of {subject}, and no index moves with a "
            "default. Hedge it with a bond or a CDS."
        )
    others = listing(names[~is_idle], _MOST_NAMED)
    explained = (
        f"its correlation with {subject} is all explained by {others}. Check the correlations, or "
        "remove the index."
    )
    return [
        f"Nothing is hedged by the index {listing(names[rows], _MOST_NAMED)}: {reason}"
        for rows, reason in ((is_idle & is_apart, apart), (is_idle & ~is_apart, explained))
        if rows.any()
    ]


def _unrelated_peers(deal: Deal, held: set[str], apart: Sequence[Proxy]) -> list[str]:
    """Warnings on the proxies that are `apart`, one for each reason."""
    subject, own = listing(sorted(held), _MOST_NAMED), [x for x in deal.priced_assets if x in held]
    reasons: dict[str, list[Proxy]] = {}
    for proxy in apart:
        theirs = [x for x in deal.priced_assets if x in proxy.leg.assets]
        if not theirs or not own:
            reason = "default"
        else:
            direct = np.asarray(deal.market.correlation_matrix(own + theirs))[
                : len(own), len(own) :
            ]
            reason = "index" if (abs(direct) > _NO_CORRELATION).any() else "price"
        reasons.setdefault(reason, []).append(proxy)

    def words(reason: str, peers: str) -> str:
        if reason == "index":
            return (
                f"the correlation of {peers} with {subject} is all explained by "
                f"{listing(deal.market.index_names, _MOST_NAMED)}, which hedges that part already. "
                "Check the correlations."
            )
        if reason == "price":
            return f"{peers} has no correlation with {subject}. Check the correlation."
        return (
            f"held to maturity, a proxy on {peers} hedges {subject} only as far as one's default "
            "comes with the other's fall or default, and here they are independent. To tie them, "
            "add a shock that strikes both, or give both a spot, a vol and a default_barrier, with "
            "a correlation."
        )

    return [
        f"Nothing is hedged by {_names(proxies)}: "
        + words(reason, listing(sorted(_members(x.leg for x in proxies)), _MOST_NAMED))
        for reason, proxies in reasons.items()
    ]


def _closed(deal: Deal) -> list[str]:
    """A warning on the proxies that cannot be traded, unless their quotes imply an input."""
    assets = deal.market.assets
    sources = {x for y in assets for x in (getattr(y, "vol_from", None), *y.hazard_from)}
    closed = [x for x in deal.proxies if x.max_sell == x.max_buy == 0 and x.name not in sources]
    reason = "max_sell and max_buy are both 0. Raise one, or leave it out."
    return [f"Nothing is hedged by {_names(closed)}: {reason}"] * bool(closed)


def short_lived(deal: Deal, but: Collection[str] = ()) -> list[str]:
    """A sentence or two for each asset whose proxies all expire long before what is held."""
    due = float(np.median([deal.maturity_of(leg) for leg in deal.claim + deal.book]))
    by_assets: dict[tuple[str, ...], list[Proxy]] = {}
    for x in deal.proxies:
        if x.name not in but and not isinstance(x.leg, CreditLeg):
            by_assets.setdefault(x.leg.underlying.assets, []).append(x)
    sentences = []
    for assets, proxies in by_assets.items():
        last = max(float(deal.maturity_of(x.leg)) for x in proxies)
        if last >= _SHORT_LIFE * due:
            continue
        subject = f"{_names(proxies)} on {listing(assets)}"
        subject = f"The last of the proxies {subject}" if proxies[1:] else f"The proxy {subject}"
        if sum(isinstance(x.leg, Call | Put) for x in proxies) >= _SHORTEST_CHAIN:
            subject = f"The chain on {listing(assets)} ({listing((x.name for x in proxies), 1)})"
        sentences.append(
            f"{subject} expires {day_words(deal.as_of, last)}, long before what it is to hedge, "
            f"which is due {day_words(deal.as_of, due)}. Proxies are traded once and never rolled, "
            f"so it covers only the first {100 * last / due:.2g}% of that time. Use a later "
            "expiry, or remove it and hedge with an index."
        )
    return sentences
