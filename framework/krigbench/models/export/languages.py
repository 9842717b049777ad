"""What differs between the exported languages. Each has a template beside this file too."""

import json
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from krigbench.data.arrays import Array

_WIDTH = 100


@dataclass(frozen=True)
class Language:
    file: str
    text: Callable[[str], str]  # as a literal in ASCII: the only way that a user's words get in
    comment: str
    function: str
    vector_function: tuple[str, str]  # its first and last lines
    variable: str
    vector: str
    loop: str
    accurate_sum: str
    names: Mapping[str, str]  # of the functions that NumPy calls otherwise
    table: str
    brackets: tuple[str, str] = ("[", "]")
    prefix: str = ""
    choice: str = "{0} ? {1} : {2}"
    end: str = ";"
    closing: tuple[str, ...] = ("}",)
    infinity: str = "Infinity"
    nan: str = "NaN"

    def function_name(self, operation: str) -> str:
        return self.prefix + self.names.get(operation, operation)

    def number(self, value: float) -> str:
        """With as many digits as bring back the very same double."""
        return repr(float(value)).replace("inf", self.infinity).replace("nan", self.nan)

    def constant(self, name: str, values: Array) -> str:
        opening, closing = self.brackets
        rows = [", ".join(map(self.number, row)) for row in np.atleast_2d(values).tolist()]
        rows = [opening + row + closing for row in rows] if values.ndim == 2 else rows
        lines = [
            textwrap.fill(f"{row},", _WIDTH, initial_indent=" " * 4, subsequent_indent=" " * 4)
            for row in rows
        ]
        sizes = "".join(f"[{size}]" for size in values.shape)
        return "\n".join([self.table.format(name, sizes) + opening, *lines, closing + self.end])


def script_text(value: object) -> str:
    """JSON that is also safe inside a page's script element."""
    return json.dumps(value).replace("<", "\\u003c")


def _c_text(text: str) -> str:
    # No question mark is left as it is, since two of them begin a trigraph.
    plain = set(range(32, 127)) - set(b'"\\?')
    encoded = text.encode(errors="replace")
    return '"' + "".join(chr(b) if b in plain else f"\\{b:03o}" for b in encoded) + '"'


_SHORT = {"arctan": "atan", "absolute": "abs", "power": "pow", "minimum": "min", "maximum": "max"}

LANGUAGES = {
    "python": Language(
        file="model.py",
        text=ascii,
        comment="# {}",
        function="def {}({}):",
        vector_function=("def {}({}):", "return {}"),
        variable="{} = {}",
        vector="{} = [0.0] * {}",
        loop="for {} in range({}):",
        accurate_sum="fsum({})",
        names=_SHORT,
        table="{} = ",
        choice="{1} if {0} else {2}",
        end="",
        closing=(),
        infinity="inf",
        nan="nan",
    ),
    "c": Language(
        file="model.c",
        text=_c_text,
        comment="/* {} */",
        function="static double {}(const double *{}) {{",
        vector_function=(
            "static void {}(const double *{}, double *result) {{",
            "for (int i = 0; i < {1}; i++) result[i] = {0}[i];",
        ),
        variable="double {} = {};",
        vector="double {}[{}];",
        loop="for (int {0} = 0; {0} < {1}; {0}++) {{",
        accurate_sum="accurate_sum({}, {})",
        names=_SHORT | {"absolute": "fabs", "minimum": "fmin", "maximum": "fmax"},
        table="static const double {}{} = ",
        brackets=("{", "}"),
        infinity="INFINITY",
        nan="NAN",
    ),
    "javascript": Language(
        file="model.js",
        text=script_text,
        comment="// {}",
        function="function {}({}) {{",
        vector_function=("function {}({}) {{", "return {};"),
        variable="let {} = {};",
        vector="const {} = new Array({}).fill(0);",
        loop="for (let {0} = 0; {0} < {1}; {0}++) {{",
        accurate_sum="accurateSum({})",
        names=_SHORT,
        table="const {} = ",
        prefix="Math.",
    ),
}
