"""A sweep as tables, and as rows of a CSV."""

from typing import Any

from jaxhedge.display.numbers import is_trade, money, no_price, with_error
from jaxhedge.display.quote.tables import warning_blocks
from jaxhedge.display.table import Block, Table
from jaxhedge.errors import listing
from jaxhedge.pricing.results import Side
from jaxhedge.risk.review import flattened
from jaxhedge.varying.results import Sweep

# A side shows so many of its hedges: the largest. The CSV has them all.
MOST_HEDGES = 6


def hedge_columns(found: Sweep, side: str, field: str) -> dict[str, list[float | None]]:
    """By proxy or by index, a side's `alpha` or `index_hedge` at each point, largest first."""
    rows = [getattr(x.sides[side], field) or {} for x in found.points]
    columns = {name: [row.get(name) for row in rows] for row in rows for name in row}
    sizes = {name: max(abs(x or 0) for x in column) for name, column in columns.items()}
    return {x: columns[x] for x in sorted(sizes, key=lambda x: -sizes[x]) if is_trade(sizes[x])}


def sweep_blocks(found: Sweep) -> list[Block]:
    sides = list(found.points[0].sides)
    priced = [x for x in sides if any(y.sides[x].status == "ok" for y in found.points)]
    blocks: list[Block] = [_table(found, side) for side in priced]
    for side in priced:
        if (count := len(hedge_columns(found, side, "alpha"))) > MOST_HEDGES:
            blocks.append(f"The {side} trades {count} proxies. --csv and --json have them all.")
    if priced:
        blocks.append(_note(found))
    return blocks + _failures(found) + warning_blocks(found.warnings)


def _table(found: Sweep, side: str) -> Table:
    sold = [*hedge_columns(found, side, "alpha").items()][:MOST_HEDGES]
    cash = [*hedge_columns(found, side, "index_hedge").items()][:MOST_HEDGES]
    headings = [f"Sell {name}" for name, _ in sold] + [f"Cash in {name}" for name, _ in cash]
    table = Table([found.key, side.capitalize(), *headings], words=0)
    columns = [_cells(column) for _, column in (*sold, *cash)]
    for point, *hedges in zip(found.points, *columns, strict=True):
        table.add_row(f"{point.value:.6g}", _price(point.sides[side], point.tolerance), *hedges)
    return table


def _price(side: Side, tolerance: float | None) -> str:
    if side.price is None:
        return no_price(side.status)
    return with_error(side.price, side.error or 0, tolerance or 0)


def _cells(column: list[float | None]) -> list[str]:
    """The figures to about four digits of the largest, or in full if all are whole."""
    known = [x for x in column if x is not None]
    resolution = 1 if all(x == round(x) for x in known) else max(map(abs, known)) / 1000
    return ["" if x is None else money(x, resolution) for x in column]


def _note(found: Sweep) -> str:
    sides = [x for point in found.points for x in point.sides.values() if x.alpha]
    note = "± is the numerical error."
    if count := sum(x.is_interpolated for x in found.points):
        note += f" It covers the interpolation of {count} of the {len(found.points)} points."
    if sides:
        note += " A negative sale is a purchase."
    if sides and all(x.hedge_only for x in sides):
        note += " The proxies' mid quotes are taken as fair."
    return note


def _failures(found: Sweep) -> list[Block]:
    """For each status, the values that have it and the message of the first."""
    groups: dict[tuple[str, str], list[tuple[float, str | None]]] = {}
    for point in found.points:
        failed = {name: x for name, x in point.sides.items() if x.status != "ok"}
        for status in dict.fromkeys(x.status for x in failed.values()):
            names = [name for name, x in failed.items() if x.status == status]
            key = " or ".join(names), status
            groups.setdefault(key, []).append((point.value, failed[names[0]].message))
    return [
        f"No {names} ({status}) at {found.key} = {listing((f'{x:.6g}' for x, _ in group), 4)}. "
        + (f"At {group[0][0]:.6g}: " if len({x for _, x in group}) > 1 else "")
        + str(group[0][1])
        for (names, status), group in groups.items()
    ]


def sweep_rows(found: Sweep) -> list[dict[str, Any]]:
    """A row for each side of each point. Each proxy and each index has its own columns."""
    fields = "status", "price", "error", "alpha", "index_hedge", "index_units"
    rows = [
        {"value": point.value, "side": name}
        | dict(flattened("", {x: getattr(side, x) for x in fields}))
        | {"is_interpolated": point.is_interpolated, "message": side.message}
        for point in found.points
        for name, side in point.sides.items()
    ]
    first, last = ["value", "side", *fields[:3]], ["is_interpolated", "message"]
    hedges = dict.fromkeys(x for row in rows for x in row if x not in (*first, *last))
    return [{x: row.get(x) for x in (*first, *hedges, *last)} for row in rows]
