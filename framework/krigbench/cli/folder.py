"""The output folder: fresh by default, and never overwritten unasked."""

import itertools
import shutil
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from krigbench.cli.settings import Settings
from krigbench.errors import InputError


@contextmanager
def output_folder(
    settings: Settings, names: Sequence[str], resumable: bool = False
) -> Iterator[Path]:
    """The folder in which this command alone may write `names`."""
    existed = bool(settings.out) and Path(str(settings.out)).exists()
    folder = Path(settings.out) if settings.out else _fresh()
    if folder.is_file():
        raise InputError(f"out={folder} is a file. Name a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / ".lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"Another run is writing to {folder}. Wait, or choose another out."
        ) from None
    try:
        present = [folder / name for name in names if (folder / name).exists()]
        if present and not (settings.overwrite or (resumable and settings.resume)):
            resume = "resume=true to do only what is missing, " * resumable
            raise InputError(
                f"{folder} already holds {present[0].name}. Choose another out, or add {resume}"
                f"{'or ' * resumable}overwrite=true to replace it."
            )
        yield folder
    finally:
        lock.release()
        with suppress(OSError):
            (folder / ".lock").unlink(missing_ok=True)
            if not existed:
                folder.rmdir()  # only if nothing was written


def remove(folder: Path, names: Sequence[str]) -> None:
    for path in (folder / name for name in names):
        if path.is_dir():
            shutil.rmtree(path)
        path.unlink(missing_ok=True)


def _fresh() -> Path:
    stem = time.strftime("%Y-%m-%d_%H-%M-%S")
    for number in itertools.count(1):
        folder = Path("outputs", stem if number == 1 else f"{stem}_{number}")
        with suppress(FileExistsError):
            folder.mkdir(parents=True)
            break
        if not folder.parent.is_dir():
            raise InputError("outputs is a file, so it cannot hold results. Set out=FOLDER.")
    return folder
