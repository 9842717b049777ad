"""Marking the classes whose fields a model file may hold."""

from collections.abc import Callable
from dataclasses import is_dataclass
from typing import TypeVar

Class = TypeVar("Class", bound=type)

STORABLE: dict[str, tuple[type, dict[str, str]]] = {}


def storable(name: str, **stored_as: str) -> Callable[[Class], Class]:
    """Let a dataclass be saved as its fields, under this name, instead of being fitted again.

    A field may hold numbers, text, arrays, tuples, mappings, `Runs`, plugins and other storables.
    A new field needs a default, and one that is renamed gives its name in files: `new="old"`.
    A method `verify()` is called on loading, to raise ValueError before damaged numbers are used.
    """

    def decorate(target: Class) -> Class:
        if not (is_dataclass(target) or hasattr(target, "_fields")):
            raise TypeError(f"{target.__name__} must be a dataclass to be storable.")
        taken = STORABLE.get(name, (target,))[0]
        if taken.__module__ != target.__module__ and taken.__module__.startswith("krigbench."):
            raise TypeError(f"The stored name {name!r} is taken. Choose another.")
        STORABLE[name] = target, stored_as
        return target

    return decorate
