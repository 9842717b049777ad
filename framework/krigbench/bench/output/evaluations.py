"""A user's function may take hours for one point, so each of its values is kept.

Every process appends to a file of its own, and reads those of the others. Before it evaluates
points it claims them, and a claim lasts while its process holds a lock, so a crash frees it.
"""

import hashlib
import math
import struct
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from krigbench.data.arrays import Array
from krigbench.data.files import writing
from krigbench.data.locks import Held, locked
from krigbench.data.problem import Problem

FOLDER = "evaluations"

_KEY_BYTES = 8
_RECORD = struct.Struct(f"<{_KEY_BYTES}sd")  # a point's digest, and the value there
_POLL_SECONDS = 0.1


@dataclass(frozen=True)
class Evaluations:
    """One command's use of the values in an output folder."""

    folder: Path
    afresh: bool  # ignore what earlier commands left
    session: str = field(default_factory=lambda: uuid.uuid4().hex[:12])

    def remembering(self, problem: Problem, key: str) -> Problem:
        """The same problem, but calling its function once for each point. `key` names it."""
        (self.folder / key).mkdir(parents=True, exist_ok=True)
        return replace(problem, function=_Remembering(problem, self, key))

    def tidy(self, drop_earlier: bool) -> None:
        """To be called when no worker is left."""
        for path in self.folder.glob("*/*"):
            earlier = path.suffix == ".values" and not path.name.startswith(self.session)
            if path.suffix in (".lock", ".claim") or (earlier and drop_earlier):
                path.unlink(missing_ok=True)
        for path in [*self.folder.glob("*"), self.folder]:
            with suppress(OSError):
                path.rmdir()  # only if it is empty


@dataclass(frozen=True, eq=False)
class _Remembering:
    problem: Problem
    evaluations: Evaluations
    key: str

    def __call__(self, X: Array) -> Array:
        book = _book(self.evaluations, self.key)
        keys = [hashlib.blake2b(x.tobytes(), digest_size=_KEY_BYTES).digest() for x in X + 0.0]
        row_of = {key: row for row, key in enumerate(keys)}
        one_by_one = getattr(self.problem.function, "point_by_point", False)
        while wanted := [key for key in row_of if key not in book.values]:
            with book.claiming(wanted) as mine:
                for batch in [[key] for key in mine] if one_by_one else [mine] * bool(mine):
                    book.add(batch, self.problem(X[[row_of[key] for key in batch]]))
            if not mine and not book.values.keys() >= row_of.keys():
                time.sleep(_POLL_SECONDS)
        return np.array([book.values[key] for key in keys])


class _Book:
    """The values of one function that this process knows."""

    def __init__(self, evaluations: Evaluations, key: str) -> None:
        self.values: dict[bytes, float] = {}
        self._evaluations, self._folder = evaluations, evaluations.folder / key
        self._own = self._folder / f"{evaluations.session}_{uuid.uuid4().hex[:12]}.values"
        self._read: dict[Path, int] = {}  # how far, in bytes
        self._on_disk = self._folder.is_dir()  # another machine may not see the folder

    @contextmanager
    def claiming(self, wanted: Sequence[bytes]) -> Iterator[list[bytes]]:
        """Those of the points that nobody has evaluated, and nobody else is evaluating."""
        if not self._on_disk:
            yield list(wanted)
            return
        claim = self._own.with_suffix(".claim")
        with locked(claim.with_suffix(".lock")):
            with writing(claim), locked(self._folder / "claims.lock"):
                taken = self._claimed()  # first: a claim ends only after its values are written
                self._catch_up()
                mine = [key for key in wanted if key not in self.values and key not in taken]
                claim.write_bytes(b"".join(mine))
            try:
                yield mine
            finally:
                with locked(self._folder / "claims.lock"):
                    claim.unlink()

    def add(self, keys: Sequence[bytes], values: Array) -> None:
        self.values.update(zip(keys, values.tolist(), strict=True))
        if self._on_disk:
            with writing(self._own), self._own.open("ab") as file:
                file.write(b"".join(_RECORD.pack(key, self.values[key]) for key in keys))

    def _claimed(self) -> set[bytes]:
        taken = set[bytes]()
        for claim in self._folder.glob("*.claim"):
            try:
                with locked(claim.with_suffix(".lock"), wait=False):
                    claim.unlink()  # its process has died
            except Held:
                keys = claim.read_bytes()
                taken.update(keys[at : at + _KEY_BYTES] for at in range(0, len(keys), _KEY_BYTES))
        return taken

    def _catch_up(self) -> None:
        for path in self._folder.glob("*.values"):
            current = path.name.startswith(self._evaluations.session)
            if path == self._own or (self._evaluations.afresh and not current):
                continue
            with path.open("rb") as file:
                file.seek(self._read.setdefault(path, 0))
                news = file.read()
            whole = len(news) - len(news) % _RECORD.size
            self._read[path] += whole
            records = _RECORD.iter_unpack(news[:whole])
            # A run that failed earlier may succeed now, if its cause lay outside the code.
            self.values.update((key, y) for key, y in records if current or math.isfinite(y))


_book = lru_cache(maxsize=8)(_Book)
