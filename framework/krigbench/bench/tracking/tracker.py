"""The one writer to MLflow, as the parent sees it: calls return at once, and are made in order."""

import os
from collections import deque
from concurrent.futures import BrokenExecutor, Future
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from krigbench.plugin.processes import start_process

_LONGEST_BACKLOG = 500  # past this many calls the sweep waits, so that its memory stays flat


@dataclass(frozen=True)
class Place:
    experiment: str
    uri: str

    @classmethod
    def of(cls, experiment: str) -> "Place":
        return cls(experiment, os.environ.get("MLFLOW_TRACKING_URI") or "sqlite:///mlflow.db")

    @property
    def database(self) -> Path | None:
        path = self.uri.removeprefix("sqlite:///")
        return None if path == self.uri or "?" in path else Path(path).resolve()

    @property
    def how_to_open(self) -> str:
        if self.uri == "sqlite:///mlflow.db":
            return "run `mlflow ui` in this folder, and choose Model training"
        return "at MLFLOW_TRACKING_URI"  # which may hold a password


class Tracker:
    """After the first fault nothing more is logged; the results on disk can be resumed."""

    def __init__(self, place: Place | None) -> None:
        """Without a place, it logs nothing."""
        self.place = place
        self.fault: str | None = None
        self._process = start_process({}) if place else None
        self._pending: deque[Future[Any]] = deque()
        self.send("connect")

    def send(self, method: str, *arguments: Any) -> None:
        """Call that method of `store.Store`."""
        while self._pending and (self._pending[0].done() or self.backlog > _LONGEST_BACKLOG):
            self.wait()
        if self._process and self.fault is None:
            try:
                self._pending.append(self._process.submit(_call, self.place, method, arguments))
            except BrokenExecutor:
                self.fault = "the logging process died"

    @property
    def backlog(self) -> int:
        return len(self._pending)

    def drop_backlog(self) -> None:
        self._pending = deque(future for future in self._pending if not future.cancel())

    def close(self) -> None:
        if self._process:
            self._process.shutdown(kill_workers=True)

    def wait(self) -> None:
        """For the oldest call that is still open."""
        try:
            fault = self._pending[0].result()
        except BrokenExecutor:
            fault = "the logging process died"
        self._pending.popleft()
        self.fault = self.fault or fault


def _call(place: Any, method: str, arguments: tuple[Any, ...]) -> str | None:
    from krigbench.bench.tracking.store import call

    return call(place, method, arguments)
