"""Our predictors beside SMT, libKriging, egobox, OpenTURNS, scikit-learn and BoTorch."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal, get_args

import numpy as np

import krigbench as kb
from krigbench.plugin import (
    COLOURS,
    GUIDE,
    Array,
    Block,
    Check,
    Context,
    Findings,
    Heading,
    Plot,
    Table,
    Text,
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
from krigbench_experiments.benchmarks._timing import machine

OURS = ("auto", "robust", "blind", "ok")
Library = Literal["smt", "libkriging", "egobox", "openturns", "sklearn", "botorch"]
PEERS = {
    "SMT": {"name": "smt"},
    "libKriging": {"name": "libkriging"},
    "libKriging Matérn": {"name": "libkriging", "covariance": "matern5_2"},
    "egobox": {"name": "egobox"},
    "OpenTURNS": {"name": "openturns"},
    "scikit-learn": {"name": "sklearn"},
    "BoTorch": {"name": "botorch"},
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
# So that a few cases that are fitted almost exactly cannot decide a mean.
LEAST_RATIO = 0.1
MEAN_COVERAGE, LEAST_COVERAGE, WORST_RATIO = 0.91, 0.8, 1.3
_MARKERS = "osD^v<>PX*h"  # one for each method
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
            checks += _checks(TITLES[group], standing)
            blocks += [Heading(TITLES[group]), *_tables(standing)]
            functions += [standing] * (group in ("development", "held_out"))
    fairness = Text(
        "Each peer ran on its defaults and one thread, with inputs on the unit cube, a "
        "standardised response, and no transform chosen by hand. A ratio is to the best peer on "
        f"that case. In a mean, a ratio below {LEAST_RATIO:g} counts as {LEAST_RATIO:g}."
    )
    plots = [_accuracy_against_time(functions)] if functions else []
    versions = machine(*LIBRARIES[:4], "scikit-learn", "uqtestfuns")
    return Findings("Against the peers", checks, [fairness, *plots, *blocks, versions], "Target")


def _ratios(standing: Standing, measure: str = "error") -> Array:
    scores = standing.table(measure)
    return scores / np.nanmin(scores[:, len(OURS) :], axis=1, keepdims=True)


def _mean(ratios: Array) -> float:
    return geometric_mean(np.maximum(ratios, LEAST_RATIO))


def _checks(title: str, standing: Standing) -> list[Check]:
    errors, scores = (_ratios(standing, each)[:, 0] for each in ("error", "interval_score"))
    coverage, cases = standing.of("coverage", "auto"), standing.cases
    checks = [
        Check.at_most("auto's error ratio", 1, _mean(errors)),
        Check.at_most("its worst", WORST_RATIO, errors.max(), cases[errors.argmax()]),
        Check.at_least("its mean coverage", MEAN_COVERAGE, coverage.mean()),
        Check.at_least("its least", LEAST_COVERAGE, coverage.min(), cases[coverage.argmin()]),
        Check.at_most("its interval score ratio", 1, _mean(scores)),
    ]
    return [replace(check, claim=f"{title}: {check.claim}") for check in checks]


def _tables(standing: Standing) -> list[Block]:
    ratios, methods = _ratios(standing), standing.methods
    error, seconds, coverage = map(standing.table, ("error", "seconds", "coverage"))
    interval_score = _ratios(standing, "interval_score")
    best = len(OURS) + np.nanargmin(error[:, len(OURS) :], axis=1)
    by_case = [
        (
            case,
            methods[best[at]],
            error[at, best[at]],
            *ratios[at].round(2),
            coverage[at, 0].round(2),
        )
        for at, case in enumerate(standing.cases)
    ]
    by_method = []
    for at, method in enumerate(methods):
        ran = np.isfinite(ratios[:, at])
        means = (
            _mean(ratios[ran, at]),
            _mean(interval_score[ran, at]),
            geometric_mean(seconds[ran, at]),
        )
        failed = "; ".join(np.array(standing.cases)[~ran])
        by_method.append((method, *means, coverage[ran, at].mean(), failed))
    return [
        Table(
            (
                "Method",
                "Error ratio",
                "Interval score ratio",
                "Fit, s",
                "95% coverage",
                "Failed on",
            ),
            by_method,
            "Geometric means over the cases; coverage is a plain mean.",
        ),
        Table(
            ("Case", "Best peer", "Its RMSPE ÷ sd", *methods, "auto's coverage"),
            by_case,
            "Error ratios.",
        ),
    ]


def _accuracy_against_time(standings: Sequence[Standing]) -> Plot:
    ratios = np.vstack([_ratios(standing) for standing in standings])
    seconds = np.vstack([standing.table("seconds") for standing in standings])
    figure, (panel,) = panels()
    for at, method in enumerate(standings[0].methods):
        ran = np.isfinite(ratios[:, at])
        place = geometric_mean(seconds[ran, at]), _mean(ratios[ran, at])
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
