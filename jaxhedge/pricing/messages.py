"""What a quote says in words: its warnings, and why a side has no price."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxhedge.errors import InputError, Status, listing
from jaxhedge.hedging.search import REPLICATED
from jaxhedge.hedging.solution import Parts, Solution
from jaxhedge.hedging.static.arbitrage import Arbitrage
from jaxhedge.model.curves import values_of
from jaxhedge.model.deal import Deal
from jaxhedge.model.legs.credit import CreditLeg
from jaxhedge.pricing.pricer import Pricer
from jaxhedge.pricing.results import Side
from jaxhedge.problem.tails import CUTOFF, FAR_CUTOFF

_HIGH_VOL = 1.5


WRITTEN_EXERCISE = (
    "This side would have written a leg that its holder may exercise early, and its worth depends "
    "on that holder's risk aversion and hedges, which the deal does not state. Price it from the "
    "holder's side, or remove exercise_from to price a European leg."
)
TOO_EXTREME = (
    "The price depends on outcomes too extreme to compute, or a payoff is not finite. Lower "
    "risk_aversion or the quantity, and check that risk_aversion is per unit of money."
)


def input_warnings(deal: Deal) -> list[str]:
    members: Any = deal.market.assets + deal.market.indices
    vols = {
        member.name: np.max(values_of(member.vol)) for member in members if member.vol is not None
    }
    return [
        f"{name} has a volatility of {100 * vol:.4g}%. If {vol:g}% was meant, write {vol / 100:g}."
        for name, vol in vols.items()
        if vol > _HIGH_VOL
    ] + _unrelated_peers(deal)


def intensity_warnings(deal: Deal) -> list[str]:
    """Of those that the deal gives: a fitted one may well be that high."""
    given = (x for x in deal.market.shocks_on(deal.market.asset_names) if x.intensity is not None)
    return [
        f"{deal.market.key_of(x)} is {most:g}, which is {100 * most:.4g}% a year. If {most:g}% was "
        f"meant, write {most / 100:g}."
        for x in given
        if (most := np.min(values_of(x.intensity))) >= 1
    ]


def _unrelated_peers(deal: Deal) -> list[str]:
    """That some credit proxies' defaults have nothing to do with the claim or the book."""
    held = {x for leg in deal.claim + deal.book for x in (*leg.assets, leg.obligor) if x}
    peers = [x for x in deal.proxies if isinstance(x.leg, CreditLeg)]
    if not peers:
        return []
    priced, related = np.array(deal.priced_assets), set(held)
    is_tied = deal.market.correlation_matrix(priced) != 0 if len(priced) else []  # pyright: ignore[reportArgumentType]
    ties = [{*x.defaults, *set(x.assets).intersection(priced)} for x in deal.shocks]
    ties += [set(priced[row]) for row in is_tied]
    while len(wider := related.union(*(x for x in ties if x & related))) > len(related):
        related = wider
    if not (apart := [x for x in peers if x.leg.obligor not in related]):
        return []
    names = listing(dict.fromkeys(str(x.leg.obligor) for x in apart), 6)
    return [
        f"Nothing is hedged by {listing((x.name for x in apart), 6)}: held to maturity, credit on "
        f"{names} hedges {listing(sorted(held), 6)} only as far as they default together, and here "
        "they are independent. To tie them, add a shock that strikes both, or give both a spot, a "
        "vol and a default_barrier, with a correlation."
    ]


def bet_warnings(
    pricer: Pricer, sides: Mapping[str, Side], found: Mapping[str, tuple[Pricer, Parts]]
) -> list[str]:
    """That a side has no price without the bet; or that its trade is mostly that bet."""
    if lacking := [name for name, side in sides.items() if side.hedge_only is None]:
        lacking = ["book"] if pricer.is_book else lacking
        return [
            f"The {' and the '.join(lacking)} could not be priced without the bet on the proxies' "
            "quotes, so the whole trade is shown. Set bet = false in the deal to see why."
        ]
    _, without, book = (parts := next(iter(found.values()))[1])
    if pricer.belief or not without.is_searched or without.value - book.value <= pricer.tolerance:
        return []
    hedges = [np.array([*x.hedge_only.alpha.values()]) for x in sides.values() if x.hedge_only]
    bet, hessian = parts.claimed.alpha - hedges[0], without.hessian
    slight = pricer.problem.risk_aversion * pricer.objective.scales.claim_deviation**2 / 100
    if bet @ hessian @ bet <= max(slight, *(x @ hessian @ x for x in hedges)):
        return []
    mids, values = pricer.objective.quotes.mid, pricer.model_prices
    worst = int(np.argmax((mids - values) * bet))
    return [
        "The whole proxy trade is mostly a bet on quotes that differ from the model: "
        f"{pricer.deal.proxies[worst].name} is quoted at {mids[worst]:.5g} and modelled at about "
        f"{values[worst]:.5g}. Use the price and trade without the bet, as bet = false gives them."
    ]


def _short_assets(pricer: Pricer, part: Solution) -> str:
    weights = pricer.objective.weights(part.sign, part.alpha)
    is_short = pricer.objective.scales.growth.short_assets(weights)
    return listing(np.array(pricer.deal.used_assets)[is_short])


def tail_warnings(pricer: Pricer, side: str, parts: Parts) -> list[str]:
    warnings, others = [], "The position without the claim"
    own = "The book" if pricer.is_book else f"The {side}"
    # A belief is not held, so only what is traded can lose.
    traded = dataclasses.replace(pricer, objective=pricer.objective.replace(belief=pricer.nothing))
    for subject, part in zip((own, others, others), parts, strict=True):
        if not (assets := _short_assets(traded, part)):
            continue
        if part.is_tail_limited:
            warnings.append(
                f"{subject} has a smaller short position in {assets} than would look best if "
                f"prices never rose beyond {CUTOFF:g} standard deviations. It is kept to a size "
                "that is safe further out too."
            )
        else:
            far = part.cutoff + FAR_CUTOFF - CUTOFF
            warnings.append(
                f"{subject} loses without limit if {assets} rises. That loss is cut off at "
                f"{part.cutoff:g} standard deviations; at {far:g} the price is the same, within "
                "the tolerance."
            )
    return warnings


def _trade(alpha: Mapping[str, float]) -> str:
    return listing(f"{'sell' if x > 0 else 'buy'} {abs(x):.3g} {name}" for name, x in alpha.items())


def arbitrage(found: Sequence[Arbitrage]) -> str:
    trades = "; or ".join(_trade(one.alpha) for one in found)
    return (
        f"The quotes allow a profit with no risk ({trades}), so no hedge is best. Correct the "
        "quotes, remove one of these proxies, or limit the trade with max_sell and max_buy."
    )


def no_belief(found: Sequence[Arbitrage]) -> str:
    trades = "; or ".join(_trade(one.alpha) for one in found)
    return (
        f"The quotes allow a profit with no risk ({trades}), so they cannot be taken as fair, as "
        "bet = false asks. Correct the quotes, or remove one of these proxies."
    )


def tolerated_arbitrage(found: Arbitrage) -> str:
    return (
        f"The quotes allow a profit with no risk ({_trade(found.alpha)}). Only the limits or the "
        "given hedge keep it finite: check the quotes."
    )


def unusable_market(status: Status) -> InputError:
    if status == Status.NOT_CONVERGED:
        return InputError(
            "factorization",
            "the paper's root-solve has no root here, as when an asset is uncorrelated with the "
            "index. Use factorization='direct'.",
        )
    return InputError(
        "correlation",
        "the market is degenerate. Move correlations of exactly 1 or -1 a little inside, or use "
        "factorization='direct'.",
    )


def _runaway(pricer: Pricer, alpha: np.ndarray) -> str:
    """The arbitrage that a search has found, by the trade along which it ran away."""
    objective, deal = pricer.objective, pricer.deal
    is_large = abs(alpha / objective.unit) > 0.01 * abs(alpha / objective.unit).max()
    shares = objective.scales.asset_aversion[objective.proxies] / pricer.problem.risk_aversion
    replicated = [
        x for x, y in zip(deal.proxies, is_large & (shares < REPLICATED), strict=True) if y
    ]
    if not replicated:
        trade = alpha * is_large / abs(alpha * is_large).max()
        names = {name: x for name, x in zip(deal.proxy_names, trade, strict=True) if x}
        return arbitrage([Arbitrage(names, is_limited=False)])
    assets = listing(dict.fromkeys(name for proxy in replicated for name in proxy.leg.assets))
    return (
        f"At a correlation of 1 or -1 between {assets} and the indices, the model replicates "
        f"{listing(proxy.name for proxy in replicated)} exactly, so any quote away from the "
        "model's value is a profit with no risk. Give a correlation nearer to 0, such as 0.99, or "
        "remove the index."
    )


def _unbounded(pricer: Pricer, failed: Solution) -> str:
    if pricer.belief is not None and failed is pricer.belief.solution:
        return (
            "The proxies' quotes imply a tail of high prices that this model cannot hold. Raise "
            "the volatility, as vol_from does, or remove the calls of the highest strikes."
        )
    subject = "This side" if failed.sign else "The position without the claim"
    return (
        f"{subject} loses without limit if {_short_assets(pricer, failed) or 'a price'} rises, and "
        "at this risk aversion that tail decides the price, so there is no finite one. Give the "
        "leg a cap, add a call on the same asset as a proxy, or lower risk_aversion or the "
        "quantity."
    )


def fell_back(tolerance: float) -> str:
    return (
        f"The grid could not reach its tolerance of {tolerance:.2g}, so Monte Carlo priced the "
        "deal. To start there, use --solver mc."
    )


def failure(pricer: Pricer, status: Status, parts: Parts, *, is_late: bool) -> str:
    """Why a side has no price."""
    tolerance, price, error = pricer.tolerance, parts.price, parts.error
    is_float32 = pricer.problem.spot.dtype == np.float32
    failed = next((part for part in reversed(parts) if part.status == status), None)
    if failed and status == Status.ARBITRAGE:
        return _runaway(pricer, failed.alpha)
    if failed and status == Status.UNBOUNDED:
        return _unbounded(pricer, failed)
    has_no_value = failed is not None and not np.isfinite(failed.value)
    if is_float32 and has_no_value:
        return "The price depends on outcomes beyond the range of float32. Use float64."
    if is_float32 and sum(part.floor for part in parts) > tolerance / 2:
        return (
            f"The price is about {price:.6g}, but rounding in float32 is too large for the "
            f"tolerance of {tolerance:.2g}. Use float64, or accept it with --tol {2 * error:.2g}."
        )
    if has_no_value:
        return TOO_EXTREME
    if failed:
        return (
            "The search for the best hedge did not settle. Check the quotes and their units, set "
            "max_sell and max_buy, or fix the hedge with --alpha."
        )
    if pricer.solver.out_of_range and error > tolerance:
        return (
            f"The error of {error:.2g} is above the tolerance of {tolerance:.2g}. "
            f"{pricer.solver.out_of_range}"
        )
    if is_late:
        lack = f"an error of {error:.2g}, above the tolerance of {tolerance:.2g}"
        return (
            f"At the time limit the price was about {price:.6g}, with "
            f"{lack if error > tolerance else 'a hedge that had not settled'}. Allow more with "
            "--time-limit."
        )
    if error > 1000 * tolerance and error > abs(price) / 10:
        return (
            "This solver cannot resolve the deal: its error is of the order of the price. Try "
            "another --solver, fewer proxies with --max-proxies, or a lower risk_aversion."
        )
    if error <= tolerance:
        return (
            f"The price is about {price:.6g}, but the best hedge is not well determined. Remove "
            "proxies that nearly repeat each other, or fix the hedge with --alpha."
        )
    return (
        f"The finest affordable solve gives about {price:.6g} with an error of {error:.2g}, above "
        f"the tolerance of {tolerance:.2g}. Accept that with --tol {1.5 * error:.2g}, "
        "or try another --solver, fewer assets or a lower risk_aversion."
    )
