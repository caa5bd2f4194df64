"""QuantLib's listed options, on a share at 100 that may pay cash dividends or a yield."""

import datetime
import functools
from typing import NamedTuple

import numpy as np
import QuantLib as ql

TODAY = datetime.date(2027, 1, 4)


class Share(NamedTuple):
    days: int = 365
    vol: float = 0.3
    rate: float = 0.04
    dividends: tuple[tuple[int, float], ...] = ()
    """Pairs of the days until a dividend goes ex, and its cash."""
    dividend_yield: float = 0.0
    skew: float = 0.0
    """What the volatility gains for each unit that the log of the strike falls."""

    @property
    def time(self):
        return self.days / 365

    @property
    def in_years(self):
        """The dividends as `Asset` takes them."""
        return [(day / 365, cash) for day, cash in self.dividends] or None

    def value(self, kind, strike, exercise="american"):
        return _value(self, kind, float(strike), exercise == "american")

    def rows(self, strikes, half=0.03, exercise="american", level=100):
        """A chain's rows, in whole cents, for `smile_truths.write_chain`."""
        expiry = TODAY + datetime.timedelta(self.days)
        return [
            [TODAY, expiry, kind, strike, round(mid - half, 2), round(mid + half, 2), level]
            for strike in strikes
            for kind in ("call", "put")
            for mid in [self.value(kind, strike, exercise)]
        ]


@functools.cache
def _value(share, kind, strike, is_american):
    today = ql.Settings.instance().evaluationDate = ql.Date.from_date(TODAY)
    count, expiry = ql.Actual365Fixed(), today + share.days
    vol = share.vol - share.skew * np.log(strike / 100)
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(100)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, share.dividend_yield, count)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, share.rate, count)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), vol, count)),
    )
    option = ql.VanillaOption(
        ql.PlainVanillaPayoff(getattr(ql.Option, kind.capitalize()), strike),
        ql.AmericanExercise(today, expiry) if is_american else ql.EuropeanExercise(expiry),
    )
    if share.dividends:
        days, cash = zip(
            *((today + x, y) for x, y in share.dividends if x <= share.days), strict=True
        )
        engine = ql.FdBlackScholesVanillaEngine(process, ql.DividendVector(days, cash), 400, 200)
    elif is_american:
        engine = ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.highPrecisionScheme())
    else:
        engine = ql.AnalyticEuropeanEngine(process)
    option.setPricingEngine(engine)
    return option.NPV()
