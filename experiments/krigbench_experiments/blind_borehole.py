"""Example 3 of Joseph, Hung and Sudjianto (2008)."""

import numpy as np

import krigbench as kb
from krigbench.plugin import Check, Context, Findings, Observations, Plot, root_mean_square
from krigbench_experiments._datasets import designed, errors, uniform
from krigbench_experiments._figures import Panel, draw, error_densities
from krigbench_experiments._joseph import THETA_BOUNDS, fit
from krigbench_experiments._optima import random_descents
from krigbench_experiments._papers import BLIND_KRIGING
from krigbench_experiments._verdicts import as_printed, same_terms, sampled_rmspe, smaller

TABLE_3 = {"blind": 5.5, "ordinary": 9.7, "linear trend": 11.3, "quadratic trend": 18.0}


@kb.register("study", "borehole")
def borehole(context: Context, *, full: bool = False) -> Findings:
    """Blind kriging, Example 3: borehole on 27 runs (Table 3, Figures 6 and 7)."""
    problem = kb.problem("borehole")
    runs, test = designed(problem, "table27", 27), uniform(problem, 20_000, context.seed)
    blind = fit(runs, "blind")
    others = [fit(runs, "ok"), fit(runs, "uk"), fit(runs, "uk", trend="pure_quadratic")]
    found = {name: errors(m, test) for name, m in zip(TABLE_3, [blind, *others], strict=True)}
    ranking = ", ".join(sorted(found, key=lambda name: root_mean_square(found[name])))
    robustness, by_theta = _misspecified(runs, test, blind.terms)
    remarks = {"quadratic trend": _other_optima(runs, test)}
    checks = [
        same_terms("Terms", ["x1_l"], blind.terms),
        as_printed("Coefficients", "93.4 60.1", blind.coefficients),
        as_printed("Final θ", ".31 .01 .01 .09 .01 .08 .07 .02", blind.theta),
        *(
            sampled_rmspe(f"RMSPE, {name}", TABLE_3[name], found[name], 1000, remarks.get(name, ""))
            for name in found
        ),
        Check("From best to worst", ", ".join(TABLE_3), ranking, ranking == ", ".join(TABLE_3)),
        *robustness,
    ]
    densities = error_densities({name: found[name] for name in ("blind", "ordinary")})
    caption = f"Figure 6: errors at {len(test.y):,} uniform points."
    plots = [draw("error_densities", caption, densities), by_theta]
    return Findings("Blind kriging: borehole", checks, plots, citation=BLIND_KRIGING)


def _other_optima(runs: Observations, test: Observations) -> str:
    models = [fit(runs, "uk", trend="pure_quadratic", optimizer=o) for o in random_descents(20, 8)]
    optima = {round(model.objective, 1): model for model in models}.values()
    found = [root_mean_square(errors(model, test)) for model in optima]
    return (
        f"The paper gives no θ. With 17 coefficients for 27 runs the likelihood has many optima: "
        f"{len(models)} descents end in {len(found)}, whose RMSPEs range from {min(found):.1f} to "
        f"{max(found):.1f}. Ours is at the best."
    )


def _misspecified(
    runs: Observations, test: Observations, terms: tuple[str, ...]
) -> tuple[list[Check], Plot]:
    thetas = np.linspace(*THETA_BOUNDS, 21)
    blind, ordinary = (
        np.array(
            [
                root_mean_square(errors(fit(runs, "uk", trend=trend, theta=theta), test))
                for theta in thetas
            ]
        )
        for trend in (terms, ())
    )
    ratio = float(np.median(blind / ordinary))
    checks = [
        Check.near("At a wrong θ, blind has about half the RMSPE", 0.5, ratio, 0.2, "The median."),
        smaller("Blind varies less with θ", np.ptp(blind), np.ptp(ordinary), "Range of the RMSPE."),
    ]
    panel = Panel(thetas, {"blind": blind, "ordinary": ordinary}, "θ, for every input", "RMSPE")
    caption = "Figure 7: θ is fixed across its bounds, and blind kriging keeps its trend."
    return checks, draw("misspecified_theta", caption, panel)
