"""The libraries of the `desk` extra, loaded when a feature first needs one."""

import importlib
from typing import Any


class MissingExtraError(ImportError):
    """A feature needs a library that is not installed. The message says how to install it."""


def desk(module: str, purpose: str) -> Any:
    """The named module. `purpose` begins the message if it is absent, as in "Plotting"."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f'{purpose} needs {error.name}. Install it with: pip install "jaxhedge[desk]"'
        ) from None
