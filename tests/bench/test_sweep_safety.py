"""A sweep neither loses, repeats nor mixes the results of a user's own code."""

import getpass
import os
import socket
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import cloudpickle
import numpy as np
import psutil
import pytest

import krigbench as kb
from krigbench.bench.output import evaluations
from krigbench.bench.output.results import read_frame
from krigbench.bench.plan.code import code_digest
from krigbench.bench.plan.keywords import command_of
from krigbench.bench.plan.registrations import Registrations
from krigbench.bench.sweep import open_sweep
from krigbench.bench.trials import fingerprints
from krigbench.bench.workers.dispatch import Call, Failure, Here, open_workers, run_calls
from krigbench.bench.workers.payload import pickled
from krigbench.plugin import Observations

SIMULATOR = """
import numpy as np
from {helper} import SLOPE

def run(x):
    with open("calls", "a") as file:
        file.write(f"{{x.tolist()}}\\n")
    return np.sin(5 * x[0]) + SLOPE * x[1]
"""
SMALL = {"problem": "branin", "design": "lhs", "n": 8, "test.size": 20, "n_jobs": 1, "out": "o"}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(kb.registry, "broken", {})


@pytest.fixture
def simulator(tmp_path):
    """The keys of a problem in a file, and the file that this imports."""
    helper = Path(f"helper_{tmp_path.name}.py")
    helper.write_text("SLOPE = 1")
    Path("sim.py").write_text(SIMULATOR.format(helper=helper.stem))
    problem = {"name": "function", "function": "sim.py:run", "bounds": "a:0:1,b:0:1"}
    return SMALL | {"problem": problem}, helper


def swept(keys, **more):
    """The sweep and its table, without the time that a report takes."""
    with Registrations() as registrations:
        command = command_of({**keys, **more, "tracking.enabled": False}, registrations)
        with open_sweep(command, lambda *_: None) as sweep:
            sweep.notes_before = sweep.notes
            sweep.run(lambda *_: None)
    return sweep, read_frame(sweep.table)


def calls():
    return Counter(Path("calls").read_text().splitlines())


def test_no_point_is_evaluated_twice_by_workers_designs_or_a_resumed_sweep(simulator):
    # The grids share their corners with each other, and with what the sequential design picks.
    keys = simulator[0] | {"design": ["factorial", "sequential"], "n": 9, "replicates": 2}
    keys |= {"test": "grid", "test.size": 16, "n_jobs": 2}
    _, first = swept(keys, predictor=["ok", "lk"])
    assert list(first["status"]) == ["ok"] * 8
    made = calls()
    assert set(made.values()) == {1} and len(made) > 9 + 16 - 4
    _, more = swept(keys, predictor=["ok", "lk", "uk"], resume=True, n_jobs=1)
    assert list(more["status"]) == ["ok"] * 12 and calls() == made
    assert set(more.groupby(["design", "seed"])["data"].nunique()) == {1}


def test_values_survive_a_crash_and_are_made_afresh_on_overwrite(simulator):
    keys, _ = simulator
    text = Path("sim.py").read_text()
    stop = "    if os.path.exists('stop') and len(open('calls').readlines()) == 5:\n"
    stop += "        raise KeyboardInterrupt\n"
    Path("sim.py").write_text("import os" + text.replace("    with", stop + "    with"))
    Path("stop").touch()
    Path("calls").touch()
    with pytest.raises(KeyboardInterrupt):
        swept(keys)
    Path("stop").unlink()
    _, resumed = swept(keys, resume=True)
    assert list(calls().values()) == [1] * 28
    _, again = swept(keys, overwrite=True)
    assert list(calls().values()) == [2] * 28 and again["rmspe"][0] == resumed["rmspe"][0]
    assert len(list(Path("o/evaluations").glob("*/*"))) == 1


def test_a_point_that_another_process_is_evaluating_is_waited_for(tmp_path, monkeypatch):
    monkeypatch.setattr(evaluations, "_book", evaluations._Book)  # each call, as if in a process
    begun, second_has_its_own, seen = threading.Event(), threading.Event(), []

    def slow(X):
        seen.extend(X[:, 0])
        if X[0, 0] == 1:
            begun.set()
            assert second_has_its_own.wait(60)
        second_has_its_own.set()
        return 10 * X[:, 0]

    problem = kb.Problem.from_function(slow, {"x": (0, 9)})
    remembering = evaluations.Evaluations(tmp_path, False).remembering(problem, "f")
    (tmp_path / "f/dead.claim").write_bytes(b"12345678")
    with ThreadPoolExecutor() as pool:
        first = pool.submit(remembering, [[1.0], [2.0]])
        assert begun.wait(60)
        assert list(remembering([[3.0], [2.0], [3.0]])) == [30, 20, 30]
        assert list(first.result()) == [10, 20]
    assert seen == [1, 2, 3] and not list(tmp_path.glob("f/*.claim"))


def test_resume_is_refused_after_the_function_or_what_it_imports_has_changed(simulator):
    keys, helper = simulator
    swept(keys)
    journal, source = Path("o/journal.jsonl").read_bytes(), Path("sim.py").read_text()
    for path, edited in [(Path("sim.py"), source.replace("5", "6")), (helper, "SLOPE = 2")]:
        original = path.read_text()
        path.write_text(edited)
        with pytest.raises(kb.InputError, match=r"problem sim\.py:run has changed"):
            swept(keys, resume=True, replicates=2)
        path.write_text(original + "\n# A remark changes nothing.")
    assert Path("o/journal.jsonl").read_bytes() == journal
    assert swept(keys, resume=True)[0].notes_before == []
    Path("o/fingerprints.json").unlink()
    assert "no fingerprint" in swept(keys, resume=True)[0].notes_before[0][1]


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("def f(x): return x + 1", "def f(x): return x - 1"),
        ("K = 1\ndef f(x): return K", "K = 2\ndef f(x): return K"),
        ("def f(x, k=1): return k", "def f(x, k=2): return k"),
        ("f = (lambda k: lambda x: k)(1)", "f = (lambda k: lambda x: k)(2)"),
        ("def g(): return 1\nf = lambda: g()", "def g(): return 2\nf = lambda: g()"),
        ("A = np.zeros(5000)\nf = lambda: A", "A = np.zeros(5000); A[2500] = 1\nf = lambda: A"),
        ("class f:\n def go(self): return 1", "class f:\n def go(self): return 2"),
        ("class C: pass\nf = C(); f.k = 1", "class C: pass\nf = C(); f.k = 2"),
        ("f = np.vectorize(lambda x: 1)", "f = np.vectorize(lambda x: 2)"),
        ("g = np.sin\nf = lambda x: g(x)", "g = np.cos\nf = lambda x: g(x)"),
        ("from math import sin as f", "from math import cos as f"),
        ("f = [1]\nfor _ in range(5000): f = [1, f]", "f = [2, []]"),
        ("import numpy as m\nf = lambda x: m.sin(x)", "import math as m\nf = lambda x: m.sin(x)"),
    ],
)
def test_code_in_a_notebook_is_known_by_what_it_does(before, after):
    def digest_of(cell):
        names = {"__name__": "__main__", "np": np}
        exec(cell, names)
        return code_digest(names["f"])

    assert digest_of(before) == digest_of(f"sin = 3\n\n{before}  # again") != digest_of(after)


def test_bugs_name_their_line_and_spoil_only_themselves(monkeypatch, capfd):
    source = [
        "import numpy as np, krigbench as kb",
        "kb.register('predictor', 'buggy')(lambda runs: np.linalg.inv(runs.y))",
        "kb.register('design', 'bent')(lambda n, d, rng: {}['key'])",
        "kb.register('metric', 'a_broken')(lambda outcome: outcome.observed.fill(0) or 1 / 0)",
        "kb.register('problem', 'unbuilt')(lambda: [][0])",
    ]
    Path("mine").mkdir()
    Path("mine/bugs.py").write_text("\n".join(source))
    Path("mine/unread.py").write_text("\nimport nowhere_to_be_found")
    _, clean = swept(SMALL, out="clean")
    plugins = {
        kind: dict(kb.registry.plugins(kind)) for kind in kb.registry._plugins if kind != "study"
    }
    monkeypatch.setattr(kb.registry, "_plugins", kb.registry._plugins | plugins)
    monkeypatch.setattr(kb.registry, "user_sources", {})
    monkeypatch.setenv("HYDRA_FULL_ERROR", "1")
    keys = SMALL | {"plugin_dir": "mine", "predictor": ["ok", "buggy"], "design": ["lhs", "bent"]}
    sweep, frame = swept(keys)
    assert list(frame["status"]) == ["ok", "failed", "failed", "failed"]
    assert [reason.rpartition(" (")[2] for reason in frame["reason"]] == [
        f"bugs.py, line {line})" for line in (4, 2, 3, 3)
    ]
    assert frame["rmspe"][0] == clean["rmspe"][0] and frame["a_broken"].isna().all()
    assert frame["data"][0] == frame["data"][1] == clean["data"][0]
    assert "a_broken failed: ZeroDivisionError" in sweep.faults[0]
    assert "(unread.py, line 2)" in sweep.notes_before[0][1]
    printed = capfd.readouterr().err
    assert [printed.count(f'bugs.py", line {line}') for line in (2, 3, 4)] == [1, 1, 1]
    with pytest.raises(kb.InputError, match=r"IndexError.*\(bugs.py, line 5\)"):
        swept(keys, problem="unbuilt")
    Path("mine/bugs.py").write_text("\n".join(source).replace("1 / 0", "1"))
    with pytest.raises(kb.InputError, match=r"metric a_broken.* changed"):
        swept(keys, resume=True)


def test_a_worker_that_replaces_a_bloated_one_knows_the_plugins():
    def bloat():
        import time

        kb.ballast = np.ones(45_000_000)
        time.sleep(1.1)  # loky looks once a second
        return psutil.Process().pid

    def look():
        return psutil.Process().pid, "mine" in kb.registry.plugins("metric")

    def mine(outcome): ...

    with Registrations() as registrations:
        registrations.plain("metric", mine)
        with open_workers({"name": "joblib"}, 1, None) as workers:
            bloated = Call(bloat)
            (after,) = run_calls([Call(lambda _: look(), needs=(bloated,))], workers)
    assert after.answer[0] != bloated.answer and after.answer[1]


def test_a_worker_limits_the_threads_that_threadpoolctl_cannot(monkeypatch):
    monkeypatch.setenv("VECLIB_MAXIMUM_THREADS", "8")
    with open_workers({"name": "joblib"}, 1, None) as workers:
        (call,) = run_calls([Call(os.getenv, ("VECLIB_MAXIMUM_THREADS",))], workers)
    assert call.answer == "1"


def test_a_function_that_is_sent_to_a_worker_keeps_its_file_and_line():
    function = kb.plugin.run_source("/no/such/sent.py", b"\ndef run(): 1 / 0").run
    (call,) = run_calls([Call(cloudpickle.loads(pickled(function)))], Here())
    assert call.answer.reason.endswith("(sent.py, line 2)")


def test_a_shared_need_runs_once_and_its_failure_spares_the_later_ones():
    ran = []
    good, bad, late = (Call(lambda k: ran.append(k) or 1 / k, (k,)) for k in (2, 0, 4))
    wanted = [Call(abs, needs=(good,)), Call(max, needs=(bad, late)), Call(max, (3,), (good,))]
    assert set(run_calls(wanted, Here())) == set(wanted)
    assert ran == [2, 0] and (wanted[0].answer, wanted[2].answer) == (0.5, 3)
    assert isinstance(wanted[1].answer, Failure) and "ZeroDivision" in wanted[1].answer.reason


def test_a_plugin_that_cannot_be_pickled_is_refused():
    lock = threading.Lock()
    with pytest.raises(kb.InputError, match="predictor lambda cannot be sent"):
        swept(SMALL, predictor=lambda runs: lock)


def test_a_table_that_cannot_be_replaced_stops_nothing():
    Path("o/results.csv/held").mkdir(parents=True)
    sweep, frame = swept(SMALL, overwrite=True)
    assert list(frame["status"]) == ["ok"] and sweep.table.name in sweep.faults[0]
    Path("o/results.csv").rename("released")
    assert swept(SMALL, resume=True)[1].equals(frame)


def test_the_fingerprint_of_data_sees_any_change_but_rounding():
    rng = np.random.default_rng(0)
    for _ in range(100):
        X = np.c_[rng.random((500, 2)), rng.integers(0, 9, 500) / 8, np.zeros(500)]
        sample = Observations(X, 1e6 * rng.standard_normal(500))
        found = fingerprints.of_sample(sample)
        ulps = [1 + 2e-16 * rng.integers(-4, 5, part.shape) for part in (X, sample.y)]
        assert fingerprints.of_sample(Observations(X * ulps[0], sample.y * ulps[1])) == found
        one_changed = sample.y + 1e2 * (np.arange(500) == rng.integers(500))
        for y in (one_changed, sample.y * 1.001, -sample.y, sample.y[::-1]):
            assert fingerprints.of_sample(replace(sample, y=y)) != found
    assert not {socket.gethostname(), getpass.getuser()} & {*fingerprints.of_machine().split()}
