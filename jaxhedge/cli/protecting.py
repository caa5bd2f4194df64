"""The options of `protect`, which `book` and `report` take too."""

from typing import Annotated, Any

import typer

from jaxhedge.cli import options
from jaxhedge.errors import InputError
from jaxhedge.files.deal.schema import DealFile
from jaxhedge.protection.goal import Goal

Protect = Annotated[
    bool,
    typer.Option(
        "--protect",
        help="Take the trade of `jaxhedge protect` in place of a quote's. This is the default for "
        "a file with no claim.",
    ),
]
Minimize = Annotated[
    str | None,
    typer.Option(
        metavar="shortfall|deviation", help="The risk to protect from. By default, shortfall."
    ),
]
Budget = Annotated[
    float | None,
    typer.Option(metavar="MONEY", help="The most to pay for protection, net of what is sold."),
]
Confidence = Annotated[
    float | None,
    typer.Option(metavar="X", help="The level of the shortfall to protect from. By default, 0.95."),
]
Paths = Annotated[
    int | None,
    typer.Option(
        metavar="N", help="How many paths choose the protection. As many others judge it."
    ),
]


def goal(**given: Any) -> Goal:
    """The goal with those of these options that are not None."""
    chosen = {key: x for key, x in given.items() if x is not None}
    if "minimize" in chosen:
        chosen["minimize"] = chosen["minimize"].casefold()
    with options.as_flags(*given):
        return Goal(**chosen)


def is_asked(file: DealFile, flag: bool, *, own: dict[str, Any], others: dict[str, Any]) -> bool:
    """Whether a command is to protect this file, and not to quote it.

    `own` has the options that only protection takes, and `others` those that only a quote does. Any
    that is given, and would have no effect, is refused.
    """
    is_protected = flag or not file.claim
    for key, value in (others if is_protected else own).items():
        if value is not None and value is not False:
            remedy = (
                "it is for the quote of a claim, and this is the trade of protect. Leave it out."
                if is_protected
                else "it is for the trade of protect. Add --protect, or leave it out."
            )
            raise InputError(f"--{key.replace('_', '-')}", remedy)
    return is_protected
