"""Regret against budget, for a sweep of campaigns."""

import numpy as np
from scipy.special import stdtrit

from krigbench.acquire.regret import LEAST_REGRET
from krigbench.bench.comparison.estimates import ALPHA
from krigbench.bench.comparison.frames import CELL, listed
from krigbench.bench.comparison.standings import Comparison
from krigbench.plugin.blocks import Plot
from krigbench.report.figures import log_axis, panels, short_labels
from krigbench.report.ranking_plots import Styles, with_legend

_MOST_PANELS = 18


def regret_against_budget(comparison: Comparison, styles: Styles) -> Plot | None:
    if "regret_path" not in comparison.trials:
        return None
    trials = comparison.trials[[*CELL, "method", "regret_path"]].dropna()
    trials = trials[trials["method"].isin(styles)]
    longest = trials[trials["n"] == trials.groupby("setting")["n"].transform("max")]
    settings = list(longest.groupby("setting", sort=False))
    if not settings:
        return None
    figure, axes = panels(min(len(settings), _MOST_PANELS), 2 if len(settings) == 4 else 3)
    titles = short_labels([setting for setting, _ in settings])
    for panel, (setting, own) in zip(axes, settings, strict=False):
        lowest = 1.0
        for method, paths in own.groupby("method", sort=False)["regret_path"]:
            logs, style = np.log([listed(path) for path in paths]), styles[method]
            runs, mean = np.arange(1, logs.shape[1] + 1), logs.mean(axis=0)
            panel.plot(runs, np.exp(mean), markevery=[-1], **style)
            if len(logs) > 1:
                margin = stdtrit(len(logs) - 1, 1 - ALPHA / 2) * logs.std(axis=0, ddof=1)
                ends = (mean + side * margin / np.sqrt(len(logs)) for side in (-1, 1))
                low, high = (np.exp(end.clip(np.log(LEAST_REGRET), 0)) for end in ends)
                panel.fill_between(runs, low, high, color=style["color"], alpha=0.12, linewidth=0)
            lowest = min(lowest, np.exp(logs.min()))
        panel.set(xlabel="runs", ylabel="regret", ylim=(0.7 * lowest, 1.4))
        panel.locator_params(axis="x", integer=True)
        log_axis(panel, "y")
        panel.set_title(titles[setting], fontsize="medium", y=1)
    caption = (
        "The geometric mean over replicates, with 95% intervals that are not paired. A regret of 1 "
        "is no better than a typical point, and none counts as less than 0.0001."
    )
    if len(settings) > len(axes):
        caption += f" The first {len(axes)} of {len(settings)} settings are drawn."
    return with_legend("regret_against_budget", figure, styles, caption)
