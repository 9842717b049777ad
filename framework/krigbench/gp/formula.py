"""A prediction at one point, written down instead of computed, so that it can be exported.

A `Formula` stands in for an array, and records what NumPy is asked to do with it. So a kernel, a
transform, a warp or a posterior that is written with elementwise NumPy is its own formula.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from krigbench.data.arrays import Array

Traced = Any  # a Formula, as code that was written for arrays sees it

# NumPy's names of what every exported language can do.
FUNCTIONS = (
    *("sqrt", "exp", "expm1", "log", "log1p", "sin", "cos", "tan", "arctan", "tanh"),
    *("absolute", "hypot", "power", "minimum", "maximum"),
)
OPERATORS = {
    **{"less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">=", "equal": "=="},
    **{"add": "+", "subtract": "-", "multiply": "*", "divide": "/"},
}


class NoFormula(TypeError):
    """Its message names the part that has none."""


@dataclass(frozen=True, eq=False, repr=False)
class Formula(NDArrayOperatorsMixin):
    """A number, a vector or a matrix that depends on the point. The axis of points is left out.

    It takes arithmetic, comparisons, `FUNCTIONS`, `np.where`, `clip`, `@` and an index, and `sum`
    and `max` along its last axis. Constant arrays broadcast against it as usual.
    """

    operation: str
    operands: tuple["Formula", ...] = ()
    shape: tuple[int, ...] = ()
    detail: Any = None  # a constant's value, an index, a `Routine` or a `Factor`
    name: str = ""

    @classmethod
    def of(cls, value: Traced, name: str = "") -> Traced:
        """A constant, or a formula. Its name, a plain word, becomes that of its variable."""
        if isinstance(value, Formula):
            return replace(value, name=name) if name else value
        array = np.asarray(value, float)
        if array.size == 1:
            return cls("number", detail=array.item())
        return cls("table", (), array.shape, array, name)

    @classmethod
    def stack(cls, numbers: Sequence[Traced], name: str = "") -> Traced:
        return cls("stack", tuple(map(cls.of, numbers)), (len(numbers),), name=name)

    def sum(self, axis: int = -1, accurate: bool = False) -> Traced:
        """Along the last axis. `accurate` is for a vector of large terms that nearly cancel."""
        if axis not in (-1, len(self.shape)):
            raise TypeError("it sums along another axis than the last")
        return self._reduced("accurate_sum" if accurate else "sum")

    def max(self) -> Traced:
        return self._reduced("max")

    def smallest(self, rank: int = 1) -> Traced:
        """The entry of a vector that sorting would put in this place, counted from 1."""
        found: Traced = -(-self).max()
        for _ in range(rank - 1):
            following = -np.where(self > found, -self, -np.inf).max()
            found = np.where((self <= found).sum() >= rank, found, following)
        return found

    def clip(self, low: Traced, high: Traced = np.inf) -> Traced:
        return _applied("minimum", _applied("maximum", self, low), high)

    def ravel(self) -> Traced:
        return self

    def __getitem__(self, key: Traced) -> Traced:
        """`u[j]`, or as code for many points has it, `U[:, j]` and `z[:, None]`."""
        if isinstance(key, tuple) and key[0] == slice(None):
            (key,) = key[1:]
        if key is None and not self.shape:
            return self
        (size,) = self.shape
        return Formula("index", (self,), (), range(size)[int(key)])

    def __bool__(self) -> NoReturn:
        raise TypeError("it branches on the point, where np.where would serve")

    def __iter__(self) -> NoReturn:
        raise TypeError("it loops over the points")

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *operands: Traced, **options: Traced
    ) -> Traced:
        if method != "__call__" or set(options) - {"out", "where"}:
            return NotImplemented
        result = _applied(ufunc.__name__, *operands)
        if "where" not in options:
            return result
        return _elementwise("where", options["where"], result, *options["out"])

    def __array_function__(
        self,
        function: Callable[..., object],
        _: object,
        operands: Sequence[Traced],
        options: Mapping[str, Traced],
    ) -> Traced:
        if function is np.where:
            return _elementwise("where", *operands)
        if function is np.clip:
            return Formula.clip(*operands, **options)
        if function in (np.zeros_like, np.ones_like):
            return Formula.of(function is np.ones_like)
        raise TypeError(f"it uses {function.__name__}")

    def _reduced(self, operation: str) -> "Formula":
        return Formula(operation, (self,), self.shape[:-1]) if self.shape else self


class Routine(NamedTuple):
    """A function of the exported file, from a vector to a number or a vector."""

    name: str
    note: str
    argument: Formula
    result: Formula

    @classmethod
    def of(
        cls, name: str, note: str, body: Callable[[Traced], Traced], size: int, argument: str = "u"
    ) -> "Routine":
        given = Formula("argument", (), (size,), name=argument)
        return cls(name, note, given, Formula.of(body(given)))

    def __call__(self, vector: Formula) -> Traced:
        return Formula("call", (vector,), self.result.shape, self)


class Factor(NamedTuple):
    """R's Cholesky factor. It is too large to write, so a page builds it from the other fields."""

    lower: Array
    correlations: Routine  # from a point to its row of R
    runs: Array
    added: Array  # to R's diagonal

    def explained(self, r: Formula) -> Traced:
        """rᵀR⁻¹r."""
        return Formula("explained", (r,), (), self, "explained")


def traced(part: str, compute: Callable[..., Traced], *arguments: Traced) -> Traced:
    """Run NumPy code on a formula. If it cannot take one, the refusal names this part."""
    try:
        return compute(*arguments)
    except NoFormula:
        raise
    except Exception as error:  # anyone's code, given what it never expected
        raise NoFormula(part) from error


def _elementwise(operation: str, *operands: Traced) -> Formula:
    formulas = tuple(map(Formula.of, operands))
    shape = np.broadcast_shapes(*(each.shape for each in formulas))
    if len(shape) > 2:
        raise TypeError("it has more than two axes")
    return Formula(operation, formulas, shape)


def _product(left: Traced, right: Traced) -> Formula:
    if isinstance(right, np.ndarray) and right.ndim == 2:
        left, right = right.T, left
    return _elementwise("multiply", left, right).sum()


_REWRITTEN: dict[str, Callable[..., Traced]] = {
    "matmul": _product,
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1 / x,
    "positive": lambda x: x,
    "not_equal": lambda x, y: 1 - (x == y),
    "bitwise_and": lambda x, y: x * y,
    "sign": lambda x: np.where(x > 0, 1, np.where(x < 0, -1, 0)),
    "expit": lambda x: (1 + np.tanh(x / 2)) / 2,
    "inv_boxcox": lambda x, power: np.exp(np.log1p(power * x) / power if power else x),
}
# The second operand that changes nothing.
_NEUTRAL = {"add": 0, "subtract": 0, "multiply": 1, "divide": 1, "power": 1}
_NEUTRAL_BOUNDS = {"minimum": np.inf, "maximum": -np.inf}


def _applied(operation: str, *operands: Traced) -> Formula:
    if operation in _REWRITTEN:
        return Formula.of(_REWRITTEN[operation](*operands))
    if operation not in (*FUNCTIONS, *OPERATORS, "negative"):
        raise TypeError(f"it uses {operation}")
    result = _elementwise(operation, *operands)
    first, last = result.operands[0], result.operands[-1]
    neutral = (_NEUTRAL | _NEUTRAL_BOUNDS).get(operation)
    if last.operation == "number" and last.detail == neutral:
        return first
    if operation in ("add", "multiply") and first.operation == "number" and first.detail == neutral:
        return last
    if operation == "power" and last.operation == "number" and last.detail == 2:
        return _elementwise("multiply", first, first)
    return result
