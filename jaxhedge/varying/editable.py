"""A deal whose numbers can be replaced by KEY, whether it comes from a file or from Python."""

import dataclasses
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from jaxhedge.errors import InputError
from jaxhedge.files.deal.read import read_deal_file
from jaxhedge.files.deal.schema import MISSING, AssetTable, DealFile
from jaxhedge.files.deal.toml import parse_toml
from jaxhedge.loading.keys import Keys, Slot
from jaxhedge.loading.load import Loaded, Progress, load_tables
from jaxhedge.loading.save import saved_text
from jaxhedge.model.deal import Deal
from jaxhedge.model.legs.base import Leg
from jaxhedge.model.legs.payoffs import LEG_TYPES, Forward
from jaxhedge.model.legs.underlyings import Basket
from jaxhedge.model.numbers import replaced
from jaxhedge.numerics.compilation import require_plain

DealLike = Deal | str | os.PathLike[str]
"""A deal, or the path of its file."""

_CLAUSES = [x.name for x in dataclasses.fields(Leg) if x.name != "underlying"]


@dataclasses.dataclass(frozen=True)
class Editable:
    deal: Deal
    """The deal as it was given."""
    slot: Callable[[str], Slot]
    """The number that a KEY names, with its value in that deal."""
    with_numbers: Callable[[Mapping[str, float]], Deal]
    """The deal with other numbers, by KEY. It raises `InputError` if they are not allowed."""
    loaded: Loaded | None = None
    """What loading the file found, if there is one."""
    lacks_risk_aversion: bool = False

    def require_complete_with(self, keys: Sequence[str]) -> None:
        """Refuse a file without a risk aversion, unless that is among the numbers to be given."""
        if self.lacks_risk_aversion and "risk_aversion" not in keys:
            raise InputError("risk_aversion", MISSING)


def editable(deal: DealLike, books: Sequence[Path] = (), progress: Progress = None) -> Editable:
    """A deal or its file, made editable. The claim of a file may be added to the `books`."""
    if isinstance(deal, Deal):
        if books:
            raise InputError("books", "they go with a deal file. Give a Deal its own book.")
        return _of_deal(deal)
    if not isinstance(deal, str | os.PathLike):
        raise InputError("deal", f"expected a Deal or the path of a deal file, not {deal!r}.")
    if books:
        return _against(Path(deal), books, progress)
    return _of_file(read_deal_file(deal), progress)


def _of_file(file: DealFile, progress: Progress) -> Editable:
    loaded = load_tables(file, progress, needs_risk_aversion=False)
    stated, complete = loaded.stated, loaded.complete
    assets = {name: stated.assets.get(name, AssetTable()) for name in complete.assets}
    as_stated = Keys(stated.but(assets=assets))
    as_estimated, as_loaded = as_stated, as_stated
    if loaded.filled:
        # An estimate takes seconds, and depends on no number but the maturity.
        as_estimated = Keys(as_stated.edited(loaded.filled.figures))
    if loaded.filled or loaded.chains:
        as_loaded = Keys(complete)

    def slot(key: str) -> Slot:
        found = as_estimated.slot(key)
        try:
            return found._replace(value=as_loaded.slot(key).value)
        except InputError:
            # A chain has made a curve of it.
            return found

    def with_numbers(numbers: Mapping[str, float]) -> Deal:
        keys = as_stated if "maturity" in numbers else as_estimated
        return load_tables(keys.edited(numbers), progress).deal

    return Editable(loaded.deal, slot, with_numbers, loaded, file.risk_aversion is None)


def _against(path: Path, books: Sequence[Path], progress: Progress) -> Editable:
    from jaxhedge.positions.against import load_against

    def with_numbers(numbers: Mapping[str, float]) -> Deal:
        return load_against(path, books, None, progress, numbers=numbers).deal

    loaded = load_against(path, books, None, progress)
    return Editable(loaded.deal, Keys(read_deal_file(path)).slot, with_numbers, loaded)


def _of_deal(deal: Deal) -> Editable:
    """The deal goes through its tables. A leg whose payoff is code has a forward in its place."""
    require_plain("solve or sweep", "indifference_price", deal)
    deal = deal.checked()
    coded = {place: x for place, x in enumerate(deal.legs) if type(x) not in LEG_TYPES.values()}
    plain = _with_legs(deal, {place: _stand_in(x) for place, x in coded.items()})
    file = DealFile.model_validate(parse_toml(saved_text(plain)))
    keys = Keys(file)
    owners = [
        *((part, i) for part in ("claim", "book") for i in range(len(getattr(deal, part)))),
        *(("proxies", name) for name in deal.proxy_names),
    ]

    def slot(key: str) -> Slot:
        path = (found := keys.slot(key)).paths[0]
        if any(path[:2] == owners[x] for x in coded) and path[2] in ("strike", "cap", "weights"):
            raise InputError("key", f"{key!r} names no number: that leg's payoff is code.")
        return found

    def with_numbers(numbers: Mapping[str, float]) -> Deal:
        new = load_tables(keys.edited(numbers)).deal
        return _with_legs(new, {i: _with_clauses(x, new.legs[i]) for i, x in coded.items()})

    return Editable(deal, slot, with_numbers)


def _stand_in(leg: Leg) -> Leg:
    underlying = Basket(dict.fromkeys(leg.underlying.assets, 1.0))
    return _with_clauses(Forward(underlying, strike=0.0), leg)


def _with_clauses(leg: Leg, source: Leg) -> Leg:
    """The leg with the quantity, the dates and the clauses of another."""
    return replaced(leg, **{name: getattr(source, name) for name in _CLAUSES})


def _with_legs(deal: Deal, changed: Mapping[int, Leg]) -> Deal:
    """The deal with other legs at these places among its `legs`."""
    if not changed:
        return deal
    legs = (changed.get(place, leg) for place, leg in enumerate(deal.legs))
    claim, book = (tuple(next(legs) for _ in part) for part in (deal.claim, deal.book))
    proxies = tuple(replaced(x, leg=next(legs)) for x in deal.proxies)
    return replaced(deal, claim=claim, book=book, proxies=proxies).checked()
