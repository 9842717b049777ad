"""The logging process. Importing MLflow takes it as long as a fit, so it can be started early."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module

from joblib.externals.loky import ProcessPoolExecutor

from krigbench.bench.workers.processes import lasting_objects, start_process

_early: list[ProcessPoolExecutor] = []


@contextmanager
def started_early() -> Iterator[None]:
    """For the first `logging_process` within. If nothing asks for it, it is ended."""
    _early.append(_start())
    try:
        yield
    finally:
        while _early:
            _early.pop().shutdown(kill_workers=True)


def logging_process() -> ProcessPoolExecutor:
    if not _early:
        return _start()
    # A user's plugin may have set MLflow's credentials since.
    _early[0].submit(_inherit, dict(os.environ))
    return _early.pop()


def _start() -> ProcessPoolExecutor:
    process = start_process({})
    process.submit(_import_store)  # a fault in this comes up again at the first call
    return process


def _import_store() -> None:
    with lasting_objects():
        import_module("krigbench.bench.tracking.store")


def _inherit(environment: Mapping[str, str]) -> None:
    os.environ.update(environment)
