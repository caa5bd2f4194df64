"""QuantLib's values on the market of `deals.one_asset` with its default drift, by days."""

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


def american_put(spot):
    engine = ql.QdFpAmericanEngine(process(spot), ql.QdFpAmericanEngine.highPrecisionScheme())
    payoff = ql.PlainVanillaPayoff(ql.Option.Put, 100)
    return value(ql.VanillaOption(payoff, ql.AmericanExercise(TODAY, TODAY + 365)), engine)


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
