"""Everything that `risk` and `report` say of a quoted deal, computed once."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

from jaxhedge.model.deal import Deal
from jaxhedge.numerics.threads import together
from jaxhedge.pricing.results import Quote
from jaxhedge.resolve.resolved import ResolvedDeal
from jaxhedge.risk.attribution import Walk, against_hedge, walks
from jaxhedge.risk.greeks import Greeks, greeks_of
from jaxhedge.risk.ladders import ScaledPrices, by_risk_aversion
from jaxhedge.risk.paths.simulation import Settings, Simulation, simulations_of
from jaxhedge.risk.quoted import Quoted, quoted
from jaxhedge.risk.stress import Stressed, stress_of


@dataclasses.dataclass(frozen=True, kw_only=True)
class Review:
    """Each part is by side, for the sides that have a price."""

    deal: ResolvedDeal
    """The deal with only the proxies that the quote chose."""
    quote: Quote
    """The one that the table leads with, and that the other parts describe."""
    whole: Quote
    """With any bet."""
    greeks: dict[str, Greeks]
    stress: dict[str, list[Stressed]]
    simulations: dict[str, Simulation]

    def of_side(self, side: str) -> dict[str, Any]:
        simulation = self.simulations[side]
        return dataclasses.asdict(self.greeks[side]) | {
            "stress": [dataclasses.asdict(x) for x in self.stress.get(side, ())],
            "simulated_price": simulation.price,
            "simulated_error": simulation.error,
            "simulation": simulation.to_dict(),
        }

    def rows(self) -> list[dict[str, Any]]:
        """A row for each figure, named by its path in the JSON. A scenario goes by its name."""
        return [
            {"side": side, "figure": key, "value": value}
            for side, quote in self.whole.sides.items()
            for key, value in flattened(
                "", quote.to_dict() | (self.of_side(side) if side in self.greeks else {})
            )
        ]


def flattened(path: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Each figure in nested results, after its path."""
    if isinstance(value, list):
        is_named = all(isinstance(x, dict) and "scenario" in x for x in value)
        value = {x["scenario"]["name"] if is_named else i: x for i, x in enumerate(value)}
    if isinstance(value, dict):
        for key, part in value.items():
            yield from flattened(f"{path}.{key}" if path else key, part)
    elif value is not None:
        yield path, value


def review(
    deal: Deal,
    quote: Quote,
    settings: Settings,
    has_stress: bool,
    progress: Callable[[str], None] | None,
) -> Review:
    with quoted(deal, quote, progress) as case:
        return _review(case, settings, has_stress)


def _review(case: Quoted, settings: Settings, has_stress: bool) -> Review:
    greeks, stress, simulations = together(
        lambda: greeks_of(case) if case.sides else {},
        lambda: stress_of(case, None) if has_stress and case.sides else {},
        lambda: simulations_of(case, settings),
    )
    return Review(
        deal=case.deal,
        quote=case.quote,
        whole=case.whole,
        greeks=greeks,
        stress=stress,
        simulations=simulations,
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class Explanation:
    """Where the prices come from, and what else they could have been."""

    walks: dict[str, Walk]
    against_hedge: list[ScaledPrices]
    by_risk_aversion: list[ScaledPrices]
    """Empty without risk aversion."""


def review_and_explain(
    deal: Deal,
    quote: Quote,
    settings: Settings,
    has_stress: bool,
    progress: Callable[[str], None] | None,
) -> tuple[Review, Explanation]:
    """For a quote with a price on some side."""
    with quoted(deal, quote, progress) as case:
        found, walked, against, steps = together(
            lambda: _review(case, settings, has_stress),
            lambda: walks(case),
            lambda: against_hedge(case),
            lambda: (
                by_risk_aversion(case.for_prices, list(case.sides), case.progress)
                if deal.risk_aversion
                else []
            ),
        )
        return found, Explanation(walks=walked, against_hedge=against, by_risk_aversion=steps)
