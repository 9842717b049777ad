"""The models of a campaign, each started from the last as the runs come in."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from krigbench.data.arrays import Array, Indices
from krigbench.data.errors import Infeasible, InputError
from krigbench.data.preparing import (
    RepeatsDisagree,
    checked_runs,
    cleaned_runs,
    prepare_runs,
    with_extras,
)
from krigbench.data.runs import Runs
from krigbench.data.space import Space
from krigbench.gp.surrogate import Surrogate
from krigbench.gp.threads import threads_for
from krigbench.models.fitting.assembly import assemble, fit_runs
from krigbench.models.model import Model
from krigbench.plugin import registry
from krigbench.plugin.capabilities import taken
from krigbench.plugin.kriging import Estimation, Noise

# A fit chooses its form afresh when the runs have grown by this factor, or one of them was this
# many standard deviations from its prediction.
_GROWTH, _SURPRISE = 1.3, 4.0


def check_variance(model: Model) -> None:
    if np.isnan(model.variance(model.runs.X[:1])).all():
        raise Infeasible(
            f"The predictor {(model.predictor or {}).get('name', 'custom')} gives no variance, so "
            "it cannot say where a run would pay. Use one that does, such as auto or ok."
        )


class Learner:
    """For one response."""

    def __init__(
        self, space: Space, name: str, predictor: registry.Choice, noise: Noise | None
    ) -> None:
        self.space, self.name, self._predictor = space, name, predictor
        if not (
            noise is None
            or (noise >= 0 if isinstance(noise, int | float) else str(noise) == "estimate")
        ):
            raise InputError(
                f"noise must be a variance of 0 or more, or 'estimate'; got {noise!r}."
            )
        self.noisy = bool(noise)
        self._plugin = self._create(noise)
        self._model: Model | None = None
        self._seen = np.empty((0, 2))  # the runs' results and levels
        self._fitted_afresh = 0  # at so many runs

    def model(
        self, X: Array, y: Array, fidelity: Indices | None = None, gradients: Array | None = None
    ) -> Model:
        """It starts from the last model if these runs begin with that one's."""
        levels = np.zeros(len(y), np.intp) if fidelity is None else fidelity
        top = levels == levels.max()
        self.notice_noise(X[top], y[top])
        kept = np.isfinite(y)
        for level in np.unique(levels[~top]):
            own = kept & (levels == level)
            kept[own] = self.takes("fidelity") and len(np.unique(X[own], axis=0)) > 2
        X, y, levels = X[kept], y[kept], levels[kept]
        slopes = gradients[kept] if gradients is not None and self.takes("gradients") else None
        if not np.array_equal(self._seen, np.c_[y, levels][: len(self._seen)]):
            self._model = None
        if self._model is None or len(y) > len(self._seen):
            runs = self._runs(X, y, getattr(self._plugin, "noise", 0), levels, slopes)
            with threads_for(len(y)):
                self._model = self._updated(runs, X, y) or self._afresh(runs, len(y))
            self._seen = np.c_[y, levels]
        return self._model

    def takes(self, kind: str) -> bool:
        return kind in taken(self._plugin)

    def rehearse(self) -> None:
        """Refuse a predictor without a variance before any run is spent on it."""
        if isinstance(self._predictor, str | Mapping) and self._predictor != "auto":
            x = np.linspace(0, 1, 12)
            try:
                model = fit_runs(self._plugin, prepare_runs(x, np.sin(3 * x)))
            except InputError:  # its options suit the user's inputs, and not these
                return
            check_variance(model)

    def notice_noise(self, X: Array, y: Array) -> None:
        """A simulator that gave two answers at one point is noisy, whatever was said."""
        X, y = X[np.isfinite(y)], y[np.isfinite(y)]
        if self.noisy or len(np.unique(X, axis=0)) < 2:
            return
        try:
            self._runs(X, y, noise=0)
        except RepeatsDisagree:
            if getattr(self._plugin, "noise", None) is not None:
                self._plugin = self._create("estimate")
            self.noisy, self._model = True, None

    def _create(self, noise: Noise | None) -> Callable[[Runs], Surrogate]:
        options = {} if noise is None else {"noise": noise}
        plugin: Callable[[Runs], Surrogate] = registry.create(
            "predictor", self._predictor, **options
        )
        own = getattr(plugin, "noise", None)
        self.noisy |= isinstance(own, str) or bool(np.any(own))
        return plugin

    def _runs(
        self,
        X: Array,
        y: Array,
        noise: Noise | None,
        fidelity: Indices | None = None,
        gradients: Array | None = None,
    ) -> Runs:
        space = self.space
        runs = replace(checked_runs(X, y, space.names), levels=space.levels, target=self.name)
        runs = cleaned_runs(with_extras(runs, fidelity, gradients), noise, None)
        # Over the whole region, so that the parameters keep their meaning from fit to fit.
        ends = np.vstack([X, space.bounds.T])
        bounds = np.column_stack([ends.min(axis=0), ends.max(axis=0)])
        runs = replace(runs, bounds=bounds, kinds=space.kinds)
        # No run is set aside as wrong: the one that stands out may be the optimum.
        return replace(runs, notes=(), origins=None)

    def _afresh(self, runs: Runs, count: int) -> Model:
        self._fitted_afresh = count
        return fit_runs(self._plugin, runs)

    def _updated(self, runs: Runs, X: Array, y: Array) -> Model | None:
        last = self._model
        if last is None or len(y) >= _GROWTH * self._fitted_afresh:
            return None
        is_plain = not runs.cheaper and runs.gradients is None
        if not is_plain or not np.array_equal(runs.bounds, last.runs.bounds):
            return None
        new = slice(len(self._seen), None)
        misses = np.abs(last.posterior(X[new], noise=True).score(y[new]))
        if not (misses < _SURPRISE).all():
            return None
        try:
            surrogate = last.surrogate.refit(runs, Estimation(optimizer="local").estimate)
        except Infeasible:  # such as a logarithm, for a new run below zero
            return None
        return None if surrogate is None else assemble(runs, surrogate, last.predictor)
