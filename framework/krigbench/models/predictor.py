"""The stages of a predictor, each with a default, so that a plain function is one too."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from krigbench.data.arrays import Array
from krigbench.data.errors import InputError
from krigbench.data.runs import Origins, Runs
from krigbench.gp.surrogate import Constant, Surrogate
from krigbench.gp.threads import one_thread
from krigbench.models.folds import Fitting
from krigbench.models.recoding import recoded
from krigbench.models.repeats import fit_to_means
from krigbench.models.screening.outliers import find_wrong_runs
from krigbench.models.screening.review import account_for, with_levels_checked, without_penalties
from krigbench.plugin.kriging import Estimation

Fitted = tuple[Runs, Surrogate]


class Predictor(ABC):
    """A base for a predictor with a policy of its own on the runs. It need only define `fit`."""

    noise: Any = 0.0  # as for `kb.fit`; None if repeats may differ without a word from the user
    support: Any = None  # as for `kb.fit`

    @abstractmethod
    def fit(self, runs: Runs) -> Surrogate:
        """Of the runs as they are. Folds and campaigns call this."""

    @property
    def sets_aside(self) -> bool:
        """Whether runs and cells that are plainly wrong are left out, and not only named."""
        return False

    def prepare(self, runs: Runs) -> Runs:
        """The runs to fit. It may leave some out, and put inputs on log scales."""
        if runs.cheaper:
            return with_levels_checked(runs, self.sets_aside)
        return without_penalties(runs) if self.sets_aside else runs

    def together(self, fitted: Sequence[Fitted], Y: Array) -> Sequence[Fitted]:
        """The models of Y's columns, each of which may now learn from the others."""
        return fitted

    def __call__(self, runs: Runs) -> Surrogate:
        """With all its stages, yet on the caller's cube and rows."""
        runs = replace(runs, origins=runs.origins or Origins(np.arange(len(runs.y))))
        prepared, surrogate = self.staged(runs)
        return recoded(surrogate, prepared, runs)

    def staged(self, runs: Runs) -> Fitted:
        """Prepare, fit, and fit again if the model's errors single out a wrong run."""
        runs = self.prepare(runs) if np.ptp(runs.y) else runs
        surrogate = fit_any(self, runs)
        if not np.ptp(runs.y):
            return runs, surrogate
        with one_thread():  # so that a loaded model has the same rounding as this one
            surrogate.mean(runs.unit[:1])
        loo = surrogate.leave_one_out() or (np.full(len(runs.y), np.nan),) * 2
        if not (findings := find_wrong_runs(runs, loo)):
            return runs, surrogate
        checked = account_for(runs, findings, self.sets_aside)
        return checked, surrogate if len(checked.y) == len(runs.y) else fit_any(self, checked)


def fit_any(predictor: Predictor, runs: Runs) -> Surrogate:
    """A response that never changes needs no fit."""
    surrogate = predictor.fit(runs) if np.ptp(runs.y) else Constant(runs.y[0], runs.unit.shape)
    if not isinstance(surrogate, Surrogate):
        raise InputError(f"A predictor must return a krigbench.Surrogate; got {surrogate!r}.")
    return surrogate


@dataclass(frozen=True)
class _Plain(Predictor):
    call: Fitting

    @property
    def noise(self) -> Any:
        return getattr(self.call, "noise", 0)

    @property
    def support(self) -> Any:
        return self.call.support if isinstance(self.call, Estimation) else None

    def fit(self, runs: Runs) -> Surrogate:
        averages = getattr(self.call, "averages_repeats", False)  # as `Estimation` may say
        return fit_to_means(self.call, runs) if averages else self.call(runs)


def contracted(plugin: Fitting) -> Predictor:
    return plugin if isinstance(plugin, Predictor) else _Plain(plugin)
