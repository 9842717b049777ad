"""Plugin objects in a sweep. Each gets a name, since plans, journals and reports hold only text."""

import dataclasses
import functools
import inspect
import itertools
import threading
from collections.abc import Callable, Mapping
from typing import Any

from krigbench.data.errors import InputError
from krigbench.data.problem import Problem
from krigbench.plugin import registry
from krigbench.plugin.options import options_of, plain
from krigbench.plugin.registry import install, uninstall
from krigbench.plugin.regressors import as_predictor, is_regressor

Target = Callable[..., object]

_naming = threading.Lock()


@dataclasses.dataclass(frozen=True, repr=False)
class Named:
    """A function among a plugin's options. Its text, unlike a function's, holds no address."""

    name: str
    function: Target

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self.function(*arguments, **options)

    def __repr__(self) -> str:
        return self.name


class Registrations:
    """Names in the registry that last as long as one sweep."""

    def __init__(self) -> None:
        self._lent: list[registry.Plugin] = []
        self._known: dict[tuple[str, int], tuple[object, object]] = {}  # objects and stand-ins

    def __enter__(self) -> "Registrations":
        return self

    def __exit__(self, *error: object) -> None:
        for plugin in self._lent:
            uninstall(plugin)

    def plain(self, key: str, value: Any) -> Any:
        """The value of that key or option, with names in the place of objects."""
        if type(value) in (int, float, str):
            return value
        if isinstance(value, Mapping):
            options = {name: self.plain(name, item) for name, item in value.items()}
            if key in registry.PACKAGES and "name" in value:
                chosen = self.plain(key, value["name"])
                del options["name"]
                return ({"name": chosen} if isinstance(chosen, str) else dict(chosen)) | options
            return options
        is_plugin = callable(value) or dataclasses.is_dataclass(value) or is_regressor(value)
        if not (is_plugin if key in registry.PACKAGES else callable(value)):
            return plain(value)
        if (key, id(value)) not in self._known:
            found = self._choice(key, value) if key in registry.PACKAGES else self._named(value)
            self._known[key, id(value)] = value, found
        return self._known[key, id(value)][1]

    def _named(self, function: Target) -> Named:
        taken = {found.name for _, found in self._known.values() if isinstance(found, Named)}
        return Named(_free(_name_of(function), taken), function)

    def _choice(self, kind: str, chosen: object) -> str | dict[str, object]:
        known = {id(plugin.target): name for name, plugin in registry.plugins(kind).items()}
        target, options = _taken_apart(kind, chosen, known)
        name = known.get(id(target))
        if name is None:
            with _naming:
                wanted = _name_of(target if is_regressor(chosen) else chosen)
                name = _free(wanted, set(registry.plugins(kind)))
                self._lent.append(registry.Plugin(kind, name, target, (), None))
                install(self._lent[-1])
        usual = options_of(target)
        options = {key: self.plain(key, value) for key, value in options.items()}
        changed = {key: v for key, v in options.items() if v != plain(usual[key].default)}
        return {"name": name, **changed} if changed else name


def _taken_apart(
    kind: str, chosen: Any, known: Mapping[int, str]
) -> tuple[Target, dict[str, object]]:
    """The function or class to register, and its options."""
    if kind == "predictor" and is_regressor(chosen):
        return as_predictor(chosen), {}
    if kind == "problem":
        if isinstance(chosen, Problem):
            return (lambda: chosen), {}
        _check_builds_problem(chosen)
    if inspect.isclass(chosen) or inspect.isfunction(chosen):
        return chosen, {}
    if isinstance(chosen, functools.partial) and not chosen.args:
        target, options = chosen.func, dict(chosen.keywords)
    elif dataclasses.is_dataclass(chosen):
        target = type(chosen)
        options = {field.name: getattr(chosen, field.name) for field in dataclasses.fields(chosen)}
    else:
        return _ready(chosen), {}
    simple = all(isinstance(value, str | int | float | None) for value in options.values())
    if options.keys() <= options_of(target).keys() and (simple or id(target) in known):
        return target, options
    return _ready(chosen), {}


def _ready(chosen: object) -> type:
    """A plugin class without options, whose one instance is the object."""
    return type("Ready", (), {"__new__": lambda cls: chosen})


def _check_builds_problem(chosen: Target) -> None:
    parameters = inspect.signature(chosen).parameters.values() if inspect.isfunction(chosen) else ()
    if any(p.default is p.empty and p.kind < p.VAR_POSITIONAL for p in parameters):
        name = _name_of(chosen)
        raise InputError(
            f"{name} needs the ranges of its inputs. Give problem="
            f'{{"name": "function", "function": {name}, "bounds": {{"x": (0, 1)}}}}.'
        )


def _name_of(chosen: object) -> str:
    if isinstance(chosen, Problem):
        return _name_of(chosen.function) if chosen.function else chosen.target
    if isinstance(chosen, functools.partial):
        return _name_of(chosen.func)
    return getattr(chosen, "__name__", type(chosen).__name__).strip("<>")


def _free(name: str, taken: set[str]) -> str:
    names = itertools.chain([name], (f"{name}_{number}" for number in itertools.count(2)))
    return next(found for found in names if found not in taken)
