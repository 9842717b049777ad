"""Our predictors beside SMT, libKriging, egobox, OpenTURNS and scikit-learn."""

from collections.abc import Sequence
from dataclasses import replace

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
)
from krigbench_experiments.benchmarks._contest import (
    Group,
    Standing,
    cases_of,
    contest,
    geometric_mean,
)
from krigbench_experiments.benchmarks._timing import machine

OURS = ("auto", "blind", "ok", "lk")
PEERS = {
    "SMT": {"name": "smt"},
    "libKriging": {"name": "libkriging"},
    "libKriging Matérn": {"name": "libkriging", "covariance": "matern5_2"},
    "egobox": {"name": "egobox"},
    "OpenTURNS": {"name": "openturns"},
    "scikit-learn": {"name": "sklearn"},
}
# The title, the targets for the geometric mean and the worst ratio, and the least ratio that counts
GROUPS = {
    "development": ("Development functions", 0.30, 1.10, 0.0),
    "real": ("Real data", 0.85, 1.20, 0.0),
    "held_out": ("Held-out functions", 0.45, 1.25, 0.1),
}
MEAN_COVERAGE, LEAST_COVERAGE = (0.92, 0.98), 0.8
# Beside SMT: auto's share of its time, ok's share of its error, and how much faster ok is.
AUTO_TIME, OK_ERROR, OK_SPEEDUP = 0.2, 1.05, 50
LIBRARIES = ("smt", "pylibkriging", "egobox", "openturns", "sklearn", "uqtestfuns")


@kb.register("study", "peers", requires=LIBRARIES, extra="peers")
def peers(
    context: Context,
    *,
    groups: Sequence[Group] = ("development", "real", "held_out"),
    seeds: int = 3,
) -> Findings:
    """Error, intervals and fit time beside five other libraries. Takes many minutes."""
    check_count("study.seeds", seeds)
    methods = {name: {"name": name} for name in OURS} | PEERS
    checks, blocks, functions = [], list[Block](), []
    for group in groups:
        cases, skipped = cases_of(group, context)
        checks += skipped
        if cases:
            standing = contest(context, cases, methods, 1 if group == "real" else seeds)
            checks += _checks(group, standing)
            blocks += [Heading(GROUPS[group][0]), *_tables(standing)]
            functions += [standing] * (group != "real")
    fairness = Text(
        "Each peer ran on its defaults and one thread, with inputs on the unit cube, a "
        "standardised response, and no transform chosen by hand. A ratio is to the best peer on "
        "that case."
    )
    plots = [_accuracy_against_time(functions)] if functions else []
    versions = machine(*LIBRARIES[:4], "scikit-learn", "uqtestfuns")
    return Findings("Against the peers", checks, [fairness, *plots, *blocks, versions], "Target")


def _ratios(standing: Standing) -> Array:
    error = standing.table("error")
    return error / np.nanmin(error[:, len(OURS) :], axis=1, keepdims=True)


def _checks(group: Group, standing: Standing) -> list[Check]:
    title, typical, worst, floor = GROUPS[group]
    ratios, coverage = _ratios(standing)[:, 0], standing.of("coverage", "auto")

    def against(measure: str, ours: str, peer: str) -> float:
        quotients = standing.of(measure, ours) / standing.of(measure, peer)
        return geometric_mean(quotients[np.isfinite(standing.of(measure, peer))])

    closest = max(against("interval_score", "auto", peer) for peer in PEERS)
    counted = f"A ratio below {floor:g} counts as {floor:g}." if floor else ""
    checks = [
        Check.at_most(
            "auto's error ratio, geometric mean",
            typical,
            geometric_mean(np.maximum(ratios, floor)),
            counted,
        ),
        Check.at_most(
            "auto's worst error ratio", worst, ratios.max(), standing.cases[ratios.argmax()]
        ),
        Check(
            "auto's mean coverage",
            "{} to {}".format(*MEAN_COVERAGE),
            coverage.mean(),
            bool(MEAN_COVERAGE[0] <= coverage.mean() <= MEAN_COVERAGE[1]),
        ),
        Check.at_least(
            "auto's least coverage",
            LEAST_COVERAGE,
            coverage.min(),
            standing.cases[coverage.argmin()],
        ),
        Check.at_most("auto's interval score ÷ the closest peer's", 1, closest),
        Check.at_most("auto's fit time ÷ SMT's", AUTO_TIME, against("seconds", "auto", "SMT")),
        Check.at_most("ok's error ÷ SMT's", OK_ERROR, against("error", "ok", "SMT")),
        Check.at_least("SMT's fit time ÷ ok's", OK_SPEEDUP, 1 / against("seconds", "ok", "SMT")),
    ]
    return [replace(check, claim=f"{title}: {check.claim}") for check in checks]


def _tables(standing: Standing) -> list[Block]:
    ratios, methods = _ratios(standing), standing.methods
    measures = ("error", "interval_score", "seconds", "coverage")
    error, interval_score, seconds, coverage = map(standing.table, measures)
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
        means = (geometric_mean(m[ran, at]) for m in (ratios, interval_score, seconds))
        failed = "; ".join(np.array(standing.cases)[~ran])
        by_method.append((method, *means, coverage[ran, at].mean(), failed))
    return [
        Table(
            ("Method", "Error ratio", "Interval score ÷ sd", "Fit, s", "95% coverage", "Failed on"),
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
        place = geometric_mean(seconds[ran, at]), geometric_mean(ratios[ran, at])
        colour = COLOURS[0] if method in OURS else COLOURS[1]
        panel.plot(*place, "o" if method in OURS else "s", color=colour)
        below = method in ("lk", "libKriging Matérn")  # which lie beside their twins
        where = {"xytext": (0, -14 if below else 7), "textcoords": "offset points", "ha": "center"}
        panel.annotate(method, place, color=colour, fontsize=9, **where)
    panel.axhline(1, **GUIDE)
    panel.set(xlabel="Fit time, s", ylabel="Error ÷ the best peer's on each case")
    panel.margins(0.15)
    log_axis(panel, "x")
    log_axis(panel, "y")
    caption = (
        f"Geometric means over {len(ratios)} cases. Circles are krigbench; lower left is better."
    )
    return finish("accuracy_against_time", figure, caption)
