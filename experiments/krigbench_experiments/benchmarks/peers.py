"""Our predictors beside SMT, libKriging, egobox, OpenTURNS, scikit-learn and BoTorch."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np

import krigbench as kb
from krigbench.plugin import (
    COLOURS,
    GUIDE,
    Block,
    Context,
    Findings,
    Heading,
    Plot,
    check_count,
    finish,
    log_axis,
    panels,
    plugins,
)
from krigbench_experiments.benchmarks._contest import (
    Group,
    Standing,
    cases_of,
    contest,
    geometric_mean,
)
from krigbench_experiments.benchmarks._ratios import FAIRNESS, mean_ratio, tables, targets
from krigbench_experiments.benchmarks._timing import machine

OURS = ("auto", "robust", "blind", "ok")
Library = Literal["smt", "libkriging", "egobox", "openturns", "sklearn", "botorch", "robust"]
PEERS: dict[str, dict[str, Any]] = {
    "SMT": {"name": "smt"},
    "libKriging": {"name": "libkriging"},
    "libKriging Matérn": {"name": "libkriging", "covariance": "matern5_2"},
    "libKriging nugget": {"name": "libkriging", "covariance": "matern5_2", "noisy": True},
    "egobox": {"name": "egobox"},
    "OpenTURNS": {"name": "openturns"},
    "scikit-learn": {"name": "sklearn"},
    "scikit-learn noisy": {"name": "sklearn", "noisy": True},
    "BoTorch": {"name": "botorch"},
    "robust with a nugget": {"name": "robust", "noise": "estimate"},  # the model of RobustGaSP
}
TITLES: dict[Group, str] = {
    "simulators": "Real simulators, held out",
    "held_out": "Test functions, held out",
    "tuning_simulators": "Real simulators used in tuning",
    "real": "Real data of the papers and peers",
    "development": "Test functions used in tuning",
    "factorial": "Grids and classical plans",
    "spoilt": "One wrong run",
    "mixed": "Inputs that are labels",
}
_MARKERS = "osD^v<>PX*hpd8"  # one for each method
LIBRARIES = ("smt", "pylibkriging", "egobox", "openturns", "sklearn", "uqtestfuns")


@kb.register("study", "peers", requires=LIBRARIES, extra="peers")
def peers(
    context: Context,
    *,
    groups: Sequence[Group] = tuple(TITLES),
    libraries: Sequence[Library] = get_args(Library),
    seeds: int = 2,
    keep: str | None = None,
) -> Findings:
    """Error, intervals and fit time beside other libraries. Takes many minutes.

    Most of those go to `smt`, which `libraries` can leave out.
    With a folder in `keep`, the peers' trials stay there, and the next study runs only ours.
    """
    check_count("study.seeds", seeds)
    installed = {
        label: peer
        for label, peer in PEERS.items()
        if peer["name"] in libraries and not plugins("predictor")[peer["name"]].missing
    }
    if not installed:
        raise kb.InputError("study.libraries names no installed peer. Add one, such as sklearn.")
    checks, blocks, functions = [], list[Block](), []
    for group in groups:
        cases, skipped = cases_of(group, context)
        checks += skipped
        if cases:
            count = 1 if group in ("real", "factorial") else seeds  # those draw nothing
            theirs = contest(context, cases, installed, count, Path(keep, group) if keep else None)
            ours = contest(context, cases, {name: {"name": name} for name in OURS}, count)
            standing = ours.beside(theirs)
            checks += targets(TITLES[group], standing, list(installed))
            blocks += [Heading(TITLES[group]), *tables(standing, list(installed))]
            functions += [standing] * (group in ("development", "held_out"))
    plots = [_accuracy_against_time(functions, list(installed))] if functions else []
    versions = machine(*LIBRARIES[:4], "scikit-learn", "uqtestfuns")
    return Findings("Against the peers", checks, [FAIRNESS, *plots, *blocks, versions], "Target")


def _accuracy_against_time(standings: Sequence[Standing], peers: list[str]) -> Plot:
    ratios = np.vstack([standing.ratios("error", peers) for standing in standings])
    seconds = np.vstack([standing.table("seconds") for standing in standings])
    figure, (panel,) = panels()
    for at, method in enumerate(standings[0].methods):
        ran = np.isfinite(ratios[:, at])
        place = geometric_mean(seconds[ran, at]), mean_ratio(ratios[ran, at])
        colour = COLOURS[0] if method in OURS else COLOURS[1]
        panel.plot(*place, _MARKERS[at], color=colour, label=method)
    # Several methods lie too close together for labels beside them.
    figure.legend(loc="outside right upper", frameon=False)
    panel.axhline(1, **GUIDE)
    panel.set(xlabel="Fit time, s", ylabel="Error ÷ the best peer's on each case")
    panel.margins(0.15)
    log_axis(panel, "x")
    log_axis(panel, "y")
    caption = f"Geometric means over {len(ratios)} cases. Blue is krigbench; lower left is better."
    return finish("accuracy_against_time", figure, caption)
