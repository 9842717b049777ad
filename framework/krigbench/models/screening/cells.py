"""Wrong cells in curves that are otherwise right: a code, a slipped decimal or a wrong sign."""

import numpy as np

from krigbench.data.arrays import Array, Mask
from krigbench.models.screening.failures import is_code
from krigbench.models.screening.outliers import SLIPS

_LEAST_RUNS = 5
_SPIKE = 8.0  # times the largest that any other run has there


def wrong_cells(Y: Array) -> Mask:
    """Only values that look like a known mistake: a narrow peak is as surprising."""
    if len(Y) < _LEAST_RUNS or Y.shape[1] < 3:
        return np.zeros(Y.shape, bool)
    coded = is_code(Y)
    rest = np.where(coded, np.nan, Y)
    low, high = np.fmin.reduce(rest, axis=None), np.fmax.reduce(rest, axis=None)
    gross = coded & (Y != 0) & (np.maximum(low - Y, Y - high) > high - low)
    Y = np.where(gross, np.nan, Y)
    beside = np.pad(Y, ((0, 0), (1, 1)), "reflect", reflect_type="odd")
    beside[:, [0, -1]] = 3 * Y[:, [1, -2]] - 2 * Y[:, [2, -3]]
    expected = (beside[:, :-2] + beside[:, 2:]) / 2
    spikes = np.nan_to_num(np.abs(Y - expected))
    others = np.sort(spikes, axis=0)[-1 - max(len(Y) // 10, 1)]
    # A wrong cell makes its neighbours spike by half as much.
    padded = np.pad(spikes, ((0, 0), (1, 1)))
    highest = spikes >= np.maximum(padded[:, :-2], padded[:, 2:])
    rows, columns = np.nonzero((spikes > _SPIKE * others) & (highest | coded))
    y, usual = Y[rows, columns], expected[rows, columns]
    slack = np.minimum(2 * others[columns] + 0.02 * np.abs(usual), 0.2 * np.abs(usual))
    slipped = (np.abs(y / SLIPS[:, None] - usual) < slack).any(axis=0)
    alone = coded[rows, columns] & ((padded[rows, columns] > 0) | (columns == 0))
    alone &= (beside[rows, columns] != y) & (beside[rows, columns + 2] != y)
    gross[rows, columns] = slipped | alone
    return gross
