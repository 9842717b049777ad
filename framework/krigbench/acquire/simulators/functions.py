"""A user's Python function, or a test problem, as a simulator."""

import importlib
import inspect
import os
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from krigbench.acquire.simulators import family, windows
from krigbench.acquire.simulators.answers import picked
from krigbench.acquire.simulators.running import STDERR, STDOUT, Point, RunFailed
from krigbench.data.errors import InputError, explain, listing, unknown
from krigbench.data.files import CannotWrite, is_full
from krigbench.data.objectives import Challenge
from krigbench.data.shell import WINDOWS
from krigbench.data.space import Space
from krigbench.plugin.registry import run_source

Evaluate = Callable[[Point, Path], object]  # of a point and its run's folder


@dataclass(frozen=True)
class Function:
    load: Callable[[], Evaluate]  # called in the worker, so that nothing of the user's is pickled
    responses: tuple[str, ...]
    title: str
    code: str

    def __call__(self, point: Point, number: int, folder: Path) -> dict[str, float]:
        with _logged(folder):
            evaluate = self.load()
            if WINDOWS:
                windows.end_children_with_this_process()
            try:
                with family.guarded_call():
                    answer = evaluate(point, folder)
            except (Exception, SystemExit) as error:
                if isinstance(error, OSError) and is_full(error):
                    raise CannotWrite.of(error) from None
                traceback.print_exception(error)
                raise RunFailed(explain(error)) from None
        return picked(self._named(answer), self.responses, "its result", point)

    def _named(self, answer: Any) -> Mapping[str, object]:
        answer = answer._asdict() if hasattr(answer, "_asdict") else answer
        if hasattr(answer, "items"):  # a mapping, or a pandas Series
            return {str(name): value for name, value in answer.items()}
        if len(self.responses) > 1 and answer is not None:
            raise RunFailed(f"it must return a dict with {listing(self.responses)}")
        return {self.responses[0]: answer}


@dataclass(frozen=True)
class Reference:
    """Where a worker finds the function."""

    place: str  # a file's whole path, or a module's name
    name: str
    beside: str  # the folder of the modules that it may import
    source: bytes | None  # read once, so that an edit cannot change a campaign halfway

    @classmethod
    def of(cls, text: str) -> "Reference":
        place, _, name = text.rpartition(":")
        if not place:
            raise InputError(f"simulator.function is {text!r}. Write it as file.py:name.")
        if not place.endswith(".py"):
            return cls(place, name, os.getcwd(), None)
        if not (path := Path(place).resolve()).is_file():
            raise InputError(f"The file {place} does not exist. Check simulator.function.")
        return cls(str(path), name, str(path.parent), path.read_bytes())


@cache
def find(reference: Reference) -> Callable[..., object]:
    place, source = reference.place, reference.source
    if reference.beside not in sys.path:
        sys.path.append(reference.beside)
    try:
        module = importlib.import_module(place) if source is None else run_source(place, source)
    except (Exception, SystemExit) as error:
        raise InputError(
            f"Cannot import {place}: {explain(error)}. Check simulator.function."
        ) from error
    functions = {key: value for key, value in vars(module).items() if callable(value)}
    if reference.name not in functions:
        raise unknown(f"function in {place}:", reference.name, functions)
    return functions[reference.name]


def called_with(reference: Reference, space: Space) -> Evaluate:
    """By name if its parameters are the inputs; or else with one array, as a problem's function."""
    function, names, kind = find(reference), space.names, object if space.levels else float
    try:
        signature = inspect.signature(function)
    except ValueError:  # a compiled function has none
        signature = inspect.signature(lambda point, /: None)
    extra = ["folder"] * ("folder" in signature.parameters.keys() - names)
    if _takes(signature, [], [*names, *extra]):
        return lambda point, folder: function(**point, **dict.fromkeys(extra, folder))
    if _takes(signature, ["point"], extra) and not signature.parameters.keys() & names[1:]:
        return lambda point, folder: function(
            np.array([point[name] for name in names], kind), **dict.fromkeys(extra, folder)
        )
    raise InputError(
        f"{reference.name} takes {signature}. Give it a parameter for each of "
        f"{listing(names, 40)}, or one for an array of them all."
    )


def posed(challenge: Challenge, space: Space) -> Evaluate:
    return lambda point, _: challenge.simulate(space.encode({k: [x] for k, x in point.items()}))


def _takes(signature: inspect.Signature, places: Sequence[str], names: Sequence[str]) -> bool:
    try:
        signature.bind(*places, **dict.fromkeys(names))
    except TypeError:
        return False
    return True


@contextmanager
def _logged(folder: Path) -> Iterator[None]:
    """By descriptor, so that compiled code and child processes write to the logs too."""
    before = {number: os.dup(number) for number in (1, 2)}
    for number, name in zip(before, (STDOUT, STDERR), strict=True):
        with (folder / name).open("wb") as log:
            os.dup2(log.fileno(), number)
    try:
        with redirect_stdout(_stream(1)), redirect_stderr(_stream(2)):
            yield
    finally:
        for number in before:
            with suppress(OSError):
                _stream(number).flush()
        for number, copy in before.items():
            os.dup2(copy, number)
            os.close(copy)


@cache
def _stream(descriptor: int) -> TextIO:
    """Line by line, so a crash loses none. On Windows, Python's own can write only to a console."""
    return open(descriptor, "w", 1, "utf-8", "backslashreplace", closefd=False)
