"""Ranks, wins, ratios and verdicts. docs/comparing.md gives the reasons for each rule."""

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
from krigbench.bench.comparison.frames import Results, cell_name
from krigbench.bench.comparison.scores import Scores
from krigbench.data.errors import unknown

# One setting decides a mean if, without it, less than this share of the effect remains.
DECIDING_REMAINDER = 0.2
STANDS_OUT = 3  # times the effect of any other setting
_LARGEST_LOG = 700


class Comparison(Scores):
    def __init__(self, results: Results, by: str | None = None, baseline: str | None = None):
        super().__init__(results, by)
        if baseline is not None and baseline not in self.methods:
            raise unknown("baseline", baseline, self.methods)
        candidates = [m for m in self.methods if self.scored[m].any()] or self.methods
        self.baseline = baseline or ("ok" if "ok" in candidates else candidates[0])
        self.rivals = max(len(candidates) - (self.baseline in candidates), 1)

    @cached_property
    def standings(self) -> pd.DataFrame:
        """A row per method, the best first."""
        table = self.against(self.baseline, ALPHA / self.rivals)
        table.loc[self.baseline, ["lower", "upper"]] = table.loc[self.baseline, "ratio"]
        keys = table[["mean_rank", "effect"]].round(9).reset_index()
        return table.loc[keys.sort_values(["mean_rank", "effect", "method"])["method"]]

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
        own, theirs = by_cell(self.logs + 0 * gaps), by_cell(self.logs - gaps)
        return (own.max() - own.min() > ROUNDING) | (theirs.max() - theirs.min() > ROUNDING)

    def against(self, other: str, alpha: float) -> pd.DataFrame:
        """Every method against one, with intervals that each miss with probability `alpha`."""
        gaps, outcomes, replicated = (
            self.gaps(other),
            self.outcomes(other),
            self.varied(other).any(),
        )
        effect = overall(gaps)
        margin = margin_over_seeds(gaps, alpha).where(replicated, margin_over_problems(gaps, alpha))
        failures = self.extra_failures(other)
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
                "effect": effect,
                "margin": margin,
                "replicated": replicated,
                "uneven": settings_differ(gaps) < ALPHA,
                "failures_differ": sign_test < alpha,
            }
        ).join(self._deciders(by_cell(gaps).mean()))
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

    @staticmethod
    def _deciders(means: pd.DataFrame) -> pd.DataFrame:
        """The setting that alone makes each method's mean, if one does, and the mean without it."""
        effect, count = means.mean(), means.count()
        pulls = (means * np.sign(effect)).fillna(-np.inf)
        without = (means.sum() - pulls.max() * np.sign(effect)) / (count - 1).where(count > 1)
        decides = (effect.abs() > ROUNDING) & (without / effect < DECIDING_REMAINDER)
        names = pd.Series([cell_name(means.index[at]) for at in pulls.to_numpy().argmax(axis=0)])
        rest = means.abs().where(pulls < pulls.max()).max()
        deciders = {
            "decider": names.set_axis(means.columns),
            "without": without,
            "stands_out": (pulls.max() > STANDS_OUT * rest).astype(float),
        }
        return pd.DataFrame(deciders).where(decides, axis=0)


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
    lone = ~table["replicated"] & (table["stands_out"] == 1)
    real_split = split & contrary & (table["uneven"] | unmeasured | lone)
    rules = {
        "better": clear & ~contrary & (side < 0),
        "worse": clear & ~contrary & (side > 0),
        "mixed": clear | real_split | (table["failures_differ"] & table["effect"].notna()),
        "cannot tell": unmeasured,
    }
    return np.select(list(rules.values()), list(rules), "within noise")
