"""The six-input case study of den Hertog, Kleijnen and Siem (2004): Section 6 and Figure 13."""

from pathlib import Path

import numpy as np

import krigbench as kb
from krigbench.plugin import (
    Array,
    Block,
    Check,
    Context,
    Findings,
    Plot,
    Table,
    Text,
    finish,
    panels,
)
from krigbench_experiments._den_hertog import INPUTS, RUNS, STAND_IN, stand_in_model
from krigbench_experiments._papers import BOOTSTRAP_VARIANCE
from krigbench_experiments._verdicts import same_optimum

TEST_POINTS = 200
MEAN, SIGMA2 = -0.8207, 0.2611
THETA = (0.0005, 0.2422, 9.5035, 0.6036, 1.1714, 1.9215)
PRINTED_PRECISION = 0.01  # of β̂ and σ̂², whose θ is itself rounded


@kb.register("study", "circuit")
def circuit(context: Context, *, full: bool = False) -> Findings:
    """Bootstrap against classic variance in six inputs, on circuit.csv or on a stand-in."""
    path, replicates = context.data("circuit.csv"), 20_000 if full else 4_000
    model = _own_model(path) if path else stand_in_model(context.seed)
    result = kb.bootstrap(
        model, replicates, context.seed, algorithm="extend", n_jobs=context.n_jobs
    )
    checks, boxes, rows = _estimate_checks(model, path is not None), [], []
    low, high = model.bounds.T
    for number in (1, 2):
        T = low + (high - low) * kb.design("lhs", TEST_POINTS, INPUTS, context.seed + number)
        classic, bootstrap, lower = model.variance(T), result.variance(T), result.band(T)[0]
        boxes.append((bootstrap - classic, lower - classic, classic))
        share = float(np.mean(lower > classic))
        checks.append(
            Check(
                f"Test set {number}: the share of points with a significant excess",
                1.0,
                share,
                share == 1 if path else None,
                f"B = {replicates:,}." + ("" if path else " On a stand-in."),
            )
        )
        rows.append([number, *np.quantile(bootstrap / classic, [0, 0.5, 1])])
        if not path:
            squared = (model.predict(T) - kb.problem(STAND_IN)(T)) ** 2
            rows[-1] += [np.mean(squared < 1.96**2 * variance) for variance in (classic, bootstrap)]
    header = ["Test set", "Least ratio", "Median", "Most", "Classic covers", "Bootstrap covers"]
    caption = "Bootstrap over classic variance."
    if not path:
        caption += " The stand-in is known, so the coverage of 95% intervals can be counted too."
    blocks: list[Block] = [
        Text(_about(path)),
        _box_plots(boxes, "" if path else " On a stand-in."),
        Table(header[: len(rows[0])], rows, caption),
    ]
    title = "The bootstrap variance of a circuit simulator" + ("" if path else " (stand-in)")
    return Findings(title, checks, blocks, citation=BOOTSTRAP_VARIANCE)


def _own_model(path: Path) -> kb.Model:
    problem = kb.problem("table", train=path)
    assert problem.train is not None
    if problem.train.X.shape != (RUNS, INPUTS):
        runs, inputs = problem.train.X.shape
        raise kb.InputError(
            f"{path} has {runs} runs of {inputs} inputs, but the paper's data have {RUNS} of "
            f"{INPUTS}. Give the inputs first and the response last, or remove the file."
        )
    return kb.fit(problem.train.X, problem.train.y, scaling="none")


def _about(path: Path | None) -> str:
    if path:
        return f"Ordinary kriging on {path.name}, tested at two Latin hypercube samples."
    return (
        "STAND-IN. The paper's 32 runs of a circuit simulator (Sacks, Welch, Mitchell and Wynn, "
        "1989) are not included. This is the same protocol on a Latin hypercube sample of 32 runs "
        "of the six-input OTL circuit function. To use the real data, put them in circuit.csv, "
        "with the response last, and name its folder in data_dir."
    )


def _estimate_checks(model: kb.Model, comparable: bool) -> list[Check]:
    if not comparable:
        return []
    at_printed = kb.fit(model.X, model.y, scaling="none", theta=THETA)
    return [
        Check.near("β̂ at the paper's θ", MEAN, at_printed.coefficients[0], PRINTED_PRECISION),
        Check.near("σ̂² at the paper's θ", SIGMA2, at_printed.sigma2, PRINTED_PRECISION),
        same_optimum(
            "The objective at the paper's θ, less ours",
            at_printed.objective,
            model.objective,
            f"Our θ̂ is {', '.join(f'{value:.4g}' for value in model.theta)}.",
        ),
    ]


def _box_plots(boxes: list[tuple[Array, Array, Array]], remark: str) -> Plot:
    figure, axes = panels(len(boxes), sharey=True)
    labels = ["bootstrap\n− classic", "lower band\n− classic", "classic"]
    for number, (panel, columns) in enumerate(zip(axes, boxes, strict=True), 1):
        panel.boxplot(columns, tick_labels=labels, flierprops={"markersize": 3})
        panel.axhline(0, color="grey", linewidth=0.6)
        panel.set(title=f"Test set {number}")
    axes[0].set(ylabel="variance")
    return finish("box_plots", figure, f"Figure 13. Each box is of {TEST_POINTS} points.{remark}")
