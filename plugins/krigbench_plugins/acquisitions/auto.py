"""The acquisition that suits the number of goals."""

from dataclasses import dataclass

from krigbench import register
from krigbench.plugin import Aims


@register("acquisition", "auto")
@dataclass(frozen=True)
class Auto:
    """The default: improvement for one goal, hypervolume for several, contour for none."""

    def stands_for(self, aims: Aims) -> str:
        return {0: "contour", 1: "improvement"}.get(len(aims.goals), "hypervolume")
