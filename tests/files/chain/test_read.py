"""The same four options, laid out as vendors lay them out."""

import pytest

import jaxhedge as jh
from jaxhedge.chains.read import load_chain
from jaxhedge.loading.frames import DataWarning

OPTIONS = [
    ("call", "2025-06-20", 95.0, 7.5, 7.75),
    ("call", "2025-06-20", 1005.0, 0.0, 0.05),
    ("put", "2025-06-20", 95.0, 1.25, 1.5),
    ("put", "2025-06-20", 1005.0, 900.5, 910.0),
]


def rows(head, row, options=OPTIONS):
    lines = (
        row.format(kind=kind, K=kind[0].upper(), k=k, mills=int(k * 1000), b=b, a=a)
        for kind, _, k, b, a in options
    )
    return "\n".join([head, *lines, ""])


def pairs(head, row):
    lines = (
        row.format(k=c[2], mills=int(c[2] * 1000), cb=c[3], ca=c[4], pb=p[3], pa=p[4])
        for c, p in zip(OPTIONS[:2], OPTIONS[2:], strict=True)
    )
    return "\n".join([head, *lines, ""])


GIVEN, ABSENT = ("101.5", "2025-05-02"), ("nan", "NaT")
LAYOUTS = {
    "one option a row": (
        GIVEN,
        rows(
            "Quote date,Expiry,Exchange,Type,Strike,Bid size,Bid,Ask,Underlying,Underlying price",
            "05/02/2025,06/20/2025,C,{kind},{k},3,{b},{a},AB,101.5",
        ),
    ),
    "quotes for the underlying": (
        GIVEN,
        rows(
            "quote_date,expiration,strike,option_type,bid,ask,underlying_bid,underlying_ask",
            "20250502,20250620,{k},{K},{b},{a},101,102",
        ),
    ),
    "terms in the symbol": (
        ABSENT,
        rows(
            "Exported,2025-05-04\ncontractSymbol,lastTradeDate,bid,ask",
            "AB250620{K}{mills:08},2025-04-01 16:20:02+00:00,{b},{a}",
        ),
    ),
    "times of the last trades": (
        ABSENT,
        rows("Symbol,Bid,Ask,Time", "AB250620{K}{mills:08},{b},{a},{k:.0f}")
        .replace(",95\n", ",04/22/25\n")
        .replace(",1005\n", ",04/23/25\n"),
    ),
    "sizes beside the quotes": (
        GIVEN,
        rows(
            "instrument_name,timestamp,underlying_price,underlying_index,settlement_price,"
            "best_bid_price,best_bid_amount,best_ask_price,best_ask_amount,bid_depth",
            "AB-20JUN25-{k}-{K},1746180000000,101.5,AB-{K},3,{b},4.5,{a},12,2",
        ),
    ),
    "headings with no spaces": (
        GIVEN,
        rows(
            "underlying,underlying_last,optionroot,lasttradedate,quotedate,bid,ask",
            "AB,101.5,AB250620{K}{mills:08},04/01/2025,2025-05-02,{b},{a}",
        ).replace("04/01/2025", "2025-04-01"),
    ),
    "an identifier for each option": (
        ABSENT,
        rows(
            "Expiry,Option ID,Ticker,Type,Strike,Bid,Ask", "2025-06-20,X{mills},AB,{K},{k},{b},{a}"
        ),
    ),
    "hyphenated symbols": (ABSENT, rows("Instrument,Bid,Ask", "AB-20JUN25-{k}-{K},{b},{a}")),
    "spaced symbols": (ABSENT, rows("Ticker,Bid,Ask", "AB\xa0US 06/20/25 {K}{k} Equity,{b},{a}")),
    "german": (
        GIVEN,
        rows(
            "Datum: 02/05/2025;Basiswert: 101.5\nTyp;Verfall;Basispreis;Geld;Brief",
            "{kind};20/06/2025;{k};{b};{a}",
        ).replace(".", ","),
    ),
    "a total": (
        ABSENT,
        rows("Expiry,Type,Strike,Bid,Ask", "2025-06-20,{K},{k},{b},{a}") + "Total,,1,2,3",
    ),
    "puts below calls": (
        ABSENT,
        rows("Expiry: June 20, 2025\nCalls\nStrike,Bid,Ask", "{k},{b},{a}", OPTIONS[:2])
        + rows("Puts\nStrike,Bid,Ask", "{k},{b},{a}", OPTIONS[2:]),
    ),
    "side by side under titles": (
        GIVEN,
        pairs(
            '\nS&P TEST,Last: 101.5,Change: 2\n"Date: May 2, 2025 at 6:01 PM EDT",Bid: 1,Ask: 2\n'
            "Expiration Date,Calls,Bid,Ask,Strike,Puts,Bid,Ask",
            "Fri Jun 20 2025,AB250620C{mills:08},{cb},{ca},{k},AB250620P{mills:08},{pb},{pa}",
        ),
    ),
    "letters for months": (
        GIVEN,
        pairs(
            "AB (TEST),101.5,+2.17,\nMay 02 2025 @ 11:12 ET,\nCalls,Bid,Ask,Puts,Bid,Ask,",
            "25 Jun {k} (AB2520F{k:g}),{cb},{ca},25 Jun {k} (AB2520R{k:g}),{pb},{pa},",
        ),
    ),
    "an unsigned change": (
        GIVEN,
        rows(
            "^AB (Test),101.5,0.35\nMay 02 2025 @ 16:20 ET,Bid,101,Ask,102\nSymbol,Bid,Ask",
            "AB250620{K}{mills:08},{b},{a}",
        ),
    ),
    "tables on the underlying above": (
        GIVEN,
        pairs(
            "Stock quote and option quote for AB on 2025-05-02 16:20:00\n\nUNDERLYING\n"
            "LAST,LX,Net Chng,BID,ASK,Open\n101.5,P,+.35,101.2,101.6,99\n\n"
            "Last Size,Yield,Ex Div.Date\n7,0.00%,2025-03-14\n\n20 JUN 25  (49)  100\n"
            ",,Mark,BID,ASK,Exp,Strike,BID,ASK,Mark,,",
            ",,1,{cb},{ca},20 JUN 25,{k},{pb},{pa},1,,",
        ),
    ),
    "two snapshots": (
        GIVEN,
        rows(
            "quote_date,expiration,strike,option_type,underlying_bid_eod,underlying_ask_eod,"
            "bid_1545,ask_1545,underlying_bid_1545,underlying_ask_1545,bid_eod,ask_eod",
            "2025-05-02,2025-06-20,{k},{K},90,91,{b},{a},101,102,3,4",
        ),
    ),
    "two depths, side by side": (
        ABSENT,
        pairs(
            "Expiry,Call bid 1,Call ask 1,Call bid 2,Call ask 2,Strike,"
            "Put bid 1,Put ask 1,Put bid 2,Put ask 2",
            "2025-06-20,{cb},{ca},0,999,{k},{pb},{pa},0,999",
        ),
    ),
    "puts on the left, in groups": (
        ABSENT,
        pairs(
            "PUTS,,CALLS\nBID QTY,BID,ASK,STRIKE,ASK,BID,ASK QTY\n20-Jun-2025",
            '5,{pb},{pa},"{k:,.2f}",{ca},{cb},5',
        ),
    ),
    "sides in the headings": (
        GIVEN,
        pairs(
            "[QUOTE_DATE], [UNDERLYING_LAST], [EXPIRE_DATE], [P_BID], [C_BID], [C_ASK], [P_ASK], "
            "[STRIKE], [STRIKE_DISTANCE]",
            "2025-05-02, 101.5, 2025-06-20, {pb}, {cb}, {ca}, {pa}, {k}, 9",
        ),
    ),
    "sides known only by their prices": (
        ABSENT,
        pairs("Expiry,Bid,Ask,Strike,Bid,Ask", "2025-06-20,{pb},{pa},{k},{cb},{ca}"),
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(saved, layout):
    market, text = LAYOUTS[layout]
    columns = load_chain(saved(text)).columns
    keys = "type", "expiry", "strike", "bid", "ask", "underlying", "quote_date"
    read = [tuple(map(str, row)) for row in zip(*map(columns.get, keys), strict=True)]
    assert len(set(columns.get("root", [""]))) == 1
    assert read == [(*map(str, option), *market) for option in OPTIONS]


@pytest.mark.parametrize(
    ("title", "level"),
    [
        ("Stock quote and option quote for AB on 1/14/25 15:52:10", "nan"),
        ("Underlying 9:45 AM", "nan"),
        ("Stock quotes as of,15.52", "nan"),
        ("Stock price at 15:52: 101.5", "101.5"),
        ("Last:101.5", "101.5"),
        ("AB,101.5,0", "101.5"),
        ("AB,101.2,101.6", "nan"),
        ("Rows,14,2", "nan"),
    ],
)
def test_only_a_level_in_a_title_is_taken_for_one(saved, title, level):
    text = rows(f"{title}\nSymbol,Bid,Ask", "AB250620{K}{mills:08},{b},{a}")
    assert set(load_chain(saved(text)).columns["underlying"].astype(str)) == {level}


def test_the_frame_and_its_warnings(saved):
    text = "Type,Strike,Bid,Ask\nP,95,2.5,2\nC,95,-,3\nC,99,-,-\n"
    with pytest.warns(DataWarning) as seen:
        frame = jh.read_chain(saved(text))
    assert list(frame) == ["type", "expiry", "strike", "bid", "ask", "underlying", "quote_date"]
    assert frame["type"].tolist() == ["call", "put"]
    assert frame["bid"].isna().tolist() == [True, False]
    assert frame.attrs["left_out"] == {"no quote": 1}
    assert "1 option with a bid above the ask, first on line 2" in str(seen[0].message)
    assert "2 options with no expiry" in frame.attrs["notes"][1]


def test_symbols_settle_the_order_of_day_and_month(saved):
    text = "Symbol,Expiry,Date,Bid,Ask\nAB250606C00095000,06/06/2025,02/05/2025,1,2\n"
    with pytest.raises(jh.InputError, match="dayfirst"):
        load_chain(saved(text))
    text = "Symbol,Expiry,Date,Bid,Ask\nAB250704C00095000,04/07/2025,02/05/2025,1,2\n"
    assert str(load_chain(saved(text)).columns["quote_date"][0]) == "2025-05-02"


def test_settlements_stand_for_bid_and_ask_and_no_day_of_expiry_is_invented(saved):
    head = "CONTRACT MONTH,CONTRACT YEAR,PUT/CALL,STRIKE,CONTRACT,SETTLE,PRIOR SETTLE,TRADEDATE"
    path = saved(rows(head, "7,2025,{K},{k},QQN25 {K}{k:.0f}00,{a},9,05/22/2025"))
    with pytest.warns(DataWarning) as seen:
        frame = jh.read_chain(path)
    assert frame["bid"].tolist() == frame["ask"].tolist() == [x[4] for x in OPTIONS]
    assert frame["expiry"].isna().all()
    assert set(frame["quote_date"].astype(str)) == {"2025-05-22"}
    assert "only settlement prices" in str(seen[0].message)
    assert "contract month" in str(seen[1].message)
    assert "--expiry" in str(seen[1].message)
    assert set(load_chain(path, expiry="2025-06-20").columns["expiry"].astype(str)) == {
        "2025-06-20"
    }


def test_settlements_serve_where_the_quotes_are_empty(saved):
    chain = load_chain(saved(rows("Type,Strike,Bid,Ask,Settle", "{K},{k},,,{a}")))
    assert chain.columns["bid"].tolist() == [x[4] for x in OPTIONS]


@pytest.mark.parametrize(
    ("head", "row", "roots"),
    [
        ("Symbol", "{root}250620{{K}}{{mills:08}}", ["AB", "AB1"]),
        ("Symbol", "{root:6}250620{{K}}{{mills:08}}", ["SPX", "SPXW"]),
        ("Symbol", "{root}-20JUN25-{{k}}-{{K}}", ["BTC", "ETH"]),
        ("Underlying,Type,Strike", "{root},{{K}},{{k}}", ["AB", "CD"]),
        ("secid,Type,Strike", "{root},{{K}},{{k}}", ["101", "102"]),
        ("Expiry,Type,Strike", "{root},{{K}},{{k}}", ["2025-06", "2025-07"]),
    ],
)
def test_roots_are_kept_apart_and_one_can_be_chosen(saved, head, row, roots):
    first, second = (row.format(root=root) + ",{b},{a}" for root in roots)
    path = saved(rows(f"{head},Bid,Ask", first) + rows("", second))
    chain = load_chain(path)
    assert chain.columns["root"].tolist() == [roots[0]] * 4 + [roots[1]] * 4
    assert "same terms" not in " ".join(chain.notes)
    one = load_chain(path, root=roots[1].lower())
    assert (one.columns["ask"].tolist(), one.left_out) == (
        [x[4] for x in OPTIONS],
        {"another root": 4},
    )
    with pytest.raises(jh.InputError, match="root: no option has 'XY'"):
        load_chain(path, root="XY")


def test_a_group_never_inherits_the_expiry_above(saved):
    chain = load_chain(saved("Type,Strike,Bid,Ask\n20 Jun 2025\nC,5,1,2\nJul 25\nC,5,2,3\n"))
    assert chain.columns["expiry"].astype(str).tolist() == ["2025-06-20", "NaT"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Date,Close\n2024-01-02,5", "no row of headings names a bid and an ask"),
        ("Strike,Bid,Ask\n", "no quotes under the headings"),
        ("Type,Strike,Bid,Ask\nC,5,,\nC,x,,", "no quotes under the headings"),
        ("Type,Strike,Bid,Ask\nTotal,5,1,2", "no row has both a strike and a quote"),
        ("Date,Bid,Ask\n2024-01-02,5,6", "names the strike"),
        ("Strike,Bid,Ask\n5,1,2", "whether line 2 is a call or a put"),
        ("Type,Strike,Bid USD,Ask USD,Bid BTC,Ask BTC\nC,5,1,2,3,4", "several columns"),
        ("Type,Strike,Last\nC,5,1", "only a last price, 'Last' on line 1"),
        ("Symbol,Close\nAB250620C00095000,1", "only a last price, 'Close'"),
        ("Symbol,Bid,Ask\nAB2520F95,1,2", "'AB2520F95' seems to have a letter for its month"),
        (b"PAR1\x15\x04\x15\0", "Parquet"),
        ("Type,Strike,Bid,Ask\nC,5,1,2\n\0", r"line 3 holds a NUL byte.* text\.$"),
        (b"Type,Strike,Bid,Ask\nC,5\0,1,2 \x80\n", "line 2 holds a NUL byte"),
        ("Symbol,Type,Bid,Ask\nAB250620C00095000,P,1,2", "line 2.*another type"),
        ("Symbol,Strike,Bid,Ask\nAB250620C00095000,95000,1,2", "line 2.*another strike"),
        ("Type,Strike,Bid,Ask\nC,5,1,2\nC,six,1,2\nC,7,1,2", "line 3: 'six' is not a strike"),
        ("Type,Strike,Bid,Ask\nC,5,1,2\nC,1,000,1,2\nC,7,1,2", "line 3.*more cells"),
        ("Type,Strike,Bid,Ask\nC,5,1,2\nType,Strike,Ask,Bid\nP,5,2,1", "line 3 begins a table"),
        (
            pairs("CALLS,,PUTS\nBid,Ask,Strike,Bid,Ask", "{pb},{pa},{k},{cb},{ca}"),
            "by their prices the calls are on the right",
        ),
        ("Type,Strike,Bid,Ask,Expiry\nC,5,1,2,04/07/2025", "line 2.*--dayfirst"),
    ],
)
def test_a_refusal_names_the_file_and_the_cause(saved, text, message):
    with pytest.raises(jh.InputError, match=f"prices.csv: .*{message}"):
        load_chain(saved(text))
