"""The trade of least risk as tables."""

import itertools
from typing import Any

from jaxhedge.display.numbers import is_trade, money, significant, span, trade, with_error
from jaxhedge.display.quote.tables import warning_blocks
from jaxhedge.display.risk import trades
from jaxhedge.display.table import Block, Table
from jaxhedge.protection.goal import MEASURES
from jaxhedge.protection.results import Backtest, Effectiveness, Protection
from jaxhedge.risk.paths.comparison import STANDARD_ERRORS, Outcome
from jaxhedge.risk.review import flattened


def protection_blocks(title: str, found: Protection) -> list[Block]:
    if found.status != "ok":
        return [f"{title}: there is no answer. {found.message}", *warning_blocks(found.warnings)]
    return [
        f"{title}: the {goal(found)}",
        ticket_table(found),
        *risk_blocks(found),
        *frontier_blocks(found),
        *past_blocks(found),
        *found.notes,
        *warning_blocks(found.warnings),
    ]


def measure_name(found: Protection) -> str:
    is_shortfall = found.minimize == "shortfall"
    return f"expected shortfall at {_level(found)}" if is_shortfall else "standard deviation"


def goal(found: Protection) -> str:
    budget = "" if found.budget is None else f", for a premium of at most {found.budget:,.12g}"
    return f"trade that leaves the least {measure_name(found)}{budget}"


def _level(found: Protection) -> str:
    return f"{100 * found.confidence:.6g}%"


def _step(found: Protection) -> float:
    """The unit to which money is rounded."""
    return found.before.deviation / 1000 if found.before else 0.0


def _cash(amount: float) -> str:
    """To four digits, or to a whole unit of money."""
    return significant(amount, 4)


def premium_words(found: Protection) -> str:
    premium, spreads = found.premium or 0.0, found.after.cost if found.after else 0.0
    words = f"{'receive' if premium < 0 else 'pay'} {_cash(abs(premium))}" if premium else "none"
    return words + f"; the spreads cost {_cash(spreads)}" * (spreads > 0)


def tickets(found: Protection) -> list[str]:
    return [trade(x, name) for name, x in (found.alpha or {}).items() if is_trade(x)]


def ticket_table(found: Protection) -> Table:
    table = Table(["", "Once, today"], words=2)
    table.add_row("Trade", "\n".join(tickets(found)) or "nothing", is_bold=True)
    table.add_row("Premium", premium_words(found))
    return table


def risk_cell(found: Protection, outcome: Outcome | None, figure: str) -> str:
    assert outcome is not None
    value, error = getattr(outcome, figure), STANDARD_ERRORS * (outcome.errors or {})[figure]
    return with_error(value, error, 10 * _step(found)) if _step(found) else money(value, 0)


def risk_blocks(found: Protection) -> list[Block]:
    table, level = Table(["Loss", "Before", "After"]), _level(found)
    labels = {"deviation": "Standard deviation", "value_at_risk": f"Value at risk, {level}"}
    for figure, label in (labels | {"expected_shortfall": f"Expected shortfall, {level}"}).items():
        cells = (risk_cell(found, x, figure) for x in (found.before, found.after))
        table.add_row(label, *cells, is_bold=figure == MEASURES[found.minimize])
    fair = money(found.fair_value or 0.0, max(found.fair_value_error or 0.0, _step(found) / 10))
    return [
        table,
        f"Losses are in today's money, from the book's fair value of {fair}, and include the "
        f"spreads. The shortfall is the mean of the worst {100 * (1 - found.confidence):.6g}%. "
        f"They are measured on {found.paths:,} other paths than those that chose the trade."
        + _regression(found.effectiveness),
    ]


def _regression(fit: Effectiveness | None) -> str:
    if fit is None:
        return ""
    figures = f"a slope of {fit.slope:.2f} and an R² of {fit.r_squared:.2f}"
    return f" Regressed on the book's gain, the hedge's has {figures}."


def frontier_blocks(found: Protection) -> list[Block]:
    if len(points := found.frontier) < 2:
        return []
    figure, step = MEASURES[found.minimize], _step(found)
    headings = ["Best trade", "Budget", "Premium", found.minimize.capitalize(), "Cut by 1 more"]
    table, cuts = Table(headings), [""]
    for cheap, dear in itertools.pairwise(points):
        more, less = dear.premium - cheap.premium, getattr(cheap, figure) - getattr(dear, figure)
        cuts.append(f"{less / more:,.2f}" if more > 1e-6 * step else "")
    chosen = points[-1].budget if found.budget is None else found.budget
    for x, cut in zip(points, cuts, strict=True):
        cells = _cash(x.budget), _cash(x.premium), money(getattr(x, figure), step), cut
        table.add_row(trades(x.alpha, 4), *cells, is_bold=x.budget == chosen)
    return [
        table,
        f"The last column is what each further 1 of premium takes off the {found.minimize}. More "
        f"than {_cash(max(x.premium for x in points))} buys nothing.",
    ]


def frontier_rows(found: Protection) -> list[dict[str, Any]]:
    """A row for each budget, with figures named by their paths in the JSON."""
    return [dict(flattened("", vars(x))) for x in found.frontier]


def past_blocks(found: Protection) -> list[Block]:
    if (past := found.past) is None:
        return []
    step, level = 10 * _step(found), _level(found)
    table = Table(["Loss on real prices", "Before", "After", "After, in the model"])
    labels = {
        "deviation": "Standard deviation",
        "expected_shortfall": f"Expected shortfall, {level}",
    }
    for figure, label in labels.items():
        outcomes = past.before, past.after, found.after
        table.add_row(label, *(money(getattr(x, figure), step) for x in outcomes))
    table.add_row("Worst", money(past.before.worst, step), money(past.after.worst, step))
    promised = found.after.value_at_risk if found.after else 0.0
    passed = sum(x.after > promised for x in past.windows) / len(past.windows)
    length = span(max(float(found.deal.maturity_of(x)) for x in found.deal.legs))
    return [
        table,
        f"This book and trade, had prices moved as in each of {len(past.windows):,} windows of "
        f"{length} from {past.windows[0].start} to {past.windows[-1].end}. They overlap, and are "
        f"worth {past.independent_windows:,} separate ones. The loss after the trade passed the "
        f"model's value at risk in {passed:.0%} of them, where {100 * (1 - found.confidence):.6g}% "
        f"was promised.{_regression(past.effectiveness)}",
        _year_table(found, past),
    ]


def _year_table(found: Protection, past: Backtest) -> Table:
    """The windows that start in the same month as the deal, or else as the last window."""
    month = f"{found.deal.as_of.month:02}" if found.deal.as_of else past.windows[-1].start[5:7]
    table = Table(["From", "To", "Loss before", "Loss after"], words=2)
    for x in {x.start[:4]: x for x in past.windows if x.start[5:7] == month}.values():
        table.add_row(x.start, x.end, *(money(y, 10 * _step(found)) for y in (x.before, x.after)))
    return table
