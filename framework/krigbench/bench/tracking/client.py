"""Opening an MLflow store."""

import logging
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from pathlib import Path

from krigbench.bench.tracking import database
from krigbench.bench.tracking.place import Place
from krigbench.data import shell
from krigbench.data.errors import InputError, unknown
from krigbench.data.files import atomic_write
from krigbench.data.locks import locked

os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")
os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
# MLflow's own retry can create a run twice. Ours looks for it first.
os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
os.environ.setdefault("MLFLOW_HTTP_REQUEST_TIMEOUT", "30")
logging.disable(logging.INFO)  # a new store announces each of its migrations

import mlflow as mlflow  # noqa: E402  (after the settings that it reads)
from mlflow import entities as entities  # noqa: E402
from mlflow.exceptions import MlflowException, RestException  # noqa: E402

# Without it the UI takes an experiment for a language model's, and opens on its traces.
_KIND = {"mlflow.experimentKind": "custom_model_development"}
_STATUSES_THAT_PASS = (408, 429, 500, 502, 503, 504)


def connect(
    place: Place, create: bool, tell: Callable[[str], None] = lambda notice: None
) -> tuple[mlflow.MlflowClient, str]:
    """The client, and the experiment's id. `tell` hears of each change to an existing store."""
    file = place.database
    if file and not file.exists():
        if not create:
            raise InputError(
                f"There is no MLflow store at {file}. Set MLFLOW_TRACKING_URI, or name a "
                "results folder in results=."
            )
        file.parent.mkdir(parents=True, exist_ok=True)
    with locked(Path(f"{file}.lock")) if file else nullcontext():
        if file and not file.exists():
            _create_database(file)
        elif place.is_sql and database.is_older(place.uri):
            if not file:
                raise InputError(
                    "The store was written by an older MLflow. Back it up, and run "
                    f"mlflow db upgrade {shell.variable('MLFLOW_TRACKING_URI')}."
                )
            tell(database.migrate_with_backup(file))
        # By its whole path, since MLflow keeps one connection for each URI.
        client = mlflow.MlflowClient(database.address(file) if file else place.uri)
        for notice in database.follow_move(file, database.artifact_root(file)) if file else ():
            tell(notice)
        return client, find_experiment(client, place, create)


def _create_database(path: Path) -> None:
    """Built elsewhere and then moved in, because a half-made schema cannot be opened again."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        draft = Path(scratch) / path.name
        mlflow.MlflowClient(database.address(draft)).search_experiments()
        with draft.open("rb") as source, atomic_write(path) as target:
            shutil.copyfileobj(source, target)


def find_experiment(client: mlflow.MlflowClient, place: Place, create: bool) -> str:
    found = client.get_experiment_by_name(place.experiment)
    if found is None and not create:
        names = [experiment.name for experiment in client.search_experiments()]
        raise unknown("MLflow experiment", place.experiment, names)
    if found is None:
        # Otherwise the artifacts would go wherever the command happened to run.
        root = place.database and database.artifact_root(place.database).as_uri()
        try:
            return client.create_experiment(place.experiment, root, _KIND)
        except MlflowException:
            found = client.get_experiment_by_name(place.experiment)  # another sweep was quicker
            if found is None:
                raise
    if found.lifecycle_stage != "active":
        raise InputError(
            f"The experiment {place.experiment!r} was deleted. Restore it, or set "
            "tracking.experiment to another name."
        )
    for key in _KIND.keys() - found.tags.keys() if create else ():
        client.set_experiment_tag(found.experiment_id, key, _KIND[key])
    return found.experiment_id


def search(
    client: mlflow.MlflowClient, experiment: str, condition: str = ""
) -> Iterator[entities.Run]:
    """Every matching run, the latest first."""
    token = None
    while True:
        page = client.search_runs([experiment], condition, max_results=500, page_token=token)
        yield from page
        if not (token := page.token):
            return


def http_status(error: BaseException) -> int | None:
    """That of the server's answer, however MLflow has wrapped it."""
    if (response := getattr(error, "response", None)) is not None:
        return int(response.status_code)
    if stated := re.search(r"too many (\d{3}) error|error code (\d{3}) !=", str(error)):
        return int(stated[1] or stated[2])
    return error.get_http_status_code() if isinstance(error, RestException) else None


def passing_cause(error: BaseException) -> str | None:
    """A few words on the fault, if trying again may help."""
    if (status := http_status(error)) is not None:
        return f"HTTP {status}" if status in _STATUSES_THAT_PASS else None
    link: BaseException | None = error
    while link:
        if type(link).__name__ == "SSLError":
            return None
        if type(link).__name__ in ("ConnectionError", "ChunkedEncodingError", "ReadTimeout"):
            return "no answer from the server"
        if type(link).__name__ == "ConnectTimeout" or getattr(
            link, "connection_invalidated", False
        ):
            return "no connection to the server"
        link = link.__cause__ or link.__context__
    return "the database is locked" if "database is locked" in str(error) else None
