"""Why a position has no finite price, with only those remedies that suit its legs."""

from typing import Any

import numpy as np

from jaxhedge.errors import Status, listing
from jaxhedge.hedging.solution import Solution
from jaxhedge.hedging.solve import Stage, Task, settle
from jaxhedge.model.legs.payoffs import Call, Put
from jaxhedge.model.legs.underlyings import Single
from jaxhedge.pricing.pricer import Pricer
from jaxhedge.pricing.wording import day_words

# The shares of the risk aversion at which a finite price is sought, in turn.
_LOWER = (0.5, 0.2, 0.1, 0.03, 0.01, 1e-3, 1e-4, 1e-6)
# Paths need a lighter tail than the test asks for, or their noise stays above the tolerance.
_MARGIN_ON_PATHS = 0.4


def rising(pricer: Pricer, weights: Any) -> str:
    """The assets whose rise makes these holdings lose without limit, as in "a, b or c"."""
    names = np.array(pricer.deal.used_assets)[pricer.objective.scales.growth.short_assets(weights)]
    return listing(names) if len(names) > 12 else " or ".join(", ".join(names).rsplit(", ", 1))


def is_unbounded_alone(pricer: Pricer, sign: float) -> bool:
    """Whether so many claims and the book have no finite value, if no proxy is traded."""
    objective = pricer.objective.replace(belief=pricer.nothing)
    if not rising(pricer, objective.weights(sign, pricer.nothing)):
        return False
    return settle(objective, Task(Stage.TEST, sign, pricer.nothing)).status == Status.UNBOUNDED


def unbounded(pricer: Pricer, failed: Solution, sign: float) -> str:
    """The message of the side with this `sign`, one of whose positions has `failed`."""
    objective = pricer.objective.replace(belief=pricer.nothing)
    if pricer.belief is not None and failed is pricer.belief.solution:
        return _from_quotes(pricer)
    held = objective.weights(failed.sign, pricer.nothing)
    subject = "This side" if failed.sign else "The position without the claim"
    subject = "The book" if pricer.is_book or (pricer.deal.book and not failed.sign) else subject
    is_own = bool(own := rising(pricer, held))
    assets = own or rising(pricer, objective.weights(failed.sign, failed.alpha)) or "a price"
    remedies = (
        [*_cap(pricer, held), *_cover(pricer, held)] if is_own else _less_sold(pricer, failed)
    )
    remedies += _lower_aversion(pricer, sign)
    command = "jaxhedge protect FILE" + " --side ask" * (sign < 0)
    verdict = "there is no finite one" if failed.status == Status.UNBOUNDED else "none was found"
    return (
        f"{subject} loses without limit if {assets} rises, and at this risk aversion that tail "
        f"decides the price, so {verdict}. To hedge it, run `{command}`, which finds "
        "the trade with the least expected shortfall and needs no risk aversion."
    ) + f" For a price, {'; or '.join(remedies)}." * bool(remedies)


def _from_quotes(pricer: Pricer) -> str:
    return (
        "The proxies' quotes imply a tail of high prices that this model cannot hold. Remove the "
        "calls of the highest strikes, or give their asset a volatility or a smile that is as high "
        "as theirs. `jaxhedge protect` finds a hedge without a price."
    )


def _losers(pricer: Pricer, weights: np.ndarray) -> dict[str, Any]:
    """By key, the legs that lose without limit on a date on which no other makes up for that."""
    growth, legs = pricer.objective.scales.growth, list(pricer.deal.keyed_legs)
    loses = (growth.slopes * weights[None, :] < 0).any(axis=0)
    dates = [x > 0 for x in growth.on_date.T if growth.short_assets(weights * x).any()]
    return dict(legs[i] for i in np.flatnonzero(loses & np.any(dates, axis=0)))


def _cap(pricer: Pricer, held: np.ndarray) -> list[str]:
    """Only options take a cap, and every leg that loses needs one."""
    losers = _losers(pricer, held)
    if not all(isinstance(getattr(x, "terms", x), Call | Put) for x in losers.values()):
        return []
    keys = listing((x.replace("claim", "book", 1) if pricer.is_book else x for x in losers), 3)
    return [f"add a cap to the {keys}, if the contract has one"]


def _cover(pricer: Pricer, held: np.ndarray) -> list[str]:
    """A call makes up for plain legs on its own asset and date, if enough may be bought."""
    deal, losers = pricer.deal, list(_losers(pricer, held).values())
    terms = {(leg.assets, float(deal.maturity_of(leg))) for leg in losers}
    is_plain = all(isinstance(x.underlying, Single) and not x.clauses for x in losers)
    if not is_plain or len(terms) != 1 or not deal.risk_aversion:
        return []
    ((assets, due),) = terms
    calls = [
        x
        for x in deal.proxies
        if isinstance(x.leg, Call) and x.leg.cap is None and not x.leg.clauses
        if (x.leg.assets, float(deal.maturity_of(x.leg))) == (assets, due)
    ]
    if deal.proxies and pricer.fixed is not None:
        return [f"buy more {calls[0].name} in --alpha"] if calls else []
    if not calls:
        day = day_words(deal.as_of, due, digits=12)
        return [f"add as a proxy a call on {assets[0]} that is due {day}"]
    is_limited = all(x.max_buy is not None for x in calls)
    return [f"remove max_buy from {calls[0].name}"] * is_limited


def _less_sold(pricer: Pricer, failed: Solution) -> list[str]:
    """The remedy where it is the trade in the proxies that loses without limit."""
    objective = pricer.objective.replace(belief=pricer.nothing)
    losers = _losers(pricer, objective.weights(failed.sign, failed.alpha))
    sold = {
        x.name: "max_sell" if alpha > 0 else "max_buy"
        for x, alpha in zip(pricer.deal.proxies, failed.alpha, strict=True)
        if f"proxies.{x.name}" in losers
    }
    if pricer.fixed is not None:
        return [f"leave {listing(sold, 3)} out of --alpha"] * bool(sold)
    return [f"set {' or '.join(sorted(set(sold.values())))} = 0 for {listing(sold, 3)}"] * bool(
        sold
    )


def _lower_aversion(pricer: Pricer, sign: float) -> list[str]:
    """A risk aversion at which the side passes the test of the tail with no search, if any does."""
    given, objective = float(pricer.deal.risk_aversion), pricer.objective
    alpha = pricer.nothing if pricer.fixed is None else pricer.fixed
    margin = _MARGIN_ON_PATHS if pricer.solver.is_sampled else 1
    for share in _LOWER if given else ():
        lower = float(f"{share * given:.1g}")
        milder = objective.replace(belief=pricer.nothing).with_aversion(lower / given)
        signs = [sign, 0.0] if pricer.deal.book else [sign]
        tests = (settle(milder, Task(Stage.TEST, x, alpha * abs(x))) for x in signs)
        if all(x.status == Status.OK and abs(x.tail) < pricer.tolerance / 10 for x in tests):
            return [f"lower risk_aversion to {margin * lower:.1g}"]
    return []
