"""What the runs' derivatives add to a prediction, as a formula for export."""

import numpy as np

from krigbench.data.arrays import Array
from krigbench.gp.component import Values
from krigbench.gp.covariance import Additive, Covariance, Product
from krigbench.gp.formula import Formula, NoFormula, Traced
from krigbench.gp.kernel import Kernel
from krigbench.gp.labels import Exchangeable
from krigbench.gp.warp import Warped


def along(covariance: Covariance, values: Values, t: Traced, U: Array, weights: Array) -> Traced:
    """For each run i, Σⱼ weightsᵢⱼ·∂rᵢ/∂Uᵢⱼ."""
    if type(covariance) is Product:
        kernel = covariance.kernel
        s, change = _distances(values["theta"], t, U, weights)
        if kernel.radial:
            s, change = s.sum(), change.sum()
            return _psi(kernel, s) * kernel.log_slope(s) * change
        return covariance.formula(values, t, U) * (kernel.log_slope(s) * change).sum()
    if type(covariance) is Additive:
        kernel, shares = covariance.kernel, values["additive_weight"]
        s, change = _distances(values["additive_theta"], t, U, weights)
        own = (shares * _psi(kernel, s) * kernel.log_slope(s) * change).sum()
        return (along(covariance.base, values, t, U, weights) + own) / (1 + shares.sum())
    if type(covariance) is Warped:
        warp = covariance.warp
        z, Z = Formula.of(warp.apply(values, t), "warped"), warp.apply(values, U)
        return along(covariance.base, values, z, Z, weights * warp.slope(values, U))
    if type(covariance) is Exchangeable:
        return along(covariance.base, covariance._shared(values), t, U, weights)
    raise NoFormula(f"the covariance {type(covariance).__name__} with gradients")


def _distances(theta: Array, t: Traced, U: Array, weights: Array) -> tuple[Traced, Traced]:
    """s = θh², and its change as each run moves by its weights."""
    h = Formula.of(U, "runs") - t
    pull = Formula.of(theta, "theta") * h
    return pull * h, 2 * pull * Formula.of(weights, "slope_weights")


def _psi(kernel: Kernel, s: Traced) -> Traced:
    return np.exp(kernel.log_correlation(s))
