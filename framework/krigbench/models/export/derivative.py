"""The derivative of a formula along a direction, by the chain rule: forward differentiation."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from krigbench.gp.formula import Formula, NoFormula, Routine, Traced

Tangent = Formula | None  # None where nothing moves


def _over(top: Traced, bottom: Traced) -> Traced:
    """0 where the bottom is. At a run, a distance has a cusp that a smooth kernel does not."""
    return top / np.where(bottom == 0, np.inf, bottom)


def _by_base(x: Traced, power: Traced) -> Traced:
    return power * np.where((x == 0) & (power < 1), np.inf, x) ** (power - 1)


def _share(x: Traced, other: Traced) -> Traced:
    """Of the larger of two. A tie is halved, which is right wherever two pieces join smoothly."""
    return np.where(x > other, 1, np.where(x < other, 0, 0.5))


# For each operand, what its tangent t adds to that of the result y. The operands are a and b.
_RULES: dict[str, tuple[Callable[..., Traced], ...]] = {
    "add": (lambda t, y, a, b: t, lambda t, y, a, b: t),
    "subtract": (lambda t, y, a, b: t, lambda t, y, a, b: -t),
    "multiply": (lambda t, y, a, b: t * b, lambda t, y, a, b: a * t),
    "divide": (lambda t, y, a, b: t / b, lambda t, y, a, b: -y * t / b),
    "power": (
        lambda t, y, a, b: _by_base(a, b) * t,
        lambda t, y, a, b: y * np.log(np.where(a == 0, 1, a)) * t,
    ),
    "hypot": (lambda t, y, a, b: _over(a * t, y), lambda t, y, a, b: _over(b * t, y)),
    "maximum": (lambda t, y, a, b: _share(a, b) * t, lambda t, y, a, b: _share(b, a) * t),
    "minimum": (lambda t, y, a, b: _share(b, a) * t, lambda t, y, a, b: _share(a, b) * t),
    "negative": (lambda t, y, a: -t,),
    "absolute": (lambda t, y, a: np.sign(a) * t,),
    "sqrt": (lambda t, y, a: _over(t / 2, y),),
    "exp": (lambda t, y, a: y * t,),
    "expm1": (lambda t, y, a: np.exp(a) * t,),
    "log": (lambda t, y, a: _over(t, a),),
    "log1p": (lambda t, y, a: _over(t, 1 + a),),
    "sin": (lambda t, y, a: np.cos(a) * t,),
    "cos": (lambda t, y, a: -np.sin(a) * t,),
    "tan": (lambda t, y, a: (1 + y * y) * t,),
    "arctan": (lambda t, y, a: t / (1 + a * a),),
    "tanh": (lambda t, y, a: (1 - y * y) * t,),
}
_FLAT = ("number", "table", "less", "less_equal", "greater", "greater_equal", "equal")


def directional(routine: Routine) -> Routine:
    """Its argument is the point followed by the direction, so the point's entries stay in place."""
    (size,) = routine.argument.shape
    both: Traced = replace(routine.argument, shape=(2 * size,))
    direction = Formula.stack([both[size + j] for j in range(size)], "direction")
    found: dict[int, Tangent] = {}

    def tangent(formula: Formula) -> Tangent:
        if id(formula) not in found:
            if formula.operation == "argument":
                return direction
            moving = [] if formula.operation in _FLAT else list(map(tangent, formula.operands))
            still = all(each is None for each in moving)
            found[id(formula)] = None if still else _like(formula, _chained(formula, moving))
        return found[id(formula)]

    result = tangent(routine.result)
    if result is None:
        shape = routine.result.shape
        result = Formula.stack([0] * shape[0]) if shape else Formula.of(0)
    note = f"The slope of {routine.name} at a point, along the direction that follows the point."
    return Routine(f"slope_of_{routine.name}", note, both, result)


def _chained(formula: Traced, tangents: list[Tangent]) -> Traced:
    operation, operands = formula.operation, formula.operands
    filled: list[Traced] = [0 if each is None else each for each in tangents]
    match operation:
        case "stack":
            return Formula.stack(filled)
        case "index":
            return filled[0][formula.detail]
        case "sum" | "accurate_sum":
            return filled[0].sum(accurate=operation == "accurate_sum")
        case "where":
            return np.where(operands[0], *filled[1:])
        case "max" if not formula.shape:
            largest = operands[0] == formula
            return np.where(largest, filled[0], 0).sum() / largest.sum()
        case "call":
            places = range(operands[0].shape[0])
            both = Formula.stack([each[j] for each in (operands[0], filled[0]) for j in places])
            return directional(formula.detail)(both)
    if operation not in _RULES:
        raise NoFormula(f"the gradient of {operation}")
    pairs = zip(_RULES[operation], tangents, strict=True)
    return sum(rule(t, formula, *operands) for rule, t in pairs if t is not None)


def _like(formula: Formula, tangent: Formula) -> Formula:
    """A constant that falls away may have been what gave the formula its shape."""
    if tangent.shape != formula.shape:
        tangent = Formula("multiply", (tangent, Formula.of(1)), formula.shape)
    return Formula.of(tangent, f"d{formula.name}" if formula.name else "")
