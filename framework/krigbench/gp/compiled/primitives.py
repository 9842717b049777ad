"""What Numba lacks: shared memory, calls into LAPACK, and an exponential that it can vectorise."""

import math

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from krigbench.gp.compiled.layout import ROUTINES

# No reference counts and no exceptions, so that the code can run without Numba's runtime.
OPTIONS = {"_nrt": False, "error_model": "numpy"}
_INNER = {**OPTIONS, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
compiled = numba.njit(**_INNER, fastmath={"contract"})
inlined = numba.njit(**_INNER, fastmath={"contract"}, forceinline=True)
pasted = numba.njit(**_INNER, inline="always")  # without the runtime, no call can return an array
summing = numba.njit(**_INNER, fastmath={"contract", "reassoc", "nsz"}, forceinline=True)

LOWER, LEFT, RIGHT, NO, TRANSPOSE = map(ord, "LLRNT")
dpotrf, dtrtri, dlauum, dtrsv, dtrmm, dgemm = (
    types.ExternalFunction(f"krigbench_{name}", types.void(*[types.voidptr] * count))
    for name, count in ROUTINES.items()
)

UNDERFLOW = 700.0
_LOG2_HIGH, _LOG2_LOW = 0.693147180369123816490, 1.90821492927058770002e-10
_TAYLOR = tuple(1 / math.factorial(k) for k in range(13, -1, -1))


@intrinsic
def ref(context, value):
    """A pointer to a copy of the number, as Fortran wants its arguments."""

    def generate(context, builder, signature, arguments):
        return builder.bitcast(cgutils.alloca_once_value(builder, arguments[0]), cgutils.voidptr_t)

    return types.voidptr(types.unliteral(value)), generate


@intrinsic
def _pointer(context, address):
    def generate(context, builder, signature, arguments):
        return builder.inttoptr(arguments[0], cgutils.voidptr_t)

    return types.voidptr(types.intp), generate


@intrinsic
def matrix(context, table, slot):
    """The matrix in that slot of the table. `numba.carray` would need the runtime."""
    kind = types.Array(types.float64, 2, "C")

    def generate(context, builder, signature, arguments):
        size, three = (context.get_constant(types.intp, number) for number in (8, 3))
        entry = builder.gep(arguments[0], [builder.mul(arguments[1], three)])
        address, *shape = (builder.load(cgutils.gep(builder, entry, k)) for k in range(3))
        array = context.make_array(kind)(context, builder)
        context.populate_array(
            array,
            data=builder.inttoptr(address, array.data.type),
            shape=shape,
            strides=[builder.mul(shape[1], size), size],
            itemsize=size,
            meminfo=None,
        )
        return array._getvalue()

    return kind(table, slot), generate


@inlined
def at(array, row, column):
    """A pointer into a matrix. LAPACK sees its transpose."""
    return _pointer(np.intp(array.ctypes.data) + 8 * (row * array.shape[1] + column))


@inlined
def decayed(x):
    """exp(−x) for x ≥ 0, to the last bit or so: 2⁻ᵏ·exp(rest) with |rest| ≤ ½·log 2."""
    held = min(x, UNDERFLOW)
    k = np.floor(held * (1 / math.log(2)) + 0.5)
    rest, series = (k * _LOG2_HIGH - held) + k * _LOG2_LOW, 0.0
    for coefficient in _TAYLOR:
        series = series * rest + coefficient
    power = np.int64((1023 - np.int64(np.int32(k))) << 52).view(np.float64)
    return 0.0 if x > UNDERFLOW else series * power


@summing
def dot(a, b):
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inlined
def add_multiple(total, multiple, more):
    for i in range(len(total)):
        total[i] += multiple * more[i]


@inlined
def set_multiple(result, multiple, source):
    for i in range(len(result)):
        result[i] = multiple * source[i]


@inlined
def fill(result, value):
    for i in range(len(result)):
        result[i] = value
