"""One HTML page that needs no network, with its plots and tables as files beside it."""

import base64
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import jinja2

from krigbench.bench.markup import latex, markdown
from krigbench.data.files import atomic_write
from krigbench.plugin.blocks import Block, Plot, Table, format_cell, numeric_columns
from krigbench.report.figures import SHADES

MOST_CELLS = 20_000  # of one table; a browser is slow to lay out more


def write_page(path: str | os.PathLike[str], title: str, blocks: Sequence[Block]) -> None:
    environment = jinja2.Environment(loader=jinja2.PackageLoader(__package__, "."), autoescape=True)
    environment.filters |= {
        "cell": format_cell,
        "numeric_columns": numeric_columns,
        "base64": lambda data: base64.b64encode(data).decode(),
        "png_width": lambda png: int.from_bytes(png[16:20]),
        "shade": _colour,
    }
    kinds = [(type(block).__name__, _for_a_page(block)) for block in blocks]
    page = environment.get_template("page.html").render(title=title, blocks=kinds)
    _write(Path(path), page)


def write_exports(folder: Path, blocks: Sequence[Block], plot_format: str = "png") -> None:
    for block in blocks:
        if isinstance(block, Plot):
            _write(folder / "plots" / f"{block.name}.png", block.png)
            if plot_format != "png" and block.render:
                _write(folder / "plots" / f"{block.name}.{plot_format}", block.render(plot_format))
        elif isinstance(block, Table) and block.name:
            _write(folder / "tables" / f"{block.name}.md", markdown([block]))
            _write(folder / "tables" / f"{block.name}.tex", latex(block))


def _for_a_page(block: Block) -> Block:
    if not isinstance(block, Table) or not block.name:
        return block
    block = replace(block, caption=f"{block.caption} {block.colours}".strip())
    most = max(1, MOST_CELLS // max(1, len(block.header)))
    if len(block.rows) <= most:
        return block
    cut = f" (the first {most:,} of {len(block.rows):,} lines; tables/{block.name}.md has all)"
    return replace(block, rows=block.rows[:most], caption=block.caption + cut)


def _colour(shade: float) -> str:
    if not abs(shade) > 0:
        return "transparent"
    return f"{SHADES[int(shade > 0)]}{round(255 * min(abs(shade), 1)):02x}"


def _write(path: Path, content: str | bytes) -> None:
    with atomic_write(path) as file:
        file.write(content.encode(errors="replace") if isinstance(content, str) else content)
