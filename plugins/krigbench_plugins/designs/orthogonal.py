"""Orthogonal arrays of strength 2: any two columns show every pair of levels equally often."""

import functools
import math
from collections.abc import Callable

import numpy as np

from krigbench import InputError, register
from krigbench.plugin import Array, Indices
from krigbench_plugins.designs._fields import galois_field, prime_power
from krigbench_plugins.designs._sizes import equal_steps, impossible_size, whole_root

# Enough for the most inputs allowed. Larger two-level arrays come in powers of 2.
_LARGEST_HADAMARD = 256
_MOST_CANDIDATE_COLUMNS = 400


@register("design", "oa")
def oa(n: int, d: int, rng: np.random.Generator, *, levels: int | None = None) -> Array:
    """An orthogonal array of strength 2 without repeated runs, on as many levels as fit.

    `levels` fixes their number q. The sizes are qᵏ (Rao and Hamming), 2q² (Addelman and
    Kempthorne) and, for two levels, multiples of 4 (Plackett and Burman).
    """
    if levels is not None and levels < 2:
        raise InputError(f"Option levels of design oa must be 2 or more; got {levels}.")
    builders = _builders(n, d, levels)
    if not builders:
        on_levels = f" on {levels} levels" if levels else ""
        reason = f"no construction here gives strength 2{on_levels} without repeating runs"
        raise impossible_size("oa", n, d, reason, lambda size: bool(_builders(size, d, levels)))
    q = max(builders)
    # Relabelling keeps the strength, and breaks up the planes on which the runs would lie.
    values = rng.permuted(np.tile(equal_steps(q), (d, 1)), axis=1)
    return values[np.arange(d), rng.permutation(builders[q](), axis=1)]


def _builders(n: int, d: int, levels: int | None) -> dict[int, Callable[[], Indices]]:
    """For each number of levels that fits, how to make the array."""
    builders: dict[int, Callable[[], Indices]] = {}
    for k in range(1, min(d, n.bit_length() - 1) + 1):
        q = whole_root(n, k)
        if q is None or levels not in (None, q):
            continue
        if d == k or (d == k + 1 and k > 1):
            builders[q] = functools.partial(_factorial_with_sum, q, k, d)
        elif k > 1 and prime_power(q) and d <= (n - 1) // (q - 1):
            builders[q] = functools.partial(_rao_hamming, q, k, d)

    def offer(q: int, columns: int, construct: Callable[[], Indices | None]) -> None:
        if q not in builders and levels in (None, q) and d <= columns and n <= q**d:
            array = construct()
            if array is not None and (chosen := _separating_columns(array, q, d)) is not None:
                builders[q] = chosen.copy

    side = math.isqrt(n // 2)
    if n == 2 * side**2 and side % 2 and prime_power(side):
        offer(side, 2 * side + 1, lambda: _addelman_kempthorne(side))
    if n % 4 == 0 and n <= _LARGEST_HADAMARD:
        offer(2, n - 1, lambda: _plackett_burman(n))
    return builders


def _digits(q: int, k: int) -> Indices:
    return np.arange(q**k)[:, None] // q ** np.arange(k) % q


def _factorial_with_sum(q: int, k: int, d: int) -> Indices:
    """The full factorial and, if d asks for it, its sum modulo q. This needs no field."""
    runs = _digits(q, k)
    return np.column_stack([runs, runs.sum(axis=1) % q])[:, :d]


def _rao_hamming(q: int, k: int, d: int) -> Indices:
    """Rows are the vectors of GF(q)ᵏ; columns are linear forms, no two of them proportional."""
    plus, times = galois_field(q)
    runs = _digits(q, k)
    leading = runs[np.arange(len(runs)), np.argmax(runs != 0, axis=1)]
    forms = runs[(leading == 1) & (np.count_nonzero(runs, axis=1) > 1)]
    if q == 2 and d <= len(runs) // 2:  # odd forms alone give strength 3
        forms = forms[forms.sum(axis=1) % 2 == 1]
    forms = forms[np.argsort(-np.count_nonzero(forms, axis=1), kind="stable")]
    forms = forms[:_MOST_CANDIDATE_COLUMNS]
    candidates = np.zeros((len(runs), len(forms)), dtype=np.intp)
    for place in range(k):
        candidates = plus[candidates, times[runs[:, place, None], forms[:, place]]]
    # The factorial's own columns keep the runs distinct. By linearity, a run's zeros count the
    # levels that some two runs share, so each further column avoids the runs with the most.
    is_zero = (candidates == 0).astype(float)
    shared = np.count_nonzero(runs == 0, axis=1).astype(float)
    chosen: list[int] = []
    for _ in range(d - k):
        cost = (shared - shared.min()) ** 3 @ is_zero
        cost[chosen] = np.inf
        chosen.append(int(cost.argmin()))
        shared += is_zero[:, chosen[-1]]
    return np.column_stack([runs, candidates[:, chosen]])


def _addelman_kempthorne(q: int) -> Indices:
    """2q² runs of 2q + 1 columns, for an odd prime power q.

    Each half holds x, the lines y + 2mx and a parabola for each m. A parabola less a line runs
    through a constant plus the squares in one half, and plus the non-squares in the other.
    """
    field = galois_field(q)
    plus, times = field
    x, y = _digits(q, 2).T[:, :, None]
    m = np.arange(q)
    cross, m_squared = times[plus[m, m], x], times[m, m]

    def half(scale: int) -> Indices:
        inverse = int(np.argmax(times[scale] == 1))
        lines = plus[cross, times[field.minus(1, inverse), m_squared]]
        parabolas = plus[
            times[scale, plus[times[x, x], cross]], times[field.minus(scale, 1), m_squared]
        ]
        return np.hstack([x, plus[y, lines], plus[y, parabolas]])

    non_square = int(field.character().argmin())
    return np.vstack([half(1), half(non_square)])


def _plackett_burman(n: int) -> Indices | None:
    signs = _hadamard(n)
    return None if signs is None else (signs[:, 1:] == signs[:, :1]).astype(np.intp)


def _hadamard(n: int) -> Indices | None:
    """A ±1 matrix with orthogonal columns, by Paley's two constructions or by doubling."""
    doubler = np.array([[1, 1], [1, -1]])
    if n % 4:
        return None
    if prime_power(n - 1):
        return _conference(n - 1) + np.eye(n, dtype=np.intp)
    if n % 8 == 4 and prime_power(n // 2 - 1):
        diagonal = np.kron(np.eye(n // 2, dtype=np.intp), [[1, -1], [-1, -1]])
        return np.kron(_conference(n // 2 - 1), doubler) + diagonal
    smaller = _hadamard(n // 2)
    return None if smaller is None else np.kron(smaller, doubler)


def _conference(q: int) -> Indices:
    """Orthogonal columns of ±1 around a zero diagonal; symmetric if q mod 4 is 1, else skew."""
    field, elements = galois_field(q), np.arange(q)
    matrix = np.zeros((q + 1, q + 1), dtype=np.intp)
    matrix[0, 1:], matrix[1:, 0] = 1, 1 if q % 4 == 1 else -1
    matrix[1:, 1:] = field.character()[field.minus(elements[:, None], elements)]
    return matrix


def _separating_columns(array: Indices, q: int, d: int) -> Indices | None:
    """d columns in which all rows differ, each chosen to split the most rows still alike."""
    groups = np.zeros(len(array), dtype=np.intp)
    chosen: list[int] = []
    while groups.max() + 1 < len(array):
        if len(chosen) == d:
            return None
        splits = (q * groups + column for column in array.T)
        chosen.append(int(np.argmin([(np.bincount(split) ** 2).sum() for split in splits])))
        groups = np.unique(q * groups + array[:, chosen[-1]], return_inverse=True)[1]
    rest = [column for column in range(array.shape[1]) if column not in chosen]
    return array[:, (chosen + rest)[:d]]
