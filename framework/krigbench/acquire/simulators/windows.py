"""What starting and ending a program takes on Windows."""

import ctypes
import os
import re
import struct
import subprocess
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from krigbench.data.errors import InputError

_BATCH = (".bat", ".cmd")
SUFFIXES = (".exe", ".com", *_BATCH)
# The statuses after Ctrl-C or a closed console, and after a shutdown.
INTERRUPTED = (0xC000013A, 0x40010004)
_PLAIN = re.compile(r"[\w+:./\\-]+")
_UNQUOTABLE = re.compile(r'["%\r\n]')  # cmd fills in %NAME% even between quotes
_EXTENDED_LIMITS, _KILL_ON_CLOSE, _SET_QUOTA_AND_TERMINATE = 9, 0x2000, 0x0101


def command_line(words: Sequence[str]) -> str:
    """cmd reads a batch file's arguments. Unquoted, a comma would split one and > redirect."""
    if not words[0].lower().endswith(_BATCH):
        return subprocess.list2cmdline(words)
    check_arguments(words[0], words)
    line = " ".join(word if _PLAIN.fullmatch(word) else f'"{word}"' for word in words)
    return f'"{os.environ.get("COMSPEC", "cmd.exe")}" /d /v:off /s /c "{line}"'


def check_arguments(program: str, words: Iterable[str]) -> None:
    for word in filter(_UNQUOTABLE.search, words if program.lower().endswith(_BATCH) else ()):
        raise InputError(
            f"{word!r} cannot be passed to {Path(program).name}, since cmd would change its quote, "
            "line break or percent sign. Rename it, or pass it in a template."
        )


@contextmanager
def job_of(pid: int) -> Iterator[None]:
    """The process and all that it starts end with the block, or when this process is killed."""
    job = _job(pid)
    try:
        yield
    finally:
        _call("CloseHandle", job)


@cache
def end_children_with_this_process() -> None:
    _job(os.getpid())


def _job(pid: int) -> ctypes.c_void_p:
    job = _call("CreateJobObjectW", None, None)
    # JOBOBJECT_EXTENDED_LIMIT_INFORMATION, of which only the flags are set.
    limits = struct.pack("2qI2NIN2I6Q4N", 0, 0, _KILL_ON_CLOSE, *[0] * 16)
    _call("SetInformationJobObject", job, _EXTENDED_LIMITS, limits, len(limits))
    process = _call("OpenProcess", _SET_QUOTA_AND_TERMINATE, False, pid)
    _call("AssignProcessToJobObject", job, process)  # which fails only if it has ended already
    _call("CloseHandle", process)
    return job


def _call(name: str, *arguments: object) -> ctypes.c_void_p:
    if sys.platform != "win32":
        raise OSError(f"Only Windows has {name}.")
    function = ctypes.WinDLL("kernel32")[name]
    function.restype = ctypes.c_void_p
    return ctypes.c_void_p(function(*arguments))
