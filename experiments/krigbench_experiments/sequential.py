"""The question that den Hertog et al. leave open: does the bootstrap variance pick better runs?"""

from itertools import product

import numpy as np
from scipy.optimize import minimize
from scipy.special import stdtrit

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
from krigbench_experiments._papers import BOOTSTRAP_VARIANCE

PROBLEMS = ("branin", "f4")
VARIANCES = ("classic", "bootstrap")
# Each rule is judged by what it is for.
MEASURES = {"variance": "RMSPE", "improvement": "best y − minimum"}
SIZES = np.arange(10, 31, 2)
# A smaller share of sd(y) counts as this, so that one lucky run cannot rule a mean of logarithms.
NEGLIGIBLE = 1e-5

Curves = dict[tuple[str, str, str], Array]  # by problem, rule and variance: (seeds, sizes)


@kb.register("study", "sequential")
def sequential(context: Context, *, full: bool = False) -> Findings:
    """Sequential designs by classic against bootstrap variance, on Branin and f4."""
    count, replicates = (50, 500) if full else (16, 100)
    seeds = range(context.seed, context.seed + count)
    arms = list(product(PROBLEMS, MEASURES, VARIANCES))
    found = context.map(_progress, [(*arm, replicates, seed) for arm in arms for seed in seeds])
    curves = dict(zip(arms, np.reshape(found, (len(arms), count, -1)), strict=True))
    checks, rows = [], []
    for name, rule in product(PROBLEMS, MEASURES):
        # Over the whole way: at its end, both may have found the optimum.
        classic, bootstrap = (_typical(curves[name, rule, kind].T[1:]) for kind in VARIANCES)
        checks.append(_compare(f"{name}, {rule} rule: {MEASURES[rule]}", bootstrap / classic))
        wins = f"{(bootstrap < classic).sum()} of {count}"
        rows.append((name, rule, MEASURES[rule], _typical(classic), _typical(bootstrap), wins))
    blocks: list[Block] = [
        Text(
            f"Ordinary kriging starts from a random Latin hypercube of {SIZES[0]} runs, and adds "
            f"one at a time up to {SIZES[-1]}. Both variances start from the same {count} designs; "
            f"the bootstrap makes {replicates} replicates at each step. The intervals are paired "
            "t intervals of the log ratio, with no allowance for making four comparisons."
        ),
        Table(
            ("Problem", "Rule", "Measure", "Classic", "Bootstrap", "Bootstrap is better in"),
            rows,
            f"Geometric means over the seeds and over the sizes from {SIZES[1]} to {SIZES[-1]}.",
        ),
        _plot(curves),
    ]
    return Findings(
        "Classic against bootstrap variance in sequential design",
        checks,
        blocks,
        citation=BOOTSTRAP_VARIANCE,
    )


def _progress(name: str, rule: str, variance: str, replicates: int, seed: int) -> Array:
    """The rule's measure after each of the sizes."""
    problem = kb.problem(name)
    design = {"name": "sequential", "rule": rule, "variance": variance, "replicates": replicates}
    # Small maximin designs hardly differ by seed, which would make the intervals too narrow.
    unit = kb.design(design, SIZES[-1], 2, seed, problem, start="lhs", initial=SIZES[0])
    X = problem.from_unit(unit)
    T = problem.from_unit(kb.design("factorial", 50**2, 2, centred=True))
    y, truth = problem(X), problem(T)
    if rule == "variance":
        errors = np.array([kb.fit(X[:n], y[:n]).predict(T) - truth for n in SIZES])
        measure = np.sqrt((errors**2).mean(axis=1))
    else:
        lowest = minimize(lambda x: problem(x)[0], T[truth.argmin()], bounds=problem.bounds).fun
        measure = np.minimum.accumulate(y)[SIZES - 1] - lowest
    return np.maximum(measure, NEGLIGIBLE * truth.std())


def _typical(values: Array) -> Array:
    return np.exp(np.log(values).mean(axis=0))


def _interval(values: Array) -> tuple[Array, Array]:
    """The 95% confidence interval of the geometric mean over the first axis."""
    count = len(values)
    factor = np.exp(stdtrit(count - 1, 0.975) * np.log(values).std(axis=0, ddof=1) / count**0.5)
    return _typical(values) / factor, _typical(values) * factor


def _compare(subject: str, ratios: Array) -> Check:
    low, high = _interval(ratios)
    finding = "The difference is within noise"
    if not low <= 1 <= high:
        finding = f"The {'bootstrap' if high < 1 else 'classic'} variance does better"
    remark = f"{finding}: the 95% interval is {low:.2f} to {high:.2f}."
    return Check(f"{subject}, bootstrap ÷ classic", "open", float(_typical(ratios)), None, remark)


def _plot(curves: Curves) -> Plot:
    figure, axes = panels(4, columns=2)
    for panel, (name, rule) in zip(axes, product(PROBLEMS, MEASURES), strict=True):
        for variance in VARIANCES:
            panel.semilogy(SIZES, _typical(curves[name, rule, variance]), label=variance)
            panel.fill_between(SIZES, *_interval(curves[name, rule, variance]), alpha=0.2)
        title = f"{name}, {rule} rule"
        panel.set(title=title, xlabel="runs", ylabel=MEASURES[rule], xticks=SIZES[::2])
    axes[0].legend(frameon=False)
    caption = (
        "Geometric means over the seeds, with 95% intervals. "
        f"A value below {NEGLIGIBLE:g} times the standard deviation of y counts as that."
    )
    return finish("progress", figure, caption)
