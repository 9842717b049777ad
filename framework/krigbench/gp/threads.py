"""How many threads the linear algebra uses, and independent fits side by side."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar, copy_context
from functools import cache
from typing import TypeVar

import numpy as np
import scipy.linalg  # noqa: F401  (loads the BLAS that the controller must find)
from threadpoolctl import ThreadpoolController

# Below this many runs, waking threads costs more than they save.
THREADED_FROM = 600
# And below this many, fits side by side would mostly wait for Python's lock.
SIDE_BY_SIDE_FROM = 100
_RETAINED_BYTES = 30 << 20

Item = TypeVar("Item")
Result = TypeVar("Result")
# The threads that the caller allows, while the linear algebra is held to one.
_allowed: ContextVar[int | None] = ContextVar("allowed", default=None)


def threads_for(runs: int) -> AbstractContextManager[object]:
    """One thread for a small problem; for a large one, as many as the caller allows."""
    return _held(_allowed.get()) if runs < THREADED_FROM else nullcontext()


def one_thread() -> AbstractContextManager[object]:
    return _held(1)


def side_by_side(fit: Callable[[Item], Result], items: Sequence[Item], runs: int) -> list[Result]:
    """Fit each item to that many runs, on all the cores that the caller allows where that pays.

    Each has one thread for its linear algebra, so the results do not depend on the cores.
    """
    with threads_for(runs):
        threads = min(_allowed.get() or 1, len(items))
        if threads < 2 or not SIDE_BY_SIDE_FROM <= runs < THREADED_FROM:
            return [fit(item) for item in items]
        pool = ThreadPoolExecutor(threads)
        try:
            with one_thread():
                futures = [pool.submit(copy_context().run, fit, item) for item in items]
                return [future.result() for future in futures]
        finally:
            pool.shutdown(cancel_futures=True)


@contextmanager
def _held(allowed: int | None) -> Iterator[None]:
    # Inside another, the limit is already set.
    with _controller().limit(limits=1) if _allowed.get() is None else nullcontext() as limits:
        if limits and allowed is None:
            allowed = limits.get_original_num_threads().get("blas")
        token = _allowed.set(allowed or 1)
        try:
            yield
        finally:
            _allowed.reset(token)


@cache
def _controller() -> ThreadpoolController:
    # Once it has freed a block of this size, glibc stops handing smaller ones back to the system.
    # Otherwise the page faults of a likelihood's temporaries take up to half of a fit's time.
    np.empty(_RETAINED_BYTES, np.uint8)
    return ThreadpoolController().select(user_api="blas")
