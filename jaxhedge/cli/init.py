"""`jaxhedge init`."""

import sys
from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from jaxhedge.cli import options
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
    root: options.Root = None,
    expiry: options.Expiry = None,
    strike_scale: options.StrikeScale = None,
    quote_scale: options.QuoteScale = None,
    sheet: options.Sheet = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    timezone: options.ChainZone = None,
    dayfirst: options.DayFirst = None,
) -> None:
    """Print a commented deal file to start from."""
    reading = {"root": root, "expiry": options.date("--expiry", expiry)}
    reading |= {"strike_scale": strike_scale, "quote_scale": quote_scale, "sheet": sheet}
    reading |= {"decimal": decimal, "encoding": encoding, "timezone": timezone}
    reading = {key: x for key, x in (reading | {"dayfirst": dayfirst}).items() if x is not None}
    if chain is None:
        for key in reading:
            flag = f"--{key.replace('_', '-')}"
            raise InputError(
                flag, "it says how to read a chain. Add --chain FILE, or leave it out."
            )
        text, lacking = _template(template or "bond"), []
    elif template is not None:
        raise InputError("--chain", f"the template {template!r} is given too. Keep one.")
    else:
        from jaxhedge.loading.chain_deal import deal_for_chain

        with options.as_flags(*reading):
            text, lacking = deal_for_chain(chain, path.parent if path else Path(), **reading)
    if lacking:
        print(f"The chain does not give {listing(lacking)}: fill that in.", file=sys.stderr)
    if path is None:
        print(text, end="")
        return
    write_new("--output", path, text.encode())
    command = "protect" if "jaxhedge protect" in text else "price"
    print(f"Wrote {path}. Edit it, then run: jaxhedge {command} {path}", file=sys.stderr)


def _template(name: str) -> str:
    if name.casefold() not in TEMPLATES:
        hint = suggestion(name, TEMPLATES)
        if name.endswith(".toml"):
            hint = f"To write to that file, use: jaxhedge init -o {name}"
        raise InputError("TEMPLATE", f"no template is {name!r}. {hint}")
    return TEMPLATES[name.casefold()].read_text(encoding="utf-8")
