"""Uses what this release added to the public names, and prints what it finds as JSON."""

import json
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

import krigbench as kb
from krigbench import plugin as p
from krigbench.plugin.contracts import check

found = {}
X, T = kb.design("lhs", 16, 2, 1), kb.design("sobol", 3, 2, 5)
rough = {"kernel": "matern32", "theta_bounds": (0.5, 20)}


def f(U):
    return 3 + np.sin(5 * U[:, 0]) + np.abs(U[:, 1] - 0.4)


@kb.register("warp", "sinh")
@dataclass(frozen=True)
class Sinh(p.Warp):
    """Stretches the middle of each input's range."""

    parameters = (p.Parameter("stretch", (0.01, 30), (0.3, 3), True, None, True, p.NormalPrior(0, 0.5)),)

    def apply(self, values, U):
        stretch = values["stretch"]
        return 0.5 + np.arcsinh(stretch * (U - 0.5)) / (2 * np.arcsinh(stretch / 2))


@dataclass(frozen=True, eq=False)
class Padded(p.Revised):
    error: float

    def posterior(self, U, noise):
        return p.Widened(self.plain.posterior(U, noise), np.full(len(U), self.error))


@kb.register("variance", "padded")
def padded(fit: p.Fit) -> p.Revised:
    """The predictor's own variance, plus the squared error on held-out runs."""
    rows, errors, scores = fit.held_out(4)
    assert fit.starts_warm and not fit.coarse_inputs and len(rows) == len(scores)
    return Padded(fit.surrogate, p.root_mean_square(errors))


@kb.register("predictor", "pair")
def pair(runs):
    """Two kernels, averaged."""
    members = []
    for kernel in ("matern32", "exponential"):
        options = kb.Kriging(kernel=kernel, theta=2.0)
        members.append(options.estimate(options.draft(runs)))
    halves = np.array([0.5, 0.5])
    both = p.Ensemble(tuple(members), halves, doubts=halves, inflation=np.array([1.0, 2.0]), noise_included=False, wary=True)
    both = both.updated(runs, lambda process: process)
    return both.widened(np.array([0]), np.array([0.01]), np.array([0.5]), 0.02)


@kb.register("predictor", "levelled", takes=("fidelity",))
@dataclass(frozen=True, kw_only=True)
class Levelled(kb.Kriging):
    """Ordinary kriging of several fidelities."""

    @p.level_by_level
    def __call__(self, runs):
        return self.estimate(self.draft(runs))


@kb.register("predictor", "reaching")
def reaching(runs):
    """Looks inside what the built-in predictors return."""
    average = p.create("predictor", "auto")(runs)
    assert isinstance(average, p.Ensemble) and isinstance(average.members[0], p.Process)
    assert abs(average.weights.sum() + average.doubts.sum() - 2) < 1e-9
    process = p.create("predictor", "ok", **rough)(runs)
    assert p.innermost(process) is process and isinstance(process.gls, p.DenseSolution)
    return replace(process, covariance=p.Product(p.create("kernel", "matern52")))


@kb.register("acquisition", "lowest")
def lowest(situation: p.Situation, rng) -> p.Merit:
    """Where the lower bound is lowest."""
    name = situation.aims.responses[0]
    return p.Merit(lambda X: -situation.posterior(name, X).quantile(0.05))


y = f(X)
for label, (name, options) in {
    "warp": ("ok", {"warp": "sinh", **rough}),
    "padded": ("ok", {"variance": "padded", **rough}),
    "calibrated": ("ok", {"variance": "calibrated", **rough}),
    "pair": ("pair", {}),
    "reaching": ("reaching", {}),
    "robust": ("robust", {}),
}.items():
    model = kb.fit(X, y, name, **options)
    belief = model.posterior(T)
    found[label] = [*model.forecast(T), belief.quantile(0.3), belief.crps(f(T)), np.exp(belief.log_probability(3.5)), model.cvpe]
check("warp", "sinh")
check("variance", "padded")

model = kb.fit(X, y, **rough)
found["trust"] = [*model.expected_error(), model.sensitivities().total.value, model.sensitivities().first.value]
found["draws"] = model.sample(T, 2, seed=3)
picks = kb.suggest(model, 2, rules=["x1 + x2 <= 1.5"])
found["suggest"] = [list(picks.X.shape), list(picks.mean.shape), bool((picks.X.sum(axis=1) <= 1.5001).all())]

frame = pd.DataFrame({"a": X[:, 0], "b": 1 + 9 * X[:, 1], "m": list("pqrp" * 4)})
model = kb.fit(frame, pd.DataFrame({"u": y, "v": X[:, 0] ** 2}), kinds={"b": "log"}, **rough)
found["several"] = [model.predict(frame[:2].assign(a=0.5)), model["v"].predict(frame[:2]), model.cvpe, model.theta]
found["responses"] = [model.responses, model.names, model.outliers]
curves = y[:, None] * np.linspace(1, 2, 25) + X[:, :1] * np.linspace(0, 1, 25) ** 2
found["curve"] = kb.fit(X, curves, **rough).predict(T)[:, ::8]
slopes = np.column_stack([5 * np.cos(5 * X[:, 0]), np.sign(X[:, 1] - 0.4)])
found["gradients"] = kb.fit(X, y, gradients=slopes, **rough).predict(T)
costly = kb.design("lhs", 8, 2, 2)
model = kb.fit(np.r_[X, costly], np.r_[0.8 * y, f(costly)], "levelled", fidelity=[0] * 16 + [1] * 8, **rough)
found["fidelity"] = [len(model.y), bool(np.abs(model.predict(T) - f(T)).max() < 0.3)]

campaign = kb.Campaign({"a": (0, 1), "b": (0, 1)}, {"y": "min"}, constraints={"g": (None, 1)}, acquisition="lowest", predictor="ok")
for k in (6, 1, 1):
    asked = campaign.ask(k)
    campaign.tell(asked.assign(y=f(asked.to_numpy()), g=asked.a + asked.b))
found["campaign"] = [len(campaign.runs), len(campaign.pending), list(campaign.best)[:4]]

print(json.dumps(found, default=lambda value: np.asarray(value).tolist()))
