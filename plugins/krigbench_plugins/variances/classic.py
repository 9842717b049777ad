"""The variance that comes with the predictor."""

from krigbench import Surrogate, register
from krigbench.plugin import Fit


@register("variance", "classic")
def classic(fit: Fit) -> Surrogate:
    """The predictor's own. For kriging it takes θ and the terms as known, so it runs narrow."""
    return fit.surrogate
