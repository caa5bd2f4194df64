"""What reaches a pipe, or a narrow terminal."""

import io
import sys

import pytest
from rich.console import Console

from jaxhedge.cli import output
from jaxhedge.display.table import Table

FIGURES = ["1,234,567.891 ± 0.003", "0.81 to 0.98", "(2.5 ± 0.1)e-7", "-98,765,432.1"]


def printed(monkeypatch, encoding, *blocks):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    output.spell_out_missing_letters()
    output.show(*blocks)
    return stream.buffer.getvalue().decode(encoding)


@pytest.mark.parametrize("is_terminal", [False, True])
def test_no_figure_is_broken_across_lines(monkeypatch, is_terminal):
    monkeypatch.setenv("COLUMNS", "40")
    monkeypatch.setattr(Console, "is_terminal", is_terminal)
    table = Table(["The name of the deal", "Bid", "Interval", "Slope", "Value"])
    table.add_row("a rather long name", *FIGURES)
    text = printed(monkeypatch, "utf-8", table)
    assert [figure for figure in FIGURES if figure not in text] == []


@pytest.mark.parametrize(("encoding", "sign"), [("cp1252", "±"), ("ascii", "+/-")])
def test_letters_that_the_encoding_lacks_are_spelt_out(monkeypatch, encoding, sign):
    table = Table(["γ", "ρ"], words=0)
    table.add_row("1", "2")
    first, *lines = printed(monkeypatch, encoding, "γ = 2 ± 1", table).splitlines()
    assert first == f"gamma = 2 {sign} 1"
    assert "gamma" in lines[1]
    assert "rho" in lines[1]
    assert len(set(map(len, lines))) == 1
