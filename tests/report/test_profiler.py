"""The profiler, in a real browser, against Python's numbers."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest

import krigbench as kb
from browser import DESKTOP, PHONE, chromium
from krigbench.report.page import write_page
from krigbench.report.profiler import MOST_RUNS, profiler_blocks
from krigbench.report.single import run_blocks
from models.test_export import HOSTILE, mixed, runs


@pytest.fixture(scope="module")
def page():
    with chromium() as page:
        yield page


def show(page, blocks, folder, size=DESKTOP):
    write_page(folder / "report.html", "A model", blocks)
    page.open(folder / "report.html", size)
    assert not page.errors and len(page.requests) == 1


def chosen_point(page):
    return page.each(
        ".cards select, .cards [type=number]", "e.type === 'number' ? e.valueAsNumber : e.value"
    )


def readings(page):
    """A row for each response: the prediction and its bounds."""
    form = r".* = (\S+) \(95%: (\S+) to (\S+)\)"
    texts = page.each("#profiler output", "e.textContent")
    return np.array([re.fullmatch(form, text, re.S).groups() for text in texts], float)


def assert_reads_as_python(page, model, point, responses=slice(None)):
    forecast = model.forecast([point])
    expected = np.reshape([forecast.mean, forecast.lower, forecast.upper], (3, -1)).T[responses]
    np.testing.assert_allclose(readings(page), expected, rtol=1e-4, atol=1e-5 * model.y.std())


def test_a_slider_and_a_menu_give_autos_numbers(page, tmp_path):
    frame, y = mixed()
    model = kb.fit(frame.drop(columns="fixed"), y, "auto")
    show(page, profiler_blocks(model), tmp_path)
    before, picture = readings(page), page.each("#profiler canvas", "e.toDataURL()")
    page.click("#profiler [type=range]", 0.85)
    page.value(
        "{ const s = document.querySelector('.cards select'); s.value = 'tin'; s.onchange(); }"
        "new Promise(requestAnimationFrame)"
    )
    point = chosen_point(page)
    assert point[0] > 0.1 and point[1] == "tin" and (readings(page) != before).all()
    assert not set(picture) & set(page.each("#profiler canvas", "e.toDataURL()"))
    assert_reads_as_python(page, model, point)


@pytest.mark.parametrize(
    "options",
    [
        {"predictor": "lk", "kernel": "matern32"},
        {"predictor": "uk", "transform": "boxcox", "noise": "estimate"},
        {"predictor": "robust"},
        {"predictor": "sk"},
        {"predictor": "intrinsic"},
        {"variance": "calibrated"},
    ],
    ids=str,
)
def test_intervals_agree_for_each_kind_of_model(page, options, tmp_path):
    model = kb.fit(*runs(), **options)
    show(page, profiler_blocks(model), tmp_path)
    page.click("#profiler [type=range]", 0.97)
    assert_reads_as_python(page, model, chosen_point(page))


def test_autos_doubts_between_the_levels_of_a_factorial(page, tmp_path):
    X = np.array(list(itertools.product([0.0, 1.0, 2.0], repeat=2)))
    model = kb.fit(X, np.sin(X[:, 0]) + X.prod(axis=1), "auto")
    assert model.surrogate.unseen
    show(page, profiler_blocks(model), tmp_path)
    page.click("#profiler [type=range]", 0.8)  # the other input stays where distances tie
    assert_reads_as_python(page, model, chosen_point(page))


def test_a_curve_follows_the_column_that_is_clicked(page, tmp_path):
    X, t = runs()[0], np.linspace(0, 2, 40)
    model = kb.fit(X, np.exp(X[:, :1] * t + X[:, 1:2] * np.cos(3 * t)), kernel="matern52")
    show(page, run_blocks(model, {}), tmp_path)
    page.click("#profiler canvas", 0.9)
    column = page.each(".readout select", "e.selectedIndex")
    assert column[0] > 30
    assert_reads_as_python(page, model, chosen_point(page), column)


def test_a_tables_targets_share_one_profiler(page, cli, tmp_path):
    X, y = runs()
    pd.DataFrame(X).add_prefix("x").assign(mass=y, cost=y * X[:, 0]).to_csv("t.csv", index=False)
    keys = ["problem=table", "problem.train=t.csv", "problem.target=mass,cost", "kernel=matern52"]
    cli(*keys, "n_jobs=1", "out=o")
    page.open(tmp_path / "o/report.html")
    page.click("#profiler [type=range]", 0.3)
    assert_reads_as_python(page, kb.load("o"), chosen_point(page))
    assert "in cost at new points" in page.each("table")[0]


def test_names_stay_text_and_a_phone_is_wide_enough(page, tmp_path):
    X, y = runs(d=5)
    responses = pd.DataFrame({"<img src=x onerror=alert(1)>": y, "<!--<script>": X[:, 0] * y})
    model = kb.fit(pd.DataFrame(X, columns=HOSTILE), responses, kernel="matern52")
    show(page, profiler_blocks(model), tmp_path, PHONE)
    assert page.each(".cards label", "e.textContent.slice(0, -1)") == list(model.names)
    assert not page.each("#profiler img, #profiler b")
    assert page.value("document.documentElement.scrollWidth") <= PHONE[0]
    assert_reads_as_python(page, model, chosen_point(page))


def test_a_large_or_foreign_model_falls_back_to_fixed_plots():
    (note,) = profiler_blocks(kb.fit(*runs(MOST_RUNS + 1), theta=5.0, kernel="matern32"))
    assert f"at most {MOST_RUNS} runs" in note.text
    (note,) = profiler_blocks(kb.fit(*runs(), "rbf"))
    assert "cannot be exported" in note.text
