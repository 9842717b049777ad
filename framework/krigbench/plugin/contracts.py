"""The contract of each kind of plugin, as a test that its author can run.

    from krigbench.plugin.contracts import check

    def test_mine():
        check("predictor", "nearest", k=2)

It uses the plugin as a user would, which is why this one module imports `krigbench` itself.
"""

import pickle
import tempfile
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from contextlib import contextmanager
from pathlib import Path

import cloudpickle
import numpy as np
from numpy.typing import ArrayLike

import krigbench as kb
from krigbench.data.arrays import Array
from krigbench.data.preparing import prepare_runs
from krigbench.data.sampling import stream
from krigbench.gp.posterior import LEVEL
from krigbench.gp.search import Search
from krigbench.plugin import designs, registry
from krigbench.plugin.capabilities import taken
from krigbench.plugin.studies import Context, Findings

Spec = Mapping[str, object]

_X = stream(0, "contracts", 16).random((16, 2))
_X = (_X - _X.min(axis=0)) / np.ptp(_X, axis=0)  # so that the runs span the unit cube
_POINTS = stream(0, "contracts").random((200, 2))
_STEP = 1e-6
_DESIGN_SIZES = ((9, 2), (9, 1), (4, 2), (5, 2), (13, 3), (27, 2), (8, 3), (16, 4))


class BrokenContract(AssertionError):
    """The message says what the plugin must do, and does not."""


def check(kind: str, name: str, **options: object) -> None:
    """Raise `BrokenContract` unless the registered plugin does what its kind promises."""
    plugin = registry.find(kind, name)
    _require(bool(plugin.summary), "have a docstring, which task=list shows")
    _CHECKS[kind]({"name": name, **options})


def _truth(U: Array) -> Array:
    return 3 + np.sin(3 * U[:, 0]) + U[:, 0] * U[:, 1]


def _require(holds: ArrayLike, duty: str) -> None:
    if not np.all(holds):
        raise BrokenContract(f"The plugin must {duty}.")


def _close(found: Array | float, expected: Array | float, within: float) -> bool:
    scale = max(float(np.abs(expected).max()), 1.0)
    return bool(np.allclose(found, expected, rtol=0, atol=within * scale))


def _fits(
    predictor: registry.Choice, accuracy: float, variance_choice: Spec | None = None
) -> kb.Model:
    X, y, truth = _X.copy(), _truth(_X), _truth(_POINTS)
    model = kb.fit(X, y, predictor, variance=variance_choice)
    _require((model.X == _X).all() and (model.y == y).all(), "leave the runs as they are")
    mean, variance, lower, upper = model.forecast(_POINTS)
    error = np.sqrt(np.mean((mean - truth) ** 2)) / truth.std()
    _require(error < accuracy, f"fit a smooth function to {accuracy} of its sd, not {error:.2g}")
    _require(_close(model.predict(_POINTS), mean, 1e-8), "give one mean, alone or in a forecast")
    if not np.isnan([variance, lower, upper]).all():  # which says that it has no variance
        _require(variance >= 0, "give variances of 0 or more")
        _require((lower <= mean) & (mean <= upper), "give intervals that hold the mean")
        inner, _ = model.interval(_POINTS, 0.5)
        _require((inner >= lower).all() and (inner > lower).any(), "heed the interval's level")
    again = kb.fit(X, y, predictor, variance=variance_choice)
    _require(_close(again.predict(_POINTS), mean, 1e-6), "repeat its fit; draw only from `rng`")
    with tempfile.TemporaryDirectory() as folder:
        model.save(Path(folder) / "model.npz")
        loaded = kb.load(folder, strict=False)
    _require(_close(loaded.predict(_POINTS), mean, 1e-6), "predict the same after saving")
    sent = pickle.loads(cloudpickle.dumps(model))
    _require(_close(sent.predict(_POINTS), mean, 1e-6), "predict the same in another process")
    if type(model.surrogate).gradient is not kb.Surrogate.gradient:
        steps = 1e-4 * np.eye(2)
        slopes = [model.predict(_POINTS + h) - model.predict(_POINTS - h) for h in steps]
        expected = np.transpose(slopes) / 2e-4
        # A rough kernel has kinks, which a few of the differences straddle.
        misses = np.abs(model.gradient(_POINTS) - expected) / np.abs(expected).max()
        _require(np.quantile(misses, 0.95) < 0.01, "give its mean's gradient")
    return model


def _predictor(spec: Spec) -> None:
    kinds = taken(registry.find("predictor", str(spec["name"])).target)
    X, y = _X[:5], _truth(_X[:5])
    if "gradients" in kinds:
        slopes = [(_truth(X + h) - _truth(X - h)) / (2 * _STEP) for h in _STEP * np.eye(2)]
        _uses("gradients", kb.fit(X, y, spec, gradients=np.transpose(slopes)))
    if "fidelity" in kinds:
        both = np.vstack([_X, X]), np.r_[0.8 * _truth(_X), y]
        levels = np.repeat([0, 1], [len(_X), len(X)])
        _uses("cheap runs", kb.fit(*both, spec, fidelity=levels))
    _fits(spec, 0.7)


def _uses(extra: str, model: kb.Model) -> None:
    without = kb.fit(model.X, model.y)
    error, plain = (np.abs(m.predict(_POINTS) - _truth(_POINTS)).mean() for m in (model, without))
    _require(error < plain, f"gain from the {extra} that it takes")


def _component(**options: object) -> None:
    """The likelihood's gradient is right, at short ranges where rounding cannot hide a fault."""
    settings = registry.create("predictor", "ok", noise=1e-3, **options)
    search = Search(settings.draft(prepare_runs(_X, _truth(_X), 1e-3)))
    x = (search.start + stream(0).uniform(0.1, 0.4, len(search.start))).clip(
        search.lower + 0.01, search.upper - 0.01
    )
    steps = 1e-5 * np.eye(len(x))
    expected = np.array([search.value(x + h) - search.value(x - h) for h in steps]) / 2e-5
    found = search.value_and_gradient(x)[1]
    _require(_close(found, expected, 1e-4), "give derivatives that finite differences confirm")
    _fits({"name": "ok", **options}, 0.4)


def _kernel(spec: Spec) -> None:
    kernel, s = registry.create("kernel", spec), np.linspace(0.01, 0.9, 30)
    _require(kernel.log_correlation(np.zeros(1)) == 0, "have a correlation of 1 at distance 0")
    slope = (kernel.log_correlation(s + _STEP) - kernel.log_correlation(s - _STEP)) / (2 * _STEP)
    _require(_close(kernel.log_slope(s), slope, 1e-5), "give log_correlation's slope in log_slope")
    R = np.exp(kernel.log_correlation(3 * kernel.distance(_X[:, :1] - _X[:, 0])))
    _require(np.linalg.eigvalsh(R).min() > -1e-12, "be positive definite")
    _component(kernel=spec)


def _warp(spec: Spec) -> None:
    warp, U = registry.create("warp", spec), np.linspace([-2, -2], [3, 3], 51)
    for side in (0, 1):
        values = {p.name: np.full_like(p.first_guess(2), p.bounds[side]) for p in warp.parameters}
        rises = np.diff(warp.apply(values, U), axis=0) >= 0
        _require(rises, "rise and be finite, at its parameters' bounds and outside the unit cube")
    _component(warp=spec)


def _transform(spec: Spec) -> None:
    transform, y, jacobians = registry.create("transform", spec), _truth(_X), []
    for side in (0, 1):
        values = {
            p.name: np.full_like(p.first_guess(2), p.likely[side]) for p in transform.parameters
        }
        response = transform.response(values, y)
        _require(_close(response.inverse(response.forward(y)), y, 1e-7), "invert its own map")
        slope = (response.forward(y + _STEP) - response.forward(y - _STEP)) / (2 * _STEP)
        _require(_close(response.slope(y), slope, 1e-5), "give its map's slope")
        _require(np.isfinite(response.inverse(np.array([-50.0, 50.0]))), "invert every z")
        jacobians.append(np.log(slope).mean())
    _require(np.ptp(jacobians) < 1e-5, "keep Σ log slope the same for all its parameters' values")
    _component(transform=spec)


def _selection(spec: Spec) -> None:
    U = kb.design("lhs", 40, 4)
    y = 10 * (U[:, 1] - 0.5) + 0.1 * np.sin(25 * U[:, 0] + 17 * U[:, 2])
    terms = kb.fit(U, y, "blind", selection=spec, theta=5).terms
    _require("x2_l" in terms, f"find a trend that explains nearly all; it chose {terms}")


def _optimizer(spec: Spec) -> None:
    search = Search(kb.Kriging(kernel="matern32").draft(prepare_runs(_X, _truth(_X))))
    x, again = (registry.create("optimizer", spec)(search, stream(0)) for _ in range(2))
    _require(np.shape(x) == search.start.shape, "return a point like search.start")
    _require((search.lower - 1e-9 <= x) & (x <= search.upper + 1e-9), "stay within the bounds")
    _require(search.value(x) < search.value(search.start) - 1, "improve on a poor first guess")
    _require(x == again, "repeat its result; draw only from `rng`")


def _variance(spec: Spec) -> None:
    plain, model = kb.fit(_X, _truth(_X)), _fits("ok", 0.4, spec)
    _require(model.predict(_POINTS) == plain.predict(_POINTS), "leave the predictions as they are")
    variance = model.variance(_POINTS)
    error = np.mean((model.predict(_POINTS) - _truth(_POINTS)) ** 2)
    _require(1e-2 < variance.mean() / error < 1e2, "be of the order of the squared errors")
    with tempfile.TemporaryDirectory() as folder:
        model.save(Path(folder) / "model.npz")
        again = kb.load(folder).variance(_POINTS)
    _require(_close(again / error, variance / error, 1e-3), "give the same variance after saving")


def _design(spec: Spec) -> None:
    adapts = designs.is_sequential(registry.create("design", spec))
    problem = kb.Problem.from_function(_truth, {"a": (0, 1), "b": (0, 1)}) if adapts else None
    for n, d in _DESIGN_SIZES:
        try:
            points = kb.design(spec, n, d, 3, problem)  # which checks the shape and the range
        except kb.Infeasible:
            continue
        _require(len(np.unique(points, axis=0)) > 1, "give different points")
        _require(points == kb.design(spec, n, d, 3, problem), "draw only from `rng`")
        return
    _require(False, f"have a design of one of the sizes (n, d) in {_DESIGN_SIZES}")


def _acquisition(spec: Spec) -> None:
    one, two, plain = {"y": "min"}, {"y": "min", "z": "max"}, (0, 1)
    for goals, b in ((one, plain), (two, plain), (None, "uniform:0:1")):
        try:
            campaign = kb.Campaign(
                {"a": plain, "b": b},
                goals,
                {"z": (None, 1)},
                predictor="ok",
                acquisition=spec,
            )
        except kb.Infeasible:
            continue
        campaign.tell({"a": _X[:, 0], "b": _X[:, 1], "y": _truth(_X), "z": _X.sum(axis=1)})
        _require(len(campaign.ask(2).drop_duplicates()) == 2, "lead to a batch of new runs")
        return
    _require(False, "accept a limit with one goal, with two, or under scatter")


def _sampler(spec: Spec) -> None:
    """One parameter is seen as 1 ± 0.2, and the other keeps its prior."""
    sampler = registry.create("sampler", spec)
    z, again = (sampler(lambda z: -12.5 * (z[:, 0] - 1) ** 2, 2, 1000, stream(0)) for _ in range(2))
    _require(np.shape(z) == (1000, 2), "return `count` rows of `size` parameters")
    _require(z == again, "repeat its result; draw only from `rng`")
    scores = (z - [25 / 26, 0]) * [np.sqrt(26), 1]
    errors = np.abs([scores.mean(axis=0), scores.std(axis=0) - 1])
    _require(errors < 0.2, "draw from the likelihood times a standard normal prior")


def _problem(spec: Spec) -> None:
    problem = pickle.loads(cloudpickle.dumps(kb.problem(spec)))
    d = len(problem.names)
    _require(problem.bounds.shape == (d, 2), "have a range for each name")
    _require(np.diff(problem.bounds) > 0, "give each range with its lower end first")
    y = problem(problem.from_unit(kb.design("lhs", 30, d))) if problem.function else problem.train.y
    _require(np.isfinite(y).any() and np.nanstd(y) > 0, "have a response that varies")


def _metric(spec: Spec) -> None:
    metric, better = registry.create("metric", spec), registry.find("metric", spec["name"]).better
    truth, errors = _truth(_POINTS), 0.1 * stream(0).standard_normal(len(_POINTS))
    near = _POINTS[:30]
    good, bad = (
        float(
            metric(
                kb.Outcome(
                    truth,
                    kb.Forecast.normal(mean, 0.01 + 0 * mean, LEVEL),
                    points=_POINTS.copy(),
                    model=kb.fit(near, mean[: len(near)], "ok", noise=0.01),
                )
            )
        )
        for mean in (truth + errors, truth - 0.5 + 5 * errors)
    )
    _require(np.isfinite([good, bad]), "give a finite number")
    if isinstance(better, str):
        improves = good < bad if better == "lower" else good > bad
    else:
        improves = abs(good - better) < abs(bad - better)
    _require(improves, f"favour a good forecast over a bad one, as better={better!r} says")


def _backend(spec: Spec) -> None:
    with contextmanager(registry.create("backend", spec))("contract", 1) as pool:
        executor, slots, *_ = pool
        _require(isinstance(executor, Executor) and slots >= 1, "yield an executor and its slots")
        _require(executor.submit(pow, 2, 3).result(60) == 8, "run what is submitted")


def _study(spec: Spec) -> None:
    findings = registry.create("study", spec)(Context(n_jobs=1))
    _require(isinstance(findings, Findings) and len(findings.checks), "return Findings with checks")


_CHECKS: dict[str, Callable[[Spec], object]] = {
    "predictor": _predictor,
    "kernel": _kernel,
    "warp": _warp,
    "transform": _transform,
    "solver": lambda spec: _component(solver=spec),
    "variance": _variance,
    "selection": _selection,
    "optimizer": _optimizer,
    "design": _design,
    "acquisition": _acquisition,
    "sampler": _sampler,
    "problem": _problem,
    "metric": _metric,
    "backend": _backend,
    "study": _study,
}
