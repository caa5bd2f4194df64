"""A deal file to start from, written for a downloaded chain."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from jaxhedge.chains.parity import pairs
from jaxhedge.chains.read import load_chain
from jaxhedge.errors import InputError
from jaxhedge.files.wording import option
from jaxhedge.loading.chains import fit_chain

_CONTRACT, _CONTRACTS = 100, 10
# In days: the expiry nearest to this is offered.
_TERM = 120

_TEXT = """\
# A put at a strike that is not listed, hedged with the listed options. Edit the claim.
maturity = {expiry}     # a listed expiry, or any date up to the last, {last}
risk_aversion = {aversion:.1e}   # per unit of money; `jaxhedge calibrate` can find yours
{top}
[chains.listed]
{source}asset = "underlying"
multiplier = {contract}        # units in a contract
{exercise}
{asset}
[[claim]]
type = "put"
asset = "underlying"
strike = {strike:.10g}
quantity = {quantity}
"""


def deal_for_chain(path: Path, folder: Path, **reading: Any) -> tuple[str, list[str]]:
    """The text of a deal in `folder`, and the keys in it that only the user can fill in.

    `reading` has options of `read_chain`, which the deal then has too.
    """
    chain = load_chain(path, **reading).columns
    if np.isnat(chain["expiry"]).all():
        remedy = f"Give the day with {option('expiry', 'YYYY-MM-DD')}."
        raise InputError(str(path), f"no option has an expiry. {remedy}")
    quoted, today = (chain["bid"] > 0) & ~np.isnat(chain["expiry"]), chain["quote_date"]
    today = today[~np.isnat(today)].max() if not np.isnat(today).all() else None
    quoted &= True if today is None else chain["expiry"] > today
    if not quoted.any():
        raise InputError(str(path), "no option has a bid and an expiry to come. Download it again.")
    days = np.unique(chain["expiry"][quoted])
    day = days[-1] if today is None else days[abs(days - today - _TERM).argmin()]
    options = {key: x[quoted & (chain["expiry"] == day)] for key, x in chain.items()}
    has_pairs, has_level = len(pairs(options).strike) > 1, (options["underlying"] > 0).any()
    lacking = {"as_of": today is None, "rate": not has_pairs, "spot": not (has_pairs or has_level)}

    strikes, style = np.unique(options["strike"]), None
    level = np.median(strikes)
    if not any(lacking.values()):
        try:
            account = fit_chain(path, "underlying", expiries=[str(day)], **reading).account
            style, found = account.exercise, account.expiries[0]
            level = found.forward * np.exp(-0.7 * found.vol * found.maturity**0.5)
        except InputError as error:
            if error.key == "root":
                raise
            # Whatever else is wrong, pricing the deal says so with the key to change.
            lacking = {key: key == error.key.rpartition(".")[2] for key in lacking}
    above = min(max(np.searchsorted(strikes, level), 1), len(strikes) - 1)
    strike = (strikes[above - 1] + strikes[above]) / 2
    lines = {
        "as_of": "# as_of = YYYY-MM-DD  # fill in: the day of the quotes\n",
        "rate": "# rate = 0.04         # fill in: the chain does not imply one\n",
        "spot": "\n[assets.underlying]\n# spot = 100          # fill in, with any dividend_yield\n",
    }
    lines = {key: line * lacking[key] for key, line in lines.items()}
    is_inside = path.resolve().is_relative_to(folder.resolve())
    name = os.path.relpath(path.resolve(), folder.resolve()) if is_inside else path.resolve()
    text = _TEXT.format(
        expiry=day,
        last=days[-1],
        aversion=30 / (_CONTRACT * _CONTRACTS * strike),
        top=lines["as_of"] + lines["rate"],
        source=tomlkit.dumps({"file": Path(name).as_posix()} | reading),
        contract=_CONTRACT,
        exercise=f'exercise = "{style}"' if style else '# exercise = "american"  # or "european"',
        asset=lines["spot"],
        strike=strike,
        quantity=_CONTRACT * _CONTRACTS,
    )
    return text, [key for key, is_lacking in lacking.items() if is_lacking]
