"""Result rows back from an MLflow experiment."""

import tempfile
from pathlib import Path
from typing import Any

from krigbench.bench import results
from krigbench.bench.tracking.client import connect, search
from krigbench.bench.tracking.store import SWEEP_TAG, TRIAL_TAG
from krigbench.bench.tracking.tracker import Place
from krigbench.bench.trials import Row
from krigbench.data.errors import InputError


def read_experiment(place: Place) -> list[Row]:
    """Every trial of the experiment. Of one that was run twice, the later run counts."""
    try:
        client, experiment = connect(place, create=False)
        found = _rows(client, list(search(client, experiment)))
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"Cannot read from MLflow: {error}. Check MLFLOW_TRACKING_URI.") from None
    if not found:
        raise InputError(
            f"The experiment {place.experiment!r} holds no trials. Set tracking.experiment."
        )
    return list({row["trial"]: row for row in found}.values())


def _rows(client: Any, latest_first: list[Any]) -> list[Row]:
    runs = [run for run in reversed(latest_first) if run.info.status != "RUNNING"]
    with_children = {run.data.tags.get("mlflow.parentRunId") for run in runs}
    rows = []
    for run in runs:
        tags, run_id = run.data.tags, run.info.run_id
        if TRIAL_TAG in tags:
            cells = {**tags, **run.data.params, "trial": tags[TRIAL_TAG]}
            rows.append(run.data.metrics | results.parse_row(cells))
        elif SWEEP_TAG in tags and run_id not in with_children and "trials" in run.data.metrics:
            rows += _attached_rows(client, run_id)
    return rows


def _attached_rows(client: Any, run_id: str) -> list[Row]:
    """A sweep without per-trial logging has only its results file."""
    if all(file.path != results.NAME for file in client.list_artifacts(run_id)):
        return []
    with tempfile.TemporaryDirectory() as scratch:
        return results.read_results(Path(client.download_artifacts(run_id, results.NAME, scratch)))
