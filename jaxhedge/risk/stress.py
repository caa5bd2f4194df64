"""Large moves in spots, volatilities and correlations, with the hedge held and sought again."""

import dataclasses
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxhedge.errors import InputError, Status, listing, suggestion
from jaxhedge.hedging.objective import side_sign
from jaxhedge.model.curves import Curve
from jaxhedge.model.deal import Deal
from jaxhedge.model.numbers import as_leaf, replaced, require
from jaxhedge.past.events import event_places, events_that_came
from jaxhedge.past.facts import Facts
from jaxhedge.pricing.figures.trades import without_noise
from jaxhedge.pricing.pricer import estimate
from jaxhedge.pricing.results import PriceEstimate, Quote, by_name
from jaxhedge.resolve.resolved import ResolvedDeal
from jaxhedge.resolve.smiles import with_moved_smiles
from jaxhedge.risk.quoted import BySide, Quoted, quoted

Factors = float | Mapping[str, float]


@dataclasses.dataclass(frozen=True)
class Scenario:
    """A sudden move, as factors: one for every asset, or some by name.

    `correlation` multiplies every pair. Above 1 it stops short where the matrix would be invalid.
    `hazard` multiplies every hazard and intensity. `event` names what happens, as in `Facts`: a
    shock, an asset that defaults, or a leg whose barrier is crossed. Prices after it include what
    it pays at once, such as a recovery.

    A smile moves with its spot, and `vol` stretches it. `level` is added to the volatilities of all
    smiles. With `skew`, those a deviation below the forward gain that much on those one above.
    """

    name: str
    _: dataclasses.KW_ONLY
    spot: Factors = 1.0
    vol: Factors = 1.0
    correlation: float = 1.0
    hazard: float = 1.0
    event: str | None = None
    level: float = 0.0
    skew: float = 0.0


@dataclasses.dataclass(frozen=True, kw_only=True)
class Stressed:
    """One side in one scenario. Each proxy's quote has moved by the change in its model value."""

    scenario: Scenario
    pnl: float | None
    """The change in the value of the claim, the book and the proxies, with nothing traded."""
    index_pnl: float
    """Of the index hedge, if the indices move as the assets' moves lead one to expect."""
    held: PriceEstimate
    """The price with today's proxy trade."""
    optimized: PriceEstimate
    alpha_for_claim: dict[str, float] | None
    """The hedge that earns `optimized`."""


def stress(
    deal: Deal,
    quote: Quote | None = None,
    scenarios: Sequence[Scenario] | None = None,
    *,
    progress: Callable[[str], None] | None = None,
) -> BySide[list[Stressed]]:
    """Each side that has a price, today and then in each scenario.

    The default is a grid of spots and volatilities, moves of the claim's assets alone, and weaker
    and stronger correlations; with events, other hazards, each shock and each default; and with
    smiles, other levels and skews. Prices are not refined: each has its error. `quote` is as for
    `greeks`.
    """
    with quoted(deal, quote, progress) as case:
        return case.shown("stress", stress_of(case, scenarios))


def default_scenarios(deal: Deal, *, is_brief: bool) -> list[Scenario]:
    def words(what: str, factor: float) -> list[str]:
        return [f"{what} {factor - 1:+.0%}"] * (factor != 1)

    grid = [(spot, vol) for vol in (1, 0.75, 1.25) for spot in (0.8, 1, 1.2)]
    grid = [(0.8, 1), (1.2, 1), (1, 1.25)] if is_brief else [(0.9, 1), (1.1, 1), *grid]
    scenarios = [
        Scenario(", ".join(words("spots", spot) + words("vols", vol)), spot=spot, vol=vol)
        for spot, vol in sorted(grid, key=lambda x: (abs(x[1] - 1), x[1], x[0]))
        if (spot, vol) != (1, 1) and deal.priced_assets
    ]
    claimed = list(
        dict.fromkeys(x for leg in deal.claim for x in leg.assets if x in deal.priced_assets)
    )
    others = [name for name in deal.priced_assets if name not in claimed]
    for names, label in ((claimed, "the claim's assets"), (others, "the other assets")):
        for factor in (0.8, 1.2)[: 1 if is_brief else 2] if others and claimed else ():
            (name,) = words(f"{listing(names) if len(names) < 3 else label} alone", factor)
            scenarios.append(Scenario(name, spot=dict.fromkeys(names, factor)))
    for factor in (0.85, 1.1) if np.any(deal.market.correlation) else ():
        if abs((factor := _valid_factor(deal, factor)) - 1) > 0.005:
            scenarios.append(Scenario(words("correlations", factor)[0], correlation=factor))
    for factor in (0.5, 2.0)[is_brief:] if deal.shocks else ():
        scenarios.append(Scenario(words("hazards", factor)[0], hazard=factor))
    if any(deal.market.asset(name).has_smile for name in deal.priced_assets):
        for field, move in itertools.product(("level", "skew"), (0.02, -0.02)[: 2 - is_brief]):
            moved: dict[str, Any] = {field: move}
            scenarios.append(Scenario(f"smile {field} {100 * move:+g} points", **moved))
    return scenarios + _event_scenarios(deal)


def _event_scenarios(deal: Deal) -> list[Scenario]:
    """A scenario for each shock; then one for each default, in the order of the legs."""
    places = event_places(deal)
    names = dict.fromkeys(x for leg in deal.legs for x in (leg.obligor, *leg.assets) if x in places)
    return [
        *(
            Scenario(f"{x.name} comes", event=x.name)
            for x in deal.market.shocks
            if x.name in places
        ),
        *(Scenario(f"{name} defaults", event=name) for name in names),
    ]


def _valid_factor(deal: Deal, factor: float) -> float:
    """Scaling the correlations by `t` takes each eigenvalue `λ` to `1 - t (1 - λ)`."""
    slack = 1 - np.linalg.eigvalsh(deal.market.correlation_matrix())[0]
    return float(min(factor, 1 + 0.9 * (1 / max(slack, 1e-9) - 1))) if factor > 1 else factor


def stress_of(case: Quoted, scenarios: Sequence[Scenario] | None) -> dict[str, list[Stressed]]:
    deal, base, sides = case.deal, case.for_prices, list(case.sides)
    if scenarios is None:
        is_brief = len(deal.used_assets) > 2 or base.solver.is_sampled
        scenarios = default_scenarios(deal, is_brief=is_brief)
    markets = [_moved(deal, scenario) for scenario in [Scenario("today"), *scenarios]]
    found: dict[str, list[Stressed]] = {side: [] for side in sides}
    values_today, today = {}, None
    for scenario, moved in markets if sides else ():
        case.progress(f"stressing: {scenario.name}")
        past = _came(deal, scenario.event)
        pricer = base if scenario == Scenario(scenario.name) else base.following(moved, past)
        parts = pricer.parts(sides, today if past is None else None)
        today = today or parts
        for side, best in parts.items():
            sign, alpha = side_sign(side), case.alpha(side)
            held = best.claimed if pricer.fixed is not None else pricer.value(sign, alpha)
            value = held.value - pricer.objective.quotes.premium(alpha) - pricer.believed
            pnl = value - values_today.setdefault(side, value)
            added = without_noise(pricer, best.claimed.alpha - best.without.alpha, *best[:2])
            hedge = by_name(deal.proxy_names, added)
            found[side].append(
                Stressed(
                    scenario=scenario,
                    pnl=float(pnl) if np.isfinite(pnl) else None,
                    index_pnl=_index_pnl(deal, moved, case.sides[side].index_hedge or {}),
                    held=estimate(best._replace(claimed=held)),
                    optimized=estimate(best),
                    alpha_for_claim=hedge if best.status == Status.OK else None,
                )
            )
    return found


def _came(deal: Deal, event: str | None) -> np.ndarray | None:
    """Which of the deal's shocks and barriers have happened, if this event has."""
    if event is None:
        return None
    past, exercised = events_that_came(deal, Facts(happened=[event]), "event")
    if exercised.any():
        problem = f"exercising {event} is your own choice, and no shock."
        raise InputError("event", f"{problem} Take the deal past it with Deal.at, and quote that.")
    return past


def _scaled(term: Any, factor: float) -> Any:
    if isinstance(term, Curve):
        return replaced(term, values=factor * term.values)
    return None if term is None else np.array(factor * term)


def _moved(deal: ResolvedDeal, scenario: Scenario) -> tuple[Scenario, ResolvedDeal]:
    """The scenario as far as it can go, and the deal in it, with the quotes still as they were."""
    spots, vols = (_factors(deal, key, getattr(scenario, key)) for key in ("spot", "vol"))
    factor = float(as_leaf("correlation", scenario.correlation))
    require("correlation", factor, lambda x: x >= 0, "Give a factor of 0 or more.")
    hazard = float(as_leaf("hazard", scenario.hazard))
    require("hazard", np.array(hazard), lambda x: x >= 0, "Give a factor of 0 or more.")
    scenario = dataclasses.replace(scenario, correlation=_valid_factor(deal, factor))

    members: Any = deal.market.assets
    moves = {key: float(as_leaf(key, getattr(scenario, key))) for key in ("level", "skew")}
    for key, move in moves.items():
        remedy = "Give a volatility from -0.1 to 0.1: 2 points are 0.02. For more, use vol."
        require(key, move, lambda x: abs(x) <= 0.1, remedy)
    if any(moves.values()):
        members = [with_moved_smiles(x, **moves) if x.has_smile else x for x in members]
    assets = tuple(
        replaced(
            x,
            spot=_scaled(x.spot, a),
            forward=_scaled(x.forward, a),
            dividends=_scaled(x.dividends, a),
            vol=_scaled(x.vol, b),
            hazard=_scaled(x.hazard, hazard),
        )
        for x, a, b in zip(members, spots, vols, strict=True)
    )
    correlation = scenario.correlation * deal.market.correlation
    shocks = tuple(replaced(x, intensity=_scaled(x.intensity, hazard)) for x in deal.market.shocks)
    market = replaced(deal.market, assets=assets, correlation=correlation, shocks=shocks)
    return scenario, replaced(deal, market=market)


def _factors(deal: Deal, key: str, given: Factors) -> list[float]:
    names = deal.market.asset_names
    named = dict(given) if isinstance(given, Mapping) else dict.fromkeys(names, given)
    for name, factor in named.items():
        if name not in names:
            raise InputError(key, f"no asset is {name!r}. {suggestion(str(name), names)}")
        require(key, as_leaf(key, factor), lambda x: x > 0, "Give a factor above 0: -20% is 0.8.")
    return [float(named.get(name, 1)) for name in names]


def _index_pnl(deal: Deal, moved: Deal, cash: Mapping[str, float]) -> float:
    before, after = (x.market.dynamics(deal.used_assets) for x in (deal, moved))
    vol, assets = np.asarray(before.vol[0]), len(before.spot)
    covariance = np.outer(vol, vol) * before.correlation[:assets, :assets]
    betas = np.linalg.pinv(covariance, 1e-6) @ (before.index_covariance * before.index_vol[:1])
    return float(np.expm1(np.log(after.spot / before.spot) @ betas) @ list(cash.values())) + 0.0
