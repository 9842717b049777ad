"""One trial: design → responses → fit → scores. It knows nothing of Hydra or MLflow."""

import hashlib
import importlib
import time
from collections import OrderedDict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from krigbench.bench.rows import Row, digest
from krigbench.bench.trials import fingerprints, samples
from krigbench.bench.trials.flaws import Flaws
from krigbench.bench.workers.dispatch import Failure
from krigbench.data.arrays import Array
from krigbench.data.errors import Infeasible, InputError
from krigbench.data.problem import Problem
from krigbench.data.runs import Observations
from krigbench.gp.compiled import machine_code
from krigbench.gp.posterior import LEVEL, Joined, Posterior
from krigbench.gp.solvers.gls import root_mean_square
from krigbench.models.fitting.fit import fit_sample
from krigbench.models.model import Model
from krigbench.models.variances import with_variance
from krigbench.plugin import designs, registry
from krigbench.plugin.scoring import Outcome, logging_to, score

Spec = Mapping[str, Any]  # a plugin's "name" and its options, as plain values

_LONGEST = 2000  # characters of a reason
_REMEMBERED_SAMPLES = 8
_QUICK_FIT = 5.0  # seconds: a model that nothing else checks is worth eight more such fits
_samples: OrderedDict[str, Observations] = OrderedDict()


@dataclass(frozen=True, eq=False)
class Source:
    """A problem that has been built, and what it was built from."""

    spec: Spec
    problem: Problem
    code: str | None = None  # the digest of the user's code in it, if there is any
    seed: int | None = None  # only for a problem that differs by replicate
    _by_seed: dict[int, "Source"] = field(default_factory=dict, init=False, repr=False)

    def for_seed(self, seed: int) -> "Source":
        if self.problem.for_seed and seed not in self._by_seed:
            self._by_seed[seed] = replace(self, problem=self.problem.for_seed(seed), seed=seed)
        return self._by_seed.get(seed, self)

    @property
    def is_costly(self) -> bool:
        """Nothing tells how long a user's function takes."""
        return bool(self.code and self.problem.function)

    @cached_property
    def key(self) -> str:
        """It covers a table's numbers, so that results from an edited file are never resumed."""
        samples = filter(None, (self.problem.train, self.problem.test))
        numbers = b"".join(
            array.tobytes()
            for s in samples
            for array in (s.X, s.y, s.noise, s.fidelity, s.gradients)
            if array is not None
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
    own_seed: bool = False  # whether the user set the predictor's seed
    # The same fit as another method's trial, where a predictor's own seed is the replicate's too.
    twin: bool = False

    @cached_property
    def key(self) -> str:
        rare = ([self.flaws.given] if self.flaws else []) + ["twin"] * self.twin
        return digest(self.data_key, self.predictor, self.variance, self.test, self.folds, *rare)

    @property
    def scores_noise(self) -> bool:
        """Test responses are runs too, so their intervals hold any noise, unless we added it."""
        return not (self.flaws and self.flaws.add_noise)

    @property
    def data_key(self) -> str:
        return digest(self.source.key, self.design, self.n, self.seed)


@dataclass(eq=False)
class Result:
    row: Row
    model: Model | None = None
    outcome: Outcome | None = None
    refusal: InputError | None = field(default=None, repr=False)
    traceback: str = field(default="", repr=False)
    predictions: dict[str, Array] | None = field(default=None, repr=False)

    @classmethod
    def of_failure(cls, failure: Failure) -> "Result":
        skipped = isinstance(failure.refusal, Infeasible)
        row = {"status": "skipped" if skipped else "failed", "reason": failure.reason[:_LONGEST]}
        row["machine"] = fingerprints.of_machine()
        return cls(row, refusal=failure.refusal, traceback="" if skipped else failure.traceback)


class Drawn(NamedTuple):
    """A design on the unit cube and, if they have been made, its runs."""

    points: Array
    seconds: float
    runs: Observations | None = None
    logged: Row | None = None  # by the design's plugin


class Keep(NamedTuple):
    """What a trial hands back beside its row."""

    model: bool
    predictions: bool


def draw_design(design: Spec, n: int, seed: int, problem: Problem) -> Drawn:
    began = time.perf_counter()
    with logging_to(logged := Row()):
        points = designs.design(design, n, len(problem.names), seed, problem)
    drawn = Drawn(points, time.perf_counter() - began, logged=logged)
    # This process knows the values already, and one on another machine would not.
    return observe_design(problem, drawn) if designs.is_sequential(design) else drawn


def observe_design(problem: Problem, drawn: Drawn) -> Drawn:
    return drawn._replace(runs=problem.observe(drawn.points))


def observe_test(problem: Problem, test: Spec, seed: int) -> Observations:
    return problem.observe(samples.scoring_points(test, len(problem.names), seed))


def run_trial(
    trial: Trial, keep: Keep, drawn: Drawn | None = None, test: Observations | None = None
) -> Result:
    """It never raises: a fault becomes the result's status and reason."""
    origin: Row = {"design_seconds": drawn and drawn.seconds, **((drawn and drawn.logged) or {})}
    try:
        train, test = _samples_of(trial, drawn, test)
        if trial.flaws and test:
            train = trial.flaws.applied(train, test, trial.seed)
        if (enrich := trial.source.problem.enrich) and test:
            train = enrich(train, trial.seed)
        scoring = (
            fingerprints.of_sample(test) if test else trial.folds and (trial.folds, trial.seed)
        )
        origin["data"] = fingerprints.of_data(fingerprints.of_sample(train), scoring)
        origin["training_set"] = fingerprints.of_training_set(train, None if test else scoring)
        with logging_to(origin):
            result = _run(trial, train, test, keep.model)
        if keep.predictions and result.outcome:
            result.predictions = result.outcome.as_arrays()
    except (Exception, SystemExit) as error:
        result = Result.of_failure(Failure.of(error))
    result.row |= origin | {"machine": fingerprints.of_machine()}
    return result if keep.model else replace(result, model=None, outcome=None)


def _run(trial: Trial, train: Observations, test: Observations | None, kept: bool) -> Result:
    for module in registry.find("predictor", trial.predictor["name"]).requires:
        importlib.import_module(module)  # which is no part of the fit's time
    machine_code.load()  # nor is this
    noise = trial.predictor.get("noise")
    if isinstance(noise, list) and len(noise) == len(train.y):
        train = replace(train, noise=np.array(noise, float))  # so that folds can split it
    began = time.perf_counter()
    plain = fit_sample(trial.source.problem, train, trial.predictor)
    with logging_to(of_variance := Row()):
        model = with_variance(plain, trial.variance, trial.seed)
    row: Row = {"status": "ok", "fit_seconds": time.perf_counter() - began, **_facts(model)}
    outcome = None
    if test:
        outcome, row["predict_seconds"] = _predict(trial, model, test)
        row["scored_on"] = "test set"
    elif trial.folds:
        masks = samples.fold_masks(train, trial.folds, trial.seed)
        with logging_to(None):
            outcome, row["predict_seconds"] = _cross_validate(trial, train, masks)
        outcome = replace(outcome, model=model)
        row["scored_on"] = f"{len(masks)}-fold"
    if plain._held_out or kept:
        needed = outcome is None and row["fit_seconds"] < _QUICK_FIT
        with logging_to(None):
            row |= assessment(plain, test, trial.scores_noise, at_any_cost=needed)
    broken: dict[str, BaseException] = {}
    row |= of_variance | (score(outcome, broken) if outcome else {})
    failures = {name: Failure.of(error) for name, error in broken.items()}
    if failures:
        reasons = (f"the metric {name} failed: {why.reason}" for name, why in failures.items())
        row["reason"] = "; ".join(reasons)[:_LONGEST]
    return Result(row, model, outcome, traceback="".join(f.traceback for f in failures.values()))


def _samples_of(
    trial: Trial, drawn: Drawn | None, test: Observations | None
) -> tuple[Observations, Observations | None]:
    problem, spec = trial.source.problem, trial.test
    if drawn is None:
        problem = problem.for_size(trial.n) if problem.for_size else problem
        assert problem.train is not None
        return problem.train, problem.test
    if spec is None:
        return samples.split_by_design(problem, drawn.points)
    test_key = digest(trial.source.key, spec, trial.seed)
    return (
        drawn.runs or _remembered(trial.data_key, lambda: problem.observe(drawn.points)),
        test or _remembered(test_key, lambda: observe_test(problem, spec, trial.seed)),
    )


def _remembered(key: str, make: Callable[[], Observations]) -> Observations:
    """Neighbouring trials share their samples."""
    _samples[key] = sample = _samples.pop(key, None) or make()
    if len(_samples) > _REMEMBERED_SAMPLES:
        _samples.popitem(last=False)
    return sample


def _facts(model: Model) -> Row:
    facts = model.facts
    if model.runs.targets:
        return {"cvpe": float(np.sqrt(np.mean(model.cvpe**2)))}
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
    outcome = Outcome.of(test.y, _belief(trial, model, test.X), test.X, model)
    return outcome, time.perf_counter() - began


def _belief(trial: Trial, model: Model, X: Array) -> Posterior:
    posterior = model.posterior(X, trial.scores_noise)
    if not np.isfinite(posterior.mean).all():
        raise ArithmeticError("the predictor gave NaN or infinity at a test point")
    return posterior


def _cross_validate(
    trial: Trial, runs: Observations, masks: list[np.ndarray]
) -> tuple[Outcome, float]:
    """Each fold repeats the whole fit, the selection included."""
    posteriors, total = [], 0.0
    for held in masks:
        model = fit_sample(trial.source.problem, runs.take(~held), trial.predictor)
        model = with_variance(model, trial.variance, trial.seed)
        began = time.perf_counter()
        posteriors.append(_belief(trial, model, runs.X[held]))
        total += time.perf_counter() - began
    y = runs.y[runs.costly]
    places = [np.arange(y.size).reshape(y.shape)[held[runs.costly]].ravel() for held in masks]
    return Outcome.of(y, Joined(posteriors, places), runs.X[runs.costly]), total


def assessment(
    model: Model, test: Observations | None, noisy: bool, at_any_cost: bool
) -> dict[str, float]:
    """Of a model with its predictor's own variance. Empty if folds are dear or impossible."""
    fit = model.parts[0]._as_fit()
    if np.ptp(fit.runs.y) == 0 or not (fit.starts_warm or fit.found or at_any_cost):
        return {}
    try:
        expected = model.expected_error()
    except InputError:
        return {}
    names = ("expected_error", "expected_error_lower", "expected_error_upper")
    columns = {k: root_mean_square(np.ravel(x)) for k, x in zip(names, expected, strict=True)}
    if model.runs.targets:
        return columns
    if len(scores := (scores := fit.held_out().scores)[np.isfinite(scores)]):
        columns["held_out_coverage95"] = float(np.mean(np.abs(scores) <= ndtri(0.5 + LEVEL / 2)))
    if test:
        for name in ("classic", "calibrated"):
            belief = with_variance(model, name).posterior(test.X, noisy)
            columns[f"{name}_coverage95"] = Outcome.of(test.y, belief).coverage(LEVEL)
    return columns
