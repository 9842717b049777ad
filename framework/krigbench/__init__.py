"""Kriging surrogates, and a plugin framework to compare them.

The public interface is the names here, `krigbench.plugin` and `krigbench.sklearn`.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from krigbench.moved import keep_old_paths

# They are imported on first use, so that a command can start its logging process before SciPy.
if TYPE_CHECKING:
    from krigbench.for_users import *  # noqa: F403
    from krigbench.plugin import registry as registry
else:

    def __getattr__(name: str) -> object:
        if name == "__all__" or not name.startswith("_"):
            offered = vars(import_module("krigbench.for_users"))
            globals().update(
                {key: offered[key] for key in ("__all__", "registry", *offered["__all__"])}
            )
        if name not in globals():
            raise AttributeError(f"module 'krigbench' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*__getattr__("__all__"), *globals()})


keep_old_paths()
