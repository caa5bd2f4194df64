"""Every file that a command depends on, so that it writes over none of them."""

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from jaxhedge.errors import InputError
from jaxhedge.files.deal.read import deal_text
from jaxhedge.files.deal.toml import parse_toml


def files_named_by(paths: Iterable[Path]) -> list[Path]:
    """These files, and the files that any deals among them name, even deals with other faults."""
    found = list(dict.fromkeys(paths))
    # A pipe can be read only once.
    for path in [path for path in found if path.is_file()]:
        with contextlib.suppress(InputError):
            found += [
                path.parent / Path(x).expanduser() for x in _names(parse_toml(deal_text(path)))
            ]
    return found


def _names(table: dict[str, Any]) -> Iterator[str]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _names(value)
        elif key in ("history", "file") and isinstance(value, str) and "\0" not in value:
            yield value
