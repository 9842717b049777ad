"""Helper processes that leave Ctrl-C to their parent and never outlive it."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Mapping

from joblib.externals.loky import ProcessPoolExecutor
from joblib.externals.loky.backend import resource_tracker


def start_process(environment: Mapping[str, str]) -> ProcessPoolExecutor:
    """An executor with one process of its own, so that a crash has exactly one culprit."""
    # Dask's workers are daemons, which may not have children. The watchdog makes that safe.
    multiprocessing.current_process().daemon = False
    executor = ProcessPoolExecutor(
        1, initializer=_serve, initargs=(os.getpid(),), env=dict(environment)
    )
    if not hasattr(signal, "pthread_sigmask"):
        return executor
    # The child inherits the mask, so Ctrl-C during its imports prints no traceback.
    resource_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        executor.submit(os.getpid)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
    return executor


def _serve(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_without, args=(parent,), daemon=True).start()


def _exit_without(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.1)
    os._exit(1)
