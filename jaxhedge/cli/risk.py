"""`jaxhedge risk`."""

from pathlib import Path
from typing import Annotated

import typer

from jaxhedge.books.batch import quote_file
from jaxhedge.cli import options, output
from jaxhedge.display.greeks import greek_blocks
from jaxhedge.display.quote.tables import headline, quote_blocks, warning_blocks
from jaxhedge.display.risk import simulation_blocks, stress_blocks
from jaxhedge.risk.paths.simulation import Settings
from jaxhedge.risk.review import review


def risk(
    path: options.DealPath,
    side: options.Side = None,
    alpha: options.Alpha = None,
    tol: options.Tol = None,
    solver: options.Solver = None,
    max_proxies: options.MaxProxies = None,
    float32: options.Float32 = False,
    time_limit: options.TimeLimit = None,
    books: options.Books = None,
    paths: options.Paths = Settings.paths,
    rebalances: options.Rebalances = Settings.rebalances,
    cost: options.Cost = Settings.cost,
    confidence: options.Confidence = Settings.confidence,
    seed: options.Seed = Settings.seed,
    stress: options.Stress = True,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write a CSV, with a row a figure.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Greeks, stress tests, and what each hedge leaves on simulated paths."""
    arguments = options.quote_options(side, alpha, tol, solver, max_proxies, float32, time_limit)
    settings = options.simulation(paths, rebalances, cost, confidence, seed)
    (outputs := options.Outputs(csv)).check([path, *(books or ())])
    with output.working() as progress, output.about(path):
        entry = quote_file(path, progress, books=books or (), **arguments)
        deal, quote = entry.quoted
        found = review(deal, quote, settings, stress, progress)

    fields, blocks = entry.result(), [headline(path.name, deal, quote), *quote_blocks(deal, quote)]
    fields |= {name: fields[name] | found.of_side(name) for name in found.greeks}
    if found.greeks:
        blocks += [*greek_blocks(found), *stress_blocks(found), *simulation_blocks(found)]
    outputs.write_rows(found.rows(), has_results=bool(found.greeks))
    blocks += warning_blocks(quote.warnings)
    blocks += entry.notes
    blocks += entry.filled.spot_notes if entry.filled else []
    output.finish(output.Result(fields, blocks, bool(found.greeks)), as_json)
