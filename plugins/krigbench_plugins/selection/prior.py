"""The prior that a kernel induces on the coefficients of polynomial effects."""

from functools import cache

import numpy as np

from krigbench.plugin import Array, Process, effect


def effect_covariances(process: Process, degree: int) -> Array:
    """Rⱼ = U⁻¹ΨⱼU⁻ᵀ for each input, shape (d, degree + 1, degree + 1), the constant first.

    U holds the effects at degree + 1 even levels, and Ψⱼ their correlations. This is Equation 10
    of Couckuyt et al.; at three levels, its diagonal over its first entry is Equation 7 of
    Joseph, Hung and Sudjianto.
    """
    kernel, (gaps, inverse) = process.kernel, _levels(degree)
    assert kernel is not None
    s = process.by_column(process.values["theta"])[:, None, None] * kernel.distance(gaps)
    # Ψ − 1 keeps its digits at a tiny θ. The ones that were taken out belong to the constant.
    covariances = inverse @ np.expm1(kernel.log_correlation(s)) @ inverse.T
    covariances[:, 0, 0] += 1
    return covariances


def effect_variances(covariances: Array) -> Array:
    """rⱼₗ, rⱼq and any cubic one, shape (d, degree)."""
    diagonal = covariances.diagonal(axis1=1, axis2=2)
    return np.maximum(diagonal[:, 1:] / diagonal[:, :1], 0)


@cache
def _levels(degree: int) -> tuple[Array, Array]:
    levels = np.linspace(0, 1, degree + 1)
    coding = [np.ones_like(levels), *(effect(levels, k) for k in range(1, degree + 1))]
    return levels[:, None] - levels, np.linalg.inv(np.column_stack(coding))
