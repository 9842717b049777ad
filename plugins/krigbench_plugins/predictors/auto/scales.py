"""Whether an input that spans decades is better modelled by its logarithm."""

from krigbench import Runs
from krigbench.plugin import pilot

_MOST_RUNS = 150


def with_likeliest_scales(runs: Runs) -> Runs:
    """The runs were spaced by the logarithm for a reason, so it is tried for all inputs first."""
    most = max(runs.by_fidelity, key=lambda level: len(level.y))
    wide = most.spanning_decades
    if not wide:
        return runs
    fewer = most.thin(_MOST_RUNS)
    logged, best = wide, pilot(fewer.on_log_scales(wide)).objective_value
    for name in wide:
        others = [each for each in logged if each != name]
        if (found := pilot(fewer.on_log_scales(others)).objective_value) < best:
            logged, best = others, found
    return runs.on_log_scales(logged)
