"""What a quote says in words: its warnings, and why a side has no price."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxhedge.errors import InputError, Status, listing
from jaxhedge.model.curves import values_of
from jaxhedge.model.deal import Deal
from jaxhedge.pricing.arbitrage import Arbitrage
from jaxhedge.pricing.refinement import Parts
from jaxhedge.pricing.search import CUTOFF, FAR_CUTOFF
from jaxhedge.pricing.valuer import Valuation, Valuer

_HIGH_VOL = 1.5


WRITTEN_EXERCISE = (
    "This side would have written a leg that its holder may exercise early, and its worth depends "
    "on that holder's risk aversion and hedges, which the deal does not state. Price it from the "
    "holder's side, or remove exercise_from to price a European leg."
)


def input_warnings(deal: Deal) -> list[str]:
    members: Any = deal.market.assets + deal.market.indices
    vols = {member.name: np.max(values_of(member.vol)) for member in members}
    return [
        f"{name} has a volatility of {100 * vol:.4g}%. If {vol:g}% was meant, write {vol / 100:g}."
        for name, vol in vols.items()
        if vol > _HIGH_VOL
    ]


def bet_warnings(valuer: Valuer, sides: Sequence[Parts]) -> list[str]:
    """A warning if the trade on the quotes carries more risk than the hedge of the claim does."""
    if not sides:
        return []
    (mean, W), (_, without, book) = map(np.asarray, valuer.survey.moments), sides[0]
    among, edge = W[2:, 2:], np.asarray(valuer.terms.mid) - mean[2:]
    for_book = np.linalg.solve(among, W[2:, 1])
    # Limits may leave a book unhedged, which is no bet.
    bet = min(x @ among @ x for x in (without.alpha, without.alpha - for_book))
    hedge = max(x @ among @ x for x in (side.claimed.alpha - without.alpha for side in sides))
    if bet <= max(hedge, W[0, 0] / 100) or without.value - book.value <= valuer.tolerance:
        return []
    proxy = valuer.deal.proxies[worst := int(np.argmax(edge * without.alpha))]
    return [
        "The proxy trade is mostly a bet on quotes that differ from the model: "
        f"{proxy.name} is quoted at {valuer.terms.mid[worst]:.5g} and modelled at about "
        f"{mean[2 + worst]:.5g}. Trade just the hedge for the claim, or fit the model to the "
        "quotes with vol_from or forward."
    ]


def tail_warnings(side: str, claimed: Valuation, *others: Valuation) -> list[str]:
    warnings = []
    for subject, part in [
        (f"The {side}", claimed),
        *(("The position without the claim", x) for x in others),
    ]:
        assets = listing(part.short_assets)
        if part.is_held_back:
            warnings.append(
                f"{subject} has a smaller short position in {assets} than would look best if "
                f"prices never rose beyond {CUTOFF:g} standard deviations. It is kept to a size "
                "that is safe further out too."
            )
        elif assets:
            warnings.append(
                f"{subject} loses without limit if {assets} rises. That loss is cut off at "
                f"{CUTOFF:g} standard deviations; at {FAR_CUTOFF:g} the price is the same, within "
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


def failure(
    valuer: Valuer,
    status: Status,
    parts: Sequence[Valuation],
    price: float,
    error: float,
) -> str:
    """Why a side has no price. `parts` are with the claim, without it, and the book alone."""
    deal, tolerance, is_float32 = (
        valuer.deal,
        valuer.tolerance,
        valuer.problem.spot.dtype == np.float32,
    )
    failed = next((part for part in reversed(parts) if part.status == status), None)
    if failed and status == Status.ARBITRAGE:
        alpha = failed.alpha / np.abs(failed.alpha).max()
        trade = {name: x for name, x in zip(deal.proxy_names, alpha, strict=True) if abs(x) > 0.01}
        return arbitrage([Arbitrage(trade, is_limited=False)])
    if failed and status == Status.UNBOUNDED:
        subject = "This side" if failed is parts[0] is not parts[1] else "The book"
        return (
            f"{subject} loses without limit if {listing(failed.short_assets)} rises, and at this "
            "risk aversion that tail decides the price, so there is no finite one. Give the leg a "
            "cap, add a call on the same asset as a proxy, or lower risk_aversion or the quantity."
        )
    if is_float32 and failed and not failed.errors:
        return "The price depends on outcomes beyond the range of float32. Use float64."
    if is_float32 and sum(part.floor for part in parts) > tolerance / 2:
        return (
            f"The price is about {price:.6g}, but rounding in float32 is too large for the "
            f"tolerance of {tolerance:.2g}. Use float64, or accept it with --tol {2 * error:.2g}."
        )
    if failed and not failed.errors:
        return (
            "The price depends on outcomes too extreme to compute, or a payoff is not finite. "
            "Lower risk_aversion or the quantity, and check that risk_aversion is per unit of "
            "money."
        )
    if failed:
        return (
            "The search for the best hedge did not settle. Check that the quotes are near the "
            "model's values, remove proxies that repeat each other, set max_sell and max_buy, or "
            "fix the hedge with --alpha."
        )
    if valuer.solver.out_of_range and error > tolerance:
        return (
            f"The error of {error:.2g} is above the tolerance of {tolerance:.2g}. "
            f"{valuer.solver.out_of_range}"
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
