"""Which of the user's code a folder's results came from, so that a resumed sweep mixes none."""

import json
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from pathlib import Path

from krigbench.bench.plan.calibrations import CalibrationTrial
from krigbench.bench.plan.code import code_digest
from krigbench.bench.plan.strategies import CampaignTrial
from krigbench.bench.trials.trial import Source, Trial
from krigbench.bench.workers.dispatch import cannot_travel
from krigbench.bench.workers.payload import Payload, foreign_plugins
from krigbench.data.errors import InputError, listing
from krigbench.data.files import atomic_write
from krigbench.plugin import registry

NAME = "fingerprints.json"


class Fingerprints:
    """The digest of each piece of the user's code that the trials run, under its label."""

    def __init__(self, trials: Iterable[Trial], folder: Path) -> None:
        self.path = folder / NAME
        self._plugins = {f"{p.kind} {p.name}": p for p in foreign_plugins()}
        self.digests = self._digests_for(trials)

    def check_travels(self) -> None:
        for (kind, name), why in Payload.pack().unfit.items():
            if f"{kind} {name}" in self.digests:
                raise cannot_travel(f"The {kind} {name}", why)

    def check_resumes(self, done: Iterable[Trial]) -> list[str]:
        """Refuse if the code of these finished trials has changed. Returns what stays in doubt."""
        try:
            before = dict(json.loads(self.path.read_bytes()))
        except (OSError, ValueError, TypeError):
            return [
                "The earlier results carry no fingerprint of their code, so nothing shows whether "
                "a function or plugin has changed since. If one has, choose another out."
            ]
        now = self._digests_for(done)
        changed = {_spoken(key): None for key, new in now.items() if before.get(key, new) != new}
        if changed:
            raise InputError(
                f"The {listing(changed)} has changed since the results in {self.path.parent} were "
                "made, so resuming would mix old and new. Choose another out, or overwrite=true. "
                f"If the change cannot alter any result, delete {self.path} and resume."
            )
        new = {_spoken(key): None for key in now if key not in before}
        return [f"The earlier results were made without the {listing(new)}."] * bool(new)

    def write(self) -> None:
        with atomic_write(self.path) as file:
            file.write(json.dumps(self.digests, indent=1).encode())

    def _digests_for(self, trials: Iterable[Trial]) -> dict[str, str]:
        labels = {label: None for label, p in self._plugins.items() if p.kind == "metric"}
        sources = dict[Source, None]()
        for trial in trials:
            sources[trial.source] = None
            if self._plugins:
                labels.update(dict.fromkeys(_named("predictor", trial.predictor)))
                labels.update(dict.fromkeys(_named("design", trial.design)))
                if isinstance(trial, CampaignTrial):
                    labels.update(dict.fromkeys(_named("acquisition", trial.strategy.acquisition)))
                if isinstance(trial, CalibrationTrial):
                    labels.update(dict.fromkeys(_named("sampler", trial.sampler)))
        digests = {
            label: code_digest(self._plugins[label].target)
            for label in labels
            if label in self._plugins
        }
        for source in sources:
            if source.code:
                name = source.spec.get("function", source.spec["name"])
                digests[f"problem {name}#{source.key}"] = source.code
        return digests


def _named(key: str, choice: object) -> Iterator[str]:
    """The labels that a plugin and its options may stand for. `design.start` names a design."""
    if isinstance(choice, Mapping):
        for option, value in choice.items():
            yield from _named(key if option == "name" else option, value)
    elif isinstance(choice, str):
        yield from _labels(key, choice)


@cache
def _labels(key: str, name: str) -> tuple[str, ...]:
    kinds = [key] if key in registry.PACKAGES else registry.PACKAGES
    return tuple(f"{kind} {name}" for kind in kinds)


def _spoken(label: str) -> str:
    return label.rpartition("#")[0] or label
