"""The profiler, in a real browser, against Python's numbers."""

import itertools
import json
import re

import numpy as np
import pandas as pd
import pytest

import krigbench as kb
from browser import DESKTOP, PHONE, chromium
from krigbench.plugin import Table
from krigbench.report.figures import short_apart
from krigbench.report.influence import drawn_space, effect_blocks
from krigbench.report.page import write_page
from krigbench.report.profiler import MOST_RUNS, profiler_blocks
from krigbench.report.single import run_blocks
from models.test_export import HOSTILE, mixed, runs

BOXES, SLIDERS, LIMITS = ".cards [type=text]", ".cards [type=range]", ".limits input"
ALLOYS = [f"stainless steel, grade {grade}, cold worked" for grade in ("304", "316", "316L")]


@pytest.fixture(scope="module")
def page():
    with chromium() as page:
        yield page


def show(page, blocks, folder, size=DESKTOP):
    write_page(folder / "report.html", "A model", blocks)
    page.open(folder / "report.html", size)
    assert not page.errors and len(page.requests) == 1


def chosen_point(page):
    return page.each(f".cards select, {BOXES}", "e.type === 'text' ? Number(e.value) : e.value")


def choose(page, selector, text, at=0):
    menu = f"document.querySelectorAll({json.dumps(selector)})[{at}]"
    page.value(f"{menu}.value = {json.dumps(text)}")
    page.value(f"{menu}.dispatchEvent(new Event('change', {{bubbles: true}}))")
    page.value("new Promise(requestAnimationFrame)")


def drawn_texts(page, selector):
    """What the first such canvas writes when it is drawn again."""
    return page.value(
        f"""new Promise(done => {{
            const pen = document.querySelector({json.dumps(selector)}).getContext("2d"), texts = [];
            pen.fillText = text => texts.push(text);
            dispatchEvent(new Event("resize"));
            requestAnimationFrame(() => done(texts));
        }})"""
    )


def readings(page):
    """A row for each response: the prediction and its bounds."""
    form = r".* = (\S+) \(95%: (\S+) to (\S+)\)"
    texts = page.each("#profiler output", "e.textContent")
    return np.array([re.fullmatch(form, text, re.S).groups() for text in texts], float)


def assert_reads_as_python(page, model, point, responses=slice(None)):
    forecast = model.forecast([point])
    expected = np.reshape([forecast.mean, forecast.lower, forecast.upper], (3, -1)).T[responses]
    np.testing.assert_allclose(readings(page), expected, rtol=1e-4, atol=1e-5 * np.nanstd(model.y))


def test_a_slider_and_a_menu_give_autos_numbers(page, tmp_path):
    frame, y = mixed()
    model = kb.fit(frame.drop(columns="fixed"), y, "auto")
    show(page, profiler_blocks(model), tmp_path)
    before, picture = readings(page), page.each("#profiler canvas", "e.toDataURL()")
    page.click("#profiler [type=range]", 0.85)
    choose(page, ".cards select", "tin")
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


def test_a_tables_targets_share_one_table_of_verdicts_and_one_profiler(page, cli, tmp_path):
    X, y = runs()
    table = pd.DataFrame(X).add_prefix("x").assign(mass=y, cost=y * X[:, 0], lift=X.sum(axis=1))
    table.loc[3, "cost"], table.loc[5, "lift"] = np.nan, 1000 * table.lift[5]
    table.to_csv("t.csv", index=False)
    keys = ["problem=table", "problem.train=t.csv", "problem.target=mass,cost,lift"]
    fitted = cli(*keys, "kernel=matern52", "n_jobs=1", "out=o")
    for folder, said in (("o", fitted), ("p", cli("task=report", "results=o", "out=p"))):
        assert said.count("Verdict") == said.count("Try predictor=auto") == 1
        places = [said.index(f"in {name} at new") for name in ("mass", "cost", "lift")]
        assert places == sorted(places) and places[-1] < said.index("Data")
        page.open(tmp_path / folder / "report.html")
        verdicts, notes = page.each("table")
        assert f"cost\t{len(y) - 1}\t" in verdicts and "in cost at new points" in verdicts
        for text in (notes, said):
            assert re.search("dropped 1 of .* 'cost'", text) and "lift: Check row 7" in text
        page.click(SLIDERS, 0.3)
        assert_reads_as_python(page, kb.load("o"), chosen_point(page))
        assert page.each("a", "e.href")[1] == (tmp_path / "o/models/2_cost/report.html").as_uri()


def test_a_response_that_fails_keeps_its_line_among_the_verdicts(page, cli, tmp_path):
    X, y = runs()
    table = pd.DataFrame(X).add_prefix("x").assign(lift=y - y.mean(), mass=np.exp(y))
    table.to_csv("t.csv", index=False)
    keys = ["problem=table", "problem.train=t.csv", "problem.target=lift,mass", "transform=log"]
    assert "lift No model: " in cli(*keys, "n_jobs=1", "out=o")
    page.open(tmp_path / "o/report.html")
    assert "No model: " in page.each("table")[0] and page.each("a") == ["mass"]


@pytest.fixture(scope="module")
def beam():
    U = kb.design("lhs", 24, 5, seed=1)
    U = (U - U.min(axis=0)) / np.ptp(U, axis=0)
    frame = pd.DataFrame(
        {
            "depth": 0.0523 + 0.145 * U[:, 0],
            "load": 510 + 1480 * U[:, 1],
            "modulus": 1.9e11 + 0.2e11 * U[:, 2],
            "viscosity": 10 ** (4 * U[:, 3] - 5),
            "alloy": np.array(ALLOYS)[(2.99 * U[:, 4]).astype(int)],
        }
    )
    Y = pd.DataFrame({"stress": frame.load / frame.depth / 100, "mass": 800 * frame.depth})
    return kb.fit(frame, Y, kernel="matern52")


def test_a_models_own_report_has_the_same_table(page, beam, tmp_path):
    page.open(beam.report(tmp_path))
    verdicts = page.each("table")[0]
    assert "stress\t24\t" in verdicts and "in mass at new points" in verdicts and not page.errors


def test_back_brings_back_the_point_with_its_own_prediction(page, beam, tmp_path):
    write_page(tmp_path / "other.html", "Another page", [])
    show(page, profiler_blocks(beam), tmp_path)
    page.type(BOXES, "0.1")
    page.type(BOXES, "1000", at=1)
    page.type(LIMITS, "50", at=1)
    choose(page, ".cards select", ALLOYS[0])
    page.press(SLIDERS, "ArrowRight", at=2)
    point = chosen_point(page)
    page.open(tmp_path / "other.html")
    page.back()
    assert chosen_point(page) == point and point[:2] == [0.1, 1000]
    assert_reads_as_python(page, beam, point)
    assert page.each(".met") == ["The prediction breaks a limit on stress."]


def test_nothing_that_is_typed_is_replaced_in_silence(page, beam, tmp_path):
    show(page, profiler_blocks(beam), tmp_path)
    middle = chosen_point(page)
    for at, text, value, note in [
        (0, "0,1", 0.1, "Read as 0.1."),
        (0, "0.21", 0.21, "Outside the runs, which span 0.0523 to 0.1973."),
        (1, "1,500", 1500, "Read as 1500."),
        (1, "1.250,5", 1250.5, "Read as 1250.5."),
        (2, "199 630 000 000", 1.9963e11, "Read as 1.9963e11."),
        (0, "10 cm", None, "Type a number."),
        (0, "", None, "Type a number."),
        (0, "1,500", None, "Type 1.5 or 1500."),
    ]:
        page.type(BOXES, text, at)
        assert page.each(BOXES, "e.value")[at] == text
        assert page.each(".cards .warning")[at].strip() == note
        if value:
            assert_reads_as_python(page, beam, [*middle[:at], value, *middle[at + 1 :]])
            assert ("Outside the runs" in page.each(".readout")[0]) == ("Outside" in note)
        else:
            assert page.each(".readout")[0].strip() == "No prediction until depth can be read."
        page.type(BOXES, repr(middle[at]), at)


def test_arrow_keys_stop_at_round_values_and_a_slider_tells_its_value(page, beam, tmp_path):
    show(page, profiler_blocks(beam), tmp_path)
    page.press(BOXES, "ArrowUp", "ArrowUp")  # from 0.1248
    page.press(SLIDERS, "ArrowLeft", "ArrowLeft", at=1)  # from 1250
    page.press(SLIDERS, "End", "ArrowRight", at=2)
    page.press(SLIDERS, *["ArrowRight"] * 3, at=3)  # from 0.001
    point = chosen_point(page)
    assert point[:4] == [0.128, 1220, 2.1e11, 0.002]
    assert page.each(SLIDERS, "e.ariaValueText") == ["0.128", "1220", "2.1e11", "0.002"]
    assert_reads_as_python(page, beam, point)


def test_an_input_that_spans_decades_is_on_a_marked_log_scale(page, beam, tmp_path):
    assert not beam.runs.kinds
    show(page, profiler_blocks(beam), tmp_path)
    assert page.each(".cards .scale", "e.textContent") == ["", "", "", "log scale"]
    page.click(".cards > :nth-child(4) [type=range]", 0.25)
    assert chosen_point(page)[3] == pytest.approx(1e-4, rel=0.3)
    choose(page, ".contour select", "viscosity", at=2)
    assert page.each(".contour .scale", "e.textContent") == ["", "log scale"]
    (effects,) = effect_blocks(beam["mass"])
    assert effects.render("svg").count(b"(log scale)") == 1
    X = np.random.default_rng(0).uniform(1e-3, 1, (30, 1))  # even runs, of which one is near 0
    assert not drawn_space(kb.fit(np.vstack([X, [[1e-3]]]), np.arange(31.0), theta=1e4)).kinds


def test_choosing_the_contours_other_axis_swaps_the_two(page, beam, tmp_path):
    show(page, profiler_blocks(beam), tmp_path)
    for at, name, axes in [(1, "load", ["load", "depth"]), (2, "load", ["depth", "load"])]:
        choose(page, ".contour select", name, at)
        assert page.each(".contour select", "e.value")[1:] == axes


def test_a_phone_cuts_no_label_or_number_and_says_what_scrolls(page, beam, tmp_path):
    tables = [Table(["a"], [[1]]), Table([f"column {k}" for k in range(20)], [range(20)])]
    blocks = [*profiler_blocks(beam), *tables, *effect_blocks(beam["mass"])]
    show(page, blocks, tmp_path, PHONE)
    page.type(BOXES, "199630000000", at=2)
    assert all(page.each(BOXES, "e.scrollWidth <= e.clientWidth"))
    assert drawn_texts(page, ".cards > :last-child canvas")[:3] == ["1", "2", "3"]
    assert page.each(".numbered span") == [f"{k}: {name}" for k, name in enumerate(ALLOYS, 1)]
    assert page.each(".sideways", "e.offsetHeight > 0") == [False, True, True]
    assert page.value("document.documentElement.scrollWidth") <= PHONE[0]
    show(page, blocks, tmp_path)
    assert not page.each(".sideways", "e.offsetHeight")[-1]


def test_long_labels_stay_apart_in_fixed_plots():
    assert short_apart(ALLOYS, 14) == ["…304…", "…316…", "…316L…"]
    digits = [f"{'1' * 20}{k}{'1' * 20}" for k in range(3)]
    assert len(set(short_apart(digits, 14))) == 3


def test_the_shaded_region_is_where_the_model_meets_the_limits(page, beam, tmp_path):
    show(page, profiler_blocks(beam), tmp_path)
    page.type(LIMITS, "110", at=1)
    page.type(LIMITS, "120,5", at=3)
    point, shares = chosen_point(page), np.linspace(0.02, 0.98, 33).tolist()
    (depth, load) = (np.interp(shares, [0, 1], ends) for ends in beam.bounds[:2])

    def assert_shaded(canvas, places, points):
        colours = np.array(
            page.each(
                canvas,
                f"""{places}.map(([x, y]) => [...e.getContext("2d").getImageData(
                    54 + x * (e.width - 60), e.height - 20 - y * (e.height - 26), 1, 1).data])""",
            )[0]
        )
        forecast, green = beam.forecast(points), 1 - colours[:, 0] / colours[:, 1].clip(1)
        for shaded, value in ((green > 0.04, forecast.mean), (green > 0.15, forecast.upper)):
            meets = (value <= [110, 120.5]).all(axis=1)
            # A few pixels lie on the edge, or under a line or a dot.
            assert 0.1 < meets.mean() < 0.6 and np.mean(shaded != meets) < 0.04

    grid = [[x, y, *point[2:]] for x in depth for y in load]
    assert_shaded(".contour canvas", [[x, y] for x in shares for y in shares], grid)
    along = [[x, *point[1:]] for x in depth]
    assert_shaded(".cards canvas", [[x, 0.02] for x in shares], along)
    page.type(LIMITS, "1", at=3)
    assert "No point of this contour meets" in page.each(".contour")[0]
    page.type(LIMITS, "2", at=2)
    assert "lower limit lies above" in page.each(".limits")[0]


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


def test_the_chance_of_a_crash_is_the_models_own(page, tmp_path):
    X = pd.DataFrame(kb.design("lhs", 30, 2), columns=["a", "b"]).assign(m=[*"pqr"] * 10)
    model = kb.fit(X, (X.a + X.b**2).where(X.a + X.b < 1.3))
    show(page, profiler_blocks(model), tmp_path)
    point = pd.DataFrame([chosen_point(page)], columns=list(X))
    for a in (0.3, 0.7, 0.8, 0.95):
        page.type(BOXES, str(a))
        said = re.search(r"(\d+)%", page.each(".crash", "e.textContent")[0])[1]
        assert float(said) == pytest.approx(100 * model.crash_probability(point.assign(a=a)), abs=1)
