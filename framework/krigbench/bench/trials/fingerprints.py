"""What a row of results came from: its data, and the machine that timed it."""

import hashlib
import os
import platform
import re
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from krigbench.data.runs import Observations

_GOLDEN = (5**0.5 - 1) / 2
# Far above what rounding adds to a sum of a million values, and below any change that matters.
_RESOLUTION = 1e-5


def of_sample(sample: Observations) -> list[int]:
    """A few whole numbers that change with any value or the rows' order, but not with rounding.

    Rounding each value would not do: among thousands, one lies on the edge and rounds either way.
    Of two numbers for a column, its size and a weighted sum, that is all but impossible.
    """
    known = sample.X, sample.y, sample.noise, sample.fidelity, sample.gradients
    parts = [np.asarray(x, float) for x in known if x is not None]
    columns = np.nan_to_num(np.column_stack(parts))
    sizes = np.abs(columns).max(axis=0, initial=np.finfo(float).tiny)
    weights = 1 + (np.arange(1, len(columns) + 1) * _GOLDEN) % 1
    summary = np.r_[np.log(sizes), weights @ (columns / sizes)]
    # The offset keeps round numbers away from the edges.
    return [*columns.shape, *np.floor(summary / _RESOLUTION + _GOLDEN).astype(np.int64).tolist()]


def of_training_set(sample: Observations, *splits: object) -> str:
    """The same for the same runs in any order."""
    order = np.lexsort(np.asarray(sample.X, np.float32).T)
    return of_data(of_sample(sample.take(order)), *splits)


def of_data(*parts: object) -> str:
    """It begins with a letter, so that no spreadsheet reads it as a number."""
    return "d" + hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


@cache
def of_machine() -> str:
    """The processor and the system. It names no host and no user."""
    processor = platform.machine()
    if platform.system() == "Linux":
        with suppress(OSError):
            found = re.search(r"model name\s*:(.+)", Path("/proc/cpuinfo").read_text())
            processor = found[1] if found else processor
    else:
        processor = platform.processor() or processor
    return f"{' '.join(processor.split())}, {os.cpu_count()} CPUs, {platform.system()}"
