"""A position marked with a newer file, against the same legs priced on a file written by hand."""

import copy

import pytest
import tomlkit
from exact import close
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxhedge as jh
from jaxhedge.files.deal.schema import AssetTable, IndexTable, ShockTable

THEN, NOW, END = "2026-01-02", "2026-07-03", "2027-01-04"
PUT = {"type": "put", "asset": "a", "strike": 100}
BOND = {"type": "coupon_bond", "asset": "a", "face": 100, "coupon": 0.05}
SWAP = {"type": "cds", "asset": "a", "face": 100, "coupon": 0.01, "quoted_as": "spread"}
PLAIN = {"spot": 100, "vol": 0.3}
FIRM = {"equity": 50, "equity_vol": 0.5, "debt": 80}
WATCHED = PLAIN | {"default_barrier": 50, "every": 0.25}


def smile(x):
    return {"strikes": [70, 100, 140], "vols": [0.3 + x / 20, 0.28, 0.27], "maturity": END}


# For each key of an asset: the position's leg and asset, what the newer file says for a number from
# 0 to 1, and which of the position's keys that replaces.
ASSET_CASES = {
    "spot": (PUT, PLAIN | {"dividend_yield": 0.04}, lambda x: {"spot": 80 + 40 * x}, []),
    "vol": (PUT, PLAIN | {"dividend_yield": 0.04}, lambda x: {"vol": 0.1 + x / 2}, []),
    "drift": (PUT, PLAIN | {"forward": 120}, lambda x: {"drift": x / 5}, ["forward"]),
    "dividend_yield": (PUT, PLAIN | {"drift": 0.2}, lambda x: {"dividend_yield": x / 9}, ["drift"]),
    "forward": (
        PUT,
        PLAIN | {"dividend_yield": 0.04},
        lambda x: {"forward": 80 + 30 * x},
        ["dividend_yield"],
    ),
    "dividends": (
        PUT,
        PLAIN | {"dividends": [[0.4, 1]]},
        lambda x: {"dividends": [[0.3, 5 * x]]},
        [],
    ),
    "vol_from": (PUT, PLAIN, lambda x: {"vol_from": "v"}, ["vol"]),
    "smile": (PUT, PLAIN, lambda x: {"smile": smile(x)}, ["vol"]),
    "smile_from": (PUT, PLAIN, lambda x: {"smile_from": "b"}, []),
    "equity": (PUT, FIRM, lambda x: {"equity": 20 + 40 * x}, []),
    "equity_vol": (PUT, FIRM, lambda x: {"equity": 45, "equity_vol": 0.3 + x / 2}, []),
    "debt": (PUT, PLAIN, lambda x: FIRM | {"debt": 40 + 40 * x}, ["spot", "vol"]),
    "debt_maturity": (PUT, FIRM, lambda x: {"equity": 45, "debt_maturity": 1 + 5 * x}, []),
    "defaulted": (PUT, PLAIN, lambda x: {"defaulted": True}, ["spot", "vol"]),
    "hazard": (BOND, {"hazard": 0.02}, lambda x: {"hazard": x / 5}, []),
    "hazard_from": (BOND, {"hazard": 0.02}, lambda x: {"hazard_from": "swap"}, ["hazard"]),
    "hazard_multiple": (BOND, {"hazard_from": "swap"}, lambda x: {"hazard_multiple": 1 + x}, []),
    "default_barrier": (BOND, WATCHED, lambda x: {"default_barrier": 70 + 20 * x}, []),
    "every": (BOND, WATCHED | {"default_barrier": 85}, lambda x: {"every": 0.2}, []),
    "first_watch": (BOND, WATCHED | {"default_barrier": 85}, lambda x: {"first_watch": 0.1}, []),
}
SHOCKED = {"shocks": {"s": {"intensity": 0.1, "sizes": {"a": -0.2}}}}
HEDGED = {
    "indices": {"x": {"vol": 0.2, "drift": 0.08, "spot": 50}},
    "correlation": {"a": {"x": 0.5}},
    "risk_aversion": 0.05,
}
OTHER_CASES = {
    "rate": ({}, lambda x: {"rate": x / 10}),
    "risk_aversion": (HEDGED, lambda x: {"risk_aversion": x / 10}),
    "correlation": (HEDGED, lambda x: {"correlation": {"a": {"x": 0.9 * x}}}),
    "indices.vol": (HEDGED, lambda x: {"indices": {"x": {"vol": 0.1 + x / 2}}}),
    "indices.drift": (HEDGED, lambda x: {"indices": {"x": {"drift": x / 5}}}),
    "indices.spot": (HEDGED, lambda x: {"indices": {"x": {"spot": 40 + 20 * x}}}),
    "shocks.intensity": (SHOCKED, lambda x: {"shocks": {"s": {"intensity": x, "sizes": {}}}}),
    "shocks.sizes": (
        SHOCKED,
        lambda x: {"shocks": {"s": {"intensity": 0.1, "sizes": {"a": -x / 2}}}},
    ),
}


def test_every_key_of_a_market_has_a_case():
    tables = {"": AssetTable, "indices.": IndexTable, "shocks.": ShockTable}
    keys = {part + key for part, x in tables.items() for key in x.model_fields if key != "history"}
    assert keys <= ASSET_CASES.keys() | OTHER_CASES.keys()


def merged(old, new):
    both = old.keys() & new.keys()
    inner = {x: merged(old[x], new[x]) for x in both if isinstance(new[x], dict)}
    return old | new | inner


def compare(folder, leg, old, new, replaced=()):
    """`old` is the position's market, and `new` the newer file's."""
    top = {"maturity": END, "rate": 0.03, "risk_aversion": 0}
    position = top | old | {"as_of": THEN, "book": [leg]}
    if "default_barrier" in old["assets"]["a"]:
        (folder / "a.csv").write_text(f"Date,Close\n{THEN},100\n2026-04-03,100\n{NOW},100\n")
        position = merged(position, {"assets": {"a": {"history": "a.csv"}}})
    by_hand = copy.deepcopy(merged(top | old, new)) | {"as_of": NOW, "claim": [leg]}
    for key in replaced:
        del by_hand["assets"]["a"][key]
    files = {"position": position, "new": new | {"as_of": NOW, "maturity": END}, "hand": by_hand}
    for name, tables in files.items():
        (folder / f"{name}.toml").write_text(tomlkit.dumps(tables))
    found = jh.mark([folder / "position.toml", folder / "new.toml"])
    quote = jh.quote(jh.load_deal(folder / "hand.toml"), side="bid", alpha={})
    assert found.value == close(quote.bid.price, abs=found.error + quote.bid.error)
    assert found.fair_value == close(quote.fair_value, abs=1e-7)
    return found, quote


@pytest.mark.parametrize("key", ASSET_CASES)
@settings(max_examples=3)
@given(x=st.floats(0, 1))
def test_each_key_of_an_asset_in_a_newer_file_counts(tmp_path, key, x):
    leg, asset, says, replaced = ASSET_CASES[key]
    old, new = {"assets": {"a": asset}}, {"assets": {"a": says(x)}}
    if "spot" in asset and "spot" not in replaced:
        new = merged({"assets": {"a": {"spot": 96}}}, new)
    if key == "vol_from":
        new["proxies"] = {"v": PUT | {"price": 8 + 6 * x}}
    if key == "smile_from":
        new = merged(
            new,
            {"assets": {"b": {"spot": 100, "smile": smile(x)}}, "correlation": {"a": {"b": 0.5}}},
        )
    if key in ("hazard_from", "hazard_multiple"):
        old["proxies"] = {"swap": SWAP | {"price": 0.01}}
        new["proxies"] = {"swap": SWAP | {"price": 0.005 + x / 20}}
    compare(tmp_path, leg, old, new, replaced)


@pytest.mark.parametrize("key", OTHER_CASES)
@settings(max_examples=3)
@given(x=st.floats(0, 1))
def test_each_other_key_in_a_newer_file_counts(tmp_path, key, x):
    old, says = OTHER_CASES[key]
    old = old | {"assets": {"a": PLAIN | {"drift": 0.07}}}
    found, quote = compare(tmp_path, PUT, old, says(x) | {"assets": {"a": {"spot": 96}}})
    assert found.index_hedge == pytest.approx(quote.bid.index_hedge, rel=1e-4)
    if key == "indices.spot":
        assert found.index_units == pytest.approx(quote.bid.index_units, rel=1e-4)


def test_a_file_between_the_trade_and_the_mark_is_aged_too(write):
    top = f"maturity = {END}\nrate = 0.03\nrisk_aversion = 0\n"
    put = 'book = { type = "put", asset = "a", strike = 100 }\n'
    position = write(f"as_of = {THEN}\n{top}{put}assets.a = {{ spot = 100, vol = 0.3 }}")
    asset = f"spot = 90, forward = 81, vol = [[{NOW}, 0.9], [9, 0.2]]"
    march = f"as_of = 2026-03-02\n{top}assets.a = {{ {asset} }}"
    found = jh.mark([position, write(march, "march")], as_of=NOW, spots={"a": 110})
    forward = 110 * 0.9 ** (185 / 308)
    by_hand = (
        f"as_of = {NOW}\n{top}{put}assets.a = {{ spot = 110, forward = {forward}, vol = 0.2 }}"
    )
    assert found.value == close(jh.mark(write(by_hand, "hand")).value, abs=1e-9)


def test_a_new_quote_moves_the_volatility_or_hazard_that_was_implied_from_it(write):
    top = f"maturity = {END}\nrate = 0.03\nrisk_aversion = 0\n"
    for asset, leg, proxy, prices in [
        ('spot = 100, vol_from = "p"', PUT, PUT, (10, 13)),
        ('hazard_from = "p"', BOND, {x: y for x, y in SWAP.items() if x != "coupon"}, (0.01, 0.05)),
    ]:
        old, new = (tomlkit.dumps({"proxies": {"p": proxy | {"price": x}}}) for x in prices)
        market, book = f"assets.a = {{ {asset} }}\n", tomlkit.dumps({"book": [leg]})
        position = write(f"as_of = {THEN}\n{top}{market}{book}{old}")
        newer = write(f"as_of = {NOW}\n{top}" + "assets.a.spot = 100\n" * (leg is PUT) + new, "new")
        by_hand = write(f"as_of = {NOW}\n{top}{market}{book}{new}", "hand")
        assert jh.mark([position, newer]).value == close(jh.mark(by_hand).value, abs=1e-9)


def test_a_new_multiple_scales_a_hazard_that_an_old_quote_implied(write):
    tables = {"book": [BOND], "proxies": {"p": SWAP | {"price": 0.01}}}
    top = f"as_of = {THEN}\nmaturity = {END}\nrate = 0.03\nrisk_aversion = 0\n"
    rest = tomlkit.dumps(tables)
    old, by_hand = (
        write(f'{top}assets.a = {{ hazard_from = "p", hazard_multiple = {x} }}\n{rest}', x)
        for x in (2, 3)
    )
    newer = write(f"as_of = {NOW}\nmaturity = 1\nassets.a.hazard_multiple = 3", "new")
    assert jh.mark([old, newer]).value == close(jh.mark(by_hand, as_of=NOW).value, abs=1e-9)


def test_a_misspelt_name_in_a_newer_file_is_not_passed_over(write):
    top = f"as_of = {THEN}\nmaturity = {END}\nrate = 0.03\nrisk_aversion = 0\n"
    position = write(
        top + "assets.a = { spot = 100, vol = 0.3 }\n" + tomlkit.dumps({"book": [PUT]})
    )
    assert (
        "No leg depends on aa"
        in jh.mark([position, write(top + "assets.aa.vol = 0.5", "new")]).notes[0]
    )
    with pytest.raises(jh.InputError, match=r"new.toml: correlation: no asset or index is 'aa'"):
        jh.mark([position, write(top + "correlation.a.aa = 0.5", "new")])
