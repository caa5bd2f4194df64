"""A book's accounts on one day: for each leg and each index, its worth, its cash and its profit."""

import collections
import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.past.legs import Payment
from jaxhedge.past.prices import PastPrices
from jaxhedge.positions.later_day import Standing
from jaxhedge.positions.names import name_for, numbered, says_whose
from jaxhedge.positions.position import Position
from jaxhedge.positions.results import LegMark

Ledger = dict[Any, tuple[LegMark, list[Payment]]]
"""Each line of the accounts with its payments, by something that identifies it on any day."""


def leg_mark(
    name: str, leg: Any, fair: float, charge: float, paid: float | None, received: float
) -> LegMark:
    """One line of the accounts. A `fair` value or a `charge` that is not known is NaN."""
    has_profit = paid is not None and np.isfinite(fair)
    return LegMark(
        name=name,
        assets=list(leg.underlying.assets),
        fair_value=fair if np.isfinite(fair) else None,
        risk_charge=charge if np.isfinite(charge) else None,
        paid=paid,
        received=None if paid is None else received,
        profit=float(fair - np.nan_to_num(charge) + received - paid) if has_profit else None,  # pyright: ignore[reportOperatorIssue]
    )


def leg_ledger(
    standings: Sequence[Standing], day: Any, fair: np.ndarray, charges: np.ndarray
) -> Ledger:
    """A line for each table of each book. `fair` and `charges` are of the legs that are left."""
    figures, lines = iter(zip(fair, charges, strict=True)), {}
    for standing in standings:
        own = next(figures) if standing.life.left else (0.0, 0.0)
        lines.setdefault((standing.position, standing.holding.key), []).append((standing, own))
    # The oldest file comes first, and its legs in their order.
    lines = dict(sorted(lines.items(), key=lambda x: x[0][0].file.as_of or 0))
    costs = collections.defaultdict(list)
    for position in {position for position, _ in lines}:
        for key, table in position.traded_by(day):
            costs[position, key].append(table.paid)
    is_known = all(x is not None for line in costs.values() for x in line)
    ledger = {}
    for (line, legs), name in zip(
        lines.items(), _names([x[0][0] for x in lines.values()]), strict=True
    ):
        payments = [dataclasses.replace(y, leg=name) for x, _ in legs for y in x.life.payments]
        value, charge = np.sum([own for _, own in legs], axis=0).tolist()
        cash = float(sum(costs[line])) if is_known else None, float(sum(x.cash for x in payments))
        ledger[line] = leg_mark(name, legs[0][0].holding.leg, value, charge, *cash), payments
    return ledger


def _names(lines: Sequence[Standing]) -> list[str]:
    """Each line's own name, or one from its terms. One that several files use gains its asset."""
    given = [name_for(x.leg) if x.name == x.key else x.name for _, x, _ in lines]
    files = collections.defaultdict(set)
    for name, line in zip(given, lines, strict=True):
        files[name].add(line.position)
    names = []
    for name, (_, holding, _) in zip(given, lines, strict=True):
        asset = holding.leg.underlying.assets[0]
        is_vague = len(files[name]) > 1 and not says_whose(name, asset)
        names.append(f"{name}_{asset}" if is_vague else name)
    return numbered(names)


def index_ledger(files: Sequence[Position], day: Any, prices: PastPrices) -> Ledger:
    """A line for each index that was traded by a day. Like a future's, its gain counts as cash."""
    ledger = {}
    for name, trades in index_trades(files, day).items():
        gain = -sum(x.units * x.price for x in trades)
        if units := units_held(trades):
            fills = [x.price for x in trades if x.on == day]
            if (spot := prices.spot(name, day) or next(reversed(fills), None)) is None:
                raise InputError(
                    f"indices.{name}.spot",
                    f"{units:,.6g} units of {name} are held, and nothing gives its price on {day}. "
                    f"Give --spot {name}=X, or name its indices.{name}.history.",
                )
            gain += units * spot
        cash = {"paid": 0.0, "received": gain, "profit": gain}
        line = LegMark(name=name, assets=[name], fair_value=0.0, risk_charge=0.0, **cash)
        ledger[name] = line, [Payment(date=str(day), leg=name, kind="index", cash=gain)]
    return ledger


def index_trades(files: Sequence[Position], day: Any) -> dict[str, list[Any]]:
    """By index, the trades in it up to a day."""
    found: dict[str, list[Any]] = {}
    for trade in (x for position in files for x in position.file.index_trades if x.on <= day):
        found.setdefault(trade.index, []).append(trade)
    return found


def units_held(trades: Sequence[Any]) -> float:
    """The sum of these trades' units, which is 0 if only rounding is left."""
    units = sum(x.units for x in trades)
    return float(units) if abs(units) > 1e-9 * sum(abs(x.units) for x in trades) else 0.0
