"""What a campaign's models say: the chance of failure, a safe design, or the safe region."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from krigbench.acquire.campaign import Campaign
from krigbench.acquire.outlook import Outlook
from krigbench.acquire.safe_region import SafeRegion
from krigbench.analysis.failure import Failure, estimate_in_words
from krigbench.analysis.propagation import points_table, reliability_table
from krigbench.bench.driving.history import History
from krigbench.data.errors import listing
from krigbench.plugin.blocks import Block, Plot, Table
from krigbench.report import calibration
from krigbench.report.campaign_plots import input_axis, run_axis, with_legend
from krigbench.report.figures import COLOURS, finish, log_axis, panels, short
from krigbench.report.propagation import failure_in_words, failure_tables

if TYPE_CHECKING:
    import pandas as pd

_RELIABILITY, _POINTS, _RANGES = "reliability.csv", "failure_points.csv", "safe_ranges.csv"
FILES = (_RELIABILITY, _POINTS, _RANGES, *calibration.TABLES)
PLOTS = ("failure", "safe_region", "unknowns", "pairs", "forecast", "residuals")
_MOST_PAIRED, _GRID = 4, 61


@dataclass(frozen=True, eq=False)
class Findings:
    campaign: Campaign

    @property
    def designs(self) -> bool:
        """Whether the answer is a design under scatter or a calibration, and so no run."""
        aims = self.campaign.aims
        return bool((aims.scatter and aims.goals) or aims.measured)

    def lines(self) -> list[tuple[str, str]]:
        if self.campaign.aims.measured:
            found = self.campaign.calibration
            return found.lines if found else [("Result", "Too few runs have worked for an answer.")]
        aims, outlook = self.campaign.aims, self.campaign.outlook if self._asks_models else None
        if outlook is None:
            return [("Result", "Too few runs have worked for an answer.")] * bool(aims.scatter)
        return outlook_lines(outlook)

    def tables(self) -> list[Block]:
        if found := self.campaign.calibration:
            return [calibration.unknowns(found)]
        if ranges := self._region.ranges if self._region else None:
            rows = [[name, _span(ends)] for name, ends in ranges.items()]
            caption = "Within all these ranges at once, the models are sure of the limits"
            return [Table(["Input", "Safe"], rows, caption)]
        return failure_tables(self._failures, self.campaign.space)

    def plots(self, history: History) -> list[Plot]:
        if found := self.campaign.calibration:
            return calibration.plots(found)
        return [_map(self._region, history)] if self._region else _closing_in(history)

    def frames(self) -> dict[str, "pd.DataFrame"]:
        import pandas as pd

        if found := self.campaign.calibration:
            return calibration.frames(found)
        if self._region:
            rows = [
                [name, None, None, "/".join(ends)]
                if isinstance(ends, list)
                else [name, *ends, None]
                for name, ends in self._region.ranges.items()
            ]
            return {_RANGES: pd.DataFrame(rows, None, ["name", "low", "high", "labels"], object)}
        if not self._failures:
            return {}
        points = points_table(self._failures, self.campaign.space)
        return {_RELIABILITY: reliability_table(self._failures), _POINTS: points}

    def figures(self) -> dict[str, float]:
        """For MLflow."""
        found = {"final_failure": self._failures[-1].chance} if self._failures else {}
        found |= {"safe_share": self._region.share} if self._region else {}
        figures = {
            name + end: float(x)
            for name, estimate in found.items()
            for end, x in zip(("", "_lower", "_upper"), estimate, strict=True)
        }
        rows = self.campaign.best.to_dict("records") if self.designs else []
        cells = (item for row in rows for item in row.items())
        return figures | {f"best.{name}": x for name, x in cells if not isinstance(x, str)}

    @property
    def _asks_models(self) -> bool:
        return bool(self.campaign.aims.scatter or not self.campaign.aims.goals)

    @cached_property
    def _failures(self) -> list[Failure]:
        outlook = self.campaign.outlook if self.campaign.aims.scatter else None
        return outlook.failures if outlook else []

    @cached_property
    def _region(self) -> SafeRegion | None:
        return None if self.campaign.aims.goals else self.campaign.region


def outlook_lines(outlook: Outlook) -> list[tuple[str, str]]:
    """For a campaign under scatter, or one without goals."""
    aims, lines = outlook.aims, []
    if not aims.scatter:
        region = outlook.safe_region
        ranges = listing((f"{name} {_span(ends)}" for name, ends in region.ranges.items()), 12)
        return [
            ("Region", f"The limits are kept in {estimate_in_words(region.share)} of the ranges."),
            ("Safe", f"{ranges}." if ranges else "The models are not yet sure of any part of it."),
        ]
    if aims.goals and outlook.design is None:
        return [("Best", "The models are not sure of any design that is within the risk.")]
    if aims.goals and outlook.design is not None:
        point = outlook.region.space.decode(outlook.design[None]).items()
        place = [
            f"{name} = {x:.12g}" if isinstance(x, float) else f"{name} = {x}"
            for (name, (x,)), chosen in zip(point, aims.scatter.chosen, strict=True)
            if chosen
        ]
        goal = f"{aims.responses[0]} = {outlook.expected:.6g} on average"
        lines.append(("Best", f"{goal}, at {', '.join(place)}."))
    return lines + [("Failure", failure_in_words(ways)) for ways in [outlook.failures] if ways]


def _span(ends: tuple[float, float] | list[str]) -> str:
    if isinstance(ends, list):
        return " or ".join(ends)
    return f"{ends[0]:.12g}" + f" to {ends[1]:.12g}" * (ends[0] < ends[1])


def _closing_in(history: History) -> list[Plot]:
    if len(history.estimates) < 2 or not any(value for value, *_ in history.estimates.values()):
        return []
    counts = history.told + np.array(sorted(history.estimates))
    value, lower, upper = np.array([each for _, each in sorted(history.estimates.items())]).T
    floor = np.r_[value[value > 0], upper].min() / 10  # an interval may reach 0
    figure, (panel,) = panels()
    panel.fill_between(counts, lower.clip(floor), upper, color=COLOURS[0], alpha=0.25, linewidth=0)
    panel.plot(counts, np.where(value > 0, value, np.nan), color=COLOURS[0], marker="o")
    if history.aims.risk:
        panel.axhline(history.aims.risk, color=COLOURS[1])
    panel.set_ylim(max(lower.min(), floor) / 2, min(2 * upper.max(), 1))
    log_axis(panel, "y")
    panel.set_ylabel("chance of failure")
    run_axis(panel, history)
    whose = " of the best design at the time" * bool(history.aims.goals)
    risk = " The orange line is the risk." * bool(history.aims.risk)
    return [
        finish("failure", figure, f"The chance of failure{whose}, with its 95% interval.{risk}")
    ]


def _map(region: SafeRegion, history: History) -> Plot:
    """Slices through the middle of the safe ranges, along the inputs that those narrow most."""
    space, middle, ranges = history.space, region.middle, region.ranges
    inputs, u = space.inputs, np.linspace(0, 1, _GRID)
    free = [j for j, each in enumerate(inputs) if each.low < each.high]

    def ends(j: int) -> np.ndarray:
        found = ranges.get(inputs[j].name, (inputs[j].low, inputs[j].high))
        return inputs[j].encode(found) if isinstance(found, list) else np.array(found)

    shown = sorted(sorted(free, key=lambda j: np.ptp(inputs[j].to_unit(ends(j))))[:_MOST_PAIRED])
    pairs = list[tuple[int, ...]](combinations(shown, 2))
    figure, axes = panels(max(len(pairs), 1))
    for panel, pair in zip(axes, pairs or [tuple(shown)], strict=True):
        values = [np.unique(inputs[j].from_unit(u)) for j in pair]
        grid = np.meshgrid(*values)
        X = np.tile(middle, (grid[0].size, 1))
        X[:, pair] = np.column_stack([each.ravel() for each in grid])
        chance = np.where(region.allows(X), region.chance(X), np.nan).reshape(grid[0].shape)
        if len(pair) == 1:
            panel.plot(values[0], chance, color=COLOURS[0], label="chance of keeping the limits")
            panel.set_ylabel(f"chance for {short(listing(history.aims.limits))}")
        else:
            image = panel.pcolormesh(*values, chance, vmin=0, vmax=1, cmap="RdYlBu", alpha=0.7)
            if ranges:
                (a, b), (c, d) = ((ends(j).min(), ends(j).max()) for j in pair)
                panel.plot([a, b, b, a, a], [c, c, d, d, c], color="black", label="safe ranges")
            panel.grid(visible=False)
        for which, j in zip("xy", pair, strict=False):
            input_axis(panel, which, inputs[j])
    if pairs:
        figure.colorbar(image, ax=axes, label="chance of keeping the limits")
    others = " The other inputs are held in the middle of the safe part." * (len(free) > 2)
    return with_legend("safe_region", figure, f"Where the limits are kept.{others}")
