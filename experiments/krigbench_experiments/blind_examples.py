"""Examples 1 and 2 of Joseph, Hung and Sudjianto (2008), on the runs that they print."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from krigbench import Model, register
from krigbench.plugin import (
    Candidates,
    Check,
    Context,
    Findings,
    Observations,
    Plot,
    Process,
    TrendFit,
    create,
    model_matrix,
    polynomial_terms,
    root_mean_square,
    term_name,
)
from krigbench_experiments._datasets import SLAP_VALIDATION, errors, printed_runs
from krigbench_experiments._figures import Panel, draw, error_densities, selection_path
from krigbench_experiments._joseph import SEALING_TERMS, SLAP_TERMS, THETA_BOUNDS, entering, fit
from krigbench_experiments._optima import descent_from, random_descents
from krigbench_experiments._papers import BLIND_KRIGING
from krigbench_experiments._verdicts import SAME_OBJECTIVE, as_printed, same_terms, smaller


class Printed(NamedTuple):
    """What the paper reports for an example. Text keeps the number of digits."""

    theta: str
    ordinary_cvpe: str
    terms: tuple[str, ...]
    selected_cvpe: str
    r2: str
    final_theta: str
    final_cvpe: float
    coefficients: str


SEALING = Printed(
    theta="2.75 .26 .02 .01 .01 4.00 .01 .01",
    ordinary_cvpe=".5784",
    terms=SEALING_TERMS,
    selected_cvpe=".4243",
    r2=".86",
    final_theta=".01 .01 .01 .01 4 .24 4 .14",
    final_cvpe=0.2702,
    coefficients="2.18 -.44 -.48 .39 .21 .19 .30",
)
SLAP = Printed(
    theta="1.17 .01 .23 .01 .01 .71",
    ordinary_cvpe="1.4511",
    terms=SLAP_TERMS,
    selected_cvpe="1.2777",
    r2=".79",
    final_theta=".01 .01 .09 1.32 .01 .46",
    final_cvpe=1.1168,
    coefficients="56.6 1.40 -1.12 .93",
)
SLAP_UNIVERSAL_THETA = ".14 .01 .17 .01 .01 .09"
ROUNDED_THETA = "The printed θ has two decimals."
STARTS = 20


@register("study", "sealing")
def sealing(context: Context, *, full: bool = False) -> Findings:
    """Blind kriging, Example 1: the engine joint's trend, term by term (Figures 2 and 3)."""
    runs = printed_runs("sealing")
    ordinary, blind = fit(runs, "ok"), fit(runs, "blind")
    checks = [
        as_printed("Ordinary kriging: mean", "2.27", ordinary.coefficients),
        *_example(runs, SEALING, ordinary, blind),
        same_terms(
            "The next term, which is refused", ["x6_q"], entering(blind)[len(SEALING.terms) :][:1]
        ),
    ]
    plots = [_half_normal(ordinary), _path(blind, "Figure 3")]
    return Findings("Blind kriging: engine joint sealing", checks, plots, citation=BLIND_KRIGING)


@register("study", "piston_slap")
def piston_slap(context: Context, *, full: bool = False) -> Findings:
    """Blind kriging, Example 2: piston slap noise and its validation runs (Figures 4 and 5)."""
    runs = printed_runs("piston_slap")
    ordinary, blind = fit(runs, "ok"), fit(runs, "blind")
    universal = _at_printed(runs, SLAP_UNIVERSAL_THETA, "linear")
    start, first = blind.facts.path[:2]
    checks = [
        *_example(runs, SLAP, ordinary, blind),
        smaller("The first term raises the CVPE", start.cvpe, first.cvpe),
        _estimate("Universal kriging: θ", SLAP_UNIVERSAL_THETA, runs, "linear", fit(runs, "uk")),
        as_printed(
            "Universal kriging at the paper's θ: coefficients",
            "55.3 1.02 -.15 -.96 .01 -.45 -.31",
            universal.coefficients,
        ),
        as_printed("Universal kriging at the paper's θ: R²", ".254", _linear_r2(universal)),
    ]
    plots = [_path(blind, "Figure 4")]
    if test := SLAP_VALIDATION.read(context):
        printed = _at_printed(runs, SLAP.final_theta, SLAP.terms)
        checks += _validation(runs, test, [ordinary, printed, universal, blind])
        densities = error_densities(
            {"blind": errors(blind, test), "ordinary": errors(ordinary, test)}
        )
        plots.append(draw("error_densities", "Figure 5: errors on the validation runs.", densities))
    else:
        checks.append(SLAP_VALIDATION.skipped("Validation RMSPE and Figure 5"))
    return Findings("Blind kriging: piston slap noise", checks, plots, citation=BLIND_KRIGING)


def _example(runs: Observations, paper: Printed, ordinary: Model, blind: Model) -> list[Check]:
    step = next(step for step in blind.facts.path if step.chosen)
    printed = _at_printed(runs, paper.final_theta, paper.terms)
    return [
        as_printed("Ordinary kriging: θ", paper.theta, ordinary.theta),
        as_printed("Ordinary kriging: CVPE", paper.ordinary_cvpe, ordinary.cvpe),
        same_terms("Terms, in order of entry", paper.terms, blind.terms),
        as_printed("CVPE of that trend at the first θ", paper.selected_cvpe, step.cvpe),
        as_printed("R² of that trend", paper.r2, step.r2),
        _estimate("Final θ", paper.final_theta, runs, paper.terms, blind),
        Check.near(
            "CVPE at the paper's final θ", paper.final_cvpe, printed.cvpe, 0.01, ROUNDED_THETA
        ),
        as_printed("Coefficients at the paper's final θ", paper.coefficients, printed.coefficients),
        Check.at_most("CVPE at our final θ is no worse", paper.final_cvpe, blind.cvpe),
    ]


def _at_printed(runs: Observations, theta: str, trend: str | tuple[str, ...]) -> Model:
    return fit(runs, "uk", trend=trend, theta=[float(word) for word in theta.split()])


def _estimate(
    claim: str, theta: str, runs: Observations, trend: str | tuple[str, ...], ours: Model
) -> Check:
    printed = _at_printed(runs, theta, trend)
    nearest = fit(runs, "uk", trend=trend, optimizer=descent_from(printed.theta))
    remark = (
        f"The objective, which is minimised, is {printed.objective:.3f} at the paper's θ "
        f"and {ours.objective:.3f} at ours. A descent from the paper's ends at "
        f"{nearest.objective:.3f}"
    )
    if printed.objective - nearest.objective < SAME_OBJECTIVE:
        remark += ", so the paper's search ended in a local optimum."
    else:
        starts = random_descents(STARTS, len(printed.theta))
        worst = max(fit(runs, "uk", trend=trend, optimizer=each).objective for each in starts)
        remark += (
            f", and the worst of {STARTS} from random starts at {worst:.3f}. So the paper's θ is "
            "no optimum of this likelihood; its search may have stopped early."
        )
    return as_printed(claim, theta, ours.theta, remark)


def _linear_r2(model: Model) -> float:
    """About the model's own constant, which is what gives the paper's value."""
    terms = polynomial_terms("linear", len(model.names))
    centred = model.y - model.coefficients[0]
    rest = centred - model_matrix(model.runs.unit, terms) @ model.coefficients[1:]
    return 1 - float(rest @ rest / (centred @ centred))


def _validation(runs: Observations, test: Observations, models: list[Model]) -> list[Check]:
    """`printed` is blind kriging at the paper's θ, and `blind` at ours."""
    ordinary, printed, universal, blind = (root_mean_square(errors(m, test)) for m in models)

    def rmspe(claim: str, paper: float, model: Model) -> Check:
        found = errors(model, test)
        ours, steps = root_mean_square(found), np.random.default_rng(0).uniform(-1, 1, (STARTS, 6))
        thetas = (model.theta + steps / 200).clip(*THETA_BOUNDS)
        rounded = (fit(runs, "uk", trend=model.terms, theta=theta) for theta in thetas)
        moved = max(abs(root_mean_square(errors(each, test)) - ours) for each in rounded)
        remark = (
            "The model agrees with the paper's in all that is printed, and rounding its θ moves "
            f"this by at most {moved:.3f}. That points to the validation runs, which the "
            f"paper does not print. Another {len(found)} would move it by about "
            f"{np.std(found**2) / (2 * ours * np.sqrt(len(found))):.2f}."
        )
        return Check.near(f"RMSPE, {claim}", paper, ours, 0.01, remark)

    return [
        rmspe("ordinary", 1.3626, models[0]),
        rmspe("blind at the paper's θ", 1.0038, models[1]),
        rmspe("universal at the paper's θ", 1.5109, models[2]),
        as_printed("Gain of blind over ordinary, %", "26", 100 * (1 - printed / ordinary)),
        smaller("Blind at our θ beats ordinary", blind, ordinary),
        smaller("Ordinary beats universal", ordinary, universal),
    ]


def _half_normal(ordinary: Model) -> Plot:
    process = ordinary.surrogate
    assert isinstance(process, Process)
    pool = Candidates.up_to(process.runs, degree=2, order=2)
    coefficients = create("selection", "bayes").coefficients(TrendFit.of(process, ()), pool)
    size = np.abs(coefficients) * process.response.scale
    order = np.argsort(size)
    quantiles = ndtri(0.5 + 0.5 * (np.arange(len(size)) + 0.5) / len(size))
    largest = {
        term_name(pool.terms[order[at]], ordinary.names): (quantiles[at], size[order[at]])
        for at in range(-3, 0)
    }
    dots = {"effects": (quantiles, size[order])}
    panel = Panel(quantiles, {}, "half-normal quantile", "|β̂|", dots=dots, notes=largest)
    caption = f"Figure 2: the {len(size)} posterior coefficients before any term has entered."
    return draw("half_normal", caption, panel)


def _path(blind: Model, figure: str) -> Plot:
    path = blind.facts.path
    cvpe = selection_path(path, blind.cvpe)
    r2 = Panel(cvpe.x, {"R²": [step.r2 for step in path]}, ylabel="R²", marker="o")
    caption = f"{figure}: the trend by step at the first θ. The final model estimates θ again."
    return draw("selection_path", caption, cvpe, r2)
