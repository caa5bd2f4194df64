"""`jaxhedge report`."""

import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxhedge.books.batch import quote_file
from jaxhedge.cli import options, output, protecting
from jaxhedge.display.quote.tables import failures, warning_blocks
from jaxhedge.files.deal.read import deal_text, read_deal_file
from jaxhedge.files.writing import write_whole
from jaxhedge.reports.protection import protection_page
from jaxhedge.reports.provenance import Provenance, provenance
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
    paths: Annotated[
        int | None, typer.Option(metavar="N", help="How many paths to simulate.")
    ] = None,
    rebalances: options.Rebalances = Settings.rebalances,
    cost: options.Cost = Settings.cost,
    confidence: Annotated[
        float | None,
        typer.Option(
            metavar="X",
            help="The level of value at risk and expected shortfall: by default 0.99, or 0.95 "
            "with --protect.",
        ),
    ] = None,
    seed: options.Seed = Settings.seed,
    stress: options.Stress = True,
    protect: protecting.Protect = False,
    minimize: protecting.Minimize = None,
    budget: protecting.Budget = None,
    as_json: options.Json = False,
) -> None:
    """Write one page to sign: the quote, where it comes from, and what risk is left."""
    arguments = options.quote_options(side, alpha, tol, solver, max_proxies, float32, time_limit)
    target = target or path.parent / f"{path.stem}.html"
    require_page("-o", target, [path, *(books or ())])
    goals = {"minimize": minimize, "budget": budget}
    flags = {"tol": tol, "solver": solver, "max_proxies": max_proxies, "time_limit": time_limit}
    others = flags | {"alpha": alpha, "float32": float32, "cost": cost or None}
    others |= {"rebalances": rebalances != Settings.rebalances}
    with output.about(path):
        is_protected = protecting.is_asked(read_deal_file(path), protect, own=goals, others=others)

    def source(flags: dict[str, Any], *words: str) -> Provenance:
        given = {"side": side} | flags
        named = [f"--{key.replace('_', '-')}={x}" for key, x in given.items() if x is not None]
        named += [f"--book={x}" for x in books or ()]
        return provenance(
            deal_text(path), shlex.join(["jaxhedge", "report", path.name, *named, *words])
        )

    if is_protected:
        # SciPy's solvers take long to import, which a quote should not wait for.
        from jaxhedge.protection.protect import protect_file

        goal = protecting.goal(**goals, confidence=confidence, paths=paths, seed=seed)
        with output.working() as progress, output.about(path):
            made = source(vars(goal), "--protect")
            done = protect_file(path, goal, progress, side=arguments["side"], books=books or ())
            found, html = done.protection, b""
            if found.status == "ok":
                html = protection_page(path.name, found, made, done.loaded.chains)
        fields, blocks = found.to_dict(), [*filter(None, [found.message])]
    else:
        level = Settings.confidence if confidence is None else confidence
        count = Settings.paths if paths is None else paths
        settings = options.simulation(count, rebalances, cost, level, seed)
        flags |= {key: value for key, value in vars(settings).items() if key != "scale"}
        words = [f"--alpha={x}" for x in alpha or ()] + ["--float32"] * float32
        with output.working() as progress, output.about(path):
            made = source(flags, *words, *["--no-stress"] * (not stress))
            entry = quote_file(path, progress, books=books or (), **arguments)
            html = (
                report_of(entry, made, settings, stress, progress) if entry.status == "ok" else b""
            )
        fields, blocks = entry.result(), failures(found := entry.quoted[1])
    if html:
        write_whole("-o", target, html)
    lacking = "an answer" if is_protected else "a price"
    verdict = f"Wrote {target}." if html else f"Without {lacking}, no report was written."
    blocks = [*blocks, *warning_blocks(found.warnings), verdict]
    fields |= {"report": str(target) if html else None}
    output.finish(output.Result(fields, blocks, bool(html)), as_json)
