"""Which column is the response, when nobody has said."""

import re
from collections.abc import Sequence
from itertools import combinations_with_replacement, takewhile

import numpy as np
from scipy.special import fdtrc

from krigbench.data.arrays import Array, fold_name
from krigbench.data.errors import InputError, listing
from krigbench.tables.numerals import is_failed_result
from krigbench.tables.runs.labels import holds_text, holds_verdicts, labels_of
from krigbench.tables.table import TableFile

_RESPONSE_NAME = re.compile(r"(y|f|out|output|response|result|objective)[_ ]?(\d*)")
# How seldom chance may make the last input of a plan pass for a response.
_CHANCE = 0.005
_LEAST_EXPLAINED = 0.5
_MIXTURE_WOBBLE = 0.03  # the range of a total that counts as constant, over that of its last part
_JUDGED_ROWS, _MOST_TERMS, _MOST_DOUBTED = 2000, 300, 10


def response_stem(table: TableFile, at: int) -> str | None:
    """The y of a name such as y2."""
    match = _RESPONSE_NAME.fullmatch(fold_name(table.names[at]))
    return match[1] if match and match[2] else None


def is_empty(table: TableFile, at: int) -> bool:
    if np.isfinite(table.rough_numbers(at)).any():
        return False
    return not holds_text(table, at) and all(map(is_failed_result, table.texts(at)))


def default_response(table: TableFile, free: Sequence[int]) -> int:
    """The last column of numbers. A blank one is passed over only for a column of results."""
    numeric = [
        at
        for at in free
        if not holds_text(table, at) or (_is_named_so(table, at) and not holds_verdicts(table, at))
    ]
    if not numeric:
        raise InputError(f"No column of {table.path} is left as the response. Set problem.target.")
    filled = [at for at in numeric if not is_empty(table, at)]
    if filled[-1:] == numeric[-1:]:
        return _by_name_or_last(table, filled)
    blank = next(at for at in numeric if at > max(filled, default=-1))
    if filled:
        last = filled[-1]
        inputs = [at for at in free if at != last and not is_empty(table, at)]
        is_plan = _is_named_so(table, blank) or not _follows(table, last, inputs)
        if _is_named_so(table, last) or not is_plan:
            return last
    hint = f" If {table.quote(filled[-1])} is the response, name it there." if filled else ""
    raise InputError(
        f"{table.path}: the response {table.names[blank]!r} has no values. Fill in the results, "
        f"or choose another column with problem.target.{hint}"
    )


def _by_name_or_last(table: TableFile, columns: Sequence[int]) -> int:
    """Names such as y and output are an input's too, unless the inputs are x1, x2 and so on."""
    names = [fold_name(name) for name in table.names]
    has_xs = any(re.fullmatch(r"x_?\d+", name) for name in names)
    named = [
        at
        for at in columns
        if _is_named_so(table, at)
        and (has_xs or names[at].startswith(("res", "obj")))
        and 2 * len(np.unique(table.rough_numbers(at))) > len(table.lines)  # no factor
    ]
    outputs = [at for at in columns if re.match(r"output[_ ]", names[at])]
    if outputs and re.match(r"input[_ ]", names[columns[-1]]):
        raise which_response(table, [*outputs, columns[-1]])
    if not named or _RESPONSE_NAME.fullmatch(names[columns[-1]]):
        return columns[-1]
    if named != list(columns[: len(named)]):
        raise which_response(table, [*named, columns[-1]])
    return named[-1]


def which_response(table: TableFile, choice: Sequence[int]) -> InputError:
    return InputError(
        f"{table.path}: the response could be any of {listing(map(table.quote, choice), 20)}. "
        "Name it in problem.target, and any further responses in problem.ignore."
    )


def doubts_about(table: TableFile, inputs: Sequence[int]) -> list[str]:
    """Responses that pass for inputs stand last among them, or else first."""
    if len(inputs) > 2 * len(table.lines):
        return ["There are more inputs than runs. If each column is a run, transpose the table."]
    numeric = [at for at in inputs if not holds_text(table, at)]
    last = reversed(numeric[-_MOST_DOUBTED:])
    found = [*takewhile(lambda at: _follows(table, at, inputs[: inputs.index(at)]), last)] or [
        at for at in numeric[:1] if _follows(table, at, [k for k in inputs if k != at])
    ]
    note = (
        f"{listing(map(table.quote, sorted(found)))} can be told from other inputs, so a response "
        "may be among the inputs. If so, set problem.inputs and problem.target."
    )
    return [note] if found else []


def _is_named_so(table: TableFile, at: int) -> bool:
    match = _RESPONSE_NAME.fullmatch(fold_name(table.names[at]))
    if not match or at in table.unnamed:
        return False
    # Beside x, y may be a coordinate; and f alone is often a force or a frequency.
    is_coordinate = match[1] == "y" and f"x{match[2]}" in map(fold_name, table.names)
    return (not is_coordinate and match[0] != "f") or is_empty(table, at)


def _follows(table: TableFile, at: int, inputs: Sequence[int]) -> bool:
    """Whether the inputs explain the column. A plan varies its inputs independently."""
    y = table.rough_numbers(at)[:_JUDGED_ROWS]
    numeric = [table.rough_numbers(j)[: len(y)] for j in inputs if not holds_text(table, j)]
    rows = np.isfinite([y, *numeric]).all(axis=0)
    if (
        rows.sum() < 3
        or not np.ptp(y[rows])
        or _completes_mixture(y[rows], [x[rows] for x in numeric])
    ):
        return False
    linear = [_ranks(x[rows]) for x in numeric]
    squares = [x * x for x in linear]
    for j in inputs:
        if holds_text(table, j):
            codes = table.coded(j, labels_of(table, j))[: len(y)][rows]
            linear += [1.0 * (codes == code) for code in np.unique(codes)[1:_MOST_TERMS]]
    models = [linear, linear + squares]
    if len(linear) ** 2 < _MOST_TERMS:
        models.append(linear + [a * b for a, b in combinations_with_replacement(linear, 2)])
    return any(_explains(terms, _ranks(y[rows])) for terms in models)


def _completes_mixture(last: Array, others: Sequence[Array]) -> bool:
    sums = np.cumsum([last, *reversed(others)], axis=0)
    return bool((np.ptp(sums, axis=1) <= _MIXTURE_WOBBLE * np.ptp(last)).any())


def _ranks(values: Array) -> Array:
    """Centred, with ties sharing their mean rank."""
    ordered = np.sort(values)
    return (ordered.searchsorted(values) + ordered.searchsorted(values, "right")) / len(values) - 1


def _explains(terms: Sequence[Array], y: Array) -> bool:
    """The F test of a regression on the terms."""
    design = np.column_stack([np.ones(len(y)), *terms])
    weights, _, rank, _ = np.linalg.lstsq(design, y)
    left, spare = max(np.sum((y - design @ weights) ** 2) / (y @ y), 1e-12), len(y) - rank
    if rank < 2 or spare < 2 or left > 1 - _LEAST_EXPLAINED:
        return False
    return bool(fdtrc(rank - 1, spare, (1 - left) / (rank - 1) / (left / spare)) < _CHANCE)
