"""Windows, file systems without locks, and full disks. `make windows` runs these under Wine."""

import errno
import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

import krigbench as kb
from conftest import ROOT, logged_runs, read_csv, wait_for
from krigbench.acquire.simulators import windows
from krigbench.acquire.simulators.program import Program
from krigbench.acquire.simulators.running import make_run
from krigbench.data import locks
from krigbench.data import shell as quoting
from krigbench.data.space import Space

on_windows = pytest.mark.skipif(os.name != "nt", reason="it is about Windows")
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="it needs flock and /dev/full")
OFF = "tracking.enabled=false"
OPTIMIZE = ("task=optimize", "inputs=a:0:1", "goals=y:min", "acquisition=random", "out=o")
ECHO = "import json, sys; json.dump(sys.argv[1:], open('given', 'w')); print('θ\\ny = 1')"
LABELS = ["Ti,6Al", "A>B", "a&b", "x=1;2", "two words", "(a)^b!", "é|ü"]
PRESS_CTRL_C = """
import ctypes, os, sys, threading, time
from krigbench.cli import main
def press():
    while not os.path.exists("running"):
        time.sleep(0.1)
    ctypes.windll.kernel32.GenerateConsoleCtrlEvent(0, 0)
threading.Thread(target=press, daemon=True).start()
sys.exit(main(sys.argv[1:]))
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    (tmp_path := tmp_path / "R&D (new)" / "runs").mkdir(parents=True)
    monkeypatch.chdir(tmp_path.parent)
    Path("echo.py").write_text(ECHO, "utf-8")
    Path("solve.bat").write_text(f'@"{sys.executable}" "%~dp0echo.py" %1 %2\n')

    def run(command, label="b", **options):
        program = Program.of(command, Space.of({"m": [label, "z"], "a": (0, 1)}), ["y"], **options)
        return make_run(program, {"m": label, "a": 0.25}, 1, tmp_path / "0001")

    return run


def has_ended(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    return True


@pytest.mark.parametrize("label", LABELS)
@pytest.mark.parametrize("command", ["python echo.py", pytest.param("solve", marks=on_windows)])
def test_a_label_arrives_as_one_argument(run, command, label):
    assert run(command + " {m} {a}", label)["responses"] == {"y": 1}
    assert json.loads(Path("runs/0001/given").read_text()) == [label, "0.25"]
    assert not Path("runs/0001/B").exists()


@pytest.mark.parametrize("label", ['5" pipe', "%PATH%", "50%", "two\nlines"])
def test_what_cmd_would_change_is_refused(label):
    with pytest.raises(kb.InputError, match="pass it in a template"):
        windows.command_line([r"C:\sim\SOLVE.CMD", label])
    assert windows.command_line(["solve.exe", label]).startswith("solve.exe ")


def test_a_batch_file_gets_its_arguments_in_quotes():
    line = windows.command_line([r"C:\R&D\solve.bat", "-1e-05", "Ti,6Al", "A>B", ""])
    assert line.endswith(r'/s /c ""C:\R&D\solve.bat" -1e-05 "Ti,6Al" "A>B" """')


@on_windows
def test_the_hints_for_a_command_lead_to_one_that_works(run):
    with pytest.raises(kb.InputError, match="template"):
        run("solve.bat {m} {a}", "%OS%")
    for script in ("echo.py", "./echo.py", r".\echo.py"):
        with pytest.raises(kb.InputError, match="as in python") as refusal:
            run(script + " {m} {a}")
    assert run(str(refusal.value).partition("as in ")[2][:-1] + " {m} {a}")["responses"]


@pytest.mark.parametrize("ending", ["time.sleep(600)", "sys.exit(3)"])
def test_what_a_program_leaves_running_is_ended(run, ending):
    Path("start.py").write_text(
        "import subprocess, sys, time\n"
        "child = subprocess.Popen([sys.executable, '-c', 'import time; time.sleep(600)'])\n"
        f"print(child.pid, flush=True)\n{ending}"
    )
    found = run("python start.py", time_limit=3 if "sleep" in ending else None)
    assert ("time limit" if "sleep" in ending else "status 3") in found["reason"]
    wait_for(lambda: has_ended(int(Path("runs/0001/stdout.log").read_text())), 10)


@on_windows
@pytest.mark.parametrize("simulator", ["command=python solve.py {a}", "function=call.py:call"])
def test_ctrl_c_leaves_the_running_simulation_to_be_made_again(cli, tmp_path, simulator):
    (tmp_path / "solve.py").write_text(
        "import pathlib, time\n"
        "if not (mark := pathlib.Path(__file__).with_name('running')).exists():\n"
        "    mark.touch(); time.sleep(20)\n"
        "print('y = 1')"
    )
    (tmp_path / "call.py").write_text(
        "import subprocess, sys\n"
        "def call(a):\n"
        "    print('θ'); subprocess.run([sys.executable, 'solve.py'], check=True); return 1",
        "utf-8",
    )
    words = (*OPTIMIZE, f"simulator.{simulator}", "budget=2")
    command, apart = (
        [sys.executable, "-c", PRESS_CTRL_C, *words, OFF],
        subprocess.CREATE_NEW_CONSOLE,
    )
    stopped = subprocess.run(command, capture_output=True, creationflags=apart)
    assert stopped.returncode == 130 and b"resume=true" in stopped.stderr
    assert b"Traceback" not in stopped.stderr
    cli(*words, "resume=true")
    assert [row["status"] for row in read_csv(tmp_path / "o/runs.csv")] == ["ok", "ok"]


@on_windows
def test_a_run_that_ends_by_ctrl_c_has_not_failed(cli, tmp_path):
    (tmp_path / "solve.py").write_text("import os; os._exit(0xC000013A - 2**32)")
    words = (*OPTIMIZE, "simulator.command=python solve.py {a}", "budget=2")
    assert "stopped by Ctrl-C" in cli(*words, status=1)
    (tmp_path / "solve.py").write_text("print('y = 1')")
    cli(*words, "resume=true")
    assert [row["status"] for row in read_csv(tmp_path / "o/runs.csv")] == ["ok", "ok"]


WORDS = ["n=20", r"out=C:\my runs\\"[:-1], "constraints=g<=0.7", 'say "so"', "a,b", "θ", ""]


def test_printed_commands_use_the_quotes_of_cmd(monkeypatch):
    monkeypatch.setattr(quoting, "WINDOWS", True)
    expected = r'n=20 "out=C:\my runs\\" "constraints=g<=0.7" "say ""so""" "a,b" θ ""'
    assert quoting.joined(WORDS) == expected


def test_a_printed_command_can_be_pasted(run):
    subprocess.run(quoting.joined([sys.executable, "echo.py", *WORDS]), shell=True, check=False)
    assert json.loads(Path("given").read_text()) == WORDS


@on_windows
def test_a_fit_and_a_sweep_with_mlflow(shell, tmp_path):
    shutil.copy(ROOT / "examples/runs.csv", table := tmp_path / "my runs.csv")
    printed = shell.run("predictor=ok", "problem=table", f"problem.train={table}", r"out=a b\c")
    assert "θ" in printed and "\\u03b8" not in printed
    page = (tmp_path / "a b/c/report.html").read_text("utf-8")
    assert "&#34;out=a b\\c&#34;" in page
    shell.run("task=predict", r"model=a b\c\model.npz", f"points={table}", r"out=a b\c")
    assert len(read_csv(tmp_path / "a b/c/predictions.csv")) == 24
    shell.run("-m", "predictor=ok,uk", "problem=branin", "n=12", "n_jobs=2", "out=s")
    assert [row["status"] for row in read_csv(tmp_path / "s/results.csv")] == ["ok", "ok"]
    assert {run.info.status for run in logged_runs(tmp_path)[1]} == {"FINISHED"}


NO_FLOCK = """
import errno, fcntl
def flock(*_):
    raise OSError(errno.ENOLCK, "No locks available")
fcntl.flock = flock
"""
COUNT = """
from pathlib import Path
from krigbench.data.locks import locked
for _ in range(100):
    with locked(Path("a.lock")):
        Path("count").write_text(str(int(Path("count").read_text()) + 1))
"""


@pytest.fixture
def no_flock(monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", flock)


@on_linux
def test_a_lock_file_admits_one_process_at_a_time(tmp_path):
    (tmp_path / "count").write_text("0")
    command = [sys.executable, "-c", NO_FLOCK + COUNT]
    both = [subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE) for _ in range(2)]
    assert all(b"no flock" in each.communicate()[1] for each in both)
    assert os.listdir(tmp_path) == ["count"] and (tmp_path / "count").read_text() == "200"


@on_linux
def test_a_lock_file_does_not_outlive_its_holder(tmp_path, no_flock, cli):
    (out := tmp_path / "o").mkdir()
    design = ("task=design", "inputs=a:0:1", "out=o", "overwrite=true")
    with locks.locked(out / ".krigbench.lock"):
        (held,) = out.iterdir()
        host = held.read_text().split()[0]
        assert "Another run is writing" in cli(*design, status=2)
    held.write_text(f"{host} {2**22 + 1} killed")
    cli(*design)
    held.write_text("another-machine 1 alive")
    cli(*design, status=2)
    os.utime(held, (time.time() - 600,) * 2)
    cli(*design)
    assert not list(out.glob("*.lock"))


@on_linux
def test_a_full_disk_names_the_file_and_fails_no_trial(cli, tmp_path):
    (tmp_path / "f.py").write_text(
        "import os\n"
        "def f(x):\n"
        "    if os.path.exists('full'):\n"
        "        raise OSError(28, 'No space left on device', 'mesh.dat')\n"
        "    return x[0] ** 2"
    )
    function = ("problem=function", "problem.function=f.py:f", "problem.bounds=a:0:1")
    words = ("-m", "predictor=ok", *function, "n=5,6", "test.size=5", "n_jobs=1", "out=o")
    (tmp_path / "full").touch()
    said = cli(*words, status=2)
    assert "Cannot write mesh.dat: No space left" in said and "resume=true" in said
    (tmp_path / "full").unlink()
    cli(*words, "resume=true")
    assert [row["status"] for row in read_csv(tmp_path / "o/results.csv")] == ["ok", "ok"]


@on_linux
def test_a_journal_on_a_full_disk_is_named(tmp_path):
    from krigbench.bench.output.journal import Journal

    (tmp_path / "journal.jsonl").symlink_to("/dev/full")
    with pytest.raises(kb.InputError, match=r"journal\.jsonl: No space left"):
        Journal(tmp_path, fresh=True).add("trial", {})
