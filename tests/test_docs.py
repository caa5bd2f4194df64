"""The manual's deal file loads, and its links lead somewhere."""

import re

import pytest
from deals import ROOT

import jaxhedge as jh

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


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
