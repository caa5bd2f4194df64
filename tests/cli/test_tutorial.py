"""The tutorial's figures are what its commands print.

Its downloads are not in the project, so the deals here state what was estimated from them: the
EIA's spot prices, by way of FRED. What needs the files themselves is not tested.
"""

import json
import re

import pytest
import tomlkit
from deals import DEALS, ROOT
from exact import close

PAGE = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
# The spots and volatilities of jet, diesel and brent; then the correlations of their pairs.
ESTIMATES = {
    "jet_put.toml": (
        [(2.228, 0.50630888), (2.314, 0.46770927), (74.58, 0.51939438)],
        [0.91527291, 0.80027028, 0.65625292],
    ),
    "jet_year.toml": (
        [(2.365, 0.45185844), (2.531, 0.47987141), (77.69, 0.37366665)],
        [0.97114433, 0.73767174, 0.63397718],
    ),
}


@pytest.fixture(autouse=True)
def _readers_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(DEALS.parent)
    for name, (members, pairs) in ESTIMATES.items():
        deal = tomlkit.parse((ROOT / "examples" / name).read_text(encoding="utf-8")).unwrap()
        tables = *deal["assets"].values(), *deal["indices"].values()
        for table, (spot, vol) in zip(tables, members, strict=True):
            del table["history"]
            table |= {"spot": spot, "vol": vol}
        deal["correlation"] = {
            "jet": {"diesel": pairs[0], "brent": pairs[1]},
            "diesel": {"brent": pairs[2]},
        }
        (tmp_path / name).write_text(tomlkit.dumps(deal), encoding="utf-8")


def shown(start):
    """The arguments of the command that starts so, and the lines that the tutorial has under it."""
    pattern = rf"(?s)\$ jaxhedge ({start}.*?)\n(.*?)(?:```| Correlation of)"
    command, text = re.search(pattern, PAGE).groups()
    return command.split(), [" ".join(x.split()) for x in text.splitlines() if x]


@pytest.mark.parametrize(
    "start", ["calibrate", "price jet_put", "hedge jet_put", "price examples/deals/twenty_peers"]
)
def test_a_command_prints_what_the_tutorial_shows(run, start):
    arguments, lines = shown(start)
    code, out, _ = run(*arguments)
    assert code == 0
    assert lines
    assert [line for line in lines if line not in " ".join(out.split())] == []


def test_the_airline_is_protected_and_booked_as_shown(run):
    assert "jaxhedge protect fuel.toml" in run("init", "airline", "-o", "fuel.toml")[2]
    for start in ("protect fuel.toml --budget", "book fuel"):
        test_a_command_prints_what_the_tutorial_shows(run, start)


def test_the_years_strip_is_asked_as_shown(run):
    """On paths, and so only to a looser tolerance."""
    arguments, lines = shown("price jet_year")
    ask, text = json.loads(run(*arguments, "--tol=30000", "--json")[1])["ask"], "\n".join(lines)

    def figures(pattern):
        return [float(x.replace(",", "")) for x in re.search(pattern, text).groups()]

    price, error = figures(r"Price ([\d,]+) ± ([\d,]+)")
    assert ask["price"] == close(price, abs=ask["error"] + error)
    lots = figures(r"buy (\d+) april\nbuy (\d+) october")
    assert [-ask["alpha"][name] for name in ("april", "october")] == close(lots, abs=2)
    cash, error = figures(r"short ([\d,]+) of brent, ± ([\d,]+)")
    assert ask["index_hedge"]["brent"] == close(
        -cash, abs=ask["index_hedge_error"]["brent"] + error
    )
    months = figures(r"2024-01-31 ([\d,]+) .*\n2024-02-29 ([\d,]+)")
    assert [x["premium"] for x in ask["premiums"][:2]] == close(months, rel=0.02)
