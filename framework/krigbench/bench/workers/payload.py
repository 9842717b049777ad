"""What a worker needs in order to know the user's plugins."""

import dataclasses
import io
import marshal
import sys
from collections.abc import Mapping
from types import CodeType
from typing import NoReturn

import cloudpickle

from krigbench.data.errors import explain
from krigbench.plugin import registry
from krigbench.plugin.registry import install, is_foreign


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: object) -> object:
        # cloudpickle drops the name of a function's file, which a traceback needs.
        if isinstance(value, CodeType):
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)


def pickled(value: object) -> bytes:
    """Functions that no worker could import are sent whole."""
    file = io.BytesIO()
    _Pickler(file).dump(value)
    return file.getvalue()


def foreign_plugins() -> list[registry.Plugin]:
    """Those that trials can use. Importing the studies would be slow."""
    kinds = [kind for kind in registry.PACKAGES if kind != "study"]
    return [p for kind in kinds for p in registry.plugins(kind).values() if is_foreign(p)]


@dataclasses.dataclass(frozen=True)
class Payload:
    """Plugin files travel as their text, and plugins of a notebook or a script as pickles."""

    sources: Mapping[str, bytes]
    pickles: Mapping[tuple[str, str], bytes]  # by kind and name
    unfit: Mapping[tuple[str, str], str]  # why these cannot be pickled
    metrics: tuple[str, ...]

    @classmethod
    def pack(cls) -> "Payload":
        pickles, unfit, plugins = {}, {}, foreign_plugins()
        for plugin in plugins:
            module = sys.modules.get(getattr(plugin.target, "__module__", ""))
            in_file = getattr(module, "__file__", None) in registry.user_sources
            if not in_file or (plugin.kind, plugin.name) in registry.installed:
                try:
                    pickles[plugin.kind, plugin.name] = pickled(
                        dataclasses.replace(plugin)  # without its cached options
                    )
                except Exception as error:
                    unfit[plugin.kind, plugin.name] = str(error)
        metrics = tuple(plugin.name for plugin in plugins if plugin.kind == "metric")
        return cls(dict(registry.user_sources), pickles, unfit, metrics)

    def unpack(self) -> None:
        """It never raises: a plugin that fails to arrive spoils only what uses it."""
        foreign_plugins()  # first, so that what was sent replaces what this machine has
        registry.load_sources(self.sources)
        for (kind, name), packed in self.pickles.items():
            try:
                install(cloudpickle.loads(packed))
            except (Exception, SystemExit) as error:
                registry.broken[f"the {kind} {name}"] = explain(error)
        for name in set(self.metrics) - registry.plugins("metric").keys():
            install(registry.Plugin("metric", name, _lost_metric, (), None))


def _lost_metric(outcome: object) -> NoReturn:
    raise ImportError(f"the worker could not load it: {'; '.join(registry.broken.values())}")
