"""Where the command line's words go: results to standard output, all else to standard error."""

import contextlib
import json
import sys
from collections.abc import Callable, Iterator
from typing import Any

from rich.console import Console
from rich.text import Text

BAD_INPUT, NO_ANSWER = 2, 3


def console(*, stderr: bool = False) -> Console:
    """A console on which users' names are text, never markup."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def printable(text: str) -> str:
    return "".join(c if c >= " " or c == "\n" else repr(c)[1:-1] for c in text)


def complain(message: str) -> None:
    print(f"error: {printable(message)}", file=sys.stderr)


def print_json(result: dict[str, Any]) -> None:
    print(json.dumps(result, indent=2, allow_nan=False))


@contextlib.contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """A function that shows what is being worked on, if standard error is a terminal."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    with console(stderr=True).status("compiling") as status:
        yield lambda task: status.update(Text(task))
