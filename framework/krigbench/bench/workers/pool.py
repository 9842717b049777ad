"""Running a call in a worker process, where it can hang or crash without harming the sweep."""

import re
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import cloudpickle
from joblib.externals.loky import ProcessPoolExecutor
from threadpoolctl import threadpool_limits

from krigbench.bench.workers.payload import Payload
from krigbench.bench.workers.processes import start_process
from krigbench.gp.compiled import machine_code

_THREAD_VARIABLES = (
    *(f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL", "BLIS", "RAYON")),
    "VECLIB_MAXIMUM_THREADS",  # Apple's Accelerate, which threadpoolctl cannot limit
)


class Pool(NamedTuple):
    """What a backend plugin yields. Its executor is only ever asked to run `isolated`."""

    executor: Executor
    slots: int  # how many calls to keep submitted
    # Called while no call finishes. It raises if none ever will.
    check: Callable[[], None] | None = None
    at_once: Callable[[], int] | None = None  # how many calls can run now; by default `slots`


@dataclass(frozen=True)
class Setup:
    """What all the workers of one sweep share."""

    sweep: str
    payload: Payload
    time_limit: float | None
    one_thread: bool


class WorkerLost(Exception):
    """The call outlived its time limit, or took its process down."""


_lock = threading.Lock()
_processes: dict[tuple[str, int], ProcessPoolExecutor] = {}  # by sweep and calling thread
_stopped: set[str] = set()


def isolated(setup: Setup, call: bytes) -> bytes | WorkerLost:
    """Run a pickled (function, arguments) in the calling thread's own process."""
    slot = setup.sweep, threading.get_ident()
    with _lock:
        if setup.sweep in _stopped:
            return WorkerLost("the sweep was stopped")
        if slot not in _processes:
            environment = dict.fromkeys(_THREAD_VARIABLES * setup.one_thread, "1")
            _processes[slot] = start_process(environment, partial(_prepare, setup))
        process = _processes[slot]
    try:
        if setup.time_limit:  # the imports of a new process do not count against it
            process.submit(int).result()
        return process.submit(_execute, call).result(setup.time_limit)
    except TimeoutError:
        reason = f"it outlived the time limit of {setup.time_limit:g} s; raise timeout"
    except BrokenExecutor as error:
        codes = re.search(r"exit codes of the workers are \{(.+?)\}", str(error))
        reason = "its process died" + (f" with {codes[1]}" if codes else "")
    with _lock:
        _processes.pop(slot, None)
    process.shutdown(kill_workers=True)
    return WorkerLost(reason)


def stop_workers(sweep: str) -> None:
    with _lock:
        _stopped.add(sweep)
        ours = [_processes.pop(slot) for slot in list(_processes) if slot[0] == sweep]
    for process in ours:
        process.shutdown(kill_workers=True)


def _prepare(setup: Setup) -> None:
    setup.payload.unpack()
    machine_code.load()
    if setup.one_thread:
        threadpool_limits(1)


def _execute(call: bytes) -> bytes:
    function, arguments = cloudpickle.loads(call)
    return cloudpickle.dumps(function(*arguments))
