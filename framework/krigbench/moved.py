"""The paths from which release 0.1's plugins imported what `krigbench.plugin` now holds."""

import sys
from types import ModuleType

from krigbench import for_plugins
from krigbench.plugin import registry

_MODULES = (
    *("arrays", "errors", "options", "problems", "scoring", "seeds", "studies", "sweep.workers"),
    *("core.candidates", "core.gls", "core.process", "core.search", "core.selection"),
    *("core.settings", "core.terms", "core.trend_fit", "report.blocks", "report.drawing"),
)


def keep_old_paths() -> None:
    old = ModuleType("krigbench.plugin")
    vars(old).update({name: getattr(for_plugins, name) for name in for_plugins.__all__})
    vars(old)["Sample"] = for_plugins.Observations
    for name in _MODULES:
        sys.modules[f"krigbench.{name}"] = old
    sys.modules["krigbench.registry"] = registry
