"""Trend selection against a brute-force version that stores every matrix of the papers."""

from functools import reduce
from itertools import combinations, pairwise, product

import numpy as np
import pytest
from numpy.linalg import inv
from numpy.testing import assert_allclose

import krigbench as kb

X = kb.design("lhs", 30, 3, seed=2)
X = 1 + 2 * (X - X.min(axis=0)) / np.ptp(X, axis=0)
Y = np.exp(0.7 * X[:, 0]) * np.sin(X[:, 1]) + X[:, 0] * (X[:, 2] - 1.7) ** 2
THETA = np.array([1.5, 0.9, 1.2])
PSI = np.exp(-((X[:, None] - X) ** 2) @ THETA)
FIXED = {"theta": THETA, "scaling": "levels"}
ALL_DEGREES = list(product(range(3), repeat=3))
DEGREES = [degrees for degrees in ALL_DEGREES if 1 <= np.count_nonzero(degrees) <= 2]


def coded(x):
    """The constant, linear and quadratic effects of Equation 6, on the last axis."""
    return np.stack([x**0, np.sqrt(1.5) * (x - 2), (3 * (x - 2) ** 2 - 2) / np.sqrt(2)], axis=-1)


def name(degrees):
    return "*".join(f"x{j + 1}_{' lq'[k]}" for j, k in enumerate(degrees) if k)


COLUMNS = {name(degrees): coded(X)[:, range(3), degrees].prod(axis=1) for degrees in ALL_DEGREES}
NAMES = [name(degrees) for degrees in DEGREES]
U = np.column_stack([COLUMNS[term] for term in NAMES])


def prior_variances(psi=lambda h: np.exp(-THETA * h**2)):
    """Equation 7."""
    total = 3 + 4 * psi(1) + 2 * psi(2)
    r = np.array([total, 3 - 3 * psi(2), 3 - 4 * psi(1) + psi(2)]) / total
    return np.array([r[degrees, range(3)].prod() for degrees in DEGREES])


def factor_priors():
    """Equation 10 of Couckuyt et al., for each input."""
    levels = np.array([1.0, 2.0, 3.0])
    decode = inv(coded(levels))
    return [decode @ np.exp(-t * (levels[:, None] - levels) ** 2) @ decode.T for t in THETA]


def residual(terms, psi=PSI):
    V = np.column_stack([COLUMNS[term] for term in ("", *terms)])
    return Y - V @ inv(V.T @ inv(psi) @ V) @ V.T @ inv(psi) @ Y


def diagonal_merit(terms):
    return prior_variances() * (U.T @ inv(PSI) @ residual(terms))


def kronecker_merit(terms):
    every = np.column_stack(list(COLUMNS.values()))
    beta = reduce(np.kron, factor_priors()) @ every.T @ inv(PSI) @ residual(terms)
    return beta[[ALL_DEGREES.index(degrees) for degrees in DEGREES]]


def standardised_merit(terms):
    R = np.prod([prior[0, 0] for prior in factor_priors()]) * np.diag(prior_variances())
    return diagonal_merit(terms) / np.sqrt((R - R @ U.T @ inv(PSI) @ U @ R).diagonal())


def forward(merit, steps):
    terms = []
    for _ in range(steps):
        ranked = (NAMES[at] for at in np.argsort(-np.abs(merit(terms))))
        terms.append(next(term for term in ranked if term not in terms))
    return terms


def blind(strategy="bayes", data=(X, Y), settings=FIXED, **options):
    return kb.fit(*data, "blind", selection={"name": strategy, **options}, **settings)


def path(model):
    return model.facts.path


def changes(model):
    return [step.change for step in path(model)[1:]]


def trends(model):
    """The terms after each step."""
    found = [()]
    for change in map(str.split, changes(model)):
        kept = [term for term in found[-1] if f"−{term}" not in change]
        found.append((*kept, *(term for term in change if not term.startswith("−"))))
    return found


@pytest.mark.parametrize(
    ("options", "merit"),
    [
        ({}, diagonal_merit),
        ({"prior": "kronecker"}, kronecker_merit),
        ({"rank": "standardised"}, standardised_merit),
    ],
)
def test_terms_enter_in_the_order_of_equation_8(options, merit):
    assert changes(blind(patience=99, **options)) == forward(merit, len(NAMES))
    assert not options or forward(merit, len(NAMES)) != forward(diagonal_merit, len(NAMES))


def test_the_prior_comes_from_the_kernel():
    psi = np.exp(-np.abs(X[:, None] - X) @ THETA)
    R = prior_variances(lambda h: np.exp(-THETA * h))
    model = blind(settings={**FIXED, "kernel": "exponential"}, patience=99, max_terms=12)
    assert changes(model) == forward(lambda terms: R * (U.T @ inv(psi) @ residual(terms, psi)), 12)


@pytest.mark.parametrize("strategy", ["bayes", "stepwise", "lasso"])
def test_each_step_reports_the_universal_kriging_model_of_its_terms(strategy):
    model = blind(strategy, patience=99, max_terms=10)
    for step, terms in zip(path(model), trends(model), strict=True):
        assert step.cvpe == pytest.approx(kb.fit(X, Y, "uk", trend=terms, **FIXED).cvpe)
        assert step.r2 == pytest.approx(1 - sum(residual(terms) ** 2) / sum(residual(()) ** 2))
        assert step.chosen == (terms == model.terms)
    assert model.cvpe == pytest.approx(min(step.cvpe for step in path(model)))


SLAP = kb.problem("piston_slap").train
PAPER = {"scaling": "levels", "theta_bounds": (0.01, 4)}


@pytest.mark.parametrize(("patience", "size"), [(1, 0), (3, 3), (4, 7)])
def test_patience_counts_the_steps_without_a_new_best(patience, size):
    model = blind(data=(SLAP.X, SLAP.y), settings=PAPER, patience=patience)
    assert len(model.terms) == size
    assert len(changes(model)) == min(size + patience, len(SLAP.y) - 3)


def test_the_likelihood_stop_is_bic():
    model, n = blind(stop="likelihood"), len(Y)
    bic = [
        n * np.log(residual(terms) @ inv(PSI) @ residual(terms) / n) + len(terms) * np.log(n)
        for terms in trends(model)
    ]
    assert_allclose(np.diff([step.score for step in path(model)]), np.diff(bic), atol=1e-6)
    assert model.terms == trends(model)[np.argmin(bic)]


def test_the_holdout_stop_scores_on_runs_that_the_selection_never_saw():
    model = blind(stop="holdout", holdout=0.07)  # two runs, so that the pair can be found

    def error(held, terms):
        V = np.column_stack([COLUMNS[term] for term in ("", *terms)])
        kept = np.delete(np.arange(len(Y)), held)
        precision = inv(PSI[np.ix_(kept, kept)])
        mu = inv(V[kept].T @ precision @ V[kept]) @ V[kept].T @ precision @ Y[kept]
        rest = Y - V @ mu
        return np.sqrt(
            np.mean((rest[held] - PSI[np.ix_(held, kept)] @ precision @ rest[kept]) ** 2)
        )

    scores = [step.score for step in path(model)]
    pairs = map(list, combinations(range(len(Y)), 2))
    held = min(pairs, key=lambda pair: abs(error(pair, ()) - scores[0]))
    assert_allclose(scores, [error(held, terms) for terms in trends(model)], rtol=1e-6)
    assert model.terms == trends(model)[np.argmin(scores)]
    assert_allclose(model.predict(X), Y, atol=1e-7)  # the final model has every run


def test_theta_is_estimated_again_never_at_the_end_or_after_each_term():
    data = (SLAP.X, SLAP.y)
    ordinary = kb.fit(*data, **PAPER)
    never, end, each = (
        blind(data=data, settings=PAPER, reestimate=when) for when in ("never", "end", "each")
    )
    assert_allclose(never.theta, ordinary.theta)
    assert end.terms == never.terms
    assert end.objective < never.objective - 0.1
    first = kb.fit(*data, "uk", trend=changes(each)[:1], **PAPER)
    assert path(each)[1].cvpe == pytest.approx(first.cvpe, rel=0.01)
    assert path(each)[1].cvpe != pytest.approx(path(never)[1].cvpe, rel=0.01)
    assert each.cvpe == pytest.approx(min(step.cvpe for step in path(each)))


@pytest.mark.parametrize("strategy", ["bayes", "stepwise", "lasso"])
def test_only_the_users_candidates_enter(strategy):
    model = blind(strategy, candidates=["x3_q", "x2*x1", "x1_l*x2_l"], patience=9)
    assert set(trends(model)[-1]) | set(changes(model)) >= {"x3_q", "x1_l*x2_l"}
    assert set().union(*trends(model)) == {"x3_q", "x1_l*x2_l"}
    assert blind(strategy, candidates=[]).terms == ()
    assert blind(strategy, max_terms=0).terms == ()


@pytest.mark.parametrize(
    "choice",
    [
        {"strategy": "bayes"},
        {"strategy": "bayes", "prior": "kronecker", "rank": "standardised"},
        {"strategy": "stepwise"},
        {"strategy": "lasso"},
    ],
    ids=str,
)
def test_cubic_and_three_factor_terms_are_found_only_when_asked_for(choice):
    t = X - 2
    y = 45 * t[:, 0] ** 3 - 41 * t[:, 0] + 30 * t.prod(axis=1)
    model = blind(data=(X, y), degree=3, order=3, patience=9, **choice)
    assert {"x1_c", "x1_l*x2_l*x3_l"} <= set(model.terms)
    assert model.cvpe < 1e-7
    assert set(changes(blind(data=(X, y), patience=99))) <= set(NAMES)
    plain = blind(data=(X, y), degree=1, order=1, patience=99)
    assert set(changes(plain)) == {"x1_l", "x2_l", "x3_l"}


@pytest.mark.parametrize("strategy", ["bayes", "stepwise", "lasso"])
def test_aliases_never_enter_together(strategy):
    two_levels = np.column_stack([X[:, 0], X[:, 0] * 3, X[:, 1], X[:, 2] > 2])
    model = blind(strategy, (two_levels, Y), {"theta": 3.0}, patience=99, order=1)
    for terms in trends(model):
        assert not {"x1_l", "x2_l"} <= set(terms)
        assert "x4_q" not in terms
    assert {"x3_l", "x3_q", "x4_l"} <= set().union(*trends(model))


@pytest.mark.parametrize("n", [2, 3])
@pytest.mark.parametrize("options", [{"reestimate": "each"}, {"strategy": "stepwise"}])
def test_too_few_runs_for_a_term_give_ordinary_kriging(n, options):
    model = blind(data=(X[:n], Y[:n]), **options)
    assert_allclose(model.predict(X), kb.fit(X[:n], Y[:n], **FIXED).predict(X))


def test_stepwise_drops_harmful_terms_but_never_an_only_parent():
    dropped = protected = 0
    for seed in range(8):
        y = Y + np.random.default_rng(seed).normal(0, 0.5, len(Y))
        found = trends(blind("stepwise", (X, y), patience=99))

        def cvpe(terms, y=y):
            return kb.fit(X, y, "uk", trend=terms, **FIXED).cvpe

        for before, after in pairwise(found[:9]):
            for term in set(before) - set(after):
                dropped += 1
                assert cvpe(after) < cvpe([*before, after[-1]])
                children = [child.split("*") for child in after if term in child.split("*")]
                assert all(set(parents) & set(after) for parents in children)
            for term in after[:-1]:
                others = [other for other in after if other != term]
                if cvpe(others) < cvpe(after) - 1e-9:
                    protected += 1
                    assert any(term in other.split("*") for other in others)
    assert dropped
    assert protected


@pytest.mark.parametrize("seed", range(3))
def test_lasso_visits_the_active_sets_of_least_angle_regression(seed):
    lars_path = pytest.importorskip("sklearn.linear_model").lars_path
    y = Y + np.random.default_rng(seed).normal(0, 1, len(Y))
    whiten = inv(np.linalg.cholesky(PSI))
    constant = whiten.sum(axis=1, keepdims=True)
    project = whiten - constant @ constant.T @ whiten / (constant**2).sum()
    knots = lars_path(project @ U * np.sqrt(prior_variances()), project @ y, method="lasso")[2]
    between = np.abs(knots[:, 1:] + knots[:, :-1]).T > 1e-12
    expected = [{NAMES[at] for at in np.flatnonzero(active)} for active in between]
    visited = list(map(set, trends(blind("lasso", (X, y), patience=99))[1:]))
    # With a term for every third run, a trend that runs away ends the path.
    assert visited == expected[: len(visited)]
    assert visited == expected or 3 * len(expected[len(visited)]) >= len(y)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"patience": 0}, "patience"),
        ({"max_terms": -1}, "max_terms"),
        ({"holdout": 1.0}, "between 0 and 1"),
        ({"stop": "holdout", "holdout": 0.01}, "too few"),
        ({"candidates": ["x9_l"]}, "x9_l"),
        ({"candidates": ["x1_l*x1_q"]}, "different inputs"),
        ({"strategy": "lasso", "reestimate": "each"}, "reestimate"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(kb.InputError, match=message):
        blind(**options)
