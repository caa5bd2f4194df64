"""Where the command line's words go: results to standard output, all else to standard error."""

import codecs
import collections
import contextlib
import io
import json
import re
import sys
import threading
import time
import unicodedata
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
# Where standard error is no terminal, long work writes a line this often.
LOG_SECONDS = 10.0

_SIGNS = {"±": "+/-", "×": "x", "²": "^2", "−": "-", "→": "->", "≤": "<=", "≥": ">=", "≈": "~"}
_UNLIMITED = 1_000_000
_FIGURE = r"\S*\d\S*(?: (?:±|\+/-|to) \S+)?"


def spell_out_missing_letters() -> None:
    """Where a stream's encoding lacks γ, as Windows' does in a pipe, it gets "gamma"."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="jaxhedge.spell")


def _spell(error: Any) -> tuple[str, int]:
    letter = error.object[error.start]
    name = unicodedata.name(letter, "").lower().split()
    is_greek = name[:3] == ["greek", "small", "letter"] and len(name) == 4
    escaped = f"\\u{ord(letter):04x}" if ord(letter) < 0x10000 else f"\\U{ord(letter):08x}"
    return name[-1] if is_greek else _SIGNS.get(letter, escaped), error.start + 1


codecs.register_error("jaxhedge.spell", _spell)


def console(*, stderr: bool = False) -> Console:
    """A console on which users' names are text, never markup."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def show(*blocks: Block) -> None:
    screen = console()
    for block in blocks:
        if isinstance(block, str):
            screen.print(printable(block), soft_wrap=not screen.is_terminal)
        else:
            # Headings and names may wrap to fit a terminal. A figure never does.
            drawn, wide = _drawn(block, screen.encoding), console()
            least = screen.measure(drawn, options=screen.options.update_width(_UNLIMITED)).minimum
            wide.width = max(least, screen.width) if screen.is_terminal else _UNLIMITED
            wide.print(drawn, crop=False)


def _drawn(table: Table, encoding: str) -> rich.table.Table:
    def shown(cell: str) -> str:
        return printable(cell).encode(encoding, "jaxhedge.spell").decode(encoding)

    drawn = rich.table.Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for i, heading in enumerate(table.headings):
        figures = (re.findall(_FIGURE, shown(row.cells[i])) for row in table.rows)
        widest = max((len(x) for found in figures for x in found), default=None)
        side = "left" if i < table.words else "right"
        drawn.add_column(shown(heading), justify=side, overflow="fold", min_width=widest)
    for row in table.rows:
        if row.starts_section:
            drawn.add_section()
        drawn.add_row(*map(shown, row.cells), style="bold" if row.is_bold else "")
    return drawn


def complain(message: str) -> None:
    print(f"error: {printable(message)}", file=sys.stderr)


def print_json(result: dict[str, Any]) -> None:
    print(json.dumps(result, indent=2, allow_nan=False))


@contextlib.contextmanager
def working() -> Iterator[Callable[[str], None]]:
    """Turns the cache on, and gives a function that says on standard error what is being done."""
    if warning := use_compilation_cache():
        print(f"warning: {printable(warning)}", file=sys.stderr)
    if sys.stderr.isatty():
        with console(stderr=True).status("compiling") as status:
            yield lambda task: status.update(Text(task))
        return
    tasks, is_done, began = collections.deque(["compiling"], 1), threading.Event(), time.monotonic()

    def log() -> None:
        while not is_done.wait(LOG_SECONDS):
            line = f"working, {time.monotonic() - began:.0f} s: {printable(tasks[0])}"
            print(line, file=sys.stderr, flush=True)

    (logger := threading.Thread(target=log, daemon=True)).start()
    try:
        yield tasks.append
    finally:
        is_done.set()
        logger.join()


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
