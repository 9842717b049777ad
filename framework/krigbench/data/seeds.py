"""Random streams derived from names, so that no result depends on what else was run."""

import hashlib
from numbers import Integral

import numpy as np

from krigbench.data.errors import InputError


def stream(seed: int, *names: object) -> np.random.Generator:
    """The generator for this seed and purpose: the same in every process and on every machine."""
    if isinstance(seed, bool) or not isinstance(seed, Integral):
        raise InputError(f"seed must be a whole number, such as 0; got {seed!r}.")
    digest = hashlib.sha256("\0".join(map(str, (seed, *names))).encode()).digest()
    return np.random.default_rng(int.from_bytes(digest[:16], "little"))
