"""Figures 1 to 7 of Joseph's "Limit Kriging": seven runs of a curve, and the pull of the mean."""

from collections.abc import Mapping

import numpy as np

import krigbench as kb
from krigbench.plugin import Array, Check, Context, Findings, Mask, Plot, root_mean_square
from krigbench_experiments._figures import Panel, draw
from krigbench_experiments._papers import LIMIT_KRIGING
from krigbench_experiments._verdicts import as_printed, everywhere, smaller

DESIGN = (np.arange(7)[:, None] + 0.5) / 7
GRID = np.linspace(0, 1, 701)[:, None]
# The paper's (x₂, x₃), (x₄, x₅) and (x₆, x₇): a trough, a crest and a trough of the cosine.
INTERVALS = [np.linspace(DESIGN[at], DESIGN[at + 1], 101) for at in (1, 3, 5)]
THETAS, SINE_THETAS, PRIOR_MEAN = (136.1, 300.0), (100.0, 300.0, 500.0, 700.0), -0.01


@kb.register("study", "limit_figures")
def limit_figures(context: Context, *, full: bool = False) -> Findings:
    """Limit kriging: the pull towards the mean, and its removal (Figures 1 to 7)."""
    parts = [_simple(), _limit(), _other_means(), _intrinsic(), _sine()]
    checks = [check for found, _ in parts for check in found]
    return Findings(
        "Limit kriging: Figures 1 to 7", checks, [plot for _, plot in parts], citation=LIMIT_KRIGING
    )


def _fit(predictor: str, curve: str = "damped_cosine", **options: object) -> kb.Model:
    return kb.fit(DESIGN, kb.problem(curve)(DESIGN), {"name": predictor, **options}, scaling="none")


def _panel(models: Mapping[str, kb.Model], title: str, curve: str = "damped_cosine") -> Panel:
    truth = kb.problem(curve)
    lines = {"true": truth(GRID)} | {name: model.predict(GRID) for name, model in models.items()}
    return Panel(GRID[:, 0], lines, "x", "y", title, dots={"runs": (DESIGN, truth(DESIGN))})


def _interval_errors(model: kb.Model) -> Array:
    truth = kb.problem("damped_cosine")
    return np.array([root_mean_square(truth(x) - model.predict(x)) for x in INTERVALS])


def _is_pulled(model: kb.Model) -> Mask:
    """In each interval, whether the middle sags towards the mean from the chord."""
    left, middle, right = np.array([model.predict(x[::50]) for x in INTERVALS]).T
    return np.abs(middle - PRIOR_MEAN) < np.abs((left + right) / 2 - PRIOR_MEAN)


def _simple() -> tuple[list[Check], Plot]:
    smooth, rough = models = [_fit("sk", theta=theta, mean=PRIOR_MEAN) for theta in THETAS]
    integral = np.trapezoid(kb.problem("damped_cosine")(GRID), GRID[:, 0])
    estimate = _fit("ok", theta_bounds=(1, 10_000)).theta[0]
    worse = _interval_errors(rough) > _interval_errors(smooth)
    checks = [
        as_printed("The function's mean", "-.01", float(integral)),
        everywhere("Simple kriging sags at θ = 300", _is_pulled(rough), "intervals"),
        everywhere("It is worse there than at θ = 136.1", worse, "intervals"),
        Check.at_least("The likelihood's θ", 300, estimate, "The likelihood is flat out there."),
    ]
    panels = [_panel({"simple": m}, f"θ = {m.theta[0]:g}") for m in models]
    return checks, draw("simple_kriging", f"Figures 1 and 2: μ = {PRIOR_MEAN}.", *panels)


def _limit() -> tuple[list[Check], Plot]:
    ordinary, limit = ([_fit(name, theta=theta) for theta in THETAS] for name in ("ok", "lk"))
    better = np.less([*map(_interval_errors, limit)], [*map(_interval_errors, ordinary)])
    checks = [
        as_printed(
            "Ordinary kriging's mean", "-.01 -.01", np.array([m.coefficients[0] for m in ordinary])
        ),
        everywhere("Limit kriging is better in those intervals, at both θ", better, "cases"),
        *(_far_field(theta) for theta in (300.0, 30.0)),
    ]
    panels = [
        _panel({"ordinary": ok, "limit": lk}, f"θ = {theta:g}")
        for theta, ok, lk in zip(THETAS, ordinary, limit, strict=True)
    ]
    return checks, draw("limit_kriging", "Figures 3 and 4.", *panels)


def _far_field(theta: float) -> Check:
    model = _fit("lk", theta=theta)
    claim = f"Far to the left, limit kriging gives the nearest run's y, at θ = {theta:g}"
    remark = "The exact limit is (R⁻¹y)₁/(R⁻¹1)₁, which is y₁ only if R is nearly diagonal."
    return Check.near(claim, float(model.y[0]), model.predict([[-100.0]])[0], 0.01, remark)


def _other_means() -> tuple[list[Check], Plot]:
    models = {mean: _fit("sk", theta=THETAS[1], mean=mean) for mean in (-0.5, PRIOR_MEAN, 0.5)}
    low, usual, high = map(_interval_errors, models.values())
    checks = [
        everywhere("μ = −0.5 helps in (x₂, x₃) and (x₆, x₇)", (low < usual)[::2], "intervals"),
        smaller("μ = 0.5 helps in (x₄, x₅)", high[1], usual[1], "The RMSPE in that interval."),
    ]
    panels = [_panel({"simple": models[mean]}, f"μ = {mean}") for mean in (-0.5, 0.5)]
    return checks, draw("other_means", f"Figure 5: θ = {THETAS[1]:g}.", *panels)


def _intrinsic() -> tuple[list[Check], Plot]:
    model = _fit("intrinsic", exponent=0.5, theta=1.0)
    check = everywhere("Intrinsic kriging sags too", _is_pulled(model), "intervals")
    return [check], draw("intrinsic", "Figure 6: γ(h) = √|h|.", _panel({"intrinsic": model}, ""))


def _sine() -> tuple[list[Check], Plot]:
    panels = [
        _panel(
            {"ordinary": _fit("ok", "sin2x", theta=t), "limit": _fit("lk", "sin2x", theta=t)},
            f"θ = {t:g}",
            "sin2x",
        )
        for t in SINE_THETAS
    ]
    limit, ordinary = (
        np.array([np.subtract(panel.lines[name], panel.lines["true"]) for panel in panels])
        for name in ("limit", "ordinary")
    )
    better = (limit**2).mean(axis=1) < (ordinary**2).mean(axis=1)
    limit_moves, ordinary_moves = (np.ptp(errors, axis=0).mean() for errors in (limit, ordinary))
    spread = "The range of the prediction over θ, averaged over x."
    checks = [
        everywhere("On sin 2x, limit kriging has the lower RMSPE", better, "values of θ"),
        smaller("It varies less with θ", limit_moves, ordinary_moves, spread),
    ]
    return checks, draw("sine", "Figure 7: sin 2x.", *panels)
