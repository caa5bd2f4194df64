"""A new claim, against positions that are already held."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path

from jaxhedge.errors import InputError
from jaxhedge.files.deal.schema import MISSING
from jaxhedge.loading.chains import read_chains
from jaxhedge.loading.keys import Keys
from jaxhedge.loading.load import Loaded, Progress
from jaxhedge.model.dates import Day
from jaxhedge.numerics.compilation import full_precision
from jaxhedge.positions.later_day import later_day
from jaxhedge.positions.markets import Markets
from jaxhedge.positions.news import News
from jaxhedge.positions.old_quotes import load_later_day
from jaxhedge.positions.position import oldest_first, read_positions, require_traded_by


def load_against(
    path: Path,
    books: Sequence[Path],
    as_of: Day | None,
    progress: Progress,
    *,
    is_quoted: bool = True,
    numbers: Mapping[str, float] | None = None,
) -> Loaded:
    """The deal, with what is left of the positions on its day in its book. Its market counts.

    Unless it `is_quoted`, it needs neither a claim nor a risk aversion. `numbers` replace those of
    its file, by KEY.
    """
    own, *held = read_positions([path, *books], {})
    file = Keys(own.file).edited(numbers) if numbers else own.file
    file = file.but(as_of=as_of or file.as_of)
    own = dataclasses.replace(own, file=file if file.as_of else read_chains(file)[0], is_alone=True)
    if is_quoted and not own.file.claim:
        raise InputError("claim", MISSING)
    if (today := own.file.as_of) is None:
        raise InputError(
            "as_of", "this key is missing. Add today's date, to which the book is taken."
        )
    for position in (x for x in held if not x.file.book):
        raise InputError("--book", f"{position.path} has no book. `jaxhedge book` writes one.")
    require_traded_by(held, today)
    markets = Markets([*oldest_first(held), own], {}, progress)
    with full_precision():
        later = later_day(markets, today, News(), has_claim=True)
        if not is_quoted and later.file and later.file.risk_aversion is None:
            later = dataclasses.replace(later, file=later.file.but(risk_aversion=0.0))
        loaded = load_later_day(later, markets)
    trades = [
        trade for x in markets.positions for trade in x.file.index_trades if trade.on <= today
    ]
    complete, notes = loaded.complete.but(index_trades=trades), later.past.prices.notes
    return dataclasses.replace(loaded, complete=complete, notes=[*notes, *loaded.notes])
