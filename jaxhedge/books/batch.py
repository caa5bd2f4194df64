"""Quotes many deal files in one process, where deals of one shape share their compiled programs."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxhedge.books.correlation_range import Range, correlation_ranges
from jaxhedge.chains.listed import ChainAccount
from jaxhedge.errors import InputError, unexpected
from jaxhedge.estimation.results import EstimationError
from jaxhedge.loading.histories import Filled
from jaxhedge.loading.load import load_with_sources
from jaxhedge.model.deal import Deal
from jaxhedge.model.numbers import replaced
from jaxhedge.pricing.quote import quote, quote_for
from jaxhedge.pricing.results import Quote
from jaxhedge.risk.review import flattened


@dataclasses.dataclass(frozen=True)
class Entry:
    """One file's quote, or the error that stood in its way."""

    path: Path
    status: str
    """`ok` if a side was priced; else `no_answer` or `bad_input`."""
    deal: Deal | None = None
    quote: Quote | None = None
    error: str | None = None
    filled: Filled | None = None
    ranges: Sequence[Range] = ()
    chains: Mapping[str, ChainAccount] = dataclasses.field(default_factory=dict)
    notes: Sequence[str] = ()

    @classmethod
    def of(cls, path: Path, deal: Deal, quote: Quote) -> "Entry":
        is_priced = any(side.status == "ok" for side in quote.sides.values())
        return cls(path, "ok" if is_priced else "no_answer", deal, quote)

    @property
    def quoted(self) -> tuple[Deal, Quote]:
        """Of an entry that met no error."""
        assert self.deal is not None
        assert self.quote is not None
        return self.deal, self.quote

    def result(self) -> dict[str, Any]:
        if self.quote is None:
            return {"message": self.error}
        result = self.quote.to_dict() | ({"notes": list(self.notes)} if self.notes else {})
        if self.chains:
            result["chains"] = {name: dataclasses.asdict(x) for name, x in self.chains.items()}
        if self.filled is None:
            return result
        return result | {
            "estimated": self.filled.figures,
            "spot_dates": self.filled.spot_dates,
            "estimate": self.filled.estimate.to_dict(),
            "correlation_ranges": [dataclasses.asdict(x) for x in self.ranges],
        }

    def to_dict(self) -> dict[str, Any]:
        return {"file": str(self.path), "status": self.status} | self.result()


def quote_files(
    paths: Sequence[Path], progress: Callable[[str], None], **options: Any
) -> Iterator[Entry]:
    """An entry for each file, whatever becomes of the others. `options` are as for one file."""
    for place, path in enumerate(paths):
        prefix = f"{path.name} ({place + 1} of {len(paths)}): " if len(paths) > 1 else ""
        try:
            yield quote_file(path, lambda task, x=prefix: progress(x + task), **options)
        except InputError as error:
            yield Entry(path, "bad_input", error=f"{path}: {error}")
        except EstimationError as error:
            yield Entry(path, "no_answer", error=f"{path}: {error}")
        except Exception as error:
            yield Entry(path, "no_answer", error=f"{path}: {unexpected(error)}")


def quote_file(
    path: Path,
    progress: Callable[[str], None],
    *,
    books: Sequence[Path] = (),
    has_ranges: bool = True,
    **options: Any,
) -> Entry:
    """An entry with a deal and its quote, against any positions in `books`. Errors are raised.

    `options` are those of `quote`.
    """
    if books:
        from jaxhedge.positions.against import load_against

        loaded = load_against(path, books, None, progress)
    else:
        loaded = load_with_sources(path, progress)
    result = loaded.warned(quote(loaded.deal, progress=progress, **options))
    sources = {"filled": loaded.filled, "chains": loaded.chains, "notes": loaded.notes}
    entry = dataclasses.replace(Entry.of(path, loaded.deal, result), **sources)
    return with_ranges(entry, progress, **options) if has_ranges else entry


def with_ranges(entry: Entry, progress: Callable[[str], None], **options: Any) -> Entry:
    """With what its estimated correlations leave open. That takes up to twelve more quotes."""
    if not (entry.filled and entry.status == "ok"):
        return entry
    progress("moving the correlations across their intervals")
    deal, result = entry.quoted
    again = functools.partial(
        quote_for, **options | {"tol": result.tolerance}, has_fair_value=False
    )
    ranges = correlation_ranges(replaced(deal, bet=result.leading.bet), entry.filled, again)
    return dataclasses.replace(entry, ranges=ranges)


def batch_rows(entries: Sequence[Entry]) -> list[dict[str, Any]]:
    """A row for each side of each deal. Each proxy and index has its own columns."""
    rows: list[dict[str, Any]] = []
    for entry in entries:
        if entry.quote is None:
            rows.append({"file": str(entry.path), "status": entry.status, "message": entry.error})
            continue
        for name, side in entry.quote.sides.items():
            row = {"file": str(entry.path), "side": name, "solver": entry.quote.solver}
            row |= {"fair_value": entry.quote.fair_value}
            row |= {"notional": entry.quote.notional, "warnings": " ".join(entry.quote.warnings)}
            rows.append(row | dict(flattened("", side.to_dict())))
    fixed = "file side status price error gross_price notional solver message warnings".split()  # noqa: SIM905
    named = [
        key
        for row in rows
        for key in row
        if key.startswith(("alpha", "bond.", "cva", "hedge_only.", "index_hedge", "option."))
        or key.startswith(("index_units", "premiums", "rounding_cost"))
    ]
    headings = fixed + sorted(dict.fromkeys(named), key=lambda key: key.partition(".")[0])
    headings += ["fair_value", "risk_charge"]
    headings += ["discount_percent"] * any("discount_percent" in row for row in rows)
    return [{key: row.get(key) for key in headings} for row in rows]
