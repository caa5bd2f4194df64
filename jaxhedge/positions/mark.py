"""`mark`: a book's value on a day, its profit, and the trades to make then."""

import dataclasses
import datetime
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxhedge.errors import InputError, listing
from jaxhedge.files.arguments import iso_date
from jaxhedge.loading.past_prices import PastPrices
from jaxhedge.model.deal import Deal
from jaxhedge.model.numbers import as_leaf, require
from jaxhedge.numerics.compilation import full_precision, require_plain
from jaxhedge.positions.later_day import later_day
from jaxhedge.positions.old_quotes import load_later_day
from jaxhedge.positions.position import Day, News, Position, read_positions, require_known
from jaxhedge.positions.profit import profit_parts, spots_of
from jaxhedge.positions.results import Mark
from jaxhedge.pricing.quote import quote_for
from jaxhedge.resolve.resolved import resolve
from jaxhedge.solvers.base import Solver

File = str | os.PathLike[str]
Date = datetime.date | str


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
    """The value of a deal's book with the best further trade, that trade, and the profit.

    A `Deal` has no dates, and is marked as it stands. Position files are marked as one book on
    `as_of`, by default the latest of their own, and never changed. The profit is that `since` a
    day, by default the trades. These are by name, and add to what the files say: today's `spots`,
    `vols` and `quotes`, each a price or a bid and an ask; the day on which a shock, a default or
    the crossing of a leg's barrier `happened`, or None if it has not; and files of `histories`.
    The other arguments are those of `quote`.
    """
    options = {"tol": tol, "solver": solver, "time_limit": time_limit, "progress": progress}
    given = {"as_of": as_of, "since": since, "spots": spots, "vols": vols, "quotes": quotes}
    if isinstance(deal, Deal):
        require_plain("mark", "indifference_price", deal)
        for key, value in (given | {"happened": happened, "histories": histories}).items():
            if value is not None:
                problem = "it needs a position file. Give its path, or change the Deal by replace."
                raise InputError(key, problem)
        found = _valued(deal, options)
        if found.value is None or deal.paid is None:
            return found
        paid = float(deal.paid)
        return dataclasses.replace(found, paid=paid, received=0.0, profit=found.value - paid)

    paths = [Path(x) for x in ([deal] if isinstance(deal, str | os.PathLike) else deal)]
    files = {name: Path(x) for name, x in (histories or {}).items()}
    positions = newest_first(read_positions(paths, files, progress))
    if not any(x.file.book for x in positions):
        raise _no_book()
    news = _news(positions, spots or {}, vols or {}, quotes or {}, happened or {})
    today = _today(positions, as_of and iso_date("as_of", as_of))
    start = None if since is None else iso_date("since", since)
    if start and not (today and start <= today):
        raise InputError("since", f"{start} is after the day of the mark. Give an earlier day.")
    with full_precision():
        return _marked(positions, start, today, news, options, hints=as_of is None)


def newest_first(positions: Sequence[Position]) -> list[Position]:
    for position in (x for x in positions if x.file.as_of is None and len(positions) > 1):
        with position.named():
            raise InputError(
                "as_of", "this key is missing. With several files, each needs its day."
            )
    # On one day, a file with no book is there for its market.
    return sorted(positions, key=lambda x: (x.file.as_of or Day.min, not x.file.book), reverse=True)


def require_traded_by(positions: Sequence[Position], today: Day) -> None:
    for position in positions:
        with position.named():
            if (traded := position.file.as_of) is None:
                problem = f"the file has none, so {today} is no known time after it."
                raise InputError("as_of", f"{problem} Add the day of the trade at its top.")
            if today < traded:
                problem = f"{today} is before the trade, on {traded}."
                raise InputError("as_of", f"{problem} Give that day or a later one.")


def _today(positions: Sequence[Position], given: Any) -> Day | None:
    if given:
        require_traded_by(positions, given)
    return given or positions[0].file.as_of


def _no_book() -> InputError:
    return InputError(
        "book",
        "there is none, so nothing is held. `jaxhedge book` writes a position from a deal, and "
        "`jaxhedge price` quotes its claim.",
    )


def _news(positions: Sequence[Position], spots: Any, vols: Any, quotes: Any, happened: Any) -> News:
    files = [x.file for x in positions]
    members = {name for x in files for name in (*x.assets, *x.indices)}
    for key, figures in (("spots", spots), ("vols", vols)):
        require_known(key, figures, members, "asset or index")
        for name, x in figures.items():
            remedy = f"Give {name} a number above 0. For a default, use happened."
            require(key, as_leaf(key, x), lambda x: x > 0, remedy)
    proxies = {y for x in positions for name in x.file.proxies for y in (name, x.long_name(name))}
    require_known("quotes", quotes, proxies, "proxy")
    pairs = {x: as_leaf("quotes", y if np.ndim(y) else (y, y), (2,)) for x, y in quotes.items()}
    watched = [{x.name or key for key, x in y.legs if x.knock_out or x.knock_in} for y in positions]
    events = {name for x in files for name in (*x.assets, *x.shocks)}.union(*watched)
    for name in (x for x in happened if happened[x] and sum(x in y for y in watched) > 1):
        problem = f"several files have a leg {name!r}."
        raise InputError("happened", f"{problem} Write it in the right one, under [happened].")
    days = {name: x and iso_date("happened", x) for name, x in happened.items()}
    for told in (*(x.happened for x in files), days):
        require_known("happened", told, events, "asset, shock or leg with a barrier")
    first = files[-1].as_of
    for day in (x for x in days.values() if x and not (first and first < x)):
        raise InputError("happened", f"{day} is not after the trade's as_of. Give a later day.")
    return News(
        spots={name: float(x) for name, x in spots.items()},
        vols={name: float(x) for name, x in vols.items()},
        quotes={name: (float(x[0]), float(x[1])) for name, x in pairs.items()},
        happened=days,
    )


def _valued(deal: Deal, options: Mapping[str, Any]) -> Mark:
    if not deal.book:
        raise _no_book()
    ignored = ["The claim is no part of the book, and was left out."] * bool(deal.claim)
    # Without risk aversion no trade is best, and none is needed.
    alpha, bet = (None, deal.bet) if deal.risk_aversion else ({}, True)
    held = deal.replace(claim=deal.book, book=(), paid=None, bet=bet)
    whole = quote_for(held, is_book=True, side="bid", alpha=alpha, **options)
    quote, bet_alpha = whole.leading, whole.bet_alpha("bid")
    side, with_bet = quote.sides["bid"], whole.sides["bid"].gross_price
    names = "status", "error", "alpha", "index_hedge", "index_hedge_error", "index_units", "message"
    return Mark(
        **{name: getattr(side, name) for name in (*names, "rounding_cost")},
        value=side.gross_price,
        spots={name: x.spot for name, x in quote.assets.items()},
        bet=quote.bet and bool(deal.proxies),
        bet_alpha=bet_alpha,
        value_with_bet=with_bet if bet_alpha else None,
        warnings=[*ignored, *(x.replace("The bid ", "The book ") for x in quote.warnings)],
        quote=quote,
    )


def _on_day(
    positions: Sequence[Position], day: Day | None, prices: PastPrices, news: News, options: Any
) -> Mark:
    """With the profit since the trades."""
    later = later_day(positions, day, prices, news)
    if later.file is None:
        proxies, indices = (
            [x for y in positions for x in getattr(y.file, part)] for part in ("proxies", "indices")
        )
        hedges = {"alpha": dict.fromkeys(proxies, 0.0), "index_hedge": dict.fromkeys(indices, 0.0)}
        found = Mark(status="ok", value=0.0, error=0.0, **hedges)  # pyright: ignore[reportArgumentType]
    else:
        loaded = load_later_day(later, options["progress"])
        found = _valued(loaded.deal, options)
        notes = [*loaded.notes, *(loaded.filled.spot_notes if loaded.filled else ())]
        found = dataclasses.replace(found, notes=notes, warnings=loaded.warnings + found.warnings)
    found = dataclasses.replace(found, as_of=day and str(day))
    paid = [x.paid for x in later.standings if x.paid is not None]
    if found.value is None or len(paid) < len(positions):
        return found
    payments = sorted((x for y in later.standings for x in y.payments), key=lambda x: x.date)
    received = float(sum(x.cash for x in payments))
    cash = {"paid": float(sum(paid)), "received": received, "payments": payments}
    return dataclasses.replace(found, **cash, profit=found.value + received - sum(paid))


def _marked(
    positions: Sequence[Position],
    since: Day | None,
    today: Any,
    news: News,
    options: Mapping[str, Any],
    *,
    hints: bool,
) -> Mark:
    before = PastPrices.of([x.file for x in positions])
    found = _on_day(positions, today, prices := before.stating(today, news.spots), news, options)
    notes, warnings = _assumptions(positions, today, news, found), list(found.warnings)
    warnings += ["A claim is no part of the book, and was left out."] * any(
        x.file.claim for x in positions
    )
    warnings += _newer_prices(prices, today) if hints else []
    profit, parts = found.profit, None
    held = [x for x in positions if since and x.file.as_of <= since]
    if profit is not None and any(x.legs for x in held):
        earlier = _on_day(held, since, before, News(happened=news.happened), options)
        if earlier.profit is None:
            message = f"On {since} the book has no value. {earlier.message}"
            return Mark(status=earlier.status, as_of=found.as_of, message=message)
        profit -= earlier.profit
    if profit is not None:
        (options["progress"] or (lambda _: None))("splitting the profit")
        final = found.quote and found.quote.deal and resolve(found.quote.deal)
        after = prices.stating(today, spots_of(final) if final else {}, if_unknown=True)
        both = dataclasses.replace(before, notes=[]), dataclasses.replace(after, notes=[])
        try:
            parts = profit_parts(
                profit, positions, (since, today), both, news, final, options["solver"]
            )  # pyright: ignore[reportArgumentType]
        except InputError as error:
            warnings.append(f"The profit could not be split: {error}")
    return dataclasses.replace(
        found,
        profit=profit,
        since=str(since) if since and profit is not None else None,
        profit_parts=parts,
        notes=list(dict.fromkeys([*prices.notes, *found.notes, *notes])),
        warnings=warnings,
    )


def _assumptions(positions: Sequence[Position], today: Any, news: News, found: Mark) -> list[str]:
    notes = []
    if unpaid := [x.name or key for y in positions for key, x in y.legs if x.paid is None]:
        notes.append(
            f"For a profit, each leg needs paid, and {listing(dict.fromkeys(unpaid), 4)} has none."
        )
    deal = found.quote and found.quote.deal
    shocks = deal.shocks if deal and any(x.clock(today).days for x in positions) else ()
    if names := [x.name for x in shocks if x.name not in news.happened]:
        notes.append(
            f"No default or shock is recorded for {listing(names, 6)}. If one has come, add "
            f"--happened {names[0]}=DATE."
        )
    return notes


def _newer_prices(prices: PastPrices, today: Day | None) -> list[str]:
    """That the day was not chosen, and may not be the one that was meant."""
    ends = [
        prices.days(x)[-1] for x, (key, _) in prices.sources.items() if key.startswith("assets")
    ]
    if not (today and ends and min(ends) > today):
        return []
    return [f"This is the file's own day. For its latest prices, add --as-of {min(ends)}."]
