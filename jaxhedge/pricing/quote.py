"""`quote`: both sides of a deal, refined until their error is within a tolerance."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxhedge.errors import InputError, Status, suggestion
from jaxhedge.model.assets import Firm
from jaxhedge.model.curves import integral
from jaxhedge.model.deal import Deal
from jaxhedge.model.implied import resolve
from jaxhedge.model.numbers import as_leaf, require, require_count
from jaxhedge.pricing import credit, messages
from jaxhedge.pricing.arbitrage import find_arbitrages
from jaxhedge.pricing.compilation import full_precision, require_plain
from jaxhedge.pricing.hedging import side_sign
from jaxhedge.pricing.refinement import Parts, refine
from jaxhedge.pricing.results import AssetInputs, Quote, Side, by_name
from jaxhedge.pricing.selection import quote_best_few
from jaxhedge.pricing.valuer import Valuer
from jaxhedge.solvers.base import Bounds, Solver
from jaxhedge.solvers.choice import solver_for


def quote(
    deal: Deal,
    *,
    side: str | None = None,
    alpha: Mapping[str, float] | Sequence[float] | None = None,
    tol: float | None = None,
    solver: Solver | str | None = None,
    max_proxies: int | None = None,
    precision: str | None = None,
    progress: Callable[[str], None] | None = None,
) -> Quote:
    """The highest bid and the lowest ask for the deal's claim, with the hedges that earn them.

    This is the checked function: it refines `solver` until the error is
    within `tol`, in money. The default is 0.01% of the claim's notional, or 0.1% of its value if
    that is less. Bad input raises `InputError`. A side with no answer has a status and a message.

    `alpha` fixes how many of each proxy are sold, by name or in order; nothing is then optimized,
    and the comparison is with holding no proxies. `max_proxies` trades only the best few, and
    fills in `selection`. `precision` is "float32" or "float64", by default the best that the device
    has. `progress` is told what is being worked on.
    """
    require_plain("quote", "optimal_hedge", deal, alpha, tol)
    signs = {name: side_sign(name) for name in (("bid", "ask") if side is None else (side,))}
    deal = deal.checked()
    fixed = fixed_hedge(deal, alpha)
    if tol is not None:
        tol = float(as_leaf("tol", tol))
        require("tol", tol, lambda x: x > 0, "A tolerance is an amount of money above 0.")
    if max_proxies is not None:
        if alpha is not None:
            raise InputError(
                "max_proxies", "it chooses the hedge, and alpha fixes it. Give one of the two."
            )
        require_count("max_proxies", max_proxies, 1)

    def quote_all(deal: Deal, tol: float | None = tol) -> Quote:
        return _quote(
            deal, signs, fixed, tol, solver_for(deal, solver), progress or (lambda _: None)
        )

    def quote_with_cva(deal: Deal) -> Quote:
        result = quote_all(deal)
        if any(leg.counterparty for leg in deal.claim):
            return credit.with_cva(
                result, quote_all(credit.without_default(deal), result.tolerance)
            )
        return result

    with full_precision(precision):
        plain = resolve(deal)
        if max_proxies is not None and deal.proxies:
            result = quote_best_few(plain, max_proxies, quote_with_cva)
        else:
            result = quote_with_cva(plain)
    return dataclasses.replace(result, assets=_assets(deal, plain), bonds=credit.proxy_bonds(plain))


def _quote(
    deal: Deal,
    signs: dict[str, float],
    fixed: np.ndarray | None,
    tol: float | None,
    solver: Solver,
    progress: Callable[[str], None],
) -> Quote:
    arbitrages = list(find_arbitrages(deal))
    unlimited = [found for found in arbitrages if fixed is None and not found.is_limited]
    valuer = Valuer(deal, solver, tol, optimizes=fixed is None)
    if valuer.status != Status.OK:
        raise messages.unusable_market(valuer.status)
    held = {
        name: x for name, x in signs.items() if not valuer.terms.writes_exercise(valuer.problem, x)
    }
    parts = refine(valuer, held, fixed, progress) if held and not unlimited else {}

    sides = dict.fromkeys(signs, Side(status="declined", message=messages.WRITTEN_EXERCISE))
    sides |= {name: _side(valuer, name, parts[name]) for name in parts}
    if unlimited:
        sides = dict.fromkeys(
            signs, Side(status="arbitrage", message=messages.arbitrage(unlimited))
        )
    warnings = [messages.tolerated_arbitrage(found) for found in arbitrages if not unlimited]
    priced = {name: parts[name] for name in parts if sides[name].status == "ok"}
    for name, part in priced.items():
        warnings += messages.tail_warnings(name, part.claimed, part.without, part.book)
    warnings += messages.bet_warnings(valuer, [*priced.values()]) if fixed is None else []
    without = [by_name(deal.proxy_names, part.without.alpha) for part in priced.values()]
    return Quote(
        solver=valuer.solver.name,
        resolution=valuer.solver.settings(),
        precision=str(valuer.problem.spot.dtype),
        tolerance=valuer.tolerance,
        notional=float(valuer.survey.claim_notional),
        optimized=fixed is None or not deal.proxies,
        warnings=list(dict.fromkeys(messages.input_warnings(deal) + warnings)),
        assets={},
        bonds={},
        alpha_without_claim=without[0] if without else None,
        bid=sides.get("bid"),
        ask=sides.get("ask"),
    )


def fixed_hedge(
    deal: Deal, alpha: Mapping[str, float] | Sequence[float] | None
) -> np.ndarray | None:
    """The hedge as an array if there is nothing to optimize, else None."""
    names = deal.proxy_names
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


def _side(valuer: Valuer, name: str, parts: Parts) -> Side:
    deal, sign, (claimed, without, book) = valuer.deal, side_sign(name), parts
    price = sign * (claimed.value - without.value) + 0.0
    if (status := parts.status(valuer.tolerance)) != Status.OK:
        message = messages.failure(valuer, status, parts, price, parts.error)
        return Side(status=status.name.lower(), message=message)
    market, indices = valuer.market, deal.market.index_names
    risk_aversion = deal.risk_aversion / market.discount(deal.maturity)
    merton = by_name(indices, market.merton_position(risk_aversion)) if risk_aversion else None
    return Side(
        status="ok",
        price=price,
        gross_price=sign * (claimed.value - book.value) + 0.0,
        error=float(parts.error),
        alpha=by_name(deal.proxy_names, claimed.alpha),
        alpha_for_claim=by_name(deal.proxy_names, claimed.alpha - without.alpha),
        index_hedge=by_name(indices, market.index_hedge(claimed.exposure[None])[0]),  # pyright: ignore[reportArgumentType]
        index_merton=merton,
        bond=credit.bond_figures(deal, deal.claim, price),
        exercise_boundary=claimed.boundary,
        **_bounds(sign, claimed.bounds, book.bounds),
    )


def _bounds(sign: float, claimed: Bounds | None, book: Bounds | None) -> dict[str, Any]:
    if claimed is None or book is None:
        return {}
    ends = sign * float(claimed.lower - book.upper), sign * float(claimed.upper - book.lower)
    noise = float(claimed.standard_error + book.standard_error)
    return {"lower": min(ends), "upper": max(ends), "standard_error": noise}


def _assets(deal: Deal, plain: Deal) -> dict[str, AssetInputs]:
    """`plain` is `deal` resolved."""
    market = plain.market.dynamics(deal.market.asset_names)
    vols, drifts = market.mean_vol(deal.maturity), market.drift()
    if len(drifts) > 1:
        drifts = integral(market.starts, drifts, deal.maturity)[None] / deal.maturity
    return {
        asset.name: AssetInputs(
            spot=float(market.spot[i]),
            vol=float(vols[i]),
            drift=float(drifts[0, i]),
            drift_source=market.drift_source[i],
            vol_source="equity"
            if isinstance(asset, Firm)
            else "quote"
            if asset.vol_from
            else "given",
        )
        for i, asset in enumerate(deal.market.assets)
    }
