"""Each kind of result as the command line's tables, and as a DataFrame."""

import dataclasses
import itertools
from typing import Any

from jaxhedge.calibration.by_strike import Smile
from jaxhedge.calibration.checked import Calibration
from jaxhedge.calibration.results import Fit
from jaxhedge.display import calibration, text
from jaxhedge.display.estimate import estimate_blocks
from jaxhedge.display.greeks import greek_blocks
from jaxhedge.display.mark import mark_blocks
from jaxhedge.display.protection import frontier_rows, protection_blocks
from jaxhedge.display.quote.tables import headline, quote_blocks, warning_blocks
from jaxhedge.display.replay import replay_blocks, replay_rows
from jaxhedge.display.risk import outcome_table, simulation_blocks, stress_blocks
from jaxhedge.display.solve import solved_blocks
from jaxhedge.display.sweep import sweep_blocks, sweep_rows
from jaxhedge.display.table import Block, Table
from jaxhedge.estimation.results import Estimate
from jaxhedge.extras import desk
from jaxhedge.positions.results import Mark
from jaxhedge.pricing.results import Quote
from jaxhedge.protection.results import Protection
from jaxhedge.risk.paths.replay import Replay
from jaxhedge.risk.paths.simulation import Simulation
from jaxhedge.risk.quoted import BySide
from jaxhedge.risk.review import Review, flattened
from jaxhedge.varying.results import Solved, Sweep

_MEASURES = {"greeks": greek_blocks, "stress": stress_blocks, "simulations": simulation_blocks}


def as_text(result: Any) -> str:
    return text.as_text(_blocks(result))


def as_html(result: Any) -> str:
    return "\n".join(map(text.as_html, _blocks(result)))


def _blocks(result: Any) -> list[Block]:
    match result:
        case Quote(deal=deal) if deal is not None:
            blocks = [headline("Quote", deal, result), *quote_blocks(deal, result)]
            return blocks + warning_blocks(result.warnings)
        case Mark():
            return mark_blocks("Mark", result)
        case BySide() if not result:
            return ["No side has a price."]
        case BySide():
            parts: Any = {name: result if name == result.measure else {} for name in _MEASURES}
            review = Review(deal=result.deal, quote=result.quote, whole=result.quote, **parts)
            return _MEASURES[result.measure](review)
        case Simulation():
            return [outcome_table(None, result.hedges | result.bets, result.settings.confidence)]
        case Calibration():
            return calibration.calibration_blocks(result)
        case Fit():
            return calibration.fit_blocks(result, None)
        case Smile():
            return calibration.smile_blocks(result, None)
        case Estimate():
            return estimate_blocks(result)
        case Protection():
            return protection_blocks("Protection", result)
        case Replay():
            return replay_blocks("Replay", result)
        case Solved():
            return solved_blocks("Quote", result)
        case Sweep():
            return sweep_blocks(result)
    table = Table([type(result).__name__, ""], words=2)
    for key, x in _figures(result).items():
        table.add_row(key, f"{x:.8g}" if isinstance(x, float) else str(x))
    return [table]


def as_frame(result: Any) -> Any:
    pd = desk("pandas", "A DataFrame")

    def by(keys: list[str], rows: list[dict[str, Any]]) -> Any:
        return pd.DataFrame(rows, columns=None if rows else keys).set_index(keys)

    match result:
        case Quote():
            return by(["side"], [{"side": k} | _figures(x) for k, x in result.sides.items()])
        case Mark():
            figures = _figures(
                dataclasses.replace(result, legs=[], payments=[], notes=[], warnings=[])
            )
            del figures["format"]
            return by(["as_of"], [figures | {"as_of": pd.Timestamp(result.as_of)}])
        case BySide() if result.measure == "greeks":
            return pd.DataFrame({side: _figures(x) for side, x in result.items()})
        case BySide() if result.measure == "stress":
            rows = [
                {"side": side, "scenario": x.scenario.name} | _figures(x, "scenario")
                for side, stressed in result.items()
                for x in stressed
            ]
            return by(["side", "scenario"], rows)
        case BySide():
            rows = [{"side": side} | x for side, y in result.items() for x in _outcomes(y)]
            return by(["side", "hedge"], rows)
        case Simulation():
            return by(["hedge"], _outcomes(result))
        case Fit():
            rows = [{"parameter": name} | vars(x) for name, x in result.parameters.items()]
            return by(["parameter"], rows)
        case Smile():
            return pd.DataFrame(calibration.smile_rows(result))
        case Estimate():
            return by(["figure", "of"], _estimates(result))
        case Protection():
            return by(["budget"], frontier_rows(result))
        case Replay():
            return by(["start", "side"], replay_rows(result))
        case Sweep():
            return by(["value", "side"], sweep_rows(result))
    return pd.DataFrame([_figures(result, "quote")])


def _figures(result: Any, *left_out: str) -> dict[str, Any]:
    """By their paths in the JSON."""
    fields = result.to_dict() if hasattr(result, "to_dict") else dataclasses.asdict(result)
    return dict(flattened("", {key: x for key, x in fields.items() if key not in left_out}))


def _outcomes(simulation: Simulation) -> list[dict[str, Any]]:
    rows = simulation.hedges | simulation.bets
    return [{"hedge": name} | _figures(x) for name, x in rows.items()]


def _estimates(estimate: Estimate) -> list[dict[str, Any]]:
    names = list(enumerate(estimate.names))
    places = [("vol", name, i) for i, name in names]
    places += [
        ("correlation", f"{a}.{b}", (i, j)) for (i, a), (j, b) in itertools.combinations(names, 2)
    ]
    columns = {"estimate": "{}", "low": "{}_low", "high": "{}_high", "naive": "naive_{}"}
    return [
        {"figure": figure, "of": name}
        | {key: getattr(estimate, x.format(figure))[place] for key, x in columns.items()}
        for figure, name, place in places
    ]
