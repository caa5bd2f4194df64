"""Calibrated risk aversions as tables, and as rows of a CSV."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

from jaxhedge.calibration.by_strike import Smile
from jaxhedge.calibration.checked import Calibration
from jaxhedge.calibration.from_files import Listed
from jaxhedge.calibration.results import Fit
from jaxhedge.display.numbers import estimate, money, no_price, significant, with_error
from jaxhedge.display.quote.tables import warning_blocks
from jaxhedge.display.table import Block, Table
from jaxhedge.pricing.results import PriceEstimate
from jaxhedge.risk.ladders import Ladders

_UNIT = "per unit of money"
_MOST_ROWS = 24


def risk_aversion_line(risk_aversion: float, error: float | None, notional: float | None) -> str:
    shown = f"{risk_aversion:.5g}" if error is None else estimate(risk_aversion, error)
    if notional is None:
        return f"Risk aversion γ = {shown} {_UNIT}."
    return (
        f"Risk aversion γ = {shown} {_UNIT}; γ × notional = {risk_aversion * notional:.4g}, "
        f"on a notional of {round(notional, 4):,.12g}"
    )


def calibration_blocks(found: Calibration) -> list[Block]:
    if found.risk_aversion is None:
        return [f"No risk aversion ({found.status}). {found.message}"]
    move = abs(found.slope or 0) / 10
    return [
        risk_aversion_line(found.risk_aversion, found.error, found.notional),
        f"It gives the {found.side} of {found.price:,.10g}. ± is the numerical error; a change of "
        f"{money(move, move / 10)} in the quote would move γ by a tenth.",
    ]


def mark_cell(mark: PriceEstimate, tolerance: float) -> str:
    if mark.price is None:
        return no_price(mark.status)
    return with_error(mark.price, mark.error or 0, 10 * tolerance)


def ladder_blocks(
    ladders: Ladders, risk_aversion: float, notional: float, tolerance: float
) -> list[Block]:
    sides = [name.capitalize() for name in ladders.size[0].marks]
    by_gamma = Table([f"γ, {_UNIT}", "γ × notional", *sides], words=0)
    by_size = Table(["Claims", "γ × notional", *(f"{name}, for one" for name in sides)], words=0)
    for table, steps, unit in (
        (by_gamma, ladders.risk_aversion, risk_aversion),
        (by_size, ladders.size, 1),
    ):
        for step in steps:
            cells = (mark_cell(mark, tolerance) for mark in step.marks.values())
            scaled = f"{step.factor * unit:.3g}", f"{step.factor * risk_aversion * notional:.3g}"
            table.add_row(*scaled, *cells, is_bold=step.factor == 1)
    return [by_gamma, by_size]


def fit_blocks(fit: Fit, notional: float | None) -> list[Block]:
    """`notional` is that of a typical quote."""
    blocks: list[Block] = []
    if fit.parameters:
        blocks.append(
            f"Fit to {len(fit.residuals)} quotes: χ² = {fit.chi_square:.4g} on "
            f"{fit.degrees_of_freedom} degrees of freedom. ± is one standard error."
        )
        table = Table(["Parameter", "Estimate"], words=2)
        for name, x in fit.parameters.items():
            shown = (
                "not determined" if x.value is None else estimate(x.value, x.standard_error or 0)
            )
            table.add_row(name, shown)
        blocks.append(table)
    if (risk_aversion := fit.risk_aversion) is not None:
        error = fit.parameters["risk_aversion"].standard_error
        where = "At the surface's centre: " if fit.surface else ""
        blocks.append(where + risk_aversion_line(risk_aversion, error, notional))
    if fit.surface and fit.coefficients:
        (t0, t1), (k0, k1) = fit.surface.maturities, fit.surface.strikes
        strikes = list(dict.fromkeys([k0, (k0 * k1) ** 0.5 if k1 > k0 else k0, k1]))
        table = Table(["γ at years", *(f"Strike {significant(k, 5)}" for k in strikes)], words=0)
        for t in dict.fromkeys([t0, t1]):
            table.add_row(f"{t:.3g}", *(estimate(*fit.risk_aversion_at(t, k)) for k in strikes))
        blocks.append(table)
    blocks += [f"The fit is {fit.status.replace('_', ' ')}. {fit.message}"] * bool(fit.message)
    return blocks + warning_blocks(fit.warnings)


def listed_rows(listed: Listed) -> list[dict[str, Any]]:
    fitted = {(x.name, x.side, x.price): x for x in listed.fit.residuals}
    rows = []
    for quoted, alone in zip(listed.observations, listed.calibrations, strict=True):
        fit, risk_aversion = (
            fitted.get((quoted.name, quoted.side, quoted.price)),
            alone.risk_aversion,
        )
        rows.append(
            {"name": quoted.name, "side": quoted.side, "price": quoted.price}
            | {"status": alone.status, "risk_aversion": risk_aversion, "error": alone.error}
            | {"times_notional": risk_aversion and risk_aversion * alone.notional}
            | {key: fit and getattr(fit, key) for key in ("model", "residual", "half_spreads")}
            | {"message": alone.message}
        )
    return rows


def listed_blocks(listed: Listed) -> list[Block]:
    headings = ["Quote", "Side", "Price", "Its own γ", "γ × notional", "Off the fit"]
    table, rows = Table(headings, words=2), listed_rows(listed)
    for row in rows:
        risk_aversion, miss = row["risk_aversion"], row["residual"]
        table.add_row(
            row["name"],
            row["side"],
            f"{row['price']:,.10g}",
            estimate(risk_aversion, row["error"]) if risk_aversion else no_price(row["status"]),
            f"{row['times_notional']:.3g}" if risk_aversion else "",
            "" if miss is None else money(miss, abs(row["price"]) / 1e4),
        )
    notional = _middle(x.notional for x in listed.calibrations)
    reasons = [f"{x['name']}: {x['message']}" for x in rows if x["message"]]
    return [table, *fit_blocks(listed.fit, notional), *reasons, *warning_blocks(listed.warnings)]


def smile_blocks(smile: Smile, fit: Fit | None) -> list[Block]:
    given, points = smile.assumptions, smile.implied
    markets = Table(["Expiry", "Years", "Forward", "Rate", "Volatility", "Drift", "Implied"])
    for x in smile.expiries:
        rates = (f"{y:.2%}" for y in (x.rate, x.vol, x.drift))
        count = sum(point.expiry == x.expiry for point in points)
        markets.add_row(
            x.expiry, f"{x.maturity:.3f}", significant(x.forward, 5), *rates, str(count)
        )
    is_dated = len(smile.expiries) > 1
    words = [*["Expiry"] * is_dated, "Option", "Side"]
    table = Table([*words, "Quote", "At γ = 0", "γ", "× notional"], words=len(words))
    ordered: Sequence[Any] = sorted(points, key=lambda x: (x.expiry, x.strike))
    stride = -(-len(ordered) // _MOST_ROWS) or 1
    for x in ordered[::stride]:
        prices = f"{getattr(x, x.side):,.10g}", money(x.neutral_price, x.ask / 1000)
        risk_aversion = estimate(x.risk_aversion, max(x.error, x.risk_aversion / 1000))
        option = [*[x.expiry] * is_dated, f"{x.type} {x.strike:.12g}", x.side]
        table.add_row(*option, *prices, risk_aversion, f"{x.times_notional:.3g}")
    left_out = ", ".join(f"{count:,} ({reason})" for reason, count in smile.left_out.items())
    blocks: list[Block] = [
        f"Quotes of {smile.as_of}: {len(points):,} of {len(smile.points):,} give a risk aversion. "
        f"Left out: {left_out or 'none'}.",
        *([markets] if smile.expiries else []),
    ]
    if points:
        blocks += [
            table,
            f"γ is {_UNIT}, for a size of {given.size:g} and a correlation of "
            f"{given.correlation:g} "
            "with the hedging index. The quotes fix only γ × size × (1 - correlation²), and that "
            "depends strongly on --vol."
            + f" One quote in {stride} is shown; --csv writes them all."
            * (stride > 1),
        ]
    if fit:
        blocks += fit_blocks(fit, given.size * _middle(x.strike for x in ordered))
    return blocks + warning_blocks(smile.warnings)


def smile_rows(smile: Smile) -> list[dict[str, Any]]:
    markets = {x.expiry: x for x in smile.expiries}
    return [
        dataclasses.asdict(point)
        | {
            key: getattr(markets.get(point.expiry or ""), key, None)
            for key in ("maturity", "forward", "rate", "vol")
        }
        for point in smile.points
    ]


def _middle(values: Iterable[float]) -> float:
    return (ordered := sorted(values))[len(ordered) // 2]
