"""The acquisition and the stopping rule of a campaign that calibrates to measurements."""

from collections.abc import Mapping, Sequence, Sized
from dataclasses import replace

import numpy as np

from krigbench.analysis.calibration.calibration import (
    Calibration,
    Priors,
    calibrate,
    checked_priors,
)
from krigbench.analysis.calibration.inference import explore, one_run
from krigbench.analysis.calibration.likelihood import Likelihood
from krigbench.analysis.calibration.measurements import Errors, Measurements, Sheet
from krigbench.analysis.calibration.next_runs import Blur, next_runs
from krigbench.data.arrays import Array, Points
from krigbench.data.distributions import Distribution
from krigbench.data.errors import InputError
from krigbench.data.preparing import checked_runs
from krigbench.data.space import Space
from krigbench.gp.threads import threads_for
from krigbench.models.fitting.fit import MOST_SEPARATE, fit_checked
from krigbench.models.model import Model
from krigbench.plugin import registry
from krigbench.plugin.acquisition import Situation
from krigbench.plugin.kriging import Noise

ENOUGH = (
    "More runs are unlikely to pay: the measurements, and no longer the surrogate, limit what is "
    "known of the unknowns."
)
_PLAINLY_WIDER = 2.0
_DRAWS = 200  # enough to pick a run by


def refuse_beside(what: str, **arguments: object) -> None:
    for name, value in arguments.items():
        if value is not None and not (isinstance(value, Sized) and not len(value)):
            raise InputError(f"{name} does not go with {what}. Leave it out.")


class Calibrating:
    """Each run goes where the surrogate's error does the posterior most harm."""

    uses_models = False  # it fits all responses at once, since they may be a curve

    def __init__(
        self,
        space: Space,
        measured: Points,
        sd: Errors,
        priors: Priors,
        scattered: Sequence[Distribution],
        predictor: registry.Choice,
        noise: Noise | Mapping[str, Noise] | None,
        seed: int,
    ) -> None:
        """An input that has a distribution in `scattered` takes it for its prior."""
        sheet = Sheet.of(measured, space, ())
        self.responses = sheet.responses_beside(space)
        if not self.responses:
            raise InputError("Each measured column is an input. Add a column for a response.")
        self._measured = Measurements.of(sheet, space, self.responses, sd)
        laws = checked_priors(self._measured, priors, scattered)
        self._priors = [replace(law, given=False) for law in laws]
        if isinstance(noise, Mapping):
            raise InputError("With measured, give one noise for all responses, or leave it out.")
        options = {} if noise is None else {"noise": noise}
        self._predictor = registry.create("predictor", predictor or "auto", **options)
        self._seed, self._count = seed, -1
        self._explored: tuple[Likelihood, Array] | None = None
        self._found: Calibration | None = None

    def __call__(self, situation: Situation, rng: np.random.Generator) -> Array:
        likelihood, z = self._explore(situation.X, situation.Y)
        picks = next_runs(likelihood, z, 1, situation.pending)
        return picks[0] if len(picks) else rng.choice(situation.sample)

    def advice(self, X: Array, Y: Array) -> str | None:
        """A close call is left to the whole calibration, so that the two never disagree."""
        if Blur.of(*self._explore(X, Y)).widening.max() > _PLAINLY_WIDER:
            return None
        found = self.calibration(X, Y)
        return ENOUGH if found.converged and not found.needs_runs else None

    def calibration(self, X: Array, Y: Array) -> Calibration:
        model = self._fitted(X, Y)
        self._found = self._found or calibrate(
            model, self._measured, priors=self._priors, seed=self._seed
        )
        return self._found

    def _explore(self, X: Array, Y: Array) -> tuple[Likelihood, Array]:
        model, sampler = self._fitted(X, Y), registry.create("sampler", "smc")
        if self._explored is None:
            with threads_for(len(X)):
                given = model, self._measured, self._priors
                likelihood, z, _ = explore(*given, sampler, None, self._seed + len(X))
                if likelihood.discrepancy:
                    z = one_run(likelihood, sampler, _DRAWS, self._seed + len(X), "a pick")
            self._explored = likelihood, z
        return self._explored

    def _fitted(self, X: Array, Y: Array) -> Model:
        if len(X) != self._count:
            space, names = self._measured.space, self.responses
            runs = checked_runs(X, Y if len(names) > 1 else Y[:, 0], space.names)
            runs = replace(runs, levels=space.levels, kinds=space.kinds, target=names[0])
            if len(names) > 1:
                runs = replace(runs, targets=names, curve=len(names) > MOST_SEPARATE)
            self._model = fit_checked(self._predictor, runs)
            self._count, self._explored, self._found = len(X), None, None
        return self._model
