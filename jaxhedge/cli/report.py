"""`jaxhedge report`."""

import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxhedge.books.batch import quote_file
from jaxhedge.cli import options, output
from jaxhedge.display.quote.tables import failures, warning_blocks
from jaxhedge.files.deal.read import deal_text
from jaxhedge.files.writing import write_whole
from jaxhedge.reports.provenance import provenance
from jaxhedge.reports.report import report_of, require_page
from jaxhedge.risk.paths.simulation import Settings


def report(
    path: options.DealPath,
    target: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="The page to write. By default, DEAL.html."
        ),
    ] = None,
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
    as_json: options.Json = False,
) -> None:
    """Write one page to sign: the quote, where it comes from, and what risk is left."""
    arguments = options.quote_options(side, alpha, tol, solver, max_proxies, float32, time_limit)
    settings = options.simulation(paths, rebalances, cost, confidence, seed)
    target = target or path.parent / f"{path.stem}.html"
    require_page("-o", target, [path, *(books or ())])
    flags: dict[str, Any] = {"side": side, "tol": tol, "solver": solver, "max-proxies": max_proxies}
    flags["time-limit"] = time_limit
    flags |= {key: value for key, value in vars(settings).items() if key != "scale"}
    words = [f"--{key}={value}" for key, value in flags.items() if value is not None]
    words += [f"--alpha={x}" for x in alpha or ()] + ["--float32"] * float32
    words += [f"--book={x}" for x in books or ()]
    command = shlex.join(["jaxhedge", "report", path.name, *words, *["--no-stress"] * (not stress)])

    with output.working() as progress, output.about(path):
        source = provenance(deal_text(path), command)
        entry = quote_file(path, progress, books=books or (), **arguments)
        quote, is_priced = entry.quoted[1], entry.status == "ok"
        html = report_of(entry, source, settings, stress, progress) if is_priced else b""
    if is_priced:
        write_whole("-o", target, html)
    verdict = f"Wrote {target}." if is_priced else "Without a price, no report was written."
    blocks = [*failures(quote), *warning_blocks(quote.warnings), verdict]
    fields = entry.result() | {"report": str(target) if is_priced else None}
    output.finish(output.Result(fields, blocks, is_priced), as_json)
