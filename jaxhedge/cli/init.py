"""`jaxhedge init`."""

import sys
from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from jaxhedge.errors import InputError, listing, suggestion
from jaxhedge.files.writing import write_new

TEMPLATES = {
    file.name.removesuffix(".toml"): file
    for file in sorted((resources.files("jaxhedge.cli") / "templates").iterdir(), key=str)
}


def init(
    template: Annotated[
        str | None, typer.Argument(help=f"One of: {', '.join(TEMPLATES)}. By default, bond.")
    ] = None,
    path: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="Write a new file instead of printing."
        ),
    ] = None,
    chain: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write a deal on this downloaded option chain."),
    ] = None,
) -> None:
    """Print a commented deal file to start from."""
    if chain is None:
        text, lacking = _template(template or "bond"), []
    elif template is not None:
        raise InputError("--chain", f"the template {template!r} is given too. Keep one.")
    else:
        from jaxhedge.loading.chain_deal import deal_for_chain

        text, lacking = deal_for_chain(chain, path.parent if path else Path())
    if lacking:
        print(f"The chain does not give {listing(lacking)}: fill that in.", file=sys.stderr)
    if path is None:
        print(text, end="")
        return
    write_new("--output", path, text.encode())
    print(f"Wrote {path}. Edit it, then run: jaxhedge price {path}", file=sys.stderr)


def _template(name: str) -> str:
    if name.casefold() not in TEMPLATES:
        hint = suggestion(name, TEMPLATES)
        if name.endswith(".toml"):
            hint = f"To write to that file, use: jaxhedge init -o {name}"
        raise InputError("TEMPLATE", f"no template is {name!r}. {hint}")
    return TEMPLATES[name.casefold()].read_text(encoding="utf-8")
