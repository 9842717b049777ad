"""The manual's figures of accuracy, from the results that come with the package."""

from pathlib import Path

import krigbench as kb
from krigbench.plugin import Block, Check, Context, Findings, Heading, Text, plugins
from krigbench_experiments.benchmarks._contest import Standing
from krigbench_experiments.benchmarks._ratios import FAIRNESS, tables, targets
from krigbench_experiments.results import _pack

HOME = Path(_pack.__file__).parent
# Each one's results, and its value of problem.part.
GROUPS = {
    "Real simulators, held out": ("simulators", "held_out"),
    "Real simulators used in tuning": ("simulators", "tuning"),
    "Built-in test functions": ("functions", None),
}


@kb.register("study", "shipped")
def shipped(context: Context) -> Findings:
    """Each method against the best peer, from the shipped results. It fits nothing."""
    import pandas as pd

    libraries = {name for name, plugin in plugins("predictor").items() if plugin.extra}
    checks, blocks = list[Check](), list[Block]()
    for title, (name, part) in GROUPS.items():
        frame = pd.read_csv(HOME / name / _pack.TABLE)
        frame = frame[frame["problem.part"] == part] if part else frame
        # With a nugget, robust is the model of the R package RobustGaSP.
        is_peer = frame["predictor"].isin(libraries) | (frame["method"] == "robust noise=estimate")
        peers = list(frame["method"][is_peer].unique())
        standing = Standing.of_frame(frame, [*frame["method"][~is_peer].unique(), *peers])
        checks += targets(title, standing, peers)
        used = ", ".join(map(" ".join, _pack.record_of(HOME / name)["versions"].items()))
        seeds = frame.groupby("method", sort=False)["seed"].nunique()
        fewer = "".join(
            f"; {method} {count}" for method, count in seeds[seeds < seeds.max()].items()
        )
        about = Text(f"Seeds: {seeds.max()}{fewer}. Versions: {used}.")
        blocks += [Heading(title), about, *tables(standing, peers, part or name)]
    return Findings("The shipped results", checks, [FAIRNESS, *blocks], "Target")
