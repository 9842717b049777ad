"""Helper processes that leave Ctrl-C and SIGTERM to their parent, and never outlive it."""

import ctypes
import gc
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial

import psutil
from joblib.externals.loky import ProcessPoolExecutor
from joblib.externals.loky.backend import resource_tracker

_STOP_SIGNALS = {signal.SIGINT, signal.SIGTERM}
_WATCH_SECONDS = 0.25


def start_process(
    environment: Mapping[str, str], prepare: Callable[[], object] | None = None
) -> ProcessPoolExecutor:
    """An executor with one process of its own, so that a crash has exactly one culprit.

    loky replaces a process that has grown by 300 MB, so `prepare` runs in each that it starts.
    """
    warnings.filterwarnings("ignore", "A worker stopped while some jobs", UserWarning)
    # Dask's workers are daemons, which may not have children. The watchdog makes that safe.
    multiprocessing.current_process().daemon = False
    executor = ProcessPoolExecutor(
        1, initializer=_serve, initargs=(os.getpid(), prepare), env=dict(environment)
    )
    with _deaf():
        executor.submit(os.getpid)
    return executor


@contextmanager
def lasting_objects() -> Iterator[None]:
    """For imports, a fifth of whose time would go on searching their objects for garbage."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@contextmanager
def _deaf() -> Iterator[None]:
    """A child inherits this, so a signal during its imports does it no harm."""
    resource_tracker.ensure_running()
    with ExitStack() as restore:
        if sys.platform == "win32":  # where it lasts, and passes to the programs that it starts
            ignore_ctrl_c = partial(ctypes.windll.kernel32.SetConsoleCtrlHandler, None)
            ignore_ctrl_c(True)
            restore.callback(ignore_ctrl_c, False)
        else:
            before = signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
            restore.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        yield


def _serve(parent: int, prepare: Callable[[], object] | None) -> None:
    # A terminal or a scheduler signals the whole group, and the parent still needs its helpers.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # A handler, unlike SIG_IGN, does not pass to the programs that a user's function starts.
    signal.signal(signal.SIGTERM, lambda *_: None)
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOP_SIGNALS)
    threading.Thread(target=_exit_without, args=(parent,), daemon=True).start()
    if prepare:
        prepare()


def _exit_without(parent: int) -> None:
    """On Windows `getppid` never changes, so it cannot tell."""
    with suppress(psutil.NoSuchProcess):
        watched = psutil.Process(parent)
        while watched.is_running() and watched.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_WATCH_SECONDS)
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            child.kill()
    os._exit(1)
