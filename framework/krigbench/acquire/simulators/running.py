"""What every simulator has in common: a run's folder, its logs, and its result."""

import json
import shutil
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Protocol, TypedDict

from krigbench.data.errors import InputError
from krigbench.data.files import atomic_write, writing
from krigbench.data.locks import locked
from krigbench.tables.formats.decoding import marked_encoding

Point = Mapping[str, float | int | str]

INPUTS, STDOUT, STDERR = "inputs.json", "stdout.log", "stderr.log"
_RECEIPT = ".finished.json"
_LONGEST_REASON, _TAIL_BYTES = 500, 8000
_LARGEST_RESPONSE = 1e150  # its square is still a number


class RunFailed(Exception):
    """With the reason."""


class RunKilled(RunFailed):
    """By a signal from outside."""


class Simulator(Protocol):
    @property
    def title(self) -> str:
        """What the user named. A campaign resumes only with the same."""

    @property
    def code(self) -> str:
        """A digest of what that name stands for."""

    def __call__(self, point: Point, number: int, folder: Path) -> Mapping[str, float]:
        """The responses, or `RunFailed`."""


class Finished(TypedDict):
    responses: dict[str, float]  # none, if the run failed
    reason: str
    seconds: float | None  # unknown if its worker was lost


def failed(reason: str, seconds: float | None = None) -> Finished:
    return Finished(
        responses={}, reason=" ".join(reason.split())[:_LONGEST_REASON], seconds=seconds
    )


def make_run(simulator: Simulator, point: Point, number: int, folder: Path) -> Finished:
    if not folder.parent.is_dir():
        raise InputError(
            f"A worker cannot see {folder.parent}. Put out= and the simulator on a file system "
            "that all workers share."
        )
    # A cluster's worker outlives a killed campaign, and may still be making this very run.
    lock = folder.with_name(f".{folder.name}.lock")
    with locked(lock):
        finished = receipt(point, folder) or _attempt(simulator, point, number, folder)
    with suppress(OSError):
        lock.unlink()
    return finished


def _attempt(simulator: Simulator, point: Point, number: int, folder: Path) -> Finished:
    if any((folder / name).exists() for name in (INPUTS, STDOUT)):
        shutil.rmtree(folder)  # what an interrupted try left must not pass for a result
    with writing(folder / INPUTS):
        folder.mkdir(exist_ok=True)
        (folder / INPUTS).write_text(json.dumps(point, indent=1), "ascii")
    began = time.perf_counter()
    try:
        responses = dict(simulator(point, number, folder))
        for name, value in responses.items():
            if not abs(value) <= _LARGEST_RESPONSE:
                raise RunFailed(f"{name} is {value}")
        finished = Finished(responses=responses, reason="", seconds=time.perf_counter() - began)
    except RunFailed as failure:
        finished = failed(str(failure), time.perf_counter() - began)
        if isinstance(failure, RunKilled):  # perhaps together with the campaign
            return finished
    with atomic_write(folder / _RECEIPT) as file:  # the campaign may be killed before it hears
        file.write(json.dumps([point, finished]).encode())
    return finished


def receipt(point: Point, folder: Path) -> Finished | None:
    """The result of a run that finished with nobody listening."""
    with suppress(OSError, ValueError, TypeError):
        made, finished = json.loads((folder / _RECEIPT).read_bytes())
        if made == point:
            return Finished(**finished)  # type: ignore[typeddict-item]
    return None


def encoding_of(path: Path) -> str:
    """PowerShell writes UTF-16."""
    with path.open("rb") as file:
        found = marked_encoding(file.read(_TAIL_BYTES))
    return "utf-8-sig" if found in (None, "utf-8") else str(found)


def last_lines(log: Path, count: int) -> list[str]:
    try:
        with log.open("rb") as file:
            file.seek(max(0, log.stat().st_size - _TAIL_BYTES))
            lines = file.read().decode(errors="replace").splitlines()
    except OSError:
        return []
    return [line.rstrip() for line in lines if line.strip()][-count:]
