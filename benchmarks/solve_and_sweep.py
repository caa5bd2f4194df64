"""The CPU time of `solve` and of twenty points of `sweep`, each over that of one quote.

Everything runs twice, and the second run is timed, so compiling is left out. Three of the points
are then held against quotes of their own, and `solve` must find the number behind one of those.
"""

import functools
import time

import numpy as np
from timing import DEALS

import jaxhedge as jh
from jaxhedge.cli.init import TEMPLATES
from jaxhedge.varying.editable import editable

CASES = [
    (DEALS / "one_proxy.toml", "correlation.acme.peer", 0.5, 0.95),
    (DEALS / "short_note.toml", "rate", 0.01, 0.05),
    (DEALS / "skewed_put.toml", "claim.strike", None, None),
    (DEALS / "coupons.toml", "risk_aversion", None, None),
    (TEMPLATES["bond"], "claim.coupon", 0.04, 0.09),
    (TEMPLATES["merton_bond"], "assets.rival.equity_vol", 0.5, 0.9),
    (TEMPLATES["barrier"], "claim.strike", None, None),
    (TEMPLATES["currency"], "claim.quantity", None, None),
    (TEMPLATES["jet_fuel"], "claim.strike", 2.3, 2.7),
]


def cpu_seconds(function):
    function()
    began = time.process_time()
    return function(), time.process_time() - began


def one_put():
    market = jh.Market(
        rate=0.05,
        assets=[jh.Asset("a", spot=100, vol=0.3)],
        indices=[jh.Index("x", vol=0.2)],
        correlation={("a", "x"): 0.5},
    )
    return jh.Deal(market=market, claim=jh.Put("a", strike=100), maturity=1, risk_aversion=0.05)


def measure(name, deal, key, low, high):
    """Without `low` and `high`, the range is a tenth either side of the deal's own value."""
    source = editable(deal)
    if low is None:
        low, high = source.slot(key).value * np.array([0.9, 1.1])
    values = np.linspace(low, high, 20)
    _, one = cpu_seconds(functools.partial(jh.quote, source.deal))
    found, swept = cpu_seconds(functools.partial(jh.sweep, deal, key, values))
    misses = []
    for point in found.points[1::7]:
        own = jh.quote(source.with_numbers({key: point.value})).leading.sides
        priced = {x: side for x, side in point.sides.items() if side.status == "ok"}
        misses += [
            abs(y.price - own[x].price) / (y.error + own[x].error) for x, y in priced.items()
        ]
    side = next(iter(priced))
    root, solved = cpu_seconds(functools.partial(jh.solve, deal, key, **{side: own[side].price}))
    outcome = root.status
    if root.status == "ok":
        outcome = f"off by {abs(root.value - point.value) / root.error:.2f} errors"
    print(
        f"  = {name}, {key}: a quote {one:.2f} s; sweep {swept / one:.1f} quotes, "
        f"{sum(not x.is_interpolated for x in found.points)} solved, off by {max(misses):.2f} "
        f"errors; solve {solved / one:.1f} quotes, {outcome}",
        flush=True,
    )


def main():
    print("Solve and sweep")
    measure("one put", one_put(), "claim.strike", 80, 120)
    measure("one put", one_put(), "assets.a.vol", 0.2, 0.4)
    for path, *rest in CASES:
        measure(path.stem, path, *rest)


if __name__ == "__main__":
    main()
