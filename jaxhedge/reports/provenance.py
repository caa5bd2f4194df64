"""What someone else needs in order to get the same figures."""

import dataclasses
import datetime
import importlib.metadata
import platform

import jax

from jaxhedge import __version__


@dataclasses.dataclass(frozen=True, kw_only=True)
class Provenance:
    text: str
    """Of the deal file."""
    command: str
    made: str
    software: str


def provenance(text: str, command: str) -> Provenance:
    versions = (f"{x} {importlib.metadata.version(x)}" for x in ("jax", "equinox", "numpy"))
    return Provenance(
        text=text,
        command=command,
        made=datetime.datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z"),
        software=f"jaxhedge {__version__}, {', '.join(versions)}, Python "
        f"{platform.python_version()}, on {jax.default_backend().upper()}",
    )
