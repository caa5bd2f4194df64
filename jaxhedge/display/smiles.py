"""Smiles and chains in words, rows and a picture."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jaxhedge.chains.listed import ChainAccount
from jaxhedge.display.numbers import money, significant, span
from jaxhedge.display.plots import pictures
from jaxhedge.display.quote.bet import lead
from jaxhedge.display.table import Block, Table
from jaxhedge.errors import listing
from jaxhedge.model.deal import Deal
from jaxhedge.pricing.figures import options
from jaxhedge.pricing.results import Quote, Side
from jaxhedge.resolve.resolved import ResolvedDeal, resolve

_MOST_PANELS, _MOST_EXPIRIES = 3, 4


def option_rows(
    deal: Deal, quote: Quote, row: Callable[[str, Callable[[Side], str]], None]
) -> None:
    """For the price that the table leads with."""
    if not any(side.option for side in quote.sides.values()):
        return
    plain, size = resolve(deal.checked()), abs(float(deal.claim[0].quantity))

    def figures(side: Side) -> Any:
        return options.option_figures(plain, lead(side).price or 0.0)

    def vol(side: Side) -> str:
        return "none" if (found := figures(side).implied_vol) is None else f"{found:.2%}"

    if size != 1:
        row("Per unit", lambda x: money(figures(x).per_unit, quote.tolerance / size / 10))
    row("Implied volatility", vol)


def smile_notes(deal: Deal, quote: Quote) -> list[Block]:
    notes: list[Block] = []
    if bounds := quote.listed_bounds:
        ends = {"at least": bounds.lower, "at most": bounds.upper}
        words = [f"{k} {money(x, quote.tolerance / 10)}" for k, x in ends.items() if x is not None]
        lead_in = "With no model, the proxies' quotes alone make the claim worth"
        notes += [f"{lead_in} {' and '.join(words)}."] * bool(words)
    own = [f"{name} {x.vol:.2%}" for name, x in quote.assets.items() if x.vol_source == "smile"]
    return notes + [f"Volatility at the money, from the smile: {listing(own, 6)}."] * bool(own)


def chain_blocks(chains: Mapping[str, ChainAccount]) -> list[Block]:
    blocks: list[Block] = []
    for name, chain in chains.items():
        table = Table([f"Chain {name}", "Forward", "At the money", "Inside spread", "Proxies"])
        for x in chain.expiries:
            cells = significant(x.forward, 6), f"{x.vol:.2%}", f"{x.inside} of {x.quotes}"
            table.add_row(f"{x.expiry} {x.root or ''}".strip(), *cells, str(x.proxies))
        notes = [f"The options are {chain.exercise.capitalize()}, as quoted on {chain.as_of}."]
        if mornings := [x.expiry for x in chain.expiries if x.settles == "morning"]:
            days = listing(mornings, 6)
            notes.append(f"Those of {days} settle in the morning, as does any leg of the same day.")
        if chain.exercise == "american":
            notes.append("Each proxy's quote is less its premium for early exercise.")
        if chain.rate is not None:
            notes.append(f"Put-call parity gives a rate of {chain.rate:.2%}.")
        if chain.left_out:
            counts = (f"{reason} ({count:,})" for reason, count in chain.left_out.items())
            notes.append(f"Left out: {'; '.join(counts)}.")
        if chain.dropped:
            notes.append(f"The other quotes contradict {listing(chain.dropped, 6)}.")
        blocks += [table, " ".join(notes)]
    return blocks


def smiled_assets(deal: Deal) -> list[str]:
    """The claim's first."""
    names = dict.fromkeys([*deal.claim[0].assets, *deal.priced_assets])
    return [name for name in names if deal.market.asset(name).has_smile][:_MOST_PANELS]


def draw_smiles(deal: ResolvedDeal, quote: Quote, colours: Mapping[str, str]) -> Any:
    """A panel for each asset. `colours` are by side."""
    names, claim = smiled_assets(deal), deal.claim[0]
    figure = pictures.figure(9, 3.4 * len(names))
    for name, axes in zip(names, figure.subplots(len(names), squeeze=False)[:, 0], strict=True):
        by_time: dict[float, list[Any]] = {float(deal.maturity_of(claim)): []}
        for x in deal.proxies:
            if x.leg.assets == (name,) and options.is_vanilla(deal, x.leg):
                by_time.setdefault(float(deal.maturity_of(x.leg)), []).append(x)
        for i, (time, proxies) in enumerate(list(by_time.items())[:_MOST_EXPIRIES]):
            _draw_expiry(axes, deal, name, time, proxies, ("0.25", "C2", "C4", "C5")[i])
        for key, side in quote.sides.items():
            if claim.assets == (name,) and side.option and side.option.implied_vol:
                style = {"marker": "^" if key == "bid" else "v", "color": colours[key], "zorder": 5}
                point = getattr(claim, "strike"), side.option.implied_vol  # noqa: B009
                axes.scatter(*point, s=60, label=f"the claim's {key}", **style)
        axes.set(xlabel=f"Strike, on {name}", ylabel="Implied volatility")
        axes.yaxis.set_major_formatter("{x:.1%}")
        axes.xaxis.set_major_formatter(pictures.MONEY_TICKS)
        axes.legend(frameon=False)
    return figure


def _draw_expiry(
    axes: Any, deal: ResolvedDeal, name: str, time: float, proxies: list[Any], colour: str
) -> None:
    """The smile within some deviations of the forward, and the spreads that are no wider."""
    level, legs = float(deal.market.forward(name, time)), [x.leg for x in proxies]
    deviation = options.smile_vols(deal, name, time, np.array([level]))[0] * time**0.5
    ends = level * np.exp(np.array([-4, 2.5]) * deviation)
    claimed = [getattr(x, "strike", level) for x in deal.claim if x.assets == (name,)]
    strikes = np.linspace(min([ends[0], *claimed]) or ends[0], max([ends[1], *claimed]), 200)
    vols = options.smile_vols(deal, name, time, strikes)
    axes.plot(strikes, vols, color=colour, linewidth=1, label=f"smile in {span(time)}")
    if proxies:
        listed, quotes = np.array([x.strike for x in legs]), np.array([x.quotes for x in proxies])
        bid, ask = (options.implied_vols(deal, legs, x) for x in quotes.T)
        rows = (listed >= strikes[0]) & (listed <= strikes[-1]) & (ask - bid < np.nanmax(vols) / 2)
        mid, half = (ask + bid)[rows] / 2, abs(ask - bid)[rows] / 2
        style = {"fmt": "_", "color": colour, "alpha": 0.6, "capsize": 2, "markersize": 4}
        axes.errorbar(listed[rows], mid, half, label=f"quotes in {span(time)}", **style)
