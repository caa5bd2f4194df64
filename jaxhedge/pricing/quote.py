"""`quote`: both sides of a deal, refined until their error is within a tolerance."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxhedge.errors import InputError, Status, suggestion
from jaxhedge.hedging.objective import side_names, side_sign
from jaxhedge.hedging.static.arbitrage import find_arbitrages
from jaxhedge.model.assets import Asset, Firm
from jaxhedge.model.curves import Curve, integral
from jaxhedge.model.deal import Deal
from jaxhedge.model.numbers import as_leaf, require, require_count
from jaxhedge.numerics.compilation import full_precision, require_plain
from jaxhedge.numerics.threads import StoppedError, deadline, until
from jaxhedge.pricing import failures, idle, messages
from jaxhedge.pricing.bet import has_bet, without_bet
from jaxhedge.pricing.fair_value import FairValues, fair_values
from jaxhedge.pricing.figures import credit, options
from jaxhedge.pricing.figures.forwards import ends_by_asset, forward_figures
from jaxhedge.pricing.figures.holding import is_holding
from jaxhedge.pricing.figures.index_hedge import with_exposures
from jaxhedge.pricing.figures.trades import without_noise
from jaxhedge.pricing.pricer import Pricer
from jaxhedge.pricing.refinement import Found, Monitor, refine
from jaxhedge.pricing.results import AssetInputs, Quote, Side, by_name
from jaxhedge.pricing.selection import quote_best_few
from jaxhedge.pricing.sides import sides_of, with_hedge_only
from jaxhedge.resolve.resolved import ResolvedDeal, resolve
from jaxhedge.solvers.base import Solver
from jaxhedge.solvers.choice import solver_for

# As a share of the notional: the least error that Monte Carlo may be expected to reach.
_FINEST_ON_PATHS = 3e-5


def quote(
    deal: Deal,
    *,
    side: str | None = None,
    alpha: Mapping[str, float] | Sequence[float] | None = None,
    tol: float | None = None,
    solver: Solver | str | None = None,
    max_proxies: int | None = None,
    precision: str | None = None,
    time_limit: float | None = None,
    progress: Callable[[str], None] | None = None,
) -> Quote:
    """The highest bid and the lowest ask for the deal's claim, with the hedges that earn them.

    This is the checked function: it refines `solver` until the error is
    within `tol`, in money. The default is 0.01% of the claim's notional, or 0.1% of its value if
    that is less. Bad input raises `InputError`. A side with no answer has a status and a message.

    `alpha` fixes how many of each proxy are sold, by name or in order; nothing is then optimized,
    and the comparison is with holding no proxies. `max_proxies` trades only the best few, and
    fills in `selection`. `precision` is "float32" or "float64", by default the best that the device
    has. After `time_limit` seconds nothing is refined further, and a side short of its tolerance
    has its best figures in `estimate`. `progress` is told what is being worked on.

    >>> import jaxhedge as jh
    >>> market = jh.Market(rate=0.05, assets=[jh.Asset("a", spot=100, vol=0.3)])
    >>> claim = jh.Put("a", strike=100)
    >>> deal = jh.Deal(market=market, claim=claim, maturity=1, risk_aversion=0.02)
    >>> [round(side.price, 2) for side in jh.quote(deal).sides.values()]
    [7.78, 11.34]
    """
    require_plain("quote", "optimal_hedge", deal, alpha, tol)
    return quote_for(**locals())


def quote_for(
    deal: Deal,
    *,
    is_book: bool = False,
    has_fair_value: bool = True,
    side: str | None = None,
    alpha: Mapping[str, float] | Sequence[float] | None = None,
    tol: float | None = None,
    solver: Solver | str | None = None,
    max_proxies: int | None = None,
    precision: str | None = None,
    time_limit: float | None = None,
    progress: Callable[[str], None] | None = None,
) -> Quote:
    """The work of `quote`. If the claim `is_book`, one already held, it gives what a mark needs."""
    names = side_names(side)
    deal = deal.checked()
    fixed = fixed_hedge(deal, alpha)
    tol = checked_tolerance(tol)
    if time_limit is not None:
        time_limit = float(as_leaf("time_limit", time_limit))
        require("time_limit", time_limit, lambda x: x >= 0, "Give seconds, 0 or more.")
    monitor = Monitor(progress or (lambda _: None), deadline(time_limit))
    if max_proxies is not None:
        if alpha is not None:
            raise InputError(
                "max_proxies", "it chooses the hedge, and alpha fixes it. Give one of the two."
            )
        require_count("max_proxies", max_proxies, 1)

    def quote_all(deal: ResolvedDeal, tol: float | None = tol) -> Quote:
        first = _quote(deal, names, fixed, tol, solver_for(deal, solver), monitor, is_book)
        if solver is not None or not _paths_may_help(deal, first, tol):
            return first
        try:
            with until(monitor.is_late):
                second = _quote(deal, names, fixed, tol, solver_for(deal, "mc"), monitor, is_book)
        except StoppedError:
            return first
        if not _priced(first) < _priced(second):
            return first
        warnings = [messages.fell_back(first.tolerance), *second.warnings]
        return dataclasses.replace(second, warnings=warnings)

    def quote_with_cva(deal: ResolvedDeal) -> Quote:
        result = quote_all(deal)
        if not is_book and any(leg.counterparty for leg in deal.claim):
            return credit.with_cva(
                result, quote_all(credit.without_default(deal), result.tolerance)
            )
        return result

    with full_precision(precision):
        plain = resolve(deal)
        if max_proxies is not None and deal.proxies:
            monitor.progress("choosing among the proxies")
            result = quote_best_few(plain, max_proxies, quote_with_cva)
        else:
            result = quote_with_cva(plain)
        result = dataclasses.replace(result, assets=_assets(deal, plain), deal=deal)
        if has_fair_value:
            result = with_fair_value(result, fair_values(plain, result, by_leg=False))
        if misfit := options.smile_misfit(deal, plain):
            result = _with_more_error(result, misfit)
    return dataclasses.replace(
        result,
        warnings=[*messages.intensity_warnings(deal), *result.warnings, *idle.idle_warnings(deal)],
        hazards=_hazards(plain),
        bonds=credit.proxy_bonds(plain),
        listed_bounds=options.listed_bounds(plain),
        as_of=deal.as_of,
    )


def checked_tolerance(tol: float | None) -> float | None:
    if tol is not None:
        tol = float(as_leaf("tol", tol))
        require("tol", tol, lambda x: x > 0, "A tolerance is an amount of money above 0.")
    return tol


def with_fair_value(quote: Quote, fair: FairValues) -> Quote:
    """The quote with this fair value, and how far from it each side is that has a price."""
    if (total := fair.total) is None:
        return quote

    spots = {name: x.spot for name, x in quote.assets.items()}
    is_held = quote.deal is not None and total > 0 and is_holding(quote.deal, spots)

    def charged(own: Quote) -> dict[str, Any]:
        prices = {x: (y.hedge_only or y).price for x, y in own.sides.items()}
        return {
            name: dataclasses.replace(
                own.sides[name],
                risk_charge=side_sign(name) * (total - x),
                discount_percent=100 * (1 - x / total) if is_held else None,
            )
            for name, x in prices.items()
            if x is not None
        }

    unbundled = quote.fair and dataclasses.replace(quote.fair, **charged(quote.fair))
    figures = {"fair_value": total, "fair_value_error": fair.error, "fair": unbundled}
    return dataclasses.replace(quote, **figures, **charged(quote))


def _with_more_error(quote: Quote, error: float) -> Quote:
    """The quote with this added to the error of each of its prices."""

    def widened(result: Any, field: str = "error") -> Any:
        own = result and getattr(result, field)
        return result if own is None else dataclasses.replace(result, **{field: own + error})

    sides: Any = {
        name: dataclasses.replace(widened(side), hedge_only=widened(side.hedge_only))
        for name, side in quote.sides.items()
    }
    fair = quote.fair and _with_more_error(quote.fair, error)
    return dataclasses.replace(widened(quote, "fair_value_error"), **sides, fair=fair)


def _priced(quote: Quote) -> set[str]:
    return {name for name, side in quote.sides.items() if side.status == "ok"}


def _paths_may_help(deal: Deal, on_grid: Quote, tol: float | None) -> bool:
    """Whether Monte Carlo may price what a grid fell short on: only where its size stopped it."""
    is_short = any(side.estimate for side in on_grid.sides.values())
    is_in_reach = tol is None or tol >= _FINEST_ON_PATHS * on_grid.notional
    is_large = on_grid.solver == "strang" and len(deal.used_assets) > 2
    return is_short and is_in_reach and is_large and not (deal.timeline.exercise or deal.watches)


def _quote(
    deal: ResolvedDeal,
    names: Sequence[str],
    fixed: np.ndarray | None,
    tol: float | None,
    solver: Solver,
    monitor: Monitor,
    is_book: bool,
) -> Quote:
    arbitrages = list(find_arbitrages(deal))
    fatal = [x for x in arbitrages if x.bars_price(has_bet=deal.bet, is_sought=fixed is None)]
    pricer = Pricer.of(deal, solver, tol, fixed, is_advice=True, is_book=is_book)
    if pricer.status != Status.OK:
        raise failures.unusable_market(pricer)
    sides = dict.fromkeys(names, Side(status="declined", message=failures.written_exercise(pricer)))
    wanted = [name for name in names if not pricer.objective.writes_exercise(side_sign(name))]
    warnings, found = messages.input_warnings(deal), {}
    if fatal:
        message = failures.arbitrage(fatal, has_bet=deal.bet)
        sides = dict.fromkeys(names, Side(status="arbitrage", message=message))
    elif wanted:
        warnings += map(messages.tolerated_arbitrage, arbitrages)
        pricer, found = refine(pricer.believing(), wanted, monitor)
        sides |= sides_of(found := with_exposures(found), monitor)
    priced = {name: found[name] for name in found if sides[name].status == "ok"}
    for name, (own, parts) in priced.items():
        warnings += messages.tail_warnings(own, name, parts)
    fair, leading = (
        None,
        {name: x for name, x in found.items() if name in priced or sides[name].estimate},
    )
    if priced and (fixed is None or not deal.proxies):
        hedges = {} if has_bet(deal) else {name: sides[name] for name in priced}
        if not (hedges or arbitrages):
            unbundled, found = without_bet(pricer, priced, monitor)
            hedges = sides_of(with_exposures(found), monitor)
            hedges = {name: x for name, x in hedges.items() if x.status == "ok"}
            if hedges.keys() == priced.keys():
                alone = {name: with_hedge_only(x, x) for name, x in hedges.items()}
                fair, leading = _assembled(unbundled, sides | alone, found, []), leading | found
        sides |= {name: with_hedge_only(sides[name], x) for name, x in hedges.items()}
        warnings += messages.bet_warnings(pricer, {name: sides[name] for name in priced}, priced)
    for name, (own, parts) in leading.items():
        warnings += messages.rare_warnings(own, name, parts)
    trades = [(x.hedge_only or x).alpha or {} for x in sides.values()]
    warnings += idle.sure_payoffs(pricer, {name for x in trades for name in x if x[name]})
    return dataclasses.replace(_assembled(pricer, sides, priced, warnings), fair=fair)


def _assembled(pricer: Pricer, sides: dict[str, Side], priced: Found, warnings: list[str]) -> Quote:
    deal = pricer.deal
    without = [without_noise(own, x.without.alpha, x.without) for own, x in priced.values()]
    return Quote(
        solver=pricer.solver.name,
        resolution=pricer.solver.settings(),
        precision=str(pricer.problem.spot.dtype),
        tolerance=pricer.tolerance,
        notional=pricer.notional,
        optimized=pricer.fixed is None or not deal.proxies,
        bet=deal.bet,
        warnings=list(dict.fromkeys(warnings)),
        assets={},
        bonds={},
        alpha_without_claim=by_name(deal.proxy_names, without[0]) if without else None,
        bid=sides.get("bid"),
        ask=sides.get("ask"),
        final_solver=pricer.solver,
        belief=pricer.belief or next((own.belief for own, _ in priced.values()), None),
    )


def fixed_hedge(
    deal: Deal, alpha: Mapping[str, float] | Sequence[float] | None
) -> np.ndarray | None:
    """The hedge as an array if there is nothing to optimize, else None."""
    names = deal.proxy_names
    if names and deal.risk_aversion == 0 and not deal.bet:
        raise InputError(
            "bet",
            "false takes the quotes as fair through risk aversion, which is 0 here. Make "
            "risk_aversion positive, or set bet = true and fix the hedge with --alpha.",
        )
    if alpha is None:
        if names and deal.risk_aversion == 0:
            raise InputError(
                "risk_aversion",
                "at 0, any gap between a quote and the model is worth an unlimited trade, so no "
                "hedge is best. Make it positive, remove the proxies, or fix the hedge with "
                "--alpha.",
            )
        return None if names else np.zeros(0)
    if isinstance(alpha, Mapping):
        for name in alpha.keys() - set(names):
            raise InputError("alpha", f"no proxy is {name!r}. {suggestion(str(name), names)}")
        alpha = [alpha.get(name, 0.0) for name in names]
    hedge = as_leaf("alpha", alpha, (len(names),))
    for proxy, sold in zip(deal.proxies, hedge, strict=True):
        key = f"alpha.{proxy.name}"
        require(key, sold)
        for field, amount in (("max_sell", sold), ("max_buy", -sold)):
            if (limit := getattr(proxy, field)) is not None and amount > limit:
                raise InputError(
                    key, f"{sold:g} is beyond {field} = {limit:g}. Trade less, or raise the limit."
                )
    return hedge


def _assets(deal: Deal, plain: ResolvedDeal) -> dict[str, AssetInputs]:
    """Each asset as it was priced. `plain` is `deal` resolved."""
    market = plain.market.dynamics(deal.market.asset_names, ())
    vols, drifts = market.mean_vol(deal.maturity), market.drift()
    if len(drifts) > 1:
        drifts = integral(market.starts, drifts, deal.maturity)[None] / deal.maturity
    ends = ends_by_asset(deal)
    return {
        asset.name: AssetInputs(
            spot=float(market.spot[i]),
            vol=_at_the_money(plain, asset.name) if asset.has_smile else float(vols[i]),
            drift=float(drifts[0, i]),
            drift_source=market.drift_source[i],
            vol_source=_vol_source(asset),
            **forward_figures(plain, asset, ends[asset.name]),
        )
        for i, asset in enumerate(deal.market.assets)
        if asset.has_price
    }


def _vol_source(asset: Asset | Firm) -> str:
    if isinstance(asset, Firm):
        return "equity"
    return "smile" if asset.smile else "quote" if asset.vol_from else "given"


def _at_the_money(plain: ResolvedDeal, name: str) -> float:
    level = plain.market.forward(name, time := float(plain.maturity))
    return float(options.smile_vols(plain, name, time, np.array([level]))[0])


def _hazards(plain: Deal) -> dict[str, list[tuple[float, float]]]:
    horizon = max(float(plain.maturity_of(leg)) for leg in plain.legs)
    return {
        x.name: list(zip(x.hazard.times.tolist(), x.hazard.values.tolist(), strict=True))
        if isinstance(x.hazard, Curve)
        else [(horizon, float(x.hazard))]
        for x in plain.market.assets
        if x.hazard is not None
    }
