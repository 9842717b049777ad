"""Timing for ratios."""

import os
import platform
import time
from collections.abc import Callable
from importlib.metadata import version
from typing import TypeVar

import numpy as np

from krigbench.plugin import Text

Result = TypeVar("Result")


def race(*contestants: Callable[[], Result], rounds: int) -> tuple[list[float], list[Result]]:
    """Each one's median seconds and last result. Taking turns spreads any drift over all."""
    seconds, results = np.empty((rounds, len(contestants))), {}
    for turn, at in np.ndindex(seconds.shape):
        began = time.perf_counter()
        results[at] = contestants[at]()
        seconds[turn, at] = time.perf_counter() - began
    return np.median(seconds, axis=0).tolist(), list(results.values())


def machine(*packages: str) -> Text:
    versions = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", *packages))
    return Text(
        f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, "
        f"{versions}."
    )
