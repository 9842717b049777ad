"""Each trial's predictions, kept so that a metric that is written later needs no new fits."""

import hashlib
from collections.abc import Collection, Mapping
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from krigbench.data.arrays import Array
from krigbench.data.errors import InputError, explain
from krigbench.data.files import atomic_write
from krigbench.models.loading import load
from krigbench.plugin.scoring import Outcome, measure

FOLDER = "predictions"
FORMAT = 1
_SHARED = ("points", "observed")


def keep(folder: Path, trial: str, arrays: Mapping[str, Array]) -> None:
    """Trials with the same test set share a file for it."""
    test = {name: arrays[name] for name in _SHARED}
    name = "test_" + hashlib.sha256(b"".join(a.tobytes() for a in test.values())).hexdigest()[:16]
    if not (folder / FOLDER / f"{name}.npz").exists():
        _save(folder, name, test)
    own = {key: array for key, array in arrays.items() if key not in _SHARED}
    _save(folder, trial, own | {"test": np.array(name), "format": np.array(FORMAT)})


def score_again(folder: Path, trial: str, metrics: Collection[str]) -> dict[str, float | str]:
    """Empty if the trial's predictions were not kept. A metric that fails gives a `reason`."""
    path, model = folder / FOLDER / f"{trial}.npz", folder / "models" / trial / "model.npz"
    if not metrics or not path.is_file():
        return {}
    try:
        with np.load(path) as own, np.load(path.with_stem(str(own["test"]))) as test:
            arrays = {**own, **test}
    except (OSError, ValueError, KeyError, EOFError, BadZipFile) as error:
        raise InputError(f"Cannot read {path} ({error}). Delete it to go on without.") from None
    if arrays["format"] != FORMAT:
        raise InputError(f"{path} was written by a newer krigbench. Upgrade to read it.")
    outcome = Outcome.from_arrays(arrays, _Stored(model if model.is_file() else None))
    scores: dict[str, float | str] = {}
    for name in metrics:
        try:
            scores[name] = measure(name, outcome)
        except (Exception, SystemExit) as error:
            scores["reason"] = f"the metric {name} failed: {explain(error)}"
    return scores


class _Stored:
    """A trial's model, which is loaded only if a metric asks for it."""

    def __init__(self, path: Path | None) -> None:
        self._path, self._model = path, None

    def __getattr__(self, name: str) -> object:
        if self._path is None:
            raise InputError(
                "It asks for the model, but only the predictions were kept. Run the sweep again "
                "with this metric, or with tracking.artifacts=true, which keeps the models."
            )
        self._model = self._model or load(self._path)  # type: ignore[assignment]
        return getattr(self._model, name)


def _save(folder: Path, name: str, arrays: Mapping[str, np.ndarray]) -> None:
    with atomic_write(folder / FOLDER / f"{name}.npz") as file:
        np.savez(file, **arrays)  # type: ignore[arg-type]
