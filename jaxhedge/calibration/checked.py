"""`calibrate`: the risk aversion behind one quote, with its error."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxhedge.calibration.inversion import Inversion, Inverter, invert
from jaxhedge.errors import InputError, Status, listing
from jaxhedge.model.deal import Deal
from jaxhedge.model.numbers import as_leaf, require
from jaxhedge.numerics.compilation import full_precision, require_plain
from jaxhedge.pricing.bet import leading_deal
from jaxhedge.pricing.pricer import Pricer, final_solver, with_risk_aversion
from jaxhedge.pricing.quote import quote
from jaxhedge.pricing.results import Quote
from jaxhedge.resolve.resolved import resolve
from jaxhedge.shown import Shown
from jaxhedge.solvers.base import Solver
from jaxhedge.solvers.choice import solver_for

# At strong risk aversion, a price whose error is above this share of the notional is none.
_UNRESOLVED = 0.005
# The step in log γ over which the price's slope is measured.
_STEP = 0.01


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
    """Roughly which risk aversions give the quote, if the status is `ambiguous`."""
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

    This is the checked form of `implied_risk_aversion`. `tol`, `solver` and `progress` are those
    of `quote`, and the error in the price becomes the error in the risk aversion.
    """
    require_plain("calibrate", "implied_risk_aversion", deal, bid, ask)
    if (bid is None) == (ask is None):
        raise InputError("bid", "give a bid or an ask, and only one. fit_risk_aversion takes both.")
    side, given = ("bid", bid) if ask is None else ("ask", ask)
    require(side, price := float(as_leaf(side, given)))
    deal, tell = deal.checked(), progress or (lambda _: None)
    notional = notional_of(deal, solver)
    blank = Calibration(status="", side=side, price=price, notional=notional)

    def quote_at(risk_aversion: float, solver: Solver | str | None) -> Quote:
        at = with_risk_aversion(deal, risk_aversion)
        return quote(at, side=side, tol=tol, solver=solver, progress=progress)

    first = quote_at(0.3 / notional, solver)
    if (refusal := first.sides[side]).status in ("arbitrage", "declined"):
        return dataclasses.replace(blank, status=refusal.status, message=refusal.message)
    with full_precision():
        # Where the first trial has no price, it cannot say which one the table leads with.
        bet = first.leading.bet if refusal.status == "ok" else leading_deal(resolve(deal)).bet
        lead = dataclasses.replace(first.leading, bet=bet)
        pricer = Pricer.after(with_risk_aversion(deal, 0.3 / notional), lead)
        search = _search(pricer.coarser(), blank, tell)
        if not np.isfinite(search.price).any():
            status = Status(int(search.status)).name.lower()
            message = refusal.message or "No risk aversion gives a price. Try another solver."
            return dataclasses.replace(blank, status=status, message=message)
        priced = search.price[np.isfinite(search.price)]
        blank = dataclasses.replace(blank, attainable=[float(priced.min()), float(priced.max())])
        if search.status != Status.OK:
            return _failure(blank, search)
        return _polished(blank, pricer, math.exp(search.trial) / notional, quote_at)


def notional_of(deal: Deal, solver: Solver | str | None = None) -> float:
    with full_precision():
        plain = resolve(deal)
        notional = Pricer.of(plain, solver_for(plain, solver)).notional
    if not notional > 0:
        raise InputError("claim", "its quantity is 0, so it has no risk. Give it a quantity.")
    return notional


def _search(pricer: Pricer, known: Calibration, tell: Callable[[str], None]) -> Inversion:
    notional, side = known.notional, known.side

    def price_at(risk_aversion: float, _: None) -> tuple[tuple, None]:
        tell(f"trying γ × notional = {(scaled := risk_aversion * notional):.3g}")
        found = pricer.on(with_risk_aversion(pricer.deal, risk_aversion)).estimates([side])[side]
        status, price = Status[found.status.upper()], np.nan if found.price is None else found.price
        if scaled > 1 and (found.error or 0) > _UNRESOLVED * notional:
            status = Status.NOT_CONVERGED
        # A root need be no closer than this, since it is polished afterwards.
        noise = min(1e-3 * (found.error or 0), 1e-9 * notional)
        return (np.float64(price), np.float64(noise), np.int32(status)), None

    fields: Any = np.float64(known.price), np.float64(notional), pricer.deal.is_scalable
    return invert(Inverter(*fields), price_at, None)[0]


def _polished(
    known: Calibration, pricer: Pricer, risk_aversion: float, quote_at: Callable[..., Quote]
) -> Calibration:
    """The calibration finished by Newton's method in `log γ`, on solvers refined as needed."""
    side, deal = known.side, pricer.deal
    for _ in range(8):
        result = quote_at(risk_aversion, pricer.solver)
        lead = result if deal.bet else result.leading
        here = lead.sides[side]
        if lead.bet != deal.bet and here.status == "ok":
            message = f"γ is about {risk_aversion:.3g}, but there: {result.warnings[-1]}"
            return dataclasses.replace(known, status="not_converged", message=message)
        if here.price is None or here.error is None:
            message = f"γ is about {risk_aversion:.3g}, but there: {here.message}"
            return dataclasses.replace(known, status=here.status, message=message)
        pricer = pricer.on(
            with_risk_aversion(deal, risk_aversion * math.exp(-_STEP)), final_solver(lead)
        )
        lower = pricer.estimates([side])[side]
        slope = (here.price - (lower.price or math.nan)) / _STEP
        if not here.error < abs(slope):
            break
        gap, error = (known.price - here.price) / slope, here.error / abs(slope)
        if abs(gap) <= max(error / 10, 1e-6):
            found = {
                "risk_aversion": risk_aversion,
                "error": risk_aversion * (error + abs(gap)),
                "slope": slope,
            }
            return dataclasses.replace(known, status="ok", quote=result, **found)
        risk_aversion *= math.exp(np.clip(gap, -1, 1))
    return dataclasses.replace(
        known,
        status="not_converged",
        message=f"Near γ = {risk_aversion:.3g} the {side} moves by less than its own error, "
        "so the quote does not fix γ. Try a smaller --tol, or a quote on a larger or riskier "
        "claim.",
    )


def _failure(known: Calibration, search: Inversion) -> Calibration:
    status, side, count = Status(int(search.status)), known.side, np.isfinite(search.x).sum()
    gammas, prices = np.exp(search.x[:count]) / known.notional, search.price[:count]
    excess, candidates = search.excess[:count], []
    if status == Status.AMBIGUOUS:
        for i in np.flatnonzero((excess[:-1] != 0) & (np.sign(excess[:-1]) * excess[1:] <= 0)):
            share = excess[i] / (excess[i] - excess[i + 1])
            candidates.append(float(gammas[i] * (gammas[i + 1] / gammas[i]) ** share))
    if candidates:
        message = (
            f"Several risk aversions give this {side}, near "
            f"{listing(f'{x:.2g}' for x in candidates)}"
            ": with a book or limits, a price can turn. Add a quote of the other side or size."
        )
    elif status == Status.AMBIGUOUS:
        message = f"Every risk aversion gives this {side}, since the claim is hedged perfectly."
    elif status == Status.UNATTAINABLE:
        message = (
            f"No risk aversion gives {known.price:.10g} as the {side}. From γ = {gammas[0]:.2g} to "
            f"{gammas[-1]:.2g}, it lies between {prices.min():.6g} and {prices.max():.6g}. "
        )
        if (known.price > prices[0]) == (side == "bid"):
            other = "an ask" if side == "bid" else "a bid"
            message += f"The quote could be {other}; else check the volatilities and drifts."
        else:
            message += "Check that the quote is for the whole claim, and check the volatilities."
    else:
        message = f"The {side} jumps or fails near the quote. Try another --solver."
    return dataclasses.replace(
        known, status=status.name.lower(), message=message, candidates=candidates
    )
