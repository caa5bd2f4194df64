"""Phrases that the readers' messages share."""

from collections.abc import Sequence

import numpy as np

from jaxhedge.errors import InputError

Cells = Sequence[str]
Lines = Sequence[int] | np.ndarray
"""The line of the file that each cell of a column is on."""


def fault(problem: str) -> InputError:
    """An error in a file's content. Whoever opened the file adds its name."""
    return InputError("", problem)


def at(line: int, cell: str) -> str:
    """A cell and where to find it."""
    return f"line {line}: {quoted(cell)}"


def quoted(text: str, most: int = 60) -> str:
    """Text from a file, made short and safe to print."""
    return repr(str(text) if len(text) <= most else text[: most - 3] + "...")


def option(name: str, value: str | bool | float) -> str:
    """An option as Python and the command line each spell it."""
    flag = name.replace("_", "-")
    if isinstance(value, bool):
        return f"{name}={value} (--{flag if value else 'no-' + flag})"
    shown = quoted(value, 200) if isinstance(value, str) else f"{value:.8g}"
    return f"{name}={shown} (--{flag} {shown})"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
