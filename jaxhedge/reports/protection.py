"""The page of the trade that leaves a book the least risk."""

from collections.abc import Mapping

from jaxhedge.chains.listed import ChainAccount
from jaxhedge.display import protection as tables
from jaxhedge.display.legs import leg_lines
from jaxhedge.display.plots.protection import draw_protection
from jaxhedge.display.smiles import chain_blocks
from jaxhedge.protection.goal import MEASURES
from jaxhedge.protection.results import Protection
from jaxhedge.reports.inputs import input_blocks
from jaxhedge.reports.layout import picture, render
from jaxhedge.reports.provenance import Provenance


def protection_page(
    title: str, found: Protection, source: Provenance, chains: Mapping[str, ChainAccount]
) -> bytes:
    """The page of a `Protection` that has an answer."""
    deal, figure = found.deal, MEASURES[found.minimize]
    before, after = (tables.risk_cell(found, x, figure) for x in (found.before, found.after))
    drawn = picture(
        "The risk that each premium leaves, and the losses.", lambda: draw_protection(found)
    )
    sections = {
        "What risk is left": [*tables.risk_blocks(found), drawn],
        "What each budget buys": tables.frontier_blocks(found),
        "On real prices": tables.past_blocks(found),
    }
    traded = [name for name, sold in (found.alpha or {}).items() if sold]
    return render(
        "protection.html",
        title=title,
        subject="protection",
        goal=tables.goal(found),
        tickets=tables.tickets(found) or ["trade nothing"],
        outcome=[
            f"Premium: {tables.premium_words(found)}.",
            f"The {tables.measure_name(found)} goes from {before} to {after}.",
        ],
        claim=[],
        book=leg_lines(deal, deal.book),
        sections={heading: blocks for heading, blocks in sections.items() if blocks},
        inputs=[*input_blocks(deal, traded), *found.notes, *chain_blocks(chains)],
        warnings=found.warnings,
        method={"Paths": f"{found.paths:,} to choose and as many to judge, from seed {found.seed}"},
        source=source,
    ).encode("utf-8", "replace")
