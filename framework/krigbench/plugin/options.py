"""A plugin's options, read from its signature and checked against its annotations."""

import dataclasses
import functools
import inspect
import os
import types
import typing
from collections.abc import Callable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np

from krigbench.data.errors import InputError, unknown

REQUIRED = inspect.Parameter.empty
_WORDS: dict[object, str] = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text",
    types.NoneType: "null",
}


@dataclasses.dataclass(frozen=True)
class Option:
    name: str
    default: object
    annotation: object

    def check(self, value: object, owner: str) -> Any:
        """The value as the plugin expects it, or a refusal that says what would do."""
        try:
            return _convert(value, self.annotation)
        except TypeError:
            raise InputError(
                f"Option {self.name} of {owner} must be {_describe(self.annotation)}; "
                f"got {value!r}."
            ) from None


def options_of(plugin: Callable[..., object]) -> dict[str, Option]:
    """A class's fields, or a function's keyword-only parameters."""
    remembered = inspect.isclass(plugin) or inspect.isfunction(plugin)
    return dict(_remembered_options(plugin)) if remembered else _read_options(plugin)


@functools.lru_cache(maxsize=256)
def _remembered_options(plugin: Callable[..., object]) -> dict[str, Option]:
    """Reading a signature takes a twentieth of a small fit."""
    return _read_options(plugin)


def _read_options(plugin: Callable[..., object]) -> dict[str, Option]:
    try:
        hints = typing.get_type_hints(plugin)
    except NameError:  # annotations that only a type checker can resolve
        hints = {}
    return {
        name: Option(name, parameter.default, hints.get(name, Any))
        for name, parameter in inspect.signature(plugin).parameters.items()
        if inspect.isclass(plugin) or parameter.kind is parameter.KEYWORD_ONLY
    }


def check_options(
    options: Mapping[str, Option], given: Mapping[str, object], owner: str
) -> dict[str, Any]:
    for name in given:
        if name not in options:
            raise unknown(f"option of {owner}:", name, options)
    for option in options.values():
        if option.default is REQUIRED and option.name not in given:
            raise InputError(
                f"The {owner} needs its option {option.name}: {_describe(option.annotation)}. "
                f"Add {owner.split()[0]}.{option.name}=..."
            )
    return {name: options[name].check(value, owner) for name, value in given.items()}


def plain(value: object) -> Any:
    """The value with arrays, tuples and paths turned into what JSON can hold."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _convert(value: object, annotation: Any) -> object:
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin in (typing.Union, types.UnionType):
        for member in arguments:
            try:
                return _convert(value, member)
            except TypeError:
                continue
        raise TypeError
    if origin is Literal:
        if isinstance(value, str | int) and value in arguments:
            return value
        raise TypeError
    if origin in (Sequence, tuple, list):
        items = plain(value)
        if not isinstance(items, list | range):
            raise TypeError
        return tuple(_convert(item, arguments[0]) for item in items)
    if origin is Mapping and not isinstance(value, Mapping):
        raise TypeError
    return _convert_scalar(value, annotation) if annotation in _WORDS else value


def _convert_scalar(value: object, kind: type) -> object:
    is_flag = isinstance(value, bool | np.bool_)
    if kind is str and isinstance(value, os.PathLike):
        return os.fspath(value)
    if kind is bool and is_flag:
        return bool(value)
    if kind in (int, float) and not is_flag and isinstance(value, Real):
        if np.isfinite(float(value)) and (kind is float or float(value).is_integer()):
            return int(value) if kind is int and isinstance(value, Integral) else kind(float(value))
    elif kind in (str, types.NoneType) and isinstance(value, kind):
        return value
    raise TypeError


def _describe(annotation: object) -> str:
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin in (typing.Union, types.UnionType):
        return ", or ".join(_describe(member) for member in arguments)
    if origin is Literal:
        return " or ".join(map(repr, arguments))
    if origin in (Sequence, tuple, list):
        return f"a list, each item {_describe(arguments[0])}"
    return "a mapping" if origin is Mapping else _WORDS.get(annotation, "a value")
