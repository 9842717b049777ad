"""The refusals that a user can meet, and helpers to word them."""

import os
import sysconfig
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path
from types import FrameType, FunctionType, ModuleType


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy."""


class Infeasible(InputError):
    """Valid choices that cannot be combined. A sweep records the trial as skipped."""


class Interrupted(Exception):
    """A sweep cannot go on, through no fault of its trials. It can be resumed."""


def unknown(what: str, name: object, valid: Iterable[str]) -> InputError:
    """The refusal of a mistyped name, with the nearest valid ones."""
    names = list(valid)
    by_folded = {candidate.casefold(): candidate for candidate in names}
    nearest = [by_folded[key] for key in get_close_matches(str(name).casefold(), by_folded)]
    hint = f" Did you mean {' or '.join(map(repr, nearest))}?" if nearest else ""
    choices = f" Choose from: {listing(names, 40)}." if names else " There are none to choose."
    return InputError(f"Unknown {what} {name!r}.{hint}{choices}")


def listing(items: Iterable[object], most: int = 10) -> str:
    """Items joined by commas, cut short so that a message stays readable."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


FULL_ERROR = "HYDRA_FULL_ERROR"

_LIBRARIES = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
_OWN_PACKAGES = ("krigbench", "krigbench_plugins", "krigbench_experiments")


def wants_tracebacks() -> bool:
    return os.environ.get(FULL_ERROR) == "1"


def is_library(path: str) -> bool:
    """Whether the file is Python's or an installed package's, and not the user's."""
    installed = {"site-packages", "dist-packages"}.intersection(Path(path).parts)
    return path.startswith((*_LIBRARIES, "<frozen")) or bool(installed)


def is_own(module: str) -> bool:
    return module.partition(".")[0] in _OWN_PACKAGES


def explain(error: BaseException) -> str:
    """The error, with the last line of the user's code that led to it, or else of ours."""
    text = f"{type(error).__name__}: {error}".removesuffix(": ")
    places = [
        (_blame(frame), depth, Path(_file_of(frame)).name, line)
        for depth, (frame, line) in enumerate(traceback.walk_tb(error.__traceback__))
    ]
    if not places or (isinstance(error, SyntaxError) and error.filename):  # it names its place
        return text
    *_, name, line = max(places)
    return f"{text} ({name}, line {line})"


@contextmanager
def contained(culprit: str) -> Iterator[None]:
    """A bug in a plugin that runs before any trial, as a refusal."""
    try:
        yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(
            f"{culprit} failed: {explain(error)}. {FULL_ERROR}=1 shows the traceback."
        ) from error


def _file_of(frame: FrameType) -> str:
    """A function that a Hydra launcher has pickled knows its file only through its module."""
    path = frame.f_code.co_filename
    return frame.f_globals.get("__file__", path) if path == "<dynamic-code>" else path


def _blame(frame: FrameType) -> int:
    path, names = frame.f_code.co_filename, frame.f_globals
    if path == "<string>" and names.get("__name__") != "__main__":  # a dataclass's own methods
        return 0
    if is_own(names.get("__name__", "")):
        return 1
    # An installed package that imports ours is somebody's plugin.
    imported = (
        value.__name__ if isinstance(value, ModuleType) else value.__module__
        for value in list(names.values())
        if isinstance(value, ModuleType | FunctionType | type)
    )
    return 2 if not is_library(path) or any(is_own(str(name)) for name in imported) else 0
