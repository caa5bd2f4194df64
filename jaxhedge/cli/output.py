"""Where the command line's words go: results to standard output, all else to standard error."""

import codecs
import collections
import contextlib
import io
import json
import sys
import threading
import time
import unicodedata
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import typer
from rich.console import Console
from rich.text import Text

from jaxhedge.cli.cache import use_compilation_cache
from jaxhedge.display.numbers import printable
from jaxhedge.display.table import Block
from jaxhedge.display.text import UNLIMITED, drawn
from jaxhedge.errors import InputError
from jaxhedge.pricing.results import FORMAT

BAD_INPUT, NO_ANSWER = 2, 3
# Where standard error is no terminal, long work writes a line this often.
LOG_SECONDS = 10.0

_SIGNS = {"±": "+/-", "×": "x", "²": "^2", "−": "-", "→": "->", "≤": "<=", "≥": ">=", "≈": "~"}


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

    def spelt(cell: str) -> str:
        return printable(cell).encode(screen.encoding, "jaxhedge.spell").decode(screen.encoding)

    for block in blocks:
        if isinstance(block, str):
            screen.print(printable(block), soft_wrap=not screen.is_terminal)
        else:
            table, wide = drawn(block, spelt), console()
            least = screen.measure(table, options=screen.options.update_width(UNLIMITED)).minimum
            wide.width = max(least, screen.width) if screen.is_terminal else UNLIMITED
            wide.print(table, crop=False)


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
