"""A quote as a table that reads without the manual."""

from collections.abc import Callable, Iterable
from typing import Any

from jaxhedge.display.numbers import (
    holding,
    is_trade,
    money,
    no_price,
    significant,
    trade,
    with_error,
)
from jaxhedge.display.quote.bet import bet_matters, is_led, lead
from jaxhedge.display.quote.credit import credit_notes, credit_rows, default_tables
from jaxhedge.display.quote.forwards import forward_blocks, when
from jaxhedge.display.smiles import option_rows, smile_notes
from jaxhedge.display.table import Block, Table
from jaxhedge.errors import listing
from jaxhedge.hedging.objective import side_sign
from jaxhedge.model.deal import Deal
from jaxhedge.pricing.results import ExercisePoint, Pick, Quote, Side

HEADINGS = {"bid": "BID: you buy the claim", "ask": "ASK: you sell the claim"}
_MOST_LISTED = 12


def headline(title: str, deal: Deal, quote: Quote) -> str:
    return (
        f"{title}\nNotional {round(quote.notional, 4):,.12g}, "
        f"{deal.maturity:.4g} years, risk aversion {deal.risk_aversion:.4g} "
        f"(× notional = {deal.risk_aversion * quote.notional:.3g}), {quote.solver} solver"
    )


def quote_blocks(deal: Deal, quote: Quote) -> list[Block]:
    priced = [side for side in quote.sides.values() if side.status == "ok"]
    blocks: list[Block] = [_table(deal, quote)] if priced else []
    blocks += _premium_blocks(quote)
    blocks += [_boundary_table(x.exercise_boundary) for x in priced if x.exercise_boundary]
    blocks += default_tables(quote, _chosen(deal, quote)) if priced else []
    blocks += [_selection_table(quote, quote.selection)] if quote.selection else []
    blocks += forward_blocks(quote, _priced_assets(deal, quote)) if priced else []
    return blocks + failures(quote) + (_notes(deal, quote) if priced else [])


def failures(quote: Quote) -> list[Block]:
    reasons: dict[str, list[str]] = {}
    for name, side in quote.sides.items():
        if side.message:
            reasons.setdefault(f"({side.status}). {side.message}", []).append(name)
    return [f"No {' or '.join(names)} {reason}" for reason, names in reasons.items()]


def warning_blocks(warnings: Iterable[str]) -> list[Block]:
    return [f"Warning: {warning}" for warning in warnings]


def _table(deal: Deal, quote: Quote) -> Table:
    table = Table(["", *(HEADINGS[name] for name in quote.sides)], words=3)

    def row(label: str, cell: Callable[[Side], str]) -> None:
        cells = [cell(side) if side.status == "ok" else "" for side in quote.sides.values()]
        table.add_row(label, *cells)

    def section(label: str, names: tuple[str, ...], cell: Callable[[Side, str], str]) -> None:
        if names:
            table.add_section()
        for i, name in enumerate(names):
            row("" if i else label, lambda side, name=name: cell(side, name))

    def prices(label: str, field: str) -> None:
        table.add_row(label, *(price_cell(quote, side, field) for side in quote.sides.values()))

    def trades(part: Callable[[Side], Any]) -> Callable[[Side, str], str]:
        return lambda side, name: trade(part(side).alpha[name], name)

    def hedges(part: Callable[[Side], Any]) -> Callable[[Side, str], str]:
        return lambda side, name: index_cell(quote, part(side), name)

    indices, has_bet = deal.market.index_names, bet_matters(quote)
    table.add_row("Price", *(lead_cell(quote, x) for x in quote.sides.values()), is_bold=True)
    if (fair := quote.fair_value) is not None:
        step = max(quote.fair_value_error or 0, quote.tolerance / 100)
        row("Fair value", lambda _: with_error(fair, step, quote.tolerance))
        row("Charge for risk", lambda x: money(x.risk_charge or 0, max(step, lead(x).error or 0)))
    if any(side.discount_percent is not None for side in quote.sides.values()):
        row("Discount to fair value", lambda side: discount_cell(quote, side))
    credit_rows(deal, quote, row)
    option_rows(deal, quote, row)
    if any(side.cva is not None for side in quote.sides.values()) and not has_bet:
        _cva_rows(quote, row)
    label = (
        "Hedge, as given" if not quote.optimized else "Hedge" if is_led(quote) else "Whole trade"
    )
    section(label, _traded(deal, quote, lead), trades(lead))
    if any(lead(side).rounding_cost is not None for side in quote.sides.values()):
        row(
            "Rounding to lots cost",
            lambda x: money(lead(x).rounding_cost or 0, quote.tolerance / 100),
        )
    section("Index hedge, in cash", indices, hedges(lead))
    if has_bet:
        table.add_section()
        prices("With the bet: price", "price")
        if any(side.cva is not None for side in quote.sides.values()):
            _cva_rows(quote, row)
        prices("Gross price", "gross_price")
        section("Whole proxy trade", _traded(deal, quote, _whole), trades(_whole))
        section("Its index hedge", indices, hedges(_whole))
    if any(side.lower is not None for side in quote.sides.values()):
        table.add_section()
        row("Bounds on gross price", _bounds)
        row("Standard error", lambda side: money(noise := side.standard_error or 0, noise))
    if _has_index_bet(deal):
        section(
            "Index bet, in cash",
            indices,
            lambda side, name: holding((side.index_merton or {})[name], name, quote.notional),
        )
    return table


def _cva_rows(quote: Quote, row: Callable[[str, Callable[[Side], str]], None]) -> None:
    row("Without default", lambda side: _beside_cva(quote, side, side.price_without_default))
    row("CVA", lambda side: _beside_cva(quote, side, side.cva))


def _whole(side: Side) -> Side:
    return side


def _chosen(deal: Deal, quote: Quote) -> tuple[str, ...]:
    return tuple(pick.proxy for pick in quote.selection or () if pick.proxy) or deal.proxy_names


def _priced_assets(deal: Deal, quote: Quote) -> list[str]:
    """The assets whose prices matter to the claim, to the book, and to the chosen proxies."""
    chosen, priced = set(_chosen(deal, quote)), set(deal.priced_assets)
    legs = *deal.claim, *deal.book, *(x.leg for x in deal.proxies if x.name in chosen)
    return list(dict.fromkeys(name for leg in legs for name in leg.assets if name in priced))


def _traded(deal: Deal, quote: Quote, part: Callable[[Side], Any]) -> tuple[str, ...]:
    """Of a long list, only those that some side trades."""
    names, trades = _chosen(deal, quote), [part(x).alpha or {} for x in quote.sides.values()]
    if len(names) <= _MOST_LISTED:
        return names
    return tuple(name for name in names if any(is_trade(x.get(name, 0)) for x in trades))


def index_cell(quote: Quote, part: Any, index: str) -> str:
    """`part` is a side, its `hedge_only`, or a mark."""
    shown, errors = holding(part.index_hedge[index], index, quote.notional), part.index_hedge_error
    if errors and errors[index] > max(abs(part.index_hedge[index]) / 100, quote.notional / 5000):
        shown = f"{shown}, ± {money(errors[index], errors[index])}"
    if (units := (part.index_units or {}).get(index)) and not shown.startswith("no "):
        shown = f"{shown} ({money(abs(units), abs(units) / 100)} units)"
    return shown


def discount_cell(quote: Quote, side: Side) -> str:
    """The `discount_percent` of a side that has one. A negative one is a premium."""
    percent, error = (
        side.discount_percent or 0.0,
        (lead(side).error or 0) + (quote.fair_value_error or 0),
    )
    shown = money(abs(percent), max(100 * error / (quote.fair_value or 1), 0.01))
    return f"a premium of {shown}%" if percent < 0 and float(shown) else f"{shown}%"


def lead_cell(quote: Quote, side: Side) -> str:
    return (
        price_cell(quote, side, "price")
        if side.hedge_only is None
        else with_error(side.hedge_only.price, side.hedge_only.error, quote.tolerance)
    )


def price_cell(quote: Quote, side: Side, field: str) -> str:
    if side.status != "ok":
        return no_price(side.status)
    return with_error(getattr(side, field), side.error or 0, quote.tolerance)


def _beside_cva(quote: Quote, side: Side, amount: float | None) -> str:
    return "none" if amount is None else with_error(amount, side.cva_error or 0, quote.tolerance)


def _premium_blocks(quote: Quote) -> list[Block]:
    sides = {name: x for name, side in quote.sides.items() if (x := lead(side).premiums)}
    if not sides:
        return []
    headings = (x for name in sides for x in (name.capitalize(), "Per unit"))
    table = Table(["Premium of the leg to", *headings])
    for legs in zip(*sides.values(), strict=True):
        amounts = (y for x in legs for y in (x.premium, x.per_unit))
        cells = (money(x, abs(x) / 1000) for x in amounts)
        table.add_row(when(quote, legs[0].time), *cells)
    return [table, "These share the price among the legs. By itself, a leg would have another."]


def _boundary_table(points: list[ExercisePoint]) -> Table:
    has_several = len({point.leg for point in points}) > 1
    table = Table([*["Leg"] * has_several, "In years", "Exercise if the underlying is"], words=3)
    for point in points:
        ends = {"above": point.above, "below": point.below}
        words = [f"{word} {money(x, abs(x) / 300)}" for word, x in ends.items() if x is not None]
        cells = f"{point.time:.2f}", " and ".join(words) or "anywhere"
        table.add_row(*[point.leg] * has_several, *cells)
    return table


def _bounds(side: Side) -> str:
    resolution = max(side.standard_error or 0, (side.error or 0) / 10)
    return f"{money(side.lower or 0, resolution)} to {money(side.upper or 0, resolution)}"


def _selection_table(quote: Quote, picks: list[Pick]) -> Table:
    headings = (x for name in quote.sides for x in (name.capitalize(), "Gain", "Risk left"))
    table = Table(["Proxies", *headings])
    for before, pick in zip([picks[0], *picks], picks, strict=False):
        cells = [f"+ {pick.proxy}" if pick.proxy else "none"]
        for name in quote.sides:
            old, new = getattr(before, name), getattr(pick, name)
            if new.status != "ok":
                cells += [new.status.replace("_", " "), "", ""]
                continue
            gain = ""
            if pick.proxy and old.status == "ok":
                gain = money(side_sign(name) * (new.price - old.price), quote.tolerance)
            cells += [money(new.price, quote.tolerance), gain, money(new.risk, new.risk / 100)]
        table.add_row(*cells)
    return table


def _has_index_bet(deal: Deal) -> bool:
    return bool(deal.risk_aversion > 0) and any(x.drift is not None for x in deal.market.indices)


def _notes(deal: Deal, quote: Quote) -> list[Block]:
    notes: list[Block] = [
        "Pay at most the bid; sell for at least the ask. ± is the numerical error."
    ]
    if any((lead(side).price or 0) < 0 for side in quote.sides.values()):
        notes.append(
            "A negative price is money received by the buyer: receive at least that much to take "
            "on the claim at the bid, and pay at most that much to pass it on at the ask."
        )
    if quote.fair_value is not None:
        notes.append(
            "The fair value has no charge for risk"
            + ", and takes the proxies' mids as fair. The charge includes their spreads"
            * bool(deal.proxies)
            + "."
        )
    if not quote.optimized:
        notes.append(
            "The hedge was given, not optimized, and the comparison is with holding no proxies: "
            "this is the gross price."
        )
    elif bet_matters(quote):
        notes.append(
            "The first price goes with the hedges beneath it, and takes the proxies' mid quotes as "
            "fair. The other one holds only if you also bet on the model against those quotes, by "
            "doing the whole trade. Its gross price includes the gain on that bet. To leave the "
            "bet out, write bet = false in the deal."
        )
    if any(lead(side).rounding_cost is not None for side in quote.sides.values()):
        notes.append(
            "The price is for these whole lots. No others could gain more than rounding cost."
        )
    if quote.optimized and deal.book and deal.proxies:
        notes.append("The hedges are for the claim and the book together.")
    if _has_index_bet(deal):
        notes.append("The index bet earns the index's premium, and is no part of the hedge.")
    if quote.selection:
        notes.append(
            "Gain is how much each further proxy improves the price without the bet. Risk left is "
            "about the standard deviation of the position after its hedges."
        )
    elif quote.optimized and len(_traded(deal, quote, lead)) > 5:
        notes.append("A few of the proxies may do most of the work: try --max-proxies 3.")
    for side in quote.sides.values():
        if side.exercise_boundary == []:
            notes.append("Exercising early never pays.")
    if any(side.exercise_boundary for side in quote.sides.values()):
        notes.append("The levels for exercise are good to about 1%.")
    notes += credit_notes(deal, quote, _chosen(deal, quote))
    notes += smile_notes(deal, quote)
    used = _priced_assets(deal, quote)
    notes += [
        f"Implied from its {x.vol_source}, {name} is worth {significant(x.spot, 6)} at a "
        f"volatility of {x.vol:.2%}."
        for name, x in quote.assets.items()
        if x.vol_source in ("equity", "quote")
    ][:12]
    defaults = [
        f"{name} {asset.drift:.2%}"
        for name, asset in quote.assets.items()
        if asset.drift_source == "default" and name in used
    ]
    if defaults:
        notes.append(f"Drifts by default, from the rate and the indices: {listing(defaults, 6)}.")
    return notes
