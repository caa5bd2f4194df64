"""Where the command line's words go: results to standard output, all else to standard error."""

import contextlib
import json
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import rich.table
import typer
from rich import box
from rich.console import Console
from rich.text import Text

from jaxhedge.cli.cache import use_compilation_cache
from jaxhedge.display.numbers import printable
from jaxhedge.display.table import Block, Table
from jaxhedge.errors import InputError
from jaxhedge.pricing.results import FORMAT

BAD_INPUT, NO_ANSWER = 2, 3


def console(*, stderr: bool = False) -> Console:
    """A console on which users' names are text, never markup."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def show(*blocks: Block) -> None:
    screen = console()
    for block in blocks:
        if isinstance(block, str):
            screen.print(printable(block), soft_wrap=not screen.is_terminal)
        else:
            screen.print(_drawn(block))


def _drawn(table: Table) -> rich.table.Table:
    drawn = rich.table.Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for i, heading in enumerate(table.headings):
        side = "left" if i < table.words else "right"
        drawn.add_column(printable(heading), justify=side, overflow="fold")
    for row in table.rows:
        if row.starts_section:
            drawn.add_section()
        drawn.add_row(*map(printable, row.cells), style="bold" if row.is_bold else "")
    return drawn


def complain(message: str) -> None:
    print(f"error: {printable(message)}", file=sys.stderr)


def print_json(result: dict[str, Any]) -> None:
    print(json.dumps(result, indent=2, allow_nan=False))


@contextlib.contextmanager
def working() -> Iterator[Callable[[str], None]]:
    """Turns the cache on, and gives a function that shows the task if stderr is a terminal."""
    use_compilation_cache()
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    with console(stderr=True).status("compiling") as status:
        yield lambda task: status.update(Text(task))


@contextlib.contextmanager
def about(path: Path) -> Iterator[None]:
    """Errors name the file that they are about."""
    try:
        yield
    except InputError as error:
        raise InputError(str(path), str(error)) from None


class Result(NamedTuple):
    """What a command found, for programs and for people."""

    fields: dict[str, Any]
    blocks: list[Block]
    has_answer: bool = True


def finish(result: Result, as_json: bool) -> None:
    if as_json:
        print_json({"format": FORMAT} | result.fields)
    else:
        show(*result.blocks)
    if not result.has_answer:
        raise typer.Exit(NO_ANSWER)
