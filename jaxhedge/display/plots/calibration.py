"""Risk aversion against strike and expiry, and prices against risk aversion and size."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxhedge.calibration.by_strike import Smile
from jaxhedge.calibration.from_files import Listed
from jaxhedge.calibration.results import Fit
from jaxhedge.display.plots import pictures
from jaxhedge.extras import desk
from jaxhedge.risk.ladders import Ladders, ScaledPrices

SIDE_COLOURS = {"bid": "#1f5fa8", "ask": "#c2511d"}

_MARKERS = {"bid": "v", "ask": "^"}
_GAMMA = "γ, per unit of money"


def draw_smile(smile: Smile, fit: Fit | None) -> Any:
    markets = {x.expiry: x for x in smile.expiries}
    points: Any = smile.implied
    maturity = np.array([markets[x.expiry].maturity for x in points])
    strike, risk_aversion, side = (
        np.array([getattr(x, key) for x in points]) for key in ("strike", "risk_aversion", "side")
    )
    figure = _draw_points(maturity, strike, risk_aversion, side, fit)
    given = smile.assumptions
    vol = "at the money" if given.vol is None else f"{given.vol:.1%}"
    figure.axes[0].set_title(
        f"Implied risk aversion on {smile.as_of}\n"
        f"size {given.size:g}, correlation {given.correlation:g}, volatility {vol}",
        loc="left",
    )
    if len(markets) == 1:
        figure.axes[0].axvline(smile.expiries[0].forward, color="0.4", ls=":", label="forward")
        figure.axes[0].legend()
    return figure


def draw_listed(listed: Listed) -> Any:
    rows = [
        (
            x.deal.maturity_of(x.deal.claim[0]),
            getattr(x.deal.claim[0], "strike", 0),
            y.risk_aversion,
        )
        for x, y in zip(listed.observations, listed.calibrations, strict=True)
    ]
    maturity, strike, risk_aversion = np.array(rows, float).T
    sides, kept = np.array([x.side for x in listed.observations]), np.isfinite(risk_aversion)
    figure = _draw_points(
        maturity[kept], strike[kept], risk_aversion[kept], sides[kept], listed.fit
    )
    figure.axes[0].set_title("Implied risk aversion", loc="left")
    return figure


def _draw_points(
    maturity: np.ndarray,
    strike: np.ndarray,
    risk_aversion: np.ndarray,
    sides: np.ndarray,
    fit: Fit | None,
) -> Any:
    times = np.unique(maturity)
    figure = pictures.figure(13 if len(times) > 1 else 8, 4.8)
    axes = figure.add_subplot(1, 1 + (len(times) > 1), 1)
    shades = desk("matplotlib", "Plotting").colormaps["viridis"](np.linspace(0, 0.9, len(times)))
    for i, (time, shade) in enumerate(zip(times, shades, strict=True)):
        for side, marker in _MARKERS.items():
            here = (maturity == time) & (sides == side)
            colour = shade if len(times) > 1 else SIDE_COLOURS[side]
            axes.plot(strike[here], risk_aversion[here], marker, color=colour, markersize=4)
        if len(times) > 1 and i % -(-len(times) // 8) == 0:
            axes.plot([], [], "s", color=shade, label=f"{time:.3g} years")
        if fit and fit.coefficients and strike.min() > 0:
            line = np.linspace(*np.quantile(strike[maturity == time], [0, 1]))
            label = "" if i else "fit"
            axes.plot(line, fit.risk_aversion_at(time, line)[0], color=shade, lw=1, label=label)
    for side, marker in _MARKERS.items():
        colour = "0.4" if len(times) > 1 else SIDE_COLOURS[side]
        axes.plot([], [], marker, color=colour, label=f"from the {side}")
    axes.set(xlabel="strike", ylabel=_GAMMA, yscale="log")
    pictures.plain_ticks(axes.yaxis)
    axes.grid(alpha=0.25)
    axes.legend(fontsize="small")
    if len(times) > 1:
        _draw_surface(figure, maturity, strike, risk_aversion)
    return figure


def _draw_surface(
    figure: Any, maturity: np.ndarray, strike: np.ndarray, risk_aversion: np.ndarray
) -> None:
    """Interpolated along the strikes of each expiry, and blank beyond them."""
    times, strikes = np.unique(maturity), np.linspace(strike.min(), strike.max(), 80)

    def row(time: float) -> np.ndarray:
        order = np.flatnonzero(maturity == time)[np.argsort(strike[maturity == time])]
        return np.interp(strikes, strike[order], np.log10(risk_aversion[order]), np.nan, np.nan)

    axes = figure.add_subplot(1, 2, 2)
    scale = {
        "vmin": np.log10(risk_aversion.min()),
        "vmax": np.log10(risk_aversion.max()) + 1e-9,
        "cmap": "magma",
    }
    axes.contourf(strikes, times, np.array([row(time) for time in times]), 24, **scale)
    dots = axes.scatter(
        strike, maturity, 14, np.log10(risk_aversion), edgecolors="w", linewidths=0.4, **scale
    )
    figure.colorbar(dots, label=_GAMMA, format=lambda x, _: f"{10**x:.2g}")
    axes.set(xlabel="strike", ylabel="years to expiry")
    axes.set_title("The surface γ(T, K)", loc="left")


def draw_ladders(ladders: Ladders, times_notional: float) -> Any:
    """The prices by risk aversion; and by size, unless that is the same curve."""
    size = [] if ladders.size == ladders.risk_aversion else ladders.size
    return draw_by_risk_aversion(ladders.risk_aversion, times_notional, size)


def draw_by_risk_aversion(
    steps: Sequence[ScaledPrices], times_notional: float, by_size: Sequence[ScaledPrices] = ()
) -> Any:
    figure = pictures.figure(9, 3.0)
    panels = figure.subplots(1, 1 + bool(by_size), squeeze=False)[0]
    draw_steps(panels[0], steps, times_notional)
    panels[0].set(xlabel="γ × notional", ylabel="price")
    if by_size:
        draw_steps(panels[1], by_size, 1)
        panels[1].set(xlabel="number of claims", ylabel="price of one claim")
    for axes in panels:
        axes.set_xscale("log")
        pictures.plain_ticks(axes.xaxis, (1, 3))
    return figure


def draw_steps(axes: Any, steps: Sequence[ScaledPrices], unit: float) -> None:
    places = [unit * step.factor for step in steps]
    for side in steps[0].marks:
        prices = np.array([step.marks[side].price for step in steps], float)
        axes.plot(places, prices, ".-", color=SIDE_COLOURS[side], label=side)
    axes.axvline(unit, color="0.4", linestyle=":")
    axes.yaxis.set_major_formatter("{x:,.8g}")
    axes.grid(alpha=0.25)
    axes.legend(frameon=False)
