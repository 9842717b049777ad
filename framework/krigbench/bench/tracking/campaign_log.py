"""What a driven campaign tells MLflow: one run, with a step for each run of the simulator."""

import time
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from krigbench.bench.driving.history import History
from krigbench.bench.markup import markdown
from krigbench.bench.output.provenance import command_line
from krigbench.bench.plan.settings import Command
from krigbench.bench.tracking.sweep_log import provenance_tags
from krigbench.bench.tracking.tracker import Tracker
from krigbench.bench.trials.trial import Row
from krigbench.plugin.blocks import Block, Text


class CampaignLog:
    def __init__(self, tracker: Tracker, command: Command) -> None:
        self._tracker, self._command, self._logged = tracker, command, 0

    def begin(self, campaign: str, title: str, parameters: Row) -> None:
        opening = (campaign, self._command.settings.resume, provenance_tags(self._command))
        given = {key: value for key, value in parameters.items() if value not in (None, "")}
        self._tracker.send("begin", *opening, f"optimize: {title}", given, (), time.time())

    def catch_up(self, history: History) -> None:
        """After a resume it sends every step again, which doubles none."""
        best = history.best_so_far[history.told :]
        for step, run in list(enumerate(history.runs))[self._logged :]:
            metrics: Row = {"run": run.number, "run_failed": int(not run.responses)}
            metrics |= {"seconds": run.seconds} if run.seconds is not None else {}
            metrics |= {f"input.{k}": x for k, x in run.point.items() if not isinstance(x, str)}
            metrics |= {f"response.{name}": y for name, y in run.responses.items()}
            goals = zip(history.aims.goals, best[step].tolist(), strict=True)
            metrics |= {f"best.{name}": y for name, y in goals}
            chance = history.estimates.get(step + 1, ())
            metrics |= dict(
                zip(("failure", "failure_lower", "failure_upper"), chance, strict=False)
            )
            self._tracker.send("log_step", metrics, step + 1, run.finished)
        self._logged = len(history.runs)

    def end(
        self,
        history: History,
        folder: Path,
        files: Sequence[str],
        summary: Sequence[Block],
        figures: Row,
    ) -> None:
        statuses = Counter(history.status[history.told :].tolist())
        counts = {"runs": len(history.runs), **statuses, **figures}
        note = markdown([*summary, Text(command_line(self._command), code=True)])
        self._tracker.send("log_files", folder.resolve(), files)
        self._tracker.send("end", "FINISHED", counts, folder.resolve(), note)
