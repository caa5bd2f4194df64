"""A book on a later day: what its legs have paid, and what is left of them."""

import dataclasses
from typing import Any

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.files.deal.schema import BarrierTable, DealFile
from jaxhedge.loading.dates import Clock, signed_years
from jaxhedge.loading.legs import leg_from, word
from jaxhedge.loading.past_prices import with_past_fixings
from jaxhedge.model.events import Barrier
from jaxhedge.model.legs.base import Leg
from jaxhedge.model.legs.credit import CouponBond, CreditLeg
from jaxhedge.positions.events import PastEvents, by_then, first_crossing, watch_times
from jaxhedge.positions.position import Day, Position


@dataclasses.dataclass(frozen=True, kw_only=True)
class Payment:
    date: str
    leg: str
    """Its name, or else its key."""
    kind: str
    """`payoff`, `coupon`, `accrued`, `default`, `settled`, `knocked_out` or `never_knocked_in`."""
    cash: float
    """Received. Negative is paid."""


@dataclasses.dataclass(frozen=True)
class Standing:
    legs: list[Any]
    """The tables of those that are left, with times in years from today."""
    payments: list[Payment]
    paid: float | None
    """For all the legs. None unless each one says; and then `payments` is empty."""


def standing(
    position: Position, today: Day | None, events: PastEvents, *, counts_cash: bool
) -> Standing:
    held = [(key, x) for key, x in position.legs if x.traded is None or x.traded <= today]
    counts_cash = counts_cash and all(x.paid is not None for _, x in held)
    legs, payments = [], []
    with position.named():
        for key, table in held:
            life = Life(position.file, key, table, position.clock(today), events, counts_cash)
            left = life.left()
            legs += [left.but(paid=None, traded=None, settled=None)] if left else []
            payments += life.payments
    return Standing(legs, payments, sum(x.paid for _, x in held) if counts_cash else None)


class Life:
    """One leg, from the day of its trade until today."""

    def __init__(
        self,
        file: DealFile,
        key: str,
        table: Any,
        clock: Clock,
        events: PastEvents,
        counts_cash: bool,
    ) -> None:
        self.file, self.key, self.table, self.clock = file, key, table, clock
        self.events, self.counts_cash, self.payments = events, counts_cash, []
        self.name = getattr(table, "name", None) or key
        self.start = self._years("traded", getattr(table, "traded", None) or 0.0)
        self.end = self._years("maturity", table.maturity)
        settled, until = getattr(table, "settled", None), events.prices.frozen or clock.today
        self.settled = settled if settled and settled.on <= until else None

    def left(self) -> Any:
        """Its table as of today, or None if it is over. This records its payments."""
        is_credit = word(self.table.type) in ("cds", "coupon_bond")
        table = self._credit() if is_credit else None if self.settled else self._struck()
        if self.settled:
            return self._pay(self.settled.on, "settled", self.settled.cash)
        return table and table.but(maturity=self.end - self.clock.elapsed)

    def _years(self, field: str, time: Any) -> Any:
        return signed_years(self.file, f"{self.key}.{field}", time)

    def _pay(self, day: Day, kind: str, cash: Any) -> None:
        if self.counts_cash:
            self.payments.append(
                Payment(date=str(day), leg=self.name, kind=kind, cash=float(cash) + 0.0)
            )

    def _unknown(self, problem: str) -> InputError:
        return InputError(
            f"{self.key}.settled",
            f"{problem} Add what it paid, as in "
            f"settled = {{ on = {self.clock.today}, cash = 1200 }}.",
        )

    def _struck(self) -> Any:
        clock, table = self.clock, self.table
        undated = {"maturity": None, "past_fixings": None, "exercise_from": None}
        leg = leg_from(self.file, self.key, table.but(**undated, fixings=table.fixings and [1.0]))
        is_due = clock.is_past(self.end)
        if is_due and not self.counts_cash:
            return None
        if leg.barrier and (table := self._after_barrier(leg, leg.barrier)) is None:
            return None
        table = with_past_fixings(self.file, self.key, table, clock, self.events.prices)
        if table.exercise_from is not None:
            start = self._years("exercise_from", table.exercise_from)
            table = table.but(exercise_from=max(start - clock.elapsed, 0.0))
            if clock.days and clock.is_past(start):
                self.events.prices.note(
                    f"{self.name} counts as not exercised. If it was, give the leg its settled."
                )
        if is_due:
            return self._pay(clock.day(self.end), "payoff", self._payoff(leg, table))
        if leg.obligor in self.events.defaults:
            if not leg.is_never_negative:
                raise self._unknown(f"{leg.obligor} has defaulted, and either side may owe.")
            share = table.counterparty.recovery if table.quantity > 0 else 1.0
            table = table.but(quantity=share * table.quantity, counterparty=None)
        return table

    def _after_barrier(self, leg: Leg, barrier: Barrier) -> Any:
        clock, field = self.clock, "knock_in" if leg.knock_in else "knock_out"
        if self.name in (told := self.file.happened | {**self.events.told}):
            until = min(clock.day(self.end), self.events.prices.frozen or clock.today)
            day = by_then(told[self.name], until)
        else:
            span = clock, self.start, self.end, self.events.prices
            day = first_crossing(f"{self.key}.{field}", self.name, barrier, leg.underlying, *span)
        to_come = [x for x in watch_times(barrier, self.end) if not clock.is_past(x)]
        is_open = to_come if barrier.every else not clock.is_past(self.end)
        if day is None and is_open:
            first = float(to_come[0] - clock.elapsed) if barrier.every and clock.days else None
            own: BarrierTable = getattr(self.table, field)
            return self.table.but(**{field: own.but(first_watch=first or own.first_watch)})
        if (day is None) == (leg.knock_in is None):
            return self.table.but(**{field: None})
        ended = day or min(clock.day(self.end), clock.today)
        return self._pay(ended, "knocked_out" if day else "never_knocked_in", 0)

    def _payoff(self, leg: Leg, table: Any) -> float:
        prices, day = self.events.prices, self.clock.day(self.end)
        remedy = f"add what the leg paid, as in settled = {{ on = {day}, cash = 1200 }}"
        if day == self.clock.today:
            remedy = "give it with --spot"
        levels = list(table.past_fixings or ())
        if not table.fixings or len(levels) < len(table.fixings):
            levels += [*prices.levels(leg.underlying, [day], self.key, remedy)]
        cash = float(leg.quantity * leg.payoff(np.array(np.mean(levels))))  # pyright: ignore[reportArgumentType]
        if (theirs := table.counterparty) is None or cash <= 0:
            return cash
        if theirs.debt is not None:
            return cash * min(prices.on(theirs.asset, [day], self.key, remedy)[0] / theirs.debt, 1)
        has_defaulted = self.events.defaults.get(theirs.asset, Day.max) <= day
        return cash * (theirs.recovery if has_defaulted else 1)

    def _credit(self) -> Any:
        clock = self.clock
        if self.end <= 0:
            if self.counts_cash and not self.settled:
                raise self._unknown("it matured before as_of, so its coupons are not known.")
            return None
        leg: Any = leg_from(self.file, self.key, self.table)
        times = np.append(leg.earlier_times(self.end), self.end).tolist()
        default = self.events.defaults.get(leg.obligor)
        default = default and by_then(default, clock.day(self.end))
        if clock.days:
            self._pay_credit(leg, times, default)
        if default or clock.is_past(self.end):
            return None
        last = times[0] - 1 / leg.frequency if leg.coupon_times is None else leg.coupon_times[0]
        last = max([float(last), *filter(clock.is_past, times)])
        later = [x - clock.elapsed for x in times[:-1] if not clock.is_past(x)]
        moved = [min(last - clock.elapsed, 0.0), *later]
        return self.table.but(coupon=float(leg.coupon), coupon_times=moved)

    def _pay_credit(self, leg: CreditLeg, times: list[float], default: Day | None) -> None:
        """A default on the day of a coupon comes first.

        What is `settled` stands for all from its day on, and for any last payment or recovery.
        """
        clock, size, is_bond = self.clock, leg.quantity * leg.face, isinstance(leg, CouponBond)
        ends = [default, *([self.settled.on, clock.day(self.end)] if self.settled else [])]
        end, since = min(filter(None, ends), default=Day.max), self.start
        for time in times:
            if self.start < time and clock.is_past(time) and (day := clock.day(time)) < end:
                share = 1 / leg.frequency if is_bond else since - time
                self._pay(day, "coupon", size * leg.coupon * share)
                since = time
        if self.settled:
            return
        if is_bond and since == self.end:
            self._pay(clock.day(self.end), "payoff", size)
        # A swap is valued with its coupon accruing from today, so what has accrued counts as paid.
        stop = default or clock.today
        if not is_bond and since < self.end and (accrued := self._years("", stop) - since) > 0:
            self._pay(stop, "accrued", -size * leg.coupon * accrued)
        if default:
            self._pay(default, "default", size * (leg.recovery if is_bond else 1 - leg.recovery))
