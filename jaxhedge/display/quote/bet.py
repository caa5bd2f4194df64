"""Which trade a table leads with, and which one a command describes."""

from typing import Any

from jaxhedge.pricing.results import Quote, Side


def lead(side: Side) -> Any:
    """A price with the very trades that earn it: without the bet, where that is known."""
    return side.hedge_only or side


def is_led(quote: Quote) -> bool:
    """Whether the quote leads with hedges alone."""
    return not quote.bet or all(x.hedge_only for x in quote.sides.values() if x.status == "ok")


def bet_matters(quote: Quote) -> bool:
    """Whether the bet moves a price by more than the tolerance, or a trade by a twentieth."""
    for side in (x for x in quote.sides.values() if x.hedge_only and x.alpha and quote.bet):
        hedge, whole = lead(side).alpha, side.alpha or {}
        largest = max(map(abs, hedge.values()))
        if any(abs(whole[name] - hedge[name]) > max(largest / 20, 1e-6) for name in whole):
            return True
        if abs(side.price - lead(side).price) > quote.tolerance:
            return True
    return False


def which_trade(quote: Quote, subject: str) -> list[str]:
    """A sentence that says so, if the deal has proxies. `subject` ends in its verb.

    Give the `leading` quote.
    """
    if not any(side.alpha for side in quote.sides.values()):
        return []
    if not quote.optimized:
        return [f"{subject} for the proxy trade that was given."]
    if is_led(quote):
        return [f"{subject} for the hedge alone, with the proxies' mid quotes taken as fair."]
    return [
        f"{subject} for the whole proxy trade, since its bet on the quotes could not be taken out."
    ]
