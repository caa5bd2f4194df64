"""Real prices of a deal's assets and indices, on the days that they share."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxhedge.errors import InputError, listing, suggestion
from jaxhedge.model.assets import Firm
from jaxhedge.model.deal import Deal


def aligned_prices(
    deal: Deal, names: tuple[str, ...], histories: Mapping[str, Any], splits: Any
) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[str]]:
    """The days that all the series share, the prices for returns and for payoffs, and warnings."""
    from jaxhedge.estimation.inputs import require_no_split, screen_all
    from jaxhedge.files.history.traded_prices import with_dividends_paid

    for name in histories.keys() - set(deal.market.names):
        hint = suggestion(str(name), deal.market.names)
        raise InputError("histories", f"no asset or index is {name!r}. {hint}")
    if missing := [name for name in names if name not in histories]:
        raise InputError("histories", f"missing {listing(missing)}. Give each a history.")
    for firm in (x for x in deal.market.assets if isinstance(x, Firm) and x.name in names):
        raise InputError(
            f"assets.{firm.name}",
            "a history of its shares is not one of the firm's value. Give it a spot and a vol, and "
            "a history of that value.",
        )
    # Whether a series is stale is judged on all of it, which would let later prices act earlier.
    screened = screen_all({name: histories[name] for name in names}, splits, drops_stale=False)
    days = functools.reduce(np.intersect1d, [x.trades.dates for x in screened.values()])
    if len(days):
        require_no_split(screened, days)
    warnings = [warning for x in screened.values() for warning in x.warnings]
    prices, traded = np.zeros((2, len(days), len(names)))
    for i, (name, x) in enumerate(screened.items()):
        rows = np.searchsorted(x.trades.dates, days)
        # Whoever holds an index earns its dividends, and a leg does not.
        prices[:, i] = traded[:, i] = x.trades.prices[rows]
        if name in deal.market.index_names:
            continue
        if (paid := with_dividends_paid(x.trades.prices, x.traded)) is None:
            raise InputError(
                x.trades.label,
                "it has only adjusted prices, and legs pay on traded ones. Give a file that has "
                "the unadjusted close, or a Series of that close.",
            )
        traded[:, i] = paid[rows]
    if len(days) > 1 and (gaps := np.diff(days).astype(int)).max() > 14:
        warnings.append(
            f"The series share no price for {gaps.max()} days after {days[gaps.argmax()]}."
        )
    return days, prices, traded, warnings
