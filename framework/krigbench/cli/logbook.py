"""Logging to MLflow for the length of a command."""

from collections.abc import Iterator
from contextlib import contextmanager

from krigbench.bench.settings import Tracking
from krigbench.bench.tracking.tracker import Place, Tracker
from krigbench.cli.terminal import Progress


@contextmanager
def tracking(settings: Tracking) -> Iterator[Tracker]:
    tracker = Tracker(Place.of(settings.experiment) if settings.enabled else None)
    try:
        yield tracker
    finally:
        tracker.close()


def finish_logging(tracker: Tracker) -> None:
    with Progress("Logging", tracker.backlog if tracker.backlog > 20 else 1) as progress:
        while tracker.backlog:
            tracker.wait()
            progress.advance()


def mlflow_line(tracker: Tracker) -> list[tuple[str, str]]:
    place = tracker.place
    return [("MLflow", f"experiment {place.experiment!r}: {place.how_to_open}")] if place else []
