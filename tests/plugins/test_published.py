"""Published simulators by name. Every file here is made up, and served from this machine."""

import hashlib
import re
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import krigbench as kb
from conftest import read_csv
from krigbench.plugin import Context, contracts
from krigbench_experiments.benchmarks._contest import cases_of
from krigbench_plugins.problems.published import readers
from krigbench_plugins.problems.published.downloads import CACHE, MIRROR, fetch
from krigbench_plugins.problems.published.recipes import recipes

X = np.random.default_rng(0).uniform(5, 9, (45, 2))
RUNS = pd.DataFrame({"id": range(45), "b (mm)": X[:, 1], "a": X[:, 0], "y": np.sin(X).sum(axis=1)})
TEXT = pd.concat([RUNS, RUNS[:3]]).assign(z=lambda t: 10 ** t["a"]).to_csv(index=False).encode()
PATH, SHA = "owner/repository/abc/my runs.csv", hashlib.sha256(TEXT).hexdigest()


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """With made-up recipes in the place of all: flyer_plate for tuning, and nanobeam held out."""
    made_up = {"folder": "owner/repository/abc", "files": {"my runs.csv": SHA}, "runs": 45}
    made_up |= {"inputs": ["a", "b_mm"], "responses": ["y", "z"], "log10": ["z"]}
    assert kb.registry.find("problem", "published").members  # listed before the others are gone
    for name, recipe in list(recipes().items()):
        if name in ("flyer_plate", "nanobeam"):
            monkeypatch.setitem(recipes(), name, replace(recipe, **made_up, options={}, columns=()))
        else:
            monkeypatch.delitem(recipes(), name)
    monkeypatch.setenv(CACHE, str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    return tmp_path / "cache"


@pytest.fixture
def server(cache, monkeypatch):
    state = SimpleNamespace(body=TEXT, length=None, asked=0, meeting=None)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            state.asked += 1
            self.send_response(200 if unquote(self.path) == f"/{PATH}" else 404)
            self.send_header("Content-Length", str(state.length or len(state.body)))
            self.end_headers()
            self.wfile.write(state.body[:100])
            if state.meeting:
                state.meeting.wait(30)
            self.wfile.write(state.body[100:])

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as http:
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv(MIRROR, f"http://127.0.0.1:{http.server_port}/")
        yield state
        http.shutdown()


@pytest.fixture
def deaf():
    """The address of a port that we hold, and that takes no connection."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{held.getsockname()[1]}"


def kept(cache):
    return [path.name for path in cache.rglob("*") if path.is_file()]


def test_the_recipes_are_pinned_credited_and_listed(cli):
    found, listed = recipes().values(), cli("task=list", "kind=problem")
    assert (len(found), sum(recipe.held_out for recipe in found)) == (32, 12)
    for recipe in found:
        assert re.fullmatch(r"[^/]+/[^/]+/[0-9a-f]{40}(/.+)?", recipe.folder)
        assert all(re.fullmatch("[0-9a-f]{64}", sha) for sha in recipe.files.values())
        assert len(recipe.columns) in (0, len(recipe.inputs) + len(recipe.responses))
        assert callable(getattr(readers, recipe.reader))
        assert f"{recipe.name} {recipe.field.capitalize()}" in listed
    assert "1,000 runs of 11 inputs" in listed
    assert "Walters et al. 2018. From github.com/lanl/SEPIA; licence: BSD-3-Clause" in listed


def test_a_learning_curve_by_name_downloads_once(server, cli, tmp_path):
    named = ("problem=published", "problem.name=flyer_plate", "problem.target=y")
    printed = cli("-m", *named, "n=8,30,40", "seed=1", "n_jobs=1", "out=o")
    assert "Walters" in printed and "not apply" not in printed
    *fitted, too_many = read_csv(tmp_path / "o/results.csv")
    rows, y = np.random.default_rng(1).permutation(45), RUNS["y"].to_numpy()
    for row, n in zip(fitted, (8, 30), strict=True):
        errors = kb.fit(X[rows[:n]], y[rows[:n]], seed=1).predict(X[rows[n:]]) - y[rows[n:]]
        assert (row["setting"], row["n"]) == ("flyer_plate:y", str(n))
        assert float(row["aee"]) == pytest.approx(np.abs(errors).mean(), rel=1e-2)
    assert too_many["status"] == "skipped" and "35 or less" in too_many["reason"]
    assert_allclose(kb.problem("nanobeam", target="z").train.y, X[:, 0])
    contracts.check("problem", "nanobeam", responses=1)
    assert server.asked == 1


def test_every_way_to_ask_gives_the_same_data(server, tmp_path):
    ways = [
        {"experiment": "simulators", "problem.part": "tuning", "replicates": 1},
        {"problem": "published", "problem.name": "flyer_plate", "n": 20},
    ]
    common = {"predictor": "ok", "n_jobs": 1, "tracking": {"enabled": False}}
    first, second = (
        kb.sweep(**keys, **common, out=tmp_path / str(at))[["setting", "n", "data"]]
        for at, keys in enumerate(ways)
    )
    assert first.equals(second) and list(first["setting"]) == ["flyer_plate:y", "flyer_plate:z"]


def test_a_filled_cache_needs_no_network_and_serves_as_a_mirror(
    server, deaf, cache, cli, monkeypatch
):
    assert "without a network" in cli("task=fetch")
    assert (cache / PATH).stat().st_mode & 0o777 == cache.stat().st_mode & 0o666
    monkeypatch.setenv(MIRROR, deaf)
    assert fetch(PATH, SHA) == cache / PATH
    monkeypatch.setenv(CACHE, str(cache.with_name("second")))
    assert "there is no connection" in cli("problem=flyer_plate", status=2)
    cases, (skipped,) = cases_of("simulators", Context())
    assert not cases and "task=fetch" in skipped.remark
    monkeypatch.setenv(MIRROR, str(cache))
    assert cases_of("simulators", Context())[0] and kept(cache.with_name("second"))


@pytest.mark.parametrize(
    ("body", "length", "message"),
    [
        (TEXT[:500], len(TEXT), "cut short|SHA-256"),  # urllib3 1 does not notice
        (TEXT.replace(b"5", b"6"), None, "SHA-256"),
    ],
    ids=["cut", "changed"],
)
def test_a_faulty_download_is_not_kept(server, cache, body, length, message):
    server.body, server.length = body, length
    with pytest.raises(kb.InputError, match=message):
        fetch(PATH, SHA)
    assert kept(cache) == []
    server.body = TEXT
    fetch(PATH, SHA).write_bytes(b"damaged in the cache")
    assert fetch(PATH, SHA).read_bytes() == TEXT


def test_two_workers_download_at_once(server, cache):
    server.meeting = threading.Barrier(2)  # each is half way before either goes on
    with ThreadPoolExecutor(2) as pool:
        found = list(pool.map(lambda _: fetch(PATH, SHA).read_bytes(), range(2)))
    assert found == [TEXT, TEXT] and server.asked == 2 and kept(cache) == ["my runs.csv"]


def test_a_wrong_mirror_or_cache_is_named(server, cache, monkeypatch):
    with pytest.raises(kb.InputError, match="answered 404"):
        fetch("other.csv", SHA)
    monkeypatch.setenv(MIRROR, str(cache / "absent"))
    with pytest.raises(kb.InputError, match=f"no file .*{MIRROR}"):
        fetch(PATH, SHA)
    (cache / "file").touch()
    monkeypatch.setenv(CACHE, str(cache / "file"))
    with pytest.raises(kb.InputError, match=CACHE):
        fetch(PATH, SHA)


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("problem.name=flyer", "Did you mean 'flyer_plate'"),
        ("problem.name=borehole", "Unknown member"),
        ("problem.files=[nanobean]", "Did you mean 'nanobeam'"),
    ],
)
def test_a_wrong_name_is_refused_before_any_download(server, cli, word, message):
    assert message in cli("problem=published", word, status=2) and not server.asked


def test_a_users_plugin_keeps_its_name(own_plugins):
    kb.register("problem", "yacht")(lambda: kb.problem("branin"))
    assert kb.problem("yacht").names == ("x1", "x2")


def test_runs_are_matched_by_their_inputs_and_not_by_their_place(tmp_path):
    paths = [tmp_path / "u.csv", tmp_path / "v.csv", tmp_path / "long.csv"]
    paths[0].write_text(",x,u\n0,1,10\n1,2,20\n2,3,30\n")
    paths[1].write_text(",x,v\n0,3,-3\n1,1,-1\n")
    assert readers.matched(paths[:2], ["x"]).to_numpy().tolist() == [[1, 10, -1], [3, 30, -3]]
    paths[2].write_text("x,t,y\n2,1e-8,5\n2,3e-8,6\n1,3e-8,8\n1,2e-8,0\n1,1e-8,7\n3,1e-8,9\n")
    wide = readers.pivoted(paths[2:], ["x"], "t", "y", [1e-8, 3e-8])
    assert wide.to_numpy().tolist() == [[1, 7, 8], [2, 5, 6]]
