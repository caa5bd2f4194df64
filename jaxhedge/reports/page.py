"""The report on a quote: one page of HTML that needs nothing else."""

from typing import Any

from jaxhedge.books.batch import Entry
from jaxhedge.display.greeks import greek_blocks
from jaxhedge.display.histories import history_blocks
from jaxhedge.display.legs import event_words, leg_lines
from jaxhedge.display.numbers import money, with_error
from jaxhedge.display.plots import risk as risk_plots
from jaxhedge.display.plots.calibration import SIDE_COLOURS, draw_by_risk_aversion
from jaxhedge.display.quote.tables import discount_cell, index_cell, quote_blocks
from jaxhedge.display.risk import quoted_row, resolution, simulation_blocks, stress_blocks, trades
from jaxhedge.display.smiles import chain_blocks, draw_smiles, smiled_assets
from jaxhedge.display.table import Block, Table
from jaxhedge.display.walk import walk_blocks
from jaxhedge.model.deal import Deal
from jaxhedge.pricing.results import Quote
from jaxhedge.reports.inputs import input_blocks
from jaxhedge.reports.layout import Picture, picture, render
from jaxhedge.reports.provenance import Provenance
from jaxhedge.risk.review import Explanation, Review

# By side, and by whether its price is negative.
_LEADS = {
    ("bid", False): "To buy the claim, pay at most",
    ("bid", True): "To take on the claim, receive at least",
    ("ask", False): "To sell the claim, ask at least",
    ("ask", True): "To pass on the claim, pay at most",
}


def page(entry: Entry, review: Review, explanation: Explanation, source: Provenance) -> str:
    """The page of a quote. `review` and `explanation` are of the trade that it leads with."""
    deal, quote = entry.quoted
    sides = review.quote.sides.values()
    traded = {name for x in sides for name, sold in (x.alpha or {}).items() if sold}
    return render(
        "report.html",
        title=entry.path.name,
        subject="quote and hedge",
        sides=[_in_words(review, side) for side in quote.sides],
        claim=leg_lines(deal, deal.claim),
        book=leg_lines(deal, deal.book),
        quote=quote_blocks(deal, quote),
        sections=_sections(review, explanation),
        inputs=[
            *input_blocks(deal, traded),
            _preferences(deal, quote),
            *_as_priced(review),
            *entry.notes,
            *chain_blocks(entry.chains),
            *history_blocks(quote, entry.filled, entry.ranges),
        ],
        warnings=quote.warnings,
        method=_method(review.quote),
        source=source,
    )


def _in_words(review: Review, name: str) -> dict[str, Any]:
    quote, side = review.quote, review.quote.sides[name]
    if side.price is None:
        return {"name": name, "lead": f"There is no {name}", "price": "", "steps": [side.message]}
    lead, steps = _LEADS[name, side.price < 0], []
    if side.price < 0:
        taker = "you receive" if name == "bid" else "the buyer receives from you"
        steps.append(f"The {name} is negative: it is money that {taker}.")
    if side.discount_percent is not None:
        steps.append(f"Discount to the fair value: {discount_cell(quote, side)}.")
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
    price = with_error(abs(side.price), side.error or 0, quote.tolerance)
    return {"name": name, "lead": lead, "price": price, "steps": steps}


def _sections(review: Review, explanation: Explanation) -> dict[str, list[Block | Picture]]:
    scaled = float(review.deal.risk_aversion) * review.quote.notional
    choices: list[Block | Picture] = []
    if steps := explanation.against_hedge:
        choices.append(
            picture(
                "Prices with more or less of the proxy hedge. A flat peak forgives rounding.",
                lambda: risk_plots.draw_against_hedge(steps),
            )
        )
    if ladder := explanation.by_risk_aversion:
        choices.append(
            picture(
                "Prices at other risk aversions. The dotted line marks this deal."
                + " Twice the size has the price per claim of twice the risk aversion."
                * review.deal.is_scalable,
                lambda: draw_by_risk_aversion(ladder, scaled),
            )
        )
    walk = picture(
        "The price after each stage.", lambda: risk_plots.draw_walks(review, explanation)
    )
    outcomes = picture(
        "Simulated profit and loss under each hedge, with its standard deviation.",
        lambda: risk_plots.draw_distributions(review.simulations),
    )
    smiles = smiled_assets(review.deal) and [
        picture(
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


def _preferences(deal: Deal, quote: Quote) -> str:
    return (
        f"Risk aversion is {deal.risk_aversion:.6g} per unit of money, or "
        f"{deal.risk_aversion * quote.notional:.3g} on the notional of {quote.notional:,.10g}."
    ) + f" The deal has bet = {str(deal.bet).lower()}." * bool(deal.proxies)


def _as_priced(review: Review) -> list[Block]:
    """What the inputs came to: each asset's mean volatility and drift, and the events."""
    deal, blocks = review.deal, []
    if deal.priced_assets:
        headings = ["As priced", "Volatility is", "Drift is", "Spot", "Volatility", "Drift"]
        blocks.append(assets := Table(headings, words=3))
        for name in deal.priced_assets:
            x = review.quote.assets[name]
            figures = f"{x.spot:,.8g}", f"{x.vol:.2%}", f"{x.drift:.2%}"
            assets.add_row(name, _origin(x.vol_source), _origin(x.drift_source), *figures)
    if rows := event_words(deal):
        blocks.append(events := Table(["Event", "As priced"], words=2))
        for row in rows:
            events.add_row(*row)
    return blocks


def _origin(source: str) -> str:
    return {"given": "given", "default": "the default"}.get(source, f"from its {source}")


def _method(quote: Quote) -> dict[str, str]:
    errors = (f"{name} {x.error:.2g}" for name, x in quote.sides.items() if x.error is not None)
    settings = ", ".join(f"{key} {value}" for key, value in quote.resolution.items())
    return {
        "Solver": f"{quote.solver}, in {quote.precision}: {settings}",
        "Numerical error": f"{', '.join(errors)}; the tolerance was {quote.tolerance:.2g}",
    }
