"""`sweep`: the command line's sweeps, from Python."""

import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from types import FrameType
from typing import TYPE_CHECKING, NoReturn

if TYPE_CHECKING:
    import pandas as pd


def sweep(**keys: object) -> "pd.DataFrame":
    """Run every combination, as `krigbench -m` does, and return the rows of results.csv.

    The keys and their defaults are those of the command line. A list or a range is an axis; a
    tuple is one value. A plugin is a name, a mapping of "name" and options, or the object itself:

        sweep(predictor=["ok", {"name": "uk", "trend": "quadratic"}, Ridge()],
              problem="branin", n=[12, 20], replicates=5, test={"size": 1000}, out="branin")

    `experiment="functions"` starts from a named experiment, whose keys yours replace.

    The trials run on worker processes, are journalled in `out` beside the report, and are logged
    to MLflow. One that fails is a row with its `status` and `reason`. The frame's
    `attrs["out"]` is the folder.
    """
    # Imported here, so that `import krigbench` and the workers do not pay for them.
    from krigbench.bench.output.results import read_frame
    from krigbench.bench.plan.keywords import command_of, with_experiment
    from krigbench.bench.plan.registrations import Registrations
    from krigbench.report.figures import styled
    from krigbench.report.narration import run_and_report

    with Registrations() as registrations, _tidy_on_sigterm():
        command = command_of(with_experiment(keys), registrations)
        # A caller who named the folder knows where the files are, and may be about to delete them.
        tell = partial(_tell, leave_out="Files" if keys.get("out") else None)
        with styled(command.settings.plot_width, command.settings.plot_style):
            finished = run_and_report(command, tell, with_scores=False)
        frame = read_frame(finished.table)
    for status in ("failed", "skipped"):
        if finished.statuses[status]:
            first = frame.loc[frame["status"] == status, "reason"].iloc[0]
            count = f"{finished.statuses[status]:,} of {len(frame):,} trials"
            _tell([(status.capitalize(), f"{count}; see the column reason. The first: {first}")])
    frame.attrs["out"] = str(finished.folder)
    return frame


def _tell(lines: Iterable[tuple[str, str]], leave_out: str | None = None) -> None:
    """Standard output belongs to the caller's program."""
    from krigbench.report.terminal import warn

    for label, text in lines:
        if label != leave_out:
            warn(f"{label:<9} {text}")


@contextmanager
def _tidy_on_sigterm() -> Iterator[None]:
    """The program still ends, but only after the sweep has closed its MLflow run."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, _leave)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _leave(number: int, frame: FrameType | None) -> NoReturn:
    raise SystemExit(128 + number)
