"""A lock between processes, also on file systems that have none, as NFS and Lustre may not."""

import errno
import logging
import os
import socket
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

_UNSUPPORTED = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
_POLL_SECONDS, _BEAT_SECONDS = 0.05, 5.0
_STALE_SECONDS = 120.0  # also allows for the machines' clocks


class Held(Exception):
    """By another process, for which the caller did not want to wait."""


@contextmanager
def locked(path: Path, wait: bool = True) -> Iterator[None]:
    """The lock ends with its process. Without flock, other machines see that two minutes later."""
    from filelock import FileLock, Timeout

    with ExitStack() as stack:
        if not _has_flock(path.parent.absolute()):
            stack.enter_context(_lock_file(path.with_suffix(".held.lock"), wait))
        else:
            try:
                stack.enter_context(FileLock(path, timeout=-1 if wait else 0))
            except Timeout:
                raise Held from None
        yield


@cache
def _has_flock(folder: Path) -> bool:
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        with tempfile.TemporaryFile(dir=folder) as probe:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in _UNSUPPORTED:
            _say_once()
            return False
    return True


@cache
def _say_once() -> None:
    from multiprocessing import parent_process

    if parent_process() is None:
        logging.getLogger(__name__).warning("This file system has no flock, so files act as locks.")


@contextmanager
def _lock_file(path: Path, wait: bool) -> Iterator[None]:
    """Whoever creates the file holds the lock, and touches the file to show that it still lives."""
    mark = f"{socket.gethostname()} {os.getpid()} {uuid.uuid4().hex}".encode()
    while not _create(path, mark):
        if not _remove_if_stale(path):
            if not wait:
                raise Held
            time.sleep(_POLL_SECONDS)
    released = threading.Event()

    def beat() -> None:
        while not released.wait(_BEAT_SECONDS):
            with suppress(OSError):
                os.utime(path)

    threading.Thread(target=beat, daemon=True).start()
    try:
        yield
    finally:
        released.set()
        with suppress(OSError):
            if path.read_bytes() == mark:
                path.unlink()


def _create(path: Path, mark: bytes) -> bool:
    try:
        with path.open("xb") as file:
            file.write(mark)
    except FileExistsError:
        return False
    except OSError:
        path.unlink(missing_ok=True)  # a full disk must not leave it held
        raise
    return True


def _remove_if_stale(path: Path) -> bool:
    if not _is_stale(path):
        return False
    # One at a time, or the second would remove the lock that the first has taken meanwhile.
    with suppress(Held), _lock_file(path.with_suffix(".stale.lock"), wait=False):
        if _is_stale(path):
            path.unlink(missing_ok=True)
        return True
    return False


def _is_stale(path: Path) -> bool:
    import psutil

    with suppress(FileNotFoundError):
        host, pid, *_ = [*path.read_text("utf-8").split(), "", ""]
        if host == socket.gethostname() and pid.isdigit() and not psutil.pid_exists(int(pid)):
            return True
        return time.time() - path.stat().st_mtime > _STALE_SECONDS
    return False
