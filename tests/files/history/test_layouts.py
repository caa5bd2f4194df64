"""The same three prices, laid out as exchanges, banks and spreadsheets lay them out."""

import pytest

from jaxhedge.files.history.read import load_history

DAYS = ["2024-03-13", "2024-03-14", "2024-03-15"]
PRICES = [1012.5, 998.25, 1003.0]


def table(head, row, foot="", order=(0, 1, 2)):
    """`row` may use the day `d`, the row number `i`, and the price as `p` or, with a comma, `c`."""
    rows = (
        row.format(d=13 + i, i=i, p=PRICES[i], c=str(PRICES[i]).replace(".", ",")) for i in order
    )
    return "\n".join([*filter(None, [head]), *rows, foot])


def assert_read(path, name, **options):
    history = load_history(path, **options)
    assert (history.column, history.prices.tolist()) == (name, PRICES)
    assert history.dates.astype(str).tolist() == DAYS
    return history


LAYOUTS = {
    "adjusted before close": (
        "Adj Close",
        table("Date,Open,Close,Adj Close,Volume", "2024-03-{d},1,2,{p},5"),
    ),
    "adjusted open and volume": (
        "Adj. Close",
        table("Date,Close,Adj. Open,Adj. Close,Adj. Volume", "2024-03-{d},1,2,{p},5"),
    ),
    "newest first": ("Price", table("Date,Price,Open", '03/{d}/2024,"${p:,}",1', order=(2, 1, 0))),
    "previous close": (
        "close ",
        table(
            '"Date ","series ","PREV. CLOSE ","ltp ","close ","vwap ","VALUE "',
            '"{d}-Mar-2024","EQ","1","2","{p:,}","3","1,23,45,678.90"',
        ),
    ),
    "three header rows": (
        "Close",
        table("Price,Close,High,Volume\nTicker,AB,AB,AB\nDate,,,", "2024-03-{d},{p},1,2"),
    ),
    "tickers above fields": (
        "Close",
        table("Ticker,AB,AB,AB\nPrice,Open,Close,Volume\nDate,,,", "2024-03-{d},1,{p},2"),
    ),
    "metadata with numbers and dates": (
        "Devisenkurs / 1 EUR",
        table(
            '"";FX.D.1;FX.D.1_FLAGS\n"";Devisenkurs / 1 EUR;\nDezimalstellen;2;\n'
            "Stand vom;15.03.2024 16:00:00 Uhr;",
            "2024-03-{d};{c};",
            "2024-03-16;.;Kein Wert vorhanden\n;Bemerkung: vorläufig",
        ),
    ),
    "dated title": (
        "Gold",
        table(
            'Main statistics\n2024-04-01 15:00\n"","Gold"\n"Start","1998/01/05"', "2024/03/{d},{p}"
        ),
    ),
    "dated title with a number": ("Kurs", table("2024-04-01;17\nDatum;Kurs", "{d}.03.2024;{c}")),
    "attributes in columns": (
        "OBS_VALUE",
        table(
            "KEY,FREQ,TIME_PERIOD,OBS_VALUE,OBS_STATUS,DECIMALS,UNIT_MULT,TITLE",
            'X.D,D,2024-03-{d},{p},A,4,0,"Rate, daily"',
        ),
    ),
    "an unnamed last column": (
        "Close",
        table(
            '"History"\n"From 2024-03-13 to 2024-03-15"\n'
            "Date;Open;Last;Close;Number of Shares;Turnover",
            "{d}/03/2024;1.5;2.5;{p};30;40;5.5",
        ),
    ),
    "a block after the table": (
        "CLOSE",
        table(
            "history\n\nBOARDID;TRADEDATE;SECID;NUMTRADES;VALUE;OPEN;LEGALCLOSEPRICE;CLOSE;VOLUME",
            "TQ;2024-03-{d};AB;7;8;9;10;{p};11",
            "\nhistory.cursor\n\nINDEX;TOTAL;PAGESIZE\n0;3;100",
        ),
    ),
    "angle brackets": (
        "<CLOSE>",
        table("<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<CLOSE>", "AB,D,202403{d},000000,1,{p}"),
    ),
    "terminal export": (
        "PX_LAST",
        table(
            "Security,AB Equity\nStart Date,3/13/2024\nEnd Date,3/15/2024\n\n"
            "Date,PX_LAST,PX_VOLUME",
            "3/{d}/2024,{p},10",
        ),
    ),
    "statistics above the table": (
        "Close",
        table(
            "AB history,,\nRange,Volume,Share\n990.00 - 1000.00,5,1%\nHigh,1012.5,13-Mar-2024\n\n"
            "Exchange Date,Close,Net,%Chg,Open,Flow,,",
            "{d}-Mar-2024,{p},+1,+1%,2,3,,",
        ),
    ),
    "the day's close": ("Day close", table("Day,Day high,Day close", "2024-03-{d},1,{p}")),
    "adjusted for splits": (
        "Split-adjusted close",
        table("Date,Close,Splits,Split-adjusted close", "2024-03-{d},1,2,{p}"),
    ),
    "row numbers": ("Gold", table(",Date,Gold", "{i},2024-03-{d},{p}")),
    "row names with no heading": ("Close", table("Open\tClose\tLow", "2024-03-{d}\t1\t{p}\t2")),
    "numbered rows with no heading": ("Close", table("Date Close", "{i} 2024-03-{d} {p}")),
    "no headings": ("column 2", table("", "2024-03-{d},{p}")),
    "date in three columns": ("Value", table("Year,Month,Day,Value", "2024,3,{d},{p}")),
    "year beside the date": ("Close", table("Year,Date,Close", "2024,2024-03-{d},{p}")),
    "expiry before the date": (
        "Settle",
        table("Expiry,Date,Settle", "2024-06-2{i},2024-03-{d},{p}"),
    ),
    "dates along a row": ("Gold", f"Series,{','.join(DAYS)}\nGold,1012.5,998.25,1003\n"),
    "aligned with spaces": (
        "Adj Close",
        table("Date    Open    Adj Close", "Mar {d}, 2024  1   {p}"),
    ),
    "markdown": ("Close", table("| Date | Close |\n|---|---|", "| 2024-03-{d} | {p} |")),
    "each line one cell": ("Close", table('"Date,Close"', '"2024-03-{d},""{p:,}"""')),
    "cells as formulas": ("Close", table("Date,Close", '="2024-03-{d}",="{p}"')),
    "joined downloads": ("Close", table("", "Date,Close\n2024-03-{d},{p}")),
    "remark of two lines": ("Close", table("Date,Close,Note", '2024-03-{d},{p},"one,\ntwo"')),
    "a day of dividends": (
        "Close",
        table("Date;Open;Close", "Mar {d}, 2024;1;{c}", "Mar 15, 2024;0,95 Dividend"),
    ),
    "a count that mentions a close": (
        "Price",
        table("Date,Price,Open,Closing auction imbalance", "2024-03-{d},{p},1000,52000"),
    ),
    "a close with words of its own": (
        "Close EUR/MWh",
        table("Date,Open,High,Close EUR/MWh,Heat rate", "2024-03-{d},1000,1020,{p},7"),
    ),
    "a day of settlement": ("Price", table("Date,Settle,Price", "2024-03-{d},2024032{i},{p}")),
    "unknown language": ("Lokaverð", table("Dagur;Lokaverð", "{d}.3.2024;{c} kr.")),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(tmp_path, layout):
    name, text = LAYOUTS[layout]
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    assert_read(tmp_path / "a.csv", name.strip())


@pytest.mark.parametrize(
    ("encoding", "head", "row"),
    [
        ("cp932", "日付,始値,終値,出来高", "2024年3月{d}日,1,{p},2"),
        ("cp932", "基準日,始値,調整後終値,終値", "R6.3.{d},1,{p},2"),
        ("gbk", "日期,前收盘,收盘价,成交量", "2024-03-{d},1,{p},2"),
        ("cp950", "日期,開盤價,收盤價,漲跌價差", "113/03/{d},1,{p},2"),
        ("cp949", "일자,시가,종가,거래량", "2024. 3. {d}.,1,{p},2"),
        ("cp1251", "Дата;Откр.;Цена;Объём", "{d} марта 2024 г.;1;{c};2"),
        ("cp1250", "Data;Najwyższy;Zamknięcie;Wolumen", "{d} mar 2024;1;{c};2"),
        ("cp1254", "Tarih;Açılış;Kapanış;Hacim", "{d} Mart 2024;1;{c};2"),
        ("cp1252", "Datum;Eröffnung;Schlusskurs;Stücke", "{d}. März 2024;1;{c} €;2"),
        ("mac_roman", "Date;Ouverture;Clôture;Volume", "{d} mars 2024;1;{c};2"),
        ("utf-16", "Fecha\tApertura\tÚltimo\tVol.", "{d} de marzo de 2024\t1\t{c}\t2K"),
        ("utf-8-sig", "Data;Abertura;Fechamento;Variação", "{d}/mar/2024;1;R$ {c};2%"),
    ],
)
def test_languages_and_encodings(tmp_path, encoding, head, row):
    (tmp_path / "a.csv").write_bytes(table(head, row).encode(encoding))
    name = head.replace(";", ",").replace("\t", ",").split(",")[2]
    assert_read(tmp_path / "a.csv", name, encoding=encoding)
    if encoding.startswith(("utf", "cp1252")):
        assert_read(tmp_path / "a.csv", name)
    elif encoding in ("cp1250", "mac_roman"):
        assert load_history(tmp_path / "a.csv").prices.tolist() == PRICES
    else:
        with pytest.raises(ValueError, match="--encoding"):
            load_history(tmp_path / "a.csv")


SEVERAL = {
    "wide": ("chf", "CHF", table("Date,USD,CHF,", "2024-03-{d},1.5,{p},")),
    "one names its price": ("Tin", "Tin", table("Date,Gold price,Tin", "2024-03-{d},1,{p}")),
    "tickers that are words": ("LOW", "LOW", table("Date,AB,LOW", "2024-03-{d},1,{p}")),
    "one names its price, with no spaces": (
        "銀",
        "銀",
        table("日付,金価格,銀", "2024-03-{d},1,{p}"),
    ),
    "levels that could be dates": (
        "Tin",
        "Tin",
        table("Date,Gold,10 year index,Tin", "2024-03-{d},1,4{p:04.0f},{p}"),
    ),
    "a series named like a code": ("Bond", "Bond", table("Date,Bond,Stock", "2024-03-{d},{p},7")),
    "tenors": ("10 Year", "10 Year", table("Date,1 Mo,10 Year", "2024-03-{d},1,{p}")),
    "bid and ask": ("Venda", "Venda", table("Data;Compra;Venda", "{d}032024;1;{c}")),
    "a count of ticks beside quotes": (
        "Bid",
        "Bid",
        table("Date,Bid,Ask,High,Low,Refresh Rate", "2024-03-{d},{p},1013,1020,990,2148{i}"),
    ),
    "turnover beside quotes": ("Bid", "Bid", table("Date,Bid,Ask,Value", "2024-03-{d},{p},1013,7")),
    "a close beside another's price": (
        "Tin price",
        "Tin price",
        table("Date,Gold close,Tin price", "2024-03-{d},5,{p}"),
    ),
    "futures by contract": (
        "QQM24",
        "QQM24 SETTLE",
        table(
            "CONTRACT MONTH,CONTRACT YEAR,CONTRACT,HIGH AB INDICATOR,SETTLE,PRIOR SETTLE,TRADEDATE",
            "6,2024,QQM24,B,{p},1,03/{d}/2024\n1,2025,QQF25,,7,1,03/{d}/2024",
        ),
    ),
    "tickers under fields": (
        "CD",
        "Close CD",
        table("Price,Close,Close,Open,Open\nTicker,AB,CD,AB,CD\nDate,,,,", "2024-03-{d},1,{p},2,3"),
    ),
    "merged tickers": (
        "CD",
        "Close CD",
        table(",AB,,CD,\nDate,Open,Close,Open,Close", "2024-03-{d},1,2,3,{p}"),
    ),
    "stacked": (
        "CD",
        "CD Value",
        table('"CubeId";"fx"\n\nDate;D0;Value', "2024-03-{d};AB;1\n2024-03-{d};CD;{p}"),
    ),
    "stacked under codes": (
        "22",
        "22 Close",
        table("Date,Code,Open,Close", "2024-03-{d},11,1,2\n2024-03-{d},22,3,{p}"),
    ),
    "each with its own dates": (
        "CD",
        "PX_LAST CD",
        table("AB,,,CD,\nDate,PX_LAST,,Date,PX_LAST", "2023-01-{d},1,,2024-03-{d},{p}"),
    ),
    "each before its own dates": (
        "Tin",
        "Tin",
        table("Gold,Date,Tin,Date", "1,2023-01-{d},{p},2024-03-{d}"),
    ),
    "dates of its own under another heading": (
        "High yield",
        "High yield",
        table("Date,Gold,Day,High yield", "2023-01-{d},1,2024-03-{d},{p}"),
    ),
    "described in rows": (
        "B rate",
        "FXB",
        table(
            "Title,A rate,B rate\nUnits,Price,Index\nPublication date,01-Apr-2024,01-Apr-2024\n"
            "Series ID,FXA,FXB",
            "{d}-Mar-2024,1,{p}",
        ),
    ),
}


@pytest.mark.parametrize("layout", SEVERAL)
def test_one_of_several_series_must_be_named(tmp_path, layout):
    wanted, name, text = SEVERAL[layout]
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    with pytest.raises(ValueError, match=rf"several columns.*'{name}'.*column=.*--column"):
        load_history(tmp_path / "a.csv")
    assert_read(tmp_path / "a.csv", name, column=wanted)
    assert_read(tmp_path / "a.csv", name, column=name)
