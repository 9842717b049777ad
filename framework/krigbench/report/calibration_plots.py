"""The plots of a calibration."""

from itertools import combinations

import numpy as np

from krigbench.analysis.calibration.calibration import Calibration
from krigbench.analysis.calibration.reading import BLAMED, Reading
from krigbench.data.arrays import Array
from krigbench.plugin.blocks import Plot
from krigbench.report.figures import (
    COLOURS,
    GUIDE,
    finish,
    fixed_panels,
    panels,
    short,
    short_apart,
)

_MOST_UNKNOWNS, _MOST_PAIRS, _MOST_PANELS = 24, 12, 6
_SHOWN_DRAWS, _STEPS, _MOST_NAMES = 1000, 60, 15
_PRIOR, _LOWEST = "#c3c9d4", 0.15  # its colour, and its least height beside the posterior


def marginals(reading: Reading) -> Plot:
    shown = np.sort(np.argsort(reading.widths)[:_MOST_UNKNOWNS])
    figure, axes = fixed_panels(len(shown), 4)
    for panel, j in zip(axes, shown, strict=True):
        each, x, prior = reading.inputs[j], reading.X[:, j], reading.prior[:, j]
        (before, edges), (after, own) = (_density(values, each.discrete) for values in (prior, x))
        raised = max(_LOWEST * after.max() / before.max(), 1)
        panel.stairs(raised * before, edges, fill=True, color=_PRIOR)
        panel.stairs(after, own, fill=True, alpha=0.6, linewidth=1, ec=COLOURS[0], fc=COLOURS[0])
        if each.levels:
            panel.set_xticks(range(len(each.levels)), short_apart(each.levels, 8))
        panel.set(xlabel=short(each.name, 24), yticks=[])
    caption = "Each unknown's prior (grey) and posterior (blue). A sharp one is cut down in height."
    return finish("unknowns", figure, caption)


def _density(values: Array, whole: bool) -> tuple[Array, Array]:
    low, high = np.quantile(values, [0.001, 0.999])
    if (whole and high - low < _STEPS) or high - low < 1e-12 * abs(high):
        return np.histogram(values, np.arange(round(low) - 0.5, round(high) + 1), density=True)
    return np.histogram(values, min(len(values) // 40 + 5, 30), (low, high), density=True)


def pairs(reading: Reading) -> list[Plot]:
    X = reading.X[:_SHOWN_DRAWS]
    usable = [j for j, each in enumerate(reading.inputs) if not each.levels and np.ptp(X[:, j])]
    every = list(combinations(usable, 2))
    if not every:
        return []
    ranks = np.abs(np.corrcoef(X.argsort(axis=0).argsort(axis=0), rowvar=False))
    shown = sorted(sorted(every, key=lambda pair: -ranks[pair])[:_MOST_PAIRS])
    figure, axes = fixed_panels(len(shown), 3)
    for panel, (a, b) in zip(axes, shown, strict=True):
        panel.plot(X[:, a], X[:, b], ".", markersize=2.5, alpha=0.35, color=COLOURS[0])
        names = (short(reading.inputs[j].name, 20) for j in (a, b))
        panel.set(**dict(zip(("xlabel", "ylabel"), names, strict=True)))
    which = f"the {len(shown)} most related pairs" if len(shown) < len(every) else "pairs"
    caption = f"Draws of {which} of unknowns. A thin ridge means that only a combination is known."
    return [finish("pairs", figure, caption)]


def against_forecast(found: Calibration) -> Plot:
    """Along a curve, along the only control that varies, or else measurement by measurement."""
    likelihood = found.posterior.likelihood
    measured, sd = likelihood.measured, np.median(likelihood.noise(found.posterior.z), axis=0)
    settings, space = measured.settings, measured.control_space
    varying = np.flatnonzero(np.ptp(settings, axis=0))
    curve = likelihood.model.runs.curve
    along = not curve and len(varying) == 1 and not space.inputs[varying[0]].discrete
    by_setting = curve or len(settings) == 1
    if along:
        x, settings = settings[measured.setting, varying[0]], np.repeat(settings[:1], _STEPS, 0)
        settings[:, varying[0]] = grid = np.linspace(x.min(), x.max(), _STEPS)
    forecast = found.forecast(settings)
    bands = np.reshape([forecast.mean, forecast.lower, forecast.upper], (3, len(settings), -1))
    keys = measured.setting if by_setting else measured.response
    shown = np.unique(keys)[:_MOST_PANELS]
    figure, axes = panels(len(shown))
    for panel, key in zip(axes, shown, strict=True):
        at = np.flatnonzero(keys == key)
        if along or curve:
            places = x[at] if along else measured.response[at] + 1
            line = grid if along else np.arange(bands.shape[2]) + 1
            mean, lower, upper = bands[:, :, key] if along else bands[:, key]
            panel.fill_between(line, lower, upper, color=COLOURS[0], alpha=0.3, linewidth=0)
            panel.plot(line, mean, color=COLOURS[0], linewidth=1)
            panel.set_xlabel(short(space.names[varying[0]]) if along else "column of the curve")
        else:
            places = np.arange(len(at)) + 1
            mean, lower, upper = bands[:, measured.setting[at], measured.response[at]]
            panel.vlines(places, lower, upper, color=COLOURS[0], alpha=0.3, linewidth=7)
            panel.plot(places, mean, "_", color=COLOURS[0], markersize=8)
            if by_setting and len(at) <= _MOST_NAMES:
                names = [short(measured.responses[j], 14) for j in measured.response[at]]
                panel.set_xticks(places, names, rotation=45, ha="right")
            else:
                panel.set_xlabel("response" if by_setting else "setting, in the controls' order")
        panel.errorbar(places, measured.y[at], 2 * sd[at], fmt=".", color=COLOURS[1], linewidth=0.8)
        if not by_setting:
            panel.set_ylabel(short(measured.responses[key]))
        elif len(shown) > 1:
            panel.set_title(short(measured.setting_name(key)), fontsize="medium")
    caption = (
        "The measurements with twice their sd (orange; repeats are averaged), and the forecast of "
        "reality with its 95% interval (blue)."
    )
    rest = f" Only the first {len(shown)} of {len(np.unique(keys))} are shown."
    return finish("forecast", figure, caption + rest * (len(np.unique(keys)) > len(shown)))


def residuals(reading: Reading) -> Plot:
    scores = reading.misfit.scores
    figure, (panel,) = panels()
    colours = np.where(np.abs(scores) > BLAMED, COLOURS[1], COLOURS[0])
    panel.scatter(np.arange(len(scores)) + 1, scores, 14, colours)
    for edge in (-2, 0, 2):
        panel.axhline(edge, **GUIDE)
    panel.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    panel.set(xlabel="measurement, by response and setting", ylabel="residual ÷ its sd")
    caption = (
        "Each measurement less the simulator at its best setting, without any discrepancy. The sd "
        "holds the surrogate's error too. A simulator that fits leaves a shapeless band within ±2."
    )
    return finish("residuals", figure, caption)
