"""A new claim, against positions that are already held."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

from jaxhedge.errors import InputError
from jaxhedge.files.deal.schema import MISSING
from jaxhedge.loading.chains import read_chains
from jaxhedge.loading.load import Loaded, Progress
from jaxhedge.loading.past_prices import PastPrices
from jaxhedge.numerics.compilation import full_precision
from jaxhedge.positions.later_day import later_day
from jaxhedge.positions.mark import newest_first, require_traded_by
from jaxhedge.positions.old_quotes import load_later_day
from jaxhedge.positions.position import Day, News, read_positions


def load_against(
    path: Path, books: Sequence[Path], as_of: Day | None, progress: Progress
) -> Loaded:
    """The deal, with what is left of the positions on its day in its book. Its market counts."""
    own, *held = read_positions([path, *books], {}, progress)
    file = own.file.but(as_of=as_of or own.file.as_of)
    own = dataclasses.replace(own, file=file if file.as_of else read_chains(file)[0], is_alone=True)
    if not own.file.claim:
        raise InputError("claim", MISSING)
    if (today := own.file.as_of) is None:
        raise InputError(
            "as_of", "this key is missing. Add today's date, to which the book is taken."
        )
    for position in (x for x in held if not x.file.book):
        raise InputError("--book", f"{position.path} has no book. `jaxhedge book` writes one.")
    require_traded_by(held, today)
    positions = [own, *newest_first(held)]
    prices = PastPrices.of([x.file for x in positions])
    with full_precision():
        loaded = load_later_day(
            later_day(positions, today, prices, News(), has_claim=True), progress
        )
    return dataclasses.replace(loaded, notes=[*prices.notes, *loaded.notes])
