"""Rules, acquisitions, the classifier of crashes and the test problems, against brute force."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import differential_evolution
from scipy.stats import multivariate_normal

import krigbench as kb
from krigbench.acquire.region import Region
from krigbench.data.objectives import Aims, hypervolume, undominated
from krigbench.models.crashes import _Classifier, _kernel
from krigbench.plugin import Situation, Space, create, plugins

SPACE = Space.of(
    {"a": (0, 1), "a (mm)": (1, 9, "log"), "if": (0, 9, "int"), "alloy": ["a", "7075"]}
)
RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("rule", "truth"),
    [
        ("A  (mm) ≤ 4*a + 1", lambda a, b, n, c: b <= 4 * a + 1),
        ("0.2 < a^2 < sqrt(`a (mm)`) / 4", lambda a, b, n, c: (a**2 > 0.2) & (a**2 < b**0.5 / 4)),
        ("if > 3 and if % 2 = 0", lambda a, b, n, c: (n > 3) & (n % 2 == 0)),
        (
            "alloy == 'a' or max(a, 1e-1 * if) <= .5",
            lambda a, b, n, c: (c == 0) | (np.maximum(a, n / 10) <= 0.5),
        ),
        ("alloy != 7075", lambda a, b, n, c: c == 0),
        ("log(a - 0.5) <= 0", lambda a, b, n, c: a >= 0.5),
    ],
)
def test_a_rule_means_what_it_says(rule, truth):
    X = SPACE.from_unit(RNG.random((500, 4)))
    assert np.array_equal(Region(SPACE, [rule]).obeys(X), truth(*X.T))


@pytest.mark.parametrize(
    "rule",
    [
        "print(a) < 1",
        "a.real < 1",
        "[a for a in a] < 1",
        "a < 1 # and more",
        "a",
        "b < 1",
        "_0 < 1",
        "alloy + 1 < 2",
        "alloy == 'c'",
        "-" * 1500 + "a < 1",
        "9**9**9**9 < a",
        "if == 2.5",
    ],
    ids=lambda rule: rule[:20],
)
def test_a_rule_that_is_no_arithmetic_or_never_holds_is_refused(rule):
    with pytest.raises(kb.InputError, match="rule"):
        Region(SPACE, [rule]).check()


def test_curved_and_whole_equalities_are_met():
    region = Region(SPACE, ["a * a (mm) == 2", "if + a >= 8.9"])
    a, b, n, _ = region.pool.T
    np.testing.assert_allclose(a * b, 2, rtol=1e-12)
    assert (n + a >= 8.9).all() and np.ptp(a) > 0.7
    counts = Region(Space.of(dict.fromkeys("pqrs", (0, 99, "int"))), ["p + q + r + s == 50"]).pool
    assert len(np.unique(counts, axis=0)) > 200 and (counts.sum(axis=1) == 50).all()


@pytest.mark.parametrize("goals", [2, 3, 4])
def test_the_hypervolume_is_the_share_of_dominated_points(goals):
    costs, points = RNG.random((12, goals)), RNG.random((100_000, goals))
    dominated = (costs[:, None] <= points).all(axis=2).any(axis=0)
    assert hypervolume(costs, np.ones(goals)) == pytest.approx(dominated.mean(), abs=0.006)


def situation(goals, limits=None, reference=None, pending=()):
    X = kb.design("lhd", 7, 2)
    Y = {"y": np.exp(2 * np.sin(5 * X[:, 0]) + X[:, 1]), "z": np.cos(4 * X).sum(axis=1)}
    aims = Aims.of(goals, limits, reference)
    models = {
        k: kb.fit(X, Y[k], theta=6, transform="log" if k == "y" else "none") for k in aims.responses
    }
    told = np.column_stack([Y[name] for name in aims.responses])
    costs = aims.costs(told[aims.met(told)])
    known = np.reshape(pending, (-1, 2))
    sample, scales = RNG.random((40, 2)), dict.fromkeys(models, 1.0)
    space, front = Space.of({"x1": (0, 1), "x2": (0, 1)}), costs[undominated(costs)]
    return Situation(
        space, X, told, aims, models, front, known, sample, scales, lambda X: 0 * X[:, 0]
    )


POINTS = np.array([[0.95, 0.05], [0.75, 0.75], [0.05, 0.05]])


def gains(name, known):
    return np.exp(create("acquisition", name)(known, RNG).log_gain(POINTS))


def draws(known, size=200_000):
    return [model.sample(POINTS, size, seed) for seed, model in enumerate(known.models.values())]


def test_improvement_within_a_band():
    known = situation({"y": "min"}, {"z": (-1, 0.5)})
    y, z = draws(known)
    truth = (np.maximum(known.front.min() - y, 0) * (z > -1) * (z < 0.5)).mean(axis=0)
    assert gains("improvement", known) == pytest.approx(truth, rel=0.05, abs=2e-5)


def test_hypervolume_improvement():
    known = situation({"y": "min", "z": "max"}, reference={"y": 9, "z": -2})
    (y, z), corner = draws(known, 1500), np.array([9.0, 2.0])
    before = hypervolume(known.front, corner)
    after = [
        [hypervolume(np.vstack([known.front, c]), corner) for c in zip(a, -b, strict=True)]
        for a, b in zip(y.T, z.T, strict=True)
    ]
    error = np.std(after, axis=1) / np.sqrt(1500)
    assert (
        abs(gains("hypervolume", known) - np.mean(after, axis=1) + before) < 4 * error + 1e-3
    ).all()


def test_contour():
    known = situation({}, {"z": (None, 0.2)})
    (z,) = draws(known)
    truth = np.minimum(np.maximum(z - 0.2, 0).mean(axis=0), np.maximum(0.2 - z, 0).mean(axis=0))
    assert gains("contour", known) == pytest.approx(truth, rel=0.05, abs=2e-4)


def test_integrated_variance_is_what_a_refit_removes():
    known = situation({"z": "min"}, pending=[0.8, 0.1])
    model = known.models["z"]

    def left(*added):
        X = np.vstack([model.X, known.pending, *added])
        informed = kb.fit(X, model.predict(X), theta=6)
        return informed.variance(known.sample).mean() * model.sigma2 / informed.sigma2

    truth = [left() - left(point) for point in POINTS]
    assert gains("integrated_variance", known) == pytest.approx(truth, rel=1e-4)


def test_the_bootstrap_expects_more_where_theta_is_in_doubt():
    known = situation({"z": "min"})
    z = kb.bootstrap(known.models["z"], 100).posterior(POINTS).draws(400_000, RNG)
    truth = np.maximum(known.front.min() - z, 0).mean(axis=0)
    assert gains("bootstrap_improvement", known) == pytest.approx(truth, rel=0.05, abs=2e-4)
    assert truth.sum() > 1.02 * gains("improvement", known).sum()


def test_random_runs_are_uniform():
    c = kb.Campaign({"a": (0, 1)}, {"y": "min"}, acquisition="random", initial=2)
    for _ in range(60):
        c.tell(c.ask().assign(y=lambda p: p.a))
    assert np.abs(np.sort(c.runs.a) - np.linspace(0, 1, 60)).max() < 0.18


def test_the_classifiers_evidence_is_the_chance_of_its_signs():
    X, signs = RNG.random((5, 2)), np.array([1.0, -1, 1, 1, -1])
    covariance = (30 * _kernel(3 * X, 3 * X) + np.eye(5)) * np.outer(signs, signs)
    truth = multivariate_normal(cov=covariance, seed=0).logcdf(np.zeros(5))
    assert _Classifier.fit(X, signs, 3 * np.eye(2), 30).evidence == pytest.approx(truth, abs=0.05)


@pytest.mark.parametrize(
    "name", [k for k, v in plugins("problem").items() if "challenges" in v.target.__module__]
)
def test_a_problems_optimum_is_what_a_long_search_finds(name):
    problem = kb.problem(name)
    aims, region = problem.challenge.aims, Region(problem.space, problem.challenge.rules)

    def costs(U):
        X = region.place(U)
        Y = np.column_stack([problem.challenge.simulate(X)[name] for name in aims.responses])
        return np.where((aims.met(Y) & region.obeys(X))[:, None], aims.costs(Y), 1e9)

    d = len(problem.names)
    if len(aims.goals) == 1:
        U = np.random.default_rng(0).random((5000, d))
        found = differential_evolution(
            lambda U: costs(U.T)[:, 0], [(0, 1)] * d, strategy="rand1bin", maxiter=300,
            init=U[np.argsort(costs(U)[:, 0])[: 30 * d]], tol=1e-7, recombination=0.95,
            polish=False, vectorized=True, updating="deferred", rng=0,
        )  # fmt: skip
        assert found.fun * sum(aims.goals.values()) == pytest.approx(problem.optimum, rel=1e-4)
        return
    U = (
        RNG.uniform(-0.02, 1.02, (1_000_000, 2))
        if name != "zdt1"
        else np.outer(RNG.random(9999), np.eye(d)[0])
    )
    first, second = np.minimum(costs(U), corner := list(aims.reference.values())).T
    order = np.argsort(first)
    volume = np.diff(np.r_[first[order], corner[0]]) @ (
        corner[1] - np.minimum.accumulate(second[order])
    )
    assert 0.99 * problem.optimum < volume < problem.optimum


def test_focus_halves_the_spread_of_auto_alone_and_keeps_the_true_gain():
    known = situation({"z": "min"})
    focused = create("acquisition", "improvement", focus=True)
    assert focused(known, RNG).favoured is None
    runs = known.models["z"].runs
    known = replace(known, models={"z": kb.fit(runs.X, runs.y, "auto")})
    merit, belief = focused(known, RNG), known.models["z"].posterior(POINTS)
    assert np.array_equal(np.exp(merit.log_gain(POINTS)), gains("improvement", known))
    halved = belief.at(RNG.standard_normal((200_000, 1)) / 2)
    truth = np.maximum(known.front.min() - halved, 0).mean(axis=0)
    assert truth.max() > 0.01
    assert np.exp(merit.favoured(POINTS)) == pytest.approx(truth, rel=0.05, abs=1e-3)
