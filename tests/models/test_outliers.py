"""Wrong runs are set aside or named, true features are not, and wide inputs get a logarithm."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import krigbench as kb
from conftest import ROOT

X, POINTS = kb.design("lhs", 24, 2), kb.design("lhs", 300, 2, seed=1)


def smooth(X):
    return 3 + np.sin(4 * X[:, 0]) + X[:, 0] * X[:, 1] ** 2


def spoilt(**wrong):
    y = smooth(X)
    for row, change in wrong.items():
        y[int(row[1:])] = change(y[int(row[1:])])
    return y


def error(model, function=smooth, points=POINTS):
    return (
        np.sqrt(np.mean((model.predict(points) - function(points)) ** 2)) / function(points).std()
    )


def warnings(model):
    return [note for note in model.notes if note.startswith(("Check", "Set aside"))]


@pytest.mark.parametrize("change", [lambda y: 10 * y, lambda y: y / 10, lambda y: 0, np.negative])
def test_one_wrong_run_is_set_aside(change):
    model = kb.fit(X, spoilt(r7=change), "auto")
    assert model.outliers == [7] and len(model.y) == len(model.loo_errors) == 23
    assert error(model) < 0.02


def test_codes_that_repeat_and_a_slip_that_they_hide_are_all_found():
    model = kb.fit(X, spoilt(r2=lambda y: -999, r9=lambda y: -999, r15=lambda y: 10 * y), "auto")
    assert model.outliers == [2, 9, 15] and error(model) < 0.02


def test_positions_are_the_users_even_after_merging_and_are_stored(tmp_path):
    rows = np.r_[0, 0, 1, np.arange(24), 7]
    model = kb.fit(X[rows], spoilt(r7=lambda y: -999)[rows], "auto")
    assert model.outliers == [10, 27] and "rows 10, 27 (counting from 0)" in warnings(model)[0]
    model.save(tmp_path / "model.npz")
    loaded = kb.load(tmp_path / "model.npz")
    assert loaded.outliers == [10, 27] and loaded.notes == model.notes
    assert_array_equal(loaded.predict(POINTS), model.predict(POINTS))


@pytest.mark.parametrize(
    "predictor",
    ["ok", "polynomial", {"name": "auto", "noise": 0}, {"name": "auto", "outliers": "keep"}],
)
def test_otherwise_the_run_is_kept_with_a_warning(predictor):
    model = kb.fit(X, spoilt(r7=lambda y: -999), predictor)
    assert model.outliers == [] and model.y[7] == -999
    (warning,) = warnings(model)
    assert warning.startswith("Check row 7 ")


def test_the_summary_and_the_report_name_the_row_of_the_file(cli, tmp_path):
    lines = (ROOT / "examples/runs.csv").read_text().splitlines()
    lines[9] = lines[9].rpartition(",")[0] + ",-999"
    (tmp_path / "runs.csv").write_text("\n".join(lines))
    summary = cli("predictor=auto", "problem=table", "problem.train=runs.csv", "out=o")
    for text in (summary, (tmp_path / "o/report.html").read_text()):
        assert "Set aside row 10 as wrong" in " ".join(text.split())


def test_one_wrong_run_among_many():
    points = kb.design("lhs", 400, 2)
    y = smooth(points)
    y[123] *= 10
    assert warnings(kb.fit(points, y, theta=30))[0].startswith("Check row 123 ")


@pytest.mark.parametrize(
    "function",
    [
        lambda X: 1 + X[:, 0] / 5 + 9 * np.exp(-100 * ((X - POINTS[0]) ** 2).sum(axis=1)),
        lambda X: 1 / (1e-3 + ((X - 0.4) ** 2).sum(axis=1)),
        lambda X: 1 + X[:, 1] + 100 * np.maximum(X[:, 0] - 0.93, 0),
        lambda X: np.maximum(X[:, 0] + X[:, 1] - 0.5, 0),
        lambda X: np.exp(12 * X[:, 0] * X[:, 1]),
    ],
)
def test_peaks_kinks_floors_and_heavy_tails_survive(function):
    for seed in range(3):
        points = kb.design("lhs", 30, 2, seed=seed)
        assert "looks like" not in " ".join(kb.fit(points, function(points)).notes)


@pytest.mark.parametrize("name", ["sealing", "piston_slap"])
def test_the_papers_runs_raise_no_alarm(name):
    runs = kb.problem(name).train
    for predictor in ("ok", "blind", "auto"):
        assert not warnings(kb.fit(runs.X, runs.y, predictor))


def decades(U):
    return np.column_stack([10 ** (8 * U[:, 0] - 4), *U[:, 1:].T])


@pytest.mark.parametrize(
    ("predictor", "inputs"), [("auto", 2), ("auto", 1), ("ok", 1), ("blind", 1)]
)
def test_an_input_that_spans_eight_decades(predictor, inputs, tmp_path):
    def function(X):
        return np.sin(np.log10(X[:, 0])) + X[:, 1:].sum(axis=1)

    runs, points = decades(X[:, :inputs]), decades(0.05 + 0.9 * POINTS[:, :inputs])
    kb.fit(runs, function(runs), predictor).save(tmp_path / "model.npz")
    model = kb.load(tmp_path / "model.npz")
    assert len(model.y) == 24 and error(model, function, points) < 0.01
    slope = model.gradient(points)[:, 0] * points[:, 0] * np.log(10)
    assert_allclose(slope, np.cos(np.log10(points[:, 0])), atol=0.03)
    assert np.isfinite(model.forecast(np.r_[0 * points, -points])).all()
    declared = kb.fit(runs, function(runs), predictor, kinds={"x1": "log"})
    with pytest.raises(kb.InputError, match="x1 is modelled by its logarithm"):
        declared.predict(-points)


def test_a_response_that_is_linear_in_a_wide_input_keeps_it_linear():
    runs = np.column_stack([10 ** (3 * X[:, 0]), X[:, 1]])
    model = kb.fit(runs, runs[:, 0] / 500 + np.sin(3 * runs[:, 1]), "auto")
    assert "logarithm" not in " ".join(model.notes)
