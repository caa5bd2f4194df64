"""A mark as tables that read without the manual."""

from collections.abc import Sequence

from jaxhedge.display.numbers import is_trade, money, significant, trade, with_error
from jaxhedge.display.quote.tables import discount_cell, index_cell, warning_blocks
from jaxhedge.display.table import Block, Table
from jaxhedge.errors import listing
from jaxhedge.positions.names import says_whose
from jaxhedge.positions.results import Mark

_MOST_PAYMENTS = 16


def mark_blocks(title: str, mark: Mark) -> list[Block]:
    spots = listing(f"{name} at {significant(x, 6)}" for name, x in mark.spots.items())
    day = f"On {mark.as_of}" if mark.as_of else "Today"
    blocks: list[Block] = [f"{title}\n{day}" + f", with {spots}" * bool(spots)]
    if mark.value is None:
        blocks += [f"No value ({mark.status}). {mark.message}", *_legs(mark), *_payments(mark)]
    else:
        blocks += [_table(mark), *_legs(mark), *_payments(mark), *_notes(mark)]
    return [*blocks, *mark.notes, *warning_blocks(mark.warnings)]


def _step(mark: Mark) -> float:
    """The amount to which sums of money are rounded."""
    size = max(abs(mark.paid or 0), abs(mark.received or 0), abs(mark.fair_value or 0))
    return (
        min(max(mark.error or 0, mark.quote.tolerance / 100 if mark.quote else size / 1e6), 1) or 1
    )


def _table(mark: Mark) -> Table:
    table, quote, step = Table(["The book", ""], words=2), mark.quote, _step(mark)

    def cell(amount: float | None) -> str:
        if not (quote or mark.error):
            return money(amount or 0, step)
        return with_error(amount or 0, mark.error or 0, quote.tolerance if quote else 100 * step)

    if mark.fair_value:
        error = mark.fair_value_error or 0
        table.add_row("Fair value", with_error(mark.fair_value, error, 100 * step))
        table.add_row(
            "Charge for risk", money(mark.risk_charge or 0, max(error, mark.error or 0, step))
        )
    if quote and quote.bid and quote.bid.discount_percent is not None:
        table.add_row("Discount to fair value", discount_cell(quote, quote.bid))
    table.add_row("Value", cell(mark.value), is_bold=True)
    if mark.profit is not None and mark.paid is not None:
        table.add_row(
            "Paid for it" if mark.paid >= 0 else "Received for it", money(abs(mark.paid), step)
        )
        if mark.payments:
            has_index = any(x.kind == "index" for x in mark.payments)
            label = "Payments, index gains" if has_index else "Its payments so far"
            table.add_row(label, money(mark.received or 0, step))
        table.add_row(f"Profit since {mark.since or 'the trade'}", cell(mark.profit), is_bold=True)
    if parts := mark.profit_parts:
        for name in ("time", "prices", "volatility", "rest"):
            label = "the rest" if name == "rest" else f"from {name}"
            table.add_row(f"  {label}", money(getattr(parts, name), max(parts.error / 3, step)))
    if quote is None:
        return table
    trades = [trade(x, name) for name, x in (mark.alpha or {}).items() if is_trade(x)]
    held = [index_cell(quote, mark, name) for name in mark.index_hedge or ()]
    units = [f"{x:,.6g} of {name}" for name, x in (mark.index_units_held or {}).items()]
    sections = {"Trade now": trades or ["nothing"], "Index hedge, in cash": held}
    for label, cells in (sections | {"Units held so far": units}).items():
        table.add_section()
        for i, text in enumerate(cells):
            table.add_row("" if i else label, text)
    if bets := [trade(x, name) for name, x in (mark.bet_alpha or {}).items() if is_trade(x)]:
        table.add_section()
        for i, text in enumerate(bets):
            table.add_row("" if i else "A bet on the quotes, apart", text)
        table.add_row("Value with that bet", cell(mark.value_with_bet))
    return table


def _legs(mark: Mark) -> list[Block]:
    """Each line of the book. Without a value for the whole, that is all there is to show."""
    if len(mark.legs) < 2 and mark.value is not None:
        return []
    columns = {"Fair value": "fair_value", "Risk charge": "risk_charge", "Paid": "paid"}
    columns |= {"Received": "received", "Profit": "profit"}
    columns = {k: x for k, x in columns.items() if any(getattr(leg, x) for leg in mark.legs)}
    table, step = Table(["Leg", *columns]), _step(mark)
    # A share of the charge for risk is no surer than the value.
    rough = max(step, (mark.error or 0) / 10)
    steps = dict.fromkeys(columns.values(), step) | {"risk_charge": rough, "profit": rough}

    def cells(figures: Sequence[float | None]) -> list[str]:
        pairs = zip(figures, columns.values(), strict=True)
        return ["" if x is None else money(x, steps[key]) for x, key in pairs]

    rows = [[getattr(leg, x) for x in columns.values()] for leg in mark.legs]
    for leg, row in zip(mark.legs, rows, strict=True):
        whose = "" if says_whose(leg.name, leg.assets[0]) else f" ({listing(leg.assets, 3)})"
        table.add_row(leg.name + whose, *cells(row))
    table.add_section()
    totals = [None if None in column else sum(column) for column in zip(*rows, strict=True)]
    table.add_row("All legs", *cells(totals), is_bold=True)
    return [table] if columns else []


def _payments(mark: Mark) -> list[Block]:
    table = Table(["Date", "Leg", "Event", "Received"], words=3)
    for x in mark.payments[-_MOST_PAYMENTS:]:
        table.add_row(x.date, x.leg, x.kind.replace("_", " "), money(x.cash, _step(mark)))
    more = ["Only the last payments are shown: --json has them all."]
    return [table, *more * (len(mark.payments) > _MOST_PAYMENTS)] if mark.payments else []


def _notes(mark: Mark) -> list[str]:
    notes = [] if mark.fair_value else ["Every leg is over."]
    if mark.quote:
        notes = ["The value is the sure sum that is as good as the book, with that trade."]
    if not mark.quote and (still := [k for k, x in (mark.index_units_held or {}).items() if x]):
        notes.append(f"Units of {listing(still)} are still held: close them, or add that trade.")
    if mark.bet and any(map(is_trade, (mark.alpha or {}).values())) and not _is_on_smile(mark):
        notes.append("Both include a bet on the proxies' quotes, which could not be taken out.")
    if mark.profit is not None:
        notes.append("The profit counts no interest.")
        if unseen := [x for x in mark.index_hedge or () if x not in (mark.index_units_held or ())]:
            notes.append(f"No trade in {listing(unseen)} is on record under [[index_trades]].")
    if (parts := mark.profit_parts) and parts.error:
        notes.append(f"Its parts are within about {money(parts.error, parts.error)}.")
    return [" ".join(notes)] if notes else []


def _is_on_smile(mark: Mark) -> bool:
    return bool(mark.quote and mark.quote.deal and all(x.on_smile for x in mark.quote.deal.proxies))
