"""One leg on a later day: what it has paid, and what is left of it."""

import dataclasses
from typing import Any

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.model.dates import Day
from jaxhedge.model.legs.base import Leg
from jaxhedge.model.legs.credit import CouponBond, CreditLeg
from jaxhedge.model.numbers import replaced
from jaxhedge.past.barriers import LiveBarrier, first_crossing
from jaxhedge.past.coupons import interest_since, later_leg
from jaxhedge.past.events import Past
from jaxhedge.past.holdings import Holding


@dataclasses.dataclass(frozen=True, kw_only=True)
class Payment:
    """Cash that a leg has paid, or the end of one that pays nothing."""

    date: str
    leg: str
    """The leg's name."""
    kind: str
    """`payoff`, `exercise`, `coupon`, `accrued`, `default`, `settled`, `knocked_out`,
    `never_knocked_in`, or `index` for the gain on the trades in an index."""
    cash: float
    """Received. Negative is paid."""


class Life:
    """A holding from its trade until today. Only if it `counts_cash` are its payments sought."""

    def __init__(self, holding: Holding, past: Past, *, counts_cash: bool) -> None:
        self._holding, self._past, self._counts_cash = holding, past, counts_cash
        self._clock, self._end, settled = holding.clock, holding.end, holding.settled
        self._settled = settled if settled and past.by_now(settled.on) else None
        self.payments: list[Payment] = []
        leg = holding.leg
        if isinstance(leg, CreditLeg):
            left = self._credit(leg)
        else:
            left = None if self._settled else self._on_prices(leg)
            left = left and replaced(left, maturity=np.array(self._end - self._clock.elapsed))
        if self._settled:
            left = self._pay(self._settled.on, "settled", self._settled.cash)
        self.left: Leg | None = left
        """The leg with its times from today, or None if it is over."""

    def _pay(self, day: Day, kind: str, cash: Any) -> None:
        if self._counts_cash:
            name, cash = self._holding.name, float(cash) + 0.0
            self.payments.append(Payment(date=str(day), leg=name, kind=kind, cash=cash))

    def _unknown(self, problem: str) -> InputError:
        example = f"settled = {{ on = {self._clock.today}, cash = 1200 }}"
        return InputError(
            f"{self._holding.key}.settled", f"{problem} Add what it paid, as in {example}."
        )

    def _on_prices(self, leg: Any) -> Leg | None:
        clock, holding = self._clock, self._holding
        is_due, exercised = clock.is_past(self._end), self._exercised(leg)
        if (is_due or exercised) and not self._counts_cash:
            return None
        if holding.barrier and self._end <= 0:
            raise self._unknown("it matured before as_of, so its barrier cannot be judged.")
        if holding.barrier and (leg := self._after_barrier(leg, holding.barrier)) is None:
            return None
        leg = self._with_fixings(leg)
        if exercised:
            return self._pay(exercised, "exercise", self._payoff(leg, exercised))
        if (start := leg.exercise_from) is not None:
            leg = replaced(leg, exercise_from=np.array(max(clock.from_today(float(start)), 0.0)))
            if clock.days and clock.is_past(start) and not holding.is_told:
                self._past.prices.note(
                    f"{holding.name} counts as not exercised early. If it was, add --happened "
                    f"{holding.name}=DATE, or give the leg its settled."
                )
        if is_due:
            return self._pay(day := clock.day(self._end), "payoff", self._payoff(leg, day))
        if leg.obligor in self._past.defaults:
            if not leg.is_never_negative:
                raise self._unknown(f"{leg.obligor} has defaulted, and either side may owe.")
            share = leg.counterparty.recovery if leg.quantity > 0 else 1.0
            return replaced(leg, quantity=np.array(share * leg.quantity), counterparty=None)
        return leg

    def _exercised(self, leg: Leg) -> Day | None:
        day = None if leg.exercise_from is None else self._holding.told
        if day is None:
            return None
        start = max(float(leg.exercise_from or 0), self._holding.start)
        first, last = self._clock.day(start), self._clock.day(self._end)
        if not first <= day <= last:
            problem = f"{self._holding.name} could be exercised from {first} to {last}"
            raise InputError("happened", f"{problem}, and not on {day}. Correct the day.")
        return self._past.by_now(day)

    def _after_barrier(self, leg: Leg, live: LiveBarrier) -> Leg | None:
        clock, field = self._clock, "knock_in" if leg.knock_in else "knock_out"
        day = first_crossing(live, self._past.statements, self._past.prices)
        to_come = [x for x in live.times() if not clock.is_past(x)]
        if day is None and not clock.days:
            return leg
        if day is None and to_come:
            barrier = replaced(live.barrier, first_watch=to_come[0] - clock.elapsed)
            return replaced(leg, **{field: barrier})
        if day is None and not (live.barrier.every or clock.is_past(self._end)):
            return leg
        if (day is None) == (leg.knock_in is None):
            return replaced(leg, **{field: None})
        ended = day or min(clock.day(self._end), clock.today)
        return self._pay(ended, "knocked_out" if day else "never_knocked_in", 0)

    def _with_fixings(self, leg: Leg) -> Leg:
        """The leg with the values of the fixings before today. Today's own is the spot."""
        if not leg.is_average:
            return leg
        clock, parts = self._clock, (leg.past_times, leg.fixings)
        times = [float(time) for part in parts if part is not None for time in part]
        values = [] if leg.past_fixings is None else leg.past_fixings.tolist()
        key, remedy = f"{self._holding.key}.fixings", "give the prices with --history NAME=FILE"
        prices = self._past.prices
        times, later = prices.fixings(leg.underlying, clock, times, len(values), key, remedy)
        return leg.with_fixings([clock.from_today(x) for x in times], values + later)

    def _payoff(self, leg: Any, day: Day) -> float:
        prices, key = self._past.prices, self._holding.key
        remedy = f"add what the leg paid, as in settled = {{ on = {day}, cash = 1200 }}"
        remedy = "give it with --spot" if day == self._clock.today else remedy
        levels = list(leg.past_fixings) if leg.past_times is not None else []
        if leg.past_times is None or len(levels) < len(leg.past_times) or leg.fixings is not None:
            levels += [*prices.levels(leg.underlying, [day], key, remedy)]
        cash = float(leg.quantity * leg.payoff(np.array(np.mean(levels))))
        if (theirs := leg.counterparty) is None or cash <= 0:
            return cash
        if theirs.debt is not None:
            return cash * min(prices.on(theirs.asset, [day], key, remedy)[0] / theirs.debt, 1)
        has_defaulted = self._past.defaults.get(theirs.asset, Day.max) <= day
        return cash * (theirs.recovery if has_defaulted else 1)

    def _credit(self, leg: Any) -> Leg | None:
        clock = self._clock
        if self._end <= 0:
            if self._counts_cash and not self._settled:
                raise self._unknown("it matured before as_of, so its coupons are not known.")
            return None
        default = self._past.defaults.get(leg.obligor)
        default = default if default and default <= clock.day(self._end) else None
        if self._counts_cash and (clock.days or default):
            self._pay_credit(leg, default)
        return None if default or clock.is_past(self._end) else later_leg(leg, clock)

    def _pay_credit(self, leg: CreditLeg, default: Day | None) -> None:
        """Record a bond's or a swap's payments. A default on the day of a coupon comes first.

        What is `settled` stands for all from its day on, and for any last payment or recovery.
        """
        clock, size, is_bond = self._clock, leg.quantity * leg.face, isinstance(leg, CouponBond)
        last, interest = clock.day(self._end), size * leg.coupon * (1 if is_bond else -1)
        ends = [default, *([self._settled.on, last] if self._settled else [])]
        end, stop = min(filter(None, ends), default=Day.max), default or clock.today
        earned = interest_since(leg, clock, self._holding.start, stop, end)
        if earned.rebate and not is_bond:
            self._pay(clock.day(self._holding.start), "accrued", -interest * earned.rebate)
        for day, years in earned.coupons:
            self._pay(day, "coupon", interest * years)
        if self._settled:
            return
        if is_bond and not default and clock.is_past(self._end):
            self._pay(last, "payoff", size)
        # A swap's value is its clean upfront, so what has accrued counts as paid.
        if earned.accrued > 0 and not is_bond:
            self._pay(stop, "accrued", interest * earned.accrued)
        if default:
            self._pay(default, "default", size * (leg.recovery if is_bond else 1 - leg.recovery))
