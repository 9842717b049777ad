"""How many threads the linear algebra uses."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache

import numpy as np
import scipy.linalg  # noqa: F401  (loads the BLAS that the controller must find)
from threadpoolctl import ThreadpoolController

# Below this many runs, waking threads costs more than they save.
THREADED_FROM = 600
_RETAINED_BYTES = 30 << 20


def threads_for(runs: int) -> AbstractContextManager[object]:
    """One thread for a small problem; for a large one, as many as the caller allows."""
    return one_thread() if runs < THREADED_FROM else nullcontext()


def one_thread() -> AbstractContextManager[object]:
    return _controller().limit(limits=1, user_api="blas")


@cache
def _controller() -> ThreadpoolController:
    # Once it has freed a block of this size, glibc stops handing smaller ones back to the system.
    # Otherwise the page faults of a likelihood's temporaries take up to half of a fit's time.
    np.empty(_RETAINED_BYTES, np.uint8)
    return ThreadpoolController()
