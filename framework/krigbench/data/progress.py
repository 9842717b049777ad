"""A line on standard error now and then, while a long fit runs. A short one says nothing."""

import os
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

Item = TypeVar("Item")

QUIET_SECONDS = 10.0
_LEAST_RUNS = 2000  # a smaller fit is slow only on a busy machine, as in a sweep with its own bar


@dataclass
class _Watch:
    task: str
    started: float
    spoke: float


_watch: ContextVar[_Watch | None] = ContextVar("watch", default=None)


@contextmanager
def watched(target: str, runs: int, task: str = "") -> Iterator[None]:
    """Within it, `announce` may speak. The outermost fit gives its name to the lines."""
    now = time.monotonic()
    task = task or f"Fitting {target} to {runs:,} runs"
    own = _Watch(task, now, now) if runs >= _LEAST_RUNS else None
    token = _watch.set(_watch.get() or own)
    try:
        yield
    finally:
        _watch.reset(token)


def announce(step: str) -> None:
    if not (watch := _watch.get()):
        return
    now = time.monotonic()
    if now - watch.spoke >= QUIET_SECONDS and os.getenv("KRIGBENCH_PROGRESS") != "0":
        watch.spoke = now
        print(f"{watch.task}, {now - watch.started:.0f} s: {step}", file=sys.stderr, flush=True)


def progress(items: Sequence[Item], step: str) -> Iterator[Item]:
    """The items in turn. If a fit has run long, it says now and then how far this step is."""
    for done, item in enumerate(items):
        announce(f"{step}, {done / len(items):.0%}")
        yield item
