"""--help, task=list and task=examples: what there is, as the code and conf/ declare them."""

import itertools
import shutil
import textwrap
from collections.abc import Sequence
from pathlib import Path

from krigbench.bench.output.provenance import program
from krigbench.bench.plan.defaults import config_folder, shipped_defaults, shipped_folder
from krigbench.bench.plan.labels import as_text
from krigbench.bench.plan.settings import GROUPS, KEYS, Command
from krigbench.bench.plan.trials import FIT_KEYS
from krigbench.cli.composing import config_files, searched_folders
from krigbench.cli.tasks import TASKS
from krigbench.data import shell
from krigbench.data.errors import listing, unknown
from krigbench.plugin import registry
from krigbench.plugin.options import REQUIRED, plain
from krigbench.report import terminal

_WIDTH = 100
_INDENT = " " * 21
_HELP = """\
krigbench: kriging surrogates, and experiments to compare them.

  python run.py predictor=blind problem=borehole design=lhd n=200
  python run.py -m predictor=ok,uk,lk,blind problem=borehole,branin n=30,100 replicates=10
  python run.py +experiment=quick
{examples}

An installed `krigbench` command stands for `python run.py`.

task=list shows every plugin with its options, every named experiment, and what each key means.
task=list kind=NAME shows one kind:
{kinds}

Keys and their defaults:
{keys}

  -m                    sweep over lists, range() and glob()
  --cfg job             show the config and run nothing
  --config-dir FOLDER   add your own configs; OUT/.hydra repeats the run that wrote OUT
  -sc install=bash      print the script for tab completion; also zsh and fish
  --version             show the version
  --hydra-help          show Hydra's other flags"""


def show_help() -> None:
    defaults = shipped_defaults()
    keys = []
    for key in KEYS:
        default = defaults.get(key)
        if key in GROUPS and default:
            keys.append(f"{key}={default['name']}")
        elif isinstance(default, dict):
            keys += [f"{key}.{name}={as_text(value)}" for name, value in default.items()]
        else:
            keys.append(key if default is None else f"{key}={as_text(default)}")
    examples = "\n".join(f"  python run.py {task.example}" for task in TASKS.values())
    print(_HELP.format(examples=examples, kinds=_filled(kinds()), keys=_filled(keys)))


def run_list(command: Command) -> int:
    wanted = command.read("kind", str | None)
    if wanted not in (None, *kinds()):
        raise unknown("kind", wanted, kinds())
    for kind in [wanted] if wanted else kinds():
        if kind == "key":
            config = (config_folder() / "config.yaml").read_text(encoding="utf-8")
            print(f"Keys and their defaults:\n\n{config[config.index('task:') :].rstrip()}")
        elif kind == "metric":
            print("Metrics, all of which are computed:")
        else:
            print("+experiment=" if kind == "experiment" else f"{kind}=")
        plugins = registry.plugins(kind) if kind in registry.PACKAGES else {}
        for plugin in plugins.values():
            _show_plugin(plugin)
        for name, path in config_files(kind, searched_folders()).items():
            if name not in plugins:
                _show(name, _first_comment(path))
        print()
    for origin, reason in registry.broken.items():
        print(f"Failed to import {origin}: {reason}")
    return 0


def kinds() -> list[str]:
    return list(dict.fromkeys([*registry.PACKAGES, *GROUPS, "experiment", "key"]))


def _first_comment(path: Path) -> str:
    lines = path.read_text(encoding="utf-8", errors="replace").splitlines()
    opening = itertools.takewhile(lambda line: line.startswith("#") or not line, lines)
    text = "\n".join(line.lstrip("# ") for line in opening if "@package" not in line)
    return " ".join(text.strip().split("\n\n")[0].split())


def _show_plugin(plugin: registry.Plugin) -> None:
    needs = f" Not installed: {', '.join(plugin.missing)}." if plugin.missing else ""
    options = []
    for name, option in plugin.options.items():
        own_key = plugin.kind == "predictor" and name in (*FIT_KEYS, "seed")
        default = "(required)" if option.default is REQUIRED else as_text(plain(option.default))
        options.append(f"{name if own_key else f'{plugin.kind}.{name}'}={default}")
    _show(plugin.name, f"{plugin.summary}{needs}")
    if options:
        print(_filled(options, _INDENT))
    for member in plugin.members.values():
        _show(f"  {member.name}", member.summary)


def _show(name: str, summary: str) -> None:
    print(textwrap.fill(f"  {name:<18} {summary}", _WIDTH, subsequent_indent=_INDENT))


def _filled(words: Sequence[str], indent: str = "  ") -> str:
    return textwrap.fill("  ".join(words), _WIDTH, initial_indent=indent, subsequent_indent=indent)


def run_examples(command: Command) -> int:
    folder = Path(command.settings.out or "examples")
    folder.mkdir(parents=True, exist_ok=True)
    shipped = sorted(shipped_folder("examples", "runs.csv").glob("*.*"))
    kept = [file.name for file in shipped if (folder / file.name).exists()]
    copied = [file for file in shipped if file.name not in kept]
    for file in copied:
        shutil.copy(file, folder)
    train = shell.joined([f"problem.train={folder / 'runs.csv'}"])
    lines = {
        "Copied": copied and f"to {folder}: {listing(file.name for file in copied)}",
        "Kept": kept and f"as they were in {folder}: {listing(kept)}",
        "Next": f"{program()} predictor=auto problem=table {train}",
    }
    terminal.show_lines((label, str(text)) for label, text in lines.items() if text)
    return 0
