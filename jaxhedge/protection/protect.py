"""`protect`: from what is held to the trade that leaves it the least risk."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.hedging.objective import side_sign
from jaxhedge.hedging.quotes import Quotes
from jaxhedge.model.deal import Deal
from jaxhedge.model.numbers import replaced
from jaxhedge.numerics.compilation import full_precision, require_plain
from jaxhedge.numerics.threads import one_blas_thread, side_by_side, together
from jaxhedge.pricing.results import by_name
from jaxhedge.protection import messages
from jaxhedge.protection.backtest import Windows
from jaxhedge.protection.choice import Choice
from jaxhedge.protection.judgement import Judge
from jaxhedge.protection.measures import NoOptimumError, Terms, Vector
from jaxhedge.protection.request import MEASURES, Request
from jaxhedge.protection.results import Effectiveness, FrontierPoint, Protection
from jaxhedge.protection.scenarios import Scenarios
from jaxhedge.resolve.premiums import ticket_prices
from jaxhedge.resolve.resolved import ResolvedDeal, resolve

# The frontier cuts the largest premium that helps into so many equal steps.
_BUDGET_STEPS = 4


def protect(
    deal: Deal,
    *,
    minimize: str = Request.minimize,
    confidence: float = Request.confidence,
    budget: float | None = None,
    side: str = "bid",
    histories: Mapping[str, Any] | None = None,
    paths: int | None = None,
    seed: int = Request.seed,
    progress: Callable[[str], None] | None = None,
) -> Protection:
    """The trade in the proxies, made once, that leaves what is held the least risk.

    What is held is the deal's book, and any claim: bought, or sold if `side` is "ask". `minimize` is
    "shortfall", the mean of the worst `1 - confidence` of the losses, or "deviation". The premium,
    net of what is sold, stays within `budget`. Mid quotes are taken as fair, and the deal's risk
    aversion plays no part. With `histories`, a file or a pandas Series for each asset, the trade is
    also tried on real prices. `paths` is rounded up to a power of two.

    >>> import jaxhedge as jh
    >>> assets = [jh.Asset("jet", spot=2.5, vol=0.3), jh.Asset("oil", spot=2.5, vol=0.3)]
    >>> market = jh.Market(rate=0, assets=assets, correlation=[[1, 0.9], [0.9, 1]])
    >>> fuel = jh.Forward("jet", strike=2.5, quantity=-420_000)
    >>> future = jh.Proxy("future", jh.Forward("oil", strike=2.5, quantity=42_000), price=0, lot=1)
    >>> deal = jh.Deal(market=market, book=fuel, proxies=[future], maturity=1, risk_aversion=0)
    >>> jh.protect(deal, minimize="deviation").alpha
    {'future': -9.0}
    """
    require_plain("protect", "indifference_price", deal)
    request = Request(
        minimize=minimize, confidence=confidence, budget=budget, paths=paths, seed=seed
    )
    return protection_of(deal, request, side, histories or {}, progress or (lambda _: None))


def protection_of(
    deal: Deal,
    request: Request,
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
        scenarios = together(lambda: Scenarios.of(plain), _import_solvers)[0]
        settings = vars(request) | {"paths": request.paths_for(scenarios), "deal": held}
        try:
            windows = Windows.of(held, scenarios.times, histories) if histories else None
        except InputError as error:
            if needs_past:
                raise
            windows, notes = None, [*notes, f"The trade was not tried on real prices. {error}"]
        terms = _terms(held, plain, early_exercise or {})
        try:
            figures = _figures(scenarios, terms, request, windows, progress)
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
    scenarios: Scenarios,
    terms: Terms,
    request: Request,
    windows: Windows | None,
    progress: Callable[[str], None],
) -> dict[str, Any]:
    """The fields of a `Protection` that has an answer."""
    paths, names = request.paths_for(scenarios), scenarios.deal.proxy_names
    budget = np.inf if request.budget is None else float(request.budget)
    level = request.confidence if request.minimize == "shortfall" else None

    def choose(scenarios: Scenarios, terms: Terms) -> tuple[Choice, Vector, Judge]:
        progress(f"simulating {2 * paths:,} paths")
        seeds = np.random.SeedSequence(request.seed).spawn(2)
        fitted, fresh = side_by_side(lambda seed: scenarios.simulated(paths, seed), seeds)
        progress("choosing the trade")
        choice = Choice.of(fitted, terms, level)
        return choice, choice.best(budget), Judge(scenarios.deal, fresh, terms, request.confidence)

    choice, alpha, judge = choose(scenarios, terms)
    # What a counterparty may fail to pay differs between a purchase and a sale, so each such proxy
    # keeps the direction that this first choice gives it.
    if (
        is_owed := np.array([x.leg.counterparty is not None for x in scenarios.deal.proxies])
    ).any():
        is_sold = is_owed & (alpha > 0)
        scenarios = dataclasses.replace(scenarios, signs=np.where(is_sold, -1.0, 1.0))
        lower, upper = (
            np.where(is_sold, 0, terms.lower),
            np.where(is_owed & ~is_sold, 0, terms.upper),
        )
        choice, alpha, judge = choose(scenarios, terms := terms._replace(lower=lower, upper=upper))

    before, after = judge.outcome(0 * alpha), judge.outcome(alpha)
    messages.require_judged(before, after, MEASURES[request.minimize], paths)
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
        book, *proxies = windows.paid(scenarios) - judge.fair_values[0][:, None]
        past = windows.backtest(book, -alpha @ proxies, terms.cost(alpha), request.confidence)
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
            *messages.warnings(judge, alpha, after),
            *(windows.warnings if windows else ()),
        ],
    }


def _by_budget(choice: Choice, budget: float, alpha: Vector) -> dict[float, Vector]:
    """The best trades for budgets from 0 to the most that helps. `alpha` is the one for `budget`."""
    unlimited = alpha if budget == np.inf else choice.best(np.inf)
    most = max(choice.in_money.premium(unlimited), 0.0)
    known = {most: unlimited} | ({budget: alpha} if budget < np.inf else {})
    steps = (float(f"{x:.2g}") for x in np.linspace(0, most, _BUDGET_STEPS, endpoint=False))
    others = [x for x in steps if not x or abs(x - budget) > most / _BUDGET_STEPS / 4]
    others = [x for x in dict.fromkeys(others) if x not in known]
    found = known | dict(zip(others, side_by_side(choice.best, others), strict=True))
    return dict(sorted(found.items()))
