"""The artificial examples of den Hertog, Kleijnen and Siem (2004): Figures 1 to 12."""

from __future__ import annotations

from typing import TYPE_CHECKING, get_args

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
from krigbench_experiments._den_hertog import (
    EXAMPLES,
    NARROW_BOUNDS,
    WIDE_BOUNDS,
    Algorithm,
    Variances,
    across,
    example_model,
)
from krigbench_experiments._papers import BOOTSTRAP_VARIANCE
from krigbench_experiments._verdicts import same_optimum

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


F4_ESTIMATES = {"β̂": 1.5316, "σ̂²": 2.1994, "θ̂₁": 0.8058, "θ̂₂": 3.2232}
F4_REPLICATES, FEW_REPLICATES = 8_000, 50
STEPS_PER_GAP = 20
PRINTED_PRECISION = 0.005  # of β̂ and σ̂², whose θ is itself rounded


@kb.register("study", "bootstrap")
def bootstrap_examples(context: Context, *, full: bool = False) -> Findings:
    """Bootstrap against classic variance on f1 to f4 (den Hertog, Kleijnen and Siem).

    The replicates are always the paper's. `full` makes the grid of f4 finer.
    """
    seed = context.seed
    models = {name: example_model(name) for name in EXAMPLES}
    points = {name: across(m.bounds, 3 * STEPS_PER_GAP + 1) for name, m in models.items()}
    found = {
        name: Variances.of(models[name], points[name], example.replicates, seed)
        for name, example in EXAMPLES.items()
    }
    few = Variances.of(models["f1"], points["f1"], FEW_REPLICATES, seed)
    f4_model, grid = _f4_model(seed), _f4_grid(41 if full else 25)
    f4 = Variances.of(f4_model, grid.reshape(-1, 2), F4_REPLICATES, seed)
    checks = [
        *_estimate_checks(models, f4_model),
        *_variance_checks({**found, "f4": f4}, few),
        _control(models["f1"], points["f1"], seed),
    ]
    blocks: list[Block] = [
        Text(
            "Four equidistant runs of f1, f2 and f3 at the paper's θ, and a maximin Latin "
            "hypercube of 20 runs of f4, which stands in for the paper's unprinted one. The test "
            "points are drawn as in Section 4.1, with the paper's numbers of replicates."
        ),
        _one_replicate(models["f1"], points["f1"], seed),
        _one_at_a_time(models["f1"], points["f1"], seed),
        _functions(models, f4_model),
        _curves(points, found, few),
        _surfaces(f4_model, grid, f4),
        _sensitivity(points, seed),
    ]
    return Findings(
        "The bootstrap kriging variance on four test functions",
        checks,
        blocks,
        citation=BOOTSTRAP_VARIANCE,
    )


def _f4_model(seed: int) -> kb.Model:
    problem = kb.problem("f4")
    X = problem.from_unit(kb.design("lhd", 20, 2, seed))
    return kb.fit(X, problem(X), scaling="none")


def _f4_grid(side: int) -> Array:
    low, high = kb.problem("f4").bounds.T
    return np.stack(np.meshgrid(*np.linspace(low, high, side).T), axis=-1)


def _estimate_checks(models: dict[str, kb.Model], f4_model: kb.Model) -> list[Check]:
    checks = []
    for name, model in models.items():
        paper = EXAMPLES[name]
        checks += [
            Check.near(
                f"{name}: β̂ at the paper's θ", paper.mean, model.coefficients[0], PRINTED_PRECISION
            ),
            Check.near(
                f"{name}: σ̂² at the paper's θ", paper.sigma2, model.sigma2, PRINTED_PRECISION
            ),
        ]
        free = kb.fit(model.X, model.y, scaling="none")
        claim = f"{name}: the objective at the paper's θ, less the lowest"
        remark = f"The paper's θ̂ is {paper.theta:g}; ours is {free.theta[0]:.4g}."
        checks.append(same_optimum(claim, model.objective, free.objective, remark))
    ours = (f4_model.coefficients[0], f4_model.sigma2, *f4_model.theta)
    return checks + [
        Check(f"f4: {symbol}", printed, float(value), None, "On a stand-in design.")
        for (symbol, printed), value in zip(F4_ESTIMATES.items(), ours, strict=True)
    ]


def _variance_checks(found: dict[str, Variances], few: Variances) -> list[Check]:
    rule = "The share of test points whose 95% band lies above the classic variance."
    checks = [
        Check.at_most("f1, B = 50: the excess is not yet significant", 0.5, few.significant, rule),
        *(
            Check.at_least(f"{name}: the excess is significant", 0.95, variances.significant, rule)
            for name, variances in found.items()
        ),
        Check.at_least(
            "The excess is much larger for f2 than for f1",
            2,
            (found["f2"].ratio - 1) / (found["f1"].ratio - 1),
            "The quotient of their relative excesses, each averaged over the range.",
        ),
    ]
    f1 = found["f1"]
    peaks = f1.classic[:-1].reshape(3, -1).argmax(axis=1) + STEPS_PER_GAP * np.arange(3)
    low, high = peaks[f1.bootstrap[peaks].argsort()[[0, -1]]]
    return [
        *checks,
        Check.at_most(
            "f1: the classic peaks are equally high",
            1.01,
            f1.classic[peaks].max() / f1.classic[peaks].min(),
            "The highest over the lowest.",
        ),
        Check(
            "f1: the bootstrap peaks are not",
            "> 1",
            float(f1.bootstrap[high] / f1.bootstrap[low]),
            bool(f1.lower[high] > f1.upper[low]),
            "The highest over the lowest. Holds if their bands do not overlap.",
        ),
    ]


def _control(model: kb.Model, T: Array, seed: int) -> Check:
    """A bootstrap that was simply too large would pass every claim of an excess, but not this."""
    replicates = EXAMPLES["f1"].replicates
    kept = Variances.of(model, T, replicates, seed, reestimate=False)
    within = round(4 * np.sqrt(2 / replicates), 3)  # four standard errors of a mean square
    claim = "f1 with θ kept: bootstrap ÷ classic variance"
    return Check.near(claim, 1, kept.ratio, within, "By theory; the paper does not print it.")


def _sensitivity(points: dict[str, Array], seed: int) -> Table:
    def ratio(name: str, bounds: tuple[float, float], reestimate: bool = True) -> float:
        model, replicates = example_model(name, bounds), EXAMPLES[name].replicates
        return Variances.of(model, points[name], replicates, seed, "analytic", reestimate).ratio

    spans = [f"θ·range² in [{low:g}, {high:g}]" for low, high in (WIDE_BOUNDS, NARROW_BOUNDS)]
    rows = [
        (
            name,
            ratio(name, WIDE_BOUNDS),
            ratio(name, NARROW_BOUNDS),
            ratio(name, WIDE_BOUNDS, False),
        )
        for name in EXAMPLES
    ]
    return Table(
        ("Function", *spans, "θ not estimated again"),
        rows,
        "Mean bootstrap variance over mean classic variance. With four runs it depends on the "
        "bounds of θ, which the paper does not give. Section 4.1's shortcut of keeping θ only "
        "estimates the classic variance.",
    )


def _one_replicate(model: kb.Model, T: Array, seed: int) -> Plot:
    result = kb.bootstrap(model, 2, seed)
    old = result.y[0]
    refitted = kb.fit(model.X, old, scaling="none", theta=result.theta[0])
    # Simple kriging at the true mean and θ is the process given the old data, but for its σ².
    given = kb.fit(
        model.X, old, "sk", scaling="none", theta=model.theta, mean=model.coefficients[0]
    )
    scatter = (given.sample(T, seed=seed)[0] - given.predict(T)) / np.sqrt(given.sigma2)
    figure, (panel,) = panels()
    new = given.predict(T) + np.sqrt(model.sigma2) * scatter
    panel.plot(T, new, "o", markersize=3, color="C1", label="drawn at the test points")
    panel.plot(model.X, old, "ko", label="drawn at the runs")
    panel.plot(T, refitted.predict(T), color="C0", label="refitted model")
    panel.set(xlabel="x", ylabel="y")
    figure.legend(loc="outside upper center", ncols=3, frameon=False, fontsize="small")
    return finish("one_replicate", figure, "Figure 1. One bootstrap sample for f1, and its model.")


def _one_at_a_time(model: kb.Model, T: Array, seed: int, replicates: int = 200) -> Plot:
    figure, axes = panels(3, sharey=True)
    for panel, algorithm in zip(axes, get_args(Algorithm), strict=True):
        _draw(panel, T, Variances.of(model, T, replicates, seed, algorithm=algorithm), algorithm)
    _add_legend(figure, axes[0])
    caption = (
        f"Figure 2. Drawing one point at a time makes the curve for f1 bumpy (B = {replicates}). "
        "Beside it, the same refits with joint draws, and with the draws integrated out."
    )
    return finish("one_at_a_time", figure, caption)


def _functions(models: dict[str, kb.Model], f4_model: kb.Model) -> Plot:
    figure, axes = panels(4, columns=2)
    for panel, (name, model) in zip(axes, models.items(), strict=False):
        x = across(model.bounds, 400)
        panel.plot(x, kb.problem(name)(x))
        panel.plot(model.X, model.y, "ko")
        panel.set(title=name, xlabel="x")
    grid = _f4_grid(81)
    _map(figure, axes[3], f4_model, grid, kb.problem("f4")(grid.reshape(-1, 2)), "f4")
    return finish("functions", figure, "Figures 3 to 6. The test functions and their runs.")


def _curves(points: dict[str, Array], found: dict[str, Variances], few: Variances) -> Plot:
    figure, axes = panels(4, columns=2)
    _draw(axes[0], points["f1"], few, f"f1, B = {FEW_REPLICATES}")
    for panel, (name, example) in zip(axes[1:], EXAMPLES.items(), strict=True):
        _draw(panel, points[name], found[name], f"{name}, B = {example.replicates:,}")
    _add_legend(figure, axes[0])
    return finish("variances", figure, "Figures 7 to 10. Bootstrap and classic variance.")


def _surfaces(model: kb.Model, grid: Array, f4: Variances) -> Plot:
    figure, axes = panels(2)
    _map(figure, axes[0], model, grid, f4.bootstrap, "bootstrap variance")
    _map(figure, axes[1], model, grid, f4.lower - f4.classic, "lower band − classic variance")
    caption = f"Figures 11 and 12. f4 with B = {F4_REPLICATES:,}; the dots are the runs."
    return finish("f4_variance", figure, caption)


def _draw(panel: Axes, T: Array, variances: Variances, title: str) -> None:
    panel.plot(T, variances.bootstrap, color="C0", label="bootstrap")
    panel.fill_between(T, variances.lower, variances.upper, alpha=0.25, label="its 95% band")
    panel.plot(T, variances.classic, "--", color="C3", label="classic")
    panel.set(title=title, xlabel="x", ylabel="variance")


def _add_legend(figure: Figure, panel: Axes) -> None:
    entries = panel.get_legend_handles_labels()
    figure.legend(*entries, loc="outside upper center", ncols=3, frameon=False)


def _map(
    figure: Figure, panel: Axes, model: kb.Model, grid: Array, values: Array, title: str
) -> None:
    filled = panel.contourf(grid[..., 0], grid[..., 1], values.reshape(grid.shape[:2]), 14)
    figure.colorbar(filled)
    panel.plot(*model.X.T, "o", color="white", markeredgecolor="k", markersize=4, clip_on=False)
    panel.set(title=title, xlabel="x₁", ylabel="x₂")
