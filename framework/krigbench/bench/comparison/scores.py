"""A metric's values lined up by case and method, on a scale on which they can be averaged."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from krigbench.bench.comparison.estimates import by_cell
from krigbench.bench.comparison.factors import recast
from krigbench.bench.comparison.frames import (
    CASE,
    CELL,
    TRIAL,
    Results,
    numbers,
    text_of,
    tidy,
    versions_of,
)
from krigbench.bench.comparison.metrics import check_names, known_metrics, title
from krigbench.data.errors import InputError, unknown
from krigbench.plugin.registry import Better

# A ratio needs errors above zero, so zero counts as a share of the setting's least other error.
ZERO_COUNTS_AS = 1e-3
# A share of test points meets its target exactly by luck, which must not count as a great gain.
ON_TARGET_COUNTS_AS = 0.5
_ON_TARGET = 1e-14
_SAME_SCORE = 1e-3


class Scores:
    """Frames here have a row per case (setting, n, seed) and a column per method."""

    def __init__(
        self,
        results: Results,
        by: str | None = None,
        factor: str | None = None,
        names: Mapping[str, str] | None = None,
    ) -> None:
        self.labelled = tidy(results, factor)  # with the methods and settings of the sweep
        self.factor, self.names, self.given = factor, names or {}, recast(self.labelled, factor)
        if names:
            check_names(names, self.given["method"].unique())
            self.given = self.given.assign(method=self.given["method"].replace(names))
        self.by = _usual(self.given) if by is None else by
        # A sweep whose trials all failed has no column of scores, and still gets its report.
        if not isinstance(self.by, str) or self.by not in known_metrics():
            self.require_column()
        self.versions = versions_of(self.given)
        if f"metric {self.by}" in self.versions:
            raise InputError(
                f"The results hold two versions of the metric {self.by}, so it cannot rank them. "
                "Rank by another, or run one side again."
            )
        self.better = known_metrics().get(self.by, "lower")
        finished = self.given["status"] == "ok"
        value = numbers(self.given, self.by).where(finished)
        crossed = pd.Series(False, self.given.index)
        if by is None and self.by == "rmspe":
            cvpe = numbers(self.given, "cvpe").where(finished)
            cells = [self.given[key] for key in CELL]
            tested, left_out = (v.notna().groupby(cells).transform("any") for v in (value, cvpe))
            crossed = left_out & ~tested
            value = value.mask(crossed, cvpe)
        # Of a trial that was run twice, the later result counts, unless it has no score.
        latest = self.given[TRIAL].iloc[np.argsort(value.notna().to_numpy(), kind="stable")]
        superseded = latest.index[latest.duplicated(keep="last")]
        self.trials = self.given.drop(superseded) if len(superseded) else self.given
        runs = value.groupby([self.given[key] for key in TRIAL]) if len(superseded) else None
        # How many of those trials gave two scores. Times always do.
        self.altered = 0
        if runs is not None and not self.by.endswith("_seconds"):
            self.altered = int((runs.max() - runs.min() > _SAME_SCORE * runs.max().abs()).sum())
        self.methods: list[str] = list(self.given["method"].unique())
        self._case, cases = pd.MultiIndex.from_frame(self.trials[CASE]).factorize()
        self._cases = cases.set_names(CASE)
        self._method = pd.Index(self.methods).get_indexer(self.trials["method"])
        self.values = self.lined_up(value)
        self.tried = self.lined_up(pd.Series(1.0, self.given.index)).notna()
        self.crossed = list(self.given.loc[crossed, CELL].drop_duplicates().itertuples(False, None))

    @property
    def title(self) -> str:
        if not self.crossed:
            return title(self.by)
        return "CVPE" if len(self.crossed) == self.scored.any(axis=1).sum() else "RMSPE or CVPE"

    def require_column(self) -> None:
        frame, name = self.given, self.by
        if not isinstance(name, str) or name not in frame:
            numeric = frame.select_dtypes("number").columns.difference(TRIAL, sort=False)
            raise unknown("metric to rank by", name, map(str, numeric))
        values = frame[name].dropna().astype(object)
        if name in TRIAL or (len(values) and pd.to_numeric(values, errors="coerce").isna().all()):
            raise InputError(f"The column {name} holds no scores. Rank by a metric, such as rmspe.")

    def lined_up(self, values: pd.Series) -> pd.DataFrame:
        table = np.full((len(self._cases), len(self.methods)), np.nan)
        table[self._case, self._method] = values.loc[self.trials.index]
        return pd.DataFrame(table, self._cases, pd.Index(self.methods, name="method"))

    def of_trials(self, table: pd.DataFrame) -> pd.Series:
        """The inverse of `lined_up`."""
        return pd.Series(table.to_numpy()[self._case, self._method], self.trials.index)

    def column(self, name: str) -> pd.DataFrame:
        """Another column's values, from the trials that finished."""
        return self.lined_up(numbers(self.trials, name).where(self.trials["status"] == "ok"))

    def distinct(self, values: pd.DataFrame, other: str | None = None) -> pd.DataFrame:
        """Replicates that share a training set count as one: the first holds their mean.

        Values that compare with the method `other` are one only if its training set is shared too.
        """
        if (originals := self._originals) is None:
            return values
        own, count = originals[values.columns].to_numpy(), len(originals)
        keys = (np.arange(own.shape[1]) * count + own) * count
        keys += originals[[other]].to_numpy() if other else 0
        at = np.flatnonzero(values.notna())
        _, first, group = np.unique(keys.ravel()[at], return_index=True, return_inverse=True)
        merged = np.full(values.size, np.nan)
        merged[at[first]] = np.bincount(group, values.to_numpy().ravel()[at]) / np.bincount(group)
        return pd.DataFrame(merged.reshape(values.shape), values.index, values.columns)

    @cached_property
    def _originals(self) -> pd.DataFrame | None:
        """The row of each trial's first replicate with the same training set, if any repeat."""
        trials, sets = self.trials, text_of(self.trials, "training_set")
        if "scored_on" in trials and (sets == "").any():
            # Earlier releases record no training sets, but the same runs give the same CVPE.
            cvpe = numbers(trials, "cvpe").where(trials["scored_on"] == "test set")
            sets = sets.mask(sets == "", cvpe.where(cvpe > 0).map("{:.6g}".format, "ignore"))
        rows = pd.Series(self._case, trials.index)
        keys = [*(trials[key] for key in ("method", *CELL)), sets.where(sets != "")]
        first = rows.groupby(keys, sort=False).transform("min").fillna(rows)
        if (first == rows).all():
            return None
        own_row = np.arange(len(self._cases))[:, None] + 0 * self.tried
        return self.lined_up(first).fillna(own_row).astype(np.int64)

    @cached_property
    def scored(self) -> pd.DataFrame:
        """The number of replicates with a score, by setting."""
        return by_cell(self.values).count()

    @cached_property
    def machines(self) -> pd.Series:
        """Where each finished trial ran; "" if that is not recorded."""
        finished = self.trials["status"] == "ok"
        return text_of(self.trials, "machine")[finished]

    @cached_property
    def blank(self) -> list[str]:
        """The methods that finish but do not give this metric, as one with no variance may."""
        finished = set(self.trials.loc[self.trials["status"] == "ok", "method"])
        return [m for m in self.methods if m in finished and not self.scored[m].any()]

    @cached_property
    def entered(self) -> pd.DataFrame:
        """The trials that are ranked: those that were tried where some method has a score."""
        anyone = self.values.notna().any(axis=1).to_numpy()[:, None]
        return self.tried & (anyone & ~self.tried.columns.isin(self.blank))

    @cached_property
    def has_ratios(self) -> bool:
        losses = loss(self.values, self.better)
        return not ((losses > 0).any(axis=None) and (losses < 0).any(axis=None))

    @cached_property
    def logs(self) -> pd.DataFrame:
        """Lower is better. A difference is the logarithm of a ratio.

        A metric with both signs has no ratios, and is given in units of each setting's spread.
        """
        losses = loss(self.values, self.better)
        if not self.has_ratios:
            centred = losses - _over_cell(losses.mean(axis=1), "mean")
            spread = _over_cell(centred.abs().mean(axis=1), "mean")
            return centred / np.where(spread > 0, spread, 1)
        size = losses.abs()
        share = ZERO_COUNTS_AS if isinstance(self.better, str) else ON_TARGET_COUNTS_AS
        floor = share * _over_cell(size.where(size > 0).min(axis=1), "min")
        logs = np.log(np.maximum(size, np.where(floor > 0, floor, np.finfo(float).tiny)))
        return -logs if (losses < 0).any(axis=None) else logs


def loss(values: pd.DataFrame, better: Better) -> pd.DataFrame:
    if isinstance(better, str):
        return values if better == "lower" else -values
    distance = (values - better).abs()
    return distance.mask(distance < _ON_TARGET * abs(better), 0.0)


def _over_cell(values: pd.Series, statistic: str) -> np.ndarray:
    return values.groupby(level=CELL, sort=False).transform(statistic).to_numpy()[:, None]


def _usual(frame: pd.DataFrame) -> str:
    if "unknowns_error" in frame:
        return "unknowns_error"
    return "regret" if "regret" in frame and numbers(frame, "rmspe").isna().all() else "rmspe"
