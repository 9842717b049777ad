"""Newton's steps reach the optimum in fewer evaluations, and cores change no result."""

import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

import krigbench as kb
from krigbench.data.preparing import prepare_runs
from krigbench.gp.threads import side_by_side, threads_for
from krigbench.plugin import Search, one_thread
from krigbench_plugins.optimizers.descent import descend
from krigbench_plugins.predictors.auto.portfolio import Portfolio


def piston(n):
    return kb.problem("piston").observe(kb.design("lhs", n, 7, 1))


@pytest.mark.parametrize(
    "options", [{}, {"kernel": "matern52", "warp": True, "transform": "boxcox", "prior": True}]
)
def test_newton_needs_fewer_evaluations_for_the_same_optimum(options):
    sample = piston(50)
    draft = kb.Kriging(**options).draft(prepare_runs(sample.X, sample.y))
    by_newton, by_bfgs, by_scipy = (Search(draft) for _ in range(3))
    found = descend(by_newton, by_newton.start, 1e-3)
    descend(by_bfgs, by_bfgs.start, 1e-3, newton=False)
    bounds = np.column_stack([by_scipy.lower, by_scipy.upper])
    polished = minimize(by_scipy.value_and_gradient, found.x, jac=True, bounds=bounds)
    assert found.value < polished.fun + 0.02
    assert by_newton.evaluations < 0.8 * by_bfgs.evaluations


def test_a_descent_ends_when_it_aims_at_a_known_optimum():
    sample = piston(50)
    search = Search(kb.Kriging().draft(prepare_runs(sample.X, sample.y)))
    first = descend(search, search.start)
    spent = search.evaluations
    assert descend(search, search.start, known=[first]).value == first.value
    assert search.evaluations - spent < spent


@pytest.mark.parametrize("n", [40, 200])
def test_variances_near_singularity_are_those_of_a_triangular_solve(n):
    sample = kb.problem("borehole").observe(kb.design("lhs", n, 8, 0))
    process = kb.fit(sample.X, sample.y).surrogate
    r = process.covariance.cross(process.values, kb.design("lhs", 50, 8, 1), process.runs.unit).T
    solved, multiplied = process.gls.whiten(r), process.gls.whiten_many(r.copy(order="F"))
    assert_allclose(1 - (multiplied**2).sum(axis=0), 1 - (solved**2).sum(axis=0), rtol=1e-3)


def test_fits_go_side_by_side_only_where_the_caller_allows():
    meeting = threading.Barrier(2, timeout=60)
    with threadpool_limits(2), threads_for(150):
        assert sorted(side_by_side(lambda _: meeting.wait(), "ab", 150)) == [0, 1]
    for limit in (lambda: threadpool_limits(1), one_thread):
        with threadpool_limits(2), limit(), threads_for(150):
            used = side_by_side(lambda _: threading.current_thread(), "ab", 150)
        assert set(used) == {threading.current_thread()}


def test_auto_is_the_same_on_any_number_of_cores(monkeypatch):
    sample, threads = kb.problem("ishigami").observe(kb.design("lhs", 100, 3, 1)), set()
    estimate = Portfolio._estimate

    def watched(*arguments):
        threads.add(threading.current_thread())
        return estimate(*arguments)

    monkeypatch.setattr(Portfolio, "_estimate", watched)
    forecasts = []
    for cores in (1, 3):
        with threadpool_limits(cores):
            forecasts.append(kb.fit(sample.X, sample.y, "auto").forecast(0.9 * sample.X))
        assert (len(threads) > 1) == (cores > 1)
    assert np.array_equal(*forecasts)
