"""What a sweep keeps for later: predictions, logged columns, and its plugins' code."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import krigbench as kb
from conftest import read_csv
from krigbench.bench.plan.code import code_digest
from krigbench.bench.plan.version import is_same, version_of
from krigbench.bench.tracking import database
from krigbench.bench.tracking.place import Place
from krigbench.bench.trials import fingerprints
from krigbench.plugin import Observations, log_columns, run_source, score
from krigbench.report import sweep

MINE = """
import numpy as np
import krigbench as kb
from krigbench.plugin import create, log_columns

NOISE = 1e-4

@kb.register("predictor", "mine")
def mine(runs):
    log_columns(runs=len(runs.y), n="text")
    return create("predictor", "ok", noise=NOISE)(runs)

@kb.register("metric", "misfit")
def misfit(outcome):
    X = outcome.points
    return np.abs(kb.problem("branin")(X) - outcome.model.predict(X)).mean()
"""
LATER = """
@kb.register("metric", "later")
def later(outcome):
    return np.abs(kb.problem("branin")(outcome.points) - outcome.forecast.mean).mean()
"""


def test_a_sweep_keeps_what_a_later_metric_a_repeat_and_a_join_need(cli, own_plugins, monkeypatch):
    monkeypatch.setattr(sweep, "sweep_blocks", lambda _: [])  # the plots take most of the time
    file = Path("mine/m.py")
    file.parent.mkdir()
    file.write_text(MINE)
    words = ["-m", "predictor=ok,mine", "problem=branin", "n=5d", "test.size=50", "n_jobs=1"]
    words += ["plugin_dir=mine", "keep_predictions=true", "names=mine:Ours, at last", "out=a"]
    assert "Did you mean 'mine'" in cli(*words, "names=min:Ours", status=2)
    assert "same design" in cli(*words, "factor=design", status=2)
    assert "Ours, at last" in cli(*words)
    rows = pd.read_csv("a/results.csv")
    assert_allclose(rows["misfit"], rows["aee"])
    assert rows.loc[1, ["n", "logged.runs", "logged.n"]].tolist() == [10, 10, "text"]
    assert Path("a/.hydra/plugins/m.py").read_text() == MINE

    file.write_text(MINE + LATER)
    cli("task=report", "results=a", "plugin_dir=mine", "rank_by=later", "out=later")
    assert "0 trials left" in cli(*words, "resume=true")
    for folder in ("later", "a"):
        assert_allclose(pd.read_csv(f"{folder}/results.csv")["later"], rows["aee"])
    board = pd.read_csv("later/tables/leaderboard.csv").set_index("method")
    assert board["ratio"]["mine"] == pytest.approx(rows["aee"][1] / rows["aee"][0])

    file.write_text(MINE.replace("1e-4", "10.0") + LATER)
    assert "predictor mine has changed" in cli(*words, "resume=true", status=2)
    assert "predictor mine has changed since" in cli("--config-dir", "a/.hydra", "out=b")
    assert "mine version=2" in cli("task=report", "results=a,b", "out=both")
    joined = read_csv("both/results.csv")
    assert joined == read_csv("a/results.csv") + read_csv("b/results.csv")
    before = Path("a/results.csv").read_bytes()
    cli("task=report", "results=a,b", "out=a", "overwrite=true")
    assert Path("a/results.csv").read_bytes() == before and read_csv("a/joined.csv") == joined

    file.write_text(MINE + LATER.replace("later", "last").replace("forecast.mean", "model.cvpe"))
    said = cli("task=report", "results=b", "plugin_dir=mine", "out=c", status=2)
    assert "only the predictions were kept" in said


@pytest.mark.parametrize("options", [{}, {"transform": "log"}])
def test_kept_predictions_give_the_scores_of_the_fit(options):
    problem = kb.problem("branin")
    X, T = (problem.from_unit(kb.design("lhs", n, 2)) for n in (15, 300))
    outcome = kb.Outcome.of(problem(T), kb.fit(X, problem(X), "ok", **options).posterior(T), T)
    arrays = outcome.as_arrays()
    assert ("quantiles" in arrays) == bool(options)
    fresh, kept = score(outcome), score(kb.Outcome.from_arrays(arrays, None))
    assert kept.pop("crps") == pytest.approx(fresh.pop("crps"), rel=0.02)
    assert kept.pop("error_quantiles") == fresh.pop("error_quantiles")
    assert kept == pytest.approx(fresh)


def test_only_numbers_and_text_are_logged():
    with pytest.raises(kb.InputError, match="numbers or text"):
        log_columns(path=np.ones(3))


FILE = """
import numpy as np
from math import sin
K, TABLE = 1, {}
def helper(x): return K * sin(x)
def f(x): return helper(x) + TABLE.get(0, 0)
def other(): return np.pi
"""


@pytest.mark.parametrize(
    ("edited", "same"),
    [
        (FILE + "import json\ndef more(): return json.dumps(K)", True),
        (FILE.replace("sin\n", "sin, cos\n").replace("np.pi", "cos(np.e)"), True),
        (FILE + "L = 2\nclass More: k = L\nif __name__ == '__main__': print(f(1))", True),
        (FILE.replace("= 1,", "= 2,"), False),
        (FILE.replace("import sin", "import cos as sin"), False),
        (FILE + "def helper(x): return x", False),
        (FILE + "TABLE[0] = 1", False),
        (FILE + "_ = TABLE.setdefault(0, 1)", False),
        (FILE + "def add(g): TABLE[0] = g()\n@add\ndef one(): return 1", False),
    ],
)
def test_a_function_in_a_file_is_known_by_what_it_reaches(tmp_path, edited, same):
    def digest_of(text):
        (tmp_path / "f.py").write_text(text)
        return version_of(run_source(str(tmp_path / "f.py"), text.encode()).f).digest[:16]

    assert (digest_of(FILE) == digest_of(edited)) == same


def in_a_notebook(made, k=1):
    from scipy import interpolate, sparse
    from sklearn import tree

    names = {"__name__": "__main__", "np": np, "pd": pd, "stats": stats, "k": k}
    names |= {"I": interpolate, "sparse": sparse, "tree": tree, "x": np.arange(5.0)}
    exec(f"held = {made}\ndef f(): return held", names)
    return names["f"]


@pytest.mark.parametrize(
    "made",
    [
        "I.CubicSpline(x, k * x**2)",
        "I.RegularGridInterpolator([x], k * x)",
        "I.RBFInterpolator(x[:, None], k * x, neighbors=3)",
        "I.NearestNDInterpolator(np.c_[x, k * x], x)",
        "stats.norm(0, k)",
        "{(1, k)}",
        "__import__('collections').deque([k])",
        "sparse.csr_array(k * np.eye(2))",
        "pd.DataFrame({k: x})",
        "tree.DecisionTreeRegressor().fit(x[:, None], k * x)",
        "__import__('fractions').Fraction(k, 3)",
    ],
)
def test_a_librarys_object_is_known_by_its_content(made):
    first, again, other = (version_of(in_a_notebook(made, k)) for k in (1, 1, 2))
    assert first.digest[:16] == again.digest[:16] != other.digest[:16]
    assert first.unseen == ()


def test_a_fingerprint_says_what_it_cannot_see():
    for made, said in [
        ("np.random.default_rng()", "random generator"),
        ("iter(x)", "type iterator"),
        ("lambda: np.loadtxt('a.txt')", "loadtxt"),
    ]:
        assert said in version_of(in_a_notebook(made)).unseen[0]


def test_a_version_is_also_known_as_earlier_releases_knew_it(tmp_path):
    (tmp_path / "f.py").write_text(FILE)
    f = run_source(str(tmp_path / "f.py"), FILE.encode()).f
    assert (
        is_same("f47fdd305b3e73f1", version_of(f).digest) and code_digest(f) == "f47fdd305b3e73f1"
    )


def test_a_training_set_is_the_same_in_any_order():
    X = np.random.default_rng(0).integers(0, 9, (20, 3)) / 8
    runs = Observations(X, X.sum(axis=1))
    same, other = runs.take(slice(None, None, -1)), Observations(X, X.prod(axis=1))
    found = list(map(fingerprints.of_training_set, (runs, same, other)))
    assert found[0] == found[1] != found[2]


def test_a_store_is_opened_where_its_path_says(tmp_path):
    import sqlalchemy

    file = tmp_path / "50%capacity" / "mlflow.db"
    file.parent.mkdir()
    engine = sqlalchemy.create_engine(database.address(file))
    engine.connect().close()
    engine.dispose()
    assert file.exists() and Place("any", database.address(file)).database == file
