"""The manual's deal file loads, its Python runs, and its links lead somewhere."""

import re

import jax
import numpy as np
import pandas as pd
import pytest
from deals import DEALS, ROOT, example
from exact import black_scholes

import jaxhedge as jh
from jaxhedge.cli.init import TEMPLATES

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_deal_file_in_the_manual_loads(tmp_path):
    page = (ROOT / "docs" / "deal-file.md").read_text(encoding="utf-8")
    (tmp_path / "deal.toml").write_text(re.findall(r"(?s)```toml\n(.*?)```", page)[0])
    assert jh.load_deal(tmp_path / "deal.toml").proxy_names == ("diesel_put",)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", x).lower().replace(" ", "-") for x in headings]


def test_the_reference_has_every_public_name_and_status():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in jh.__all__ if f"`{name}`" not in page] == []
    assert all(f"| {status.value} | `{status.name}` |" in page for status in jh.Status)


@pytest.mark.parametrize(
    ("page", "after", "deal"),
    [
        ("README.md", "one_proxy.toml", DEALS / "one_proxy.toml"),
        ("docs/tutorial.md", "jaxhedge price bond.toml", TEMPLATES["bond"]),
    ],
    ids=["README", "tutorial"],
)
def test_the_printed_prices_and_hedges_are_what_a_quote_gives(page, after, deal):
    shown = (ROOT / page).read_text(encoding="utf-8").split(after, 1)[1]
    rows = re.search(r"(?s)\n (Price .*?)\n(```| \.\.\.)", shown)[1].splitlines()
    printed = " ".join(str(jh.quote(jh.load_deal(deal))).split())
    assert len(rows) >= 3
    assert [row for row in rows if " ".join(row.split()) not in printed] == []


def python_blocks(page):
    return re.findall(r"(?s)```python\n(.*?)```", page.read_text(encoding="utf-8"))


@pytest.fixture
def readers_own(tmp_path, monkeypatch):
    """The files and the names that the manual takes its reader to have."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    returns = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 500)
    days = pd.bdate_range("2022-01-03", periods=500, name="Date")
    prices = pd.DataFrame(50 * np.exp(0.02 * returns.cumsum(axis=0)), days, ["EUR", "CHF"])
    prices.to_csv("rates.csv")
    for name in ("acme.csv", "xom.csv"):
        prices["EUR"].rename("Close").to_csv(name)
    rows = [
        ("2025-01-02", "2026-01-02", kind, strike, round(value - 0.05, 2), round(value + 0.05, 2))
        for kind in ("put", "call")
        for strike in range(80, 125, 5)
        for value in [black_scholes(kind, 100, strike, 0.2 + (100 - strike) / 500, 0.03, 1)]
    ]
    chain = pd.DataFrame(rows, columns=["quote_date", "expiry", "type", "strike", "bid", "ask"])
    chain.to_csv("spx.csv", index=False)
    series = {"equity_prices": prices["EUR"], "peer_prices": prices["CHF"], "series": prices["CHF"]}
    return {"jax": jax, "jh": jh, "deal": example("one_proxy")} | series


@pytest.mark.parametrize("page", [*filter(python_blocks, PAGES)], ids=lambda page: page.name)
def test_the_python_runs(page, readers_own):
    for block in python_blocks(page):
        exec(compile(block, page.name, "exec"), readers_own)
    arrays = [x for x in readers_own.values() if isinstance(x, jax.Array)]
    assert all(np.isfinite(x).all() for x in arrays)
    results = [x for x in readers_own.values() if hasattr(x, "status")]
    assert all(np.all(np.isin(np.asarray(x.status).astype(str), ["ok", "0"])) for x in results)
