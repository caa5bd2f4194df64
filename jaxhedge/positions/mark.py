"""`mark`: a book's value on a day, its profit, and the trades to make then."""

import dataclasses
import itertools
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxhedge.errors import InputError, listing
from jaxhedge.model.dates import Day, iso_date
from jaxhedge.model.deal import Deal
from jaxhedge.numerics.compilation import full_precision, require_plain
from jaxhedge.past.facts import Date, Facts
from jaxhedge.positions.later_day import later_day
from jaxhedge.positions.ledger import (
    Ledger,
    index_ledger,
    index_trades,
    leg_ledger,
    leg_mark,
    units_held,
)
from jaxhedge.positions.markets import Markets
from jaxhedge.positions.names import name_for, numbered
from jaxhedge.positions.news import News, checked_news
from jaxhedge.positions.old_quotes import load_later_day
from jaxhedge.positions.position import oldest_first, read_positions, require_traded_by
from jaxhedge.positions.profit import profit_parts
from jaxhedge.positions.results import Mark
from jaxhedge.positions.valuation import value_book
from jaxhedge.resolve.resolved import ResolvedDeal
from jaxhedge.solvers.base import Solver

_CLAIM_LEFT_OUT = "A claim is no part of the book, and was left out."

File = str | os.PathLike[str]


def mark(
    deal: Deal | File | Sequence[File],
    *,
    as_of: Date | None = None,
    since: Date | None = None,
    spots: Mapping[str, float] | None = None,
    vols: Mapping[str, float] | None = None,
    quotes: Mapping[str, float | tuple[float, float]] | None = None,
    happened: Mapping[str, Date | None] | None = None,
    histories: Mapping[str, File] | None = None,
    tol: float | None = None,
    solver: Solver | str | None = None,
    time_limit: float | None = None,
    progress: Callable[[str], None] | None = None,
) -> Mark:
    """A book's value with the best further trade, that trade, and its fair value and profit by leg.

    A `Deal` is marked as it stands: see `Deal.at`. Position files are marked as one book on
    `as_of`, by default the latest of their own, and never changed. The profit is that `since` a
    day, by default the trades. These are by name, and add to what the files say: today's `spots`,
    `vols` and `quotes`, each a price or a bid and an ask; the day on which a shock, a default, the
    crossing of a leg's barrier or its exercise `happened`, or None if it has not; and files of
    `histories`. The other arguments are those of `quote`.
    """
    options = {"tol": tol, "solver": solver, "time_limit": time_limit, "progress": progress}
    given = {"as_of": as_of, "since": since, "spots": spots, "vols": vols, "quotes": quotes}
    if isinstance(deal, Deal):
        require_plain("mark", "indifference_price", deal)
        for key, value in (given | {"happened": happened, "histories": histories}).items():
            if value is not None:
                problem = "it needs a position file. Give its path, or age the Deal with its at."
                raise InputError(key, problem)
        with full_precision():
            return _as_it_stands(deal, options)

    paths = [Path(x) for x in ([deal] if isinstance(deal, str | os.PathLike) else deal)]
    files = {name: Path(x) for name, x in (histories or {}).items()}
    positions = oldest_first(read_positions(paths, files))
    if not any(x.file.book for x in positions):
        raise _no_book()
    if today := as_of and iso_date("as_of", as_of):
        require_traded_by(positions, today)
    today, start = today or positions[-1].file.as_of, since and iso_date("since", since)
    if start and not (today and start <= today):
        raise InputError("since", f"{start} is after the day of the mark. Give an earlier day.")
    facts = Facts(spots=spots or {}, quotes=quotes or {}, happened=happened or {})
    news, told = checked_news(positions, today, facts, vols or {})
    markets = Markets(positions, told, progress)
    with full_precision():
        found = _marked(markets, start or None, today, news, options)
    warnings = [_CLAIM_LEFT_OUT] * any(x.file.claim for x in positions)
    warnings += [] if as_of else _newer_prices(markets, today)
    return dataclasses.replace(found, warnings=[*found.warnings, *warnings])


def _no_book() -> InputError:
    return InputError(
        "book",
        "there is none, so nothing is held. `jaxhedge book` writes a position from a deal, and "
        "`jaxhedge price` quotes its claim.",
    )


def _as_it_stands(deal: Deal, options: Mapping[str, Any]) -> Mark:
    """The mark of a `Deal`, which knows only what its whole book cost."""
    if not deal.book:
        raise _no_book()
    found, _, fair, charges = value_book(deal, options)
    paid, given = None if deal.paid is None else float(deal.paid), deal.leg_names[len(deal.claim) :]
    names = numbered([x or name_for(leg) for x, leg in itertools.zip_longest(given, deal.book)])
    legs = [
        leg_mark(*line, paid if len(names) == 1 else None, 0.0)
        for line in zip(names, deal.book, fair.tolist(), charges.tolist(), strict=True)
    ]
    warnings = [*[_CLAIM_LEFT_OUT] * bool(deal.claim), *found.warnings]
    found = dataclasses.replace(
        found, legs=legs, warnings=warnings, as_of=deal.as_of and str(deal.as_of)
    )
    if found.value is None or paid is None:
        return found
    return dataclasses.replace(found, paid=paid, received=0.0, profit=found.value - paid)


class _Day(NamedTuple):
    mark: Mark
    """With the profit since the trades."""
    ledger: Ledger
    deal: ResolvedDeal | None
    lacking: str | None = None
    """A warning that an index that is held has no price, if so."""


def _on_day(markets: Markets, day: Day | None, news: News, options: Any) -> _Day:
    later, files = later_day(markets, day, news), markets.upto(day)
    if later.file is None:
        proxies = dict.fromkeys((name for x in files for name in x.file.proxies), 0.0)
        indices = dict.fromkeys((name for x in files for name in x.file.indices), 0.0)
        zeros: Any = dict.fromkeys(
            ["value", "error", "fair_value", "fair_value_error", "risk_charge"], 0.0
        )
        found = Mark(status="ok", **zeros, alpha=proxies, index_hedge=indices)
        deal, (fair, charges), notes, warnings = None, np.zeros((2, 0)), [], later.warnings
    else:
        loaded = load_later_day(later, markets)
        found, deal, fair, charges = value_book(loaded.deal, options)
        notes = [*loaded.notes, *(loaded.filled.spot_notes if loaded.filled else ())]
        warnings = [*loaded.warnings, *found.warnings]
    ledger = leg_ledger(later.standings, day, fair, charges)
    has_cash = all(line.paid is not None for line, _ in ledger.values())
    lacking = None
    try:
        ledger |= index_ledger(files, day, later.past.prices) if has_cash else {}
    except InputError as error:
        has_cash, lacking = False, f"The book's profit is not known: {error.problem}"
    found = dataclasses.replace(
        found,
        as_of=day and str(day),
        legs=[line for line, _ in ledger.values()],
        index_units_held={k: units_held(x) for k, x in index_trades(files, day).items()} or None,
        notes=[*later.past.prices.notes, *notes],
        warnings=[*warnings, *filter(None, [lacking])],
    )
    if not has_cash:
        return _Day(found, ledger, deal, lacking)
    payments = sorted((x for _, own in ledger.values() for x in own), key=lambda x: x.date)
    paid, received = sum(x.paid or 0.0 for x in found.legs), float(sum(x.cash for x in payments))
    profit = None if found.value is None else found.value + received - paid
    cash: Any = {"paid": float(paid), "received": received, "payments": payments, "profit": profit}
    return _Day(dataclasses.replace(found, **cash), ledger, deal)


def _marked(
    markets: Markets, since: Day | None, today: Day | None, news: News, options: Mapping[str, Any]
) -> Mark:
    now = _on_day(markets, today, news, options)
    found, in_indices, error = now.mark, _in_indices(now.mark), now.mark.error or 0.0
    if since and any(x.traded_by(since) for x in markets.upto(since)):
        # A later spot may show that an asset kept a price after its default.
        later_spots = News(day=today, spots=news.spots if since != today else {})
        earlier = _on_day(markets, since, later_spots, options)
        if found.value is not None and earlier.mark.value is None:
            message = f"On {since} the book has no value. {earlier.mark.message}"
            return Mark(status=earlier.mark.status, as_of=found.as_of, message=message)
        found, in_indices = _less(now, earlier), in_indices - _in_indices(earlier.mark)
        error += earlier.mark.error or 0.0
    notes = [*found.notes, *_assumptions(markets, today, now.deal)]
    found = dataclasses.replace(found, notes=list(dict.fromkeys(notes)))
    if any(x.profit is not None for x in found.legs):
        found = dataclasses.replace(found, since=since and str(since))
    if found.profit is None:
        return found
    (options["progress"] or (lambda _: None))("splitting the profit")
    arguments = markets, (since, today), news.spots, now.deal, options["solver"]
    try:
        return dataclasses.replace(
            found, profit_parts=profit_parts((found.profit, error), in_indices, *arguments)
        )
    except InputError as refusal:
        warnings = [*found.warnings, f"The profit could not be split: {refusal}"]
        return dataclasses.replace(found, warnings=warnings)


def _in_indices(mark: Mark) -> float:
    return sum(x.cash for x in mark.payments if x.kind == "index")


def _less(now: _Day, earlier: _Day) -> Mark:
    """Today's mark, with each profit counted from the earlier day."""

    def less(profit: float | None, before: float | None) -> float | None:
        return None if profit is None or before is None else profit - before

    before = {key: line.profit for key, (line, _) in earlier.ledger.items()}
    before |= dict.fromkeys(earlier.mark.index_units_held or ()) if earlier.lacking else {}
    lines = [(line, before.get(key, 0.0)) for key, (line, _) in now.ledger.items()]
    return dataclasses.replace(
        now.mark,
        profit=less(now.mark.profit, earlier.mark.profit),
        legs=[dataclasses.replace(line, profit=less(line.profit, x)) for line, x in lines],
        warnings=[*now.mark.warnings, *filter(None, [earlier.lacking])],
    )


def _assumptions(markets: Markets, today: Day | None, deal: Deal | None) -> list[str]:
    notes, positions = [], markets.positions
    if unpaid := [x.name or key for y in positions for key, x in y.tables if x.paid is None]:
        names = listing(dict.fromkeys(unpaid), 4)
        notes.append(f"For a profit, each leg needs paid, and {names} has none.")
    if all(x.file.risk_aversion is None for x in positions):
        notes.append("With no risk_aversion, the value is the fair value, and no trade is advised.")
    shocks = deal.shocks if deal and any(x.clock(today).days for x in positions) else ()
    if names := [x.name for x in shocks if x.name not in markets.told]:
        notes.append(
            f"No default or shock is recorded for {listing(names, 6)}. If one has come, add "
            f"--happened {names[0]}=DATE."
        )
    return notes


def _newer_prices(markets: Markets, today: Day | None) -> list[str]:
    """A warning that the day was not chosen, and may not be the one that was meant."""
    assets = {name for x in markets.positions for name in x.file.assets}
    histories = {**markets.facts.histories, **markets.facts.shares}
    ends = [x.dates[-1].item() for name, x in histories.items() if name in assets]
    if not (today and ends and min(ends) > today):
        return []
    return [f"This is the file's own day. For its latest prices, add --as-of {min(ends)}."]
