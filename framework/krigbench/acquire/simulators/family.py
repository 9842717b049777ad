"""Ending a program with all that it has started, even if its worker is killed first.

As a script it is the guard, and so it imports nothing of krigbench.
"""

import os
import subprocess
import sys
import time
from collections.abc import Iterator, Set
from contextlib import contextmanager, suppress
from functools import cache

import psutil

_GRACE_SECONDS = 2.0  # in which a program can hand back its licence
_POLL_SECONDS = 0.02


@contextmanager
def guarded(program: subprocess.Popen[bytes]) -> Iterator[None]:
    """The program must lead a session of its own."""
    try:
        _tell_guard(program.pid)
        yield
    finally:
        if os.name == "posix" or program.poll() is None:
            end_family(program.pid)
        program.wait()
        _tell_guard(0)


@contextmanager
def guarded_call() -> Iterator[None]:
    """What this worker starts is ended if the call raises, and whenever the worker itself ends."""
    if os.name == "posix" and os.getsid(0) != os.getpid():
        os.setsid()
    _tell_guard(os.getpid())
    spared = _family(os.getpid())
    try:
        yield
    except BaseException:
        end_family(os.getpid(), spared)
        raise


def end_family(leader: int, spared: Set[psutil.Process] = frozenset()) -> None:
    family = _family(leader) - spared
    for member in family:
        with suppress(psutil.Error):
            member.terminate()
    deadline = time.monotonic() + _GRACE_SECONDS
    while any(map(_is_alive, family)) and time.monotonic() < deadline:
        time.sleep(_POLL_SECONDS)
    for member in (family | _family(leader) - spared) if family else ():
        with suppress(psutil.Error):
            member.kill()


def _family(leader: int) -> set[psutil.Process]:
    """A session still shows those whose parents have gone."""
    found = set()
    for pid in psutil.pids() if os.name == "posix" else [leader]:
        with suppress(OSError, psutil.Error):
            if os.name != "posix" or (pid and os.getsid(pid) == leader):
                member = psutil.Process(pid)
                found |= {member, *member.children(recursive=True)}
    return found


def _is_alive(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    return False


def _tell_guard(leader: int) -> None:
    if os.name == "posix":
        with suppress(BrokenPipeError):
            os.write(_guard(), b"%d\n" % leader)


@cache
def _guard() -> int:
    """A pipe to this process's guard. The system closes it however this process ends."""
    theirs, ours = os.pipe()
    quiet = subprocess.DEVNULL
    command = [sys.executable, "-P", __file__]
    subprocess.run(command, stdin=theirs, stdout=quiet, stderr=quiet, start_new_session=True)
    os.close(theirs)
    return ours


def prepare_guard() -> None:
    """Before a program starts, so that it is never unguarded."""
    _tell_guard(0)


if __name__ == "__main__" and not os.fork():  # as no child of the worker, it is not killed with it
    watched = 0
    for line in sys.stdin:
        watched = int(line)
    if watched:
        end_family(watched)
