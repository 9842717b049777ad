"""From formulas to statements. The loops and the order of arithmetic are alike in all languages."""

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from krigbench.data.arrays import Array
from krigbench.gp.formula import OPERATORS, Factor, Formula, Routine
from krigbench.models.export.languages import Language

_LONGEST = 64  # characters of an expression, before it gets a variable of its own
_CHOICE, _COMPARISON, _SUM, _PRODUCT, _SIGN, _ATOM = range(6)  # how tightly each binds
_BINDING = {"add": _SUM, "subtract": _SUM, "multiply": _PRODUCT, "divide": _PRODUCT}
_INDENT = "    "

Expression = tuple[str, int]


class Program:
    """The functions that a routine needs, each after those it calls, and their constants."""

    def __init__(self, main: Routine, language: Language, prefix: str = "") -> None:
        """`prefix` goes before the name of each function and constant."""
        self.language, self.prefix = language, prefix
        self.tables: dict[str, Array] = {}
        self.factors: dict[str, tuple[Factor, str]] = {}  # with the arguments that build each
        self.functions: list[str] = []
        self.operations: set[str] = set()  # so that a file defines only the helpers that it uses
        self._counts: Counter[str] = Counter()
        self._table_names: dict[tuple[tuple[int, ...], bytes], str] = {}
        self._written: dict[int, tuple[str, Routine]] = {}
        self.add(main)

    def add(self, main: Routine) -> None:
        """A function that the template calls by its own name."""
        self.functions.append(_Function(self, main).text(self.prefix + main.name))

    def function(self, routine: Routine) -> str:
        if id(routine.result) not in self._written:
            name = self._numbered(routine.name)
            self._written[id(routine.result)] = name, routine  # which keeps that id in use
            self.functions.append(_Function(self, routine).text(name))
        return self._written[id(routine.result)][0]

    def table(self, values: Array, word: str) -> str:
        key = values.shape, values.tobytes()
        if key not in self._table_names:
            self._table_names[key] = name = self._numbered(word or "table").upper()
            self.tables[name] = values
        return self._table_names[key]

    def factor(self, factor: Factor) -> str:
        name = self._numbered("factor").upper()
        tables = self.table(factor.runs, "runs"), self.table(factor.added, "nugget")
        self.factors[name] = factor, ", ".join([self.function(factor.correlations), *tables])
        return name

    def _numbered(self, word: str) -> str:
        word = _plain(word)
        self._counts[word] += 1
        return f"{self.prefix}{word}_{self._counts[word]}"


@dataclass
class _Scope:
    """A function's body, or that of a loop."""

    indices: tuple[str, ...] = ()
    lines: list[str] = field(default_factory=list)
    known: dict[int, str] = field(default_factory=dict)  # variables, by their formula's id


class _Function:
    def __init__(self, program: Program, routine: Routine) -> None:
        self.program, self.language, self.routine = program, program.language, routine
        self.top, self.uses = _Scope(), _uses(routine.result)
        self.counts: Counter[str] = Counter()

    def text(self, name: str) -> str:
        language, routine = self.language, self.routine
        if routine.result.shape:
            vector = self.vector(routine.result)
            opening, closing = language.vector_function
            closing = closing.format(vector, routine.result.shape[0])
        else:
            opening = language.function
            closing = f"return {self.value(routine.result, self.top)[0]}{language.end}"
        note = language.comment.format(re.sub(r"[^\w ,.;:']", " ", routine.note, flags=re.ASCII))
        body = self.block(opening.format(name, routine.argument.name), [*self.top.lines, closing])
        return "\n".join([note, *body])

    def value(self, formula: Formula, scope: _Scope) -> Expression:
        """The formula's entry at the scope's indices. What no loop changes goes before them."""
        if formula.operation == "number":
            text = self.language.number(formula.detail)
            return text, _SIGN if text.startswith("-") else _ATOM
        axes, depth = len(formula.shape), len(scope.indices)
        whole = formula.operation in ("table", "argument", "stack", "call") or formula.name
        if formula.operation == "table" or (axes == 1 and (whole or depth > 1)):
            places = zip(scope.indices[-axes:], formula.shape, strict=True)
            subscripts = "".join(f"[{index if size > 1 else 0}]" for index, size in places)
            return self.vector(formula) + subscripts, _ATOM
        scope = scope if axes else self.top
        if id(formula) not in scope.known:
            text, binding = self.computed(formula, scope)
            shared = self.uses[id(formula)] > 1 or axes < depth or formula.name
            if formula.operation == "index" or text.isidentifier():
                scope.known[id(formula)] = text
            elif shared or len(text) > _LONGEST:
                scope.known[id(formula)] = self.variable(formula.name, text, scope)
            else:
                return text, binding
        return scope.known[id(formula)], _ATOM

    def vector(self, formula: Formula) -> str:
        """The name of an array that holds it."""
        if formula.operation == "table":
            return self.program.table(formula.detail, formula.name)
        if formula.operation == "argument":
            return formula.name
        if id(formula) in self.top.known:
            return self.top.known[id(formula)]
        language, (size,) = self.language, formula.shape
        if formula.operation == "call":
            name = self.variable(formula.name, self.computed(formula, self.top)[0], self.top)
        else:
            if formula.operation == "stack":
                entries = [self.value(each, self.top)[0] for each in formula.operands]
                name = self.fresh(formula.name)
                lines = [f"{name}[{at}] = {text}{language.end}" for at, text in enumerate(entries)]
            else:
                loop = _Scope(("i",))
                entry, name = self.computed(formula, loop)[0], self.fresh(formula.name)
                lines = self.loop(loop, size, f"{name}[i] = {entry}")
            self.top.lines += [language.vector.format(name, size), *lines]
        self.top.known[id(formula)] = name
        return name

    def computed(self, formula: Formula, scope: _Scope) -> Expression:
        operation, operands, language = formula.operation, formula.operands, self.language
        self.program.operations.add(operation)

        def operand(at: int, least: int = _CHOICE) -> str:
            text, binding = self.value(operands[at], scope)
            return text if binding >= least else f"({text})"

        match operation:
            case "index":
                return f"{self.vector(operands[0])}[{formula.detail}]", _ATOM
            case "call":
                return f"{self.program.function(formula.detail)}({self.vector(operands[0])})", _ATOM
            case "explained":
                factor = self.program.factor(formula.detail)
                return f"explained({factor}, {self.vector(operands[0])})", _ATOM
            case "accurate_sum" if not formula.shape:
                terms = self.vector(operands[0])
                call = language.accurate_sum.format(terms, *operands[0].shape)
                return self.program.prefix + call, _ATOM
            case "sum" | "accurate_sum" | "max":
                return self.reduced(formula, scope), _ATOM
            case "where":
                return language.choice.format(*(operand(k, _COMPARISON) for k in range(3))), _CHOICE
            case "negative":
                return f"-{operand(0, _ATOM)}", _SIGN
        if operation in OPERATORS:
            binding = _BINDING.get(operation, _COMPARISON)
            left, right = operand(0, max(binding, _SUM)), operand(1, binding + 1)
            return f"{left} {OPERATORS[operation]} {right}", binding
        arguments = ", ".join(map(operand, range(len(operands))))
        return f"{language.function_name(operation)}({arguments})", _ATOM

    def reduced(self, formula: Formula, scope: _Scope) -> str:
        (terms,), language = formula.operands, self.language
        loop = _Scope((*scope.indices, "ij"[len(scope.indices)]))
        term, largest = self.value(terms, loop)[0], formula.operation == "max"
        start = language.number(-np.inf if largest else 0.0)
        name = self.variable(formula.name or "total", start, scope)
        step = f"= {language.function_name('maximum')}({name}, {term})" if largest else f"+= {term}"
        scope.lines += self.loop(loop, terms.shape[-1], f"{name} {step}")
        return name

    def variable(self, word: str, text: str, scope: _Scope) -> str:
        name = self.fresh(word)
        scope.lines.append(self.language.variable.format(name, text))
        return name

    def fresh(self, word: str) -> str:
        """Every name ends in a number, so none is a keyword or a function of the language."""
        word = _plain(word or "t")
        self.counts[word] += 1
        return f"{word}{self.counts[word]}"

    def loop(self, scope: _Scope, size: int, last: str) -> list[str]:
        opening = self.language.loop.format(scope.indices[-1], size)
        return self.block(opening, [*scope.lines, last + self.language.end])

    def block(self, opening: str, lines: list[str]) -> list[str]:
        return [opening, *(_INDENT + line for line in lines), *self.language.closing]


def _plain(word: str) -> str:
    return re.sub("[^a-z]", "_", word.lower())


def _uses(result: Formula) -> Counter[int]:
    uses: Counter[int] = Counter()
    pending = [result]
    while pending:
        formula = pending.pop()
        uses[id(formula)] += 1
        if uses[id(formula)] == 1:
            pending += formula.operands
    return uses
