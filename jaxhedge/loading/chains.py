"""From a chain's file to the parts of a deal: for Python, and for a deal file's `[chains]`."""

import contextlib
import datetime
import os
import re
from collections.abc import Iterator, Mapping, Sequence, Sized
from pathlib import Path
from typing import Any

import numpy as np

from jaxhedge.chains.choice import chain_day
from jaxhedge.chains.listed import FittedChain, Request, fit_listed
from jaxhedge.errors import InputError
from jaxhedge.files.deal.schema import AssetTable, ChainTable, DealFile, SmileTable
from jaxhedge.loading.dates import years
from jaxhedge.loading.legs import given_terms, term_from, word
from jaxhedge.model.curves import Curve, TermLike
from jaxhedge.model.dates import iso_date, years_between
from jaxhedge.model.legs.base import Leg
from jaxhedge.model.numbers import as_leaf

_OWN_KEYS = {"multiplier", "margined", "expiries", "types", "max_sell", "max_buy", "lot"}
_READER_KEYS = ChainTable.model_fields.keys() - _OWN_KEYS - {"file", "asset", "exercise", "booked"}


def fit_chain(
    path: str | os.PathLike[str],
    asset: str,
    *,
    maturity: float | None = None,
    expiries: Sequence[datetime.date | str] | None = None,
    types: Sequence[str] | str | None = None,
    as_of: datetime.date | str | None = None,
    rate: TermLike | None = None,
    spot: float | None = None,
    dividend_yield: TermLike | None = None,
    dividends: TermLike | None = None,
    exercise: str | None = None,
    margined: bool = False,
    multiplier: float | None = None,
    max_sell: float | None = None,
    max_buy: float | None = None,
    lot: float | None = None,
    **options: Any,
) -> FittedChain:
    """An `Asset` of this name with the chain's forwards and smiles, the rate, and proxies.

    The expiries are those listed; or else the one at `maturity`, in years, or the two around it;
    or else all. What is not given is taken from the chain. `dividends` are as for `Asset`, and an
    empty list says that there are none. `margined` quotes are paid at expiry, and need a `rate`.
    With a `multiplier`, each proxy is so many units, and `lot` is 1 unless given. With `types`,
    such as `["put"]`, only those become proxies, though every quote shapes the smiles. The
    `options` are those of `read_chain`. The result's `account` says what was left out, and why.
    """
    chain = _read(path, **options)
    given = {"spot": spot, "dividend_yield": dividend_yield}
    given = {key: x for key, x in given.items() if x is not None}
    if dividends is not None:
        given["dividends"] = (
            None if isinstance(dividends, Sized) and not len(dividends) else dividends
        )
    request = Request(
        name=asset,
        asset=asset,
        given=given,
        as_of=chain_day(chain.columns, None if as_of is None else iso_date("as_of", as_of)),
        times=None if maturity is None else [float(as_leaf("maturity", maturity))],
        expiries=None if expiries is None else [iso_date("expiries", x) for x in expiries],
        types=types,
        rate=rate,
        exercise=exercise,
        margined=margined,
        multiplier=multiplier,
        max_sell=max_sell,
        max_buy=max_buy,
        lot=lot,
    )
    return fit_listed(chain.columns, request, chain.notes)


def _read(path: str | os.PathLike[str], **options: Any) -> Any:
    # The readers compile many patterns, which a deal without chains should not wait for.
    from jaxhedge.chains.read import load_quotes

    return load_quotes(path, **options)


def read_chains(file: DealFile) -> tuple[DealFile, dict[str, Any]]:
    """The file with the chains' day as `as_of`, and each chain's quotes."""
    chains, assets = {}, [table.asset for table in file.chains.values()]
    for name, table in file.chains.items():
        if assets.count(table.asset) > 1:
            raise InputError(
                f"chains.{name}.asset", f"{table.asset!r} has another chain too. Keep one for each."
            )
        path = Path(table.file)
        with _keyed(name, path):
            chains[name] = _read(path, **table.model_dump(include=_READER_KEYS))
            file = file.but(as_of=chain_day(chains[name].columns, file.as_of))
    return file, chains


def require_quotes_of(name: str, table: ChainTable, today: datetime.date) -> None:
    """Refuse the chain that an earlier day's file names, unless it now has today's quotes."""
    with _keyed(name, path := Path(table.file)):
        days = _read(path, **table.model_dump(include=_READER_KEYS)).columns["quote_date"]
    if np.datetime64(today) in days.astype("M8[D]"):
        return
    problem = f"{path} has no quotes of {today}. Save that day's download under this name"
    if np.isnat(days).all():
        problem = f"{path} does not say when it was quoted. Name it in a file with as_of = {today}"
    remedy = f"give --spot {table.asset}=X to move the smile of the position's own day"
    raise InputError(f"chains.{name}.file", f"{problem}, or {remedy}.")


def fill_from_chains(
    file: DealFile, chains: Mapping[str, Any], legs: Sequence[Leg]
) -> tuple[DealFile, dict[str, FittedChain]]:
    """The file with the rate, spots, forwards and smiles that it leaves to its chains."""
    maturity, fitted = years(file, "maturity", file.maturity), {}
    for name, chain in chains.items():
        table, key = file.chains[name], f"assets.{file.chains[name].asset}"
        own = file.assets.get(table.asset, AssetTable())
        given = given_terms(file, key, own)
        if given.keys() & {"equity", "equity_vol", "debt"}:
            problem = f"{table.asset} is a firm's value, and options are on its share."
            raise InputError(f"chains.{name}.asset", f"{problem} Name another asset.")
        if isinstance(given.get("forward"), float):
            given["forward"] = [(maturity, given["forward"])]
        request = Request(
            name=name,
            asset=table.asset,
            given=given,
            as_of=file.as_of,
            times=_times(legs, maturity, chain, file.as_of),
            strikes=[float(x) for leg in legs if table.asset in leg.assets for x in _marks(leg)],
            has_average=any(leg.fixings is not None for leg in legs),
            rate=term_from(file, "rate", file.rate),
            exercise=table.exercise and word(table.exercise),
            **table.model_dump(include=_OWN_KEYS),
        )
        with _keyed(name, asset=table.asset):
            fitted[name] = found = fit_listed(chain.columns, request, chain.notes)
        assets = file.assets | {table.asset: _filled(own, found)}
        rate = found.rate if file.rate is None else file.rate
        file = file.but(assets=assets, rate=rate)
    return file, fitted


def _times(legs: Sequence[Leg], maturity: float, chain: Any, today: datetime.date) -> list[float]:
    """The times that the legs depend on. Exercise or a barrier takes no expiry before its end."""
    ends = [maturity if leg.maturity is None else float(leg.maturity) for leg in legs]
    times = ends + [float(leg.fixings[0]) for leg in legs if leg.fixings is not None]
    listed = years_between(today, np.unique(chain.columns["expiry"]))
    for leg, end in zip(legs, ends, strict=True):
        if (leg.exercise_from is not None or leg.barrier) and (listed >= end).any():
            times = [max(time, listed[listed >= end][0]) for time in times]
    return times or [maturity]


def _marks(leg: Leg) -> list[Any]:
    return [level for level, _ in (*leg.kinks(), *filter(None, [leg.jump()]))]


def _filled(table: AssetTable, chain: FittedChain) -> AssetTable:
    asset, values = chain.asset, {}
    if table.forward is None and isinstance(asset.forward, Curve):
        values["forward"] = list(zip(asset.forward.times, asset.forward.values, strict=True))
    if table.smile is None and asset.smile:
        values["smile"] = [SmileTable.model_construct(**vars(smile)) for smile in asset.smile]
    return table.but(spot=asset.spot, **values)


@contextlib.contextmanager
def _keyed(name: str, path: Path | None = None, asset: str = "") -> Iterator[None]:
    """Errors name the chain's keys, and not the reader's options."""
    try:
        yield
    except InputError as error:
        if error.key in ("as_of", "rate") or error.key.startswith("assets."):
            raise
        if error.key == "dividends":
            example = f" They go under [assets.{asset}], as in dividends = [[2027-03-10, 0.6]]."
            raise InputError(f"assets.{asset}.dividends", error.problem + example) from None
        key = error.key if error.key in ChainTable.model_fields else "file"
        problem = str(error) if error.key == str(path) else error.problem
        flags = re.findall(r"--([a-z-]+)", problem)
        known = [y for x in flags if (y := x.replace("-", "_")) in ChainTable.model_fields]
        hint = f" Here {known[0]} is a key under [chains.{name}]." if known else ""
        raise InputError(f"chains.{name}.{key}", problem + hint) from None
