"""A digest of a user's code, which changes when its results may.

Code in a file stands for that whole file and the user's files that it imports. Code in a notebook
or a script stands for itself and the globals that it names. Comments and layout do not count.
Stored campaigns are known by this digest, so it must stay as it is. `version.py` refines it.
"""

import ast
import dataclasses
import dis
import functools
import hashlib
import importlib.util
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from krigbench.bench.workers.payload import foreign_plugins
from krigbench.data.errors import is_library, is_own
from krigbench.plugin import registry

_DEEPEST = 50  # references to follow, well within Python's limit of recursion
_SCALARS = (str, bytes, int, float, complex, type(None), np.generic, range)
_LOADS_A_GLOBAL = ("LOAD_GLOBAL", "LOAD_NAME")
# What a compiled function is called, and where wrappers keep what they wrap.
_TELLING = ("__name__", "__wrapped__", "__func__", "fget", "func", "pyfunc", "py_func")


def code_digest(*values: object) -> str:
    return Reader().digest(*values)


def source_of(path: Path) -> bytes:
    """A plugin file as it was when it was loaded."""
    return registry.user_sources.get(str(path)) or path.read_bytes()


class Reader:
    def __init__(self) -> None:
        self.hash = hashlib.sha256()
        self._seen: dict[int, object] = {}  # holding each object, so that its id stays its own
        self.files: set[Path] = set()
        self._plugins = foreign_plugins()

    def digest(self, *values: object) -> str:
        for value in values:
            self.read(value)
            # A plugin from an installed package is somebody's code too.
            module = sys.modules.get(getattr(value, "__module__", ""))
            if module and module.__name__ != "__main__" and not is_own(module.__name__):
                self.read_part(getattr(module, "__file__", None), value)
        return self.hash.hexdigest()[:16]

    def read(self, *values: object, depth: int = 0) -> None:
        for value in values if depth < _DEEPEST else ():
            if isinstance(value, _SCALARS):
                self.hash.update(repr(value).encode())
                if isinstance(value, str):
                    self._read_plugins_named(value)
            elif isinstance(value, tuple) or id(value) not in self._seen:
                self._seen[id(value)] = value
                self.read(*self._parts(value), depth=depth + 1)

    def read_file(self, name: str | Path | None) -> None:
        if name is None or (path := Path(name).resolve()) in self.files:
            return
        self.files.add(path)
        try:
            source = source_of(path)
        except OSError:
            return
        try:
            tree = ast.parse(source)
        except (SyntaxError, ValueError):  # such as a compiled extension
            self.hash.update(source)
            return
        self.read_tree(tree, path)

    def read_tree(self, tree: ast.Module, path: Path) -> None:
        self.hash.update(ast.unparse(tree).encode())
        for node in ast.walk(tree):
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                self._read_plugins_named(node.value)
            elif isinstance(node, ast.Import | ast.ImportFrom) and not is_library(str(path)):
                for imported in _imported_files(node, path):
                    self.read_file(imported)

    def read_part(self, name: str | None, owner: object) -> None:
        """As much of the file as stands for a function or class in it."""
        self.read_file(name)

    def read_typed(self, owner: FunctionType | type) -> None:
        """Called for each function or class of a notebook or a script."""

    def state(self, value: object) -> list[object]:
        return plain_state(value)

    def _read_plugins_named(self, text: str) -> None:
        """A plugin may call another by its name."""
        self.read(*(plugin.target for plugin in self._plugins if plugin.name == text))

    def _parts(self, value: object) -> list[object]:
        if isinstance(value, dict):
            return [part for item in value.items() for part in item]
        if isinstance(value, list | tuple):
            return [len(value), *value]
        if isinstance(value, set | frozenset):
            return [*sorted(repr(item) for item in value if isinstance(item, _SCALARS))]
        if isinstance(value, os.PathLike):
            return [os.fspath(value)]
        if isinstance(value, CodeType):
            return [value.co_code, value.co_names, value.co_consts]
        if isinstance(value, functools.partial):
            return [value.func, value.args, value.keywords]
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, ModuleType):
            self._take_in(vars(value), value)
            return [value.__name__]
        if isinstance(value, FunctionType):
            return self._parts_of_function(value)
        if isinstance(value, type):
            return self._parts_of_class(value)
        return [type(value), *self.state(value)]

    def _parts_of_function(self, function: FunctionType) -> list[object]:
        parts: list[object] = [function.__name__, function.__defaults__, function.__kwdefaults__]
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # not filled yet
                parts.append(cell.cell_contents)
        names = function.__globals__
        if _is_interactive(names):
            self.read_typed(function)
            used = [names[name] for name in _names_in(function.__code__) if name in names]
            return [*parts, function.__code__, *used]
        self._take_in(names, function)
        # A file may hold several of these.
        return (
            [*parts, function.__code__]
            if "<" in function.__qualname__ and _is_users(names)
            else parts
        )

    def _parts_of_class(self, kind: type) -> list[object]:
        module = sys.modules.get(kind.__module__)
        names = vars(module) if module else {}
        self._take_in(names, kind)
        if _is_interactive(names):
            self.read_typed(kind)
        elif names.get(kind.__name__) is kind:
            return [kind.__name__]
        members = [
            member
            for name, member in vars(kind).items()
            if isinstance(member, FunctionType | staticmethod) or not name.startswith("__")
        ]
        return [kind.__name__, *kind.__bases__, *members]

    def _take_in(self, names: Mapping[str, object], owner: object) -> None:
        if _is_users(names) and not _is_interactive(names):
            self.read_part(str(names["__file__"]), owner)


def _is_interactive(names: Mapping[str, object]) -> bool:
    name = names.get("__name__", "__main__")
    return name == "__main__" or not (names.get("__file__") or names.get("__spec__"))


def _is_users(names: Mapping[str, object]) -> bool:
    path = names.get("__file__")
    return bool(path) and not is_library(str(path)) and not is_own(str(names.get("__name__")))


def _names_in(code: CodeType) -> list[str]:
    inner = (_names_in(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    own = (op.argval for op in dis.get_instructions(code) if op.opname in _LOADS_A_GLOBAL)
    return [*own, *(name for names in inner for name in names)]


def plain_state(value: Any) -> list[object]:
    """Of a library's object, only what is plainly its content, and no cache or handle."""
    kind = type(value)
    if dataclasses.is_dataclass(kind):
        return [getattr(value, field.name, None) for field in dataclasses.fields(kind)]
    if hasattr(kind, "__array__"):
        with suppress(Exception):  # such as a tensor that will not convert
            array = np.asarray(value)
            return [array.shape, array.tolist() if array.dtype.hasobject else array.tobytes()]
    attributes = getattr(value, "__dict__", {})
    module = sys.modules.get(kind.__module__)
    if module is None or _is_interactive(vars(module)) or _is_users(vars(module)):
        return [dict(attributes)]
    telling = (getattr(value, name, None) for name in _TELLING)
    plain = (*_SCALARS, np.ndarray)
    return [
        {
            key: item
            for key, item in attributes.items()
            if key[0] != "_" and isinstance(item, plain)
        },
        value.get_params(deep=False) if hasattr(kind, "get_params") else None,
        *(part for part in telling if isinstance(part, str | FunctionType | functools.partial)),
    ]


def _imported_files(node: ast.Import | ast.ImportFrom, importer: Path) -> Iterator[Path]:
    """Found without importing them."""
    for alias in node.names:
        module, level = getattr(node, "module", None), getattr(node, "level", 0)
        steps = [*(module.split(".") if module else ()), *alias.name.split(".")]
        place = importer.parents[level - 1] if level else _folder_holding(steps[0])
        for step in steps if place else ():
            assert place
            place = place / step
            yield from filter(Path.is_file, [place.with_suffix(".py"), place / "__init__.py"])


def _folder_holding(name: str) -> Path | None:
    """None unless the module or package is the user's."""
    try:
        spec = None if is_own(name) else importlib.util.find_spec(name)
    except (ImportError, ValueError):
        return None
    places = [*(spec.submodule_search_locations or ()), spec.origin] if spec else [None]
    place = places[0]
    return Path(place).parent if place and os.path.exists(place) and not is_library(place) else None
