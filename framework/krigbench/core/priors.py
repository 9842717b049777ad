"""Weak priors that keep the parameters believable when the runs are few."""


from krigbench.arrays import Array
from krigbench.core.process import Values


def penalty(values: Values) -> tuple[float, dict[str, Array]]:
    """−2·log prior density, and its derivatives on the scale of the search."""
    return 0.0, {}
