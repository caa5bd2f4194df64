"""Several roots on one expiry, and the hours of near ones."""

import numpy as np
import pytest
from exact import close
from smile_truths import black_put

import jaxhedge as jh
from jaxhedge.calibration.expiries import Assumptions, expiries
from jaxhedge.chains.read import load_quotes

HOUR = 1 / 24 / 365


def write(path, roots, stamp="2027-03-16", hours_left=0.0):
    """A third Friday's options, at 20% with no interest. SPX settles 6.5 hours before the close."""
    lines = ["symbol,bid,ask,quote date,underlying price"]
    for root in roots:
        hours = 72 + hours_left - 6.5 * (root == "SPX")
        for strike in range(4850, 5175, 25):
            put = black_put(5000, strike, 0.2 * (hours * HOUR) ** 0.5)
            for kind, x in {"P": put, "C": put + 5000 - strike}.items():
                symbol = f"{root}270319{kind}{1000 * strike:08}"
                lines.append(f"{symbol},{x - 0.05:.3f},{x + 0.05:.3f},{stamp},5000")
    path.write_text("\n".join(lines))
    return path


@pytest.mark.parametrize(("root", "used"), [(None, ("SPXW", "close")), ("SPX", ("SPX", "morning"))])
@pytest.mark.parametrize(
    ("clock", "hours_left"), [("", 0), (" 10:30", 5.5), (" 3:00", 1), (" 18:01", 0)]
)
def test_the_root_is_named_and_its_hours_count(tmp_path, root, used, clock, hours_left):
    path = write(tmp_path / "c.csv", ["SPX", "SPXW"], f"2027-03-16{clock}", hours_left)
    account = jh.fit_chain(path, "a", root=root, rate=0).account
    (expiry,) = account.expiries
    assert ((expiry.root, expiry.settles), account.warnings) == (used, [])
    assert expiry.vol == close(0.2, abs=2e-4)

    blank = dict.fromkeys(["vol", "drift", "forward"]) | {"correlation": 0, "size": 1, "rate": 0}
    columns = load_quotes(path, root=used[0]).columns
    (found,) = expiries(columns, np.datetime64("2027-03-16"), Assumptions(**blank))[0].values()
    assert found.vol == close(0.2, abs=2e-4)


def test_a_morning_expiry_is_earlier_than_its_day_unless_a_leg_shares_it(tmp_path):
    path = write(tmp_path / "c.csv", ["SPX"])
    for days, hours in {3: 72, 2: 65.5, 4: 65.5}.items():
        chain = jh.fit_chain(path, "a", maturity=days / 365, rate=0)
        assert chain.asset.smile[0].maturity == close(hours * HOUR)


def test_other_roots_are_not_chosen_in_silence(tmp_path):
    path = write(tmp_path / "c.csv", ["AB", "AB1"])
    with pytest.raises(jh.InputError, match="root: 'AB', 'AB1' are equally quoted"):
        jh.fit_chain(path, "a", rate=0)
    path.write_text(path.read_text().rpartition("\n")[0])
    (warning,) = jh.fit_chain(path, "a", rate=0).account.warnings
    assert "AB was used and not AB1" in warning
