"""Each result on disk as soon as it exists, one JSON line each, so that a sweep can resume."""

import json
import os
import time
import uuid
from collections.abc import Iterator
from pathlib import Path

from krigbench.bench.trials.trial import Row
from krigbench.data.errors import InputError
from krigbench.data.files import atomic_write, writing

FORMAT = 1
NAME = "journal.jsonl"


class Journal:
    """`sweep` names this folder's runs in MLflow. `done` holds each result's line, by trial key.

    Lines take a quarter of the memory of parsed rows.
    """

    def __init__(self, folder: Path, fresh: bool = False) -> None:
        self.path = folder / NAME
        self.sweep = uuid.uuid4().hex
        self.done: dict[str, bytes] = {}
        if not fresh:
            self.read()

    def read(self) -> None:
        """Also the files that a Hydra launcher's jobs wrote."""
        for path in [self.path, *sorted(self.path.parent.glob(f"jobs/*/{NAME}"))]:
            for line, record in _records(path):
                if record.get("format", FORMAT) != FORMAT:
                    raise InputError(f"{path} was written by a newer krigbench. Upgrade to resume.")
                if "trial" in record:
                    self.done.setdefault(record["trial"], line)
                elif path == self.path:
                    self.sweep = record.get("sweep", self.sweep)

    def begin(self) -> None:
        if not self.path.exists():
            with atomic_write(self.path) as file:
                file.write(json.dumps({"format": FORMAT, "sweep": self.sweep}).encode())

    def add(self, key: str, row: Row) -> None:
        self.begin()
        record = {**row, "trial": key, "finished": round(time.time(), 3)}
        line = json.dumps(record, separators=(",", ":")).encode()
        with writing(self.path), self.path.open("ab") as file:
            # The line break comes first, so that a torn line cannot spoil the next one.
            file.write(b"\n" + line)
            file.flush()
            os.fsync(file.fileno())
        self.done[key] = line

    def row(self, key: str) -> Row:
        return json.loads(self.done[key])


def _records(path: Path) -> Iterator[tuple[bytes, Row]]:
    for line in path.read_bytes().splitlines() if path.exists() else ():
        try:
            record = dict(json.loads(line))
        except (ValueError, TypeError):  # torn by a crash: that trial runs again
            continue
        yield line, record
