"""`solve`: the value of one number of a deal at which a side's leading price is a given one."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxhedge.errors import InputError
from jaxhedge.model.deal import Deal
from jaxhedge.model.numbers import as_leaf, require
from jaxhedge.numerics.compilation import full_precision
from jaxhedge.pricing.pricer import Pricer
from jaxhedge.resolve.resolved import resolve
from jaxhedge.solvers.base import Solver
from jaxhedge.solvers.choice import solver_for
from jaxhedge.varying.axes import axis_between, axis_for, risk_aversion_axis
from jaxhedge.varying.editable import DealLike, editable
from jaxhedge.varying.results import Solved
from jaxhedge.varying.root_search import RootSearch
from jaxhedge.varying.trials import QuoteOptions, Trials


def solve(
    deal: DealLike,
    key: str,
    *,
    bid: float | None = None,
    ask: float | None = None,
    between: tuple[float, float] | None = None,
    alpha: Mapping[str, float] | Sequence[float] | None = None,
    tol: float | None = None,
    solver: Solver | str | None = None,
    max_proxies: int | None = None,
    precision: str | None = None,
    time_limit: float | None = None,
    books: Sequence[Path] = (),
    progress: Callable[[str], None] | None = None,
) -> Solved:
    """The value of the number `key` at which a quote leads with this bid, or with this ask.

    `deal` is a `Deal` or the path of a deal file, and `key` is the number's path in that file, such
    as `claim.2.strike` or `correlation.a.b`. The leading price has no bet on the proxies' quotes.
    `between` is the range to search, which also chooses among several roots. `books` are the files
    of positions already held. The other arguments are those of `quote`.

    >>> import jaxhedge as jh
    >>> market = jh.Market(rate=0.05, assets=[jh.Asset("a", spot=100, vol=0.3)])
    >>> claim = jh.Put("a", strike=100)
    >>> deal = jh.Deal(market=market, claim=claim, maturity=1, risk_aversion=0.02)
    >>> round(jh.solve(deal, "claim.strike", bid=10).value, 1)
    105.4
    """
    side, price = target(bid, ask)
    options = QuoteOptions(
        alpha=alpha,
        tol=tol,
        solver=solver,
        max_proxies=max_proxies,
        precision=precision,
        time_limit=time_limit,
    )
    source = editable(deal, books, progress)
    slot = source.slot(key)
    source.require_complete_with([key := slot.key])
    if slot.is_whole:
        problem = f"{key} takes only whole numbers, so no search can meet a price."
        raise InputError("key", f"{problem} Sweep it instead.")
    if between is not None:
        axis = axis_between(*_range(between))
    elif key == "risk_aversion":
        axis = risk_aversion_axis(source.deal, notional_of(source.deal, solver))
    else:
        axis = axis_for(slot, source.deal)
    trials = Trials(key, lambda x: source.with_numbers({key: x}), options, progress)
    found = RootSearch(trials, axis, side, price).run()
    if source.loaded and found.quote:
        return dataclasses.replace(found, quote=source.loaded.warned(found.quote))
    return found


def target(bid: float | None, ask: float | None) -> tuple[str, float]:
    """The side that is given, and its price."""
    if (bid is None) == (ask is None):
        raise InputError("bid", "give a bid or an ask, and only one.")
    side, given = ("bid", bid) if ask is None else ("ask", ask)
    require(side, price := float(as_leaf(side, given)))
    return side, price


def notional_of(deal: Deal, solver: Solver | str | None = None) -> float:
    with full_precision():
        plain = resolve(deal)
        notional = Pricer.of(plain, solver_for(plain, solver)).notional
    if not notional > 0:
        raise InputError("claim", "its quantity is 0, so it has no risk. Give it a quantity.")
    return notional


def _range(between: Any) -> tuple[float, float]:
    require("between", ends := as_leaf("between", between, (2,)))
    if ends[0] == ends[1]:
        raise InputError("between", f"both ends are {ends[0]:g}. Give two different numbers.")
    return float(ends.min()), float(ends.max())
