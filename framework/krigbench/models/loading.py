"""Opening a model file."""

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from krigbench.data.errors import InputError, listing
from krigbench.gp.transform import spread
from krigbench.models.fitting.assembly import assemble
from krigbench.models.fitting.fit import fit_again
from krigbench.models.model import Model, probe
from krigbench.models.storage import archive
from krigbench.models.variances import with_variance
from krigbench.plugin import registry

# Of the response's spread. Another machine's rounding moves a library's optimum by about this.
_SAME_PREDICTION = 1e-3


def load(path: str | os.PathLike[str], *, strict: bool = True) -> Model:
    """A model that `Model.save` or a run wrote. A run's folder stands for its model.npz.

    Another library's model is fitted again. If it then predicts differently it is refused or,
    without `strict`, opened with a note that says so.
    """
    path = Path(path) / "model.npz" if Path(path).is_dir() else Path(path)
    if not path.is_file():
        others = listing(sorted(path.parent.glob("models/*/model.npz")))
        advice = f"Choose from {others}" if others else "Give the model.npz that a fit wrote"
        raise InputError(f"There is no model file {path}. {advice}.")
    try:
        return _opened(path, strict)
    except registry.UnknownPlugin as error:
        raise InputError(
            f"{path} needs {error.wanted}, and no plugin here provides it. Give its folder as "
            f"plugin_dir=FOLDER or in the variable {registry.FOLDER_VARIABLE}, or install its "
            f"package. In Python, you can import its file first.{error.failures}"
        ) from None


def _opened(path: Path, strict: bool) -> Model:
    try:
        stored = archive.read(path)
        if stored.surrogate is not None:
            model = assemble(stored.runs, stored.surrogate, stored.predictor)
            if not np.isfinite(model.predict(stored.runs.X[:1])).all():
                raise ValueError("its numbers are not finite")
            return model
    except InputError:
        raise
    except Exception as error:  # a damaged archive can fail in any of its layers
        raise InputError(
            f"{path} is not a krigbench model, or it is truncated or damaged ({error}). "
            "Copy it again, or fit the model anew."
        ) from None
    return _fitted_again(stored, path, strict)


def _fitted_again(stored: archive.Stored, path: Path, strict: bool) -> Model:
    refitted = fit_again(registry.create("predictor", stored.predictor), stored.runs)
    model = replace(refitted, predictor=stored.predictor)
    if stored.variance:
        model = with_variance(model, stored.variance["variance"], stored.variance["seed"])
    # A file holds only the options that were given, and the plugin's defaults may have changed.
    given = stored.predictor or {}
    former = {
        **getattr(registry.find("predictor", given["name"]).target, "former_defaults", {}),
        **given,
    }
    as_then = stored._replace(predictor=former) if former != given else None
    if stored.predictions is None:  # the first release saved none
        return _fitted_again(as_then, path, strict) if as_then else model
    columns = stored.runs.y.reshape(len(stored.runs.y), -1).T
    spreads = [spread(y[~np.isnan(y)]) for y in columns]
    change = np.max(np.abs(probe(model) - stored.predictions) / spreads)
    if change <= _SAME_PREDICTION:
        return model
    if as_then:
        with suppress(InputError):
            return _fitted_again(as_then, path, strict=True)
    fault = (
        f"This model is fitted again on loading, and its predictions now differ from the saved "
        f"ones by {change:.1%} of the response's spread."
    )
    if strict:
        raise InputError(
            f"{path}: {fault} Its predictor draws unseeded random numbers (give it a parameter "
            "`rng`), or its code or library has changed. Fit it anew, or accept the change with "
            "kb.load(path, strict=False) and save it again."
        )
    return replace(model, runs=replace(model.runs, notes=(*model.runs.notes, fault)))
