"""A mark as tables that read without the manual."""

from jaxhedge.display.numbers import is_trade, money, significant, trade, with_error
from jaxhedge.display.quote import index_cell, warning_blocks
from jaxhedge.display.table import Block, Table
from jaxhedge.errors import listing
from jaxhedge.positions.results import Mark

_MOST_PAYMENTS = 16


def mark_blocks(title: str, mark: Mark) -> list[Block]:
    spots = listing(f"{name} at {significant(x, 6)}" for name, x in mark.spots.items())
    day = f"On {mark.as_of}" if mark.as_of else "Today"
    blocks: list[Block] = [f"{title}\n{day}" + f", with {spots}" * bool(spots)]
    if mark.value is None:
        blocks.append(f"No value ({mark.status}). {mark.message}")
    else:
        blocks += [_table(mark), *_payments(mark), *_notes(mark)]
    return [*blocks, *mark.notes, *warning_blocks(mark.warnings)]


def _step(mark: Mark) -> float:
    """To which sums of money are rounded."""
    size = max(abs(mark.paid or 0), abs(mark.received or 0))
    return (
        min(max(mark.error or 0, mark.quote.tolerance / 100 if mark.quote else size / 1e6), 1) or 1
    )


def _table(mark: Mark) -> Table:
    table, quote, step = Table(["The book", ""], words=2), mark.quote, _step(mark)

    def cell(amount: float | None) -> str:
        if quote is None:
            return money(amount or 0, step)
        return with_error(amount or 0, mark.error or 0, quote.tolerance)

    table.add_row("Value", cell(mark.value), is_bold=True)
    if mark.profit is not None and mark.paid is not None:
        table.add_row(
            "Paid for it" if mark.paid >= 0 else "Received for it", money(abs(mark.paid), step)
        )
        if mark.payments:
            table.add_row("Its payments so far", money(mark.received or 0, step))
        table.add_row(f"Profit since {mark.since or 'the trade'}", cell(mark.profit), is_bold=True)
    if parts := mark.profit_parts:
        for name in ("time", "prices", "volatility", "rest"):
            label = "the rest" if name == "rest" else f"from {name}"
            table.add_row(f"  {label}", money(getattr(parts, name), max(parts.error / 3, step)))
    if quote is None:
        return table
    trades = [trade(x, name) for name, x in (mark.alpha or {}).items() if is_trade(x)]
    held = [index_cell(quote, mark, name) for name in mark.index_hedge or ()]
    for label, cells in (("Trade now", trades or ["nothing"]), ("Index hedge, in cash", held)):
        table.add_section()
        for i, text in enumerate(cells):
            table.add_row("" if i else label, text)
    if bets := [trade(x, name) for name, x in (mark.bet_alpha or {}).items() if is_trade(x)]:
        table.add_section()
        for i, text in enumerate(bets):
            table.add_row("" if i else "A bet on the quotes, apart", text)
        table.add_row("Value with that bet", cell(mark.value_with_bet))
    return table


def _payments(mark: Mark) -> list[Block]:
    table = Table(["Date", "Leg", "Event", "Received"], words=3)
    for x in mark.payments[-_MOST_PAYMENTS:]:
        table.add_row(x.date, x.leg, x.kind.replace("_", " "), money(x.cash, _step(mark)))
    more = ["Only the last payments are shown: --json has them all."]
    return [table, *more * (len(mark.payments) > _MOST_PAYMENTS)] if mark.payments else []


def _notes(mark: Mark) -> list[str]:
    notes = ["Every leg is over."]
    if mark.quote:
        notes = ["The value is the sure sum that is as good as the book, with that trade."]
    if mark.bet and any(map(is_trade, (mark.alpha or {}).values())) and not _is_on_smile(mark):
        notes.append("Both include a bet on the proxies' quotes, which could not be taken out.")
    if mark.profit is not None:
        notes.append("The profit counts no interest, and no trade in an index.")
    if (parts := mark.profit_parts) and parts.error:
        notes.append(f"Its parts are within about {money(parts.error, parts.error)}.")
    return [" ".join(notes)]


def _is_on_smile(mark: Mark) -> bool:
    return bool(mark.quote and mark.quote.deal and all(x.on_smile for x in mark.quote.deal.proxies))
