"""Blocks as text for a terminal, and as HTML."""

import html
import io
import re
from collections.abc import Callable, Iterable

import rich.table
from rich import box
from rich.console import Console

from jaxhedge.display.numbers import printable
from jaxhedge.display.table import Block, Table

UNLIMITED = 1_000_000
# A longer table may break across printed pages.
_MOST_ON_A_PAGE = 22
_FIGURE = r"\S*\d\S*(?: (?:±|\+/-|to) \S+)?"


def drawn(table: Table, shown: Callable[[str], str] = printable) -> rich.table.Table:
    """Headings and names may wrap. A figure never does."""
    made = rich.table.Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for i, heading in enumerate(table.headings):
        figures = (re.findall(_FIGURE, shown(row.cells[i])) for row in table.rows)
        widest = max((len(x) for found in figures for x in found), default=None)
        side = "left" if i < table.words else "right"
        made.add_column(shown(heading), justify=side, overflow="fold", min_width=widest)
    for row in table.rows:
        if row.starts_section:
            made.add_section()
        made.add_row(*map(shown, row.cells), style="bold" if row.is_bold else "")
    return made


def as_text(blocks: Iterable[Block]) -> str:
    plain = {"markup": False, "emoji": False, "highlight": False, "force_jupyter": False}
    screen = Console(file=(text := io.StringIO()), width=UNLIMITED, color_system=None, **plain)  # pyright: ignore[reportArgumentType]
    for block in blocks:
        screen.print(printable(block) if isinstance(block, str) else drawn(block))
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines()).strip("\n")


def as_html(block: Block) -> str:
    """All its text is escaped. It needs no style sheet, but has classes for one."""
    if isinstance(block, str):
        return f'<p class="note">{_escaped(block)}</p>'

    def cells(tag: str, texts: list[str], is_bold: bool = False) -> str:
        words, figures = 'style="text-align: left"', 'class="figure" style="text-align: right"'
        start, end = ("<b>", "</b>") if is_bold else ("", "")
        return "".join(
            f"<{tag} {words if i < block.words else figures}>{start}{_escaped(x)}{end}</{tag}>"
            for i, x in enumerate(texts)
        )

    section = ' class="section"'
    rows = (
        f"<tr{section * x.starts_section}>{cells('td', x.cells, x.is_bold)}</tr>"
        for x in block.rows
    )
    return (
        f'<div class="wide{" long" * (len(block.rows) > _MOST_ON_A_PAGE)}"><table>\n'
        f"<thead><tr>{cells('th', block.headings)}</tr></thead>\n<tbody>\n"
        + "\n".join(rows)
        + "\n</tbody></table></div>"
    )


def _escaped(text: str) -> str:
    """A notebook would typeset what stands between dollar signs, unless each has its own tag."""
    return html.escape(printable(text)).replace("\n", "<br>").replace("$", "<span>$</span>")
