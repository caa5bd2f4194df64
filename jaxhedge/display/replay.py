"""A replay as tables, with what it can and cannot show."""

from typing import Any

from jaxhedge.display.numbers import span
from jaxhedge.display.quote.tables import warning_blocks
from jaxhedge.display.risk import REGRESSION, outcome_table
from jaxhedge.display.table import Block
from jaxhedge.risk.paths.replay import Replay


def replay_blocks(title: str, replay: Replay) -> list[Block]:
    windows, settings = replay.windows, replay.settings
    if not replay.outcomes:
        return [title, "No side had a price in two windows.", *warning_blocks(replay.warnings)]
    blocks: list[Block] = [
        f"{title}\n{len(windows)} windows of {span(replay.years)}, from {windows[0].start} to "
        f"{windows[-1].end}"
    ]
    for side, outcomes in replay.outcomes.items():
        blocks.append(outcome_table(side, outcomes, settings["confidence"]))
    every = "daily" if settings["every"] == 1 else f"every {settings['every']} days with prices"
    blocks.append(
        "Profit and loss of a deal done at its price in each window, with prices scaled to start "
        "at the deal's spots. VaR, expected shortfall (ES) and the worst are losses. Volatilities "
        f"and correlations use {span(settings['lookback'])} of prices before each start. Indices "
        f"are traded {every} at {settings['cost']:g} bp, as prices that earn no income and are "
        "financed at the deal's rate."
    )
    if any("proxies" in x for x in replay.outcomes.values()):
        blocks.append(
            "No option quotes were used: each proxy was priced by the model at its trailing "
            "volatility, with the deal's relative spread, and paid off on real prices. A market's "
            "premium for volatility would shift the means. Such quotes leave nothing to bet on, so "
            "each trade is a hedge alone."
        )
    if any("regression" in x for x in replay.outcomes.values()):
        blocks.append(REGRESSION)
    count = replay.independent_windows
    overlap = f"The windows overlap and are not independent: only {count} would fit end to end. "
    blocks.append(
        overlap
        * (count < len(windows))
        + f"A deviation is good to about {1 / (2 * max(count - 1, 1)) ** 0.5:.0%}, or worse with "
        "heavy tails. VaR and ES rest on few windows."
    )
    return blocks + warning_blocks(replay.warnings)


def replay_rows(replay: Replay) -> list[dict[str, Any]]:
    """A row for each side of each window."""
    return [
        {"start": window.start, "end": window.end, "side": side}
        | vars(x.mark)
        | {f"pnl.{hedge}": value for hedge, value in x.pnl.items()}
        | {f"alpha.{hedge}.{name}": y[name] for hedge, y in x.alpha.items() for name in y}
        | {f"vol.{name}": value for name, value in window.vol.items()}
        for window in replay.windows
        for side, x in window.sides.items()
    ]
