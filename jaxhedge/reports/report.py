"""`report`: from a deal to its page."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jaxhedge.books.batch import Entry, quote_file
from jaxhedge.errors import InputError
from jaxhedge.files.deal.inputs import files_named_by
from jaxhedge.files.deal.read import deal_text
from jaxhedge.files.writing import require_writable, write_whole
from jaxhedge.loading.save import saved_text
from jaxhedge.model.deal import Deal
from jaxhedge.pricing.quote import quote
from jaxhedge.pricing.results import Quote
from jaxhedge.reports.layout import require_libraries
from jaxhedge.reports.page import page
from jaxhedge.reports.provenance import Provenance, provenance
from jaxhedge.risk.paths.simulation import Settings
from jaxhedge.risk.review import review_and_explain


def report(
    deal: Deal | str | os.PathLike[str],
    path: str | os.PathLike[str],
    *,
    stress: bool = True,
    progress: Callable[[str], None] | None = None,
    **options: Any,
) -> Quote:
    """Write the page of `jaxhedge report` for a deal or its file, and return the quote.

    The `options` are those of `quote` and of `simulate`. An earlier page of that name is replaced
    once the new one is whole. If no side has a price, `InputError` says why.
    """
    target, tell = Path(path), progress or (lambda _: None)
    words = "".join(f", {key}={x!r}" for key, x in (options | {"stress": stress}).items())
    command = f"jh.report(deal, {target.name!r}{words})"
    settings = Settings(**{x: options.pop(x) for x in vars(Settings()) if x in options})
    require_page("path", target, [] if isinstance(deal, Deal) else [Path(deal)])
    if isinstance(deal, Deal):
        found = quote(deal, progress=progress, **options)
        entry, text = Entry.of(Path(target.stem), deal.checked(), found), _text(deal)
    else:
        entry, text = quote_file(Path(deal), tell, **options), deal_text(deal)
    if entry.status != "ok":
        reasons = dict.fromkeys(str(x.message) for x in entry.quoted[1].sides.values())
        raise InputError("deal", f"without a price, no report was written. {' '.join(reasons)}")
    html = report_of(entry, provenance(text, command), settings, stress, tell)
    write_whole("path", target, html)
    return entry.quoted[1]


def require_page(key: str, target: Path, inputs: list[Path]) -> None:
    """Refuse, before any long work, a page that could not be written."""
    require_writable(key, target, files_named_by(inputs))
    if target.suffix.casefold() not in (".html", ".htm"):
        raise InputError(key, f"{target} is not named as a web page. End it in .html.")
    require_libraries()


def report_of(
    entry: Entry,
    source: Provenance,
    settings: Settings,
    has_stress: bool,
    progress: Callable[[str], None],
) -> bytes:
    """Of an entry with a price."""
    found, explanation = review_and_explain(*entry.quoted, settings, has_stress, progress)
    progress("drawing")
    return page(entry, found, explanation, source).encode("utf-8", "replace")


def _text(deal: Deal) -> str:
    try:
        return saved_text(deal)
    except InputError:
        return repr(deal)
