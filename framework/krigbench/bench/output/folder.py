"""The output folder: fresh by default, and never overwritten unasked."""

import itertools
import os
import shutil
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from krigbench.bench.output.provenance import recorded
from krigbench.bench.plan.settings import Command
from krigbench.data.errors import InputError
from krigbench.data.locks import Held, locked

_LOCK, _STAGE = ".krigbench.lock", ".replacing"
_EXPORTS, _EXPORTED = ("*.py", "*.c", "*.js"), b"a model that krigbench fitted"


@contextmanager
def output_folder(
    command: Command, patterns: Sequence[str], journal: str | None = None
) -> Iterator[Path]:
    """The folder in which this command alone may write files that match the patterns.

    A command that can be resumed names the file that it resumes from in `journal`. If it replaces
    earlier results, it is given a folder inside `out` to work in, and calls `replace_earlier`.
    """
    settings = command.settings
    existed = bool(settings.out) and Path(str(settings.out)).exists()
    folder = Path(settings.out) if settings.out else _fresh()
    if folder.is_file():
        raise InputError(f"out={folder} is a file. Name a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    lock = ExitStack()
    try:
        lock.enter_context(locked(folder / _LOCK, wait=False))
    except Held:
        raise InputError(
            f"Another run is writing to {folder}. Wait, or choose another out."
        ) from None
    try:
        _check_free(folder, command, patterns, journal)
        work = _workplace(folder, command, patterns, journal) if journal else folder
        with recorded(folder, command, work):
            yield work
    finally:
        with suppress(OSError):
            (folder / _STAGE).rmdir()  # only if nothing was written
        lock.close()
        with suppress(OSError):
            (folder / _LOCK).unlink(missing_ok=True)
            if not existed:
                folder.rmdir()  # only if nothing was written


def _workplace(folder: Path, command: Command, patterns: Sequence[str], journal: str) -> Path:
    stage = folder / _STAGE
    if command.settings.overwrite and _matching(folder, patterns):
        shutil.rmtree(stage, ignore_errors=True)
        stage.mkdir()
        return stage
    return stage if command.settings.resume and (stage / journal).exists() else folder


def final(path: Path) -> Path:
    """Where it will be once the earlier files have been replaced."""
    return Path(*(part for part in path.parts if part != _STAGE))


def replace_earlier(work: Path, patterns: Sequence[str], journal: str) -> Path:
    """Move whole results over the earlier ones. The journal goes last, so a resume can finish.

    A pattern that ends in a slash stands for a whole folder.
    """
    if (folder := final(work)) == work:
        return folder
    new = {path.relative_to(work) for path in work.rglob("*") if path.is_file()}
    for pattern in (each for each in patterns if each.endswith("/")):
        shutil.rmtree(folder / pattern, ignore_errors=True)
    # An export of the earlier model would pass for one of the new.
    exports = [path for path in _matching(folder, _EXPORTS) if _is_export(path)]
    for path in [*_matching(folder, patterns), *exports * (Path("model.npz") in new)]:
        if path.relative_to(folder) not in new:
            with suppress(OSError):  # open in a spreadsheet
                path.unlink()
    for name in sorted(new, key=lambda name: name == Path(journal)):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        try:
            (work / name).replace(folder / name)
        except OSError:
            raise InputError(
                f"{folder / name} cannot be replaced, so the new one is still in {work}. Close the "
                "program that has it open; the same command with resume=true then finishes."
            ) from None
    shutil.rmtree(work)
    return folder


def _is_export(path: Path) -> bool:
    """Under the name that it was written with. A renamed copy is the user's own."""
    with suppress(OSError), path.open("rb") as file:
        top = file.read(400)
        named = path.stem == "model" or b"the prefix %s." % os.fsencode(path.stem) in top
        return named and _EXPORTED in top
    return False


def _check_free(
    folder: Path, command: Command, patterns: Sequence[str], journal: str | None
) -> None:
    settings, present = command.settings, _matching(folder, patterns)
    tables = [cell["problem"].get(key) for cell in command.cells for key in ("train", "test")]
    for source in {*map(str, filter(None, [*tables, settings.points, settings.inputs]))}:
        if os.path.isfile(source) and any(path.samefile(source) for path in present):
            raise InputError(f"The output would replace your own {source}. Choose another out.")
    resumable = journal is not None and any(
        (at / journal).exists() for at in (folder, folder / _STAGE)
    )
    if not present or (resumable and settings.resume):
        return
    held = f"{folder} already holds {present[0].relative_to(folder)}."
    # Pictures in plots/ with no report beside them are somebody else's.
    if present[0].parent != folder:
        raise InputError(f"{held} Choose another out.")
    if not settings.overwrite:
        resume = "resume=true to do only what is missing, or " * resumable
        raise InputError(f"{held} Choose another out, or add {resume}overwrite=true to replace it.")


def remove(folder: Path, patterns: Sequence[str]) -> None:
    for path in _matching(folder, patterns):
        path.unlink()


def _matching(folder: Path, patterns: Sequence[str]) -> list[Path]:
    return [path for pattern in patterns for path in folder.glob(pattern)]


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
