"""Uses every public name, and prints what it finds as JSON."""

import json
import runpy
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import krigbench as kb
from krigbench.sklearn import KrigingRegressor

runpy.run_path(str(Path(__file__).parent / "mine" / "kinds.py"))
found = {}

currin = kb.problem("currin")
X = currin.from_unit(kb.design("lhd", n=14, d=2, seed=1))
y = currin(X)
T = currin.from_unit(kb.design("sobol", 3, 2, 5))
found["problem"] = [X, y, currin.bounds]
found["names"] = [currin.names, currin.target]
found["table"] = kb.problem("piston_slap").train.y
found["own"] = kb.problem("bowl", depth=3)(kb.design("scattered", 3, 2, top=0.5))
own = kb.Problem(("u",), np.array([[0.0, 2.0]]), lambda U: U[:, 0] ** 2, None, None, "square")
found["constructed"] = own(own.from_unit(np.array([[0.5]])))

rough = {"kernel": "matern32", "theta_bounds": (0.5, 20)}
fits = {
    "ok": ("ok", rough),
    "sk": ("sk", {"mean": 7.0, **rough}),
    "uk": ("uk", {"trend": ["x1_l", "x1_l*x2_l"], "objective": "reml", **rough}),
    "lk": ("lk", {"theta": [3, 2], "scaling": "levels"}),
    "ulk": ("ulk", {"trend": "linear", "objective": "loo", **rough}),
    "blind": ("blind", {"selection": {"name": "bayes", "patience": 2}, **rough}),
    "intrinsic": ("intrinsic", {"exponent": 1.2, "theta": [1, 2]}),
    "log": ("ok", {"transform": "log", "noise": 0.01, "prior": True, **rough}),
    "flexible": ("ok", {"transform": "boxcox", "warp": True, "prior": True, **rough}),
    "additive": ("ok", {"additive": True, "prior": True, "noise": "estimate", **rough}),
    "plugins": ("selecting", {"kernel": "cauchy", "optimizer": "scan"}),
}
for label, (name, options) in fits.items():
    model = kb.fit(X, y, name, **options)
    assert isinstance(model, kb.Model)
    with tempfile.TemporaryDirectory() as folder:
        model.save(Path(folder) / "model.npz")
        model = kb.load(folder)
    forecast = model.forecast(T, 0.9, noise=True)
    found[label] = [
        *(model.predict(T), model.variance(T), model.interval(T, level=0.8), model.gradient(T)),
        *(forecast.mean, forecast.sd, forecast.lower, forecast.upper, model.coefficients),
        *(model.cvpe, model.loo_errors, model.objective, model.X, model.y, model.bounds),
    ]
    found[f"{label} terms"] = [model.terms, model.names, model.notes]

model = kb.fit(X, y, theta=[4, 2])
found["parameters"] = [model.theta, model.sigma2, model.noise, model.sample(T, size=2, seed=3)]
frame = pd.DataFrame(X, columns=["first", "second"])
by_name = kb.fit(frame, pd.Series(y, name="response"), predictor="nearest", k=2)
found["frame"] = by_name.predict(pd.DataFrame(T, columns=frame.columns).iloc[:, ::-1])
found["auto"] = bool(np.abs(kb.fit(X, y, "auto", without=["warp"]).predict(X) - y).max() < 0.5)

resampled = kb.bootstrap(model, 50, seed=2, algorithm="pointwise", reestimate=False, n_jobs=1)
found["bootstrap"] = [
    *(resampled.variance(T), resampled.interval(T), resampled.band(T), resampled.theta[:2]),
    *(resampled.y[:2], resampled.forecast(T).mean, resampled.replicates),
]
picks = kb.suggest(model, 1, rule="variance", goal="min", bounds={"x1": (0.2, 0.8)}, seed=0)
found["suggest"] = [picks.X, picks.mean, picks.sd, picks.score]

outcome = kb.Outcome(currin(T), model.forecast(T))
found["outcome"] = [outcome.errors, outcome.coverage(0.95), outcome.side_sd]
runs = kb.Runs(X, y, ("x1", "x2"), currin.bounds)
found["runs"] = [runs.unit, runs.active, runs.take(np.arange(3)).y]
direct = kb.Kriging(theta=3.0)
found["kriging"] = direct.estimate(direct.draft(runs)).mean(runs.to_unit(T))
regressor = KrigingRegressor("ok", theta=3.0, y_transform="log").fit(X, y)
found["sklearn"] = [regressor.predict(T, return_std=True), regressor.model_.theta]

refusals = []
for name, options in [("uk", {"trend": "quadratic"}), ("nothing", {}), ("ok", {"theta": -1})]:
    try:
        kb.fit(X[:4], y[:4], name, **options)
    except kb.InputError as error:
        refusals.append([isinstance(error, kb.Infeasible), isinstance(error, ValueError)])
found["refusals"] = refusals

print(json.dumps(found, default=lambda value: value.tolist()))
