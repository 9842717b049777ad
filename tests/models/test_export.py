"""task=export: each file is compiled or run, and compared with the model's own prediction."""

import json
import runpy
import shutil
import subprocess
import sys
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import j0

import krigbench as kb
from krigbench.cli import main
from krigbench.gp.formula import FUNCTIONS, Formula, Routine
from krigbench.models.export import export, render
from krigbench.models.export.checking import computed, spreads, trial_points
from krigbench.models.export.derivative import directional
from krigbench.models.export.languages import LANGUAGES
from krigbench.models.export.program import Program
from krigbench.plugin import plugins

STRICT = ("-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wshadow", "-Werror")
DRIVER = """
#include <stdio.h>
#include "model.c"
int main(void) {
    double x[MODEL_INPUTS], y[MODEL_RESPONSES];
    for (;;) {
        for (int j = 0; j < MODEL_INPUTS; j++) if (scanf("%lf", x + j) != 1) return 0;
        model_predict_all(x, y);
        y[0] = model_predict(x);
        for (int k = 0; k < MODEL_RESPONSES; k++) printf("%.17g ", y[k]);
    }
}
"""
TWO_MODELS = """
#include <stdio.h>
#include "wing.c"
#include "tail.c"
int main(void) {
    double x[WING_INPUTS], gradient[WING_RESPONSES * WING_INPUTS];
    for (;;) {
        for (int j = 0; j < WING_INPUTS; j++) if (scanf("%lf", x + j) != 1) return 0;
        wing_gradient(x, gradient);
        for (int k = 0; k < WING_RESPONSES * WING_INPUTS; k++) printf("%.17g ", gradient[k]);
        printf("%d %.17g ", wing_outside(x), tail_predict(x));
    }
}
"""
HOSTILE = [
    '"""\nraise SystemExit(3)\n"""',
    "*/ int main; /* ??/",
    "</script><b>${process.exit(3)}`\u2028",
    "__proto__",
    "{{ 7 * 7 }} %s \\ ' é😀",
]


def output(program, *arguments, given=""):
    if not shutil.which(program):
        pytest.skip(f"needs {program} on PATH")
    done = subprocess.run([program, *arguments], input=given, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def write(model, language, folder, **options):
    written = export(model, language, **options)
    (folder / written.file).write_text(written.source, "ascii")
    return str(folder / written.file)


def in_node(path, expression):
    code = f"const m = require({json.dumps(path)}); console.log(JSON.stringify({expression}))"
    return json.loads(output("node", "-", given=code))


def run_file(model, language, X, folder):
    path = write(model, language, folder)
    if language == "python":
        return np.array(list(map(runpy.run_path(path)["predict"], X.tolist())))
    if language == "javascript":
        return np.array(in_node(path, f"{X.tolist()}.map(x => m.predict(x))"))
    (folder / "main.c").write_text(DRIVER)
    output("cc", *STRICT, str(folder / "main.c"), "-o", str(folder / "main"), "-lm")
    printed = output(str(folder / "main"), given=" ".join(map(repr, X.ravel().tolist())))
    return np.array(printed.split(), float).reshape(len(X), *model.y.shape[1:])


def assert_agrees(model, folder, languages=LANGUAGES):
    """At runs, between them, and from a little to far outside them."""
    X = trial_points(model, 90)[64:]  # not those that the export checks itself
    far = np.where([each.kind == "real" for each in model.runs.space.inputs], 4 * X[:3] - 2, X[:3])
    X = np.vstack([model.X[:3], X, far])
    beyond = np.abs(model.predict(X) - np.nanmean(model.y, axis=0))
    for language in languages:
        error = np.abs(run_file(model, language, X, folder) - model.predict(X))
        # Far outside, a logarithm's rounding grows with the prediction.
        assert (error <= 1e-6 * np.maximum(spreads(model), 3 * beyond)).all(), language
    gradient = runpy.run_path(write(model, "python", folder, gradient=True))["gradient"]
    assert_same_slopes(model, X[:6], [gradient(x) for x in X[:6].tolist()])


def assert_same_slopes(model, X, found):
    widths = np.ptp(model.bounds, axis=1)
    expected = model.gradient(X) * widths
    error = np.abs(np.reshape(found, expected.shape) * widths - expected)
    size = np.maximum(np.abs(expected).max(axis=(0, -1)), spreads(model))
    assert (error.max(axis=(0, -1)) <= 1e-6 * size).all()


def runs(n=24, d=3):
    X = np.random.default_rng(0).random((n, d))
    return X, np.exp(np.sin(5 * X[:, 0]) + X[:, -1] ** 2) + np.abs(X[:, d // 2] - 0.4)


def mixed(n=30):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(
        {
            "rate": 10 ** rng.uniform(-4, 0, n),
            "alloy": np.resize(["steel", "brass", "tin"], n),
            "coated": rng.choice(["no", "yes"], n),
            "fixed": 2.0,
            "width": rng.uniform(1, 3, n),
        }
    )
    stiffness = frame.alloy.map({"steel": 3.0, "brass": 1.7, "tin": 1.0})
    y = stiffness * frame.width**2 * (10 + np.log(frame.rate)) + 4 * (frame.coated == "yes")
    return frame, y.to_numpy()


OPTIONS = [
    *({"kernel": name} for name in plugins("kernel")),
    {"kernel": {"name": "matern52", "radial": True}},
    *({"transform": name} for name in plugins("transform")),
    {"warp": True, "additive": True, "noise": "estimate"},
    {"predictor": "uk", "trend": "quadratic"},
    {"predictor": "lk", "kernel": "cubic"},
    {"predictor": "lk", "theta": 150.0},
    *({"predictor": name} for name in ("sk", "lk", "blind", "intrinsic", "robust", "polynomial")),
]


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_each_component_is_exported(options, tmp_path):
    assert_agrees(kb.fit(*runs(), **options), tmp_path)


@pytest.mark.parametrize("options", [{}, {"trend": "linear", "warp": True, "additive": True}])
def test_one_input(options, tmp_path):
    assert_agrees(kb.fit(*runs(9, 1), "uk" if options else "ok", **options), tmp_path)


@pytest.fixture(scope="module")
def labelled():
    return kb.fit(*mixed(), "auto")


def test_auto_with_labels_a_log_input_and_a_constant(labelled, tmp_path):
    assert labelled.runs.kinds == {"rate": "log"} and len(labelled.surrogate.members) > 1
    assert_agrees(labelled, tmp_path)


def test_the_gradient_the_flag_and_two_prefixes_in_each_language(labelled, tmp_path):
    frame, y = mixed()
    wing = kb.fit(frame, np.column_stack([y, np.sqrt(y)]), kernel="matern52", warp=True)
    X = np.vstack([wing.X, np.abs(trial_points(wing, 10))])
    beyond = ((wing.X.min(axis=0) > X) | (wing.X.max(axis=0) < X)).any(axis=1)
    assert 0 < beyond.sum() < 10
    paths = {
        language: write(wing, language, tmp_path, gradient=True, outside=True, prefix="wing")
        for language in LANGUAGES
    }
    tails = [write(labelled, each, tmp_path, prefix="tail_") for each in ("c", "javascript")]
    again = wing.export("c", gradient=True, outside=True, prefix="wing")
    assert again == Path(paths["c"]).read_text()
    module = runpy.run_path(paths["python"])
    found = [[list(map(module[name], X.tolist())) for name in ("gradient", "outside")]]
    # As two script elements would, the files share their global names.
    scripts = "".join(Path(path).read_text() for path in (paths["javascript"], tails[1]))
    shown = f"[wing.gradient, wing.outside, tail.predict].map(f => {X.tolist()}.map(x => f(x)))"
    code = json.dumps(f"{scripts}; JSON.stringify({shown})")
    printed = output("node", "-", given=f"console.log(require('vm').runInNewContext({code}))")
    found.append(json.loads(printed))
    (tmp_path / "main.c").write_text(TWO_MODELS)
    output("cc", *STRICT, str(tmp_path / "main.c"), "-o", str(tmp_path / "main"), "-lm")
    output("cc", "-shared", "-fPIC", paths["c"], tails[0], "-o", str(tmp_path / "both.so"), "-lm")
    printed = output(str(tmp_path / "main"), given=" ".join(map(repr, X.ravel().tolist())))
    rows = np.array(printed.split(), float).reshape(len(X), -1)
    for gradients, flags, *tail in [*found, [rows[:, :-2], rows[:, -2], rows[:, -1]]]:
        assert_same_slopes(wing, X, gradients)
        assert np.array_equal(flags, beyond)
        for values in tail:
            np.testing.assert_allclose(values, labelled.predict(X), atol=1e-6 * y.std())


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_function_is_differentiated(name):
    function, weights = getattr(np, name), np.array([0.5, 1.0, 2.0])

    def body(u):
        operands = [u[0] * weights / 3, u[1] + u[0] / 9][: function.nin]
        return (function(*operands) / (1 + u[1]) + weights).sum() + (u[1] - weights).max()

    X, direction = np.random.default_rng(0).uniform(0.1, 1, (6, 2)), np.array([0.3, -0.7])
    slope = directional(Routine.of("f", "", body, 2))
    differences = [(body(x + 1e-6 * direction) - body(x - 1e-6 * direction)) / 2e-6 for x in X]
    found = computed(slope, np.hstack([X, np.tile(direction, (6, 1))]))
    np.testing.assert_allclose(found, differences, atol=1e-7)


def test_a_prefix_names_the_file_and_goes_with_its_model(cli, tmp_path):
    fit = ["problem=branin", "n=8", "out=o"]
    cli(*fit)
    keys = ["task=export", "model=o", "out=o", "export.format=c", "export.outside=true"]
    assert "int wing_outside(" in cli(*keys, "export.prefix=wing")
    assert "cannot begin a name" in cli(*keys, "export.prefix=../x", status=2)
    assert "its own use" in cli("task=export", "model=o", "export.prefix=math", status=2)
    shutil.copy("o/wing.c", "o/kept.c")
    cli(*fit, "seed=1", "overwrite=true")
    assert [path.name for path in tmp_path.glob("o/*.c")] == ["kept.c"]


def test_points_by_name_and_bad_points(labelled, tmp_path):
    point = {"width": 2, "alloy": "tin", "coated": "yes", "rate": 0.01, "fixed": 2}
    expected = pytest.approx(labelled.predict(point)[0], abs=1e-6 * labelled.y.std())
    predict = runpy.run_path(write(labelled, "python", tmp_path))["predict"]
    script = write(labelled, "javascript", tmp_path)
    assert predict(point) == expected == predict([point[name] for name in labelled.names])
    assert in_node(script, f"m.predict({point})") == expected
    for change in ({"alloy": "gold"}, {"alloy": 1}, {"rate": 0}):
        with pytest.raises(ValueError, match=next(iter(change))):
            predict(point | change)
        caught = (
            f"(() => {{ try {{ m.predict({point | change}) }} catch (e) {{ return e.name }} }})"
        )
        assert in_node(script, caught + "()") == "RangeError"
    bad = np.array([[0, 0, 0, 2, 2], [0.1, 3, 0, 2, 2], [0.1, 0, 0, 2, np.nan]])
    assert np.isnan(run_file(labelled, "c", bad, tmp_path)).all()


@pytest.mark.parametrize(
    "options",
    [{"kernel": "matern52", "warp": True, "additive": True}, {"transform": "log"}],
    ids=str,
)
def test_a_fit_to_gradients(options, tmp_path):
    X = runs(12, 2)[0]
    y = np.exp(np.sin(5 * X[:, 0]) + X[:, 1] ** 2)
    G = y[:, None] * np.column_stack([5 * np.cos(5 * X[:, 0]), 2 * X[:, 1]])
    G[::3, 0] = np.nan
    assert_agrees(kb.fit(X, y, gradients=G, **options), tmp_path)


def test_several_responses_one_of_them_constant(tmp_path):
    X, y = runs()
    assert_agrees(kb.fit(X, np.column_stack([y, -1e-9 / y, np.full(len(y), 7.0)])), tmp_path)


@pytest.mark.parametrize("link", [np.exp, np.sin])
def test_a_curve_and_one_of_its_columns(link, tmp_path):
    X, t = runs()[0], np.linspace(0, 2, 40)
    model = kb.fit(X, link(X[:, :1] * t + X[:, 1:2] * np.cos(3 * t)), kernel="matern52")
    assert model.surrogate.basis is not None
    assert_agrees(model, tmp_path)
    assert_agrees(model[5], tmp_path, ["c"])


def test_huge_weights_are_summed_at_least_as_well_as_predict_does(tmp_path):
    X = runs(80, 2)[0]
    model = kb.fit(X, X[:, 0] ** 3 + X[:, 0] * X[:, 1] ** 2, theta=0.02)
    process, T = model.surrogate, trial_points(model, 40)
    assert np.abs(process.solution.alpha).max() > 1e7

    def exact(u):
        """In rational arithmetic, with exp by its series."""
        total = Fraction(process.solution.beta[0])
        for run, weight in zip(model.runs.unit, process.solution.alpha, strict=True):
            gaps = zip(process.values["theta"], u, run, strict=True)
            s = sum(Fraction(t) * (Fraction(a) - Fraction(b)) ** 2 for t, a, b in gaps)
            s, r = s.limit_denominator(10**15), 1
            for k in range(14, 0, -1):
                r = 1 - s * r / k
            total += Fraction(weight) * Fraction(round(r * 2**90), 2**90)
        return process.response.inverse(float(total))

    truth = np.array([exact(u) for u in model.runs.to_unit(T)])
    own_error = np.linalg.norm(model.predict(T) - truth)
    for language in LANGUAGES:
        assert np.linalg.norm(run_file(model, language, T, tmp_path) - truth) < 1.2 * own_error


def test_hostile_names_stay_text(tmp_path):
    X, y = runs(d=4)
    frame = pd.DataFrame(X, columns=HOSTILE[:4]).assign(**{HOSTILE[4]: np.resize(HOSTILE[:3], 24)})
    model = kb.fit(frame, pd.Series(y, name=HOSTILE[1] + HOSTILE[0]), kernel="matern32")
    assert_agrees(model, tmp_path)
    names = [list(model.names), list(model.responses)]
    module = runpy.run_path(str(tmp_path / "model.py"))
    assert [module["INPUTS"], module["RESPONSES"]] == names
    assert in_node(str(tmp_path / "model.js"), "[m.INPUTS, m.RESPONSES]") == names
    assert "</script" not in (tmp_path / "model.js").read_text()
    printer = 'int main(void) { for (int j = 0; j < 5; j++) printf("%s|", model_inputs[j]); }'
    (tmp_path / "main.c").write_text(f'#include <stdio.h>\n#include "model.c"\n{printer}\n')
    output("cc", *STRICT, str(tmp_path / "main.c"), "-o", str(tmp_path / "main"), "-lm")
    assert output(str(tmp_path / "main")).split("|")[:-1] == names[0]


@dataclass(frozen=True)
class Cauchy(kb.Kernel):
    def log_correlation(self, s):
        return -np.log1p(s)

    def log_slope(self, s):
        return -1 / (1 + s)


@dataclass(frozen=True)
class Bessel(Cauchy):
    def log_correlation(self, s):
        return np.log(j0(np.sqrt(s) / 100)) - s


def test_a_strangers_kernel_is_its_own_formula(tmp_path):
    assert_agrees(kb.fit(*runs(), kernel=Cauchy()), tmp_path)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"kernel": Bessel(), "theta": 3.0}, "the kernel Bessel"),
        ({"predictor": "rbf"}, "the predictor rbf"),
    ],
)
def test_what_has_no_formula_is_refused_by_name(options, named):
    with pytest.raises(kb.InputError, match=f"{named} has no formula"):
        export(kb.fit(*runs(), **options), "c")


def test_a_formula_that_differs_from_the_prediction_is_refused():
    model = kb.fit(*runs())

    class Stale(kb.Surrogate):
        def forecast(self, U, level, noise):
            return model.surrogate.forecast(U, level, noise)

        def formula(self, u):
            return model.surrogate.formula(u) + 1e-4

    with pytest.raises(kb.InputError, match="differs from its predictions"):
        export(replace(model, surrogate=Stale()), "python")


def test_each_operation_means_what_it_does_in_numpy(tmp_path):
    def everything(x):
        a, b = x[0], x[1]
        functions = [getattr(np, name) for name in FUNCTIONS]
        called = [f(a, b) if f.nin == 2 else f(a) for f in functions]
        nested = [a - (b - 1), a / (b / 3), -(a + b), a - -2 * -b, (a < b) * 2.0, np.sign(a - b)]
        return [*called, *nested, np.where(a >= b, np.where(b > 0.5, 1, a), 2) * 3, x @ [2.0, 3.0]]

    X = np.array([[0.3, 0.7], [0.9, 0.2]])
    routine = Routine.of("evaluate", "", lambda x: Formula.stack(everything(x)), 2)
    expected = np.array([everything(x) for x in X])
    np.testing.assert_allclose(computed(routine, X), expected, rtol=1e-14)
    program = Program(routine, LANGUAGES["javascript"])
    script = render("functions.js.jinja", program) + "module.exports = { evaluate };"
    (tmp_path / "all.js").write_text(script)
    found = in_node(str(tmp_path / "all.js"), f"{X.tolist()}.map(m.evaluate)")
    np.testing.assert_allclose(found, expected, rtol=1e-14)


def test_the_command_writes_a_file_that_needs_no_package(tmp_path, capsys):
    model = kb.fit(*runs())
    model.save(tmp_path / "model.npz")
    command = ["task=export", f"model={tmp_path / 'model.npz'}", f"out={tmp_path / 'p'}"]
    assert main([*command, "export.format=fortran"]) == 2
    assert "javascript" in capsys.readouterr().err and not (tmp_path / "p").exists()
    assert main([*command, "export.format=python"]) == 0
    code = f"import sys; sys.path.append({str(tmp_path / 'p')!r}); from model import predict"
    printed = output(sys.executable, "-IS", "-c", f"{code}; print(predict([0.5, 0.2, 0.1]))")
    assert float(printed) == pytest.approx(model.predict([[0.5, 0.2, 0.1]])[0], abs=1e-7)
