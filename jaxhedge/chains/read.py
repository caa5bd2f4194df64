"""From the rows of a chain's file to the options that were asked for, in one unit of money."""

import dataclasses
import datetime
import os
from typing import Any

import numpy as np

from jaxhedge.chains.units import in_one_unit
from jaxhedge.errors import InputError, suggestion
from jaxhedge.files.arguments import factor
from jaxhedge.files.chain.read import Chain, Columns, read_options
from jaxhedge.files.options import Options
from jaxhedge.files.wording import counted, option
from jaxhedge.model.dates import iso_date


def load_chain(path: str | os.PathLike[str], **options: Any) -> Chain:
    """`read_chain` without pandas or warnings."""
    chain = load_quotes(path, **options)
    hidden = ["quote_hour"] + ["root"] * (len(set(chain.columns["root"])) == 1)
    columns = {key: x for key, x in chain.columns.items() if key not in hidden}
    return dataclasses.replace(chain, columns=columns)


def load_quotes(
    path: str | os.PathLike[str],
    *,
    root: str | None = None,
    expiry: datetime.date | str | None = None,
    **options: Any,
) -> Chain:
    """The columns of `read_chain`, and always `root` and `quote_hour`, which a fit needs."""
    scales = {key: options.get(key) for key in ("strike_scale", "quote_scale")}
    scales = {key: factor(key, x) for key, x in scales.items() if x is not None}
    chain = chosen(read_options(path, Options(**options)), root=root, expiry=expiry)
    keys = ("strike", "expiry", "type", "root", "quote_date")
    order = np.lexsort([chain.columns[key] for key in keys])
    columns, notes = {key: x[order] for key, x in chain.columns.items()}, list(chain.notes)
    if not scales:
        columns |= in_one_unit(os.fspath(path), columns, notes)
    notes += _remarks(columns)
    del columns["line"]
    return dataclasses.replace(chain, columns=columns, notes=tuple(notes))


def chosen(chain: Chain, *, root: str | None, expiry: datetime.date | str | None) -> Chain:
    """The options of that root and that expiry. Those with no expiry are given it."""
    columns, left_out = dict(chain.columns), dict(chain.left_out)
    day = None if expiry is None else np.datetime64(iso_date("expiry", expiry))
    if day is not None:
        columns["expiry"] = np.where(np.isnat(columns["expiry"]), day, columns["expiry"])
    for key, wanted in {"root": root, "expiry": day}.items():
        if wanted is None:
            continue
        known = columns[key].astype(str)
        is_wanted = np.char.upper(known) == str(wanted).upper()
        if not is_wanted.any():
            names = list(filter(None, np.unique(known).tolist()))
            raise InputError(
                key, f"no option has {str(wanted)!r}. {suggestion(str(wanted), names)}"
            )
        if not is_wanted.all():
            left_out[f"another {key}"] = int((~is_wanted).sum())
        columns = {name: x[is_wanted] for name, x in columns.items()}
    return Chain(columns, left_out, chain.notes)


def _remarks(columns: Columns) -> list[str]:
    bid, ask, expiry = columns["bid"], columns["ask"], columns["expiry"]
    keys = [columns[x].astype(str) for x in ("root", "type", "expiry", "strike", "quote_date")]
    faults = {
        "a bid above the ask": (bid > ask) & (ask > 0),
        "a negative quote": (bid < 0) | (ask < 0),
        "a strike that is not positive": columns["strike"] <= 0,
        "no expiry": np.isnat(expiry),
        "an expiry before the quote date": expiry < columns["quote_date"],
        "the same terms as another": np.append(False, np.all([x[1:] == x[:-1] for x in keys], 0)),
    }
    remedy = f" A contract month is not enough: give the day with {option('expiry', 'YYYY-MM-DD')}."
    return [
        f"{counted(is_faulty.sum(), 'option')} with {fault}, first on line "
        f"{columns['line'][is_faulty].min()}.{remedy if fault == 'no expiry' else ''}"
        for fault, is_faulty in faults.items()
        if is_faulty.any()
    ]
