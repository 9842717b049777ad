"""Learning curves pooled over settings, and the runs needed for the baseline's error."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from krigbench.bench.comparison.estimates import ALPHA, ROUNDING, by_cell, margin_over_seeds
from krigbench.bench.comparison.frames import NO_SIZE
from krigbench.data.arrays import Array

FURTHEST = 2  # a curve is followed to this factor beyond the sizes that were tried
_MOST_SIZES = 12
_STEPS = 65


@dataclass(frozen=True, eq=False)
class LearningCurves:
    """A setting's curve is straight between its sizes, on logarithmic axes."""

    unit: str  # of the sizes
    sizes: Array
    weights: pd.DataFrame  # by cell and size: what gives a setting's curve at that size
    baseline: pd.Series  # its mean log error, by cell
    gaps: pd.DataFrame  # by case; blank in the settings where a method lacks a size

    @classmethod
    def of(
        cls, baseline: pd.Series, gaps: pd.DataFrame, inputs: pd.Series
    ) -> "LearningCurves | None":
        """From log errors and their gaps by case. None unless a setting has two sizes."""
        means = by_cell(baseline).mean().dropna().sort_index()
        n = means.index.to_frame()["n"].where(lambda n: n > NO_SIZE).dropna()
        n = n[n.groupby(level="setting").transform("size") > 1]
        if n.empty:
            return None
        units = {
            "n": n,
            "runs per input": n / by_cell(inputs).max().reindex(n.index),
            "n ÷ the setting's least n": n / n.groupby(level="setting").transform("min"),
        }
        count = n.index.get_level_values("setting").nunique()
        shared = (unit for unit, x in units.items() if set(x.value_counts()) == {count})
        unit = next(shared, list(units)[-1])
        x = units[unit]
        sizes = np.unique(x[x <= x.groupby(level="setting").max().min()])
        sizes = sizes[np.unique(np.linspace(0, len(sizes) - 1, _MOST_SIZES).round().astype(int))]
        places, logs = x.groupby(level="setting").indices, np.log(x.to_numpy())
        weights = np.zeros((len(x), len(sizes)))
        for at in places.values():
            weights[at] = [np.interp(np.log(sizes), logs[at], one) for one in np.eye(len(at))]
        whole = by_cell(gaps).count().reindex(x.index).gt(0).groupby(level="setting").all()
        kept = whole.reindex(gaps.index.get_level_values("setting"), fill_value=False).to_numpy()
        return cls(unit, sizes, pd.DataFrame(weights, x.index), means[x.index], gaps.where(kept))

    @property
    def settings(self) -> int:
        return self.weights.index.get_level_values("setting").nunique()

    @cached_property
    def logs(self) -> pd.DataFrame:
        """By size and method, over the baseline's error at the least size."""
        baseline = self._pooled(self.baseline.to_frame()).iloc[:, 0]
        return self._pooled(self._means).add(baseline - baseline[0], axis=0)

    def margins(self, distinct: pd.DataFrame) -> pd.DataFrame:
        """The half-widths of the intervals of `logs`' gaps, from their distinct replicates."""
        gaps = distinct.where(self.gaps[distinct.columns].notna())
        by_case = self.weights.reindex(gaps.index.droplevel("seed"), fill_value=0).to_numpy()
        found = []
        for weights in by_case.T:
            part = gaps.mul(weights, axis=0)[weights > 0]
            cells = by_cell(part).count().gt(0)
            settings = cells.groupby(level="setting").any().sum()
            found.append(margin_over_seeds(part, ALPHA) * cells.sum() / settings)
        return pd.DataFrame(found)

    @cached_property
    def runs_needed(self) -> pd.DataFrame:
        """By method: the `ratio`, whether it is `extrapolated`, and a `bound` where it is blank."""
        baselines = self._pooled((0 * self._means).add(self.baseline, axis=0))
        curves = baselines + self._pooled(self._means)
        found = [_shift(np.log(self.sizes), curves[m].values, baselines[m].values) for m in curves]
        return pd.DataFrame(found, curves.columns, ["ratio", "extrapolated", "bound"])

    @cached_property
    def _means(self) -> pd.DataFrame:
        return by_cell(self.gaps).mean().reindex(self.weights.index)

    def _pooled(self, means: pd.DataFrame) -> pd.DataFrame:
        return (self.weights.T @ means.fillna(0)) / (self.weights.T @ means.notna().astype(float))


def _shift(x: Array, own: Array, baseline: Array) -> tuple[float, bool, float]:
    """How far right of the baseline's a curve lies, averaged over the errors that both reach."""
    # More runs are never needed for an error that fewer have reached.
    own, baseline = np.minimum.accumulate(own), np.minimum.accumulate(baseline)
    if not baseline[0] - baseline[-1] > ROUNDING:
        return np.nan, False, np.nan
    at = np.linspace(x[0], x[np.argmin(baseline)], _STEPS)
    errors, beyond = np.interp(at, x, baseline), np.log(FURTHEST)
    at = at[first := np.r_[True, np.diff(errors) < 0]]
    errors = errors[first]
    fall = (own[0] - own[-1]) / (x[-1] - x[0]) * beyond
    longer = np.r_[x[0] - beyond, x, x[-1] + beyond], np.r_[own[0] + fall, own, own[-1] - fall]
    for extrapolated, (sizes, curve) in enumerate([(x, own), longer]):
        reached = (errors <= curve[0] + ROUNDING) & (errors >= curve[-1] - ROUNDING)
        if reached.any():
            wanted = errors[reached].clip(curve[-1], curve[0])
            right = np.searchsorted(-curve, -wanted).clip(1)
            drop = np.maximum(curve[right - 1] - curve[right], np.finfo(float).tiny)
            needed = (
                sizes[right - 1] + np.diff(sizes)[right - 1] * (curve[right - 1] - wanted) / drop
            )
            return float(np.exp(np.mean(needed - at[reached]))), bool(extrapolated), np.nan
    side = -1 if own[0] < baseline[-1] else 1 if own[-1] > baseline[0] else np.nan
    return np.nan, False, float(np.exp(side * (x[-1] - x[0])))
