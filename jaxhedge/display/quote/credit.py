"""A quote's credit figures, each with its convention."""

import math
from collections.abc import Callable, Sequence

from jaxhedge.display.numbers import money
from jaxhedge.display.quote.bet import lead
from jaxhedge.display.table import Block, Table
from jaxhedge.errors import listing
from jaxhedge.model.deal import Deal
from jaxhedge.pricing.figures.credit import claim_figures
from jaxhedge.pricing.results import BondFigures, Quote, Side
from jaxhedge.resolve.resolved import resolve

_MOST_NAMES, _MOST_YEARS = 7, 6
_CONVENTIONS = {
    "zero_coupon": "A bond here is a zero-coupon bond. Its yield and spread compound continuously.",
    "coupon_bond": "A coupon bond's price is the invoice, with the interest accrued by its "
    "settlement. Its yield and its Z-spread compound at the coupon's frequency.",
    "cds": "A CDS's price is the clean upfront, and its spread the one that ISDA's model turns "
    "into that. The cash that is settled is the upfront less any rebate of accrued coupon.",
}


def credit_rows(
    deal: Deal, quote: Quote, row: Callable[[str, Callable[[Side], str]], None]
) -> None:
    """For a claim that is a bond or a CDS, at the price that the table leads with."""
    if not (sides := [side for side in quote.sides.values() if side.bond]):
        return
    figures = {id(side): side.bond for side in sides}
    if apart := [side for side in sides if lead(side).price != side.price]:
        plain = resolve(deal.checked())
        figures |= {id(side): claim_figures(plain, lead(side).price) for side in apart}
    step = 100 * quote.tolerance / quote.notional

    def add(label: str, cell: Callable[[BondFigures], str]) -> None:
        row(label, lambda side: cell(found) if (found := figures.get(id(side))) else "")

    convention = sides[0].bond and sides[0].bond.convention
    if convention == "coupon_bond":
        add("Clean, per 100", lambda x: money(x.per_100, step))
        add("Accrued, per 100", lambda x: money(x.accrued, step))
    if convention == "cds" and any(side.bond and side.bond.accrued for side in sides):
        add("Points upfront", lambda x: money(x.per_100, step))
        add("Rebate, per 100", lambda x: money(x.accrued, step))
        add("Cash to settle", lambda x: money(x.cash, quote.tolerance))
    add("Quoted spread" if convention == "cds" else "Yield, and spread", _rates)
    add(
        "Spread +1 bp", lambda x: "" if (y := x.per_basis_point) is None else money(y, abs(y) / 100)
    )


def _rates(bond: BondFigures) -> str:
    if bond.spread is None:
        return ""
    rate = "" if bond.yield_to_maturity is None else f"{bond.yield_to_maturity:.2%}, "
    return f"{rate}{round(1e4 * bond.spread):,} bp"


def _figures(quote: Quote, traded: Sequence[str]) -> dict[str, BondFigures]:
    claims = [side.bond for side in quote.sides.values() if side.bond][:1]
    return dict(zip(["the claim"], claims, strict=False)) | {
        x: y for x, y in quote.bonds.items() if x in traded
    }


def default_tables(quote: Quote, traded: Sequence[str]) -> list[Block]:
    rows = {name: y for name, x in _figures(quote, traded).items() if (y := x.default_by_year)}
    if not (rows := dict(list(rows.items())[:_MOST_NAMES])):
        return []
    last = max(map(len, rows.values()))
    years = [*range(1, last, math.ceil(last / _MOST_YEARS))]
    table = Table(["Real-world chance of default", *(f"Year {x}" for x in years), "Maturity"])
    for name, chances in rows.items():
        cells = (f"{chances[x - 1]:.2%}" if x < len(chances) else "" for x in years)
        table.add_row(name, *cells, f"{chances[-1]:.2%}")
    return [table]


def credit_notes(deal: Deal, quote: Quote, traded: Sequence[str]) -> list[str]:
    figures = _figures(quote, traded)
    notes = [_CONVENTIONS[x] for x in dict.fromkeys(x.convention for x in figures.values())]
    quoted = [
        f"{name} {_rates(x)}" for name, x in quote.bonds.items() if name in traded and _rates(x)
    ]
    has_yield = any(
        quote.bonds[x].yield_to_maturity is not None for x in traded if x in quote.bonds
    )
    what = "Yield and spread" if has_yield else "Quoted spread"
    notes += [f"{what} at the mid quote: {'; '.join(quoted)}."] * (0 < len(quoted) <= 6)
    chances = [
        f"{name} {x.default_probability:.2%}"
        for name, x in figures.items()
        if x.default_probability is not None and x.default_by_year is None
    ]
    notes += [f"Real-world chance of default: {listing(chances, _MOST_NAMES)}."] * bool(chances)
    for asset in [x for x in deal.market.assets if x.hazard_from][:_MOST_NAMES]:
        steps = (f"{hazard:.2%} to {time:.3g} years" for time, hazard in quote.hazards[asset.name])
        notes.append(
            f"Fitted to {listing(asset.hazard_from)}, {asset.name}'s hazard is {listing(steps)}."
        )
    return notes
