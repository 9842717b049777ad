"""The summary and report of a model of a curve, or of several responses."""

import numpy as np

from krigbench.data.arrays import Array
from krigbench.data.errors import listing
from krigbench.gp.posterior import LEVEL, Forecast
from krigbench.models.model import Model
from krigbench.plugin.blocks import Block, Plot, Text
from krigbench.report.figures import COLOURS, finish, panels, short_apart
from krigbench.report.wording import MOST_LISTED, counted, number

_TICKS = 5


def curve_lines(model: Model) -> list[tuple[str, str]]:
    runs, errors = model.runs, np.atleast_1d(model.cvpe)
    lines = [
        ("Inputs", listing((runs.names[j] for j in runs.coding.varying), MOST_LISTED)),
        ("Target", f"{runs.target}: {len(errors)} responses, from {counted(len(runs.y), 'run')}"),
    ]
    if np.isfinite(errors).all():
        spreads = np.nanstd(runs.y, axis=0)
        share = np.linalg.norm(errors) / np.linalg.norm(spreads)
        worst = int(errors.argmax())
        lines.append(
            (
                "CVPE",
                f"{number(np.sqrt(np.mean(errors**2)))}, or {share:.1%} of the spread between "
                f"runs; largest at {model.responses[worst]}, {number(errors[worst])} "
                "(leave-one-out; optimistic, because the fit saw all runs)",
            )
        )
    return lines + [("Note", note) for note in model.notes]


def curve_plots(model: Model, tested: tuple[Array, Forecast] | None) -> list[Block]:
    """`tested` holds responses that the model has not seen, run by run, and their forecast."""
    k = len(model.responses)
    if tested and np.isfinite(model.y).all() and len(tested[0]) % k == 0:
        observed, (mean, _, lower, upper) = (
            tested[0].reshape(-1, k),
            np.reshape(tested[1], (4, -1, k)),
        )
        source = "runs that the model has not seen"
    else:
        errors, standardised = model._loo
        sd = np.abs(np.divide(errors, standardised, out=0 * errors, where=standardised != 0))
        observed, source = model.y, "runs that were left out one at a time"
        mean, _, lower, upper = Forecast.normal(observed - errors, sd**2, LEVEL)
    if not np.isfinite(mean).any():
        return [Text("This predictor gives no leave-one-out errors. Set folds=5.")]
    return [
        _examples(model, observed, mean, lower, upper, source),
        _errors(model, observed, mean, source),
    ]


def _examples(
    model: Model, observed: Array, mean: Array, lower: Array, upper: Array, source: str
) -> Plot:
    order = np.argsort(np.nanmean((observed - mean) ** 2, axis=1))
    figure, axes = panels(3, sharey=True)
    chosen = {"best": order[0], "median": order[len(order) // 2], "worst": order[-1]}
    for panel, (title, row) in zip(axes, chosen.items(), strict=True):
        along = np.arange(observed.shape[1])
        panel.fill_between(along, lower[row], upper[row], color=COLOURS[0], alpha=0.25, linewidth=0)
        panel.plot(mean[row], color=COLOURS[0], label="predicted")
        panel.plot(observed[row], color="black", linestyle=":", label="run")
        panel.set(title=f"The {title} prediction", **_ticks(model))
    axes[0].legend(frameon=False)
    caption = f"Three of the {len(order)} {source}, with their 95% intervals."
    return finish("curves", figure, caption)


def _errors(model: Model, observed: Array, mean: Array, source: str) -> Plot:
    figure, (panel,) = panels()
    panel.plot(
        np.nanstd(observed, axis=0), color="black", linestyle=":", label="spread of the runs"
    )
    panel.plot(np.sqrt(np.nanmean((observed - mean) ** 2, axis=0)), color=COLOURS[0], label="error")
    panel.set(ylim=(0, None), ylabel="root mean square", **_ticks(model))
    panel.legend(frameon=False)
    return finish("error_along_curve", figure, f"The error of each response, on {source}.")


def _ticks(model: Model) -> dict[str, list[int] | list[str]]:
    places = np.unique(np.linspace(0, len(model.responses) - 1, _TICKS).round().astype(int))
    return {
        "xticks": places.tolist(),
        "xticklabels": short_apart([model.responses[at] for at in places], 10),
    }
