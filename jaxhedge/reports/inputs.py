"""Every input of a deal, as tables. They follow the keys of a deal file, so none is left out."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from jaxhedge.display.legs import leg_words, moment, strip_words, strips
from jaxhedge.display.table import Block, Table
from jaxhedge.errors import listing
from jaxhedge.files.deal.write import plain
from jaxhedge.loading.save import file_keys
from jaxhedge.model.dates import whole_day
from jaxhedge.model.deal import Deal
from jaxhedge.model.legs.base import Leg
from jaxhedge.model.proxy import Proxy

_WIDEST_MATRIX = 8
_MOST_FIXINGS = 12
_FRACTIONS = ("rate", "vol", "equity_vol", "drift", "dividend_yield", "hazard", "intensity")
_TIMES = ("maturity", "debt_maturity", "issued", "coupon_times", "fixings", "past_times")
_TIMES += ("exercise_from",)
# The value of these curves at each time is for that day alone. Any other holds until its time.
_ON_THE_DAY = ("forward", "dividends")
# The keys that a leg's words state in full.
_IN_WORDS = ("underlying", "quantity", "strike", "cap", "maturity", "face", "coupon", "frequency")
_IN_WORDS += ("recovery", "day_count", "calendar", "counterparty")


def input_blocks(deal: Deal, traded: Collection[str] = ()) -> list[Block]:
    """The inputs of a deal as the user gave it, all but `risk_aversion` and `bet`.

    The options of a chain are summed up in one row for each expiry, except those `traded`.
    """
    market, blocks = deal.market, []
    own = {"as_of": deal.as_of, "maturity": deal.maturity, "rate": market.rate, "paid": deal.paid}
    rows = {"Deal": [("", _terms(deal, file_keys(own)))]}
    rows["Asset"] = [(x.name, _terms(deal, file_keys(x))) for x in market.assets]
    rows["Index"] = [(x.name, _terms(deal, file_keys(x))) for x in market.indices]
    rows["Shock"] = [(x.name, _shock_terms(deal, x)) for x in market.shocks]
    names = deal.leg_names or [None] * len(deal.claim + deal.book)
    rows["Claim"] = _leg_rows(deal, deal.claim, names[: len(deal.claim)])
    rows["Book"] = _leg_rows(deal, deal.book, names[len(deal.claim) :])
    blocks.append(table := Table(["Input", "Name", "Terms"], words=3))
    for part, own_rows in rows.items():
        table.add_section()
        for i, cells in enumerate(own_rows):
            table.add_row("" if i else part, *cells)
    blocks += [_proxy_table(deal, traded)] if deal.proxies else []
    return blocks + _correlation_blocks(deal)


def _terms(deal: Deal, keys: Mapping[str, Any]) -> str:
    """Single figures on one line, and then each curve or list on a line of its own."""
    given = {key: x for key, x in plain(dict(keys)).items() if x is not None}
    words = {key: _term(deal, key, x) for key, x in given.items()}
    short = [words[key] for key, x in given.items() if not isinstance(x, list)]
    long = [words[key] for key, x in given.items() if isinstance(x, list)]
    return "\n".join(filter(None, [", ".join(short), *long]))


def _term(deal: Deal, key: str, value: Any) -> str:
    if key == "smile":
        return "\n".join(_smile(deal, x) for x in value)
    if not isinstance(value, list):
        return key if value is True else f"{key} {_value(deal, key, value)}"
    if isinstance(value[0], list):
        return f"{key}: {_curve(deal, key, value)}"
    if key in ("fixings", "past_times") and len(value) > _MOST_FIXINGS:
        first, last = (moment(x, deal.as_of) for x in (value[0], value[-1]))
        return f"{key}: {len(value)} from {first} to {last}"
    return f"{key}: {', '.join(_value(deal, key, x) for x in value)}"


def _value(deal: Deal, key: str, value: Any) -> str:
    if not isinstance(value, int | float):
        return str(value)
    if key in _TIMES:
        return moment(value, deal.as_of)
    return f"{100 * value:.6g}%" if key in _FRACTIONS else f"{value:,.10g}"


def _curve(deal: Deal, key: str, points: Sequence[Sequence[float]]) -> str:
    link = "at" if key in _ON_THE_DAY else "until"
    return "; ".join(f"{_value(deal, key, x)} {link} {moment(t, deal.as_of)}" for t, x in points)


def _smile(deal: Deal, smile: Mapping[str, Any]) -> str:
    expiry = moment(smile.get("maturity", float(deal.maturity)), deal.as_of)
    points = zip(smile["strikes"], smile["vols"], strict=True)
    return f"smile at {expiry}: " + "; ".join(f"{100 * y:.6g}% at {x:,.7g}" for x, y in points)


def _shock_terms(deal: Deal, shock: Any) -> str:
    sizes = (f"{name} {100 * x:+.6g}%" for name, x in zip(shock.assets, shock.sizes, strict=True))
    return f"{_terms(deal, {'intensity': file_keys(shock.intensity)})}\nsizes: {', '.join(sizes)}"


def _details(deal: Deal, leg: Leg, *, is_in_strip: bool = False) -> str:
    """The terms of a leg that its words only count, round or leave out."""
    keys = file_keys(leg, *_IN_WORDS)
    barrier = keys.pop("knock_out", {}) | keys.pop("knock_in", {})
    keys |= {key: barrier.get(key) for key in ("every", "first_watch")}
    # A date is in the words in full, and a number of years only roughly.
    is_dated = leg.maturity is None or whole_day(deal.as_of, float(leg.maturity))
    keys["maturity"] = None if is_dated or is_in_strip else leg.maturity
    keys["settlement_days"] = keys.get("settlement_days") or None
    return _terms(deal, keys)


def _leg_rows(
    deal: Deal, legs: Sequence[Any], names: Sequence[str | None]
) -> list[tuple[str, str]]:
    """A row for each leg or strip. A strip's row lists whatever differs among its legs."""
    rows = []
    for places in strips(deal, legs):
        own = [legs[i] for i in places]
        lines = [strip_words(deal, own)]
        if len(own) > 1:
            columns = {key: [getattr(x, key, 0) for x in own] for key in ("quantity", "strike")}
            columns = {key: x for key, x in columns.items() if min(x) < max(x)}
            lines.append(_terms(deal, {"maturity": [*map(deal.maturity_of, own)]} | columns))
        lines += dict.fromkeys(_details(deal, x, is_in_strip=len(own) > 1) for x in own)
        name = listing(dict.fromkeys(x for i in places if (x := names[i])), len(places))
        rows.append((name, "\n".join(filter(None, lines))))
    return rows


def _proxy_table(deal: Deal, traded: Collection[str]) -> Table:
    table = Table(["Proxy", "Terms", "Bid", "Ask"], words=2)
    listed: dict[tuple[str, str, str], list[Proxy]] = {}
    for x in deal.proxies:
        dealing = _terms(deal, file_keys(x, "leg", "price", "bid", "ask", "on_smile"))
        if x.on_smile and x.name not in traded:
            expiry = moment(float(deal.maturity_of(x.leg)), deal.as_of)
            listed.setdefault((listing(x.leg.assets), expiry, dealing), []).append(x)
            continue
        lines = leg_words(deal, x.leg, deal.as_of), _details(deal, x.leg), dealing
        quotes = (f"{float(y):,.7g}" for y in x.quotes)
        table.add_row(x.name, "\n".join(filter(None, lines)), *quotes)
    for (asset, expiry, dealing), proxies in listed.items():
        words = f"listed options on {asset} that expire at {expiry}, not traded\n{dealing}"
        table.add_row(f"{len(proxies):,} more", words.strip())
    return table


def _correlation_blocks(deal: Deal) -> list[Block]:
    """A matrix; or for many names, a row for each that lists its pairs with the later ones."""
    names = (*(x.name for x in deal.market.assets if x.has_price), *deal.market.index_names)
    if len(names) < 2:
        return []
    matrix = deal.market.correlation_matrix(names)
    if len(names) <= _WIDEST_MATRIX:
        table = Table(["Correlation", *names])
        for name, row in zip(names, matrix, strict=True):
            table.add_row(name, *(f"{x:.6g}" for x in row))
        return [table]
    table = Table(["Correlation of", "With"], words=2)
    for i, name in enumerate(names[:-1], 1):
        pairs = zip(names[i:], matrix[i - 1, i:], strict=True)
        table.add_row(name, ", ".join(f"{other} {x:.6g}" for other, x in pairs))
    return [table]
