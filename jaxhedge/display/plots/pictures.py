"""Matplotlib figures as bytes, with users' names kept as plain text."""

import io
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jaxhedge.errors import InputError
from jaxhedge.extras import desk

_FORMATS = ("png", "svg", "pdf")
# The format of an axis of money: in full, with no exponent.
MONEY_TICKS = "{x:,.9g}"


def picture_format(path: Path) -> str:
    """Refuses, before any long work, a plot that could not be drawn."""
    if (suffix := path.suffix.casefold().removeprefix(".")) not in _FORMATS:
        raise InputError("--plot", f"{path} has no known format. End it in .png, .svg or .pdf.")
    desk("matplotlib", "Plotting")
    return suffix


def figure(width: float, height: float) -> Any:
    return desk("matplotlib.figure", "Plotting").Figure((width, height), layout="tight")


def rendered(draw: Callable[[], Any], suffix: str, style: dict[str, Any] | None = None) -> bytes:
    """The file for the figure that `draw` returns."""
    matplotlib, picture = desk("matplotlib", "Plotting"), io.BytesIO()
    blank = {"metadata": dict.fromkeys(["Creator", "Date", "Format", "Type"])} if style else {}
    # Dollar signs in a name are not mathematics, and a glyph that the font lacks is no fault.
    with (
        matplotlib.rc_context({"text.parse_math": False} | (style or {})),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        draw().savefig(picture, format=suffix, dpi=130, **blank)
    return picture.getvalue()


def plain_ticks(axis: Any, multiples: tuple[float, ...] = (1,)) -> None:
    """The default labels of a logarithmic axis need the mathematics that names must not get."""
    ticker = desk("matplotlib.ticker", "Plotting")
    axis.set_major_locator(ticker.LogLocator(subs=multiples))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(ticker.NullFormatter())
