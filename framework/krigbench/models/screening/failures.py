"""Values that a script writes where a simulation crashed."""

import numpy as np

from krigbench.data.arrays import Array, Mask

CRASH = "a code for a failed run"
MOST_CODED = 0.25  # of the runs: a value that more of them share is part of the response
_NINES = [float("9" * digits + end) for digits in range(2, 12) for end in ("", ".9", ".99")]
_LEAST_OTHERS = 3
_FAR = 10.0  # ranges of the other values


def is_code(y: Array) -> Mask:
    """0, −1, ±999, ±999.99, ±1e30 and the like, unless the response is made of such numbers."""
    coded = _round(y)
    return coded & (coded.mean() <= MOST_CODED)


def penalties(Y: Array) -> Mask:
    """The runs that plainly crashed, however many: one code in every response, beyond the rest."""
    Y = Y.reshape(len(Y), -1)
    low, high = np.fmin.reduce(Y, axis=1), np.fmax.reduce(Y, axis=1)
    found = np.zeros(len(Y), bool)
    # The largest first, since one code may hide another.
    for code in sorted(set(low[(low == high) & _round(low) & (low != 0)]), key=abs, reverse=True):
        rows = (low == code) & (high == code)
        others = Y[~rows & ~found & ~np.isnan(low)]
        others = others[~(_round(others) & (np.abs(others) >= abs(code))).all(axis=1)]
        if len(others) >= _LEAST_OTHERS and _round(others).mean() <= 2 * MOST_CODED:
            least, most = np.fmin.reduce(others, axis=0), np.fmax.reduce(others, axis=0)
            # Several responses that agree on a round number are evidence enough.
            margin = _FAR * (most - least) if Y.shape[1] == 1 else 0.0
            found |= rows & (np.maximum(least - code, code - most) > margin).any()
    return found


def _round(y: Array) -> Mask:
    size = np.abs(y)
    powers = np.log10(np.where((y <= -1) | (y >= 1e5), size, 2))
    return (y == 0) | np.isin(size, _NINES) | (np.abs(powers - powers.round()) < 1e-12)
