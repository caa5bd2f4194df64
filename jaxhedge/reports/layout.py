"""What every page shares: a template that extends `layout.html`, and pictures held inside it."""

import base64
import dataclasses
from collections.abc import Callable
from typing import Any

from jaxhedge.display.numbers import printable
from jaxhedge.display.plots.pictures import rendered
from jaxhedge.display.text import as_html
from jaxhedge.extras import desk

_STYLE = {"font.size": 10, "axes.spines.top": False, "axes.spines.right": False}


@dataclasses.dataclass(frozen=True)
class Picture:
    description: str
    source: str


def require_libraries() -> None:
    for module in ("jinja2", "matplotlib"):
        desk(module, "A report")


def picture(description: str, draw: Callable[[], Any]) -> Picture:
    """The figure that `draw` makes, as an image, in which nothing can run."""
    data = base64.b64encode(rendered(draw, "svg", _STYLE)).decode()
    return Picture(description, f"data:image/svg+xml;base64,{data}")


def render(template: str, **values: Any) -> str:
    """The page of a template in this folder, with every value escaped.

    Besides the template's own values, the layout needs a `title` and a `subject`; the lines of the
    `claim` and of the `book`; `sections`, which are blocks and pictures by heading; the blocks of
    the `inputs`; `warnings`; the `method`, as texts by label; and the `source`, a `Provenance`.
    """
    jinja2 = desk("jinja2", "A report")
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxhedge.reports", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda x: printable(x) if type(x) is str else x,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(template).render(as_html=as_html, **values)
