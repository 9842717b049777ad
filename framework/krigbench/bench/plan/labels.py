"""A trial's settings as flat parameters, and as labels that a person can read."""

from collections.abc import Mapping

from krigbench.bench.plan.calibrations import CalibrationTrial
from krigbench.bench.plan.strategies import CampaignTrial
from krigbench.bench.plan.trials import FIT_KEYS, FOLDS_IN_A_SWEEP, NESTED_KINDS
from krigbench.bench.rows import Row, as_text, digest
from krigbench.bench.rows import run_name as run_name
from krigbench.bench.trials.trial import Spec, Trial
from krigbench.plugin import registry
from krigbench.plugin.options import plain

_LONGEST_VALUE = 40
USUAL_TEST = {"name": "random", "size": 5000}  # which a label need not mention


def parameters(trial: Trial) -> Row:
    """Every setting under its command-line key, the defaults included."""
    flat = {
        "predictor": trial.predictor["name"],
        "problem": trial.source.spec["name"],
        "design": trial.design and trial.design["name"],
        "n": trial.n,
        "seed": trial.seed,
        "method": method_label(trial),
        "setting": _setting_label(trial),
        "target": trial.source.problem.target,
        "n_inputs": len(trial.source.problem.names),
        "folds": trial.folds,
        **(trial.flaws.given if trial.flaws else {}),
    }
    for kind, spec in (
        ("predictor", _chosen_predictor(trial)),
        ("problem", trial.source.spec),
        ("design", trial.design),
        ("test", trial.test),
        ("variance", trial.variance),
    ):
        flat |= _flatten(kind, spec, defaults=True) if spec else {}
    if "seed" not in _chosen_predictor(trial):
        flat.pop("predictor.seed", None)
    if isinstance(trial, CampaignTrial):
        flat |= _flatten("acquisition", trial.strategy.acquisition, defaults=True)
        flat |= {"budget": trial.n, "initial": trial.strategy.initial}
        if not trial.strategy.uses_models:
            flat = {key: v for key, v in flat.items() if key.split(".")[0] != "predictor"}
    if isinstance(trial, CalibrationTrial):
        flat |= _flatten("sampler", trial.sampler, defaults=True)
        flat |= {f"calibrate.{key}": value for key, value in trial.options.items()}
    return {key: repr(v) if callable(v) else v for key, v in flat.items() if v is not None}


def method_label(trial: Trial) -> str:
    """The predictor and whatever differs from its defaults, so that it holds in any sweep."""
    method = label("predictor", _chosen_predictor(trial))
    if isinstance(trial, CampaignTrial):
        chooser = label("acquisition", trial.strategy.acquisition)
        return chooser if trial.strategy.has_usual_predictor else f"{chooser} predictor={method}"
    if isinstance(trial, CalibrationTrial):
        options = (f"{key}={_short(value)}" for key, value in trial.options.items())
        method = " ".join([label("sampler", trial.sampler), *options, f"predictor={method}"])
    if trial.variance["name"] == "classic":
        return method
    return f"{method} variance={label('variance', trial.variance)}"


def _chosen_predictor(trial: Trial) -> Spec:
    """Without a seed that is just the replicate's."""
    return {key: v for key, v in trial.predictor.items() if key != "seed" or trial.own_seed}


def _setting_label(trial: Trial) -> str:
    spec, problem = trial.source.spec, trial.source.problem
    parts = [problem.title or label("problem", spec)]
    if "train" in spec and not problem.title:
        others = {key: value for key, value in spec.items() if key not in ("train", "target")}
        name = f"{problem.target} in {_short(spec['train'])}"
        parts = [name + label("problem", others).removeprefix(spec["name"])]
    if trial.flaws:
        parts += [f"{key}={value}" for key, value in trial.flaws.given.items()]
    if trial.test and trial.test != USUAL_TEST:
        parts.append(f"{trial.test['name']} test of {trial.test['size']}")
    if trial.folds not in (None, FOLDS_IN_A_SWEEP):
        parts.append(f"{trial.folds} folds")
    if isinstance(trial, CampaignTrial) and trial.strategy.initial:
        parts.append(f"initial={trial.strategy.initial}")
    if trial.design:
        parts.append(label("design", trial.design))
    return ", ".join(parts)


def label(kind: str, spec: Spec) -> str:
    flat = _flatten(kind, spec, defaults=False)
    name = flat.pop(kind)
    options = (f"{key.removeprefix(kind + '.')}={_short(value)}" for key, value in flat.items())
    return " ".join([name, *options])


def _flatten(kind: str, spec: Spec, defaults: bool) -> Row:
    options = {key: value for key, value in spec.items() if key != "name"}
    if defaults and kind in registry.PACKAGES:
        declared = registry.find(kind, spec["name"]).options.values()
        options = {option.name: plain(option.default) for option in declared} | options
    flat = {kind: spec["name"]}
    for key, value in options.items():
        if kind == "predictor" and key in NESTED_KINDS and isinstance(value, str | Mapping):
            flat |= _flatten(key, {"name": value} if isinstance(value, str) else value, defaults)
        else:
            flat[key if kind == "predictor" and key in FIT_KEYS else f"{kind}.{key}"] = value
    return flat


def _short(value: object) -> str:
    text = as_text(value).replace('"', "")
    # The digest keeps two long values apart.
    return text if len(text) <= _LONGEST_VALUE else f"{digest(text)[:4]}…{text[-28:]}"
