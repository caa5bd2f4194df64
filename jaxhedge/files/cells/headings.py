"""What a column's heading says about it, in the languages of the larger markets."""

import functools
import re
import unicodedata
from typing import NamedTuple

# The first role that a heading mentions is its role: "previous close" is no close, and "closing
# date" is a date. Words are written as `words` leaves them. A star stands for any ending.
_ROLES = {
    "expiry": """expir* exp expdate exdate xpry matur* verfall* fallig* echeance vencim* scadenza
        экспирац* 満期 限月 到期 만기""",
    "other": """prev* prior yesterday vortag* anterior veille preced* prvs pre preclose 前日 昨收
        前收 전일 chang* chg chng pct percent var varia* verand* anderung diff* zmiana fark измен*
        изм 涨跌 漲跌 騰落 대비 등락 return* dividend* split* gains factor coefficient ratio
        turnover umsatz trades transactions deals numtrades interest oi count cap capitali* vwap
        waprice wap weighted unnamed row decimals mult multiplier nominal номинал flag* status
        updated update publi* implied iv delta gamma vega theta size sz lot 成交额 成交金額
        売買代金 换手率 거래대금 оборот""",
    "volume": """volum* vol wolumen qty quantit* quantidade shares stuck* titres hacim omzet объем*
        出来高 売買高 成交量 成交股數 거래량""",
    "time": "time hour hora heure uhrzeit zeit ora время 時刻",
    "date": """*date datetime day *timestamp quotetime period* month year datum data fecha dia jour
        giorno tag tarih tanggal ngay dato pvm paiva* zeitraum handelstag asof дата
        日付 年月日 日期 时间 일자 날짜""",
    "range": """open* eroffn* erster ouv* apert* abertura otwarcie acilis откр* 始値 开盘 開盤 시가
        high highest hoch hochst* tageshoch haut max maxim* massimo najwyzszy yuksek hoog макс*
        高値 最高 고가 low lowest tief* tagestief bas min minim* najnizszy dusuk laag мин минимум
        安値 最低 저가""",
    "bid": """bid bidprice geld geldkurs compra achat denaro acquisto buy buying kupno alis bied*
        покупк* спрос 買気配 买价 买入 買價 매수""",
    "ask": """ask askprice offer brief briefkurs venda venta vente lettera vendita sell selling
        sprzedaz satis laat продаж* предлож* 売気配 卖价 卖出 賣價 매도""",
    "adjusted": """adj adjusted adjclose ajust* bereinigt* angepasst* aggiust* rettific* скорр*
        調整後 修正 复权 還原 수정""",
    "close": """close closeprice closing cls schluss* cloture fermeture cierre fechamento fecho
        chiusura slot slotkoers zamkniecie kapanis stangning* slutkurs* sluttkurs lukke* paatos*
        zaro zaroar zaver* inchidere penutupan κλεισιμο закр* 終値 收盘 收盤 收市 종가""",
    "settlement": "settle* sttlm abrechnung* compensation 清算 结算 結算",
    "last": """last latest ltp zuletzt letzter dernier ultim* laatste ostatnio senaste simdi son
        terakhir посл* 現在値 最新 현재가""",
    "price": """price prices px pric prc value obs nav rate mid level kurs curs cours preis wert
        prix valeur preco precio valor cotacao cotizacion prezzo valore koers prijs cena pris
        fiyat harga цена курс значение 価格 基準価額 价格 價格 净值 가격""",
    "key": """symbol ticker secid isin ric code series security instrument name id permno symb cusip
        sedol figi wkn contract bond issue issuer root тикер コード 代码 代號 종목""",
}
_FILLERS = "of the de du del di en per total traded trade official number no usd eur gbp jpy chf in"
PRICES = ("adjusted", "close", "settlement", "last", "price")
"""The roles of a column of prices, best first."""


class Meaning(NamedTuple):
    role: str
    """Empty when no word is known."""
    is_exact: bool
    """The heading says nothing else, as "Close" against "Gold close"."""


def fold(text: str) -> str:
    """Text without case, accents or repeated spaces."""
    letters = unicodedata.normalize("NFKD", text.casefold().replace("ı", "i"))
    plain = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", letters))
    return " ".join(plain.split())


def words(heading: str) -> list[str]:
    """The heading's words, whether spaces, marks or capitals part them."""
    return re.findall(r"[^\W\d_]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading[:300])))


def mentions(word: str, vocabulary: str) -> bool:
    """Whether a folded word is in a list such as "close schluss* 終値"."""
    return _pattern(vocabulary).fullmatch(word) is not None


def says(text: str, vocabulary: str) -> bool:
    """Whether any word of the text is in the list."""
    return any(mentions(word, vocabulary) for word in words(text))


@functools.cache
def _pattern(vocabulary: str) -> re.Pattern[str]:
    # Chinese, Japanese and Korean put no spaces between words.
    terms = [f"*{term}*" if term[0] >= "\u3000" else term for term in vocabulary.split()]
    return re.compile("|".join(terms).replace("*", ".*"))


@functools.lru_cache(maxsize=4096)
def meaning(heading: str) -> Meaning:
    """The role of the column under this heading."""
    parts = [word for word in words(heading) if word not in _FILLERS.split()]
    # "Day high" and "end of month price" are no dates.
    if any(_role(word) in ("range", *PRICES) for word in parts):
        parts = [word for word in parts if word not in ("day", "month", "year")]
    if "contract" in parts and {"day", "month", "year"} & set(parts):
        return Meaning("expiry", True)
    if "adjusted" in map(_role, parts):
        parts = [word for word in parts if not mentions(word, "dividend* split* and for")]
    found = list(map(_role, parts))
    is_exact = all(found) and all(map(_is_whole, parts))
    if "%" in heading and not set(found) & {"price"}:
        return Meaning("other", is_exact)
    if {"time", "date"} <= set(found):
        found = [role for role in found if role != "time"]
    role = next((role for role in _ROLES if role in found), "")
    # "10 year" and "1 month" name series.
    is_tenor = role in ("date", "time") and any(map(str.isdigit, heading))
    return Meaning(role, bool(role) and is_exact and not is_tenor)


def _role(word: str) -> str:
    return next((role for role, known in _ROLES.items() if mentions(word, known)), "")


def _is_whole(word: str) -> bool:
    """Whether a word in a script with no spaces holds nothing but known words."""
    if word[0] < "\u3000":
        return True
    terms = "|".join(term for known in _ROLES.values() for term in known.split() if "*" not in term)
    return re.fullmatch(f"(?:{terms}|[价價值値幅额比])+", word) is not None
