"""What a calibration asks of a model: each part's prediction, its sd, and their correlations."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from krigbench.data.arrays import Array
from krigbench.data.errors import Infeasible
from krigbench.gp.posterior import LEVEL
from krigbench.models.curves import Basis
from krigbench.models.model import Model


def basis_of(model: Model) -> Basis:
    """From the parts to the responses. Without a curve, each part is one."""
    k = len(model.responses)
    return model.basis or Basis(np.zeros(k), np.eye(k), np.zeros(k))


def moments(part: Model, X: Array) -> tuple[Array, Array]:
    """The sd is read from the interval, which a logarithm's long tail does not blow up."""
    belief = part.posterior(X)
    lower, upper = belief.interval(LEVEL)
    sd = (upper - lower) / (2 * ndtri(0.5 + LEVEL / 2))
    if np.isnan(sd).all():  # a predictor without a variance
        sd = np.full(len(X), np.nan_to_num(part.cvpe))
    return belief.mean, sd


def correlation(part: Model, A: Array, B: Array) -> Array:
    A, B = part.runs.to_unit(A), part.runs.to_unit(B)
    try:
        return np.nan_to_num(part.surrogate.correlation(A, A if np.array_equal(A, B) else B))
    except Infeasible:  # with no joint distribution, errors are alike as far as the next run
        spacing = len(part.y) ** (-1 / max(A.shape[1], 1))
        return np.asarray(np.exp(-cdist(A, B, "sqeuclidean") / spacing**2))
