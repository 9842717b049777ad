"""Find the compiled likelihood, or have it compiled, and load it.

Numba's own cache would cost every process 0.4 s and 100 MB, more than a small fit takes. So Numba
runs once, in a process of its own, and what it made is loaded by llvmlite alone.
"""

import ctypes
import hashlib
import logging
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from krigbench.data.locks import locked
from krigbench.gp.compiled.layout import ROUTINES

if TYPE_CHECKING:
    import llvmlite.binding as llvm

Perform = Callable[[int, int], int]  # the table's address and a task -> whether it failed

ENTRY = "krigbench_perform"
SWITCH, FOLDER_VARIABLE = "KRIGBENCH_COMPILED", "KRIGBENCH_CACHE_DIR"
_HERE = Path(__file__).parent
_SOURCES = ("layout", "primitives", "loops", "algebra", "build", "machine_code")
_DIGEST_BYTES = 32
_STOPPED = (-1, -2, -9, -15, 0xC000013A)  # from outside, by a signal or by Ctrl-C on Windows
_log, _lock = logging.getLogger(__name__), threading.Lock()
_engines: list[object] = []  # the code lives as long as they do


class _Stopped(Exception):
    """The compiler was killed, or ran out of room. It may well work the next time."""


def load() -> Perform | None:
    """None if it is switched off or cannot be had; NumPy then does the same, more slowly."""
    if os.environ.get(SWITCH) == "0":
        return None
    with _lock:
        return _load()


@cache
def _load() -> Perform | None:
    try:
        name = f"likelihood-{_fingerprint()}.bin"
        stored = (_read(folder / name) for folder in _folders())
        return link(next(filter(None, stored), None) or _compile_once(name))
    except Exception as error:  # llvmlite may change in any way
        _log.warning(
            "Small fits will be slower, since the likelihood could not be compiled: %s. "
            "Set %s=0 to do without it.", error, SWITCH,
        )  # fmt: skip
        return None


def link(code: bytes) -> Perform:
    import llvmlite.binding as llvm

    llvm.check_jit_execution()
    link_routines()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _engines.append(engine)
    signature = ctypes.CFUNCTYPE(ctypes.c_ssize_t, ctypes.c_void_p, ctypes.c_ssize_t)
    if not (address := engine.get_function_address(ENTRY)):
        raise RuntimeError(f"llvmlite did not find {ENTRY}")
    return signature(address)


def link_routines() -> None:
    """Name SciPy's BLAS and LAPACK, whose addresses differ from process to process."""
    import llvmlite.binding as llvm
    from scipy.linalg import cython_blas, cython_lapack

    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    capsules = cython_blas.__pyx_capi__ | cython_lapack.__pyx_capi__
    for routine in ROUTINES:
        name = name_of(("PyCapsule_GetName", ctypes.pythonapi))(capsules[routine])
        address = address_of(("PyCapsule_GetPointer", ctypes.pythonapi))(capsules[routine], name)
        llvm.add_symbol(f"krigbench_{routine}", address)


def target_machine() -> "llvm.TargetMachine":
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, cpu, features = _processor()
    target = llvm.Target.from_triple(triple)
    return target.create_target_machine(cpu, features, opt=3, codemodel="jitdefault", jit=True)


def _processor() -> tuple[str, str, str]:
    import llvmlite.binding as llvm

    features = llvm.get_host_cpu_features().flatten()
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def _fingerprint() -> str:
    """Machines that share a folder may differ, and each needs code of its own."""
    import llvmlite

    digest = hashlib.sha256(repr((llvmlite.__version__, _processor())).encode())
    for source in _SOURCES:
        digest.update((_HERE / f"{source}.py").read_bytes())
    return digest.hexdigest()[:16]


def _folders() -> Iterator[Path]:
    """Never a folder that other users can write to, since what it holds is run."""
    if chosen := os.environ.get(FOLDER_VARIABLE):
        yield Path(chosen)
        return
    yield _HERE / "__pycache__"
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if home.is_absolute():
        yield home / "krigbench"


def _read(path: Path) -> bytes | None:
    """The code, unless it is missing or damaged."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    digest, code = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
    return code if hashlib.sha256(code).digest() == digest else None


def _compile_once(name: str) -> bytes:
    """Of processes that start together, one compiles and the others wait for it."""
    code = None
    for folder in _folders():
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with locked(folder / f"{name}.lock"):
                code = _read(folder / name) or code or _compile_unless_failed(folder / name)
                (folder / name).write_bytes(hashlib.sha256(code).digest() + code)
                return code
        except OSError:
            continue
    _log.warning("The compiled code cannot be kept. Set %s to a writable folder.", FOLDER_VARIABLE)
    return code or _compile()


def _compile_unless_failed(stored: Path) -> bytes:
    """A failure is remembered for these versions, or each process would wait for it again."""
    from importlib.metadata import version

    record = stored.with_suffix(f".numba-{version('numba')}.failed")
    if record.exists():
        raise RuntimeError(f"{record.read_text('utf-8')} (delete {record} to try again)")
    try:
        return _compile()
    except RuntimeError as error:
        with suppress(OSError):
            record.write_text(str(error), "utf-8")
        raise


def _compile() -> bytes:
    _log.warning("Compiling the likelihood for this machine. It takes some seconds, once.")
    # A user's settings for Numba, such as a disabled compiler, are for their own code.
    environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")}
    environment["PYTHONPATH"] = os.pathsep.join([str(_HERE.parents[2]), *filter(None, sys.path)])
    with tempfile.TemporaryDirectory() as scratch:
        made = Path(scratch, "likelihood.o")
        command = [sys.executable, "-P", "-m", f"{__package__}.build", str(made)]
        ran = subprocess.run(command, env=environment, capture_output=True, errors="replace")
        if ran.returncode:
            reason = ran.stderr.strip().rpartition("\n")[2] or f"status {ran.returncode}"
            passes = ran.returncode in _STOPPED or reason.startswith(("OSError", "MemoryError"))
            raise (_Stopped if passes else RuntimeError)(reason)
        return made.read_bytes()
