"""`calibrate`: the risk aversion behind one quote, with its error."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

from jaxhedge.errors import InputError, listing
from jaxhedge.model.deal import Deal
from jaxhedge.numerics.compilation import require_plain
from jaxhedge.pricing.pricer import with_risk_aversion
from jaxhedge.pricing.results import Quote
from jaxhedge.shown import Shown
from jaxhedge.solvers.base import Solver
from jaxhedge.varying.axes import risk_aversion_axis
from jaxhedge.varying.results import Solved
from jaxhedge.varying.root_search import RootSearch
from jaxhedge.varying.solving import notional_of, target
from jaxhedge.varying.trials import QuoteOptions, Trials


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Calibration(Shown):
    """The risk aversion behind one quote, or a `message` saying why not if `status` is not `ok`."""

    status: str
    """The outcome: `ok`, `unattainable`, `ambiguous`, or the status of a side that has no price."""
    side: str
    price: float
    notional: float
    risk_aversion: float | None = None
    """The risk aversion that gives the quote, per unit of money at the deal's maturity."""
    error: float | None = None
    """The numerical error in `risk_aversion`."""
    slope: float | None = None
    """The change in the price per unit of `log γ`."""
    attainable: list[float] | None = None
    """The lowest and the highest price over the risk aversions tried."""
    candidates: list[float] = dataclasses.field(default_factory=list)
    """The risk aversions that give the quote, if the status is `ambiguous`."""
    message: str | None = None
    quote: Quote | None = None
    """The quote for `side` at `risk_aversion`. Its `hedge_only` has the price that was met."""

    def to_dict(self) -> dict[str, Any]:
        fields = dataclasses.asdict(dataclasses.replace(self, quote=None))
        return fields | {"quote": self.quote and self.quote.to_dict()}


def calibrate(
    deal: Deal,
    *,
    bid: float | None = None,
    ask: float | None = None,
    tol: float | None = None,
    solver: Solver | str | None = None,
    progress: Callable[[str], None] | None = None,
) -> Calibration:
    """The risk aversion at which the table of `quote` leads with this bid, or this ask.

    That is the price without any bet on the proxies' quotes.

    This is `solve` for `risk_aversion`, and the checked form of `implied_risk_aversion`. `tol`,
    `solver` and `progress` are those of `quote`, and the error in the price becomes the error in
    the risk aversion.
    """
    require_plain("calibrate", "implied_risk_aversion", deal, bid, ask)
    if bid is not None and ask is not None:
        raise InputError("bid", "give a bid or an ask, and only one. fit_risk_aversion takes both.")
    (side, price), deal = target(bid, ask), deal.checked()
    notional, options = notional_of(deal, solver), QuoteOptions(tol=tol, solver=solver)
    trials = Trials("γ", functools.partial(with_risk_aversion, deal), options, progress)
    found = RootSearch(trials, risk_aversion_axis(deal, notional), side, price).run()
    return Calibration(
        status=found.status,
        side=side,
        price=price,
        notional=notional,
        risk_aversion=found.value,
        error=found.error,
        slope=found.slope and found.value and found.slope * found.value,
        attainable=found.attainable,
        candidates=found.candidates,
        message=_message(found),
        quote=found.quote,
    )


def _message(found: Solved) -> str | None:
    """Why there is no risk aversion, with the causes that are likely for that number."""
    side = found.side
    if found.candidates:
        return (
            f"Several risk aversions give this {side}, near "
            f"{listing(f'{x:.2g}' for x in found.candidates)}"
            ": with a book or limits, a price can turn. Add a quote of the other side or size."
        )
    if found.status == "ambiguous":
        return f"Every risk aversion gives this {side}, since the claim is hedged perfectly."
    if found.status != "unattainable" or not (found.searched and found.attainable):
        return found.message
    (low, high), (least, most) = found.searched, found.attainable
    message = (
        f"No risk aversion gives {found.price:.10g} as the {side}. From γ = {low:.2g} to "
        f"{high:.2g}, it lies between {least:.6g} and {most:.6g}. "
    )
    if (found.price > least) == (side == "bid"):
        other = "an ask" if side == "bid" else "a bid"
        return f"{message}The quote could be {other}; else check the volatilities and drifts."
    return f"{message}Check that the quote is for the whole claim, and check the volatilities."
