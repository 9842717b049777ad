"""For each input, the side of its range or the label that best tells the failed runs apart."""

from typing import NamedTuple

import numpy as np

from krigbench.bench.driving.history import History

_LEAST_FAILED = 3
_CLEAR = 0.7  # by which the share of the failed runs in a region passes that of the others


class FailureRegion(NamedTuple):
    input: int
    contrast: float
    is_clear: bool
    sentence: str


def regions(history: History) -> list[FailureRegion]:
    """The most telling first; none unless some runs failed and some did not."""
    failed, found = history.failed, []
    if failed.all() or not failed.any():
        return []
    for j, (each, x) in enumerate(zip(history.space.inputs, history.X.T, strict=True)):
        sides = [(f"= {label}", x == code) for code, label in enumerate(each.levels)]
        for edge in () if each.levels else np.unique(x[failed]):
            sides += [(f">= {edge:.12g}", x >= edge), (f"<= {edge:.12g}", x <= edge)]
        contrasts = [inside[failed].mean() - inside[~failed].mean() for _, inside in sides]
        (words, inside), contrast = sides[np.argmax(contrasts)], float(max(contrasts))
        sentence = (
            f"With {each.name} {words}, {failed[inside].sum()} of {inside.sum()} runs failed; "
            f"elsewhere {failed[~inside].sum()} of {(~inside).sum()}."
        )
        is_clear = contrast >= _CLEAR and bool(failed.sum() >= _LEAST_FAILED)
        found.append(FailureRegion(j, contrast, is_clear, sentence))
    return sorted(found, key=lambda region: -region.contrast)
