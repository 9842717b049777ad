"""The paths from which release 0.1's plugins imported what `krigbench.plugin` now holds."""

import sys
from importlib import import_module
from types import ModuleType

_MODULES = (
    *("arrays", "errors", "options", "problems", "scoring", "seeds", "studies", "sweep.workers"),
    *("core.candidates", "core.gls", "core.process", "core.search", "core.selection"),
    *("core.settings", "core.terms", "core.trend_fit", "report.blocks", "report.drawing"),
)


class _Forward(ModuleType):
    """Stands for the module of its name, which is imported when something is first asked of it."""

    def __getattr__(self, name: str) -> object:
        if name.startswith("__") and name != "__all__":
            raise AttributeError(name)
        return getattr(import_module(self.__name__), "Observations" if name == "Sample" else name)

    def __reduce__(self) -> tuple[object, tuple[str]]:
        """cloudpickle sends along each module that a function names, as in `kb.registry`."""
        return import_module, (self.__name__,)


def keep_old_paths() -> None:
    for name in _MODULES:
        sys.modules[f"krigbench.{name}"] = _Forward("krigbench.for_plugins")
    sys.modules["krigbench.registry"] = _Forward("krigbench.plugin.registry")
