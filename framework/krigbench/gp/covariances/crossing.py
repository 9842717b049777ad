"""Correlations of many points with the runs, where each input needs a distance of its own.

They go in strips of points that fit the cache, with all inputs in one array.
"""

from collections.abc import Iterator

import numpy as np

from krigbench.data.arrays import Array
from krigbench.gp.compiled.exponential import exponentiate
from krigbench.gp.covariances.kernel import Kernel

_STRIP_ELEMENTS = 32_768
_LARGEST = 1e300


def correlation(kernel: Kernel, s: Array) -> Array:
    """ψ(s). It spoils s."""
    decay, polynomial = kernel.factors(s)
    psi = exponentiate(np.negative(decay, out=decay))
    if polynomial is not None:
        psi *= polynomial
    return psi


def multiplied(kernel: Kernel, theta: Array, T: Array, U: Array) -> Array:
    """Πⱼ ψ(θⱼ|hⱼ|^power), with one exponential for all inputs."""
    r = np.empty((len(T), len(U)))
    for rows, s in _strips(kernel, theta, T, U):
        decay, polynomial = kernel.factors(s)
        np.exp(-decay.sum(axis=0), out=r[rows])
        if polynomial is not None:
            with np.errstate(over="ignore"):  # only where the exponential has underflowed
                r[rows] *= np.minimum(polynomial.prod(axis=0), _LARGEST)
    return r


def added(kernel: Kernel, theta: Array, weight: Array, T: Array, U: Array) -> Array:
    """Σⱼ weightⱼ ψ(θⱼ|hⱼ|^power)."""
    r = np.empty((len(T), len(U)))
    for rows, s in _strips(kernel, theta, T, U):
        r[rows] = np.tensordot(weight, correlation(kernel, s), 1)
    return r


def _strips(kernel: Kernel, theta: Array, T: Array, U: Array) -> Iterator[tuple[slice, Array]]:
    """The differences are the product (t, 1)·(1, −u): as exact as broadcasting, and faster."""
    left, right = np.ones((len(theta), len(T), 2)), np.ones((len(theta), 2, len(U)))
    left[:, :, 0], right[:, 1] = T.T, -U.T
    step = max(1, _STRIP_ELEMENTS // max(U.size, 1))
    for top in range(0, len(T), step):
        rows = slice(top, top + step)
        s = kernel.distance(left[:, rows] @ right)
        s *= theta[:, None, None]
        yield rows, s
