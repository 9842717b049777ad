"""Plugins by kind and name: built in, from a user's folder, or from another package."""

import dataclasses
import functools
import hashlib
import importlib
import importlib.metadata
import importlib.util
import inspect
import math
import os
import pkgutil
import sys
import traceback
import types
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal, TypeVar

import cloudpickle

from krigbench.data.errors import InputError, explain, is_own, unknown, wants_tracebacks
from krigbench.data.sampling import stream
from krigbench.plugin.options import Option, check_options, options_of, plain
from krigbench.plugin.regressors import as_predictor, is_regressor

PACKAGES = {
    "predictor": "krigbench_plugins.predictors",
    "kernel": "krigbench_plugins.kernels",
    "warp": "krigbench_plugins.warps",
    "transform": "krigbench_plugins.transforms",
    "solver": "krigbench_plugins.solvers",
    "variance": "krigbench_plugins.variances",
    "selection": "krigbench_plugins.selection",
    "optimizer": "krigbench_plugins.optimizers",
    "design": "krigbench_plugins.designs",
    "acquisition": "krigbench_plugins.acquisitions",
    "sampler": "krigbench_plugins.samplers",
    "problem": "krigbench_plugins.problems",
    "metric": "krigbench_plugins.metrics",
    "backend": "krigbench_plugins.backends",
    "study": "krigbench_experiments",
}
_SEEDED_ON_REQUEST = ("predictor", "problem", "metric")
_USER_MODULE = "krigbench_user_"
ENTRY_POINT_GROUP = "krigbench.plugins"
FOLDER_VARIABLE = "KRIGBENCH_PLUGIN_DIR"

Target = TypeVar("Target", bound=Callable[..., object])
# A name, a mapping of "name" and options, or a plugin object that is ready to use.
Choice = Any
# Which values of a metric are the good ones: low, high, or near this number.
Better = Literal["lower", "higher"] | float
Members = Callable[[], Mapping[str, Callable[..., Any]]]


@dataclasses.dataclass(frozen=True)
class Plugin:
    kind: str
    name: str
    target: Callable[..., Any]
    requires: tuple[str, ...]
    extra: str | None
    better: Better = "lower"
    lists_members: Members = dict

    @functools.cached_property
    def members(self) -> dict[str, "Plugin"]:
        return {
            name: Plugin(self.kind, name, target, self.requires, self.extra)
            for name, target in self.lists_members().items()
        }

    @functools.cached_property
    def options(self) -> dict[str, Option]:
        options = options_of(self.target)
        if self.draws:
            options.pop("rng", None)
            options.setdefault("seed", Option("seed", 0, int))
        return options

    @functools.cached_property
    def draws(self) -> bool:
        """Whether it asks for a generator that its kind's contract does not pass."""
        call = self.target.__call__ if inspect.isclass(self.target) else self.target
        return self.kind in _SEEDED_ON_REQUEST and "rng" in inspect.signature(call).parameters

    @property
    def summary(self) -> str:
        return " ".join((inspect.getdoc(self.target) or "").split("\n\n")[0].split())

    @property
    def missing(self) -> list[str]:
        packages = dict.fromkeys(module.partition(".")[0] for module in self.requires)
        return [package for package in packages if importlib.util.find_spec(package) is None]

    def check(self, given: Mapping[str, object]) -> dict[str, Any]:
        if self.missing:
            install = f'".[{self.extra}]" in the project' if self.extra else " ".join(self.missing)
            raise InputError(
                f"The {self.kind} {self.name} needs {', '.join(self.missing)}, which is not "
                f"installed. Run pip install {install}."
            )
        return check_options(self.options, given, f"{self.kind} {self.name}")

    def create(self, given: Mapping[str, Any]) -> Any:
        options = self.check(given)
        seed = options.get("seed", self.options["seed"].default) if self.draws else None
        if self.draws and "seed" not in options_of(self.target):
            options.pop("seed", None)
        is_class = inspect.isclass(self.target)
        bound = self.target(**options) if is_class else functools.partial(self.target, **options)
        return bound if seed is None else _Seeded(bound, seed, self.name)


@dataclasses.dataclass(frozen=True)
class _Seeded:
    """Each call gets a fresh generator, so that a fit can be repeated."""

    bound: Callable[..., object]
    seed: int
    stream_name: str

    def __call__(self, *arguments: object) -> object:
        return self.bound(*arguments, rng=stream(self.seed, "plugin", self.stream_name))

    def __getattr__(self, name: str) -> object:
        if name == "bound" or name.startswith("__"):  # asked for while unpickling
            raise AttributeError(name)
        return getattr(self.bound, name)


_plugins: dict[str, dict[str, Plugin]] = {kind: {} for kind in PACKAGES}
_scanned: set[str] = set()
installed: set[tuple[str, str]] = set()  # by kind and name: those that no import registered
broken: dict[str, str] = {}  # what failed to import, and why
user_sources: dict[str, bytes] = {}  # kept so that workers without the folder can load them


def register(
    kind: str,
    name: str,
    *,
    requires: tuple[str, ...] = (),
    extra: str | None = None,
    better: Better = "lower",
    takes: tuple[Literal["fidelity", "gradients"], ...] = (),
    members: Members = dict,
) -> Callable[[Target], Target]:
    """Decorate a function or frozen dataclass to make it a plugin.

    A scikit-learn regressor will do as a predictor: `register("predictor", "ridge")(Ridge())`.
    `requires` names the optional modules that it imports when used, and `extra` the extra of
    this project that installs them. A metric is `better` when "lower", when "higher", or when
    nearer to a given number. A predictor is given runs of several fidelities, or gradients, only
    if it `takes` them. A collection's `members` returns plugins by name. Each can be chosen as
    any other, but takes its name from no plugin that is registered, and is in no `glob(*)`.
    """
    if kind not in PACKAGES:
        raise unknown("kind of plugin", kind, PACKAGES)
    if better not in ("lower", "higher") and not (
        isinstance(better, int | float) and not isinstance(better, bool) and math.isfinite(better)
    ):
        raise InputError(f'better is "lower", "higher" or a number to aim at; got {better!r}.')
    for word in set(takes) - {"fidelity", "gradients"}:
        raise unknown("entry of takes:", word, ("fidelity", "gradients"))

    def decorate(target: Target) -> Target:
        # A built-in module may be imported first, by unpickling; its siblings may then import it.
        if not getattr(target, "__module__", "").startswith(f"{PACKAGES[kind]}."):
            _scan_builtin(kind)
        plugin = as_predictor(target) if kind == "predictor" and is_regressor(target) else target
        if takes:
            plugin.takes = takes  # type: ignore[union-attr]
        taken = _plugins[kind].get(name)
        if taken and taken.target.__module__ != plugin.__module__:
            raise InputError(f"The {kind} name {name!r} is taken. Register yours under another.")
        _plugins[kind][name] = Plugin(kind, name, plugin, requires, extra, better, members)
        return target

    return decorate


def plugins(kind: str) -> dict[str, Plugin]:
    _scan_builtin(kind)
    _scan_external()
    return dict(sorted(_plugins[kind].items()))


class UnknownPlugin(InputError):
    """A mistyped name, unless it comes from a stored model."""

    wanted = failures = ""


def find(kind: str, name: object) -> Plugin:
    _scan_builtin(kind)
    if isinstance(name, str) and (name in _plugins[kind] or name in plugins(kind)):
        return _plugins[kind][name]
    members = {key: one for each in plugins(kind).values() for key, one in each.members.items()}
    if isinstance(name, str) and name in members:
        return members[name]
    failures = "".join(f"\nNote: {where} failed to import: {why}" for where, why in broken.items())
    error = UnknownPlugin(f"{unknown(kind, name, [*plugins(kind), *members])}{failures}")
    error.wanted, error.failures = f"the {kind} {name!r}", failures
    raise error


def create(kind: str, choice: Choice, **options: Any) -> Any:
    """The plugin with its options bound."""
    if isinstance(choice, Mapping):
        options = {**choice, **options}
        choice = options.pop("name", None)
    if kind == "predictor" and is_regressor(choice):
        regressor = as_predictor(choice)
        return Plugin(kind, regressor.__name__, regressor, (), None).create(options)
    if inspect.isfunction(choice) and (own := Plugin(kind, "custom", choice, (), None)).draws:
        return own.create(options)
    if callable(choice) or dataclasses.is_dataclass(choice):
        if options:
            raise InputError(f"Options go with a {kind}'s name; set them on the object instead.")
        return choice() if inspect.isclass(choice) else choice
    return find(kind, choice).create(options)


def describe(kind: str, created: Choice) -> dict[str, Any] | None:
    """The mapping from which `create` rebuilds this object; None if it is not registered."""
    if isinstance(created, _Seeded):
        described = describe(kind, created.bound)
        return described and described | {"seed": created.seed}
    _scan_builtin(kind)
    if isinstance(created, functools.partial):
        target, options = created.func, dict(created.keywords)
    elif dataclasses.is_dataclass(created):
        target = type(created)
        options = {name: getattr(created, name) for name in options_of(target)}
    else:
        target, options = created, {}
    names = [
        name for name, each in _plugins[kind].items() if identity(each.target) == identity(target)
    ]
    return {"name": names[0], **plain(options)} if names else None


def install(plugin: Plugin) -> None:
    """Put a plugin in the registry that no import would put there."""
    _plugins[plugin.kind][plugin.name] = plugin
    installed.add((plugin.kind, plugin.name))


def uninstall(plugin: Plugin) -> None:
    del _plugins[plugin.kind][plugin.name]
    installed.discard((plugin.kind, plugin.name))


def is_foreign(plugin: Plugin) -> bool:
    own = is_own(getattr(plugin.target, "__module__", ""))
    return not own or (plugin.kind, plugin.name) in installed


def is_transient(plugin: Plugin) -> bool:
    """Whether it exists only in the running script or notebook."""
    in_script = getattr(plugin.target, "__module__", "") == "__main__"
    return in_script or (plugin.kind, plugin.name) in installed


def identity(target: object) -> object:
    """What a user's class or function is known by: one that came back from a worker is a copy."""
    module, name = getattr(target, "__module__", ""), getattr(target, "__qualname__", "<")
    return (module, name) if module.startswith(_USER_MODULE) and "<" not in name else id(target)


def load_folder(folder: str | os.PathLike[str]) -> None:
    """Import each `*.py` file of the folder as a plugin."""
    if not Path(folder).is_dir():
        raise InputError(f"The plugin folder {folder} does not exist. Check plugin_dir.")
    for path in sorted(Path(folder).resolve().glob("[!_.]*.py")):
        with _contained(str(path)):
            load_sources({str(path): path.read_bytes()})


def load_sources(sources: Mapping[str, bytes]) -> None:
    for origin, source in sources.items():
        if user_sources.get(origin) != source:
            with _contained(origin):
                run_source(origin, source)
                user_sources[origin] = source
                broken.pop(origin, None)


def run_source(origin: str, source: bytes) -> types.ModuleType:
    """Run a user's file as a module whose functions can travel to any worker."""
    module = types.ModuleType(f"{_USER_MODULE}{hashlib.sha256(origin.encode()).hexdigest()[:12]}")
    module.__file__ = origin
    sys.modules[module.__name__] = module
    exec(compile(source, origin, "exec"), module.__dict__)
    cloudpickle.register_pickle_by_value(module)
    return module


@contextmanager
def _contained(origin: str) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        broken[origin] = explain(error)
        if wants_tracebacks():
            traceback.print_exception(error)


def _scan_builtin(kind: str) -> None:
    if kind in _scanned:
        return
    _scanned.add(kind)
    package = importlib.import_module(PACKAGES[kind])
    for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
        with _contained(module.name):
            importlib.import_module(module.name)


def _scan_external() -> None:
    if ENTRY_POINT_GROUP in _scanned:
        return
    _scanned.add(ENTRY_POINT_GROUP)
    for entry in importlib.metadata.entry_points(group=ENTRY_POINT_GROUP):
        with _contained(entry.value):
            entry.load()
    for folder in filter(None, os.environ.get(FOLDER_VARIABLE, "").split(os.pathsep)):
        with _contained(folder):
            load_folder(folder)
