"""Which method is better, and how sure that is. pandas is loaded when a comparison is made."""

from __future__ import annotations

from typing import TYPE_CHECKING

from krigbench.bench.comparison.metrics import check_metric

if TYPE_CHECKING:
    import pandas as pd

    from krigbench.bench.comparison.frames import Results

__all__ = ["check_metric", "compare"]

COLUMNS = ["method", "mean_rank", "wins", "losses", "ratio", "lower", "upper", "verdict"]
COLUMNS += ["median_ratio", "runs_needed"]


def compare(
    frame: Results, by: str | None = None, baseline: str | None = None, factor: str | None = None
) -> pd.DataFrame:
    """A row for each method in a frame of results, the best first.

    `by` is any numeric column: by default `rmspe`, and `cvpe` in settings without a test set.
    `baseline` is a method: by default "ok", or else the first.
    `factor` is a key, such as "design", "optimizer" or "predictor.degree", or a column. Its values
    then take the place of the methods, and all else that varies is a part of the settings.

    mean_rank     the rank among methods on the same data, averaged; a failed trial comes last
    wins, losses  the settings in which the method beats the baseline, and is beaten
    ratio         the geometric mean of its error ÷ the baseline's; below 1 is always better
    lower, upper  the ratio's interval; those of all methods hold together with 95% confidence
    verdict       better, worse, mixed, within noise or cannot tell
    median_ratio  the ratio in the median setting
    runs_needed   the runs that it needs for the baseline's error ÷ the baseline's runs; blank
                  unless the results have several values of n

    `attrs["summary"]` has the conclusion and its caveats in words.
    """
    from krigbench.bench.comparison.sentences import caveats, conclusion
    from krigbench.bench.comparison.standings import Comparison

    comparison = Comparison(frame, by, baseline, factor)
    if not comparison.scored.any(axis=None):
        comparison.require_column()
    table = comparison.standings.reset_index()[COLUMNS]
    table.attrs["summary"] = " ".join([*conclusion(comparison), *caveats(comparison)])
    return table
