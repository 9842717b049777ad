"""Writing runs to MLflow so that a repeat after any crash neither loses nor doubles one."""

import math
import platform
import re
import tempfile
import time
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from krigbench.bench.labels import as_text, run_name
from krigbench.bench.tracking.client import connect, entities, save_pyfunc, search
from krigbench.bench.tracking.tracker import Place
from krigbench.bench.trials import Row

SWEEP_TAG, TRIAL_TAG = "krigbench.sweep", "krigbench.trial"
VERSIONED = ("krigbench", "numpy", "scipy", "hydra-core", "joblib", "mlflow")
_LONGEST_TEXT = 5000
_ARTIFACTS = ("report.html", "results.csv", "model.npz")


@cache
def _store(place: Place) -> "Store":
    return Store(place)


def call(place: Place, method: str, arguments: tuple[Any, ...]) -> str | None:
    """Why the store has failed, if it has."""
    store = _store(place)
    if store.fault is None:
        try:
            getattr(store, method)(*arguments)
        except Exception as error:
            store.fault = " ".join(str(error).split())[:300] or type(error).__name__
    return store.fault


class Store:
    """A run counts as logged once it is terminated. One that is still RUNNING gets completed."""

    def __init__(self, place: Place) -> None:
        self.place = place
        self.fault: str | None = None
        self.parent: str | None = None
        self.tags: dict[str, str] = {}
        self.logged: set[str] = set()
        self.unfinished: dict[str, str] = {}  # run ids by trial key

    def connect(self) -> None:
        self.client, self.experiment = connect(self.place, create=True)

    def begin(self, sweep: str, resumed: bool, command: str, parent_name: str | None) -> None:
        self.tags = {SWEEP_TAG: sweep, "mlflow.source.name": "krigbench"}
        if resumed:
            self._take_stock(sweep)
        provenance = {f"version.{name}": version(name) for name in VERSIONED}
        provenance |= {"version.python": platform.python_version(), "command": _cut(command)}
        if parent_name is None:
            self.tags |= provenance
            return
        if self.parent:
            self.client.update_run(self.parent, status="RUNNING")
        else:
            self.parent = self._create(parent_name, self.tags | provenance, time.time())
        self.tags["mlflow.parentRunId"] = self.parent

    def log_trial(self, parameters: Row, result: Row, folder: Path | None) -> None:
        key, ended = result["trial"], result["finished"]
        if key in self.logged:
            return
        rest = {name: value for name, value in result.items() if name not in ("trial", "finished")}
        numbers = {name: value for name, value in rest.items() if isinstance(value, int | float)}
        tags = {name: _cut(value) for name, value in rest.items() if isinstance(value, str | list)}
        seconds = numbers.get("fit_seconds", 0) + numbers.get("predict_seconds", 0)
        run = self.unfinished.pop(key, None) or self._create(
            run_name(parameters), self.tags | tags | {TRIAL_TAG: key}, ended - seconds
        )
        # As a metric too, n can be a chart's axis. The fixed timestamp makes a repeat harmless.
        metrics = _metrics(numbers | {"n": parameters["n"]}, ended)
        for step, cvpe in enumerate(result.get("cvpe_path", ())):
            metrics += _metrics({"cvpe_path": cvpe}, ended, step)
        params = [entities.Param(_key(name), _cut(value)) for name, value in parameters.items()]
        self.client.log_batch(run, metrics=metrics, params=params)
        if folder:
            self._log_files(run, folder)
        status = "FAILED" if result["status"] == "failed" else "FINISHED"
        self.client.set_terminated(run, status, end_time=int(1000 * ended))

    def end(self, status: str, counts: Mapping[str, float], folder: Path | None) -> None:
        if self.parent:
            self.client.log_batch(self.parent, metrics=_metrics(counts, time.time()))
            if folder:
                self._log_files(self.parent, folder)
            self.client.set_terminated(self.parent, status)

    def _take_stock(self, sweep: str) -> None:
        for run in search(self.client, self.experiment, f"tags.`{SWEEP_TAG}` = '{sweep}'"):
            key = run.data.tags.get(TRIAL_TAG)
            if key is None:
                self.parent = run.info.run_id
            elif run.info.status == "RUNNING":
                self.unfinished[key] = run.info.run_id
            else:
                self.logged.add(key)

    def _create(self, name: str, tags: Mapping[str, str], began: float) -> str:
        run = self.client.create_run(self.experiment, int(1000 * began), tags, _cut(name, 240))
        return run.info.run_id

    def _log_files(self, run: str, folder: Path) -> None:
        for name in _ARTIFACTS:
            if (folder / name).is_file():
                self.client.log_artifact(run, str(folder / name))
        if (folder / "plots").is_dir():
            self.client.log_artifacts(run, str(folder / "plots"), "plots")
        if (folder / "model.npz").is_file():
            with tempfile.TemporaryDirectory() as scratch:
                save_pyfunc(folder / "model.npz", Path(scratch) / "model")
                self.client.log_artifacts(run, f"{scratch}/model", "model")

    def log_study(self, parameters: Row, metrics: Row, folder: Path) -> None:
        run = self._create(f"study {parameters['study']}", self.tags, time.time())
        params = [entities.Param(_key(key), _cut(value)) for key, value in parameters.items()]
        self.client.log_batch(run, metrics=_metrics(metrics, time.time()), params=params)
        self._log_files(run, folder)
        self.client.set_terminated(run)


def _metrics(values: Mapping[str, float], when: float, step: int = 0) -> list[Any]:
    """MLflow would store NaN as 0."""
    finite = {_key(name): value for name, value in values.items() if math.isfinite(value)}
    return [entities.Metric(key, value, int(1000 * when), step) for key, value in finite.items()]


def _key(name: str) -> str:
    return re.sub(r"[^\w\-. ]+|\.\.+|^\.", "_", name, flags=re.ASCII)[:240]


def _cut(value: Any, most: int = _LONGEST_TEXT) -> str:
    """A list loses items instead of characters, so that it stays JSON."""
    text = as_text(value).encode(errors="replace").decode()
    if len(text) > most and isinstance(value, list):
        return _cut(value[: len(value) // 2], most)
    return text[:most]
