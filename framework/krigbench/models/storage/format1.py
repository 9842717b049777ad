"""Model format 1: a process or an ensemble of the first release's components, as flat fields.

A model that it can hold is still written in it, so that earlier releases open the file too.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from krigbench.data.arrays import Array
from krigbench.data.runs import Runs
from krigbench.gp.covariances.covariance import Additive, Covariance, Product
from krigbench.gp.covariances.variogram import Variogram
from krigbench.gp.covariances.warp import Warped
from krigbench.gp.noise import EstimatedNoise, KnownNoise, NoiseModel
from krigbench.gp.process import Process
from krigbench.gp.solvers.dense import Dense
from krigbench.gp.solvers.limit import Limit
from krigbench.gp.surrogate import Step, Surrogate
from krigbench.models.averaging.average import MAX_MEMBERS
from krigbench.models.averaging.ensemble import Ensemble
from krigbench.plugin import registry

Header = dict[str, Any]  # JSON

_TRANSFORMS = ("none", "log", "boxcox", "shifted_log")
_AS_THEY_ARE = ("objective", "prior", "scaling", "known_mean", "evaluations")
_WEIGHTS = ("weights", "doubts", "inflation")


def encode(runs: Runs, surrogate: Surrogate | None) -> tuple[Header, dict[str, Array]]:
    """As much as the format has room for. Decoding it shows whether that was all."""
    described = {key: getattr(runs, key) for key in ("names", "named", "target", "notes")}
    described["levels"] = {name: words for name, words in runs.levels.items() if len(words) == 2}
    arrays = {"X": runs.X, "y": runs.y, "bounds": runs.bounds}
    arrays |= {} if runs.noise is None else {"noise": runs.noise}
    return {"runs": described, "surrogate": surrogate and _encode(surrogate)}, arrays


def decode(header: Header, arrays: Mapping[str, Array]) -> tuple[Runs, Surrogate | None]:
    described = header["runs"]
    runs = Runs(
        X=_floats(arrays["X"]),
        y=_floats(arrays["y"]),
        bounds=_floats(arrays["bounds"]),
        noise=_floats(arrays["noise"]) if "noise" in arrays else None,
        names=tuple(described["names"]),
        named=described["named"],
        target=described["target"],
        levels={name: tuple(words) for name, words in described["levels"].items()},
        notes=tuple(described["notes"]),
    )
    runs.verify()
    stored = header["surrogate"]
    if stored is None or stored["form"] != "ensemble":
        return runs, stored and _process(stored, runs)
    members = tuple(_process(member, runs) for member in stored["members"][: MAX_MEMBERS + 1])
    weights, doubts, inflation = (_floats(stored[key]) for key in _WEIGHTS)
    notes = tuple(stored["notes"])
    ensemble = Ensemble(members, weights, doubts, inflation, stored["noise_included"], notes)
    ensemble.verify()
    return runs, ensemble


def _encode(surrogate: Surrogate) -> Header | None:
    if isinstance(surrogate, Ensemble):
        fields = {key: getattr(surrogate, key) for key in (*_WEIGHTS, "noise_included", "notes")}
        return {"form": "ensemble", "members": list(map(_encode, surrogate.members)), **fields}
    if not isinstance(surrogate, Process):
        return None
    transform = (registry.describe("transform", surrogate.transform) or {}).get("name")
    listed = ("values", "theta_bounds", "estimated", "terms", "path", "notes", *_AS_THEY_ARE)
    return {
        "form": "limit" if isinstance(surrogate.solver, Limit) else "process",
        "kernel": surrogate.kernel and registry.describe("kernel", surrogate.kernel),
        "transform": transform if transform in _TRANSFORMS else "none",
        "variogram_exponent": getattr(surrogate.covariance, "exponent", None),
        **{key: getattr(surrogate, key) for key in listed},
    }


def _process(stored: Header, runs: Runs) -> Process:
    values = {name: _floats(value) for name, value in stored["values"].items()}
    noise = EstimatedNoise() if "noise" in values else NoiseModel()
    process = Process(
        runs=runs,
        covariance=_covariance(stored),
        values=values,
        theta_bounds=_floats(stored["theta_bounds"]),
        estimated=tuple(stored["estimated"]),
        terms=tuple(tuple((j, degree) for j, degree in term) for term in stored["terms"]),
        transform=registry.create("transform", stored["transform"]),
        noise=KnownNoise() if "sigma2" in values else noise,
        solver={"process": Dense(), "limit": Limit()}[stored["form"]],
        path=tuple(Step(*step) for step in stored["path"]),
        notes=tuple(stored["notes"]),
        **{key: stored[key] for key in _AS_THEY_ARE},
    )
    process.verify()
    return process


def _covariance(stored: Header) -> Covariance:
    """The names of the parameters tell the components."""
    if stored["kernel"] is None:
        return Variogram(stored["variogram_exponent"] or 1.0)
    kernel = registry.create("kernel", stored["kernel"])
    covariance: Covariance = Product(kernel)
    if "additive_weight" in stored["values"]:
        covariance = Additive(covariance, kernel)
    if "warp" in stored["values"]:
        covariance = Warped(covariance, registry.create("warp", "logarithmic"))
    return covariance


def _floats(values: object) -> Array:
    return np.array(values, dtype=float)
