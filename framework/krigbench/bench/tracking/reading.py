"""Result rows back from an MLflow experiment."""

import json
import tempfile
from pathlib import Path

from krigbench.bench.output import results
from krigbench.bench.tracking import database
from krigbench.bench.tracking.client import connect, entities, find_experiment, mlflow, search
from krigbench.bench.tracking.entries import NAMES_TAG, STANDING, SWEEP_TAG, TRIAL_TAG
from krigbench.bench.tracking.place import Place
from krigbench.bench.trials.trial import Row
from krigbench.data.errors import InputError


def read_experiment(place: Place) -> list[Row]:
    """Every trial of the experiment. One that was run again is there twice if the runs differ."""
    try:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            client, experiment = _open(place, Path(scratch))
            found = _rows(client, list(search(client, experiment)))
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"Cannot read from MLflow: {error}. Check MLFLOW_TRACKING_URI.") from None
    if not found:
        raise InputError(
            f"The experiment {place.experiment!r} holds no trials. Set tracking.experiment."
        )
    latest: dict[tuple[object, ...], Row] = {}
    for row in reversed(found):
        score = row.get("rmspe", row.get("regret", 0))
        latest.setdefault((row["trial"], row.get("code"), f"{score:.4g}"), row)
    return list(latest.values())[::-1]


def _open(place: Place, scratch: Path) -> tuple[mlflow.MlflowClient, str]:
    """Reading must not migrate an older store, so it migrates a copy."""
    file = place.database
    if not (file and file.exists() and database.is_older(place.uri)):
        return connect(place, create=False)
    database.copy(file, scratch / file.name)
    database.migrate(scratch / file.name)
    database.follow_move(scratch / file.name, database.artifact_root(file))
    client = mlflow.MlflowClient(database.address(scratch / file.name))
    return client, find_experiment(client, place, create=False)


def _rows(client: mlflow.MlflowClient, latest_first: list[entities.Run]) -> list[Row]:
    runs = [run for run in reversed(latest_first) if run.info.status != "RUNNING"]
    with_children = {run.data.tags.get("mlflow.parentRunId") for run in runs}
    rows = []
    for run in runs:
        tags, run_id = run.data.tags, run.info.run_id
        if TRIAL_TAG in tags:
            cells = {**tags, **run.data.params, "trial": tags[TRIAL_TAG]}
            row = run.data.metrics | results.parse_row(cells)
            names = json.loads(tags.get(NAMES_TAG, "{}"))
            # A standing holds within its own sweep only.
            rows.append({names.get(key, key): row[key] for key in row if key not in STANDING})
        elif SWEEP_TAG in tags and run_id not in with_children and "trials" in run.data.metrics:
            rows += _attached_rows(client, run_id)
    return rows


def _attached_rows(client: mlflow.MlflowClient, run_id: str) -> list[Row]:
    """A sweep without per-trial logging has only its results file."""
    if all(file.path != results.NAME for file in client.list_artifacts(run_id)):
        return []
    with tempfile.TemporaryDirectory() as scratch:
        return results.read_results(Path(client.download_artifacts(run_id, results.NAME, scratch)))
