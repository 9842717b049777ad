"""Writing runs to MLflow so that a repeat after any fault neither loses nor doubles one."""

import json
import math
import re
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from krigbench.bench.rows import Row, as_text, digest, run_name
from krigbench.bench.tracking import pages
from krigbench.bench.tracking.client import connect, entities, http_status, passing_cause, search
from krigbench.bench.tracking.entries import (
    NAMES_TAG,
    STANDING,
    SWEEP_TAG,
    TRIAL_TAG,
    DataSet,
    Interface,
)
from krigbench.bench.tracking.messages import Arguments, Reply
from krigbench.bench.tracking.place import Place
from krigbench.bench.workers.processes import lasting_objects

_LONGEST_TEXT, _LONGEST_NAME = 5000, 240
_ARTIFACTS = ("report.html", "results.csv", "model.npz", "plots/*", ".hydra/*.yaml")

Value = TypeVar("Value")


@cache
def _store(place: Place) -> "Store":
    return Store(place)


def call(place: Place, method: str, arguments: Arguments) -> Reply:
    """After a passing fault the same call must come next, and goes on where it stopped."""
    store = _store(place)
    steps, fault, passing = len(store.steps), None, None
    try:
        getattr(store, method)(*arguments)
    except Exception as error:
        passing = passing_cause(error)
        text = re.sub(r"(?<=://)[^/@\s]*@", "", str(error))  # without a URI's password
        fault = passing or " ".join(text.split())[:300] or type(error).__name__
        store.reached |= http_status(error) is not None
    advanced = len(store.steps) > steps
    if not passing:
        store.steps, store.maybe_created = {}, False
    notices, store.notices = tuple(store.notices), []
    return Reply(fault, bool(passing), advanced, store.reached, notices, store.page)


class Store:
    """A run counts as logged once it is terminated. One that is still RUNNING gets completed."""

    def __init__(self, place: Place) -> None:
        self.place = place
        self.reached = place.database is not None
        self.notices: list[str] = []
        self.page: str | None = None
        self.steps: dict[str, Any] = {}  # what the present call has done so far
        self.maybe_created = False
        self._parent: str | None = None
        self._parents_parameters: dict[str, str] = {}
        self._tags: dict[str, str] = {}
        self._runs: dict[str, str] = {}  # by trial key
        self._unfinished: set[str] = set()
        self._standings: dict[str, Row] = {}  # as an earlier command left them

    def connect(self) -> None:
        with lasting_objects():  # MLflow imports its database's modules only now
            self._client, self._experiment = connect(self.place, True, self.notices.append)
        self.reached = True

    def begin(
        self,
        sweep: str,
        resumed: bool,
        provenance: Mapping[str, str],
        parent_name: str | None = None,
        parameters: Row | None = None,
        data: Sequence[DataSet] = (),
        began: float = 0.0,
    ) -> None:
        self._tags = {SWEEP_TAG: sweep, "mlflow.source.name": "krigbench"}
        if resumed:
            self._once("stock", self._take_stock, sweep)
        provenance = {key: _cut(value) for key, value in provenance.items()}
        if parent_name is None:
            self._tags |= provenance
            return
        if self._parent:
            self._once("reopen", self._client.update_run, self._parent, "RUNNING")
        parent = self._parent or self._create(parent_name, {}, began)
        self._log(parent, {}, 0, self._new_parameters(parameters or {}), provenance)
        self._log_data(parent, data)
        self._parent = self._tags["mlflow.parentRunId"] = parent
        self.page = pages.run(self._experiment, parent)

    def log_trial(
        self,
        parameters: Row,
        result: Row,
        standing: Row,
        data: DataSet,
        folder: Path | None,
        interface: Interface | None,
    ) -> None:
        key, ended = result["trial"], result["finished"]
        if key in self._runs and key not in self._unfinished:
            self.log_standing(key, standing)
            self.page = self.page or pages.run(self._experiment, self._runs[key])
            return
        rest = {name: value for name, value in result.items() if name not in ("trial", "finished")}
        numbers = {name: value for name, value in rest.items() if isinstance(value, int | float)}
        tags = {_key(name): _cut(v) for name, v in rest.items() if isinstance(v, str | list)}
        if renamed := {_key(name): name for name in (*rest, *parameters) if _key(name) != name}:
            tags[NAMES_TAG] = json.dumps(renamed)
        seconds = numbers.get("fit_seconds", 0) + numbers.get("predict_seconds", 0)
        run = self._runs.get(key) or self._create(
            run_name(parameters), tags | {TRIAL_TAG: key}, ended - seconds
        )
        # As a metric too, n can be a chart's axis. The fixed timestamp makes a repeat harmless.
        numbers |= {name: result.get(name, []) for name in ("cvpe_path", "regret_path")}
        numbers["n"] = parameters["n"]
        self._log(run, standing | numbers, ended, parameters)
        self._log_data(run, [data])
        self._log_files(run, folder, interface)
        status = "FAILED" if result["status"] == "failed" else "FINISHED"
        self._client.set_terminated(run, status, end_time=int(1000 * ended))
        self._runs[key] = run
        self._unfinished.discard(key)
        self.page = self.page or pages.run(self._experiment, run)

    def log_standing(self, key: str, standing: Row) -> None:
        if standing and key in self._runs and standing != self._standings.get(key):
            self._log(self._runs[key], standing, self._once("now", time.time))

    def log_step(self, metrics: Row, step: int, when: float) -> None:
        """On the parent. With the same `when`, a repeat is harmless."""
        if self._parent:
            self._log(self._parent, metrics, when, first_step=step)

    def log_files(self, folder: Path, patterns: Sequence[str]) -> None:
        """On the parent, beside those that `end` logs."""
        if self._parent:
            self._upload(self._parent, folder, patterns)

    def end(self, status: str, counts: Row, folder: Path | None, description: str = "") -> None:
        if not self._parent:
            return
        self._log(self._parent, counts, self._once("now", time.time), tags=_note(description))
        self._log_files(self._parent, folder)
        self._once("close", self._client.set_terminated, self._parent, status)
        if self._runs:
            self.page = pages.runs(self._experiment, self._tags[SWEEP_TAG])

    def chart_standings(self, group: str) -> None:
        """`group` is the parameter whose values are compared."""
        page, *view = pages.standings(self._experiment, self._tags[SWEEP_TAG], group)
        self._client.set_experiment_tag(self._experiment, *view)
        self.page = page

    def log_study(self, parameters: Row, counts: Row, description: str, folder: Path) -> None:
        now = self._once("now", time.time)
        run = self._create(f"study {parameters['study']}", {}, now - counts["seconds"])
        self._log(run, counts, now, parameters, _note(description))
        self._log_files(run, folder)
        self._client.set_terminated(run)
        several = self.page and pages.runs(self._experiment, self._tags[SWEEP_TAG])
        self.page = several or pages.run(self._experiment, run)

    def _once(self, step: str, action: Callable[..., Value], *arguments: object) -> Value:
        if step not in self.steps:
            self.steps[step] = action(*arguments)
        return self.steps[step]

    def _take_stock(self, sweep: str) -> None:
        for run in search(self._client, self._experiment, f"tags.`{SWEEP_TAG}` = '{sweep}'"):
            key, metrics = run.data.tags.get(TRIAL_TAG), run.data.metrics
            if key is None:
                self._parent, self._parents_parameters = run.info.run_id, run.data.params
                continue
            self._runs[key] = run.info.run_id
            self._standings[key] = {name: metrics[name] for name in STANDING if name in metrics}
            if run.info.status == "RUNNING":
                self._unfinished.add(key)

    def _new_parameters(self, parameters: Row) -> Row:
        """MLflow never changes a parameter, but a resumed sweep may have grown."""
        named = {}
        for name, value in parameters.items():
            while self._parents_parameters.get(_key(name), _cut(value)) != _cut(value):
                name += ".resumed"
            named[name] = value
        return named

    def _create(self, name: str, tags: Mapping[str, str], began: float) -> str:
        name, start, tags = _cut(name, _LONGEST_NAME), int(1000 * began), {**self._tags, **tags}

        def find_or_create() -> str:
            same = f"tags.`{SWEEP_TAG}` = '{tags[SWEEP_TAG]}' and attributes.start_time = {start}"
            for run in search(self._client, self._experiment, same) if self.maybe_created else ():
                if run.data.tags.get(TRIAL_TAG) == tags.get(TRIAL_TAG):
                    return run.info.run_id
            try:
                return self._client.create_run(self._experiment, start, tags, name).info.run_id
            except Exception as error:
                # Only a 429 proves that the request was not carried out.
                self.maybe_created = http_status(error) != 429
                raise

        return self._once("create", find_or_create)

    def _log(
        self,
        run: str,
        metrics: Row,
        when: float,
        parameters: Row | None = None,
        tags: Mapping[str, str] | None = None,
        first_step: int = 0,
    ) -> None:
        """A list of numbers is a metric with steps."""
        points = [
            entities.Metric(_key(name), number, int(1000 * when), step)
            for name, value in metrics.items()
            for step, number in enumerate(value if isinstance(value, list) else [value], first_step)
            if math.isfinite(number)  # MLflow would store NaN as 0
        ]
        params = [entities.Param(_key(name), _cut(v)) for name, v in (parameters or {}).items()]
        labels = [entities.RunTag(name, value) for name, value in (tags or {}).items()]
        self._once("batch", self._client.log_batch, run, points, params, labels)

    def _log_data(self, run: str, data: Sequence[DataSet]) -> None:
        use = [entities.InputTag("mlflow.data.context", "training")]
        inputs = [entities.DatasetInput(entities.Dataset(*each), use) for each in data]
        if inputs:
            self._once("data", self._client.log_inputs, run, inputs)

    def _log_files(self, run: str, folder: Path | None, interface: Interface | None = None) -> None:
        if folder is None:
            return
        self._upload(run, folder, _ARTIFACTS)
        if (folder / "model.npz").is_file():
            from krigbench.bench.tracking.packaging import write_models

            with tempfile.TemporaryDirectory() as scratch:
                write_models(folder / "model.npz", interface, Path(scratch))
                self._upload(run, Path(scratch), ["*/*"])

    def _upload(self, run: str, folder: Path, patterns: Sequence[str]) -> None:
        for path in (path for pattern in patterns for path in folder.glob(pattern)):
            inside = None if path.parent == folder else path.parent.name.lstrip(".")
            if path.is_file():
                self._once(
                    f"{inside}/{path.name}", self._client.log_artifact, run, str(path), inside
                )


def _note(markdown: str) -> dict[str, str]:
    """The description, which loses whole lines if it is too long."""
    more = "\n\nThe rest is in report.html, under Artifacts."
    if len(markdown) > _LONGEST_TEXT:
        markdown = markdown[: _LONGEST_TEXT - len(more)].rpartition("\n")[0] + more
    return {"mlflow.note.content": _cut(markdown)} if markdown else {}


@cache
def _key(name: str) -> str:
    """A name that MLflow takes. A digest keeps apart those that had to change."""
    allowed = re.sub(r"[^\w\-. ]+|\.\.+|^\.", "_", name)[:_LONGEST_NAME]
    return name if allowed == name else f"{allowed}-{digest(name)[:6]}"


def _cut(value: object, most: int = _LONGEST_TEXT) -> str:
    """A list loses items instead of characters, so that it stays JSON."""
    text = as_text(value).encode(errors="replace").decode()
    if len(text) > most and isinstance(value, list):
        return _cut(value[: len(value) // 2], most)
    return text[:most]
