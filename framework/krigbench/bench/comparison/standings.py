"""Ranks, wins, ratios and verdicts. docs/comparing.md gives the reasons for each rule."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import betainc

from krigbench.bench.comparison.estimates import (
    ALPHA,
    ROUNDING,
    by_cell,
    margin_over_problems,
    margin_over_seeds,
    overall,
    settings_differ,
)
from krigbench.bench.comparison.frames import Results, cell_name, problems_of
from krigbench.bench.comparison.learning import LearningCurves
from krigbench.bench.comparison.scores import Scores
from krigbench.data.errors import unknown

# One setting decides a mean if, without it, less than this share of the effect remains.
DECIDING_REMAINDER = 0.2
STANDS_OUT = 3  # times the effect of any other setting
# One that stands out is named if less than this remains, and any if it moves the ratio this much.
NAMED_REMAINDER, NAMED_CHANGE = 0.5, np.log(1.1)
FEWEST_FOR_A_MEDIAN = 3
_LARGEST_LOG = 700


class Comparison(Scores):
    def __init__(
        self,
        results: Results,
        by: str | None = None,
        baseline: str | None = None,
        factor: str | None = None,
        names: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(results, by, factor, names)
        if baseline is not None and baseline not in self.methods:
            baseline = self.names.get(str(baseline), str(baseline))
        if baseline is not None and baseline not in self.methods:
            raise unknown("baseline", baseline, self.methods)
        candidates = [m for m in self.methods if self.scored[m].any()] or self.methods
        usual = self.names.get("ok", "ok")
        self.baseline = baseline or (usual if usual in candidates else candidates[0])
        self.rivals = max(len(candidates) - (self.baseline in candidates), 1)

    @cached_property
    def standings(self) -> pd.DataFrame:
        """A row per method, the best first."""
        table = self.against(self.baseline, ALPHA / self.rivals)
        table.loc[self.baseline, ["lower", "upper"]] = table.loc[self.baseline, "ratio"]
        table["runs_needed"] = self.curves.runs_needed["ratio"] if self.curves else np.nan
        keys = table[["mean_rank", "effect"]].round(9).reset_index()
        return table.loc[keys.sort_values(["mean_rank", "effect", "method"])["method"]]

    @cached_property
    def curves(self) -> LearningCurves | None:
        if not self.has_ratios or self.by.endswith("_seconds"):
            return None
        inputs = self.column("n_inputs").max(axis=1)
        return LearningCurves.of(self.logs[self.baseline], self.gaps(self.baseline), inputs)

    @cached_property
    def deciders(self) -> pd.DataFrame:
        """For the methods whose ratio one setting or one problem makes: its name, and the rest."""
        means, table = by_cell(self.gaps(self.baseline)).mean(), self.standings.loc[self.methods]
        problems = problems_of(means.index.get_level_values("setting"))
        groups = {"setting": pd.Index(map(cell_name, means.index))}
        if FEWEST_FOR_A_MEDIAN <= problems.nunique() < len(means):
            groups["problem"] = problems
        found = []
        for kind, names in groups.items():
            pull = _strongest(means, names).assign(kind=kind)
            moves = (table["effect"] - pull["without"]).abs() > NAMED_CHANGE
            # Any setting would turn a mean that is close to 1, and that is not worth a word.
            clear = table["effect"].abs() > table["margin"]
            notable = moves | clear | ((table["verdict"] == "mixed") & pull["stands_out"])
            most = moves & pull["stands_out"] & (pull["remainder"] < NAMED_REMAINDER)
            most &= means.count() >= FEWEST_FOR_A_MEDIAN
            found.append(pull[(notable & (pull["remainder"] < DECIDING_REMAINDER)) | most])
        named = pd.concat(found).groupby(level=0).head(1)
        return named.loc[self.standings.index.intersection(named.index, sort=False)]

    @cached_property
    def ranks(self) -> pd.DataFrame:
        """Each trial's rank on its data. Ties share a rank, and trials with no score come last.

        A method that was not run on this data counts as it does where both were run.
        """
        logs = self.excess.round(9).fillna(np.finfo(float).max).where(self.entered)
        ranks, entered = logs.rank(axis=1), self.entered.to_numpy()
        compared = entered.any(axis=0)
        absent = ~entered & compared & entered.any(axis=1, keepdims=True)
        for at in np.flatnonzero(absent.any(axis=0)):
            behind = overall(0.5 + 0.5 * np.sign(logs.sub(logs.iloc[:, at], axis=0)))
            ranks += np.outer(absent[:, at], behind.fillna(0.5))
        met = entered[entered.sum(axis=1) >= min(2, compared.sum())].any(axis=0)
        return ranks * np.where(met, 1, np.nan)

    @cached_property
    def excess(self) -> pd.DataFrame:
        """The log of each error over the best on the same data."""
        return self.logs.sub(self.logs.min(axis=1), axis=0)

    def gaps(self, other: str) -> pd.DataFrame:
        """The log of each error over that of `other`, where both have a score."""
        gaps = self.logs.sub(self.logs[other], axis=0)
        return gaps.mask(gaps.abs() < ROUNDING, 0.0)

    def extra_failures(self, other: str) -> pd.DataFrame:
        """1 where only the method lacks a score, −1 where only `other` does, and else 0."""
        lacking = self.logs.isna().astype(float).where(self.entered)
        return lacking.sub(lacking[other], axis=0).fillna(0)

    def outcomes(self, other: str) -> pd.DataFrame:
        """By setting, −1 for a win over `other` and 1 for a loss. Failing more often loses."""
        means = by_cell(self.gaps(other)).mean()
        failures = by_cell(self.extra_failures(other)).sum()
        return np.sign(failures.where(failures != 0, means.where(means.abs() > ROUNDING, 0.0)))

    def varied(self, other: str) -> pd.DataFrame:
        """By setting, whether the replicates differ. Repeats of one result say nothing of noise."""
        gaps = self.gaps(other)
        own, theirs = (by_cell(self.distinct(self.logs - at * gaps, other)) for at in (0, 1))
        return (own.max() - own.min() > ROUNDING) | (theirs.max() - theirs.min() > ROUNDING)

    def margins(self, other: str, alpha: float | None) -> pd.Series:
        """The half-widths of the intervals of the mean gaps. Without `alpha`, standard errors."""
        gaps = self.gaps(other)
        distinct = self.distinct(gaps, other)
        # The mean counts every copy, and its interval must hold the mean that counts each once.
        margin = margin_over_seeds(distinct, alpha) + (overall(gaps) - overall(distinct)).abs()
        return margin.where(self.varied(other).any(), margin_over_problems(gaps, alpha))

    def against(self, other: str, alpha: float) -> pd.DataFrame:
        """Every method against one, with intervals that each miss with probability `alpha`."""
        gaps, outcomes, margin = self.gaps(other), self.outcomes(other), self.margins(other, alpha)
        means = by_cell(gaps).mean()
        effect, pull = means.mean(), _strongest(means, pd.RangeIndex(len(means)))
        decides = pull["remainder"] < DECIDING_REMAINDER
        failures = self.distinct(self.extra_failures(other), other)
        more, fewer = (failures > 0).sum(), (failures < 0).sum()
        sign_test = 2 * betainc(np.maximum(more, fewer), np.minimum(more, fewer) + 1, 0.5)
        table = pd.DataFrame(
            {
                "mean_rank": overall(self.ranks),
                "wins": (outcomes < 0).sum(),
                "losses": (outcomes > 0).sum(),
                "ratio": self.as_ratio(effect),
                "lower": self.as_ratio(effect - margin),
                "upper": self.as_ratio(effect + margin),
                "median_ratio": self.as_ratio(means.median()),
                "effect": effect,
                "margin": margin,
                "replicated": self.varied(other).any(),
                "uneven": settings_differ(self.distinct(gaps, other)) < ALPHA,
                "failures_differ": sign_test < alpha,
                "without": pull["without"].where(decides),
                "stands_out": pull["stands_out"] & decides,
            }
        )
        table["verdict"] = _verdicts(table, table.loc[other, "mean_rank"])
        if self.by.endswith("_seconds"):
            machines = self.machines.groupby(self.trials["method"]).agg(frozenset)
            table.loc[machines.index[machines != machines.get(other)], "verdict"] = "cannot tell"
        return table

    def by_trial(self) -> pd.DataFrame:
        """For each row as given. With equal replicates in all settings, a method's mean `rank` is
        its mean rank, and its mean `log10_ratio` is the logarithm of its ratio.
        """
        ratio = self.of_trials(self.as_ratio(self.gaps(self.baseline)))
        columns = {"rank": self.of_trials(self.ranks), "ratio": ratio}
        return pd.DataFrame(columns | {"log10_ratio": np.log10(ratio)}).reindex(self.given.index)

    def as_ratio(self, logs: pd.DataFrame | pd.Series) -> pd.DataFrame | pd.Series:
        return np.exp(logs.clip(-_LARGEST_LOG, _LARGEST_LOG)) * (1 if self.has_ratios else np.nan)


def _strongest(means: pd.DataFrame, groups: pd.Index) -> pd.DataFrame:
    """By method: the group of settings that adds most to its mean, and the mean without that."""
    effect, grouped = means.mean(), means.groupby(groups, sort=False)
    sums, counts = grouped.sum(min_count=1), grouped.count()
    others = (sums.sum() - sums) / (counts.sum() - counts).where(counts < counts.sum())
    at = (others * np.sign(effect)).fillna(np.inf).to_numpy().argmin(axis=0)
    chosen = np.arange(len(sums))[:, None] == at
    without, pulls = others.where(chosen).max(), sums / counts * np.sign(effect)
    found = {
        "name": pd.Series(sums.index[at], means.columns),
        "without": without,
        "remainder": (without / effect).where(effect.abs() > ROUNDING),
        "stands_out": pulls.where(chosen).max() > STANDS_OUT * pulls.abs().mask(chosen).max(),
    }
    return pd.DataFrame(found)


def _verdicts(table: pd.DataFrame, others_rank: float) -> np.ndarray:
    side = np.sign(table["effect"].round(9))
    contrary = (
        (np.sign(table["losses"] - table["wins"]) != side)
        | (side * (table["mean_rank"] - others_rank) < -ROUNDING)
        | (side * table["without"] < -ROUNDING)
    )
    clear = table["effect"].abs() > table["margin"] + ROUNDING
    unmeasured = table["margin"].isna()
    # Equal methods win and lose at random, so a split is "mixed" only if noise cannot explain it.
    split = (table["wins"] > 0) & (table["losses"] > 0)
    lone = ~table["replicated"] & table["stands_out"]
    real_split = split & contrary & (table["uneven"] | unmeasured | lone)
    rules = {
        "better": clear & ~contrary & (side < 0),
        "worse": clear & ~contrary & (side > 0),
        "mixed": clear | real_split | (table["failures_differ"] & table["effect"].notna()),
        "cannot tell": unmeasured,
    }
    return np.select(list(rules.values()), list(rules), "within noise")
