"""Figures in words, with no more digits than their errors support."""

import math

from jaxhedge.model.dates import DAYS_A_YEAR


def printable(text: str) -> str:
    return "".join(c if c.isprintable() or c in "\n\u00a0" else repr(c)[1:-1] for c in text)


def span(years: float) -> str:
    """A horizon in the unit that suits it."""
    unit, count = ("day", years * DAYS_A_YEAR) if years < 0.16 else ("month", years * 12)
    unit, count = ("year", years) if years > 0.99 else (unit, count)
    shown = f"{count:.3g}" if unit == "year" else f"{count:.2g}"
    return f"{shown} {unit}{'' if shown == '1' else 's'}"


def money(amount: float, resolution: float) -> str:
    """`amount`, to the decimal place of the leading digit of `resolution`."""
    places = -math.floor(math.log10(resolution)) if resolution > 0 else 2
    return f"{round(amount, places) + 0.0:,.{max(places, 0)}f}"


def significant(amount: float, digits: int) -> str:
    """A level such as a strike or a forward, to so many digits. A large one is written in full."""
    whole = len(f"{abs(amount):.0f}")
    return f"{amount:,.0f}" if whole >= digits else f"{amount:,.{digits}g}"


def with_error(amount: float, error: float, tolerance: float) -> str:
    """No more digits than the error supports, nor many more than were asked for."""
    error = max(error, tolerance / 100)
    unit = 10.0 ** math.floor(math.log10(error))
    shown = math.ceil(error / unit - 1e-9) * unit
    return f"{money(amount, shown * 1.01)} ± {money(shown, shown * 1.01)}"


def is_trade(sold: float) -> bool:
    return abs(sold) >= 1e-9


def trade(sold: float, name: str) -> str:
    """To about four digits, but a multiple of a lot in full, since it is sent as an order."""
    if not is_trade(sold):
        return f"no {name}"
    rough = max(abs(sold) / 1000, 0.001) if abs(sold) >= 0.0005 else abs(sold)
    exact = (10.0**-x for x in range(5) if math.isclose(round(sold, x), sold, rel_tol=1e-12))
    resolution = next(exact, rough)
    return f"{'sell' if sold > 0 else 'buy'} {money(abs(sold), resolution)} {name}"


def holding(cash: float, name: str, notional: float) -> str:
    shown = money(abs(cash), max(abs(cash) / 1000, notional / 5000))
    return (
        f"{'long' if cash > 0 else 'short'} {shown} of {name}"
        if shown.strip("0.")
        else f"no {name}"
    )


def estimate(value: float, error: float) -> str:
    """A figure that may be tiny, such as a risk aversion, with its error."""
    error = max(error, 1e-5 * abs(value), 1e-300)
    power = math.floor(math.log10(max(abs(value), error)))
    if power >= -4:
        return with_error(value, error, 0)
    return f"({with_error(value / 10.0**power, error / 10.0**power, 0)})e{power}"


def no_price(status: str) -> str:
    return f"none: {status.replace('_', ' ')}"
