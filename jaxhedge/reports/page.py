"""The report: one page of HTML that needs nothing else."""

import base64
import dataclasses
import importlib.resources
from collections.abc import Callable
from typing import Any

from jaxhedge.books.batch import Entry
from jaxhedge.display.greeks import greek_blocks
from jaxhedge.display.histories import history_blocks
from jaxhedge.display.legs import event_words, leg_words
from jaxhedge.display.numbers import money, printable
from jaxhedge.display.plots import risk as risk_plots
from jaxhedge.display.plots.calibration import SIDE_COLOURS, draw_ladders
from jaxhedge.display.plots.pictures import rendered
from jaxhedge.display.quote.tables import index_cell, price_cell, quote_blocks
from jaxhedge.display.risk import quoted_row, resolution, simulation_blocks, stress_blocks, trades
from jaxhedge.display.smiles import chain_blocks, draw_smiles, smiled_assets
from jaxhedge.display.table import Block, Table
from jaxhedge.display.text import as_html
from jaxhedge.display.walk import walk_blocks
from jaxhedge.extras import desk
from jaxhedge.reports.provenance import Provenance
from jaxhedge.risk.review import Explanation, Review

_STYLE = {"font.size": 10, "axes.spines.top": False, "axes.spines.right": False}
_MOST_CORRELATIONS = 8


@dataclasses.dataclass(frozen=True)
class Picture:
    description: str
    source: str


def require_libraries() -> None:
    for module in ("jinja2", "matplotlib"):
        desk(module, "A report")


def page(entry: Entry, review: Review, explanation: Explanation, source: Provenance) -> str:
    """Everything in it is escaped, and its pictures are images, in which nothing can run.

    `review` and `explanation` are of the trade that the quote leads with.
    """
    jinja2, (deal, quote) = desk("jinja2", "A report"), entry.quoted
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda x: printable(x) if type(x) is str else x,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    template = (
        importlib.resources.files("jaxhedge.reports").joinpath("report.html").read_text("utf-8")
    )
    return environment.from_string(template).render(
        as_html=as_html,
        title=entry.path.name,
        claim=[leg_words(deal, leg, quote.as_of) for leg in deal.claim],
        book=[leg_words(deal, leg, quote.as_of) for leg in deal.book],
        sides=[_in_words(review, side) for side in quote.sides],
        quote=quote_blocks(deal, quote),
        sections=_sections(review, explanation),
        inputs=[
            *_inputs(review),
            *entry.notes,
            *chain_blocks(entry.chains),
            *history_blocks(quote, entry.filled, entry.ranges),
        ],
        warnings=quote.warnings,
        method=_method(review, source),
        source=source,
        deal_text=source.text.replace("\r\n", "\n").expandtabs(4),
    )


def _in_words(review: Review, name: str) -> dict[str, Any]:
    quote, side = review.quote, review.quote.sides[name]
    lead = {"bid": "To buy the claim, pay at most", "ask": "To sell the claim, ask at least"}[name]
    if side.status != "ok":
        return {"name": name, "lead": f"There is no {name}", "price": "", "steps": [side.message]}
    steps = []
    if (made := trades(side.alpha or {}, 6)) != "none":
        steps.append(f"Once, today: {made}.")
    if cash := [index_cell(quote, side, index) for index in side.index_hedge or {}]:
        steps.append(f"Hold {' and '.join(cash)}, in cash, and adjust that as prices move.")
    simulation = review.simulations[name]
    row, bare = simulation.hedges[quoted_row(simulation.hedges)], simulation.hedges["none"]
    step = 3 * resolution(row, simulation.hedges)
    deviation, loss = money(row.deviation, step), money(row.value_at_risk, step)
    unhedged = money(bare.deviation, bare.deviation / 100)
    steps.append(
        f"The {'hedged ' * (row is not bare)}claim{' with the book' * bool(review.deal.book)} has "
        "a standard deviation of "
        + deviation
        + f", against {unhedged} unhedged" * (row is not bare)
        + f". With {100 * simulation.settings.confidence:.6g}% confidence, "
        + (f"you lose no more than {loss}." if row.value_at_risk > 0 else "you lose nothing.")
    )
    return {"name": name, "lead": lead, "price": price_cell(quote, side, "price"), "steps": steps}


def _sections(review: Review, explanation: Explanation) -> dict[str, list[Block | Picture]]:
    scaled = float(review.deal.risk_aversion) * review.quote.notional
    choices: list[Block | Picture] = []
    if steps := explanation.against_hedge:
        choices.append(
            _picture(
                "Prices with more or less of the proxy hedge. A flat peak forgives rounding.",
                lambda: risk_plots.draw_against_hedge(steps),
            )
        )
    if scaled > 0:
        choices.append(
            _picture(
                "Prices at other risk aversions and sizes. The dotted lines mark this deal.",
                lambda: draw_ladders(explanation.ladders, scaled),
            )
        )
    walk = _picture(
        "The price after each stage.", lambda: risk_plots.draw_walks(review, explanation)
    )
    outcomes = _picture(
        "Simulated profit and loss under each hedge, with its standard deviation.",
        lambda: risk_plots.draw_distributions(review.simulations),
    )
    smiles = smiled_assets(review.deal) and [
        _picture(
            "Each smile through its quotes, from bid to ask, with the claim's own two prices.",
            lambda: draw_smiles(review.deal, review.quote, SIDE_COLOURS),
        )
    ]
    sections: dict[str, list[Any]] = {
        "Beside the market": smiles,
        "Where the price comes from": [walk, *walk_blocks(review, explanation)],
        "What else it could be": choices,
        "What risk is left": [outcomes, *simulation_blocks(review)],
        "What moves the price": greek_blocks(review),
        "Stress": stress_blocks(review),
    }
    return {title: blocks for title, blocks in sections.items() if blocks}


def _picture(description: str, draw: Callable[[], Any]) -> Picture:
    data = base64.b64encode(rendered(draw, "svg", _STYLE)).decode()
    return Picture(description, f"data:image/svg+xml;base64,{data}")


def _inputs(review: Review) -> list[Block]:
    deal, quote = review.deal, review.quote
    assets = Table(["Asset", "Volatility is", "Drift is", "Spot", "Volatility", "Drift"], words=3)
    for name in deal.priced_assets:
        x = quote.assets[name]
        figures = f"{x.spot:,.8g}", f"{x.vol:.2%}", f"{x.drift:.2%}"
        assets.add_row(name, _origin(x.vol_source), _origin(x.drift_source), *figures)
    blocks: list[Block] = [
        *[assets] * bool(deal.priced_assets),
        f"Risk aversion is {deal.risk_aversion:.4g} per unit of money, or "
        f"{deal.risk_aversion * quote.notional:.3g} on the notional of {quote.notional:,.10g}.",
    ]
    if rows := event_words(deal):
        blocks.append(events := Table(["Event", "Terms"], words=2))
        for row in rows:
            events.add_row(*row)
    if deal.proxies:
        blocks.append(proxies := Table(["Proxy", "Terms", "Bid", "Ask"], words=2))
        traded = {name for x in quote.sides.values() for name, y in (x.alpha or {}).items() if y}
        for x in (x for x in deal.proxies if x.name in traded or not x.on_smile):
            quotes = (f"{float(y):,.7g}" for y in x.quotes)
            proxies.add_row(x.name, leg_words(deal, x.leg, quote.as_of), *quotes)
    names = (*quote.assets, *deal.market.index_names)
    if 1 < len(names) <= _MOST_CORRELATIONS:
        blocks.append(correlations := Table(["Correlation", *names]))
        for name, row in zip(names, deal.market.correlation_matrix(names), strict=True):
            correlations.add_row(name, *(f"{x:.3f}" for x in row))
    return blocks


def _origin(source: str) -> str:
    return {"given": "given", "default": "the default"}.get(source, f"from its {source}")


def _method(review: Review, source: Provenance) -> dict[str, str]:
    quote = review.quote
    errors = (f"{name} {x.error:.2g}" for name, x in quote.sides.items() if x.error is not None)
    settings = ", ".join(f"{key} {value}" for key, value in quote.resolution.items())
    return {
        "Solver": f"{quote.solver}, in {quote.precision}: {settings}",
        "Numerical error": f"{', '.join(errors)}; the tolerance was {quote.tolerance:.2g}",
        "Software": source.software,
        "Command": source.command,
    }
