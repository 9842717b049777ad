"""Rules such as `w + h <= 1.5`, and quantities such as `max(T*)`: parsed, and never run."""

import ast
import glob
import operator
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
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
_OF_SEVERAL: dict[str, Callable[..., Array]] = {"min": np.min, "max": np.max}
_OF_SEVERAL |= {"sum": np.sum, "mean": np.mean}
_PATTERN = re.compile(r"(?<=[(,])\s*([^(),`]*\*[^(),`]*?)\s*(?=[,)])")  # a whole argument
_SPELLINGS = {"≤": "<=", "≥": ">=", "≠": "!=", "^": "**", "−": "-", "×": "*", "·": "*"}
_ALLOWED = (
    "A rule compares sums, products and powers of inputs and numbers, as in w + h <= 1.5. It may "
    f"use {listing([*_OF_ONE, *_OF_SEVERAL, 'pi', 'and', 'or'], 20)}, and alloy == 'a' for a label."
)
_CALCULABLE = (
    "It may hold sums, products and powers of responses, inputs and numbers, as in stress/mass, "
    f"and {listing([*_OF_ONE, *_OF_SEVERAL], 20)}. In max(T*), the star stands for any text."
)


@dataclass(frozen=True)
class Derived:
    names: tuple[str, ...]  # of the responses and inputs that it needs
    formula: Formula  # of their columns, in that order

    def __call__(self, columns: Sequence[Array]) -> Array:
        """The columns may have any shapes that broadcast. What cannot be calculated is NaN."""
        table = np.stack(np.broadcast_arrays(*columns), dtype=float)
        with np.errstate(all="ignore"):
            found = self.formula(table.reshape(len(table), -1).T)
        return np.where(np.isfinite(found), found, np.nan).reshape(table.shape[1:])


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
    parser = _Parser(rule, space)
    return parser.conditions(parser.tree())


def derive(text: str, responses: Sequence[str], inputs: Sequence[str] = ()) -> Derived:
    """A quantity that is calculated from responses, and perhaps from inputs too."""
    space = Space(tuple(Input(name, 0, 1) for name in dict.fromkeys([*responses, *inputs])))
    parser = _Parser(text, space, responses)
    formula = parser.formula(parser.tree())
    if not parser.used.keys() & set(responses):
        raise InputError(f"{text!r} holds no response. Choose from: {listing(responses, 20)}.")
    return Derived(tuple(parser.used), formula)


def is_formula(name: str) -> bool:
    """Whether a name that no response has may be calculated from those that there are."""
    return bool(re.search(r"[-+*/^(−×·]", name))


class _Parser:
    """Of a rule or, if it is given responses, of a quantity."""

    def __init__(self, rule: str, space: Space, responses: Sequence[str] | None = None) -> None:
        self.rule, self.space, self.responses = rule, space, responses
        self.kind = "rule" if responses is None else "quantity"
        self.words: list[str] = []  # the names and labels, which the tree holds as _0, _1 and so on
        self.used: dict[str, int] = {}  # the names that a quantity needs, with their columns
        self._exact = {each.name: each for each in space.inputs}

    def tree(self) -> ast.expr:
        if len(self.rule) > LONGEST_RULE:
            most = f"{LONGEST_RULE:,} characters"
            raise InputError(f"A {self.kind} may have {most}. Split {self.rule[:40]!r}…")
        text = self._plain_text()
        try:
            tree = ast.parse(text, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            names = f"The names are {listing(map(repr, self.space.names), 20)}."
            raise self._refusal(f"cannot be read. {names}") from None
        level: list[ast.AST] = [tree]
        for _ in range(_DEEPEST):
            level = [child for node in level for child in ast.iter_child_nodes(node)]
        if level:
            raise self._refusal("is nested too deeply.")
        return tree

    def _matches(self, argument: re.Match[str]) -> str:
        """The responses that a pattern such as T* stands for. A product stays as it is."""
        pieces = argument[1].split("*")
        is_open = "" in (pieces[0], pieces[-1])
        if self.responses is None or (not is_open and pieces[0].strip() in self._exact):
            return argument[0]
        pattern = "*".join(map(glob.escape, pieces))
        found = [name for name in self.responses if fnmatchcase(name, pattern)]
        if is_open and not found:
            raise self._refusal(f"matches none of {listing(map(repr, self.responses), 20)}.")
        return ",".join(f"`{name}`" for name in found) or argument[0]

    def _plain_text(self) -> str:
        """Names may hold spaces and signs, so the longest that fits is taken out first."""
        names = sorted(self.space.names, key=len, reverse=True)
        spelled = "|".join(r"\s+".join(map(re.escape, name.split())) for name in names)
        quoted = r"'[^']*'|\"[^\"]*\"|`[^`]*`"
        word = re.compile(rf"(?<![\w.])(?:{spelled})(?!\w)|({quoted})|(?<!\w)_\w*", re.IGNORECASE)

        def stand_in(match: re.Match[str]) -> str:
            self.words.append(match[0][1:-1] if match[1] else match[0])
            return f" _{len(self.words) - 1} "

        text = word.sub(stand_in, _PATTERN.sub(self._matches, self.rule))
        text = text.translate(str.maketrans(_SPELLINGS))
        # Python would drop all that follows a #.
        return " ".join(re.sub(r"(?<![<>=!])=(?!=)", "==", text).replace("#", "?").split())

    def conditions(self, node: ast.expr) -> list[Condition]:
        if isinstance(node, ast.BoolOp):
            parts = [self.conditions(value) for value in node.values]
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
        small, large = self.formula(left), self.formula(right)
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

    def formula(self, node: ast.expr) -> Formula:
        match node:
            case ast.Constant(value=int() | float() as number) if abs(number) < 1e308:
                return lambda X: np.full(len(X), float(number))
            case ast.Name():
                return self._variable(node)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
                sign, inner = (
                    -1 if isinstance(node.op, ast.USub) else 1,
                    self.formula(node.operand),
                )
                return lambda X: sign * inner(X)
            case ast.BinOp() if type(node.op) in _ARITHMETIC:
                join = _ARITHMETIC[type(node.op)]
                left, right = self.formula(node.left), self.formula(node.right)
                return lambda X: join(left(X), right(X))
            case ast.Call(func=ast.Name(), keywords=[]):
                name, parts = self._word(node.func), [self.formula(part) for part in node.args]
                if name in _OF_ONE and len(parts) == 1:
                    return lambda X: _OF_ONE[name](parts[0](X))
                if name in _OF_SEVERAL and len(parts) > (self.responses is None):
                    return lambda X: _OF_SEVERAL[name]([part(X) for part in parts], axis=0)
        raise self._refusal("holds something other than arithmetic.")

    def _variable(self, node: ast.Name) -> Formula:
        each = self._input(node)
        if each is None and node.id == "pi":
            return lambda X: np.full(len(X), np.pi)
        if each is None and self.responses is not None:
            raise unknown(f"response in {self.rule!r}:", self._word(node), self.space.names)
        if each is None:
            refusal = unknown(
                f"input in the rule {self.rule!r}:", self._word(node), self.space.names
            )
            raise InputError(f"{refusal} A limit on a response goes in constraints.")
        if self.responses is None:
            at = self.space.names.index(each.name)
        else:
            at = self.used.setdefault(each.name, len(self.used))
        if each.kind != "label":
            return lambda X: X[:, at]
        try:
            sizes = np.array(each.levels, float)  # of a choice such as 4, 8 or 16
        except ValueError:
            raise self._refusal(f"calculates with {each.name!r}, which is a label.") from None
        return lambda X: sizes[X[:, at].astype(int)]

    def _word(self, node: ast.expr) -> str:
        text = ast.unparse(node)
        return self.words[int(text[1:])] if re.fullmatch(r"_\d+", text) else text

    def _input(self, node: ast.expr) -> Input | None:
        if not isinstance(node, ast.Name):
            return None
        if (word := self._word(node)) in self._exact:
            return self._exact[word]
        found = [each for each in self.space.inputs if fold_name(each.name) == fold_name(word)]
        return found[0] if len(found) == 1 else None

    def _refusal(self, fault: str) -> InputError:
        allowed = _ALLOWED if self.responses is None else _CALCULABLE
        return InputError(f"The {self.kind} {self.rule!r} {fault} {allowed}")
