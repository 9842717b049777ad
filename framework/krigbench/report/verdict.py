"""Whether to trust a fitted model, in plain words."""

from typing import NamedTuple

import numpy as np

from krigbench.analysis.weakness import weakest_region
from krigbench.bench.trials.trial import Row
from krigbench.data.errors import listing
from krigbench.data.sampling import even_sample, stream
from krigbench.gp.transform import spread
from krigbench.models.expected import FAIR, GOOD, ROUGH, ExpectedError, measured_error
from krigbench.models.model import Model
from krigbench.models.validation import FEW_RUNS, LEAST_POINTS
from krigbench.models.variances import variance_name
from krigbench.plugin.blocks import format_cell
from krigbench.plugin.scoring import Outcome
from krigbench.report.wording import counted, number

Line = tuple[str, str]

MOSTLY_NOISE = 1.3  # an error this near the noise leaves the model little to gain
LEAST_COVERAGE = 0.9
_TOO_NARROW = 0.8
_UNEVEN = 4.0  # a root mean square over the median error; 1.5 if errors are normal
_MOST_RANKED = 6
_MOST_SEARCHED = 2000  # runs: with more, the variance over the box takes seconds
_UNCHECKED = "Unknown. Nothing has checked this model on runs that it has not seen."
_PREDICT = "Predict with task=predict, and confirm any point that matters by a run."


class _Evidence(NamedTuple):
    error: ExpectedError
    source: str


class _Typical(NamedTuple):
    """Medians, which a pole or a corner does not sway."""

    error: float
    share: float  # of the response's own typical deviation
    relative: float | None  # of the value, if the response keeps one sign


def verdict_lines(model: Model, row: Row, tested: Outcome | None = None) -> list[Line]:
    """The verdict comes first. `tested` is the test set or the folds, if at hand."""
    if np.ptp(model.runs.y) == 0:
        verdict = f"{model.runs.target} is the same in every run, so there is nothing to model."
        return [("Verdict", verdict), ("Next", "Check the response's column, or widen the ranges.")]
    evidence = _evidence(row, len(model.y), tested)
    data = [*(("Data", note) for note in model.runs.notes), *_crash_lines(model)]
    if evidence is None:
        few = model._as_fit().starts_warm or len(model.y) < LEAST_POINTS
        step = "Add runs: too few are left when some are held out." if few else "Set folds=5."
        return [("Verdict", _UNCHECKED), *data, ("Next", " ".join([step, *_use_auto(row)]))]
    error, doubts = evidence.error, _doubts(model, row)
    unit, target = spread(model.runs.y), model.runs.target
    typical = _typical(model, row, tested)
    verdict = (
        f"{_grade(model, error, bool(doubts), typical)} Expect an error of about "
        f"{number(error.value, 2)} in {target} at new points, which is "
        f"{percent(error.value / unit)} of its spread."
    )
    if typical and typical.relative:
        relative = percent(max(typical.relative, 1e-5))
        verdict += f" Half of the errors are below {relative} of the value."
    if (coverage := _coverage(model, row)) < _TOO_NARROW:
        verdict += f" Do not rely on its 95% intervals, which held {coverage:.0%}."
    # What auto finds unasked may be fine detail of an exact simulator.
    if (noise := _noise(model)) and not model.facts.noise_included:
        verdict += f" The runs' own noise is about {number(noise, 2)}."
    low, high = number(error.lower, 2), number(error.upper, 2)
    likely = f", and probably lies between {low} and {high}" * (low != high)
    sureness = (
        f"That figure comes from {evidence.source}{likely}. It is a root mean square: single "
        "errors can be several times larger, above all in corners."
    )
    return [
        ("Verdict", verdict),
        ("How sure", " ".join([sureness, *doubts])),
        *_where(model),
        *data,
        ("Next", " ".join(_steps(model, row, error))),
    ]


def curve_verdict(model: Model, row: Row) -> list[Line]:
    """For many responses as one: the spread is that between runs, at a typical response."""
    tested = bool(format_cell(row.get("rmspe")))
    error = row["rmspe"] if tested else row.get("expected_error", np.nan)
    if not format_cell(error):
        return [("Verdict", _UNCHECKED), ("Next", " ".join(["Set folds=5.", *_use_auto(row)]))]
    share = error / (np.sqrt(np.nanvar(model.runs.y, axis=0).mean()) or 1.0)
    verdict = (
        f"{_grade_of(share, not tested)} Expect an error of about {number(error, 2)} along the "
        f"curve at new points, which is {percent(share)} of the spread between runs."
    )
    source = f"runs that the fit had not seen ({row.get('scored_on')})"
    source = source if tested else f"the {len(model.y):,} runs, held out in turn"
    steps = [*_use_auto(row), *["Set folds=5 to check the components too."] * (not tested)]
    sureness = ("How sure", f"That figure comes from {source}.")
    return [
        ("Verdict", verdict),
        sureness,
        *_crash_lines(model),
        ("Next", " ".join(steps or [_PREDICT])),
    ]


def ranking_lines(model: Model) -> list[Line]:
    """The inputs that matter most."""
    if len(model.runs.coding.varying) < 2 or np.ptp(model.runs.y) == 0:
        return []
    value, lower, upper = model.sensitivities().total
    order = sorted(model.runs.coding.varying, key=lambda j: -value[j])
    shares = (
        f"{model.names[j]} {value[j]:.0%} ({100 * lower[j]:.0f}–{100 * upper[j]:.0f})"
        for j in order
    )
    text = (
        f"of the variance, with interactions (total Sobol index): {listing(shares, _MOST_RANKED)}"
    )
    return [("Shares", text)]


def percent(share: float) -> str:
    return f"{number(100 * share, 2)}%" if share >= 1e-5 else "less than 0.001%"


def _crash_lines(model: Model) -> list[Line]:
    if (failed := model.runs.failed) is None or not len(failed):
        return []
    X = model.runs.space.from_unit(even_sample(1024, len(model.names), stream(0, "crashes")))
    share = percent(model.crash_probability(X).mean())
    text = (
        f"{counted(len(failed), 'run')} failed, and about {share} of the ranges may crash. The "
        "verdict is for the rest; task=predict gives each point's chance."
    )
    return [("Data", text)]


def _evidence(row: Row, runs: int, outcome: Outcome | None) -> _Evidence | None:
    if format_cell(row.get("rmspe")):
        tested = row.get("scored_on", "test set") == "test set"
        source = "the test set" if tested else f"{row['scored_on']} cross-validation"
        if outcome:
            count = counted(len(outcome.errors), "test point")
            return _Evidence(measured_error(outcome.errors), count if tested else source)
        return _Evidence(ExpectedError(row["rmspe"], np.nan, np.nan), source)
    if not format_cell(row.get("expected_error")):
        return None
    error = ExpectedError(*(row[f"expected_error{end}"] for end in ("", "_lower", "_upper")))
    return _Evidence(error, f"the {runs:,} runs, held out in turn")


def _typical(model: Model, row: Row, tested: Outcome | None) -> _Typical | None:
    """From the test set or the folds if they are at hand, and otherwise from held-out runs."""
    y = model.runs.y
    if tested:
        errors, observed = tested.errors, tested.observed
    elif format_cell(row.get("rmspe")):
        return None
    else:
        held = model._as_fit().held_out()
        errors, observed = held.errors, y[held.rows]
    error, deviation = np.median(np.abs(errors)), np.median(np.abs(y - np.median(y)))
    one_sign = (observed * y[0] > 0).all() and (y * y[0] > 0).all()
    relative = float(np.median(np.abs(errors / observed))) if one_sign else None
    return _Typical(float(error), error / deviation if deviation else np.inf, relative)


def _coverage(model: Model, row: Row) -> float:
    """Of the model's own intervals, at runs that it had not seen; NaN if that is unknown."""
    keys = ["coverage95", *["held_out_coverage95"] * (variance_name(model) == "classic")]
    return next((row[key] for key in keys if format_cell(row.get(key))), np.nan)


def _where(model: Model) -> list[Line]:
    if len(model.y) > _MOST_SEARCHED or (weak := weakest_region(model)) is None:
        return []
    text = f"where {' and '.join(weak.conditions)}: about {number(weak.ratio, 2)} times the error"
    return [("Weakest", f"{text} elsewhere, by the model's own variance.")]


def _doubts(model: Model, row: Row) -> list[str]:
    """What the runs cannot check. A test set checks it all."""
    if row.get("scored_on") == "test set":
        return []
    runs, doubts = model.runs, []
    if coarse := model._as_fit().coarse_inputs:
        doubts.append(
            f"The runs have only a few levels of {listing(coarse, 6)}, so nothing checks the "
            "predictions between those levels."
        )
    inputs, points = len(runs.coding.varying), len(np.unique(runs.X, axis=0))
    if points <= FEW_RUNS * inputs + 1:
        doubts.append(
            f"With {counted(points, 'point')} for {counted(inputs, 'input')}, a feature may have "
            "been missed altogether."
        )
    if any(note.startswith("Check") for note in runs.notes):
        doubts.append("A run that looks wrong was kept.")
    return doubts


def _grade(model: Model, error: ExpectedError, has_doubts: bool, typical: _Typical | None) -> str:
    unit = spread(model.runs.y)
    share = error.value / unit
    if share > FAIR and error.value < MOSTLY_NOISE * _measured_noise(model):
        return "Noisy: most of the error is scatter that no model can predict."
    if typical and share > FAIR and typical.share <= FAIR and error.value > _UNEVEN * typical.error:
        return "Uneven: usable in most of the box, and far off in a part of it."
    return _grade_of(share, has_doubts or error.upper > ROUGH * unit)


def _grade_of(share: float, has_doubts: bool) -> str:
    if share > ROUGH:
        return "Poor: do not rely on this model."
    if share > FAIR:
        return "Rough: use it for trends only."
    if has_doubts:
        return "Unconfirmed: the model looks usable, but that is not yet shown."
    return "Good." if share <= GOOD else "Fair."


def _noise(model: Model) -> float:
    """Its standard deviation in y's units; 0 if it is known on another scale alone."""
    facts = model.facts
    return float(np.sqrt(facts.noise)) if facts.noise_in_y or not facts.response else 0.0


def _measured_noise(model: Model) -> float:
    """Without repeats, what passes for noise may be anything that the model has missed."""
    return _noise(model) if model.runs.noise is not None or model.runs.has_repeats else 0.0


def _use_auto(row: Row) -> list[str]:
    if row.get("predictor") == "auto":
        return []
    return ["Try predictor=auto, which needs no settings and is often far more accurate."]


def _steps(model: Model, row: Row, error: ExpectedError) -> list[str]:
    steps = _use_auto(row)
    coverage = row.get("classic_coverage95", row.get("held_out_coverage95"))
    if variance_name(model) == "classic" and coverage is not None and coverage < LEAST_COVERAGE:
        steps.append(
            f"The 95% intervals held only {coverage:.0%} of the runs that the fit had not seen: "
            "variance=calibrated mends them."
        )
    if error.value < MOSTLY_NOISE * _measured_noise(model):
        steps.append("The noise sets the error of a single run, and more runs will not lower it.")
    elif _doubts(model, row):
        steps.append("Make a few runs from task=suggest, and compare them with their predictions.")
    elif error.value > GOOD * spread(model.runs.y):
        steps.append("For a smaller error, add the runs that task=suggest proposes.")
    if error.value <= FAIR * spread(model.runs.y):
        steps.append(_PREDICT)
    return steps
