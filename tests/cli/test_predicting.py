"""task=predict: scores on true responses, and a model whose plugin is missing."""

import numpy as np
import pandas as pd
import pytest

import krigbench as kb
from conftest import read_csv
from krigbench.plugin import registry

PLUGIN = """
from dataclasses import dataclass
import krigbench as kb

@kb.register("kernel", "mine")
@dataclass(frozen=True)
class Mine(kb.Kernel):
    def log_correlation(self, s):
        return -s

    def log_slope(self, s):
        return 0 * s - 1

class Flat(kb.Surrogate):
    def forecast(self, U, level, noise):
        return kb.Forecast.normal(0 * U[:, 0], 1 + 0 * U[:, 0], level)

@kb.register("predictor", "flat")
def flat(runs):
    return Flat()
"""


def table(n, seed):
    frame = pd.DataFrame(kb.design("lhs", n, 2, seed=seed), columns=["a", "b"])
    return frame.assign(lift=np.sin(7 * frame.a) + frame.b, drag=np.abs(frame.a - frame.b))


def test_true_responses_are_scored_without_blanks_or_the_models_own_runs(cli, tmp_path):
    runs, new = table(12, 0), table(20, 1)
    model = kb.fit(runs[["a", "b"]], runs[["lift", "drag"]], kernel="matern52")
    model.save("model.npz")
    new.loc[4, "lift"] = np.nan
    pd.concat([new, runs[:3]]).rename(columns={"lift": "Lift"}).to_csv("new.csv", index=False)
    keys = ["task=predict", "model=model.npz", "points=new.csv", "out=o", "overwrite=true"]
    said = cli(*keys)
    assert "Left out: 1 point without a value and 3 points that the model was fitted to." in said
    for row, name in zip(read_csv("o/prediction_scores.csv"), model.responses, strict=True):
        known = new.dropna(subset=name)
        mean, _, lower, upper = model[name].forecast(known)
        rmspe = np.sqrt(np.mean((known[name] - mean) ** 2))
        assert f"{name} at {len(known)} points: RMSPE {rmspe:.3g}," in said
        assert float(row["rmspe"]) == pytest.approx(rmspe)
        assert float(row["coverage95"]) == known[name].between(lower, upper).mean()
    runs.drop(columns="drag").to_csv("new.csv", index=False)
    said = cli(*keys)
    assert "lift is not scored" in said and "RMSPE" not in said
    assert not (tmp_path / "o/prediction_scores.csv").exists()


def test_a_curve_is_scored_as_one_and_a_file_needs_no_header(cli):
    X, t = kb.design("lhs", 20, 2), np.linspace(0, 1, 25)
    Y = np.sin(4 * X[:, :1] * t) + X[:, 1:] ** 2
    curve, single = kb.fit(X[:14], Y[:14]), kb.fit(X[:14], Y[:14, -1])
    whole = pd.DataFrame(np.hstack([X, Y])[14:], columns=[*curve.names, *curve.responses])
    whole.to_csv("curve.csv", index=False)
    whole.iloc[:, [0, 1, -1]].to_csv("single.csv", index=False, header=False)
    for name, model, truth in (("curve", curve, Y[14:]), ("single", single, Y[14:, -1])):
        model.save("model.npz")
        cli("task=predict", "model=model.npz", f"points={name}.csv", f"out={name}")
        (row,) = read_csv(f"{name}/prediction_scores.csv")
        assert float(row["aee"]) == pytest.approx(np.abs(model.predict(X[14:]) - truth).mean())


@pytest.mark.parametrize("kind, name", [("kernel", "mine"), ("predictor", "flat")])
def test_a_model_whose_plugin_is_missing_names_the_remedy(cli, own_plugins, tmp_path, kind, name):
    (tmp_path / "plugins").mkdir()
    (tmp_path / "plugins/mine.py").write_text(PLUGIN)
    registry.load_folder("plugins")
    runs = table(8, 0)
    kb.fit(runs[["a", "b"]], runs.lift, **{kind: name}).save("model.npz")
    runs.to_csv("new.csv", index=False)
    del registry._plugins[kind][name]
    said = cli("task=predict", "model=model.npz", "points=new.csv", status=2)
    assert f"needs the {kind} {name!r}" in said and "plugin_dir=" in said
    assert "Did you mean" not in said
