"""`jaxhedge init`."""

import sys
from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from jaxhedge.errors import InputError, suggestion

TEMPLATES = {
    file.name.removesuffix(".toml"): file
    for file in sorted((resources.files("jaxhedge.cli") / "templates").iterdir(), key=str)
}


def init(
    template: Annotated[str, typer.Argument(help=f"One of: {', '.join(TEMPLATES)}.")] = "bond",
    path: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="Write a new file instead of printing."
        ),
    ] = None,
) -> None:
    """Print a commented deal file to start from."""
    if template.casefold() not in TEMPLATES:
        hint = suggestion(template, TEMPLATES)
        if template.endswith(".toml"):
            hint = f"To write to that file, use: jaxhedge init -o {template}"
        raise InputError("TEMPLATE", f"no template is {template!r}. {hint}")
    text = TEMPLATES[template.casefold()].read_text(encoding="utf-8")
    if path is None:
        print(text, end="")
        return
    _write_new(path, text)
    print(f"Wrote {path}. Edit it, then run: jaxhedge price {path}", file=sys.stderr)


def _write_new(path: Path, text: str) -> None:
    """Never replace a file, and never leave half of one."""
    try:
        file = path.open("x", encoding="utf-8")
        try:
            with file:
                file.write(text)
        except OSError:
            path.unlink()
            raise
    except FileExistsError:
        raise InputError(
            "--output", f"{path} exists, and was left alone. Choose another name."
        ) from None
    except OSError as error:
        raise InputError(
            "--output", f"cannot write {path}: {error.strerror}. Choose another place."
        ) from None
