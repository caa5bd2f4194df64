"""Trading time. A Monday's return varies like one day's, not like three days'."""

import numpy as np

from jaxhedge.model.dates import DAYS_A_YEAR


def trading_time(dates: np.ndarray) -> tuple[np.ndarray, float]:
    """For ascending distinct dates, the trading days since the first, and the years in one.

    The dates themselves show which days of the week are open. The trading days share out the
    calendar span, so an annual variance needs no convention such as 252.
    """
    days = dates.astype("datetime64[D]").astype(np.int64)
    calendar = np.arange(days[0], days[-1] + 1)
    is_priced = np.isin(calendar, days)
    is_usual = np.bincount(days % 7, minlength=7) >= 0.03 * len(days)
    is_open = is_priced | is_usual[calendar % 7]
    steps = np.diff(np.cumsum(is_open)[is_priced])
    if np.mean(steps == 1) > 0.9:
        # Where nearly every open day has a price, the odd one that has none was a holiday.
        steps = np.where(steps == 2, 1, steps)
    ticks = np.concatenate([[0], np.cumsum(steps)])
    return ticks, float((days[-1] - days[0]) / DAYS_A_YEAR / ticks[-1])
