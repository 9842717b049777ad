"""The version of a user's plugin or function: a digest of just what it reaches, and its source."""

import ast
import functools
import inspect
import logging
import random
from collections.abc import MutableSequence
from contextlib import suppress
from pathlib import Path
from types import FunctionType, MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from krigbench.bench.plan.code import Reader, code_digest, plain_state, source_of
from krigbench.bench.plan.reach import reached_from
from krigbench.data.errors import is_own

# Calls by which code takes in what no digest of it covers.
_LOOKS_OUTSIDE = {
    *("loadtxt", "genfromtxt", "fromfile", "loadmat", "load", "read_csv", "read_excel"),
    *("read_text", "read_bytes", "subprocess", "system", "environ", "getenv", "CDLL"),
}
_CHANGES_WITH_USE = (np.random.Generator, np.random.RandomState, random.Random)


class Version(NamedTuple):
    # After a dot comes `code_digest`, by which earlier releases knew the same code.
    digest: str
    unseen: tuple[str, ...]  # what may change while the digest stays
    files: tuple[Path, ...]
    typed: tuple[str, ...]  # the source of what a notebook or the main script defines


def version_of(*values: object) -> Version:
    reader = _CloseReader()
    digest = f"{reader.digest(*values)}.{code_digest(*values)}"
    files = sorted({*reader.files, *(path for path, _, _ in reader.parts)})
    return Version(digest, tuple(reader.unseen), tuple(files), tuple(reader.typed))


def is_same(stored: str, digest: str) -> bool:
    return stored.split(".")[0] in digest.split(".")


class _CloseReader(Reader):
    """It reads less of a file than its parent does, and more of an object."""

    def __init__(self) -> None:
        super().__init__()
        self.parts: set[tuple[Path, str, int]] = set()
        self.unseen: dict[str, None] = {}
        self.typed: dict[str, None] = {}

    def read_part(self, name: str | None, owner: Any) -> None:
        code = getattr(owner, "__code__", None)
        root = (code.co_qualname if code else getattr(owner, "__qualname__", "")).split(".")[0]
        line = code.co_firstlineno if code and root.startswith("<") else 0
        if name is None or not root:
            return self.read_file(name)
        if (part := (Path(name).resolve(), root, line)) in self.parts:
            return None
        try:
            tree = ast.parse(source_of(part[0]))
        except (OSError, SyntaxError, ValueError):
            return self.read_file(name)
        self.parts.add(part)
        return self.read_tree(reached_from(tree, root, line), part[0])

    def read_tree(self, tree: ast.Module, path: Path) -> None:
        self._note_calls({getattr(n, "attr", getattr(n, "id", "")) for n in ast.walk(tree)})
        super().read_tree(tree, path)

    def read_typed(self, owner: FunctionType | type) -> None:
        self._note_calls(set(owner.__code__.co_names if isinstance(owner, FunctionType) else ()))
        with suppress(OSError, TypeError):  # typed at a prompt that keeps no source
            self.typed[inspect.getsource(owner)] = None

    def _parts(self, value: object) -> list[object]:
        if isinstance(value, set | frozenset):
            return sorted(value, key=repr)
        return super()._parts(value)

    def state(self, value: Any) -> list[object]:
        if isinstance(value, _CHANGES_WITH_USE):
            if value is not np.random.mtrand._rand:  # which each of SciPy's distributions holds
                self.unseen["the state of a random generator"] = None
            return []
        if isinstance(value, logging.Logger) or type(value).__module__ == "_abc":
            return []
        if isinstance(value, functools.cached_property):
            return [value.func]
        if isinstance(value, MutableSequence):
            return [*value]
        if isinstance(value, MappingProxyType):
            return [dict(value)]
        if isinstance(value, np.ndarray) and value.dtype.names:
            return [value.tolist()]  # without the bytes between the fields
        plain = plain_state(value)
        if hasattr(type(value), "__array__"):
            return [*plain, getattr(value, "columns", None)]
        if hasattr(value, "__name__") or is_own(type(value).__module__):
            return plain
        if not (attributes := _attributes(value)) and not hasattr(value, "__dict__"):
            self.unseen[f"an object of the type {type(value).__name__}"] = None
        return [attributes]

    def _note_calls(self, names: set[str]) -> None:
        self.unseen |= dict.fromkeys(f"what {n} brings in" for n in sorted(names & _LOOKS_OUTSIDE))


def _attributes(value: object) -> dict[str, object]:
    """Private ones, slots and an extension's fields too, but no cached property."""
    kind, found = type(value), {}
    for name in sorted({*getattr(value, "__dict__", ()), *dir(kind)}, key=str):
        member = inspect.getattr_static(kind, name, None)
        is_field = inspect.isgetsetdescriptor(member) or inspect.ismemberdescriptor(member)
        is_stored = is_field or name in getattr(value, "__dict__", ())
        if is_stored and name[:2] != "__" and not isinstance(member, functools.cached_property):
            with suppress(Exception):  # a slot that is not filled
                found[name] = getattr(value, name)
    return found
