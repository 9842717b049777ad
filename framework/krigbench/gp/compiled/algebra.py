"""Generalised least squares and the objective's adjoint, as in `gls` and `objectives`."""

import numpy as np

from krigbench.gp.compiled.layout import Run, Scalar, Slot, Task
from krigbench.gp.compiled.loops import differentiate_correlations, exponentiate, fill_correlations
from krigbench.gp.compiled.primitives import (
    LEFT,
    LOWER,
    NO,
    RIGHT,
    TRANSPOSE,
    add_multiple,
    at,
    compiled,
    dgemm,
    dlauum,
    dot,
    dpotrf,
    dtrmm,
    dtrsv,
    dtrtri,
    matrix,
    ref,
    set_multiple,
)

_BLOCK = 16


def perform(table, task):
    """The one entry point. It returns whether R could not be factorised."""
    if task == Task.FACTORISE.value:
        return _factorise(table)
    if task == Task.DIFFERENTIATE.value:
        _adjoint(table)
        differentiate_correlations(table)
    elif task == Task.INFORM.value:
        _inform(table)
    else:
        exponentiate(matrix(table, 0)[0])
    return 0


@compiled
def _factorise(table):
    L, runs = matrix(table, Slot.FACTOR), matrix(table, Slot.RUNS)
    scalars, n = matrix(table, Slot.SCALARS)[0], len(L)
    fill_correlations(table)
    for i in range(n):
        L[i, i] = 1.0 + scalars[Scalar.JITTER.value] + runs[Run.NUGGET.value, i]
    dpotrf(ref(LOWER), ref(n), at(L, 0, 0), ref(n), ref(0))
    log_determinant = 0.0
    for i in range(n):
        if not L[i, i] > 0:  # LAPACK leaves the failed pivot there
            return 1
        log_determinant += 2 * np.log(L[i, i])
    scalars[Scalar.LOG_DETERMINANT.value] = log_determinant
    columns, basis = matrix(table, Slot.COLUMNS), matrix(table, Slot.BASIS)
    scalars[Scalar.TREND_LOG_DETERMINANT.value] = 0.0
    for k in range(len(basis)):
        set_multiple(basis[k], 1.0, columns[k])
        _solve(L, NO, basis, k)
        for _ in range(2):  # Gram and Schmidt's method is accurate if done twice
            for earlier in range(k):
                add_multiple(basis[k], -dot(basis[k], basis[earlier]), basis[earlier])
        squared = dot(basis[k], basis[k])
        if k < len(basis) - 1:
            scalars[Scalar.TREND_LOG_DETERMINANT.value] += np.log(squared)
        scalars[Scalar.RSS.value] = squared
        set_multiple(basis[k], 1 / np.sqrt(squared) if squared else 0.0, basis[k])
    return 0


@compiled
def _adjoint(table):
    """W = R⁻¹ − ααᵀ/σ², and for REML less what the trend takes up."""
    L, W = matrix(table, Slot.FACTOR), matrix(table, Slot.ADJOINT)
    runs, basis = matrix(table, Slot.RUNS), matrix(table, Slot.BASIS)
    scalars, n = matrix(table, Slot.SCALARS)[0], len(L)
    alpha = runs[Run.ALPHA.value]
    set_multiple(alpha, np.sqrt(scalars[Scalar.RSS.value]), basis[len(basis) - 1])
    _solve(L, TRANSPOSE, runs, Run.ALPHA.value)
    for i in range(n):
        set_multiple(W[i, i:], 1.0, L[i, i:])
    _invert_triangle(W)
    for i in range(n):
        set_multiple(L[i, i:], 1.0, W[i, i:])
    dlauum(ref(LOWER), ref(n), at(W, 0, 0), ref(n), ref(0))
    _subtract_square(W, 1 / scalars[Scalar.SIGMA2.value], alpha)
    for k in range(len(basis) - 1 if scalars[Scalar.RESTRICTED.value] else 0):
        direction = runs[Run.DIRECTION.value]
        for i in range(n):
            direction[i] = dot(L[i, i:], basis[k, i:])
        _subtract_square(W, 1.0, direction)
    for i in range(n):
        runs[Run.BY_NUGGET.value, i] = W[i, i]


@compiled
def _inform(table):
    """uᵢᵀPuⱼ/σ̂², where u = dR·α, less what σ̂² takes up (Gilmour, Thompson and Cullis, 1995).

    It is the mean of the observed and the expected Hessian, in which the costly traces cancel.
    """
    inverse, basis = matrix(table, Slot.FACTOR), matrix(table, Slot.BASIS)
    u, information = matrix(table, Slot.CHANGES), matrix(table, Slot.INFORMATION)
    n, count = len(inverse), len(u)
    _multiply_by_triangle(LEFT, n, count, 1.0, at(inverse, 0, 0), at(u, 0, 0), n)
    for row in range(count):
        for k in range(len(basis)):
            add_multiple(u[row], -dot(u[row], basis[k]), basis[k])
    scale = 1 / matrix(table, Slot.SCALARS)[0, Scalar.SIGMA2.value]
    dgemm(
        ref(TRANSPOSE), ref(NO), ref(count), ref(count), ref(n), ref(scale), at(u, 0, 0), ref(n),
        at(u, 0, 0), ref(n), ref(0.0), at(information, 0, 0), ref(count),
    )  # fmt: skip


@compiled
def _invert_triangle(L):
    """From the last block to the first, so that most of the work is matrix products."""
    n = len(L)
    for first in range((n - 1) // _BLOCK * _BLOCK, -1, -_BLOCK):
        size = min(_BLOCK, n - first)
        last, block = first + size, at(L, first, first)
        dtrtri(ref(LOWER), ref(NO), ref(size), block, ref(n), ref(0))
        if last < n:
            corner = at(L, first, last)
            _multiply_by_triangle(RIGHT, n - last, size, -1.0, block, corner, n)
            _multiply_by_triangle(LEFT, n - last, size, 1.0, at(L, last, last), corner, n)


@compiled
def _subtract_square(W, multiple, vector):
    for i in range(len(W)):
        add_multiple(W[i, i:], -multiple * vector[i], vector[i:])


@compiled
def _solve(L, transposed, rows, row):
    n = ref(len(L))
    dtrsv(ref(LOWER), ref(transposed), ref(NO), n, at(L, 0, 0), n, at(rows, row, 0), ref(1))


@compiled
def _multiply_by_triangle(side, rows, columns, multiple, triangle, other, stride):
    dtrmm(
        ref(side), ref(LOWER), ref(NO), ref(NO), ref(rows), ref(columns), ref(multiple),
        triangle, ref(stride), other, ref(stride),
    )  # fmt: skip
