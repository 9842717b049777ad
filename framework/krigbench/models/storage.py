"""The model file: a NumPy archive of float arrays and one JSON header. It holds no pickle.

It keeps the runs and the parameters, not the factorisation, so it grows as n·d. A surrogate from
a plugin's own class is kept as its runs and its predictor's options, and is fitted again on load.
"""

import json
import os
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from krigbench.data.arrays import Array
from krigbench.data.errors import InputError, listing
from krigbench.data.files import atomic_write
from krigbench.data.limits import MAX_FILE_BYTES, check_size
from krigbench.data.runs import Runs
from krigbench.gp.ensemble import Ensemble
from krigbench.gp.limit import LimitProcess
from krigbench.gp.process import Process
from krigbench.gp.surrogate import Step, Surrogate
from krigbench.models.model import Model, assemble, fit_runs
from krigbench.plugin import registry
from krigbench.plugin.options import plain

FORMAT = 1
_KIND = "krigbench model"
_FORMS: dict[str, type[Process]] = {"process": Process, "limit": LimitProcess}
_PLAIN_FIELDS = (
    "objective",
    "prior",
    "transform",
    "scaling",
    "known_mean",
    "variogram_exponent",
    "evaluations",
)


def save(model: Model, path: str | os.PathLike[str]) -> None:
    runs = model.runs
    header = {
        "kind": _KIND,
        "format": FORMAT,
        "predictor": _described_predictor(model),
        "runs": {
            key: getattr(runs, key) for key in ("names", "named", "target", "levels", "notes")
        },
        "surrogate": _encode(model.surrogate),
    }
    if header["surrogate"] is None and header["predictor"] is None:
        raise _unregistered("predictor")
    arrays: dict[str, Any] = {"X": runs.X, "y": runs.y, "bounds": runs.bounds}
    if runs.noise is not None:
        arrays["noise"] = runs.noise
    with atomic_write(path) as file:
        np.savez(file, header=np.frombuffer(json.dumps(plain(header)).encode(), np.uint8), **arrays)


def load(path: str | os.PathLike[str]) -> Model:
    """A model that `Model.save` or a run wrote. A run's folder stands for its model.npz."""
    path = Path(path) / "model.npz" if Path(path).is_dir() else Path(path)
    if not path.is_file():
        others = listing(sorted(path.parent.glob("models/*/model.npz")))
        advice = f"Choose from {others}" if others else "Give the model.npz that a fit wrote"
        raise InputError(f"There is no model file {path}. {advice}.")
    try:
        header, arrays = _read(path)
        described = header["runs"]
        runs = Runs(
            **arrays,
            names=tuple(described["names"]),
            named=described["named"],
            target=described["target"],
            levels={name: tuple(words) for name, words in described["levels"].items()},
            notes=tuple(described["notes"]),
        )
        check_size(*runs.X.shape)
        if header["surrogate"] is None:
            refitted = fit_runs(registry.create("predictor", header["predictor"]), runs)
            return replace(refitted, predictor=header["predictor"])
        model = assemble(runs, _decode(header["surrogate"], runs), header["predictor"])
        if not np.isfinite(model.predict(runs.X[:1])).all():
            raise ValueError("its numbers are not finite")
    except InputError:
        raise
    except Exception as error:  # a damaged archive can fail in any of its layers
        raise InputError(
            f"{path} is not a krigbench model, or it is truncated or damaged ({error}). "
            "Copy it again, or fit the model anew."
        ) from None
    return model


def _read(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
            raise ValueError("it is larger than any model")
        if "header.npy" not in archive.namelist():
            raise ValueError("it has no header")
    with np.load(path, allow_pickle=False) as stored:
        header = json.loads(stored["header"].tobytes())
        if header["kind"] != _KIND:
            raise ValueError("its header is another program's")
        if header["format"] > FORMAT:
            raise InputError(
                f"{path} has model format {header['format']}, and this krigbench reads up to "
                f"format {FORMAT}. Upgrade krigbench."
            )
        return header, {key: stored[key].astype(float) for key in stored if key != "header"}


def _described_predictor(model: Model) -> dict[str, Any] | None:
    """With plugin objects among its options given by name; None if one has no name."""
    described = dict(model.predictor or {})
    for kind in registry.PACKAGES.keys() & described.keys():
        if not isinstance(described[kind], str | dict):
            described[kind] = registry.describe(kind, registry.create(kind, described[kind]))
    try:
        json.dumps(described)
    except TypeError:
        return None
    return described or None


def _encode(surrogate: Surrogate) -> dict[str, Any] | None:
    if type(surrogate) is Ensemble:
        fields = {
            key: getattr(surrogate, key)
            for key in ("weights", "doubts", "inflation", "noise_included", "notes")
        }
        return {"form": "ensemble", "members": list(map(_encode, surrogate.members)), **fields}
    forms = [name for name, form in _FORMS.items() if type(surrogate) is form]
    if not (forms and isinstance(surrogate, Process)):
        return None
    kernel = surrogate.kernel and registry.describe("kernel", surrogate.kernel)
    if surrogate.kernel and not kernel:
        raise _unregistered("kernel")
    listed = ("values", "theta_bounds", "estimated", "terms", "path", "notes", *_PLAIN_FIELDS)
    return {"form": forms[0], "kernel": kernel, **{key: getattr(surrogate, key) for key in listed}}


def _decode(stored: dict[str, Any], runs: Runs) -> Any:
    if stored["form"] == "ensemble":
        return Ensemble(
            tuple(_decode(member, runs) for member in stored["members"]),
            _floats(stored["weights"]),
            _floats(stored["doubts"]),
            _floats(stored["inflation"]),
            stored["noise_included"],
            tuple(stored["notes"]),
        )
    return _FORMS[stored["form"]](
        runs=runs,
        kernel=stored["kernel"] and registry.create("kernel", stored["kernel"]),
        values={name: _floats(value) for name, value in stored["values"].items()},
        theta_bounds=_floats(stored["theta_bounds"]),
        estimated=tuple(stored["estimated"]),
        terms=tuple(tuple((j, degree) for j, degree in term) for term in stored["terms"]),
        path=tuple(Step(*step) for step in stored["path"]),
        notes=tuple(stored["notes"]),
        **{key: stored[key] for key in _PLAIN_FIELDS},
    )


def _floats(values: Any) -> Array:
    return np.array(values, dtype=float)


def _unregistered(kind: str) -> InputError:
    return InputError(
        f"The model's {kind} has no name, so a file could not find it again. "
        f'Decorate it with @krigbench.register("{kind}", "its_name").'
    )
