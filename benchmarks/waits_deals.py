"""Deal files that are too regular to be worth keeping, as text. The figures are illustrative."""

import json

import numpy as np
from random_deals import many_bonds

FUEL = """rate = 0.04
assets.jet = {{ spot = {jet}, vol = {jet_vol} }}
assets.diesel = {{ spot = {diesel}, vol = 0.31 }}
indices.crude.vol = 0.32
correlation = {{ jet.diesel = 0.92, jet.crude = {to_jet}, diesel.crude = {to_diesel} }}
"""
IN_GALLONS = FUEL.format(jet=2.23, jet_vol=0.33, diesel=2.31, to_jet=0.8, to_diesel=0.82)


def table(heading, **keys):
    return "\n".join([heading, *(f"{key} = {json.dumps(x)}" for key, x in keys.items()), ""])


def strip(dates):
    """Puts at even dates over a year, and a diesel put for each quarter."""
    text = "maturity = 1\nrisk_aversion = 0.01\n"
    text += FUEL.format(jet=100, jet_vol=0.34, diesel=100, to_jet=0.78, to_diesel=0.8)
    put = {"type": "put", "strike": 100}
    for i in range(1, dates + 1):
        text += table("[[claim]]", **put, asset="jet", quantity=12 / dates, maturity=i / dates)
    for i, price in enumerate([17.5, 23.75, 28.14, 31.57], 1):
        terms = {"quantity": 3, "maturity": round(i * dates / 4) / dates, "price": price}
        text += table(f"[proxies.put_{i}]", **put, asset="diesel", **terms)
    return text


def american_put():
    """On jet fuel, hedged with a European put on diesel."""
    text = "maturity = 1\nrisk_aversion = 0.05\n"
    text += FUEL.format(jet=100, jet_vol=0.34, diesel=100, to_jet=0.78, to_diesel=0.8)
    text += table("[[claim]]", type="put", asset="jet", strike=100, exercise_from=0)
    return text + table("[proxies.put]", type="put", asset="diesel", strike=100, price=10.2)


def one_month_average():
    fixings, call = [day / 252 for day in range(1, 22)], {"type": "call"}
    text = f"maturity = {fixings[-1]}\nrisk_aversion = 5e-7\n"
    text += IN_GALLONS.replace("vol = 0.31", 'vol_from = "ulsd"')
    text += table("[[claim]]", **call, asset="jet", strike=2.3, quantity=1e6, fixings=fixings)
    terms = {"strike": 2.4, "quantity": 42_000, "bid": 2045, "ask": 2087}
    return text + table("[proxies.ulsd]", **call, asset="diesel", **terms)


def year_of_averages():
    """A put on each month's mean over its weekdays, and a diesel put for each quarter."""
    days = np.arange("2027-01", "2028-01", dtype="datetime64[D]")
    days = days[np.is_busday(days)]
    years, months = (days - np.datetime64("2026-12-31")).astype(int) / 365, days.astype("M8[M]")
    fixings = [years[months == month].tolist() for month in np.unique(months)]
    text = "maturity = 1\nrisk_aversion = 2e-7\n" + IN_GALLONS
    for times in fixings:
        terms = {"strike": 2.2, "quantity": 1e6, "maturity": times[-1], "fixings": times}
        text += table("[[claim]]", type="put", asset="jet", **terms)
    for i, (bid, ask) in enumerate([(4178, 4263), (6597, 6731), (8126, 8290), (9273, 9460)]):
        terms = {"strike": 2.3, "quantity": 42_000, "maturity": fixings[3 * i + 1][-1]}
        text += table(f"[proxies.q{i}]", type="put", asset="diesel", **terms, bid=bid, ask=ask)
    return text


def peers(count):
    """`many_bonds`, as a file."""
    deal = many_bonds(count)
    market, names = deal.market, [*deal.market.asset_names, "x"]
    text = "maturity = 2\nrate = 0.02\nrisk_aversion = 0.03\n"
    text += table("[indices.x]", vol=0.2, drift=0.07)
    text += table("[[claim]]", type="bond", asset="y0", strike=90)
    for x in market.assets:
        text += table(f"[assets.{x.name}]", spot=float(x.spot), vol=float(x.vol))
    for x in deal.proxies:
        terms = {"asset": x.leg.assets[0], "strike": float(x.leg.strike), "price": float(x.price)}
        text += table(f"[proxies.{x.name}]", type="bond", **terms)
    for i, row in enumerate(np.asarray(market.correlation_matrix(names)).tolist()[1:], 1):
        text += table(f"[correlation.{names[i]}]", **dict(zip(names[:i], row, strict=False)))
    return text


def peers_with_cds(count):
    """A bond, and protection on many peers. At one shock, it and every second peer default."""
    struck = ", ".join(f"{name} = -1" for name in ["own", *(f"p{i}" for i in range(0, count, 2))])
    lines = ["maturity = 5", "rate = 0.04", "risk_aversion = 0.02", "assets.own.hazard = 0.015"]
    lines += [f'assets.p{i}.hazard_from = "cds{i}"' for i in range(count)]
    lines += [f"shocks.sector = {{ intensity = 0.012, sizes = {{ {struck} }} }}"]
    lines += ['claim = { type = "coupon_bond", asset = "own", face = 100, coupon = 0.07 }']
    for i in range(count):
        spread = 0.012 + 0.0008 * i
        terms = f'type = "cds", asset = "p{i}", face = 100, coupon = 0.01, quoted_as = "spread"'
        lines += [
            f"proxies.cds{i} = {{ {terms}, bid = {spread - 3e-4:.4f}, ask = {spread + 3e-4:.4f} }}"
        ]
    return "\n".join(lines)


def bonds_with_cds(count):
    """A position in private bonds, each hedged with a peer's CDS, under shared shocks."""
    text = "as_of = 2026-01-02\nmaturity = 2031-01-02\nrate = 0.04\n"
    text += "risk_aversion = 1e-7\nbet = false\n"
    everyone = ", ".join(f"own{i} = -1, peer{i} = -1" for i in range(count))
    text += f"shocks.market = {{ intensity = 0.002, sizes = {{ {everyone} }} }}\n"
    legs = ""
    for i in range(count):
        swap = f'type = "cds", asset = "peer{i}", face = 1e6, coupon = 0.01, maturity = 2030-12-20'
        quotes = f'bid = {0.0115 + i / 500}, ask = {0.0125 + i / 500}, quoted_as = "spread"'
        text += f"""assets.own{i} = {{ hazard_from = "cds{i}", hazard_multiple = 1.5 }}
assets.peer{i}.hazard_from = "cds{i}"
shocks.sector{i} = {{ intensity = 0.01, sizes = {{ own{i} = -1, peer{i} = -1 }} }}
proxies.cds{i} = {{ {swap}, {quotes} }}
"""
        bond = f'type = "coupon_bond", asset = "own{i}", face = 25e6, coupon = {0.05 + i / 500}'
        legs += f"{{ {bond}, maturity = {2028 + i % 4}-{1 + i % 12:02}-15, paid = 24e6 }},\n"
        legs += f'{{ name = "cds{i}", {swap}, quantity = 5, paid = 2e5 }},\n'
    return f"{text}book = [\n{legs}]\n"
