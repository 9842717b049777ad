"""The columns that can rank methods, which way is better in each, and what things are called."""

from collections import Counter
from collections.abc import Iterable, Mapping

from krigbench.data.errors import InputError, unknown
from krigbench.plugin import registry
from krigbench.plugin.registry import Better
from krigbench.plugin.scoring import LOGGED

# Columns that no metric plugin makes. Lower is better in all of them.
MEASURED = (
    *("cvpe", "fit_seconds", "predict_seconds", "design_seconds"),
    *("n_terms", "evaluations", "regret"),
    *("unknowns_error", "unknowns_width", "calibrate_seconds"),
)
_TITLES = {name: name.upper() for name in ("rmspe", "nrmspe", "aee", "cvpe", "crps")}


def known_metrics() -> dict[str, Better]:
    registered = {name: plugin.better for name, plugin in registry.plugins("metric").items()}
    return {**dict.fromkeys(MEASURED, "lower"), **registered}


def own_metrics() -> list[str]:
    """The metrics that users have registered."""
    return [
        name
        for name, plugin in registry.plugins("metric").items()
        if not plugin.target.__module__.startswith(registry.PACKAGES["metric"])
    ]


def check_metric(name: str | None) -> None:
    """Refuse a `rank_by` that no trial could fill."""
    if name is None or name in MEASURED or name.startswith(LOGGED):
        return
    if name not in known_metrics():
        raise unknown("metric to rank by", name, known_metrics())
    registry.find("metric", name).check({})


def check_names(names: Mapping[str, str], methods: Iterable[str]) -> None:
    shown = {method: names.get(method, method) for method in methods}
    for method in names.keys() - shown.keys():
        raise unknown("method in names:", method, shown)
    for name, count in Counter(shown.values()).items():
        if count > 1:
            raise InputError(f"Two methods would be named {name!r}. Give each its own in names.")


def title(name: str) -> str:
    return _TITLES.get(name, name)
