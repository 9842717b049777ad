"""Fitting a curve: the leading components by the predictor, and the rest at almost no cost."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from krigbench.data.arrays import Array
from krigbench.data.runs import Runs
from krigbench.gp.process import processes_of
from krigbench.gp.transform import Untransformed
from krigbench.models.curves import Basis, Decomposition, Parts
from krigbench.models.fitting.assembly import fit_runs
from krigbench.models.folds import Fitting
from krigbench.models.model import Model

MOST_FITTED = 6  # components whose parameters are estimated; later ones borrow theirs
MOST_COMPONENTS = 30
_NEGLIGIBLE = 0.02  # of the squared error so far: what later components could still remove
_VAGUE, _CHECKED_COLUMNS = 0.3, 32  # a stated error, over the spread between runs
_ROUNDING = 1e-14  # of the whole variance


def fit_components(
    plugin: Fitting, runs: Runs, runs_of: Callable[[Array, str], Runs]
) -> tuple[Parts, str]:
    """`runs_of` takes a component's scores and its name. Also returns an account in words."""
    # Known noise is in y's units, which the scores share only if nothing is rescaled.
    curves = Decomposition(runs.y, rescale=runs.noise is None)
    parts, basis = _fitted(plugin, curves, runs_of)
    if basis.sign and _vague(parts, basis, runs):
        curves = Decomposition(runs.y, logarithm=False)
        parts, basis = _fitted(plugin, curves, runs_of)
    lost = basis.leftover.sum() / (((curves.scale**2).mean() * curves.variances.sum()) or 1.0)
    account = (
        f"The {len(runs.targets)} responses are modelled as one curve, by {len(parts)} principal "
        f"components{' of its logarithm' * abs(basis.sign)}. These leave out "
        f"{np.sqrt(lost):.2%} of its spread, which the intervals include."
    )
    surrogates = tuple(part.surrogate for part in parts)
    return Parts(tuple(part.runs for part in parts), surrogates, basis), account


def _vague(parts: list[Model], basis: Basis, runs: Runs) -> bool:
    """A logarithm that is known only roughly explodes where the curves are largest."""
    beliefs = [part.surrogate.posterior(part.runs.probes, False) for part in parts]
    scores, variances = np.transpose([(each.mean, each.variance) for each in beliefs], (1, 2, 0))
    some = slice(None, None, 1 + len(basis.centre) // _CHECKED_COLUMNS)
    stated = basis.columns(some).posterior(scores, variances).variance.mean()
    return bool(stated > _VAGUE**2 * np.nanvar(runs.y[:, some], axis=0).mean())


def _fitted(
    plugin: Fitting, curves: Decomposition, runs_of: Callable[[Array, str], Runs]
) -> tuple[list[Model], Basis]:
    variances, error = curves.variances, 0.0
    parts: list[Model] = []
    for at, scores in enumerate(curves.scores.T[:MOST_COMPONENTS]):
        if parts and variances[at:].sum() <= _NEGLIGIBLE * error + _ROUNDING * variances.sum():
            break
        own = runs_of(scores, f"component {at + 1}")
        part = (at >= MOST_FITTED and _borrowing(parts, own)) or fit_runs(
            plugin, own, bounded=False
        )
        # A component that cannot be predicted is better counted as error.
        if at >= MOST_FITTED and not part.cvpe**2 < variances[at]:
            break
        parts.append(part)
        error += np.nan_to_num(part.cvpe) ** 2
    return parts, curves.basis(len(parts))


def _borrowing(parts: list[Model], runs: Runs) -> Model | None:
    """With the covariance of whichever of the last fitted processes predicts these scores best."""
    tried = []
    for part in parts[MOST_FITTED - 2 : MOST_FITTED]:
        for member in processes_of(part.surrogate)[:2]:
            if np.array_equal(member.runs.X, runs.X):
                plain = {"terms": (), "path": (), "known_mean": None, "transform": Untransformed()}
                # Under `loo`, σ² is the one that the leave-one-out errors bear out.
                process = replace(member, runs=runs, objective="loo", estimated=(), **plain)  # type: ignore[arg-type]
                tried.append(Model(runs, process, part.predictor))
    return min(tried, key=lambda model: model.cvpe, default=None)
