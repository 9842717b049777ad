"""Whether an input that spans decades is better modelled by its logarithm."""

from krigbench.data.preparing import spanning_decades
from krigbench.data.runs import Runs
from krigbench.models.scout import MOST_RUNS, scout


def with_likeliest_scales(runs: Runs) -> Runs:
    """The runs were spaced by the logarithm for a reason, so it is tried for all inputs first."""
    most = max(runs.by_fidelity, key=lambda level: len(level.y))
    wide = spanning_decades(most)
    if not wide:
        return runs
    fewer = most.thin(MOST_RUNS) if len(most.y) > MOST_RUNS else most
    logged, best = wide, scout(fewer.on_log_scales(wide)).objective_value
    for name in wide:
        others = [each for each in logged if each != name]
        if (found := scout(fewer.on_log_scales(others)).objective_value) < best:
            logged, best = others, found
    return runs.on_log_scales(logged)
