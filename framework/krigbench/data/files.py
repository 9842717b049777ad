"""Writing a file so that a crash leaves the old one or the new one, never half of either."""

import errno
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from krigbench.data.errors import InputError


class CannotWrite(InputError):
    """No fault of the trial or run at hand, so it is not recorded as one."""

    @classmethod
    def of(cls, error: OSError, path: object = None) -> "CannotWrite":
        remedy = "Make room there." if is_full(error) else "Choose another place, or free this one."
        place = path or error.filename or "a file"
        return cls(f"Cannot write {place}: {error.strerror or error}. {remedy}")


def is_full(error: OSError) -> bool:
    return error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def writing(path: str | os.PathLike[str]) -> Iterator[None]:
    """The system's own error for a failed write names no file."""
    try:
        yield
    except OSError as error:
        raise CannotWrite.of(error, path) from None


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    target = Path(path)
    draft = target.parent / f".{uuid.uuid4().hex}.part"
    with writing(target):
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
