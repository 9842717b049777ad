"""Means and their uncertainty. Every frame here has a row per case and a column per method."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.integrate import trapezoid
from scipy.optimize import brentq
from scipy.special import fdtrc, ndtr, stdtrit

from krigbench.bench.comparison.frames import CELL, problems_of

ALPHA = 0.05  # the chance that any of a table's verdicts calls equal methods different
ROUNDING = 1e-9  # logarithms that differ by less are the same result
# With fewer, even a clean sweep of the problems is too likely by chance: 2 × 0.5⁵ > ALPHA.
FEWEST_PROBLEMS = 6


def by_cell(values: pd.DataFrame) -> "pd.api.typing.DataFrameGroupBy":
    return values.groupby(level=CELL, sort=False)


def overall(values: pd.DataFrame) -> pd.Series:
    """The mean in which each setting counts equally."""
    return by_cell(values).mean().mean()


def margin_over_seeds(values: pd.DataFrame, alpha: float | None) -> pd.Series:
    """The half-width of the t interval of `overall`, which holds for these settings.

    Settings that share a seed share random numbers, so seeds are the independent units. With
    nothing missing, this is the usual interval of the seeds' own means.
    """
    cells = by_cell(values)
    counts, in_case = cells.count().astype(float), cells.transform("count").astype(float)
    shares = (values - cells.transform("mean")) / np.sqrt(
        in_case * (in_case - 1).where(in_case > 1)
    )
    variance = (shares.groupby(level="seed", sort=False).sum() ** 2).sum()
    # A setting with one replicate is taken to be as noisy as the others.
    variance += (counts == 1).sum() * cells.var().mean()
    # The settings with the fewest replicates bring most of the noise, and set the freedom.
    weights = 1 / counts.where(counts > 1)
    freedom = weights.sum() / (weights / (counts - 1)).sum(min_count=1)
    # Few seeds can agree by luck. Sharing them adds to the noise of independent settings, so
    # Welch's interval for those is the least that is credible.
    own = cells.var() / counts
    own_freedom = (own.sum() ** 2 / (own**2 / (counts - 1)).sum()).fillna(freedom)
    margin = np.maximum(
        t_quantile(freedom, alpha) * np.sqrt(variance),
        t_quantile(own_freedom, alpha) * np.sqrt(own.sum()),
    )
    return margin / (counts > 0).sum()


def margin_over_problems(values: pd.DataFrame, alpha: float | None) -> pd.Series:
    """The same without replicates, where the problems are the independent units."""
    means = by_cell(values).mean()
    problems = problems_of(means.index.get_level_values("setting"))
    shares = ((means - means.mean()) / means.count()).groupby(problems).sum(min_count=1)
    count = shares.count().where(shares.count() >= FEWEST_PROBLEMS)
    return t_quantile(count - 1, alpha) * np.sqrt((shares**2).sum() * count / (count - 1))


def settings_differ(values: pd.DataFrame) -> pd.Series:
    """The p-value of the F test that all settings have the same mean.

    It takes Box's least degrees of freedom, so that one noisy setting cannot pass for an effect.
    """
    cells = by_cell(values)
    counts = cells.count().astype(float).where(lambda count: count > 0)
    between = cells.mean().var() / (1 / counts).mean()
    freedom = counts.where(counts > 1).mean() - 1
    return fdtrc(1, freedom, between / cells.var().mean().clip(lower=ROUNDING**2))


def t_quantile(freedom: pd.Series | pd.DataFrame, alpha: float | None) -> pd.Series | pd.DataFrame:
    """Without `alpha` it is 1, so that a margin becomes a standard error."""
    freedom = freedom.astype(float)
    return 1 + 0 * freedom if alpha is None else stdtrit(freedom, 1 - alpha / 2)


@cache
def critical_difference(methods: int, units: int) -> float:
    """Nemenyi's least significant gap between mean ranks (Demšar 2006)."""
    z = np.linspace(-9, 9, 1801)

    def range_is_below(width: float) -> float:
        """For the range of `methods` standard normals. scipy.stats has it, but is slow to load."""
        inside = (ndtr(z + width) - ndtr(z)) ** (methods - 1)
        return methods * trapezoid(np.exp(-z * z / 2) * inside, z) / np.sqrt(2 * np.pi)

    width = brentq(lambda width: range_is_below(width) - (1 - ALPHA), 0, 20)
    return float(width * np.sqrt(methods * (methods + 1) / (12 * units)))
