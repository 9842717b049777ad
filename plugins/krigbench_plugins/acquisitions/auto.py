"""The acquisition that suits the aims."""

from dataclasses import dataclass

from krigbench import register
from krigbench.plugin import Aims, Choice


@register("acquisition", "auto")
@dataclass(frozen=True)
class Auto:
    """The default: improvement for one goal, hypervolume for several, contour for none.

    With inputs that scatter, it is failure.
    """

    def stands_for(self, aims: Aims) -> Choice:
        if aims.scatter:
            return "failure"
        if len(aims.goals) == 1:
            return {"name": "improvement", "focus": True}
        return "hypervolume" if aims.goals else "contour"
