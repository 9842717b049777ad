"""One trial: design → responses → fit → scores. It knows nothing of Hydra or MLflow."""

import hashlib
import importlib
import json
import time
from collections import OrderedDict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from krigbench.bench import samples
from krigbench.bench.flaws import Flaws
from krigbench.data.arrays import Array
from krigbench.data.errors import Infeasible, InputError
from krigbench.data.observations import Observations
from krigbench.data.problem import Problem
from krigbench.gp.surrogate import Forecast
from krigbench.models.model import Model, fit_sample
from krigbench.models.resampling import bootstrap
from krigbench.plugin import designs, registry
from krigbench.plugin.scoring import LEVEL, Outcome, score

Spec = Mapping[str, Any]  # a plugin's "name" and its options, as plain values
Row = dict[str, Any]

_REMEMBERED_SAMPLES = 8
_samples: OrderedDict[str, Observations] = OrderedDict()


def digest(*values: Any) -> str:
    text = json.dumps(values, sort_keys=True, default=repr)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


@dataclass(frozen=True, eq=False)
class Source:
    """A problem that has been built, and what it was built from."""

    spec: Spec
    problem: Problem
    _by_seed: dict[int, "Source"] = field(default_factory=dict, init=False, repr=False)

    def for_seed(self, seed: int) -> "Source":
        if self.problem.for_seed and seed not in self._by_seed:
            self._by_seed[seed] = replace(self, problem=self.problem.for_seed(seed))
        return self._by_seed.get(seed, self)

    @cached_property
    def key(self) -> str:
        """It covers a table's numbers, so that results from an edited file are never resumed."""
        samples = filter(None, (self.problem.train, self.problem.test))
        numbers = b"".join(
            array.tobytes() for s in samples for array in (s.X, s.y, s.noise) if array is not None
        )
        return digest(self.spec, self.problem.target, hashlib.sha256(numbers).hexdigest())


@dataclass(frozen=True, eq=False)
class Trial:
    source: Source
    predictor: Spec
    variance: Spec
    n: int
    seed: int
    design: Spec | None = None  # None where the runs are given
    test: Spec | None = None  # only for a function
    folds: int | None = None  # only for runs without a test set
    flaws: Flaws | None = None  # only for a function

    @cached_property
    def key(self) -> str:
        flaws = [self.flaws.given] if self.flaws else []
        return digest(self.data_key, self.predictor, self.variance, self.test, self.folds, *flaws)

    @property
    def data_key(self) -> str:
        return digest(self.source.key, self.design, self.n, self.seed)


@dataclass(eq=False)
class Result:
    row: Row
    model: Model | None = None
    outcome: Outcome | None = None
    refusal: InputError | None = field(default=None, repr=False)

    @classmethod
    def of_error(cls, error: BaseException) -> "Result":
        refusal = error if isinstance(error, InputError) else None
        reason = str(error) if refusal else f"{type(error).__name__}: {error}"
        status = "skipped" if isinstance(error, Infeasible) else "failed"
        return cls({"status": status, "reason": reason[:2000]}, refusal=refusal)


def build_design(trial: Trial) -> tuple[Array, float] | Result:
    """The trial's design with the seconds it took, or why there is none."""
    problem, began = trial.source.problem, time.perf_counter()
    try:
        points = designs.design(trial.design, trial.n, len(problem.names), trial.seed, problem)
    except (Exception, SystemExit) as error:
        return Result.of_error(error)
    return points, time.perf_counter() - began


def run_trial(trial: Trial, design: Array | None, keep_model: bool = False) -> Result:
    """It never raises: a fault becomes the result's status and reason."""
    try:
        result = _run(trial, design)
    except (Exception, SystemExit) as error:
        return Result.of_error(error)
    return result if keep_model else Result(result.row)


def forecaster(model: Model, variance: Spec, seed: int, n_jobs: int = 1) -> Callable[..., Forecast]:
    """`model.forecast`, or its twin with the bootstrap variance."""
    options = {key: value for key, value in variance.items() if key != "name"}
    if variance["name"] == "classic":
        return model.forecast
    return bootstrap(model, seed=seed, n_jobs=n_jobs, **options).forecast


def _run(trial: Trial, design: Array | None) -> Result:
    train, test = _samples_of(trial, design)
    if trial.flaws and test:
        train = trial.flaws.applied(train, test, trial.seed)
    for module in registry.find("predictor", trial.predictor["name"]).requires:
        importlib.import_module(module)  # which is no part of the fit's time
    noise = trial.predictor.get("noise")
    if isinstance(noise, list) and len(noise) == len(train.y):
        train = replace(train, noise=np.array(noise, float))  # so that folds can split it
    began = time.perf_counter()
    model = fit_sample(trial.source.problem, train, trial.predictor)
    row: Row = {"status": "ok", "fit_seconds": time.perf_counter() - began, **_facts(model)}
    outcome = None
    if test:
        outcome, row["predict_seconds"] = _predict(trial, model, test)
        row["scored_on"] = "test set"
    elif trial.folds:
        masks = samples.fold_masks(train, trial.folds, trial.seed)
        outcome, row["predict_seconds"] = _cross_validate(trial, train, masks)
        row["scored_on"] = f"{len(masks)}-fold"
    return Result(row | (score(outcome) if outcome else {}), model, outcome)


def _samples_of(trial: Trial, design: Array | None) -> tuple[Observations, Observations | None]:
    problem = trial.source.problem
    if design is None:
        assert problem.train is not None
        return problem.train, problem.test
    if trial.test is None:
        return samples.split_by_design(problem, design)
    test, d = trial.test, len(problem.names)
    return (
        _remembered(trial.data_key, lambda: problem.observe(design)),
        _remembered(
            digest(trial.source.key, test, trial.seed),
            lambda: problem.observe(samples.scoring_points(test, d, trial.seed)),
        ),
    )


def _remembered(key: str, make: Callable[[], Observations]) -> Observations:
    """Neighbouring trials share their samples, and a user's function may be slow."""
    _samples[key] = sample = _samples.pop(key, None) or make()
    if len(_samples) > _REMEMBERED_SAMPLES:
        _samples.popitem(last=False)
    return sample


def _facts(model: Model) -> Row:
    facts = model.facts
    return {
        "cvpe": model.cvpe,
        "n_terms": len(facts.terms),
        "terms": list(facts.terms),
        "theta_hat": None if facts.theta is None else model.theta.tolist(),
        "sigma2": model.sigma2,
        "noise_variance": model.noise,
        "objective_value": facts.objective,
        "evaluations": facts.evaluations,
        "jitter": facts.jitter,
        "cvpe_path": [float(step.cvpe) for step in facts.path],
    }


def _predict(trial: Trial, model: Model, test: Observations) -> tuple[Outcome, float]:
    began = time.perf_counter()
    # The test responses are runs too, so their intervals include any noise, unless we added it.
    noisy = not (trial.flaws and trial.flaws.add_noise)
    forecast = forecaster(model, trial.variance, trial.seed)(test.X, LEVEL, noisy)
    seconds = time.perf_counter() - began
    if not np.isfinite(forecast.mean).all():
        raise ArithmeticError("the predictor gave NaN or infinity at a test point")
    return Outcome(test.y, forecast), seconds


def _cross_validate(
    trial: Trial, runs: Observations, masks: list[np.ndarray]
) -> tuple[Outcome, float]:
    """Each fold repeats the whole fit, the selection included."""
    pooled, total = np.empty((4, len(runs.y))), 0.0
    for held in masks:
        model = fit_sample(trial.source.problem, runs.take(~held), trial.predictor)
        outcome, seconds = _predict(trial, model, runs.take(held))
        pooled[:, held] = outcome.forecast
        total += seconds
    return Outcome(runs.y, Forecast(*pooled)), total
