"""Blocks as Markdown, and tables as LaTeX. Users' text stays text in both."""

import re
from collections.abc import Iterable, Sequence

from krigbench.plugin.blocks import Block, Heading, Table, Text, format_cell, numeric_columns

_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},  # after \\, these would be read as its arguments
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "|": r"\textbar{}",
    "<": "$<$",
    ">": "$>$",
    "−": "$-$",
    "×": r"$\times$",
    "÷": r"$\div$",
    "†": r"\dag{}",
    "…": r"\ldots{}",
    "“": "``",
    "”": "''",
}


def markdown(blocks: Iterable[Block]) -> str:
    """Plots are left out."""
    parts = []
    for block in blocks:
        if isinstance(block, Heading):
            parts.append(f"## {_markdown_text(block.text)}")
        elif isinstance(block, Text):
            parts.append(_markdown_paragraph(block.text))
        elif isinstance(block, Table):
            parts += [_markdown_paragraph(block.caption), _markdown_table(block)]
    return "\n\n".join(filter(None, parts)) + "\n"


def latex(table: Table) -> str:
    """A floating table, for a document that uses the package booktabs."""

    def line(cells: Sequence[object]) -> str:
        return " & ".join(_latex_text(format_cell(cell)) for cell in cells) + r" \\"

    alignment = "".join("r" if numeric else "l" for numeric in numeric_columns(table))
    lines = [
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{_latex_text(table.caption)}}}",
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\toprule",
        *([line(table.header), r"\midrule"] if table.header else []),
        *map(line, table.rows),
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _markdown_table(table: Table) -> str:
    numeric = numeric_columns(table)
    header, *rows = (
        [_markdown_text(format_cell(cell)) for cell in row]
        for row in (table.header or [""] * len(numeric), *table.rows)
    )
    rule = ["--:" if right else "---" for right in numeric]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (header, rule, *rows))


def _markdown_paragraph(text: str) -> str:
    """A first sign that would open a list is escaped too."""
    return re.sub(r"^(\d*)([-+.)])(?= )", r"\1\\\2", _markdown_text(text))


def _markdown_text(text: str) -> str:
    # An underscore inside a word is no emphasis, and names are full of them.
    escaped = re.sub(r"[\\`*\[\]|~$#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", _one_line(text))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _latex_text(text: str) -> str:
    return "".join(_LATEX.get(sign, sign) for sign in _one_line(text))


def _one_line(text: str) -> str:
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)
