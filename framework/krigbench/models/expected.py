"""The error to expect at new points, from the runs alone."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from krigbench.data.arrays import Array
from krigbench.data.errors import InputError
from krigbench.data.sampling import even_sample, stream
from krigbench.gp.solvers.gls import root_mean_square
from krigbench.gp.surrogate import Surrogate
from krigbench.models.validation import Fit
from krigbench.plugin import registry

# Errors as shares of the response's spread. At 1, the runs' mean would predict as well.
GOOD, FAIR, ROUGH = 0.05, 0.25, 0.6
_POINTS = 512
_UNSEEN = 0.3  # the doubt, as a logarithm, that what no run shows leaves in any estimate
_SKEW = 1.3  # of the range upwards: what no run shows mostly adds to the error


class ExpectedError(NamedTuple):
    """A root mean square, noise included, with a range that should hold it nine times in ten."""

    value: float
    lower: float
    upper: float


def expected_error(fit: Fit) -> ExpectedError:
    """The middle one of three estimates, each of which fails in its own way.

    Leaving one run out flatters, as the parameters saw it. Held-out folds are honest, but have
    fewer runs to learn from. The model's variance sees the corners, but believes its own form.
    """
    held = fit.held_out()
    found = [root_mean_square(held.errors)]
    if (loo := fit.surrogate.leave_one_out()) and np.isfinite(loo[0]).any():
        found.append(root_mean_square(loo[0][np.isfinite(loo[0])]))
    scores, stated = held.scores[np.isfinite(held.scores)], 0.0
    if len(scores):
        coding = fit.runs.coding
        U = coding.from_cube(even_sample(_POINTS, len(coding.varying), stream(0, "expected error")))
        stated = root_mean_square(np.sqrt(fit.surrogate.posterior(U, True).variance))
        found.append(stated * root_mean_square(scores))
    if not min(found) > 0:
        return ExpectedError(max(found), 0.0, max(found))
    logs = np.log(found)
    value = float(np.exp(np.median(logs) if len(logs) == 3 else logs[0]))
    factor = _doubt(held.errors, float(logs.std()))
    upper = max(value * factor**_SKEW, stated if fit.coarse_inputs else 0)
    return ExpectedError(value, value / factor, upper)


def most_honest(fit: Fit) -> Surrogate:
    """With the calibrated variance where that is cheap, so that bands and bars are not too sure."""
    if fit.starts_warm:
        with suppress(InputError):
            return registry.create("variance", "calibrated")(fit)
    return fit.surrogate


def measured_error(errors: Array) -> ExpectedError:
    """From runs that the model has not seen."""
    value = root_mean_square(errors)
    factor = _doubt(errors, 0, unseen=0) if value else 1.0
    return ExpectedError(value, value / factor, value * factor)


def _doubt(errors: Array, disagreement: float, unseen: float = _UNSEEN) -> float:
    """As a factor either way."""
    squares = (errors / np.abs(errors).max()) ** 2
    # A few errors may agree by chance; normal ones would scatter by √2.
    scatter = max(squares.std() / squares.mean(), np.sqrt(2)) / (2 * np.sqrt(len(squares)))
    deviation = np.linalg.norm([scatter, disagreement / 2, unseen])
    return float(np.exp(stdtrit(max(len(errors) - 1, 1), 0.95) * deviation))
