"""Random swaps and bonds, written as deal files and quoted as γ → 0, against QuantLib.

A swap is held to `IsdaCdsEngine`, on a curve that is given, or fitted to quoted or par spreads. A
bond is held to `FixedRateBond`. Each miss is in basis points of the face.

Usage: python benchmarks/credit_sweep.py [FIRST LAST]. The default is 200 of each.
"""

import collections
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import QuantLib as ql
import tomlkit
from scipy import optimize

import jaxhedge as jh

SWAP_LIMIT, BOND_LIMIT = 0.5, 0.1
YEARS, WEEKENDS = ql.Actual365Fixed(), ql.WeekendsOnly()
CALENDARS = {None: WEEKENDS, "ECB": ql.TARGET(), "NYSE": ql.UnitedStates(ql.UnitedStates.NYSE)}
DAY_COUNTS = {
    "30/360": lambda _: ql.Thirty360(ql.Thirty360.BondBasis),
    "actual/360": lambda _: ql.Actual360(),
    "actual/365": lambda _: YEARS,
    "actual/actual": lambda schedule: ql.ActualActual(ql.ActualActual.ISMA, schedule),
}
STUBS = ("none", "short first", "long first", "short last", "long last")


class Swap(NamedTuple):
    upfront: float
    rebate: float
    spread: float


def market_day(rng, today):
    """The top of a deal file of this day, and its rates as QuantLib's."""
    ql.Settings.instance().evaluationDate = today
    ends, rates = [today + 500, today + 20_000], rng.uniform(-0.01, 0.08, 2).tolist()
    curve = ql.ForwardCurve([today, *ends], [rates[0], *rates], YEARS)
    top = {"as_of": today.to_date(), "risk_aversion": 1e-8}
    top["rate"] = [[day.to_date(), x] for day, x in zip(ends, rates, strict=True)]
    return top, ql.YieldTermStructureHandle(curve)


def loaded(tables):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "deal.toml")).write_text(tomlkit.dumps(tables))
        return jh.load_deal(path)


def standard_swap(today, maturity, coupon, recovery, rates, steps):
    """ISDA's contract on a face of 1. `steps` are pairs of a day and the hazard until then."""
    rules = ql.Following, ql.Unadjusted, ql.DateGeneration.CDS, False
    # QuantLib leaves out the day of maturity if there is only one period, so one more is past.
    schedule = ql.Schedule(today - 100, maturity, ql.Period("3M"), WEEKENDS, *rules)
    terms = ql.Protection.Buyer, 1.0, 0.0, coupon, schedule, ql.Following, ql.Actual360()
    terms += True, True
    days = today, WEEKENDS.advance(today, 3, ql.Days)
    swap = ql.CreditDefaultSwap(*terms, *days, ql.FaceValueClaim(), ql.Actual360(True), True, today)
    ends, hazards = zip((today, steps[0][1]), *steps, (today + 19_000, steps[-1][1]), strict=True)
    curve = ql.DefaultProbabilityTermStructureHandle(ql.HazardRateCurve(ends, hazards, YEARS))
    swap.setPricingEngine(ql.IsdaCdsEngine(curve, recovery, rates))
    # In the last period it counts that extra day in the rebate too, where the contract does not.
    is_last = [*schedule][-2] <= today
    rebate = swap.accrualRebate().amount() - is_last * coupon / 360
    cash, protection = swap.fairUpfront() - swap.accrualRebate().amount(), swap.defaultLegNPV()
    annuity = -(swap.couponLegNPV() + rebate * rates.discount(days[1])) / coupon
    return Swap(cash + rebate, rebate, protection / annuity)


def random_swap(seed):
    """A deal, and QuantLib's figures for it. Every fourth is traded within days of a coupon."""
    rng = np.random.default_rng(seed)
    today = ql.Date(1, 1, 2026) + int(rng.integers(1500))
    if seed % 4 == 0:
        today = ql.Date(20, 3 * int(rng.integers(1, 5)), today.year()) + int(rng.integers(-3, 3))
    today = WEEKENDS.adjust(today, ql.Preceding)
    top, rates = market_day(rng, today)
    first = ql.Date(20, 3 * ((today.month() + 2) // 3), today.year())
    first += ql.Period(3 * (first <= WEEKENDS.advance(today, 1, ql.Days)), ql.Months)
    ends = [first + ql.Period(x, ql.Years) for x in (1, 3, 5)]
    maturity = first + ql.Period(int(rng.choice([0, 1, 2, 5, 10])), ql.Years)
    # Each step is up to three times or a third of the last, so curves rise, fall or have a hump.
    hazards = np.exp(rng.uniform(np.log(0.002), np.log(0.3)) + rng.uniform(-1.1, 1.1, 3).cumsum())
    steps = list(zip(ends, hazards.tolist(), strict=True))
    coupon, recovery = float(rng.choice([0.01, 0.05])), float(rng.choice([0.2, 0.25, 0.4]))

    def swap(end, steps):
        return standard_swap(today, end, coupon, recovery, rates, steps)

    def flat(end):
        """The curve of one step that gives this swap the same upfront."""
        upfront = swap(end, steps).upfront
        hazard = optimize.brentq(lambda x: swap(end, [(end, x)]).upfront - upfront, 1e-9, 20)
        return [(end, hazard)]

    def spread_under(steps):
        """The claim's par spread, and the upfront's slope in it."""
        here, wider = (swap(maturity, [(end, x + y) for end, x in steps]) for y in (0, 1e-5))
        return here.spread, (wider.upfront - here.upfront) / (wider.spread - here.spread)

    leg = {"type": "cds", "asset": "a", "face": 1, "coupon": coupon, "recovery": recovery}
    asset, proxies = {"hazard": [[day.to_date(), x] for day, x in steps]}, {}
    if form := [None, "spread", "par_spread"][seed % 3]:
        for end in ends:
            spread = swap(end, flat(end) if form == "spread" else steps).spread
            quote = {"maturity": end.to_date(), "quoted_as": form, "price": spread}
            proxies[f"y{end.year()}"] = leg | quote
        asset = {"hazard_from": list(proxies)}
    tables = top | {"maturity": maturity.to_date(), "assets": {"a": asset}, "claim": [leg]}
    own = swap(maturity, steps)
    truths = {
        "price": (own.upfront, 1),
        "accrued": (100 * own.rebate, 0.01),
        "cash": (own.upfront - own.rebate, 1),
        "spread": spread_under(flat(maturity)),
        "par_spread": spread_under(steps),
    }
    return loaded(tables | {"proxies": proxies}), truths


def random_schedule(rng, today, stub, months):
    """A bond's keys for its dates, and its schedule. Half roll on the 28th or a later day."""
    tenor, roll = ql.Period(months, ql.Months), today + int(rng.integers(5, 28 * months))
    if rng.random() < 0.5:
        roll = ql.Date.endOfMonth(roll) - int(rng.choice([0, 0, 0, 1, 2]))
        roll = roll if roll > today + 4 else ql.Date.endOfMonth(roll + 10)
    count, extra = int(rng.choice([1, 4, 10])), int(rng.integers(1, 27 * months))
    keeps_ends = ql.Date.isEndOfMonth(roll)

    def rolled(periods):
        return ql.NullCalendar().advance(
            roll, periods * months, ql.Months, ql.Unadjusted, keeps_ends
        )

    start, end, first, last = rolled(-3), rolled(count), ql.Date(), ql.Date()
    if stub.endswith("first"):
        start = rolled(-1) + extra * (1 if stub == "short first" else -1)
        first = roll if stub == "long first" else first
    elif stub.endswith("last"):
        last, end = end, (end if stub == "short last" else rolled(count + 1)) + extra
    if stub in ("none", "short first"):
        keeps_ends = ql.Date.isEndOfMonth(end)
    rule = ql.DateGeneration.Forward if stub.endswith("last") else ql.DateGeneration.Backward
    start = rolled(-12 // months * 4) if stub.endswith("last") or stub == "none" else start
    rules = ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, rule, keeps_ends
    schedule = ql.Schedule(start, end, tenor, *rules, first, last)
    days = [x.to_date() for x in schedule]
    keys = {"issued": days[0]} if stub.endswith("first") else {}
    keys |= {} if stub in ("none", "short first") else {"coupon_times": days[1:-1]}
    return keys, schedule


def random_bond(seed):
    """A deal, and QuantLib's figures for it. Its hazard is fitted to its own quote."""
    rng = np.random.default_rng(seed)
    today = WEEKENDS.adjust(ql.Date(1, 1, 2026) + int(rng.integers(1500)))
    frequency, name = int(rng.choice([1, 2, 2, 4, 12])), [*CALENDARS][rng.integers(3)]
    calendar, day_count = CALENDARS[name], [*DAY_COUNTS][seed % 4]
    top, rates = market_day(rng, today := calendar.adjust(today))
    keys, schedule = random_schedule(rng, today, STUBS[seed % 5], 12 // frequency)
    days, coupon = int(rng.integers(4)), rng.uniform(0.005, 0.12)
    if day_count == "actual/actual" and not calendar.isBusinessDay(schedule.endDate()):
        # QuantLib has no such yield for a payment that is moved beyond the schedule.
        name, calendar, days = None, WEEKENDS, 0
    name, count = name or ("weekends" if days else None), DAY_COUNTS[day_count](schedule)
    moves = ql.Following if name else ql.Unadjusted
    terms = schedule, [coupon], count, moves, 100.0, schedule[0], calendar
    bond = ql.FixedRateBond(days, 1.0, *terms)
    compounding, spread = (ql.Compounded, frequency), rng.uniform(0.002, 0.06)
    shift = ql.QuoteHandle(ql.SimpleQuote(spread))
    risky = ql.ZeroSpreadedTermStructure(rates, shift, *compounding)
    bond.setPricingEngine(ql.DiscountingBondEngine(ql.YieldTermStructureHandle(risky)))
    clean = ql.BondPrice(bond.cleanPrice(), ql.BondPrice.Clean)
    rate = bond.bondYield(clean, count, *compounding, ql.Date(), 1e-13)
    duration = ql.BondFunctions.duration(bond, rate, count, *compounding)

    leg = {"type": "coupon_bond", "asset": "a", "face": 1, "coupon": coupon, "recovery": 0} | keys
    leg |= {"frequency": frequency, "day_count": day_count, "settlement_days": days}
    leg |= {"calendar": name} if name else {}
    tables = top | {"maturity": schedule.endDate().to_date(), "claim": [leg]}
    quotes = {"per_100": bond.cleanPrice(), "yield": rate, "spread": spread}
    form = [*quotes][seed % 3]
    tables["proxies"] = {"same": leg | {"quoted_as": form, "price": quotes[form]}}
    truths = {
        "price": (bond.dirtyPrice() / 100, 1),
        "per_100": (bond.cleanPrice(), 0.01),
        "accrued": (bond.accruedAmount(), 0.01),
        "yield_to_maturity": (rate, duration),
        "spread": (spread, duration),
    }
    return loaded(tables | {"assets": {"a": {"hazard_from": "same"}}}), truths


def quoted(deal):
    """The bid and its `bond` figures. No proxy is traded, so the price is the solver's own."""
    bid = jh.quote(deal, side="bid", alpha={}).bid
    assert bid.status == "ok", bid.message
    return {"price": bid.price} | vars(bid.bond)


def misses(figures, truths):
    """By figure, what its gap from the truth is worth in basis points of the face."""
    return {name: 1e4 * abs(figures[name] - x) * weight for name, (x, weight) in truths.items()}


def main(first=0, last=200):
    failures = 0
    for make, limit in ((random_swap, SWAP_LIMIT), (random_bond, BOND_LIMIT)):
        found = collections.defaultdict(list)
        for seed in range(first, last):
            if seed % 20 == 0:
                jax.clear_caches()
            deal, truths = make(seed)
            for name, miss in misses(quoted(deal), truths).items():
                found[name].append(miss)
                if not miss <= limit:
                    failures += 1
                    print(f"{make.__name__}({seed}): {name} is off by {miss:.3f} bp", flush=True)
        for name, sizes in found.items():
            figures = f"median {np.median(sizes):.1e}, worst {max(sizes):.1e}"
            print(f"{make.__name__} {name}: {figures} bp, of {limit} allowed", flush=True)
    return failures


if __name__ == "__main__":
    sys.exit(bool(main(*map(int, sys.argv[1:]))))
