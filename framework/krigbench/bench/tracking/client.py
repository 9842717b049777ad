"""Opening an MLflow store."""

import logging
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from platform import python_version
from typing import Any

from filelock import FileLock

from krigbench.bench.tracking.tracker import Place
from krigbench.data.errors import InputError, unknown
from krigbench.data.files import atomic_write

os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")
os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
# A retried request can create its run twice, and the default back-off lasts minutes.
os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
os.environ.setdefault("MLFLOW_HTTP_REQUEST_TIMEOUT", "30")
logging.disable(logging.INFO)  # a new store announces each of its migrations

import mlflow  # noqa: E402  (after the settings that it reads)
from mlflow import entities as entities  # noqa: E402


def connect(place: Place, create: bool) -> tuple[Any, str]:
    """The client, and the experiment's id."""
    database = place.database
    if database and not database.exists():
        if not create:
            raise InputError(
                f"There is no MLflow store at {database}. Set MLFLOW_TRACKING_URI, or name a "
                "results folder in results=."
            )
        database.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(f"{database}.lock") if database else nullcontext():
        if database and not database.exists():
            _create_database(database)
        client = mlflow.MlflowClient(place.uri)
        return client, _experiment(client, place, create)


def _create_database(path: Path) -> None:
    """Built elsewhere and then moved in, because a half-made schema cannot be opened again."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        draft = Path(scratch) / path.name
        mlflow.MlflowClient(f"sqlite:///{draft}").search_experiments()
        with draft.open("rb") as source, atomic_write(path) as target:
            shutil.copyfileobj(source, target)


def _experiment(client: Any, place: Place, create: bool) -> str:
    found = client.get_experiment_by_name(place.experiment)
    if found is None and not create:
        names = [experiment.name for experiment in client.search_experiments()]
        raise unknown("MLflow experiment", place.experiment, names)
    if found is None:
        # Otherwise the artifacts would go wherever the command happened to run.
        root = place.database and (place.database.parent / "mlruns").as_uri()
        try:
            return client.create_experiment(place.experiment, root)
        except mlflow.MlflowException:
            found = client.get_experiment_by_name(place.experiment)  # another sweep was quicker
            if found is None:
                raise
    if found.lifecycle_stage != "active":
        raise InputError(
            f"The experiment {place.experiment!r} was deleted. Restore it, or set "
            "tracking.experiment to another name."
        )
    return found.experiment_id


def search(client: Any, experiment: str, condition: str = "") -> Iterator[Any]:
    """Every matching run, the latest first."""
    token = None
    while True:
        page = client.search_runs([experiment], condition, max_results=500, page_token=token)
        yield from page
        if not (token := page.token):
            return


def save_pyfunc(model_file: Path, folder: Path) -> None:
    """`mlflow.pyfunc.save_model` would spend seconds on listing the installed packages."""
    from mlflow.models import Model

    folder.mkdir()
    shutil.copyfile(model_file, folder / "model.npz")
    flavour = {"loader_module": "krigbench.serving", "data": "model.npz"}
    described = Model().add_flavor("python_function", python_version=python_version(), **flavour)
    described.save(folder / "MLmodel")
