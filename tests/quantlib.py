"""QuantLib's values on the market of `deals.one_asset` with its default drift, by days."""

import numpy as np
import QuantLib as ql

TODAY, COUNT = ql.Date(1, 1, 2025), ql.Actual365Fixed()


def process(spot=100.0, rates=None, vols=None):
    ql.Settings.instance().evaluationDate = TODAY
    return ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        ql.YieldTermStructureHandle(rates or ql.FlatForward(TODAY, 0.05, COUNT)),
        ql.BlackVolTermStructureHandle(
            vols or ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.3, COUNT)
        ),
    )


def value(option, engine):
    option.setPricingEngine(engine)
    return option.NPV()


def american(kind, strike, spot=100.0, days=365):
    engine = ql.QdFpAmericanEngine(process(spot), ql.QdFpAmericanEngine.highPrecisionScheme())
    payoff = ql.PlainVanillaPayoff(getattr(ql.Option, kind.capitalize()), strike)
    return value(ql.VanillaOption(payoff, ql.AmericanExercise(TODAY, TODAY + days)), engine)


def american_put(spot):
    return american("put", 100, spot)


def vesting_put(strike, day):
    """The mean of the American put's value on the day that it vests."""
    z, time = np.linspace(-6, 6, 61) if day else np.zeros(1), day / 365
    spots = 100 * np.exp(0.005 * time + 0.3 * time**0.5 * z)
    later = [american("put", strike, spot, 365 - day) for spot in spots]
    return np.exp(-0.05 * time) * np.average(later, weights=np.exp(-z * z / 2))


def asian_put(days):
    option = ql.DiscreteAveragingAsianOption(
        ql.Average.Arithmetic,
        0.0,
        0,
        [TODAY + day for day in days],
        ql.PlainVanillaPayoff(ql.Option.Put, 100),
        ql.EuropeanExercise(TODAY + 365),
    )
    return value(option, ql.ChoiAsianEngine(process()))


def put_under_curves(rates, vols, days):
    """`rates` and `vols` are pairs of a day and the forward value until then."""
    dates = [TODAY, *(TODAY + day for day, _ in rates)]
    forwards = ql.ForwardCurve(dates, [rates[0][1], *(x for _, x in rates)], COUNT)
    total, start, implied = 0, 0, []
    for day, vol in vols:
        total, start = total + vol**2 * (day - start), day
        implied.append((total / day) ** 0.5)
    surface = ql.BlackVarianceCurve(TODAY, [TODAY + day for day, _ in vols], implied, COUNT)
    payoff = ql.PlainVanillaPayoff(ql.Option.Put, 100)
    option = ql.VanillaOption(payoff, ql.EuropeanExercise(TODAY + days))
    return value(option, ql.AnalyticEuropeanEngine(process(rates=forwards, vols=surface)))


def continuous_barrier(kind, option, strike, level):
    """`kind` is such as "DownOut"."""
    payoff = ql.PlainVanillaPayoff(getattr(ql.Option, option), strike)
    terms = getattr(ql.Barrier, kind), level, 0.0, payoff, ql.EuropeanExercise(TODAY + 365)
    return value(ql.BarrierOption(*terms), ql.AnalyticBarrierEngine(process()))


def _credit_curves(hazards):
    """`hazards` are pairs of a day and the hazard until then."""
    ql.Settings.instance().evaluationDate = TODAY
    dates = [TODAY, *(TODAY + day for day, _ in hazards)]
    curve = ql.HazardRateCurve(dates, [hazards[0][1], *(x for _, x in hazards)], COUNT)
    rates = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.05, COUNT))
    return ql.DefaultProbabilityTermStructureHandle(curve), rates


def _schedule(days):
    return ql.Schedule([TODAY + day for day in days])


def risky_bond(hazards, days, coupon, recovery):
    """Per 100. `days` starts with 0, and they are evenly spaced."""
    defaults, rates = _credit_curves(hazards)
    bond = ql.FixedRateBond(0, 100.0, _schedule(days), [coupon], COUNT, ql.Unadjusted)
    return value(bond, ql.RiskyBondEngine(defaults, recovery, rates))


def cds(hazards, days, coupon, recovery):
    """Protection bought on 100. Its engine settles a default at the end of that day."""
    defaults, rates = _credit_curves(hazards)
    terms = ql.Protection.Buyer, 100.0, coupon, _schedule(days), ql.Unadjusted, COUNT
    swap = ql.CreditDefaultSwap(*terms, True, True, TODAY, ql.FaceValueClaim(), COUNT, False)
    return value(swap, ql.IntegralCdsEngine(ql.Period(1, ql.Days), defaults, recovery, rates))


def bond_yield(today, maturity, coupon, clean):
    """Compounded twice a year, with the accrued interest, for two `datetime.date`."""
    today, maturity = ql.Date.from_date(today), ql.Date.from_date(maturity)
    ql.Settings.instance().evaluationDate = today
    rules = ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, True
    schedule = ql.Schedule(maturity - ql.Period(30, ql.Years), maturity, ql.Period("6M"), *rules)
    count = ql.ActualActual(ql.ActualActual.ISMA, schedule)
    bond = ql.FixedRateBond(0, 100.0, schedule, [coupon], count, ql.Unadjusted)
    price = ql.BondPrice(clean, ql.BondPrice.Clean)
    return bond.bondYield(price, count, ql.Compounded, ql.Semiannual), bond.accruedAmount()
