"""The columns that can rank methods, and which way is better in each."""

from krigbench.data.errors import unknown
from krigbench.plugin import registry
from krigbench.plugin.registry import Better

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
    if name is None or name in MEASURED:
        return
    if name not in known_metrics():
        raise unknown("metric to rank by", name, known_metrics())
    registry.find("metric", name).check({})


def title(name: str) -> str:
    return _TITLES.get(name, name)
