"""Whether a predictor can use runs of several fidelities, or gradients. None may ignore them."""

import inspect

from krigbench.data.errors import Infeasible, listing
from krigbench.data.runs import Runs
from krigbench.plugin import registry

_REMEDIES = {
    "fidelity": ("runs of several fidelities", "keep only the runs of the highest"),
    "gradients": ("gradients", "leave the gradients out"),
}


def check_takes(predictor: object, runs: Runs) -> None:
    for kind, (what, remedy) in _REMEDIES.items():
        if getattr(runs, kind) is not None and kind not in taken(predictor):
            name = (registry.describe("predictor", predictor) or {}).get("name")
            plugins = registry.plugins("predictor").values()
            able = [each.name for each in plugins if kind in taken(each.target)]
            raise Infeasible(
                f"{f'The predictor {name}' if name else 'This predictor'} cannot use {what}. "
                f"Use one that can ({listing(able, 12)}), or {remedy}."
            )


def taken(predictor: object) -> tuple[str, ...]:
    """Never inherited: a subclass may fit in a way of its own."""
    predictor = getattr(predictor, "bound", predictor)
    predictor = getattr(predictor, "func", predictor)
    is_target = inspect.isclass(predictor) or inspect.isfunction(predictor)
    return vars(predictor if is_target else type(predictor)).get("takes", ())
