"""Which of the user's code a folder's results came from, so that no two versions are mixed."""

import json
import os
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path

from krigbench.bench.output import predictions
from krigbench.bench.output.provenance import FOLDER
from krigbench.bench.plan.calibrations import CalibrationTrial
from krigbench.bench.plan.code import source_of
from krigbench.bench.plan.strategies import CampaignTrial
from krigbench.bench.plan.trials import problem_version
from krigbench.bench.plan.version import Version, is_same, version_of
from krigbench.bench.trials.trial import Row, Trial
from krigbench.bench.workers.dispatch import cannot_travel
from krigbench.bench.workers.payload import Payload, foreign_plugins
from krigbench.data.errors import InputError, listing
from krigbench.data.files import atomic_write
from krigbench.plugin import registry

NAME = "fingerprints.json"
PLUGINS, OTHER_CODE = f"{FOLDER}/plugins/", f"{FOLDER}/code/"  # where the source is kept


def read_code(text: str | bytes) -> dict[str, str]:
    """The digests by label, from the file or from a cell of the column `code`."""
    try:
        return {str(label): str(digest) for label, digest in json.loads(text).items()}
    except (ValueError, AttributeError):
        return {}


class Fingerprints:
    """The version of each piece of the user's code that the trials run, under its label."""

    def __init__(self, trials: Iterable[Trial], folder: Path) -> None:
        self.path = folder / NAME
        self._plugins = {f"{p.kind} {p.name}": p for p in foreign_plugins()}
        self.versions: dict[str, Version] = {}
        for trial in trials:
            for label in self._labels(trial):
                if label in self.versions:
                    continue
                plugin, source = self._plugins.get(label), trial.source
                found = (
                    version_of(plugin.target)
                    if plugin
                    else problem_version(source.spec, source.problem)
                )
                assert found
                self.versions[label] = found

    def column(self, trial: Trial) -> Row:
        own = {_spoken(label): self.versions[label].digest for label in self._labels(trial)}
        return {"code": json.dumps(own, ensure_ascii=False)} if own else {}

    def check_travels(self) -> None:
        for (kind, name), why in Payload.pack().unfit.items():
            if f"{kind} {name}" in self.versions:
                raise cannot_travel(f"The {kind} {name}", why)

    def check_resumes(self, done: Iterable[Trial]) -> list[str]:
        """Refuse if the code of these finished trials has changed. Returns what stays in doubt."""
        if (before := _stored(self.path)) is None:
            return [
                "The earlier results carry no fingerprint of their code, so nothing shows whether "
                "a function or plugin has changed since. If one has, choose another out."
            ]
        used = dict.fromkeys(label for trial in done for label in self._labels(trial))
        if changed := self._changed(used, before):
            raise InputError(
                f"The {changed} has changed since the results in {self.path.parent} were "
                "made, so resuming would mix old and new. Choose another out, or overwrite=true. "
                f"If the change cannot alter any result, delete {self.path} and resume."
            )
        new = {_spoken(label): None for label in used if label not in before}
        if (self.path.parent / predictions.FOLDER).is_dir():  # which new metrics score
            new = {label: None for label in new if not label.startswith("metric ")}
        unseen = {
            f"The fingerprint of the {_spoken(label)} cannot see {listing(found)}. If that has "
            "changed, choose another out.": None
            for label in used
            if (found := self.versions[label].unseen)
        }
        lacking = [f"The earlier results were made without the {listing(new)}."] * bool(new)
        return [*lacking, *unseen]

    def check_repeats(self, earlier: Path) -> list[str]:
        if not (changed := self._changed(self.versions, _stored(earlier / NAME) or {})):
            return []
        said = f"The {changed} has changed since {earlier} was made, so the results may differ."
        if (earlier / PLUGINS).is_dir():
            said += f" plugin_dir={earlier / PLUGINS} runs the plugins as they were."
        return [said]

    def write(self) -> None:
        digests = {label: version.digest for label, version in self.versions.items()}
        contents = {NAME: json.dumps(digests, indent=1).encode()}
        files = {path for version in self.versions.values() for path in version.files}
        plugins = {path for path in files if str(path) in registry.user_sources}
        for place, paths in ((PLUGINS, plugins), (OTHER_CODE, files - plugins)):
            for path in paths:
                with suppress(OSError, ValueError):  # deleted since, or on another drive
                    inside = path.relative_to(os.path.commonpath([p.parent for p in paths]))
                    contents[f"{place}{inside}"] = source_of(path)
        if typed := {text: None for version in self.versions.values() for text in version.typed}:
            contents[f"{OTHER_CODE}__main__.py"] = "\n\n".join(map(textwrap.dedent, typed)).encode()
        for name, content in contents.items():
            with atomic_write(self.path.parent / name) as file:
                file.write(content)

    def _changed(self, labels: Iterable[str], before: Mapping[str, str]) -> str:
        known = (label for label in labels if label in before)
        changed = (key for key in known if not is_same(before[key], self.versions[key].digest))
        return listing(dict.fromkeys(map(_spoken, changed)))

    def _labels(self, trial: Trial) -> list[str]:
        labels, source = [], trial.source
        if self._plugins:
            chosen = {kind: getattr(trial, kind) for kind in ("predictor", "design", "variance")}
            if isinstance(trial, CampaignTrial):
                chosen["acquisition"] = trial.strategy.acquisition
            if isinstance(trial, CalibrationTrial):
                chosen["sampler"] = trial.sampler
            named = set(_named("", chosen))
            labels = [key for key, p in self._plugins.items() if key in named or p.kind == "metric"]
        name = source.spec.get("function", source.spec["name"])
        return labels + ([f"problem {name}#{source.key}"] if source.code else [])


def _stored(path: Path) -> dict[str, str] | None:
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return None


def _named(key: str, choice: object) -> Iterator[str]:
    """The labels that a plugin and its options may stand for. `design.start` names a design."""
    if isinstance(choice, Mapping):
        for option, value in choice.items():
            yield from _named(key if option == "name" else option, value)
    elif isinstance(choice, list):
        for each in choice:
            yield from _named(key, each)
    elif isinstance(choice, str):
        yield from _labels(key, choice)


@cache
def _labels(key: str, name: str) -> tuple[str, ...]:
    kinds = [key] if key in registry.PACKAGES else registry.PACKAGES
    return tuple(f"{kind} {name}" for kind in kinds)


def _spoken(label: str) -> str:
    return label.rpartition("#")[0] or label
