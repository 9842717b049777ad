"""What a sweep tells MLflow: a parent run, a run for each trial, and at the end their standings."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING

from krigbench.bench.markup import markdown
from krigbench.bench.output.provenance import command_line, versions
from krigbench.bench.plan import labels
from krigbench.bench.plan.settings import GROUPS, SWEEPABLE, Command
from krigbench.bench.plan.trials import Cell
from krigbench.bench.tracking.entries import OF_A_METHOD, STANDING, DataSet, Interface
from krigbench.bench.tracking.messages import Arguments
from krigbench.bench.tracking.tracker import Tracker
from krigbench.bench.trials.trial import Row, Trial
from krigbench.data.errors import listing
from krigbench.models.model import Model
from krigbench.plugin.blocks import Block, Text

if TYPE_CHECKING:
    from krigbench.bench.comparison.standings import Comparison

_MOST_VALUES = 100  # of one parameter of the parent run


def provenance_tags(command: Command) -> dict[str, str]:
    used = {f"version.{name}": number for name, number in versions(command).items()}
    return used | {"command": command.text}


class SweepLog:
    """A trial that still waits for its turn when the sweep ends is logged with its standing, which
    saves a call. That is most of them exactly when logging is the slow part.
    """

    def __init__(
        self,
        tracker: Tracker,
        command: Command,
        trials: Sequence[Trial],
        row_of: Callable[[str], Row],
    ) -> None:
        self._tracker, self._command, self._trials, self._row_of = tracker, command, trials, row_of
        self._alone = len(trials) == 1
        self._logs_trials = bool(tracker.place) and (
            self._alone or command.settings.tracking.trials
        )
        self._began = time.time()
        self._one_method = False  # and then designs are compared
        self._data_set = cache(DataSet.of_source)
        self._standings: dict[str, Row] = {}
        self._sent_with_standing: set[str] = set()

    def begin(self, sweep: str, methods: Sequence[str]) -> None:
        if not self._tracker.place:
            return
        self._one_method = len(methods) == 1
        command, sources = self._command, dict.fromkeys(trial.source for trial in self._trials)
        problems = dict.fromkeys(source.spec["name"] for source in sources)
        parent = (
            f"sweep: {listing(methods, 5)} on {listing(problems, 5)}",
            _parameters(command),
            [self._data_set(source) for source in [*sources][:_MOST_VALUES]],
            self._began,
        )
        opening = (sweep, command.settings.resume, provenance_tags(command))
        self._tracker.send("begin", *opening, *(() if self._alone else parent))

    def add(self, trial: Trial, folder: Path | None, model: Model | None = None) -> None:
        if self._logs_trials:
            interface = Interface.of(model) if folder and model else None
            self._tracker.send_later("log_trial", partial(self._entry, trial, folder, interface))

    def end(
        self, statuses: Mapping[str, int], folder: Path, comparison: "Comparison | None"
    ) -> None:
        """`comparison` is the one in the report."""
        if not self._tracker.place:
            return
        counts = {"trials": len(self._trials), **statuses}
        blocks: list[Block] = [Text(command_line(self._command), code=True)]
        if comparison:
            from krigbench.bench.comparison.tables import summary

            blocks = [*summary(comparison), *blocks]
        self._tracker.send("end", "FINISHED", counts, folder.resolve(), markdown(blocks))
        if comparison and self._logs_trials and len(comparison.methods) > 1:
            self._log_standings(comparison)

    def _log_standings(self, comparison: "Comparison") -> None:
        overall = comparison.standings.loc[list(comparison.given["method"]), ["mean_rank", "ratio"]]
        table = comparison.by_trial()
        table[list(OF_A_METHOD)] = overall.to_numpy(float)
        standings = table[list(STANDING)].to_dict("records")
        self._standings = {
            key: {name: value for name, value in standing.items() if math.isfinite(value)}
            for key, standing in zip(comparison.given["trial"], standings, strict=True)
        }
        for key in self._standings:
            self._tracker.send_later("log_standing", partial(self._late_standing, key))
        usual = "design" if self._one_method else "method"
        self._tracker.send("chart_standings", comparison.factor or usual)

    def _entry(self, trial: Trial, folder: Path | None, interface: Interface | None) -> Arguments:
        if standing := self._standings.get(trial.key, {}):
            self._sent_with_standing.add(trial.key)
        data = self._data_set(trial.source).drawn_for(trial)
        return labels.parameters(trial), self._row_of(trial.key), standing, data, folder, interface

    def _late_standing(self, key: str) -> Arguments | None:
        return None if key in self._sent_with_standing else (key, self._standings[key])


def _parameters(command: Command) -> Row:
    """Each key of the sweep, with all the values that it takes."""
    values: dict[str, dict[str, None]] = {}
    for cell in command.cells:
        for key, value in _flat(cell).items():
            if value is not None:
                values.setdefault(key, {})[labels.as_text(value)] = None
    return {key: listing(found, _MOST_VALUES) for key, found in values.items()}


def _flat(cell: Cell) -> Row:
    flat = {key: cell.get(key) for key in (*SWEEPABLE, "backend", "baseline", "rank_by", "timeout")}
    for group in GROUPS:
        node = flat.pop(group, None) or {}
        flat |= {group if name == "name" else f"{group}.{name}": node[name] for name in node}
    return flat
