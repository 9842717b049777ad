"""The exponential of many log correlations, which NumPy vectorises on few processors."""

import numpy as np

from krigbench.data.arrays import Array
from krigbench.gp.compiled import machine_code
from krigbench.gp.compiled.layout import Task

_COMPILED_FROM = 20_000  # numbers; a few predictions should not wait for the code to load


def exponentiate(logs: Array) -> Array:
    """In place. None may be much above 0."""
    suited = logs.size >= _COMPILED_FROM and logs.flags.c_contiguous and logs.dtype == float
    if not suited or (perform := machine_code.load()) is None:
        return np.exp(logs, out=logs)
    table = np.array([logs.ctypes.data, 1, logs.size], np.intp)
    perform(table.ctypes.data, Task.EXPONENTIATE.value)
    return logs
