"""The registry and the contracts, and all that a plugin may import beside `krigbench`'s names."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from krigbench.for_plugins import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        if name != "__all__" and (name.startswith("_") or find_spec(f"{__name__}.{name}")):
            raise AttributeError(name)  # a module of this folder, which the import then loads
        return getattr(import_module("krigbench.for_plugins"), name)

    def __dir__() -> list[str]:
        return __getattr__("__all__")
