"""The `jaxhedge` command: its subcommands, and how it ends."""

import importlib
import sys
from typing import Annotated

import typer

from jaxhedge import __version__
from jaxhedge.cli.output import BAD_INPUT, NO_ANSWER, complain, spell_out_missing_letters
from jaxhedge.errors import InputError, unexpected
from jaxhedge.estimation.results import EstimationError
from jaxhedge.extras import MissingExtraError

# Each is the function of that name in the module of that name.
COMMANDS = (
    *("init", "price", "protect", "estimate", "calibrate", "risk", "hedge", "replay", "report"),
    *("book", "mark", "solve", "sweep"),
)


def command_line(arguments: list[str]) -> typer.Typer:
    """With just the command that is named, if one is: the others would take time to import."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_options)
    for name in [x for x in arguments[:1] if x in COMMANDS] or COMMANDS:
        app.command()(getattr(importlib.import_module(f"jaxhedge.cli.{name}"), name))
    return app


def _show_version(is_asked: bool) -> None:
    if is_asked:
        print(f"jaxhedge {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Bid, ask and hedge for a claim on an asset that does not trade.

    Start with: jaxhedge init -o deal.toml, then jaxhedge price deal.toml
    """


def main(arguments: list[str] | None = None) -> None:
    spell_out_missing_letters()
    app = command_line(sys.argv[1:] if arguments is None else arguments)
    try:
        app(arguments, prog_name="jaxhedge")
    except (InputError, MissingExtraError) as error:
        complain(str(error))
        sys.exit(BAD_INPUT)
    except EstimationError as error:
        complain(str(error))
        sys.exit(NO_ANSWER)
    except Exception as error:
        complain(unexpected(error))
        sys.exit(NO_ANSWER)
