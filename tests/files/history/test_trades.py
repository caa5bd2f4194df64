"""Lists of single trades, as FINRA's TRACE gives them for bonds."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxhedge as jh
from jaxhedge.files.history.read import load_history

HEAD = "Date, Time, Settlement, Status, Quantity,Price,Yield,Side,Contra Party Type,CUSIP\n"
ONE = """\
6/14/2024,15:30:00,6/17/2024,T,1MM+,91.25,6.1,S,C,99999XAA1
6/14/2024,15:30:00,6/17/2024,T,1MM+,91.00,6.1,B,D,99999XAA1
6/13/2024,11:00:05,6/14/2024,T,5000,90.50,6.2,S,C,99999XAA1
6/13/2024,9:15:00,6/14/2024,T,5000,90.25,6.2,B,C,99999XAA1
"""
OTHER = """\
6/14/2024,16:45:00,6/17/2024,Cancel,9000,110.00,3.0,S,C,99999XBB2
6/14/2024,16:45:00,6/17/2024,T,9000,110.00,3.0,S,C,99999XBB2
6/14/2024,10:00:00,6/17/2024,T,7000,101.50,4.4,S,C,99999XBB2
6/12/2024,12:00:00,6/13/2024,Correction,8000,101.00,4.5,S,D,99999XBB2
6/12/2024,12:00:00,6/13/2024,Cancel,8000,104.00,4.0,S,C,99999XBB2
"""


def read(history):
    return dict(zip(history.dates.astype(str).tolist(), history.prices.tolist(), strict=True))


def test_a_days_price_is_its_latest_trade(saved):
    history = load_history(saved(HEAD + ONE))
    assert read(history) == {"2024-06-13": 90.5, "2024-06-14": 91.25}
    assert (history.column, history.left_out) == ("Price", {"earlier in the day": 2})


def test_one_of_several_bonds_must_be_named(saved):
    path = saved(HEAD + ONE + OTHER)
    with pytest.raises(jh.InputError, match=r"'99999XAA1 Price', '99999XBB2 Price'\. Choose"):
        load_history(path)
    assert read(load_history(path, "99999xaa1")) == read(load_history(saved(HEAD + ONE, "a.csv")))


def test_a_cancelled_trade_is_none_and_a_corrected_one_is(saved):
    history = load_history(saved(HEAD + ONE + OTHER), "99999XBB2")
    assert read(history) == {"2024-06-12": 101, "2024-06-14": 101.5}
    assert history.left_out == {"cancelled": 3}


def test_the_number_of_a_trade_names_no_series(saved):
    rows = [f"{row},{max(i, 1)}" for i, row in enumerate(OTHER.splitlines())]
    path = saved("\n".join([f"{HEAD.strip()},Trade ID", *rows]))
    assert read(load_history(path)) == {"2024-06-12": 101, "2024-06-14": 101.5}


def test_a_research_export_with_coded_headings(saved):
    rows = [
        f"{cusip},202406{day},1{hour}:00:00,{'X' if hour == 3 else 'T'},5000,{price + hour}.5,S"
        for cusip, price in {"AA1": 90, "BB2": 100}.items()
        for day in (13, 14)
        for hour in range(4)
    ]
    head = "cusip_id,trd_exctn_dt,trd_exctn_tm,trc_st,entrd_vol_qt,rptd_pr,rpt_side_cd"
    history = load_history(saved("\n".join([head, *rows])), "BB2 rptd_pr")
    assert read(history) == {"2024-06-13": 102.5, "2024-06-14": 102.5}


@given(st.integers(0, 10**6))
def test_bonds_are_never_pooled_in_whatever_order_they_trade(saved, seed):
    rng, rows, latest = np.random.default_rng(seed), [], {"AA1": {}, "BB2": {}}
    for k, minute in enumerate(np.sort(rng.choice(200 * 300, 30, replace=False))):
        day, bond = np.busday_offset("2024-01-01", minute // 300), ["AA1", "BB2"][k % 2]
        price, status = round(rng.uniform(95, 105), 3), "Cancel" if k % 7 == 3 else "T"
        clock = f"{10 + minute % 300 // 60}:{minute % 60:02}:00"
        rows.append(
            f"{day},{clock},{day + 2},{status},5000,{price},5,{rng.choice([*'BS'])},C,{bond}"
        )
        latest[bond] |= {str(day): price} if status == "T" else {}
    path = saved(HEAD + "\n".join(rng.permutation(rows)))
    with pytest.raises(jh.InputError, match="several columns"):
        load_history(path)
    assert {bond: read(load_history(path, bond)) for bond in latest} == latest


def test_a_vendors_number_that_changes_daily_does_not_part_a_symbols_prices(saved):
    def rows(symbol, level):
        return "".join(
            f"2025-03-{10 + i},{level + i % 3},{level + i}.5,{symbol}\n" for i in range(5)
        )

    head = "date,instrument_id,close,symbol\n"
    one = load_history(saved(head + rows("AB", 70)))
    assert (one.prices.tolist(), one.notes) == ([70.5, 71.5, 72.5, 73.5, 74.5], ())
    both = saved(head + rows("AB", 70) + rows("CD", 20))
    assert load_history(both, "CD").prices.tolist() == [20.5, 21.5, 22.5, 23.5, 24.5]
    with pytest.raises(jh.InputError, match="'AB close', 'CD close'"):
        load_history(both)
