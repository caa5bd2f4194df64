"""Calibration, risk and marks describe the trade that the table leads with."""

import numpy as np
import pytest
from deals import between_two_strikes
from exact import close

import jaxhedge as jh

# Without the bet, from a separate pricer.
BID, SOLD = 1_821_494, [71.0, 29.2]


@pytest.fixture(scope="module")
def quote():
    return jh.quote(between_two_strikes(), side="bid")


def test_calibrating_to_the_printed_bid_gives_the_deals_own_risk_aversion(quote):
    assert "1,821,49" in str(quote).split("Price")[1].splitlines()[0]
    found = jh.calibrate(between_two_strikes(), bid=BID, tol=0.5)
    assert found.risk_aversion == close(3e-6, abs=found.error + 3e-6 / abs(found.slope))
    assert found.quote.bid.hedge_only.price == close(BID, abs=1)
    assert found.quote.bid.price == close(1_826_186, abs=200)


def test_risk_and_the_later_hedge_are_those_of_the_deal_without_the_bet(quote):
    deal, fair = between_two_strikes(), between_two_strikes(bet=False)
    alone, falls = jh.quote(fair, side="bid"), [jh.Scenario("falls", spot=0.95)]
    (today, fallen), (_, expected) = (
        jh.stress(*x, falls)["bid"] for x in [(deal, quote), (fair, alone)]
    )
    assert today.held.price == close(BID, abs=today.held.error + 1)
    assert fallen.pnl == close(expected.pnl, abs=1)
    delta, expected = (jh.greeks(*x)["bid"].delta["spx"] for x in [(deal, quote), (fair, alone)])
    assert delta == close(expected, abs=1e-2)
    assert [*quote.bid.alpha.values()] == close(
        np.add(SOLD, [*quote.bet_alpha("bid").values()]), abs=0.06
    )


def test_a_mark_leaves_the_bet_out_and_shows_it_apart(quote):
    deal = between_two_strikes()
    found = jh.mark(deal.replace(claim=(), book=deal.claim))
    assert (found.value, found.bet) == (close(BID, abs=found.error + 1), False)
    assert [*found.alpha.values()] == close(SOLD, abs=0.06)
    assert found.value_with_bet == close(quote.bid.gross_price, abs=2 * quote.bid.error + 1)
    assert "A bet on the quotes, apart" in str(found)
