"""What `protect` says in words: what it took to be so, its doubts, and why it has no answer."""

import numpy as np

from jaxhedge.errors import listing
from jaxhedge.hedging.quotes import Quotes
from jaxhedge.model.deal import Deal
from jaxhedge.pricing.idle import idle_warnings
from jaxhedge.pricing.messages import input_warnings, intensity_warnings
from jaxhedge.protection.choice import FEWEST_CASES, Choice, varies
from jaxhedge.protection.judgement import Judge
from jaxhedge.protection.measures import NoOptimumError, Vector
from jaxhedge.risk.paths.comparison import STANDARD_ERRORS, Outcome

# A figure is not known if its error is above this share of it.
_TOO_ROUGH = 0.25
# A gap between the mids and the model matters if it is above this share of the deviation left.
_NOTABLE = 0.1


def _error(outcome: Outcome, figure: str) -> float:
    return STANDARD_ERRORS * (outcome.errors or {})[figure]


def require_judged(before: Outcome, after: Outcome, figure: str, paths: int) -> None:
    """Raise `NoOptimumError` unless the paths measure the `figure`, and the trade holds up."""
    words, (old, new) = figure.replace("_", " "), (getattr(x, figure) for x in (before, after))
    errors = _error(before, figure), _error(after, figure)
    if max(errors) > _TOO_ROUGH * old + 1e-9 * abs(before.worst):
        raise NoOptimumError(
            f"A few of the {paths:,} paths decide the {words}, which is about {old:,.6g} with an "
            f"error of {max(errors):,.3g}. Take more paths, and check the volatilities."
        )
    if new - old > sum(errors):
        raise NoOptimumError(
            f"The trade that was best on {paths:,} paths raises the {words} on others. Take more "
            "paths, or offer fewer proxies."
        )


def scope_notes(deal: Deal, side: str) -> list[str]:
    notes = []
    if deal.claim:
        notes.append(
            f"The claim counts as {'bought' if side == 'bid' else 'sold'}"
            + ", together with the book" * bool(deal.book)
            + ". If you sold it, add --side ask." * (side == "bid")
            + "." * (side != "bid")
        )
    if deal.timeline.exercise:
        notes.append("Legs are exercised early as they would be without risk aversion.")
    if names := listing(deal.market.index_names):
        notes.append(f"No index is held or traded. To trade {names}, add a future as a proxy.")
    return notes


def trade_notes(judge: Judge, choice: Choice, alpha: Vector, budget: float) -> list[str]:
    if not varies(judge.paid[:1], 1)[0]:
        return ["The book pays the same on every path, so there is no risk to cut."]
    notes, terms = [], judge.terms
    if (is_idle := ~choice.is_used & (terms.lower < terms.upper)).any():
        names = listing(np.array(judge.deal.proxy_names)[is_idle], 6)
        notes.append(
            f"Left out, for paying the same on all but {FEWEST_CASES} paths or fewer: {names}."
        )
    sales = -terms.premium(np.maximum(alpha, 0))
    if terms.premium(alpha) + sales > budget:
        notes.append(
            f"Sales of {sales:,.7g} help to pay for the purchases. To rule that out, give those "
            "proxies, or their chain, max_sell = 0."
        )
    if not alpha.any():
        limits = [
            "the limits",
            *["the lots"] * int(terms.lot.any()),
            *["the budget"] * (budget < np.inf),
        ]
        notes.append(
            f"Within {' and '.join(limits)}, no trade cuts the risk by more than its spreads add."
        )
    return notes


def warnings(judge: Judge, alpha: Vector, before: Outcome, after: Outcome) -> list[str]:
    """Doubts about the inputs, about mids that the model disputes, and about rough figures."""
    deal = judge.deal
    found = [*intensity_warnings(deal), *input_warnings(deal)]
    found += idle_warnings(deal, trades_index=False)
    (_, *values), (_, *errors) = judge.fair_values
    mids = Quotes.of(deal).mid
    gaps, slack = alpha * (values - mids), (judge.terms.half_spread + errors) @ abs(alpha)
    if abs(gaps.sum()) > slack + _NOTABLE * after.deviation:
        worst = int(np.argmax(gaps * gaps.sum()))
        found.append(
            f"The mid quotes are taken as fair, but {deal.proxy_names[worst]} is quoted at "
            f"{mids[worst]:,.6g} and modelled at about {values[worst]:,.6g}. If the model is "
            f"right, every loss after the trade is {abs(gaps.sum()):,.6g} "
            f"{'larger' if gaps.sum() > 0 else 'smaller'}. Check that quote, and its asset's "
            "forward and vol."
        )
    if max(_error(x, "deviation") for x in (before, after)) > _TOO_ROUGH * before.deviation:
        found.append("A few paths decide the deviations, which may be much larger than shown.")
    return found
