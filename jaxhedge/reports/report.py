"""`report`: from a deal to its page."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jaxhedge.books.batch import Entry, quote_file
from jaxhedge.errors import InputError
from jaxhedge.files.deal.inputs import files_named_by
from jaxhedge.files.deal.read import deal_text, read_deal_file
from jaxhedge.files.writing import require_writable, write_whole
from jaxhedge.loading.save import saved_text
from jaxhedge.model.deal import Deal
from jaxhedge.pricing.quote import quote
from jaxhedge.pricing.results import Quote
from jaxhedge.protection.goal import Goal
from jaxhedge.protection.results import Protection
from jaxhedge.reports.layout import require_libraries
from jaxhedge.reports.page import page
from jaxhedge.reports.protection import protection_page
from jaxhedge.reports.provenance import Provenance, provenance
from jaxhedge.risk.paths.simulation import Settings
from jaxhedge.risk.review import review_and_explain


def report(
    deal: Deal | str | os.PathLike[str],
    path: str | os.PathLike[str],
    *,
    stress: bool = True,
    protect: bool = False,
    progress: Callable[[str], None] | None = None,
    **options: Any,
) -> Quote | Protection:
    """Write the page of `jaxhedge report` for a deal or its file, and return the quote.

    The `options` are those of `quote` and of `simulate`. An earlier page of that name is replaced
    once the new one is whole. If no side has a price, `InputError` says why.

    With `protect`, and for a deal with no claim, the page and the result are those of
    `jaxhedge.protect`, and so are the `options`.
    """
    target, tell = Path(path), progress or (lambda _: None)
    given = options | {"stress": stress} | ({"protect": True} if protect else {})
    words = "".join(f", {key}={x!r}" for key, x in given.items() if key != "histories")
    command = f"jh.report(deal, {target.name!r}{words})"
    require_page("path", target, [] if isinstance(deal, Deal) else [Path(deal)])
    if protect or not (deal if isinstance(deal, Deal) else read_deal_file(deal)).claim:
        return _protection_report(deal, target, command, tell, **options)
    settings = Settings(**{x: options.pop(x) for x in vars(Settings()) if x in options})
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


def _protection_report(
    deal: Deal | str | os.PathLike[str],
    target: Path,
    command: str,
    progress: Callable[[str], None],
    **options: Any,
) -> Protection:
    # SciPy's solvers take long to import, which a quote should not wait for.
    from jaxhedge.protection.protect import protect, protect_file

    if isinstance(deal, Deal):
        found, chains = protect(deal, progress=progress, **options), {}
        title, text = target.stem, _text(deal)
    else:
        goal = Goal(**{x: options.pop(x) for x in vars(Goal()) if x in options})
        done = protect_file(Path(deal), goal, progress, **options)
        found, chains = done.protection, done.loaded.chains
        title, text = Path(deal).name, deal_text(deal)
    if found.status != "ok":
        raise InputError("deal", f"without an answer, no report was written. {found.message}")
    write_whole("path", target, protection_page(title, found, provenance(text, command), chains))
    return found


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
