"""`calibrate`, and what it returns."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from krigbench.analysis.calibration import forecasting, sentences
from krigbench.analysis.calibration.inference import Posterior, explore, infer
from krigbench.analysis.calibration.measurements import Errors, Measurements
from krigbench.analysis.calibration.next_runs import Blur, next_runs
from krigbench.analysis.calibration.reading import Reading
from krigbench.data.arrays import Array, Points
from krigbench.data.distributions import Distribution, distributions_of
from krigbench.data.errors import InputError, listing
from krigbench.data.limits import check_count
from krigbench.data.progress import watched
from krigbench.gp.posterior import Forecast
from krigbench.gp.threads import threads_for
from krigbench.models.model import Model, check_level, check_model
from krigbench.plugin import registry

if TYPE_CHECKING:
    import pandas as pd

Priors = Mapping[str, Any] | Sequence[Distribution] | None
DRAWS, _LEAST_DRAWS, _MOST_DRAWS = 2000, 200, 100_000
_MOST_SUGGESTED, _MOST_COMPARED = 200, 400


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """What `calibrate` found."""

    posterior: Posterior

    @property
    def draws(self) -> "pd.DataFrame":
        """Equally weighted draws of the unknowns. `propagate` takes them as a distribution."""
        likelihood = self.posterior.likelihood
        frame = self._frame(likelihood.inputs(self.posterior.z))
        return frame.drop(columns=list(self.controls))

    @property
    def summary(self) -> "pd.DataFrame":
        """A row for each unknown, with its 95% interval, and that as a share of its prior."""
        import pandas as pd

        reading, X = self.reading, self.reading.X
        numbers = {"median": np.median(X, axis=0), "lower": reading.intervals[0]}
        numbers |= {"upper": reading.intervals[1], "mean": X.mean(axis=0), "sd": X.std(axis=0)}
        labelled = [bool(each.levels) for each in reading.inputs]
        return pd.DataFrame(
            {
                "unknown": [each.name for each in reading.inputs],
                **{name: np.where(labelled, np.nan, x) for name, x in numbers.items()},
                "share_of_prior": reading.widths,
                "verdict": reading.verdicts,
                "r_hat": self.posterior.r_hat,
            }
        )

    @property
    def notes(self) -> tuple[str, ...]:
        """The findings in plain words, with any warning first."""
        return tuple(text for _, text in self.lines)

    @property
    def converged(self) -> bool:
        """Whether independent runs of the sampler agree."""
        return self.posterior.converged

    @property
    def fits(self) -> bool:
        """Whether any setting of the unknowns matches the measurements."""
        return self.posterior.fits

    @property
    def needs_runs(self) -> bool:
        """Whether the surrogate, and not the measurements, limits the answer."""
        return self.blur.limits

    @property
    def controls(self) -> tuple[str, ...]:
        return self.posterior.likelihood.measured.control_space.names

    @property
    def best(self) -> "pd.DataFrame":
        """The draw that fits the measurements best, as one row."""
        z = self.posterior.z[:_MOST_COMPARED]
        return self.draws.iloc[[self.posterior.likelihood.log(z).argmax()]].reset_index(drop=True)

    def forecast(self, points: Points = None, level: float = 0.95) -> Forecast:
        """Of reality without the measurements' noise, by default at each measured row."""
        check_level(level)
        likelihood, measured = self.posterior.likelihood, self.posterior.likelihood.measured
        if points is None or not self.controls:
            count = len(measured.of_rows) if points is None else len(points) or 1
            settings, rows = measured.settings, np.resize(measured.of_rows, count)
        else:
            X = measured.control_space.encode(points)
            settings, rows = np.unique(X, axis=0, return_inverse=True)
        with threads_for(len(likelihood.model.y)):
            found = forecasting.forecast(likelihood, self.posterior.z, settings, level)
        several = bool(likelihood.model.runs.targets)
        return Forecast(*(each[rows] if several else each[rows, 0] for each in found))

    def suggest(self, k: int = 1, pending: Points = None) -> "pd.DataFrame":
        """The k runs of the simulator that would help most, beside any that are under way."""
        check_count("k", k)
        if k > _MOST_SUGGESTED:
            raise InputError(f"k may be at most {_MOST_SUGGESTED}. Make those runs, and refit.")
        likelihood = self.posterior.likelihood
        model, space = likelihood.model, likelihood.measured.space
        under_way = model.X[:0] if pending is None or not len(pending) else space.encode(pending)
        with threads_for(len(model.y)):
            return self._frame(next_runs(likelihood, self.posterior.z, k, under_way))

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the page of task=calibrate to this HTML file."""
        from krigbench.report.calibration import write_report

        write_report(self, path)

    @cached_property
    def reading(self) -> Reading:
        return Reading(self.posterior)

    @cached_property
    def blur(self) -> Blur:
        return Blur.of(self.posterior.likelihood, self.posterior.z)

    @cached_property
    def lines(self) -> list[sentences.Line]:
        with threads_for(len(self.posterior.likelihood.model.y)):
            return sentences.lines(self.reading, self.blur)

    def __repr__(self) -> str:
        names = listing(each.name for each in self.reading.inputs)
        state = "" if self.converged else ", NOT converged"
        return f"<krigbench calibration of {names}: {len(self.posterior.z)} draws{state}>"

    def _frame(self, X: Array) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.posterior.likelihood.measured.space.decode(X))


def calibrate(
    model: Model,
    measured: Points,
    sd: Errors = None,
    priors: Priors = None,
    discrepancy: Literal["auto"] | bool = "auto",
    seed: int = 0,
    *,
    sampler: registry.Choice = "smc",
    draws: int = DRAWS,
) -> Calibration:
    """The posterior of a model's unknown inputs, given measurements of its responses.

    measured     a data frame or a table's path. The inputs that it holds are the controls, and the
                 others are the unknowns. It may have gaps and repeats
    sd           the measurements' error: a number, one for each row, a share such as "2%",
                 "estimate", or a mapping of these by response. A column sd_NAME gives NAME's;
                 with neither, it is estimated
    priors       as the distributions of `propagate`; by default even over the runs' ranges
    discrepancy  "auto" adds one if no setting fits; True always does, and False never
    """
    check_model(model)
    if not isinstance(measured, Measurements):
        measured = Measurements.of(measured, model.runs.space, model.responses, sd)
    check_options(discrepancy, draws)
    laws, plugin = checked_priors(measured, priors), registry.create("sampler", sampler)
    wanted = discrepancy if isinstance(discrepancy, bool) else None
    effort = len(model.y) * len(measured.settings) * len(model.parts) // 4
    with threads_for(len(model.y)), watched("", effort, "Calibrating"):
        pilot = explore(model, measured, laws, plugin, wanted, seed)
        return Calibration(infer(pilot, plugin, draws, seed))


def check_options(discrepancy: object, draws: int) -> None:
    if not isinstance(discrepancy, bool) and discrepancy != "auto":
        raise InputError(f"discrepancy must be 'auto', true or false; got {discrepancy!r}.")
    check_count("draws", draws, _LEAST_DRAWS)
    if draws > _MOST_DRAWS:
        raise InputError(f"draws may be at most {_MOST_DRAWS:,}. Ask for fewer.")


def checked_priors(
    measured: Measurements, priors: Priors, usual: Sequence[Distribution] = ()
) -> list[Distribution]:
    """One for each input, with the controls fixed. It refuses what leaves nothing to find."""
    space = measured.space
    if priors is None or isinstance(priors, Mapping):
        priors = distributions_of(space, (priors or {}).items())
    if not isinstance(priors, list) or not all(isinstance(p, Distribution) for p in priors):
        raise InputError("Give the priors by name, as in {'friction': stats.norm(0.3, 0.05)}.")
    laws = [law if law.given or not usual else usual[j] for j, law in enumerate(priors)]
    if any(law.draws for law in laws):
        raise InputError(
            "A prior is a distribution, not a table of draws. To build on an earlier calibration, "
            "give its measurements along with the new ones."
        )
    for j in measured.controls:
        if laws[j].given:
            raise InputError(
                f"{space.names[j]!r} has a prior, but it is a control: the measurements hold it. "
                "Leave out one of the two."
            )
        laws[j] = Distribution(np.zeros_like, "a control")
    if not (count := sum(law.varies for law in laws)):
        raise InputError(
            f"There is no unknown to find: each of {listing(space.names)} is a column of the "
            "measurements, or is fixed. Leave the unknowns' columns out of the measurements."
        )
    if measured.estimated.all() and measured.counts.sum() <= count:
        raise InputError(
            f"An error cannot be estimated beside {count} unknowns from {measured.counts.sum()} "
            "measurements. Give sd; on the command line, as in measured.sd=0.05."
        )
    return laws
