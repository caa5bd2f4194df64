import codecs
import time
import unicodedata

import equinox as eqx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxhedge as jh

CLEAN = """\
maturity = 2.0
rate = -0.01
risk_aversion = 0.03

[assets.acme]
spot = 100
vol = 0.2

[assets.peer]
spot = 90
vol = 0.3

[indices.spx]
vol = 0.25

[correlation]
acme.peer = 0.8
acme.spx = 0.4
peer.spx = 0.3

[[claim]]
type = "digital_put"
asset = "acme"
strike = 90

[proxies.bond]
type = "bond"
asset = "peer"
strike = 110
bid = 79
ask = 80
"""
PAIRS = "acme.peer = 0.8\nacme.spx = 0.4\npeer.spx = 0.3"
MATRIX = 'names = ["spx", "peer", "acme"]\nmatrix = [[1, 0.3, 0.4], [0.3, 1, 0.8], [0.4, 0.8, 1]]'


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("deals") / "deal.toml"

    def load(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return jh.load_deal(path)

    return load


def test_a_file_gives_the_deal_that_python_builds(load):
    market = jh.Market(
        rate=-0.01,
        assets=[jh.Asset("acme", spot=100, vol=0.2), jh.Asset("peer", spot=90, vol=0.3)],
        indices=[jh.Index("spx", vol=0.25)],
        correlation=[[1, 0.8, 0.4], [0.8, 1, 0.3], [0.4, 0.3, 1]],
    )
    proxy = jh.Proxy("bond", jh.Bond("peer", strike=110), bid=79, ask=80)
    claim = jh.DigitalPut("acme", strike=90)
    built = jh.Deal(market=market, claim=claim, proxies=[proxy], maturity=2, risk_aversion=0.03)
    assert eqx.tree_equal(load(CLEAN), built)


SAME = {
    "bom": codecs.BOM_UTF8 + CLEAN.encode(),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "windows-1252": ("# Société, £\n" + CLEAN).encode("cp1252"),
    "upper case": CLEAN.replace("digital_put", "Digital Put").replace('"bond"', '"BOND"'),
    "curly quotes": CLEAN.replace('"acme"', "“acme”"),
    "hard spaces": CLEAN.replace(" ", "\xa0"),
    "minus sign": CLEAN.replace("-0.01", "−0.01"),
    "one bracket": CLEAN.replace("[[claim]]", "[claim]"),
    "either order": CLEAN.replace("acme.spx", "spx.acme"),
    "pair repeated": CLEAN.replace("acme.spx", "spx.acme = 0.4\nacme.acme = 1\nacme.spx"),
    "matrix": CLEAN.replace(PAIRS, MATRIX),
    "dates": CLEAN.replace("maturity = 2.0", "as_of = 2025-01-01\nmaturity = 2027-01-01"),
    "quoted dates": CLEAN.replace(
        "maturity = 2.0", 'as_of = "2025-01-01"\nmaturity = "2027-01-01"'
    ),
    "format": "format = 1\n" + CLEAN,
}


@pytest.mark.parametrize("variant", SAME)
def test_a_file_as_people_save_it_reads_like_a_clean_one(load, variant):
    assert eqx.tree_equal(load(SAME[variant]).replace(as_of=None), load(CLEAN))


@pytest.mark.parametrize("name", ["société", "ジェット燃料", "нефть-2", "نفط", "विमान", "names"])
def test_names_in_any_script_need_no_quotes(load, name):
    text = CLEAN.replace("acme", name).replace(
        f'"{name}"', f'"{unicodedata.normalize("NFD", name)}"'
    )
    assert load(text).market.asset_names == (name, "peer")


@pytest.mark.parametrize(
    ("line", "underlying"),
    [
        ("weights = { acme = 1, peer = -2 }", jh.Basket({"acme": 1, "peer": -2})),
        ('best_of = ["acme", "peer"]', jh.BestOf("acme", "peer")),
        ('worst_of = ["peer", "acme"]', jh.WorstOf("peer", "acme")),
    ],
)
def test_every_underlying(load, line, underlying):
    assert eqx.tree_equal(
        load(CLEAN.replace('asset = "acme"', line)).claim[0].underlying, underlying
    )


BAD = [
    ("risk_aversion", "risk_aversoin", r"risk_aversoin: unknown key. Did you mean 'risk_aversion'"),
    ("vol = 0.2\n", "volatility = 0.2\n", r"assets.acme.volatility: .*'vol'"),
    ("strike = 90", "strike = 90\nrate = 0.1", r"claim.rate: .*top of the file"),
    ("strike = 110\n", "", r"proxies.bond.strike: this key is missing"),
    ('asset = "acme"', 'asset = "acmee"', r"claim.asset: .*'acmee'.*Did you mean 'acme'"),
    ('asset = "acme"', 'asset = "spx"', r"claim.asset: 'spx' is an index"),
    ('asset = "acme"', "", r"claim: it has no underlying"),
    ('asset = "acme"', 'asset = "acme"\nbest_of = ["peer"]', r"claim: it has asset and best_of"),
    ('asset = "acme"', "weights = {}", r"claim.weights: it names no asset"),
    ('asset = "acme"', 'weights = ["acme"]', r"claim.weights: .*\{ a = 1"),
    ("digital_put", "digital", r"claim.type: 'digital' is unknown"),
    ("strike = 90", "strike = 90\ncap = 5", r"claim.cap: "),
    ("strike = 90", "strike = -90", r"claim.strike: -90"),
    (
        "strike = 90",
        'strike = 90\n[[claim]]\ntype = "put"\nasset = "acme"\nstrike = true',
        r"claim\[leg 2\].strike: ",
    ),
    ("peer.spx = 0.3", "", r"correlation: missing peer.spx"),
    ("peer.spx", "peer.sxp", r"correlation.peer.sxp: .*'spx'"),
    ("peer.spx = 0.3", "peer.spx = 0.3\nspx.peer = 0.2", r"correlation.spx.peer: .*twice"),
    ("peer.spx = 0.3", "peer.spx = 30", r"correlation.peer.spx: 30 .*write 0.3"),
    (
        "peer.spx = 0.3",
        "peer.spx = -0.9",
        r"(?s)among acme, peer, spx .*nearest.*peer.spx = -0.6\d+ +# was -0.9",
    ),
    (PAIRS, "rho = 0.5", r"correlation.rho: .*a pair"),
    (PAIRS, MATRIX.replace("[0.3, 1,", "[0.5, 1,"), r"correlation.matrix: .*symmetric"),
    (PAIRS, MATRIX.replace(", [0.4, 0.8, 1]", ""), r"correlation.matrix: .*3 rows"),
    (PAIRS, MATRIX.replace('"spx", ', ""), r"correlation.names: missing spx"),
    ("vol = 0.2\n", "vol = -0.2\n", r"assets.acme.vol: -0.2 .*negative"),
    ("vol = 0.3", "vol = 30", r"assets.peer.vol: 30 .*0.30 was probably meant"),
    ("vol = 0.3", "vol = nan", r"assets.peer.vol: nan .*finite"),
    ("vol = 0.3", 'vol = "0.3"', r"assets.peer.vol: '0.3' .*without quotes"),
    ("vol = 0.3", "vol = 0.3\ndrift = 0.1\ndividend_yield = 0.02", r"assets.peer.dividend_yield"),
    ("vol = 0.25", "vol = 0", r"indices.spx.vol: 0"),
    ("vol = 0.3", "vol = 30%", r"line 11: .*0.30 for 30%"),
    ("vol = 0.3", "vol = 0,3", r"line 11: .*decimal point"),
    ("vol = 0.3", "vol = .3", r"line 11: .*both sides"),
    ('"bond"', "bond", r"line 27: .*double quotes"),
    ("[assets.peer]", "[assets.acme]", r"line 9: .*twice"),
    ("[assets.peer]", "[assets.peer", r"line 9: "),
    ("[indices.spx]", "[indices.peer]", r"'peer' is used twice"),
    ("spot = 90", "spot = 0", r"assets.peer.spot: 0"),
    ("spot = 90", "spot = 1e300", r"assets.peer.spot: 1e\+300"),
    ("rate = -0.01", "rate = 5", r"rate: 5 .*0.05"),
    ("0.03", "-0.03", r"risk_aversion: -0.03"),
    ("bid = 79", "bid = 81", r"proxies.bond.bid: 81 is above the ask of 80"),
    ("bid = 79", "price = 79", r"proxies.bond: it has price and ask"),
    ("bid = 79", "bid = 79\nmax_buy = -1", r"proxies.bond.max_buy: -1"),
    ("maturity = 2.0", "maturity = 0", r"maturity: 0"),
    ("maturity = 2.0", "maturity = inf", r"maturity: inf"),
    ("maturity = 2.0", "maturity = 2027", r"maturity: 2027 .*years"),
    ("maturity = 2.0", "maturity = 2027-01-01", r"maturity: .*as_of"),
    ("maturity = 2.0", "maturity = 2027-01-01\nas_of = 2027-01-01", r"maturity: .*not after"),
    ("maturity = 2.0", "maturity = 01/02/2027", r"line 1: .*year-month-day"),
    ("maturity = 2.0", "format = 2\nmaturity = 2.0", r"format: 2 .*Upgrade"),
    ("maturity = 2.0", 'format = "1"\nmaturity = 2.0', r"format: '1' .*without quotes"),
]


@pytest.mark.parametrize(("old", "new", "message"), BAD, ids=[new[:30] for _, new, _ in BAD])
def test_bad_input_names_the_key_the_value_and_the_remedy(load, old, new, message):
    assert old in CLEAN
    with pytest.raises(jh.InputError, match=message):
        load(CLEAN.replace(old, new, 1))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"PK\x03\x04\x00\x00", "not a text file"),
        (b"#" * 5_000_001, "5 MB"),
        (b"a = " + b"[" * 10_000, "too deep"),
        ("a" + ".a" * 12_000 + " = 1", "line 1: a key is too deep"),
        ("\n[" + '"a" . ' * 2000 + "a]", "line 2: a key is too deep"),
        (
            "rate = " + "{ a.a.a.a.a.a.a.a = " * 200 + "1" + " }" * 200,
            "maturity: this key is missing",
        ),
        (CLEAN + "[[book]]\n" * 10_001, "book: 10,001 legs are too many"),
        (CLEAN + "".join(f"[assets.a{i}]\nspot = 1\nvol = 0.1\n" for i in range(2000)), "too many"),
    ],
    ids=["empty", "workbook", "huge", "deep", "key", "table", "nested", "legs", "crowded"],
)
def test_what_is_no_deal_file_is_refused(load, content, message):
    with pytest.raises(jh.InputError, match=message):
        load(content)


def test_dots_in_comments_and_strings_make_no_key_deep(load):
    name = "a." * 40 + "z"
    deal = load(f"# {'.' * 80}\n" + CLEAN.replace("proxies.bond", f'proxies."{name}"'))
    assert deal.proxy_names == (name,)


def test_loading_takes_time_in_proportion_to_the_legs(load):
    def seconds(legs):
        start = time.process_time()
        deal = load(CLEAN + '[[book]]\ntype = "put"\nasset = "acme"\nstrike = 90\n' * legs)
        assert len(deal.book) == legs
        return time.process_time() - start

    assert min(seconds(1000), seconds(1000)) < 25 * seconds(100)


def test_only_the_names_at_fault_are_blamed(load):
    text = CLEAN.replace("[indices", "[assets.calm]\nspot = 1\nvol = 0.1\n[indices")
    text = text.replace(
        "peer.spx = 0.3", "peer.spx = -0.9\ncalm = { acme = 0.1, peer = 0.1, spx = 0 }"
    )
    with pytest.raises(jh.InputError, match="among acme, peer, spx cannot"):
        load(text)


@given(st.integers(0, 10_000))
def test_a_damaged_file_loads_or_gets_a_message(load, seed):
    rng = np.random.default_rng(seed)
    values = [
        "[]",
        "{}",
        "[[1]]",
        '""',
        "true",
        "1e999",
        "-1",
        "2020-01-01",
        "12:00:00",
        "9" * 400,
        '{ a = "b" }',
    ]
    for _ in range(25):
        lines = CLEAN.splitlines()
        i = rng.integers(len(lines))
        lines[i] = rng.choice(
            [lines[i].split("=")[0] + f"= {rng.choice(values)}", "", lines[i - 3]]
        )
        try:
            outcome = load("\n".join(lines)).maturity > 0
        except jh.InputError as error:
            outcome = len(error.problem) > 10
        assert outcome


def test_curves_and_clauses_may_use_dates(load):
    text = CLEAN.replace("maturity = 2.0", "as_of = 2027-01-01\nmaturity = 2.0")
    text = text.replace("vol = 0.2\n", "vol = [[2027-03-15, 0.3], [2, 0.2]]\n")
    clauses = 'fixings = [2028-01-01, 2]\ncounterparty = { asset = "peer", debt = 50 }'
    deal = load(text.replace("strike = 90", f"strike = 90\n{clauses}"))
    assert deal.market.assets[0].vol.times.tolist() == [0.2, 2]
    assert deal.claim[0].fixings.tolist() == [1, 2]
    assert deal.claim[0].assets == ("acme", "peer")
    vested = load(text.replace("strike = 90", "strike = 90\nexercise_from = 2026-06-01"))
    assert vested.claim[0].exercise_from == 0


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("vol = 0.2\n", "vol = [[2, 0.3], [1, 0.2]]\n", r"assets\.acme\.vol: the time 1 follows 2"),
        ("vol = 0.2\n", "vol = [[1, 30]]\n", r"assets\.acme\.vol: 30 means 3000%"),
        ("rate = -0.01", "rate = [0.01, 0.02]", "rate: .* pairs of a time and a value"),
        ("strike = 90", "strike = 90\nfixings = [1, 2.5]", r"claim\.fixings: 2\.5 .* after"),
        ("strike = 90", "strike = 90\nfixings = []", r"claim\.fixings: 0 times"),
        ("strike = 90", "strike = 90\nfixings = [-1, 1]", r"claim\.past_fixings: this key is"),
        ("strike = 90", "strike = 90\nexercise_from = 3", r"claim\.exercise_from: 3 .* after"),
        ("bid = 79", "bid = 79\nexercise_from = 1", r"proxies\.bond\.exercise_from: proxies"),
        ("bid = 79", 'bid = 79\nquoted_as = "yield"', r"proxies\.bond\.bid: 79 means 7900%"),
        ("bid = 79\nask = 80", 'bid = 0.01\nask = 0.02\nquoted_as = "Spread"', "swapped"),
        ("bid = 79\nask = 80", "yield = 0.05", 'quoted_as = "yield"'),
        ("strike = 90", 'strike = 90\ncounterparty = "peer"', r"claim\.counterparty: .* a table"),
        ("strike = 90", 'strike = 90\ncounterparty = {asset = "pear", debt = 1}', "'peer'"),
        ("strike = 90", 'strike = 90\ncounterparty = {asset = "peer", dept = 1}', "'debt'"),
        (
            "spot = 100\nvol = 0.2",
            "equity = 0\nequity_vol = 0.5\ndebt = 9",
            r"acme\.equity: .* No firm",
        ),
        ("spot = 100\nvol = 0.2", "equity = 3\ndebt = 9", r"acme\.equity_vol: this key is missing"),
        ("spot = 100", "equity = 3\nequity_vol = 0.5\ndebt = 9", r"acme\.vol: a firm"),
        ("vol = 0.2\n", 'vol_from = "bond"\n', r"acme\.vol_from: bond is not a plain European leg"),
        (
            "vol = 0.2\n",
            "vol = 0.2\ndrift = 0\nforward = 99\n",
            r"acme\.forward: it would be ignored",
        ),
    ],
)
def test_a_bad_curve_clause_firm_or_quote_is_named(load, old, new, message):
    with pytest.raises(jh.InputError, match=message):
        load(CLEAN.replace(old, new))


def test_equity_in_the_wrong_unit_fits_no_firm(load):
    deal = load(CLEAN.replace("spot = 100\nvol = 0.2", "equity = 30\nequity_vol = 0.4\ndebt = 9e9"))
    with pytest.raises(jh.InputError, match=r"assets\.acme\.equity: no firm .* same unit"):
        jh.quote(deal)
