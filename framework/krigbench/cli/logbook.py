"""The end of a command's logging to MLflow."""

from krigbench.bench.tracking.tracker import Tracker
from krigbench.cli.terminal import Progress

_WORTH_A_BAR = 300  # calls


def finish_logging(tracker: Tracker) -> None:
    left = tracker.backlog
    with Progress("Logging", left if left > _WORTH_A_BAR else 1) as progress:
        while left:
            tracker.wait()
            while left > tracker.backlog:
                left -= 1
                progress.advance()
