"""Named experiments, Hydra's flags and folders, and the record of how a folder was made."""

import os
import shlex
import subprocess
import sys
from importlib.metadata import version

import pytest
import yaml

import krigbench as kb
from conftest import ROOT, read_csv
from krigbench.bench.output.folder import output_folder
from krigbench.bench.output.provenance import read_provenance
from krigbench.cli import main
from krigbench.cli.completion import answers
from krigbench.cli.hydra_app import read_command

QUICK = ("problem=branin", "design=lhs", "n=8", "test.size=50", "n_jobs=1")
EXPERIMENT = """\
# @package _global_
# Two methods at
# two sizes.
#
# Not part of the summary.
problem: branin
design: lhs
test: {size: 50}
variance: bootstrap
replicates: 2
hydra:
  sweeper:
    params:
      predictor: ok, lk
      n: range(8,10)
"""


@pytest.fixture
def mine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine/experiment").mkdir(parents=True)
    (tmp_path / "mine/experiment/small.yaml").write_text(EXPERIMENT)
    return ("--config-dir", "mine")


def axes(*words):
    return [(cell["predictor"]["name"], cell["n"]) for cell in read_command(words).cells]


def test_an_experiment_sweeps_with_or_without_the_flag(mine):
    whole = [("ok", 8), ("ok", 9), ("lk", 8), ("lk", 9)]
    assert axes(*mine, "+experiment=small") == axes(*mine, "-m", "experiment=small") == whole
    assert read_command([*mine, "+experiment=small"]).multirun


def test_the_command_line_replaces_an_experiments_axes_and_values(mine):
    assert axes(*mine, "+experiment=small", "predictor=uk,blind", "n=20") == [
        ("uk", 20),
        ("blind", 20),
    ]
    words = ("problem=piston", "variance=classic", "replicates=5", "design.centred=true")
    cell = read_command([*mine, *words, "+experiment=small"]).cells[0]
    assert cell["problem"] == {"name": "piston"} and cell["variance"] == {"name": "classic"}
    assert cell["design"] == {"name": "lhs", "centred": True} and cell["replicates"] == 5


def test_experiments_are_listed_and_bad_ones_refused(cli, mine, tmp_path):
    listed = cli(*mine, "task=list", "kind=experiment")
    assert "small Two methods at two sizes." in listed
    assert "Not part" not in listed and "matern" not in listed
    assert "Did you mean 'small'" in cli(*mine, "+experiment=smal", status=2)
    (tmp_path / "mine/experiment/bare.yaml").write_text("n: 8\n")
    assert "@package _global_" in cli(*mine, "+experiment=bare", status=2)
    assert not (tmp_path / "outputs").exists()


def test_a_launcher_runs_an_experiments_axes_once(shell, mine, tmp_path):
    words = ("+experiment=small", "variance=classic", "replicates=1", "predictor=ok")
    launcher = ("hydra/launcher=joblib", "hydra.launcher.n_jobs=1")
    shell.run(*mine, *words, *launcher, "out=o", "tracking.enabled=false")
    assert [row["n"] for row in read_csv(tmp_path / "o/results.csv")] == ["8", "9"]


def test_a_missing_launcher_names_the_extra(tmp_path):
    hidden = (
        "import sys, hydra_plugins; hydra_plugins.__path__ = [];"
        "from krigbench.cli import main; sys.exit(main())"
    )
    words = [sys.executable, "-c", hidden, "-m", "hydra/launcher=submitit_slurm"]
    done = subprocess.run(words, capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 2 and 'pip install ".[launchers]"' in done.stderr


@pytest.mark.parametrize(
    ("words", "folder"),
    [
        (["hydra.run.dir=my runs (1)"], "my runs (1)"),
        (["hydra.run.dir=by/${predictor.name}_${n}", "n=9"], "by/ok_9"),
        (["-m", "hydra.sweep.dir=s", "n=8,9"], "s"),
        (["-m", "hydra.run.dir=r", "n=8,9"], "r"),
        (["-m", "hydra.run.dir=r", "hydra.sweep.dir=s"], "s"),
        (["n=9"], None),
    ],
)
def test_hydras_folders_work_like_out(words, folder):
    assert read_command(words).settings.out == folder


def test_help_fits_two_screens_and_the_version_is_ours(capsys):
    assert main(["--help"]) == 0
    shown = capsys.readouterr().out
    assert len(shown.splitlines()) <= 48 and "task=list" in shown and "theta_bounds" in shown
    assert main(["--version"]) == 0
    assert capsys.readouterr().out == f"krigbench {version('krigbench')}\n"


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("krigbench predic", ["predictor="]),
        ("krigbench -m predictor=ok,bli", ["predictor=ok,blind"]),
        ("krigbench selection=bayes selection.pat", ["selection.patience="]),
        ("krigbench objective=r", ["objective=reml"]),
        ("krigbench tracking.trials=", ["tracking.trials=false", "tracking.trials=true"]),
        ("krigbench task=des", ["task=design"]),
        ("krigbench --config-dir mine +experiment=sm", ["+experiment=small"]),
        ("krigbench problem.train=", []),
    ],
)
def test_completion(mine, tmp_path, line, expected):
    (tmp_path / "mine/experiment/sm $(date).yaml").touch()
    assert answers(line) == expected


def test_completion_in_bash():
    script = """
        eval "$(python run.py -sc install=bash)"
        COMP_LINE="python run.py kernel=matern5" COMP_CWORD=2 hydra_bash_completion
        echo "${COMPREPLY[@]}"
    """
    path = {"PATH": os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])}
    shown = subprocess.check_output(["bash", "-c", script], cwd=ROOT, env=os.environ | path)
    assert shown.split() == [b"kernel=matern52"]


def repeat_words(folder):
    return shlex.split(read_provenance(folder)["repeat"])[1:]


def test_a_folder_records_its_run_and_one_command_repeats_it(cli, mine, tmp_path):
    words = ["+experiment=small", "variance=classic", "n=8", "n_jobs=1", "out=my runs"]
    cli(*mine, *words)
    folder = tmp_path / "my runs"
    overrides = yaml.safe_load((folder / ".hydra/overrides.yaml").read_text())
    assert overrides == [*words, "tracking.enabled=false"]
    assert yaml.safe_load((folder / ".hydra/config.yaml").read_text())["replicates"] == 2
    assert read_provenance(folder)["versions"]["scipy"] == version("scipy")
    (tmp_path / "mine/experiment/small.yaml").unlink()
    cli(*repeat_words(folder))
    (again,) = (tmp_path / "outputs").iterdir()
    first, second = (read_csv(place / "results.csv") for place in (folder, again))
    assert len(first) == 4
    assert [(r["trial"], r["rmspe"]) for r in first] == [(r["trial"], r["rmspe"]) for r in second]


@pytest.mark.parametrize(
    "words",
    [
        ["problem=table", "problem.train=a ${b}, (c).csv", "problem.target=1e3"],
        ["-m", "seed=range(3,7)", "predictor=lk,ok", "noise=1e-07,estimate", "n=9,8"],
        ["task=design", "inputs=α:0:1,b:2:3"],
    ],
)
def test_the_recorded_config_gives_the_same_cells(mine, tmp_path, words):
    command = read_command([*words, "out=o"])
    with output_folder(command, []):
        pass
    repeated = read_command(repeat_words(tmp_path / "o"))
    assert [cell | {"out": "o"} for cell in repeated.cells] == list(command.cells)
    assert repeated.multirun == command.multirun


def test_neither_another_task_nor_bad_input_replaces_the_record(cli, tmp_path):
    cli("task=design", "inputs=a:0:1", "design=lhs", "out=o")
    cli(*QUICK, "out=o")
    cli("task=suggest", "model=o/model.npz", "out=o")
    cli("design=oa", "n=201", "out=o", "overwrite=true", status=2)
    assert " ".join(QUICK) in read_provenance(tmp_path / "o")["command"]
    for place, task in (("", "design"), ("fit", "fit"), ("suggest", "suggest")):
        config = yaml.safe_load((tmp_path / "o/.hydra" / place / "config.yaml").read_text())
        assert config["task"] == task


def test_a_sweep_from_python_is_repeated_from_the_command_line(cli, tmp_path):
    from sklearn.dummy import DummyRegressor

    keys = {"problem": "branin", "design": "lhs", "n_jobs": 1, "tracking": {"enabled": False}}
    methods = ["lk", {"name": "ok", "kernel": "matern32"}]
    frame = kb.sweep(predictor=methods, n=[8, 9], out="p", **keys)
    assert "--config-dir p/.hydra" in (tmp_path / "p/report.html").read_text()
    cli(*repeat_words(tmp_path / "p"), "out=again")
    assert {row["trial"] for row in read_csv("again/results.csv")} == set(frame["trial"])
    kb.sweep(predictor=DummyRegressor(), n=8, out="objects", **keys)
    assert read_provenance(tmp_path / "objects")["repeat"] is None
