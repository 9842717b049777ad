"""Points for integrating over the unit cube.

SciPy's Sobol sequence would serve as well, but importing it takes longer than a whole report.
"""

import hashlib
from numbers import Integral

import numpy as np

from krigbench.data.arrays import Array
from krigbench.data.errors import InputError


def stream(seed: int, *names: object) -> np.random.Generator:
    """The generator for this seed and purpose: the same in every process and on every machine."""
    if isinstance(seed, bool) or not isinstance(seed, Integral):
        raise InputError(f"seed must be a whole number, such as 0; got {seed!r}.")
    digest = hashlib.sha256("\0".join(map(str, (seed, *names))).encode()).digest()
    return np.random.default_rng(int.from_bytes(digest[:16], "little"))


_CANDIDATES = 32
_WEIGHT = 0.3  # of each input in the criterion: below 1, projections on few inputs count most


def even_sample(count: int, d: int, rng: np.random.Generator) -> Array:
    """A shifted rank-1 lattice, lengthened to a power of two. Each half of it is one too.

    The generator is chosen input by input. Folding the cube spares it the need for periodicity.
    """
    order = np.arange(2)
    while len(order) < count:
        order = np.r_[2 * order, 2 * order + 1]
    count = len(order)
    x = np.arange(count) / count
    kernel = 1 + _WEIGHT * 2 * np.pi**2 * (x * x - x + 1 / 6)
    # The worst error of the whole rule, and of its first quarter and sixteenth.
    shares = np.sum([(x < 1 / part) / np.sqrt(part) for part in (1, 4, 16)], axis=0)
    points = np.empty((count, d))
    for j in range(d):
        steps = (2 * rng.integers(count // 2, size=(_CANDIDATES, 1)) + 1) * order % count
        best = steps[np.argmin(kernel[steps] @ shares)]
        shares = shares * kernel[best]
        shares /= np.abs(shares).max()
        points[:, j] = x[best]
    return 1 - np.abs(2 * ((points + rng.random(d)) % 1) - 1)
