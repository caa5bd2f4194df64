"""Greeks as a desk reads them: money for a move of a usual size."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from jaxhedge.display.numbers import money, with_error
from jaxhedge.display.quote.bet import which_trade
from jaxhedge.display.table import Block, Table
from jaxhedge.model.dates import DAYS_A_YEAR
from jaxhedge.risk.review import Review

# Of each kind of Greek, the largest are shown. The same goes for the proxies whose trades move.
_MOST_ROWS, _MOST_PROXIES = 6, 3

Figures = dict[tuple[str, str], float | None]
"""By kind and by move."""


def greek_blocks(review: Review) -> list[Block]:
    greeks, quote = review.greeks, review.quote
    values = [_in_desk_units(review, vars(x)) for x in greeks.values()]
    errors = [_in_desk_units(review, x.errors) for x in greeks.values()]
    table = Table(["Greek", "For", *map(str.capitalize, greeks)], words=2)
    for key, is_first in _largest(values):
        cells = (
            _cell(x[key], y.get(key), quote.tolerance) for x, y in zip(values, errors, strict=True)
        )
        table.add_row(key[0] * is_first, key[1], *cells)
    notes = [
        "Each Greek is the change in the gross price for the move shown, with the proxies held.",
    ]
    if review.deal.priced_assets:
        notes.append("Delta in units is per 1 of the asset's price.")
        notes.append("Gamma is the change in the first asset's 1% delta.")
    if any(x.skew for x in greeks.values()):
        notes.append("A smile moves with its spot, and vega lifts all of it. A point of skew is")
        notes.append("what a strike a deviation below the forward gains on one a deviation above.")
    notes += which_trade(quote, "They are")
    if "ask" in greeks:
        notes.append("The seller's position moves the opposite way to the ask.")
    if len(table.rows) < len(values[0]):
        notes.append("Only the largest are shown: --json and --csv have them all.")
    if any(errors):
        notes.append("A numerical error is shown where it is above 1%.")
    else:
        notes.append(f"The {quote.solver} solver gives no error for its Greeks.")
    return [table, " ".join(notes), *_hedge_blocks(review)]


def _cell(value: float | None, error: float | None, tolerance: float) -> str:
    """Up to four digits. The error is spelled out where it leaves fewer than three."""
    if value is None:
        return "none"
    least = max(abs(value) / 1000, tolerance / 1e4)
    if error is not None and error > max(abs(value) / 100, least):
        return with_error(value, error, 0)
    return money(value, max(least, 3 * (error or 0)))


def _hedge_blocks(review: Review) -> list[Block]:
    columns: dict[str, tuple[Figures, Figures]] = {}
    for side, greeks in review.greeks.items():
        trades = review.quote.sides[side].alpha_for_claim or {}
        moving = {
            name: figures
            for name, slopes in greeks.hedge_moves.items()
            if any((figures := _in_desk_units(review, dataclasses.asdict(slopes))).values())
        }
        for name in sorted(moving, key=lambda x: -abs(trades[x]))[:_MOST_PROXIES]:
            errors = greeks.errors["hedge_moves"]
            columns[f"{side.capitalize()}: {name}"] = (
                moving[name],
                _in_desk_units(review, errors[name]) if errors else {},
            )
    if not columns:
        return []
    table, values = Table(["The hedge for", *columns]), [x for x, _ in columns.values()]
    steps = [max(abs(x or 0) for (kind, _), x in y.items() if kind != _UNITS) / 200 for y in values]
    steps = [max(steps)] * len(steps) if max(steps) < 10 * min(steps) else steps

    def cell(value: float | None, error: float | None, step: float) -> str:
        if value is None:
            return "none"
        return with_error(value, error, 0) if error and error > 2 * step else money(value, step)

    for key, _ in _largest(values):
        if key[0] != _UNITS:
            cells = zip(columns.values(), steps, strict=True)
            table.add_row(key[1], *(cell(x[key], y.get(key), step) for (x, y), step in cells))
    return [
        table,
        "How many more of a proxy the best hedge would sell after each move, as the proxy's quote "
        "follows its model value. Negative buys.",
    ]


_UNITS = "Delta in units"


def _in_desk_units(review: Review, slopes: Mapping[str, Any]) -> Figures:
    """Empty for the errors of a solver that has none."""
    if slopes["delta"] is None:
        return {}
    names, gamma = review.deal.priced_assets, float(review.deal.risk_aversion)
    step = {name: review.quote.assets[name].spot / 100 for name in names}
    moves = [
        *((_UNITS, name, slopes["delta"][name], 1) for name in names),
        *(("Delta", f"{name} +1%", slopes["delta"][name], step[name]) for name in names),
        *(
            (
                "Gamma" if a == b else "Cross-gamma",
                f"{a} +1%" if a == b else f"{a}, {b} +1%",
                value,
                step[a] * step[b],
            )
            for a, row in slopes.get("gamma", {}).items()
            for b, value in row.items()
            if b not in slopes["gamma"] or names.index(a) <= names.index(b)
        ),
        *(("Vega", f"{name} vol +1 point", slopes["vega"][name], 0.01) for name in names),
        *(("Skew", f"{name} skew +1 point", x, 0.01) for name, x in slopes["skew"].items()),
        ("Theta", "a day passing", slopes["theta"], 1 / DAYS_A_YEAR),
        ("Rho", "rate +1 bp", slopes["rho"], 1e-4),
        *(("Correlation", f"{pair} +0.01", x, 0.01) for pair, x in slopes["correlation"].items()),
        *(("Hazard", f"{name} hazard +1 bp", x, 1e-4) for name, x in slopes["hazard"].items()),
        *(
            ("Intensity", f"{name} +1 bp a year", x, 1e-4)
            for name, x in slopes["intensity"].items()
        ),
        *(
            ("Recovery", f"{leg} recovery +1 point", x, 0.01)
            for leg, x in slopes["recovery"].items()
        ),
        ("Risk aversion", "γ +10%", slopes["risk_aversion"], gamma / 10),
    ]
    return {(kind, move): None if x is None else x * size for kind, move, x, size in moves}


def _largest(columns: list[Figures]) -> list[tuple[tuple[str, str], bool]]:
    """The keys to show, each with whether it is the first of its kind."""
    kinds: dict[str, list[tuple[str, str]]] = {}
    for key in columns[0]:
        kinds.setdefault(key[0], []).append(key)
    shown = []
    for keys in kinds.values():
        if len(keys) > _MOST_ROWS:
            keys.sort(key=lambda key: -max(abs(x[key] or 0) for x in columns))
        shown += [(key, i == 0) for i, key in enumerate(keys[:_MOST_ROWS])]
    return shown
