"""The `jaxhedge` command: its subcommands, and how it ends."""

import gc
import sys
from typing import Annotated

import jax
import typer

from jaxhedge import __version__
from jaxhedge.cli.calibrate import calibrate
from jaxhedge.cli.estimate import estimate
from jaxhedge.cli.hedge import hedge
from jaxhedge.cli.init import init
from jaxhedge.cli.output import BAD_INPUT, NO_ANSWER, complain, spell_out_missing_letters
from jaxhedge.cli.price import price
from jaxhedge.cli.replay import replay
from jaxhedge.cli.report import report
from jaxhedge.cli.risk import risk
from jaxhedge.errors import InputError, unexpected
from jaxhedge.estimation.results import EstimationError
from jaxhedge.extras import MissingExtraError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(init)
app.command()(price)
app.command()(estimate)
app.command()(calibrate)
app.command()(risk)
app.command()(hedge)
app.command()(replay)
app.command()(report)


def _show_version(is_asked: bool) -> None:
    if is_asked:
        print(f"jaxhedge {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Bid, ask and hedge for a claim on an asset that does not trade.

    Start with: jaxhedge init -o deal.toml, then jaxhedge price deal.toml
    """


def run() -> None:
    """The command, as a process of its own."""
    # Tracing makes millions of short-lived objects, and records where each operation came from.
    gc.freeze()
    gc.set_threshold(200_000, 20, 100)
    jax.config.update("jax_traceback_in_locations_limit", 0)
    try:
        main()
    finally:
        # Or Python would spend longer collecting JAX's garbage than a warm quote takes.
        gc.freeze()


def main(arguments: list[str] | None = None) -> None:
    spell_out_missing_letters()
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
