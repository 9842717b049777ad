"""One run of a real program: what it is given, what is read back, and how it fails."""

import json
import sys
from pathlib import Path

import psutil
import pytest

from krigbench import InputError
from krigbench.acquire.simulators import answers
from krigbench.acquire.simulators.program import Program
from krigbench.acquire.simulators.running import RunFailed, make_run, receipt
from krigbench.data.space import Space

LABEL = "x; touch hit $(touch hit) 'y' {a}"
SPACE = Space.of({"a": (0, 1), "the alloy": [LABEL, "b"]})
POINT = {"a": 0.25, "the alloy": LABEL}


@pytest.fixture
def run(tmp_path, monkeypatch):
    if sys.platform == "win32":
        pytest.skip("the programs are shell scripts")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "runs").mkdir()

    def run(script, command="./solve {a} {the alloy}", **options):
        Path("solve").write_text(f"#!/bin/sh\n{script}\n")
        Path("solve").chmod(0o755)
        program = Program.of(command, SPACE, ["y"], **options)
        return make_run(program, POINT, 1, tmp_path / "runs/0001")

    return run


def test_a_label_is_one_argument_and_stays_text(run, tmp_path):
    assert run('printf %s "$2" > label; echo "y = $1"')["responses"] == {"y": 0.25}
    assert Path("runs/0001/label").read_text() == LABEL
    assert json.loads(Path("runs/0001/inputs.json").read_text()) == POINT
    assert not list(tmp_path.rglob("hit"))


def test_templates_are_filled_and_other_bytes_survive(run):
    Path("case/system").mkdir(parents=True)
    Path("case/system/deck.tmpl").write_bytes(b"\xb5 {a:.3f} {the alloy} {run} ${a} {x: 1}\r\n")
    Path("case/mesh").write_bytes(b"\0{a}")
    Path("case/out.json").write_text('{"y": 99}')  # left by a trial run
    found = run("true", "./solve", templates="case", result="out.json")
    assert found["reason"] == "it wrote no out.json"
    filled = b"\xb5 0.250 " + LABEL.encode() + b" 1 ${a} {x: 1}\r\n"
    assert Path("runs/0001/system/deck").read_bytes() == filled
    assert Path("runs/0001/mesh").read_bytes() == b"\0{a}"


def test_files_in_the_command_are_found_from_the_runs_folder(run):
    Path("meshes").mkdir()
    Path("meshes/1.txt").write_text("4")
    Path("data.txt").write_text("2")
    command = "./solve data.txt meshes/{run}.txt {a} {the alloy}"
    assert run('echo y = $(cat "$1")$(cat "$2")', command)["responses"] == {"y": 24}


@pytest.mark.parametrize(
    ("text", "y"),
    [
        ("y = 1\ny = 2\nmax y = 3\nxy = 4\n", 2),
        ("x=1, y=-2.5e-3; z=3", -0.0025),
        ("[INFO] Y: 1.5D+02 mm\r\n", 150),
        ("Result: x = 1 y = 2", 2),
        ("\x1b[32my\x1b[0m = \x1b[1m2\x1b[0m", 2),
        ("y = [2.5]", 2.5),
        ("y = 0.250-101", 0.25e-101),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_printed_lines(tmp_path, text, y, encoding):
    (tmp_path / "log").write_text(text, encoding)
    assert answers.printed(tmp_path / "log", ["y"]) == {"y": y}


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("r.json", '{"y": 1.5}'),
        ("r.json", '{"results": {"y": [1.5]}}'),
        ("r.csv", "step,y\n1,9\n2,1.5\n\n"),
        ("r.csv", "\ufeffx;y\r\n2;1,5\r\n"),
        ("r.csv", "name,value\ny,1.5\nz,2\n"),
        ("r.csv", 'Results,\nDate,today\nx,y\nm,kg\n2,"1,5"\n,\n'),
    ],
)
def test_result_files(tmp_path, name, text):
    (tmp_path / name).write_text(text, "utf-8")
    assert answers.written(tmp_path / name, ["y"]) == {"y": 1.5}


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("r.json", '{"y": 1'),
        ("r.json", '{"y": true}'),
        ("r.json", '{"a": {"y": 1}, "b": {"y": 2}}'),
        ("r.json", '{"y": 1' + "0" * 400 + "}"),
        ("r.csv", "x,y\n1,2\n3"),
        ("r.csv", "y\n1,5\n"),
        ("r.csv", "y,y\n1,2\n"),
        ("r.csv", 'x,y\n1,"1,234"\n'),
        ("r.csv", ""),
    ],
    ids=lambda value: value[:20],
)
def test_a_doubtful_result_file_gives_no_number(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    with pytest.raises(RunFailed):
        answers.written(tmp_path / name, ["y"])


@pytest.mark.parametrize(
    ("script", "reason"),
    [
        ("echo y = 1; echo no licence >&2; exit 3", "exit status 3: no licence"),
        ("kill -SEGV $$", "it was ended by SIGSEGV"),
        ("echo z = 1", "it printed no line such as 'y = 1.5'"),
        ("echo y = 1; echo 'y = *****'", "y is '*****', which is not a number"),
        ("echo y = 1,5", "y is '1,5', which is not a number"),
        ("echo y = NaN", "y is nan"),
    ],
)
def test_a_failure_has_its_reason(run, script, reason):
    found = run(script)
    assert (found["responses"], found["reason"]) == ({}, reason)
    assert receipt(POINT, Path("runs/0001")) == found


def test_a_finished_run_is_not_made_again_but_a_killed_one_is(run):
    assert "SIGKILL" in run("touch stale; kill -9 $$")["reason"]
    assert run("echo y = 1")["responses"] == run("echo y = 2")["responses"] == {"y": 1}
    assert not Path("runs/0001/stale").exists()


@pytest.mark.parametrize(("ending", "reason"), [("wait", "time limit"), ("exit 1", "status 1")])
def test_children_are_ended(run, ending, reason):
    found = run(
        f"sleep 600 & echo $! > child; {ending}", time_limit=1 if ending == "wait" else None
    )
    assert reason in found["reason"]
    child = int(Path("runs/0001/child").read_text())
    assert not psutil.pid_exists(child) or psutil.Process(child).status() == psutil.STATUS_ZOMBIE


@pytest.mark.parametrize(
    ("command", "said"),
    [
        ("./missing {a} {the alloy}", "was not found"),
        ("solve {a} {the alloy}", "Write it as ./solve"),
        ("./solve {a} {alloy}", "No input is named {alloy}"),
        ("./solve {a} {the alloy} > log", "no shell runs it"),
        ("./solve {a:d} {the alloy}", "Change its format"),
        ("./solve '{a} {the alloy}", "Check its quotes"),
    ],
)
def test_a_mistaken_command_is_refused_before_any_run(run, command, said):
    with pytest.raises(InputError, match=said):
        run("true", command)
    assert not list(Path("runs").iterdir())
