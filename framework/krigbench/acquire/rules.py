"""Rules on the inputs, such as `w + h <= 1.5`: parsed into arithmetic on arrays, and never run."""

import ast
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise

import numpy as np

from krigbench.data.arrays import Array, fold_name
from krigbench.data.errors import InputError, listing, unknown
from krigbench.data.space import Input, Space

Formula = Callable[[Array], Array]  # of points, shape (m, d)

LONGEST_RULE = 2000  # characters
_DEEPEST = 400  # of the tree, which is walked by recursion
_STRICT = 1e-9  # `<` keeps its sides apart by this share of their size
_ARITHMETIC: dict[type, Callable[[Array, Array], Array]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.Mod: operator.mod,
}
_OF_ONE = {"abs": np.abs, "sqrt": np.sqrt, "exp": np.exp, "log": np.log, "log10": np.log10}
_OF_ONE |= {"sin": np.sin, "cos": np.cos, "tan": np.tan}
_OF_SEVERAL = {"min": np.minimum, "max": np.maximum}
_SPELLINGS = {"≤": "<=", "≥": ">=", "≠": "!=", "^": "**", "−": "-", "×": "*", "·": "*"}
_ALLOWED = (
    "A rule compares sums, products and powers of inputs and numbers, as in w + h <= 1.5. It may "
    f"use {listing([*_OF_ONE, *_OF_SEVERAL, 'pi', 'and', 'or'], 20)}, and alloy == 'a' for a label."
)


@dataclass(frozen=True)
class Condition:
    """It holds where `excess` is at most 0 or, for an equality, exactly 0."""

    rule: str
    excess: Formula
    equality: bool = False

    def breach(self, X: Array) -> Array:
        return np.abs(self.excess(X)) if self.equality else self.excess(X)


def parse(rule: str, space: Space) -> list[Condition]:
    """The conditions that must all hold."""
    if not isinstance(rule, str):
        raise InputError(f"A rule is text, such as 'w + h <= 1.5'; got {rule!r}.")
    if len(rule) > LONGEST_RULE:
        raise InputError(f"A rule may have {LONGEST_RULE:,} characters. Split {rule[:40]!r}…")
    return _Parser(rule, space).parse()


class _Parser:
    def __init__(self, rule: str, space: Space) -> None:
        self.rule, self.space = rule, space
        self.words: list[str] = []  # the names and labels, which the tree holds as _0, _1 and so on

    def parse(self) -> list[Condition]:
        try:
            tree = ast.parse(self._plain_text(), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            inputs = f"The inputs are {listing(map(repr, self.space.names), 20)}."
            raise self._refusal(f"cannot be read. {inputs}") from None
        level: list[ast.AST] = [tree]
        for _ in range(_DEEPEST):
            level = [child for node in level for child in ast.iter_child_nodes(node)]
        if level:
            raise self._refusal("is nested too deeply.")
        return self._conditions(tree)

    def _plain_text(self) -> str:
        """Names may hold spaces and signs, so the longest that fits is taken out first."""
        names = sorted(self.space.names, key=len, reverse=True)
        spelled = "|".join(r"\s+".join(map(re.escape, name.split())) for name in names)
        quoted = r"'[^']*'|\"[^\"]*\"|`[^`]*`"
        word = re.compile(rf"(?<![\w.])(?:{spelled})(?!\w)|({quoted})|(?<!\w)_\w*", re.IGNORECASE)

        def stand_in(match: re.Match[str]) -> str:
            self.words.append(match[0][1:-1] if match[1] else match[0])
            return f" _{len(self.words) - 1} "

        text = word.sub(stand_in, self.rule).translate(str.maketrans(_SPELLINGS))
        # Python would drop all that follows a #.
        return " ".join(re.sub(r"(?<![<>=!])=(?!=)", "==", text).replace("#", "?").split())

    def _conditions(self, node: ast.expr) -> list[Condition]:
        if isinstance(node, ast.BoolOp):
            parts = [self._conditions(value) for value in node.values]
            if isinstance(node.op, ast.And):
                return [condition for part in parts for condition in part]

            def least(X: Array) -> Array:
                worst = (reduce(np.maximum, (each.breach(X) for each in part)) for part in parts)
                return reduce(np.fmin, worst)

            return [Condition(self.rule, least)]
        if not isinstance(node, ast.Compare):
            raise self._refusal("compares nothing.")
        sides = pairwise([node.left, *node.comparators])
        return [self._comparison(op, *pair) for op, pair in zip(node.ops, sides, strict=True)]

    def _comparison(self, op: ast.cmpop, left: ast.expr, right: ast.expr) -> Condition:
        for one, other in ((left, right), (right, left)):
            each = self._input(one)
            if each and each.kind == "label" and isinstance(op, ast.Eq | ast.NotEq):
                return self._on_label(each, other, wanted=isinstance(op, ast.Eq))
        if isinstance(op, ast.Gt | ast.GtE):
            left, right = right, left
        small, large = self._formula(left), self._formula(right)
        if isinstance(op, ast.LtE | ast.GtE | ast.Eq):
            return Condition(self.rule, lambda X: small(X) - large(X), isinstance(op, ast.Eq))
        if not isinstance(op, ast.Lt | ast.Gt | ast.NotEq):
            raise self._refusal("has a comparison other than <=, <, >=, >, == and !=.")

        def strictly(X: Array) -> Array:
            a, b = small(X), large(X)
            lead = np.abs(b - a) if isinstance(op, ast.NotEq) else b - a
            # Equal sides are a whole breach, which no tolerance for rounding lets through.
            return np.where(lead == 0, 1.0, _STRICT * (np.abs(a) + np.abs(b)) - lead)

        return Condition(self.rule, strictly)

    def _on_label(self, each: Input, other: ast.expr, wanted: bool) -> Condition:
        at = self.space.names.index(each.name)
        label = self._word(other)
        codes = {fold_name(level): code for code, level in enumerate(each.levels)}
        if (code := codes.get(fold_name(label))) is None:
            raise unknown(f"label of {each.name!r} in the rule {self.rule!r}:", label, each.levels)
        return Condition(self.rule, lambda X: np.where((X[:, at] == code) == wanted, -1.0, 1.0))

    def _formula(self, node: ast.expr) -> Formula:
        match node:
            case ast.Constant(value=int() | float() as number) if abs(number) < 1e308:
                return lambda X: np.full(len(X), float(number))
            case ast.Name():
                return self._variable(node)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
                sign, inner = (
                    -1 if isinstance(node.op, ast.USub) else 1,
                    self._formula(node.operand),
                )
                return lambda X: sign * inner(X)
            case ast.BinOp() if type(node.op) in _ARITHMETIC:
                join = _ARITHMETIC[type(node.op)]
                left, right = self._formula(node.left), self._formula(node.right)
                return lambda X: join(left(X), right(X))
            case ast.Call(func=ast.Name(), keywords=[]):
                name, parts = self._word(node.func), [self._formula(part) for part in node.args]
                if name in _OF_ONE and len(parts) == 1:
                    return lambda X: _OF_ONE[name](parts[0](X))
                if name in _OF_SEVERAL and len(parts) > 1:
                    return lambda X: reduce(_OF_SEVERAL[name], (part(X) for part in parts))
        raise self._refusal("holds something other than arithmetic.")

    def _variable(self, node: ast.Name) -> Formula:
        each = self._input(node)
        if each is None and node.id == "pi":
            return lambda X: np.full(len(X), np.pi)
        if each is None:
            refusal = unknown(
                f"input in the rule {self.rule!r}:", self._word(node), self.space.names
            )
            raise InputError(f"{refusal} A limit on a response goes in constraints.")
        if each.kind == "label":
            raise self._refusal(f"calculates with {each.name!r}, which is a label.")
        at = self.space.names.index(each.name)
        return lambda X: X[:, at]

    def _word(self, node: ast.expr) -> str:
        text = ast.unparse(node)
        return self.words[int(text[1:])] if re.fullmatch(r"_\d+", text) else text

    def _input(self, node: ast.expr) -> Input | None:
        if not isinstance(node, ast.Name):
            return None
        word, inputs = self._word(node), self.space.inputs
        found = [each for each in inputs if each.name == word]
        found = found or [each for each in inputs if fold_name(each.name) == fold_name(word)]
        return found[0] if len(found) == 1 else None

    def _refusal(self, fault: str) -> InputError:
        return InputError(f"The rule {self.rule!r} {fault} {_ALLOWED}")
