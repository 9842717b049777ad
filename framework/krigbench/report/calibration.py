"""The page of a calibration."""

import os
from typing import TYPE_CHECKING

from krigbench.analysis.calibration.calibration import Calibration
from krigbench.analysis.calibration.sentences import estimate
from krigbench.data.arrays import Array
from krigbench.data.errors import listing
from krigbench.plugin.blocks import Block, Heading, Plot, Table, Text
from krigbench.report.calibration_plots import against_forecast, marginals, pairs, residuals

if TYPE_CHECKING:
    import pandas as pd

TABLES = ("draws.csv", "summary.csv", "forecast.csv")
_ASIDE = ("Sampling", "Data", "Fit")


def title(found: Calibration) -> str:
    return f"Calibration of {listing((each.name for each in found.reading.inputs), 4)}"


def write_report(found: Calibration, path: str | os.PathLike[str]) -> None:
    from krigbench.report.page import write_page

    write_page(path, title(found), page(found, found.suggest(5) if found.needs_runs else None))


def page(found: Calibration, runs: "pd.DataFrame | None" = None) -> list[Block]:
    aside = (*_ASIDE, *["Surrogate"] * (not found.needs_runs))
    return [
        *(Text(text, lead=True) for label, text in found.lines if label not in aside),
        *(Text(text) for label, text in found.lines if label in aside),
        Heading("The unknowns and the measurements"),
        unknowns(found),
        *plots(found),
        *([Heading("Runs that would help"), *next_runs(runs)] if runs is not None else []),
    ]


def plots(found: Calibration) -> list[Plot]:
    reading = found.reading
    return [marginals(reading), *pairs(reading), against_forecast(found), residuals(reading)]


def frames(found: Calibration, points: Array | None = None) -> dict[str, "pd.DataFrame"]:
    """By file. The forecast is at `points`, or else at each setting that was measured."""
    import pandas as pd

    measured = found.posterior.likelihood.measured
    X, k = measured.settings if points is None else points, len(measured.responses)
    forecast, columns = found.forecast(X), measured.control_space.decode(X.repeat(k, axis=0))
    added = {word: getattr(forecast, word).ravel() for word in ("mean", "sd", "lower", "upper")}
    for name, cells in ({"response": measured.responses * len(X)} | added).items():
        columns[name + "_" * (name in columns)] = list(cells)
    return dict(zip(TABLES, (found.draws, found.summary, pd.DataFrame(columns)), strict=True))


def unknowns(found: Calibration) -> Table:
    reading, likelihood = found.reading, found.posterior.likelihood
    rows = [
        [
            each.name,
            estimate(reading, j),
            reading.verdicts[j],
            f"{reading.widths[j]:.0%}",
            law.words,
        ]
        for j, each in enumerate(reading.inputs)
        for law in [likelihood.priors[likelihood.unknowns[j]]]
    ]
    header = ["Unknown", "Median (95% interval)", "Verdict", "Share of prior", "Prior"]
    return Table(header, rows)


def next_runs(runs: "pd.DataFrame | None") -> list[Block]:
    if runs is None:
        return []
    caption = "Make these runs, fit again, and calibrate again. The first helps most."
    return [Table(list(runs), runs.astype(object).to_numpy().tolist(), caption)]
