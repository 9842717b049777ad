"""Marking the classes whose fields a model file may hold."""

from collections.abc import Callable
from dataclasses import is_dataclass
from typing import TypeVar

Class = TypeVar("Class", bound=type)

STORABLE: dict[str, type] = {}


def storable(name: str) -> Callable[[Class], Class]:
    """Let a dataclass be saved as its fields, under this name, instead of being fitted again.

    A field may hold numbers, text, arrays, tuples, mappings, `Runs`, plugins and other storables.
    Files name the class and its fields, so neither can be renamed; a new field needs a default.
    A method `verify()` is called on loading, to raise ValueError before damaged numbers are used.
    """

    def decorate(target: Class) -> Class:
        if not (is_dataclass(target) or hasattr(target, "_fields")):
            raise TypeError(f"{target.__name__} must be a dataclass to be storable.")
        taken = STORABLE.get(name, target)
        if taken.__module__ != target.__module__ and taken.__module__.startswith("krigbench."):
            raise TypeError(f"The stored name {name!r} is taken. Choose another.")
        STORABLE[name] = target
        return target

    return decorate
