"""The stages of `protect`: simulate what is held, choose a trade, and judge it on other paths."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.hedging.objective import side_sign
from jaxhedge.hedging.quotes import Quotes
from jaxhedge.model.deal import Deal
from jaxhedge.model.numbers import replaced
from jaxhedge.numerics.compilation import full_precision
from jaxhedge.numerics.threads import one_blas_thread, side_by_side, together
from jaxhedge.pricing.results import by_name
from jaxhedge.protection import messages
from jaxhedge.protection.backtest import Windows
from jaxhedge.protection.choice import Choice
from jaxhedge.protection.goal import MEASURES, Goal
from jaxhedge.protection.judgement import Judge
from jaxhedge.protection.measures import NoOptimumError, Terms, Vector
from jaxhedge.protection.results import Effectiveness, FrontierPoint, Protection
from jaxhedge.protection.simulator import Simulator
from jaxhedge.resolve.premiums import ticket_prices
from jaxhedge.resolve.resolved import ResolvedDeal, resolve

# The frontier's budgets, as shares of the largest premium that helps. Futures need very little.
_SHARES = (0, 0.02, 0.25, 0.5, 0.75)


def protection_of(
    deal: Deal,
    goal: Goal,
    side: str,
    histories: Mapping[str, Any],
    progress: Callable[[str], None],
    *,
    needs_past: bool = True,
    early_exercise: Mapping[str, float] | None = None,
) -> Protection:
    """The work of `protect`. `early_exercise` is as for `ticket_prices`.

    Unless one `needs_past`, histories that cannot serve give a note in place of an error.
    """
    if not deal.proxies:
        raise InputError(
            "proxies",
            "there are none, so there is nothing to trade. Add the futures or options that you "
            "could trade under [proxies], or a chain under [chains].",
        )
    notes, held = messages.scope_notes(deal, side), _all_held(deal.checked(), side)
    with full_precision(), one_blas_thread():
        plain = resolve(replaced(held, claim=held.book, book=()))
        simulator = together(lambda: Simulator.of(plain), _import_solvers)[0]
        paths = goal.paths_for(simulator)
        settings = vars(goal) | {"paths": paths, "deal": held}
        try:
            windows = Windows.of(held, simulator.times, histories) if histories else None
        except InputError as error:
            if needs_past:
                raise
            windows, notes = None, [*notes, f"The trade was not tried on real prices. {error}"]
        terms = _terms(held, plain, early_exercise or {})
        try:
            figures = _figures(simulator, terms, goal, paths, windows, progress)
        except NoOptimumError as error:
            return Protection(status="not_converged", message=str(error), **settings)
    return Protection(status="ok", **settings, **figures | {"notes": figures["notes"] + notes})


def _all_held(deal: Deal, side: str) -> Deal:
    """The deal with its claim in its book, and with no risk aversion."""
    sign = side_sign(side)
    if sign < 0 and not deal.claim:
        raise InputError("side", "there is no claim to sell. Leave this out.")
    claim = tuple(replaced(leg, quantity=np.array(sign * leg.quantity)) for leg in deal.claim)
    fields = {"claim": (), "book": claim + deal.book, "risk_aversion": np.zeros(()), "bet": True}
    return replaced(deal, **fields)


def _import_solvers() -> None:
    """SciPy takes as long to import as the problem does to compile, so the two go side by side."""
    import scipy.stats  # noqa: F401


def _terms(deal: Deal, plain: ResolvedDeal, early_exercise: Mapping[str, float]) -> Terms:
    quotes = Quotes.of(plain)
    bid, ask = ticket_prices(deal, plain, early_exercise).T
    lot = np.zeros(len(bid)) if quotes.lot is None else quotes.lot
    return Terms(bid, ask, quotes.half_spread, quotes.lower, quotes.upper, lot)


def _figures(
    simulator: Simulator,
    terms: Terms,
    goal: Goal,
    paths: int,
    windows: Windows | None,
    progress: Callable[[str], None],
) -> dict[str, Any]:
    """The fields of a `Protection` that has an answer."""
    names = simulator.deal.proxy_names
    budget = np.inf if goal.budget is None else float(goal.budget)
    level = goal.confidence if goal.minimize == "shortfall" else None

    def choose(simulator: Simulator, terms: Terms) -> tuple[Choice, Vector, Judge]:
        progress(f"simulating {2 * paths:,} paths")
        seeds = np.random.SeedSequence(goal.seed).spawn(2)
        fitted, fresh = side_by_side(lambda seed: simulator.simulated(paths, seed), seeds)
        progress("choosing the trade")
        choice = Choice.of(fitted, terms, level)
        return choice, choice.best(budget), Judge(simulator.deal, fresh, terms, goal.confidence)

    choice, alpha, judge = choose(simulator, terms)
    # What a counterparty may fail to pay differs between a purchase and a sale, so each such proxy
    # keeps the direction that this first choice gives it.
    is_owed = np.array([x.leg.counterparty is not None for x in simulator.deal.proxies])
    if is_owed.any():
        is_sold = is_owed & (alpha > 0)
        simulator = dataclasses.replace(simulator, signs=np.where(is_sold, -1.0, 1.0))
        lower = np.where(is_sold, 0, terms.lower)
        upper = np.where(is_owed & ~is_sold, 0, terms.upper)
        choice, alpha, judge = choose(simulator, terms := terms._replace(lower=lower, upper=upper))

    before, after = judge.outcome(0 * alpha), judge.outcome(alpha)
    messages.require_judged(before, after, MEASURES[goal.minimize], paths)
    progress("trying other budgets")
    frontier = []
    for allowed, trade in _by_budget(choice, budget, alpha).items():
        left = judge.outcome(trade).to_dict()
        risk = {key: left[key] for key in MEASURES.values()}
        errors = {key: left["errors"][key] for key in risk}
        cash = {"budget": allowed, "premium": terms.premium(trade)}
        frontier.append(FrontierPoint(**cash, alpha=by_name(names, trade), **risk, errors=errors))
    past = None
    if windows:
        book, *proxies = windows.paid(simulator) - judge.fair_values[0][:, None]
        past = windows.backtest(book, -alpha @ proxies, terms.cost(alpha), goal.confidence)
    return {
        "alpha": by_name(names, alpha),
        "premium": terms.premium(alpha),
        "fair_value": float(judge.fair_values[0][0]),
        "fair_value_error": float(judge.fair_values[1][0]),
        "before": before,
        "after": after,
        "effectiveness": Effectiveness.of(judge.gains[0], -alpha @ judge.gains[1:]),
        "frontier": frontier,
        "past": past,
        "notes": messages.trade_notes(judge, choice, alpha, budget),
        "warnings": [
            *messages.warnings(judge, alpha, before, after),
            *(windows.warnings if windows else ()),
        ],
    }


def _by_budget(choice: Choice, budget: float, alpha: Vector) -> dict[float, Vector]:
    """The best trades for budgets from 0 to the most that helps. `budget` gave `alpha`."""
    unlimited = alpha if budget == np.inf else choice.best(np.inf)
    most = max(choice.in_money.premium(unlimited), 0.0)
    known = {most: unlimited} | ({budget: alpha} if budget < np.inf else {})
    steps = dict.fromkeys(float(f"{share * most:.2g}") for share in _SHARES)
    others = [x for x in steps if x not in known and not 0.9 * x < budget < 1.1 * x]
    found = known | dict(zip(others, side_by_side(choice.best, others), strict=True))
    return dict(sorted(found.items()))
