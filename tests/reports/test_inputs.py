"""The report's inputs leave out no key of a deal. Nothing here compiles."""

import copy
import re

import pytest
import tomlkit

import jaxhedge as jh
from jaxhedge.display.text import as_text
from jaxhedge.files.deal import schema
from jaxhedge.reports.inputs import input_blocks

DEAL = """
as_of = 2027-01-04
maturity = 2.0
rate = [[0.5, 0.03], [2.0, 0.04]]
risk_aversion = 0.01
[assets]
a = { spot = 100, vol = [[1.0, 0.3], [2.0, 0.25]], forward = [[1.0, 101], [2.0, 103]], dividends = [[0.3, 0.6]] }
b = { spot = 50, vol_from = "listed", dividend_yield = [[1.0, 0.01], [2.0, 0.02]] }
c = { spot = 70, smile = { strikes = [60, 70, 80], vols = [0.26, 0.22, 0.21], maturity = 2.0 } }
d = { spot = 20, vol = 0.3, smile_from = "c", drift = 0.05 }
e = { equity = 40, equity_vol = 0.6, debt = 90, debt_maturity = 3.0, default_barrier = 50, every = 0.5, first_watch = 0.25 }
f = { hazard = [[1.0, 0.02], [2.0, 0.03]] }
g = { hazard_from = "swap", hazard_multiple = 1.5 }
h = { defaulted = true }
[indices]
x = { vol = [[1.0, 0.2], [2.0, 0.18]], drift = 0.07, spot = 4000 }
[shocks]
crash = { intensity = 0.1, sizes = { a = -0.3, b = -0.2 } }
[[claim]]
type = "call"
weights = { a = 0.7, b = 0.3 }
strike = 90
cap = 40
quantity = 3
fixings = [-0.1, 0.5, 1.0]
past_fixings = [88]
counterparty = { asset = "f", recovery = 0.35 }
name = "average"
[[claim]]
type = "put"
best_of = ["a", "b"]
strike = 80
exercise_from = 0.5
counterparty = { asset = "e", debt = 85 }
[[claim]]
type = "put"
worst_of = ["a", "b"]
strike = 45
knock_out = { below = 30, above = 170, every = 0.25, first_watch = 0.1 }
[[claim]]
type = "forward"
asset = "a"
strike = 99
maturity = 2027-03-31
repeat = { count = 4, months = 2 }
[[book]]
type = "coupon_bond"
asset = "f"
face = 100
coupon = 0.06
frequency = 2
recovery = 0.4
day_count = "30/360"
issued = 2026-12-15
coupon_times = [2027-06-15]
maturity = 2027-12-15
settlement_days = 2
calendar = "NYSE"
paid = 97
[[book]]
type = "call"
asset = "a"
strike = 120
maturity = 1.5
knock_in = { above = 130 }
paid = 2
[proxies]
listed = { type = "put", asset = "b", strike = 48, bid = 5, ask = 5.5, lot = 2, max_sell = 10, max_buy = 20, exercise = "american" }
future = { type = "call", asset = "c", strike = 75, price = 6, margined = true, on_smile = false }
swap = { type = "cds", asset = "g", face = 100, coupon = 0.01, price = 0.02, quoted_as = "spread" }
"""  # noqa: E501
COUNTS = "frequency", "settlement_days", "count", "months"
NAMES = [*"abcdex"]
MATRIX = [[1.0 if x == y else 0.2 for x in NAMES] for y in NAMES]
TABLES = tomlkit.parse(DEAL).unwrap() | {"correlation": {"names": NAMES, "matrix": MATRIX}}


@pytest.fixture
def shown(tmp_path):
    def shown(tables):
        (tmp_path / "deal.toml").write_text(tomlkit.dumps(tables))
        return as_text(input_blocks(jh.load_deal(tmp_path / "deal.toml")))

    return shown


def leaves(value, path=()):
    if not isinstance(value, dict | list):
        yield path, value
        return
    for key, part in value.items() if isinstance(value, dict) else enumerate(value):
        yield from leaves(part, (*path, key))


def test_the_deal_here_has_every_key():
    tables = "AssetTable", "IndexTable", "ShockTable", "ClaimTable", "ProxyTable", "BarrierTable"
    keys = {key for x in tables for key in getattr(schema, x).model_fields}
    assert keys - {key for path, _ in leaves(TABLES) for key in path} == {"history"}


def test_every_number_of_a_deal_shows_in_its_inputs(shown):
    before, unseen = shown(TABLES), []
    for path, value in leaves(TABLES):
        if type(value) not in (int, float) or path[0] in ("risk_aversion", "correlation"):
            continue
        place = changed = copy.deepcopy(TABLES)
        for key in path[:-1]:
            place = place[key]
        place[path[-1]] = value + 1 if path[-1] in COUNTS else 1.0003 * value
        unseen += [path] * (shown(changed) == before)
    assert unseen == []


def test_every_word_and_correlation_shows_too(shown):
    text = shown(TABLES)
    words = "vol_from listed|smile_from c|hazard_from: swap|defaulted|average|30/360|NYSE|margined"
    words += "|exercise american|quoted_as spread|issued 2026-12-15|2027-06-15|as_of 2027-01-04"
    assert [x for x in words.split("|") if x not in text] == []
    assert "rate: 3% until 0.5 years; 4% until 2029-01-03" in text
    assert re.search(r"x( +0\.2){5} +1", text)
    assert text.count("forward on a") == 1


def test_the_correlations_of_many_assets_are_listed_by_pair():
    names = [f"a{i}" for i in range(10)]
    pairs = {(x, y): 0.3 for i, x in enumerate(names) for y in names[i + 1 :]} | {
        ("a3", "a9"): 0.41
    }
    assets = [jh.Asset(x, spot=1, vol=0.2) for x in names]
    market = jh.Market(rate=0, assets=assets, correlation=pairs)
    deal = jh.Deal(market=market, claim=jh.Put("a0", strike=1), maturity=1, risk_aversion=0)
    assert re.search(r"a3 +a4 0.3, .*a9 0.41", as_text(input_blocks(deal)))
