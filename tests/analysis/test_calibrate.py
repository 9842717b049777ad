"""Calibration, against posteriors from the simulator itself."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import krigbench as kb
from krigbench.analysis.calibration.covariance import LowRank
from krigbench.analysis.calibration.field_tests import staged

X = np.linspace(0.05, 0.95, 8)
NOISE = np.random.default_rng(1).standard_normal(40)


def fitted(function, names, n, predictor="ok", **options):
    runs = pd.DataFrame(kb.design("lhd", n, len(names)), columns=list(names))
    runs.iloc[:2] = [[0.0], [1.0]]
    return kb.fit(runs, function(*runs.to_numpy().T), predictor, **options)


def decay(x, a, b):
    return (1 + a) * np.exp(-2 * b * x)


@pytest.fixture(scope="module")
def model():
    return fitted(decay, "xab", 70)


def quick(*arguments, **options):
    return kb.calibrate(*arguments, **{"draws": 400} | options)


def said(found):
    return " ".join(found.notes)


def test_the_posterior_is_that_on_a_grid(model):
    sd = np.linspace(0.02, 0.06, 8)
    y = decay(X, 0.4, 0.6) + sd * NOISE[:8]
    found = kb.calibrate(model, {"x": X, "y": y}, sd, {"a": stats.norm(0.45, 0.03)})
    a, b = np.mgrid[0:1:400j, 0:1:400j].reshape(2, -1, 1)
    logs = stats.norm.logpdf(y, decay(X, a, b), sd).sum(axis=1) + stats.norm.logpdf(
        a[:, 0], 0.45, 0.03
    )
    weights, grid = np.exp(logs - logs.max()), np.hstack([a, b, decay(0.5, a, b)])
    mean = np.average(grid, 0, weights)
    spread = np.sqrt(np.average((grid - mean) ** 2, 0, weights))
    forecast = found.forecast({"x": 0.5})
    assert np.abs(np.r_[found.draws.mean(), forecast.mean] - mean).max() < 0.2 * spread.min()
    assert np.r_[found.draws.std(), forecast.sd] == pytest.approx(spread, rel=0.12)
    assert found.converged and found.fits and not found.needs_runs
    assert list(found.summary.verdict)[1] == "pinned down"


@pytest.mark.parametrize("rank", [2, 9])
def test_low_rank_algebra_is_the_dense_one(rank):
    rng = np.random.default_rng(0)
    covariance = LowRank(1 + rng.random((3, 5)), rng.standard_normal((3, 5, rank)))
    r, dense = rng.standard_normal((3, 5, 1)), covariance.dense()
    squares, logs = covariance.measure(r[..., 0])
    assert squares == pytest.approx((r.mT @ np.linalg.inv(dense) @ r).ravel())
    assert logs == pytest.approx(np.linalg.slogdet(dense)[1])
    assert dense @ covariance.solve(r) == pytest.approx(r)


def test_modes_are_found_and_weighed_and_a_poor_sampler_owns_up():
    def bowl(a, b):
        return pd.DataFrame({"u": (a - 0.5) ** 2, "v": b + 0 * a})

    model, priors = fitted(bowl, "ab", 20), {"a": stats.triang(1)}  # 0.8 is four times as likely
    found = kb.calibrate(model, {"u": 0.09, "v": 0.5}, {"u": 0.002, "v": "2%"}, priors)
    assert (found.draws.a > 0.5).mean() == pytest.approx(0.8, abs=0.06)
    assert found.draws.b.std() == pytest.approx(0.01, rel=0.15)
    assert "2 separate settings" in found.notes[0]

    def stuck(log_likelihood, size, count, rng):
        return rng.standard_normal(size) + 0.01 * rng.standard_normal((count, size))

    found = quick(model, {"u": 0.09, "v": 0.5}, 0.002, sampler=stuck)
    assert not found.converged and "did not converge" in found.notes[0]
    assert set(found.summary.verdict) == {"unsettled"} and "pin down" not in said(found)


def test_a_product_an_idle_unknown_and_an_end_are_named():
    def simulator(a, b, c, d):
        return pd.DataFrame({"u": (1 + a) * (1 + b) + 0.001 * c, "v": d})

    found = quick(fitted(simulator, "abcd", 30), {"u": 2.0, "v": 1.01}, 0.02)
    assert "a, b act together" in said(found) and "say little of a, b, c" in said(found)
    assert "d presses on the upper end" in said(found) and said(found).count("presses") == 1


def test_an_error_is_estimated_from_repeats_with_gaps(model):
    x = np.repeat(X[::2], 10)
    y = decay(x, 0.4, 0.6) + 0.05 * NOISE
    y[3] = np.nan
    found = quick(model, pd.DataFrame({"x": x, "y": y}))
    low, high = map(float, said(found).split("reading: y ")[1].split("(")[1][:-2].split(" to "))
    assert low < np.nanstd(y - decay(x, 0.4, 0.6)) < high < 2 * low
    assert found.forecast().mean.shape == (40,)
    assert "Repeated measurements scatter" in said(quick(model, {"x": x, "y": y}, 0.02, draws=200))


def test_a_wrong_reading_is_blamed(model):
    y = decay(X, 0.4, 0.6) + 0.01 * NOISE[:8] + 0.2 * (np.arange(8) == 4)
    found = quick(model, {"x": X, "y": y}, 0.01, discrepancy=False)
    assert "Furthest from it: y at x=0.5643 (row 4)" in found.notes[0]
    assert "too sure" in found.notes[1]


def test_a_simulator_that_cannot_fit_gets_a_discrepancy():
    """Gu and Wang's example, whose least squared misfit is at 1.878."""
    problem = kb.problem("wrong_sine")
    runs = pd.DataFrame(problem.from_unit(kb.design("lhd", 70, 2)), columns=problem.names)
    test = staged(problem, 0)
    found = quick(kb.fit(runs, problem(runs)), test.measured, test.sd)
    forecast = found.forecast(test.points[:, 0])
    assert not found.fits and "lost their physical meaning" in found.notes[1]
    assert found.draws.theta.median() == pytest.approx(1.878, abs=0.2)
    assert np.mean((forecast.lower < test.reality) & (test.reality < forecast.upper)) > 0.85
    assert forecast.sd.mean() < 0.3


def test_a_curve_under_labels_with_an_unknown_label():
    t, rng = np.linspace(0, 1, 25), np.random.default_rng(0)

    def curves(runs):
        rate = 1 + runs.k + 0.5 * (runs.rig == "wet")
        shift = runs.law.map({"low": 0, "mid": 0.3, "high": 0.6})
        Y = np.exp(-np.outer(rate, t)) + np.outer(shift, t**2)
        return pd.DataFrame(Y, columns=[f"t{j}" for j in range(25)])

    runs = pd.DataFrame({"k": rng.random(36), "rig": ["wet", "dry"] * 18})
    runs["law"] = ["low", "mid", "high"] * 12
    real = pd.DataFrame({"k": 0.4, "rig": ["dry", "wet"], "law": "mid"})
    measured = (curves(real) + 0.01 * rng.standard_normal((2, 25))).assign(rig=real.rig)
    measured.iloc[0, 5:12] = np.nan
    found = quick(kb.fit(runs, curves(runs)), measured, 0.01)
    assert set(found.draws.law) == {"mid"} and abs(found.draws.k.mean() - 0.4) < 0.03
    assert np.abs(found.forecast(real).mean - curves(real).to_numpy()).max() < 0.01


def test_a_poor_surrogate_widens_the_answer_and_its_runs_narrow_it():
    def wave(x, a):
        return np.sin(3 * x + 4 * a) + 2 * a

    model, measured = fitted(wave, "xa", 8), {"x": X, "y": wave(X, 0.6)}
    before = quick(model, measured, 0.01)
    assert before.needs_runs and "limits the answer" in said(before)
    assert before.summary.lower[0] < 0.6 < before.summary.upper[0]
    more = before.suggest(8)
    assert len(more.drop_duplicates()) == 8 and set(more.x) <= set(X)
    runs = np.vstack([model.X, more])
    after = quick(kb.fit(pd.DataFrame(runs, columns=["x", "a"]), wave(*runs.T)), measured, 0.01)
    assert after.draws.a.std() < before.draws.a.std() / 2


@pytest.mark.parametrize(
    ("measured", "options", "words"),
    [
        ({"x": X, "y": X, "date": X}, {}, "column 'date'"),
        ({"x": 100 * X, "y": X}, {}, "x lies outside the runs' range of 0 to 1 in row 0"),
        ({"x": X, "a": X, "b": X, "y": X}, {}, "no unknown"),
        ({"x": X, "y": X}, {"sd": 0}, r"of y in row 0 is zero"),
        ({"x": X, "y": X - X[2]}, {"sd": "5%"}, "row 2 is zero, as 5% of a reading of 0"),
        ({"x": X, "y": X, "sd_y": [np.nan, *X[1:]]}, {}, "row 0 is missing"),
        ({"x": X, "y": X}, {"sd": {"z": 1}}, "response in sd: 'z'"),
        ({"x": X, "y": X}, {"sd": [1, 2]}, "one for each of the 8 rows"),
        ({"x": [0.1, None], "y": [1, 2]}, {"sd": 1}, "'x' is blank in row 1"),
        ({"x": [0.1, 0.2], "y": [1, "high"]}, {"sd": 1}, "row 1 of the measurements, y is 'high'"),
        ({"x": X}, {}, "No response was measured"),
        ({"x": 0.5, "y": 1}, {}, "cannot be estimated"),
        ({"x": X, "y": X}, {"priors": {"x": 0.5}}, "'x' has a prior, but it is a control"),
        ({"x": X, "y": X}, {"discrepancy": "yes"}, "discrepancy must be"),
    ],
)
def test_bad_input_is_refused_by_name(model, measured, options, words):
    with pytest.raises(kb.InputError, match=words):
        kb.calibrate(model, measured, **options)


def test_a_mode_among_crashed_runs_is_given_up():
    def bowl(a):
        return np.where(a > 0.6, np.nan, np.sin(3 * a))  # 0.8 at both 0.31 and 0.74

    found = quick(fitted(bowl, "a", 25), {"y": 0.8}, 0.02)
    assert (found.draws.a < 0.5).mean() > 0.9


def test_the_draws_go_through_propagate_together(model):
    found = quick(model, {"x": 0.5, "y": 0.8}, 0.005)
    summary = kb.propagate(model, {**found.draws, "x": 0.5}, points=256).summary
    assert list(summary.value[:2]) == pytest.approx([0.8, 0.005], abs=0.002)


def test_a_campaign_runs_until_the_measurements_limit_the_answer():
    measured = {"x": X[::3], "y": decay(X[::3], 0.4, 0.6)}
    ranges = dict.fromkeys("xab", (0, 1))
    campaign = kb.Campaign(ranges, measured=measured, sd=0.01, predictor="ok")
    assert campaign.calibration is None and campaign.advice is None
    while not campaign.advice and len(campaign.runs) < 30:
        points = campaign.ask(4)
        campaign.tell(points.assign(y=decay(*points.to_numpy().T)))
    assert "no longer the surrogate" in campaign.advice
    assert campaign.best.iloc[0].tolist() == pytest.approx([0.4, 0.6], abs=0.02)
    with pytest.raises(kb.InputError, match="goals does not go with measured"):
        kb.Campaign(ranges, {"y": "min"}, measured=measured)
