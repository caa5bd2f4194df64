"""Stress tests and simulated outcomes as tables."""

import math
from collections.abc import Mapping

from jaxhedge.display.numbers import is_trade, money, no_price, trade, with_error
from jaxhedge.display.quote.bet import is_led, which_trade
from jaxhedge.display.quote.tables import price_cell
from jaxhedge.display.table import Block, Table
from jaxhedge.errors import listing
from jaxhedge.hedging.objective import side_sign
from jaxhedge.pricing.results import PriceEstimate
from jaxhedge.risk.paths.comparison import Outcome
from jaxhedge.risk.paths.simulation import Simulation
from jaxhedge.risk.review import Review
from jaxhedge.risk.stress import Stressed

ROW_NAMES = {
    "none": "No hedge",
    "index": "Index only",
    "proxies": "Proxies only",
    "both": "Index and proxies",
    "regression": "Regression hedge",
    "merton": "Index bet",
    "quote_bet": "Bet on the quotes",
}
# A difference counts from so many standard errors.
_SIGNIFICANT = 3
REGRESSION = (
    "The regression hedge is the one of least variance, from Black-Scholes deltas. It knows "
    "nothing of risk aversion, so it may have the lower deviation and yet the worse tail."
)


def trades(alpha: Mapping[str, float], most: int = 3) -> str:
    made = sorted((x for x in alpha if is_trade(alpha[x])), key=lambda x: -abs(alpha[x]))
    return listing((trade(alpha[name], name) for name in made), most) if made else "none"


def stress_blocks(review: Review) -> list[Block]:
    if not review.stress:
        return []
    rows = [x for side in review.stress.values() for x in side]
    error = max(mark.error or 0 for x in rows for mark in (x.held, x.optimized))
    step = max(error / 3, review.quote.tolerance)
    proxies = review.deal.proxy_names
    searched = bool(proxies) and review.quote.optimized
    alone = proxies[0] if searched and len(proxies) == 1 else None
    return [
        *(_stress_table(side, x, step, searched, alone) for side, x in review.stress.items()),
        "P&L is the sudden change in the value of the position with nothing traded. Index P&L is "
        "what the index hedge adds, if the indices move as the assets lead one to expect. "
        + "Held is the price with today's proxy trade, and Best with the new hedge. " * searched
        + f"Sold is how many {alone} that hedge sells; negative buys. " * bool(alone)
        + "Each proxy's quote moves with its model value. " * bool(proxies)
        + "Prices after an event include what it pays at once. "
        * any(x.scenario.event for x in rows)
        + "Where the moved quotes allow arbitrage there is no price, but the P&L holds. "
        * any(x.optimized.status == "arbitrage" for x in rows)
        + f"These prices are within {money(error + step / 2, step)}. "
        + "".join(which_trade(review.quote, "The stress test is")),
    ]


def _stress_table(
    side: str, rows: list[Stressed], step: float, searched: bool, alone: str | None
) -> Table:
    """`alone` is the name of the only proxy whose trade is sought, if there is just one."""
    prices = ["Held", "Best", "Sold" if alone else "New hedge"] if searched else ["Price"]
    table = Table([f"Stress of the {side}", "P&L", "Index P&L", *prices])

    def price(mark: PriceEstimate) -> str:
        return no_price(mark.status) if mark.price is None else money(mark.price, step)

    def hedge(alpha: dict[str, float] | None) -> str:
        if alpha is None or alone is None:
            return trades(alpha, 1) if alpha else ""
        return money(alpha[alone], max(abs(alpha[alone]) / 100, 0.01))

    for i, x in enumerate(rows):
        pnl = "none" if x.pnl is None else money(x.pnl, step)
        best = [price(x.optimized), hedge(x.alpha_for_claim)] if searched else []
        cells = [pnl, money(x.index_pnl, step), price(x.held), *best]
        table.add_row(x.scenario.name, *cells, is_bold=i == 0)
    return table


def outcome_table(side: str | None, outcomes: Mapping[str, Outcome], confidence: float) -> Table:
    level = f"{100 * confidence:.6g}%"
    title = {"bid": "Bought at the bid", "ask": "Sold at the ask", None: "Hedge"}[side]
    table = Table([title, "Mean", "Deviation", f"VaR {level}", f"ES {level}", "Worst", "Costs"])
    first_bet = next((name for name in outcomes if name in ("merton", "quote_bet")), None)
    for name, x in outcomes.items():
        if name == first_bet:
            table.add_section()
        figures = x.mean, x.deviation, x.value_at_risk, x.expected_shortfall, x.worst, x.cost
        cells = (money(y, resolution(x, outcomes)) for y in figures)
        table.add_row(ROW_NAMES[name], *cells, is_bold=name == quoted_row(outcomes))
    return table


def resolution(outcome: Outcome, outcomes: Mapping[str, Outcome]) -> float:
    """A hedge's figures are rounded on its own scale, down to a sliver of the unhedged one."""
    return max(outcome.deviation, outcomes["none"].deviation / 1e4) / 300


def quoted_row(outcomes: Mapping[str, Outcome]) -> str:
    """The hedge that the quote advises."""
    return next(name for name in ("both", "proxies", "index", "none") if name in outcomes)


def simulation_blocks(review: Review) -> list[Block]:
    blocks: list[Block] = []
    for side, x in review.simulations.items():
        blocks.append(outcome_table(side, x.hedges | x.bets, x.settings.confidence))
        sold = [f"{ROW_NAMES[row]}: {trades(alpha)}." for row, alpha in x.alpha.items()]
        blocks.append(" ".join([*sold, _check(review, side, x)]))
        blocks += raised_value_at_risk(x.hedges)
    first = next(iter(review.simulations.values()))
    settings, row = first.settings, first.hedges[quoted_row(first.hedges)]
    noise = (row.errors or {}).get("value_at_risk", 0)
    bets = " or ".join(f"the {ROW_NAMES[name].lower()}" for name in first.bets)
    notes = [
        "Profit and loss at the end, in money of today, of a deal done at the price"
        + " without the bet"
        * bool(review.deal.proxies and review.quote.optimized and is_led(review.quote))
        + ", over "
        f"{settings.paths:,} real-world paths with {settings.rebalances:,} rebalances at "
        f"{settings.cost:g} bp. VaR, expected shortfall (ES) and the worst are losses. Sampling "
        f"moves the bold row's VaR by about {money(noise, noise)}.",
        *[REGRESSION] * (is_regressed := "regression" in first.hedges),
        *["It also exercises as Black-Scholes would, which can be much later."]
        * (is_regressed and bool(review.deal.timeline.exercise)),
        *[f"No hedge includes {bets}."] * bool(bets),
    ]
    return [*blocks, " ".join(notes)]


def raised_value_at_risk(hedges: Mapping[str, Outcome]) -> list[Block]:
    """A paragraph on why, if some hedges have a higher value at risk than no hedge does."""
    bare = hedges["none"]

    def is_above(figure: str, high: Outcome, low: Outcome, less: float = 0.0) -> bool:
        """Whether the figure is higher beyond sampling error, and by enough to show."""
        noise = math.hypot(*((x.errors or {}).get(figure, 0) for x in (high, low)))
        rise = getattr(high, figure) - less - getattr(low, figure)
        return rise > max(_SIGNIFICANT * noise, resolution(bare, hedges))

    if not (raised := [name for name, x in hedges.items() if is_above("value_at_risk", x, bare)]):
        return []
    name = quoted_row(hedges) if quoted_row(hedges) in raised else raised[0]
    row, step = hedges[name], resolution(bare, hedges)

    def change(figure: str) -> str:
        return f"from {money(getattr(bare, figure), step)} to {money(getattr(row, figure), step)}"

    if not is_above("value_at_risk", row, bare, less=row.cost):
        why = f"That is the {money(row.cost, step)} that it pays in spreads and costs of trading"
    elif not is_above("value_at_risk", row, bare, less=bare.mean - row.mean):
        why = f"It gives up premium, which lowers the mean {change('mean')}"
    elif is_above("expected_shortfall", bare, row):
        why = "It loses a little in ordinary outcomes, to gain in the few beyond the VaR"
    else:
        why = (
            "Unhedged, the loss is limited and the risk lies mostly in how large the gain is. The "
            "hedge sells that upside, and can lose where the claim fails to follow it"
        )
    figures = {"deviation": "deviation", "expected_shortfall": "ES"}
    cuts = [f"the {word} {change(x)}" for x, word in figures.items() if is_above(x, bare, row)]
    others = [ROW_NAMES[x].lower() for x in raised if x != name]
    return [
        f"{ROW_NAMES[name]} raises the VaR {change('value_at_risk')}. {why}. "
        + f"In return it cuts {' and '.join(cuts)}. " * bool(cuts)
        + f"The VaR also rises with: {listing(others)}. " * bool(others)
        + "A hedge is chosen for its utility, which weighs every outcome, and the VaR looks at "
        "just one. `jaxhedge protect` finds the trade with the least expected shortfall."
    ]


def _check(review: Review, side: str, simulation: Simulation) -> str:
    """The solver's price beside the one that its strategy earned."""
    quoted = review.quote.sides[side]
    if simulation.price is None or simulation.error is None:
        return "The paths cannot check the price: a few of them carry all the weight."
    short = side_sign(side) * ((quoted.gross_price or 0) - simulation.price)
    verdict = "They agree."
    if abs(short) > simulation.error + (quoted.error or 0):
        verdict = (
            "The shortfall is the cost of trading and of rebalancing at intervals."
            if short > 0
            else "The simulation did better than the solver allows, so doubt both."
        )
    earned = with_error(simulation.price, simulation.error, review.quote.tolerance)
    solved = price_cell(review.quote, quoted, "gross_price")
    return (
        f"On the paths, the whole trade earns a gross {side} of {earned}; the solver says "
        f"{solved}. {verdict}"
    )
