"""Why a side has no price, with only those remedies that the deal and the command allow."""

from collections.abc import Sequence

import numpy as np

from jaxhedge.errors import InputError, Status, listing
from jaxhedge.hedging.objective import side_sign
from jaxhedge.hedging.search import REPLICATED
from jaxhedge.hedging.solution import Parts
from jaxhedge.hedging.static.arbitrage import Arbitrage
from jaxhedge.pricing.idle import short_lived
from jaxhedge.pricing.pricer import Pricer
from jaxhedge.pricing.unbounded import is_unbounded_alone, unbounded
from jaxhedge.pricing.wording import trade_words
from jaxhedge.solvers.choice import solver_for

TOO_EXTREME = (
    "The price depends on outcomes too extreme to compute, or a payoff is not finite. Lower "
    "risk_aversion or the quantity, and check that risk_aversion is per unit of money."
)
_FEW_PROXIES = 3


def written_exercise(pricer: Pricer) -> str:
    """Why a side is declined. The other side is offered only if it writes no such leg."""
    subject = "The book has" if pricer.is_book else "This side would have"
    others = [x for x in ("bid", "ask") if not pricer.objective.writes_exercise(side_sign(x))]
    remedies = [f"price the holder's side, which is the {x}" for x in others if not pricer.is_book]
    return (
        f"{subject} written a leg that its holder may exercise early, and its worth depends on "
        "that holder's risk aversion and hedges, which the deal does not state."
        + _either([*remedies, "remove exercise_from to price a European leg"])
    )


def _either(remedies: Sequence[str]) -> str:
    """The remedies as one sentence after a space, or nothing if there are none."""
    text = ", or ".join(remedies)
    return text and f" {text[0].upper()}{text[1:]}."


def arbitrage(found: Sequence[Arbitrage], *, has_bet: bool) -> str:
    """Without the bet the quotes must be taken as fair, so limits on the trade are no remedy."""
    trades = "; or ".join(trade_words(one.alpha) for one in found)
    if not has_bet:
        return (
            f"The quotes allow a profit with no risk ({trades}), so they cannot be taken as fair, "
            "as bet = false asks. Correct the quotes, or remove one of these proxies."
        )
    return (
        f"The quotes allow a profit with no risk ({trades}), so no hedge is best. Correct the "
        "quotes, remove one of these proxies, or limit the trade with max_sell and max_buy."
    )


def unusable_market(pricer: Pricer) -> InputError:
    if pricer.status == Status.NOT_CONVERGED:
        return InputError(
            "factorization",
            "the paper's root-solve has no root here, as when an asset is uncorrelated with the "
            "index. Use factorization='direct'.",
        )
    remedies = ["move correlations of exactly 1 or -1 a little inside"]
    if pricer.solver.settings().get("factorization", "direct") != "direct":
        remedies.append("use factorization='direct'")
    return InputError("correlation", f"the market is degenerate.{_either(remedies)}")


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
        return arbitrage([Arbitrage(names, is_limited=False)], has_bet=deal.bet)
    assets = listing(dict.fromkeys(name for proxy in replicated for name in proxy.leg.assets))
    return (
        f"At a correlation of 1 or -1 between {assets} and the indices, the model replicates "
        f"{listing(proxy.name for proxy in replicated)} exactly, so any quote away from the "
        "model's value is a profit with no risk. Give a correlation nearer to 0, such as 0.99, or "
        "remove the index."
    )


def _other_solvers(pricer: Pricer) -> list[str]:
    """The general solvers that take this deal, besides the one that was tried."""

    def takes(name: str) -> bool:
        try:
            return solver_for(pricer.deal, name).name != pricer.solver.name
        except InputError:
            return False

    return [f"try --solver {name}" for name in ("strang", "mc") if takes(name)]


def _simpler_hedges(pricer: Pricer) -> list[str]:
    """The options that shorten a search. A mark has neither, and a given hedge has no search."""
    if pricer.is_book or pricer.fixed is not None:
        return []
    fewer = [f"trade fewer proxies with --max-proxies {_FEW_PROXIES}"]
    return [*fewer * (len(pricer.deal.proxies) > _FEW_PROXIES), "fix the hedge with --alpha"]


def _unsettled(pricer: Pricer) -> str:
    """Why a search did not end. No limit or given hedge helps the one for a belief."""
    is_belief = pricer.lacks_belief
    lead = (
        "No view of the market was found in which the proxies' mid quotes are fair."
        if is_belief
        else "The search for the best hedge did not settle."
    )
    if sentences := short_lived(pricer.deal):
        return " ".join([lead, *sentences])
    remedies = ["check the quotes and their units"]
    if is_belief:
        return lead + _either([*remedies, "remove the proxies that are furthest from the model"])
    is_open = np.isinf(pricer.objective.quotes.upper - pricer.objective.quotes.lower).any()
    limits = ["set max_sell and max_buy"] * bool(is_open)
    return lead + _either([*remedies, *limits, *_simpler_hedges(pricer)])


def failure(pricer: Pricer, status: Status, parts: Parts, *, is_late: bool) -> str:
    """Why a side has no price."""
    tolerance, price, error = pricer.tolerance, parts.price, parts.error
    is_float32 = pricer.problem.spot.dtype == np.float32
    failed = next((part for part in reversed(parts) if part.status == status), None)
    if failed and status == Status.ARBITRAGE:
        return _runaway(pricer, failed.alpha)
    if failed and status == Status.UNBOUNDED:
        return unbounded(pricer, failed, float(parts.claimed.sign))
    # A tail that decides the price can also derail the search, or swamp a sample of paths.
    is_rough = error > 1000 * tolerance and error > abs(price) / 10
    if (failed or is_rough) and not (pricer.lacks_belief or pricer.solver.out_of_range):
        lost = failed or parts.claimed
        if is_unbounded_alone(pricer, lost.sign):
            return unbounded(pricer, lost, float(parts.claimed.sign))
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
        return _unsettled(pricer)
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
    milder = ["lower risk_aversion"] * bool(pricer.deal.risk_aversion)
    if is_rough:
        lead = "This solver cannot resolve the deal: its error is of the order of the price."
        return lead + _either([*_other_solvers(pricer), *_simpler_hedges(pricer), *milder])
    if error <= tolerance:
        lead = f"The price is about {price:.6g}, but the best hedge is not well determined."
        twins = ["remove proxies that nearly repeat each other"] * (len(pricer.deal.proxies) > 1)
        return lead + _either([*twins, *_simpler_hedges(pricer)] or _other_solvers(pricer))
    return (
        f"The finest affordable solve gives about {price:.6g} with an error of {error:.2g}, above "
        f"the tolerance of {tolerance:.2g}."
        + _either([f"accept that with --tol {1.5 * error:.2g}", *_other_solvers(pricer), *milder])
    )
