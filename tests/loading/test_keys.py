"""A number that is replaced by KEY gives the deal that editing the file gives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from deals import DEALS, one_asset
from estimation_markets import thin_pair
from smile_truths import TODAY, chain_rows, write_chain

import jaxhedge as jh
from jaxhedge.cli.init import TEMPLATES
from jaxhedge.resolve.resolved import resolve
from jaxhedge.varying.editable import editable

STRIP = """
maturity = 1
rate = 0.03
risk_aversion = 0.01
assets.a = { spot = 100, vol = 0.3 }
assets."b.c" = { spot = 50, vol = 0.2 }
correlation = { names = ["b.c", "a"], matrix = [[1, 0.5], [0.5, 1]] }
claim = [
  { type = "put", asset = "a", strike = 90, maturity = 0.25, repeat = { count = 3 } },
  { name = "spread", type = "call", weights = { a = 1, "b.c" = -2 }, strike = 5 },
]
"""
TEXTS = {name: TEMPLATES[name].read_text() for name in ("jet_fuel", "bond", "merton_bond")}
TEXTS |= {"strip": STRIP, "one_proxy": (DEALS / "one_proxy.toml").read_text()}


def assert_same(deal, other):
    (leaves, structure), (others, theirs) = (jax.tree.flatten(resolve(x)) for x in (deal, other))
    assert structure == theirs
    assert all(map(np.array_equal, leaves, others))


def assert_follows(tmp_path, text, key, value, old, new):
    assert text.count(old) == 1
    (tmp_path / "deal.toml").write_text(text)
    (tmp_path / "edited.toml").write_text(text.replace(old, new))
    edited = editable(tmp_path / "deal.toml").with_numbers({key: value})
    assert_same(edited, jh.load_deal(tmp_path / "edited.toml"))


@pytest.mark.parametrize(
    ("name", "key", "value", "old", "new"),
    [
        ("jet_fuel", "proxies.diesel_call.bid", 9000, "9_550", "9000"),
        ("jet_fuel", "assets.jet.vol.2", 0.5, "[0.75, 0.32]", "[0.75, 0.5]"),
        ("jet_fuel", "correlation.diesel.jet", 0.9, "0.92", "0.9"),
        ("bond", "proxies.peer_cds.ask", 0.03, "0.0205", "0.03"),
        ("bond", "claim.coupon", 0.05, "0.07 ", "0.05 "),
        ("bond", "claim.settlement_days", 3, "settlement_days = 1", "settlement_days = 3"),
        ("bond", "shocks.sector.sizes.peer", -0.5, " peer = -1", " peer = -0.5"),
        ("merton_bond", "assets.rival.equity", 60, "equity = 48", "equity = 60"),
        ("merton_bond", "rate", 0.05, "rate = 0.03", "rate = 0.05"),
        ("strip", "claim[1].strike", 80, "strike = 90", "strike = 80"),
        ("strip", "claim[leg 1].repeat.count", 5, "count = 3", "count = 5"),
        ("strip", "claim.spread.weights.b.c", -1, '"b.c" = -2', '"b.c" = -1'),
        ("strip", "claim.2.cap", 9, "strike = 5", "strike = 5, cap = 9"),
        ("strip", 'correlation.a."b.c"', 0.1, "0.5], [0.5", "0.1], [0.1"),
        ("one_proxy", "claim.1.quantity", 7, "strike = 90", "strike = 90\nquantity = 7"),
    ],
)
def test_what_derives_from_a_number_follows_it(tmp_path, name, key, value, old, new):
    assert_follows(tmp_path, TEXTS[name], key, value, old, new)


def test_a_chain_is_fitted_again(tmp_path):
    write_chain(tmp_path / "c.csv", chain_rows())
    text = f"as_of = {TODAY}\nmaturity = 0.4\nrate = 0.03\nrisk_aversion = 0.1\n"
    text += 'chains.c = { file = "c.csv", asset = "a" }\n'
    text += 'claim = [{ type = "put", asset = "a", strike = 82 }]'
    assert_follows(tmp_path, text, "rate", 0.035, "0.03", "0.035")
    source = editable(tmp_path / "deal.toml")
    assert source.slot("assets.a.spot").value == source.deal.market.assets[0].spot


@pytest.mark.parametrize(
    ("key", "old", "new"),
    [("maturity", "maturity = 1", "maturity = 0.5"), ("assets.a.vol", '.csv"', '.csv", vol = 0.5')],
)
def test_what_a_history_gives_is_kept_or_estimated_again(tmp_path, key, old, new):
    thin_pair(3)["liquid"].rename("Close").to_csv(tmp_path / "a.csv", index_label="Date")
    text = 'maturity = 1\nrate = 0\nrisk_aversion = 0.1\nassets.a = { history = "a.csv" }\n'
    text += 'claim = [{ type = "put", asset = "a", strike = 90 }]'
    assert_follows(tmp_path, text, key, 0.5, old, new)


@pytest.mark.parametrize("name", TEXTS)
def test_a_deal_from_python_has_the_keys_of_its_file(tmp_path, name):
    (tmp_path / "deal.toml").write_text(TEXTS[name])
    numbers = {"rate": 0.045, "risk_aversion": 0.2}
    in_python = editable(jh.load_deal(tmp_path / "deal.toml")).with_numbers(numbers)
    assert_same(in_python, editable(tmp_path / "deal.toml").with_numbers(numbers))


def test_a_payoff_that_is_code_is_kept():
    def payoff(prices):
        return jnp.sqrt(prices[0])

    source = editable(one_asset(jh.Custom(payoff, ["a"]), 0.1))
    edited = source.with_numbers({"claim.quantity": 3, "assets.a.vol": 0.4})
    assert_same(edited, one_asset(jh.Custom(payoff, ["a"], quantity=3), 0.1, vol=0.4))
    with pytest.raises(jh.InputError, match="payoff is code"):
        source.slot("claim.strike")


@pytest.mark.parametrize(
    "key", ["", "nothing", "assets.a", "claim.strike", "claim.0.strike", "claim.1.type", "bet", 3]
)
def test_a_key_that_names_no_number_lists_those_that_do(tmp_path, key):
    (tmp_path / "deal.toml").write_text(STRIP)
    with pytest.raises(jh.InputError, match=r"assets\.a\.vol.*claim\.2\.strike.*correlation\.b"):
        editable(tmp_path / "deal.toml").slot(key)
