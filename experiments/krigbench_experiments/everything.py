"""study=all."""

from dataclasses import dataclass

from krigbench import register
from krigbench.plugin import plugins


@register("study", "all")
@dataclass(frozen=True)
class Everything:
    """Every study of the papers, in one report; not the benchmarks."""

    full: bool = False

    def members(self) -> list[dict[str, object]]:
        return [
            {"name": name, "full": self.full}
            for name, plugin in plugins("study").items()
            if name != "all" and plugin.target.__module__.rpartition(".")[0] == __package__
        ]
