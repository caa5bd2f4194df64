"""The risk aversion behind each out-of-the-money option of a chain."""

import collections
import dataclasses
import datetime
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxhedge.calibration.batches import Batches
from jaxhedge.calibration.expiries import Assumptions, Expiry, expiries
from jaxhedge.calibration.fit import MAX_QUOTES
from jaxhedge.calibration.results import Observation
from jaxhedge.chains.screen import Columns, screen
from jaxhedge.errors import InputError, Status
from jaxhedge.pricing.pricer import with_risk_aversion
from jaxhedge.resolve.resolved import resolve
from jaxhedge.shown import Shown
from jaxhedge.solvers.grid.strang.solver import Strang

# The wings' weight lies tens of deviations out, in a layer next to the strike.
SOLVER = Strang(nodes=4001, steps=1, width=8)

_IN_THE_MONEY = "in the money"


@dataclasses.dataclass(frozen=True, kw_only=True)
class SmilePoint:
    """One quote of the chain. Prices are for one unit, as quoted."""

    expiry: str | None
    strike: float | None
    type: str
    bid: float | None
    ask: float | None
    early_exercise: float | None = None
    """The part of an American quote that pays for that right. The rest was inverted."""
    side: str | None = None
    """The one that was inverted."""
    neutral_price: float | None = None
    """Without risk aversion."""
    risk_aversion: float | None = None
    error: float | None = None
    """The numerical error in `risk_aversion`."""
    times_notional: float | None = None
    """`γ × size × strike`."""
    repriced: float | None = None
    """That side's price at `risk_aversion`."""
    reason: str | None = None
    """Why there is no risk aversion."""


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Smile(Shown):
    as_of: str
    assumptions: Assumptions
    expiries: list[Expiry]
    points: list[SmilePoint]
    """One for every quote of the chain."""
    warnings: list[str]

    @property
    def implied(self) -> list[SmilePoint]:
        return [point for point in self.points if point.risk_aversion is not None]

    @property
    def left_out(self) -> dict[str, int]:
        """How many quotes have no risk aversion, by reason."""
        return dict(collections.Counter(x.reason for x in self.points if x.reason).most_common())

    def observations(self) -> list[Observation]:
        """The quotes that gave a risk aversion, for `fit_risk_aversion`."""
        markets, size, points = {x.expiry: x for x in self.expiries}, self.assumptions.size, []
        for x in map(dataclasses.asdict, self.implied):
            deal = markets[x["expiry"]].deal(x["type"], x["strike"], self.assumptions)
            points.append(
                Observation(
                    with_risk_aversion(deal, x["risk_aversion"]),
                    size * (x[x["side"]] - x["early_exercise"]),
                    side=x["side"],
                    spread=size * (x["ask"] - x["bid"]) or None,
                    name=f"{x['expiry']} {x['type']} {x['strike']:g}",
                )
            )
        return points

    def to_dict(self) -> dict[str, Any]:
        return dataclasses.asdict(self) | {"left_out": self.left_out}


def smile(
    chain: Columns,
    given: Assumptions,
    as_of: datetime.date | None,
    progress: Callable[[str], None],
) -> Smile:
    today, reasons = screen(chain, as_of)
    is_sound, premiums = reasons == "", np.zeros(len(reasons))
    if is_sound.sum() > 2 * MAX_QUOTES:
        raise InputError(
            "chain", f"{is_sound.sum():,} quotes are too many. Keep at most {2 * MAX_QUOTES:,}."
        )
    progress("implying forwards and volatilities")
    sound = {key: x[is_sound] for key, x in chain.items()}
    markets, premiums[is_sound], warnings = expiries(sound, today, given)
    chosen = {}
    for row in np.flatnonzero(is_sound):
        if isinstance(market := markets[chain["expiry"][row]], str):
            reasons[row] = market
        elif (chain["type"][row] == "call") == (chain["strike"][row] < market.forward):
            reasons[row] = _IN_THE_MONEY
        else:
            chosen[row] = market
    progress(f"inverting {len(chosen):,} quotes")
    found = _inverted(chain, premiums, chosen, given) if chosen else {}

    def point(row: int) -> SmilePoint:
        numbers = {key: float(chain[key][row]) for key in ("strike", "bid", "ask")}
        return SmilePoint(
            expiry=None if np.isnat(day := chain["expiry"][row]) else str(day),
            type=str(chain["type"][row]),
            **{key: x if np.isfinite(x) else None for key, x in numbers.items()},  # pyright: ignore[reportArgumentType]
            **found.get(row, {"reason": str(reasons[row])}),
        )

    return Smile(
        as_of=str(today),
        assumptions=given,
        expiries=[x for x in markets.values() if isinstance(x, Expiry)],
        points=[point(row) for row in range(len(reasons))],
        warnings=warnings,
    )


def _inverted(
    chain: Columns, premiums: np.ndarray, markets: dict[int, Expiry], given: Assumptions
) -> dict[int, dict[str, Any]]:
    """A quote above the price without risk aversion can only be an ask, and one below it a bid."""
    rows, size = list(markets), given.size
    deals = [resolve(markets[i].deal(chain["type"][i], chain["strike"][i], given)) for i in rows]
    solvers, early = [SOLVER] * len(rows), premiums[rows].tolist()
    bid, ask = chain["bid"][rows] - early, chain["ask"][rows] - early
    neutral = Batches(deals, ["bid"] * len(rows), solvers).price(np.zeros((len(rows), 1))).price
    is_ask = size * (bid + ask) / 2 > neutral
    sides, quotes = np.where(is_ask, "ask", "bid").tolist(), size * np.where(is_ask, ask, bid)
    batches = Batches(deals, sides, solvers)
    implied: Any = batches.imply(quotes)
    again = batches.price(np.nan_to_num(implied.risk_aversion)[:, None])

    def outcome(i: int) -> dict[str, Any]:
        value = max(float(np.nan_to_num(neutral[i])), 0) / size + early[i]
        known = {"early_exercise": early[i], "side": sides[i], "neutral_price": value}
        if implied.status[i] == Status.UNATTAINABLE:
            is_call_sold = is_ask[i] and chain["type"][rows[i]] == "call"
            beyond = "any finite ask of a call" if is_call_sold else f"every {sides[i]} in reach"
            return known | {"reason": f"{'above' if is_ask[i] else 'below'} {beyond}"}
        risk_aversion, slope = float(implied.risk_aversion[i]), abs(again.slopes[i, 0])
        miss = again.error[i] + abs(again.price[i] - quotes[i])
        if not miss < risk_aversion * slope:
            return known | {"reason": "the price does not fix γ within its numerical error"}
        return known | {
            "risk_aversion": risk_aversion,
            "error": float(miss / slope),
            "times_notional": risk_aversion * size * float(chain["strike"][rows[i]]),
            "repriced": float(again.price[i]) / size + early[i],
        }

    return {row: outcome(i) for i, row in enumerate(rows)}
