"""Each result on disk as soon as it exists, one JSON line each, so that a sweep can resume."""

import json
import os
import time
import uuid
from pathlib import Path

from krigbench.errors import InputError
from krigbench.files import atomic_write
from krigbench.trials import Row

FORMAT = 1
NAME = "journal.jsonl"


class Journal:
    """`rows` holds what is done, by trial key. `sweep` names this folder's runs in MLflow."""

    def __init__(self, folder: Path, fresh: bool = False) -> None:
        self.path = folder / NAME
        self.sweep = uuid.uuid4().hex
        self.rows: dict[str, Row] = {}
        if not fresh:
            self.read()

    def read(self) -> None:
        """Also the files that a Hydra launcher's jobs wrote."""
        for path in [self.path, *sorted(self.path.parent.glob(f"jobs/*/{NAME}"))]:
            for record in _records(path):
                if record.get("format", FORMAT) != FORMAT:
                    raise InputError(f"{path} was written by a newer krigbench. Upgrade to resume.")
                if "trial" in record:
                    self.rows.setdefault(record["trial"], record)
                elif path == self.path:
                    self.sweep = record.get("sweep", self.sweep)

    def begin(self) -> None:
        if not self.path.exists():
            with atomic_write(self.path) as file:
                file.write(json.dumps({"format": FORMAT, "sweep": self.sweep}).encode())

    def add(self, key: str, row: Row) -> None:
        self.begin()
        self.rows[key] = record = {**row, "trial": key, "finished": round(time.time(), 3)}
        with self.path.open("ab") as file:
            # The line break comes first, so that a torn line cannot spoil the next one.
            file.write(b"\n" + json.dumps(record).encode())
            file.flush()
            os.fsync(file.fileno())


def _records(path: Path) -> list[Row]:
    records = []
    for line in path.read_bytes().splitlines() if path.exists() else ():
        try:
            records.append(dict(json.loads(line)))
        except (ValueError, TypeError):  # torn by a crash: that trial runs again
            continue
    return records
