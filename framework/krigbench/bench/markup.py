"""Blocks as Markdown, and tables as LaTeX. Users' text stays text in both."""

import re
import unicodedata
from collections.abc import Callable, Iterable

from krigbench.plugin.blocks import Block, Heading, Table, Text, format_cell, numeric_columns

_SIGNS = (r"\pm", r"\le", r"\ge", r"\approx", r"\to", r"\infty", r"\cdot", "^2", "^3")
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
    '"': "''",
    **{sign: f"${name}$" for sign, name in zip("±≤≥≈→∞·²³", _SIGNS, strict=True)},
    **{
        letter: f"$\\{unicodedata.name(letter).split()[-1].lower().replace('lamda', 'lambda')}$"
        for letter in "αβγδεζηθικλμνξπρστυφχψω"
    },
    **{
        letter: f"$\\{unicodedata.name(letter).split()[-1].title().replace('Lamda', 'Lambda')}$"
        for letter in "ΓΔΘΛΞΠΣΦΨΩ"
    },
}
_PROSE = 40  # characters; a column with longer cells is wrapped
# graphicx is not required, but with it a table that is too wide for the page shrinks.
_FITTED = r"""\ifdefined\resizebox\ifdim\wd0>\linewidth
\sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi\fi
\usebox0"""
_ROWS_ON_A_PAGE = 40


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
    """Floating tables of a page each, for a document that uses the package booktabs."""
    numeric, rows = numeric_columns(table), _cells(table, _latex_text, r"\textbf{{{}}}")
    prose = [
        any(len(format_cell(cell)) > _PROSE for row in table.rows for cell in row[at : at + 1])
        for at in range(len(numeric))
    ]
    wrapped = rf"p{{{min(0.4, 0.6 / max(1, sum(prose))):.2f}\linewidth}}"
    alignment = "".join(wrapped if p else "lr"[n] for p, n in zip(prose, numeric, strict=True))
    header = [" & ".join(map(_latex_text, table.header)) + r" \\", r"\midrule"]
    lines = []
    for start in range(0, len(rows) or 1, _ROWS_ON_A_PAGE):
        label = re.sub(r"[^\w:-]", "-", f"tab:{table.name}", flags=re.ASCII)
        lines += [
            r"\begin{table}",
            r"\centering",
            rf"\caption{{{_latex_text(table.caption)}{' (continued)' * bool(start)}}}",
            *[rf"\label{{{label}}}"] * bool(table.name and not start),
            r"\sbox0{%",
            rf"\begin{{tabular}}{{{alignment}}}",
            r"\toprule",
            *header * bool(table.header),
            *(" & ".join(row) + r" \\" for row in rows[start : start + _ROWS_ON_A_PAGE]),
            r"\bottomrule",
            r"\end{tabular}}",
            _FITTED,
            r"\end{table}",
            *[r"\clearpage"] * (start + _ROWS_ON_A_PAGE < len(rows)),  # LaTeX holds few floats
        ]
    return "\n".join(lines) + "\n"


def _cells(table: Table, escaped: Callable[[str], str], bold: str) -> list[list[str]]:
    rows = [[escaped(format_cell(cell)) for cell in row] for row in table.rows]
    for row, column in table.bold:
        rows[row][column] = bold.format(rows[row][column])
    return rows


def _markdown_table(table: Table) -> str:
    numeric = numeric_columns(table)
    header = [_markdown_text(format_cell(name)) for name in table.header or [""] * len(numeric)]
    rule = ["--:" if right else "---" for right in numeric]
    rows = _cells(table, _markdown_text, "**{}**")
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
