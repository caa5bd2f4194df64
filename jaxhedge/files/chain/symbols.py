"""What the name of an option, or a line of text above a chain, says."""

import datetime
import itertools
import re
from typing import NamedTuple

from jaxhedge.files.cells.date_spelling import is_date, spelling, split_clock
from jaxhedge.files.cells.headings import fold, meaning, mentions, says, words
from jaxhedge.files.cells.numbers import is_number, reading
from jaxhedge.files.tables.sheet import Row
from jaxhedge.files.wording import at

_KINDS = {
    "call": "call calls c ce kaufoption* колл コール 认购 認購 看涨 買權 콜",
    "put": "put puts p pe verkaufsoption* пут プット 认沽 認沽 看跌 賣權 풋",
}
_SIDES = {"call": "kauf achat compra acquisto", "put": "verkauf vente venta venda vendita"}
UNDERLYING = """underl* undrlyg spot stock basiswert* jacent subyacente sottostante базов* 原資産
    标的 標的 기초자산"""

_SYMBOLS = (
    r"(?P<root>[\w.:^ ]*?)(?P<ymd>\d{6}) ?(?P<kind>[CP]) ?(?:(?P<mills>\d{8})|[\d.]+)",
    r"(?P<root>\w+)-(?P<date>\d\d?[A-Z]{3}\d\d)-(?P<strike>[\d.]+)-(?P<kind>[CP])",
    r"(?P<root>[\w ]+) (?P<mdy>\d\d?/\d\d?/\d\d) (?P<kind>[CP]) ?(?P<strike>[\d.]+)(?: \w+)?",
    # The letter gives both month and type: A to L are calls, M to X puts. Only the brackets tell
    # this from a year, a month and a C or a P, as in IO2406C3500.
    r".*\((?P<root>\D+\d?)(?P<year>\d\d)(?P<day>\d\d)(?P<letter>[A-X])(?P<strike>[\d.]+)(?:-\w)?\)",
    # A futures option names its contract month, which is part of the root, but no day.
    r"(?P<root>\w+[FGHJKMNQUVXZ]\d\d?) (?P<kind>[CP])\d+",
)


class Contract(NamedTuple):
    root: str
    kind: str
    expiry: datetime.date | None
    strike: str
    """With a decimal point; empty where the symbol leaves its scale in doubt."""


def kind_named(text: str) -> str:
    """Either "call" or "put", if the text mentions just one of them, or else ""."""
    kinds = [kind for kind, known in _KINDS.items() if says(text, known)]
    return kinds[0] if len(kinds) == 1 else ""


def kind_in_cell(cell: str) -> str:
    """As `kind_named`, for a column of types, where "purchase" and "sale" mean the same."""
    if len(words(cell)) > 2 or any(map(str.isdigit, cell)):
        return ""
    return kind_named(cell) or next((x for x in _SIDES if mentions(fold(cell), _SIDES[x])), "")


def contract(symbol: str) -> Contract | None:
    """The terms within a symbol such as SPX260417C01200000."""
    if not 7 < len(symbol) < 60:
        return None
    match = next(filter(None, (re.fullmatch(x, fold(symbol).upper()) for x in _SYMBOLS)), None)
    if not match:
        return None
    part, root = match.groupdict(), match["root"].strip(" .:_")
    kind = "put" if part.get("kind") == "P" or part.get("letter", "") > "L" else "call"
    if "ymd" in part:
        year, month, day = (int(part["ymd"][i : i + 2]) for i in (0, 2, 4))
        part["strike"] = str(int(part["mills"]) / 1000) if part["mills"] else ""
    elif "mdy" in part:
        month, day, year = map(int, part["mdy"].split("/"))
    elif "letter" in part:
        year, month, day = int(part["year"]), (ord(part["letter"]) - 65) % 12 + 1, int(part["day"])
    elif "date" in part:
        day, month, year = found.numbers if (found := spelling(part["date"])) else (0, 0, 0)
    else:
        return Contract(root, kind, None, "")
    try:
        expiry = datetime.date(2000 + year, month, day)
        strike = part["strike"] and repr(float(part["strike"]))
    except ValueError:
        return None
    return Contract(root, kind, expiry, strike)


def with_text(
    heads: dict[str, str], row: Row, above: Row, is_within: bool, notes: list[str]
) -> dict[str, str]:
    """The fields that a title, or the heading of a group, gives to the rows below it."""
    heads = heads.copy()
    text = " ".join(row.cells)
    # A lone C or P in a title, as in S&P, is no type.
    heads["type"] = kind_named(re.sub(r"\b[A-Za-z]{1,2}\b", " ", text)) or heads["type"]
    heads["underlying"] = (
        _level_in(row.cells, [] if is_within else above.cells) or heads["underlying"]
    )
    expiries = []
    for lead, date in _dates_in(row.cells):
        role = _date_role(lead)
        if role == "expiry" or (is_within and not role):
            expiries.append(date)
        elif role == "date" or not (role or heads["quote_date"]):
            heads["quote_date"] = date
            if not role:
                notes.append(f"The date on {at(row.line, date)} is taken as that of the quotes.")
    # A group whose expiry cannot be read must not inherit that of the group above.
    if expiries or (is_within and re.search(r"\d", text)):
        heads["expiry"] = expiries[0] if len(expiries) == 1 else ""
    return heads


def _dates_in(cells: list[str]) -> list[tuple[str, str]]:
    """Each date within a line of text, after the text that leads up to it."""
    # A comma that parts "October 1, 2025" is the separator too, if nobody quoted it.
    parts = re.sub(r"[:=]\s+|[:=](?=\D)|(?<=\D)[:=]", " ", " ".join(cells)[:400]).split()
    found, start, lead = [], 0, 0
    while start < len(parts):
        spans = (" ".join(parts[start : start + n]).strip("()[],;") for n in (5, 4, 3, 2, 1))
        if date := next(filter(is_day, spans), None):
            found.append((" ".join(parts[lead:start]), date))
            lead = start = start + len(date.split())
        else:
            start += 1
    return found


def is_day(text: str) -> bool:
    found = spelling(split_clock(text)[0])
    return found is not None and found.is_day


def _date_role(lead: str) -> str:
    """What the words before a date make it: "expiry", "date", "export" or ""."""
    last = words(lead)[-4:]
    if any(mentions(word, "export* generat* creat* print* download* retriev*") for word in last):
        return "export"
    role = meaning(" ".join(last)).role
    if role == "expiry" or re.search(r"(?i)\b(call|put)s?( for)?$", lead):
        return "expiry"
    return "date" if role == "date" or last[-2:] in (["as", "of"], ["as", "on"]) else ""


def is_total(cells: list[str]) -> bool:
    first = next(filter(None, cells))
    return first.isalpha() and mentions(fold(first), "tot total* sum summe gesamt итого 合計 合计")


def _level_in(cells: list[str], above: list[str]) -> str:
    """The underlying's level in a line such as "S&P 500,Last: 6711.2", or else "".

    A figure's label stands before it, or over it in the cells `above`.
    """
    # A colon between digits is within a time of day.
    parts = [x.strip() for cell in cells for x in re.split(r"(?<!\d):|:(?!\d)", cell) if x.strip()]
    is_table = len(above) == len(cells) > 1 and not any(map(is_number, above))
    headed = zip(above, cells, strict=True) if is_table else ()
    for label, value in (*itertools.pairwise(parts), *headed):
        if is_number(value) and not is_date(value) and _names_level(label):
            return value
    return parts[1] if len(parts) == 3 and _is_ticker_line(*parts) else ""


def _names_level(label: str) -> bool:
    (role, is_exact), is_named = meaning(label), says(label, UNDERLYING)
    if role:
        return role in ("last", "close", "price") and (is_exact or is_named)
    # What follows "stock quotes as of" is a time.
    return is_named and not says(label, "as at on")


def _is_ticker_line(name: str, level: str, change: str) -> bool:
    """Whether these are a name, its level, and its change on the day."""
    price, move = reading(level), reading(change)
    if not (price and move) or is_number(name) or meaning(name).is_exact:
        return False
    # Two whole numbers after a bare word may count anything.
    are_counts = level.isdigit() and change.isdigit() and "(" not in name
    return change[0] in "+-" or (2 * move.size < price.size and not are_counts)
