"""task=list and --help: the plugins and their options, as the code declares them."""

import textwrap

from krigbench.bench.labels import as_text
from krigbench.bench.plan import FIT_KEYS
from krigbench.bench.settings import Command
from krigbench.cli.hydra_app import config_folder
from krigbench.plugin import registry
from krigbench.plugin.options import REQUIRED, plain

USAGE = """\
krigbench: kriging surrogates, and experiments to compare them.

  python run.py predictor=blind problem=borehole design=lhd n=200
  python run.py -m predictor=ok,uk,lk,blind problem=borehole,branin n=30,100 replicates=10
  python run.py task=design inputs=temp:20:80,load:1:5 n=20
  python run.py predictor=auto problem=table problem.train=runs.csv problem.target=y
  python run.py task=predict model=DIR/model.npz points=new.csv
  python run.py task=suggest model=DIR/model.npz suggest.k=3
  python run.py task=report results=DIR
  python run.py study=sealing

An installed `krigbench` command stands for `python run.py`. -m sweeps over lists, range() and
glob(); --cfg job shows the config; --config-dir adds your own; --hydra-help has the rest.

Keys and their defaults:

test: random       # or grid; test.size sets the number of points
variance: classic  # or bootstrap, with variance.replicates and variance.algorithm
"""


def run_list(command: Command) -> int:
    if "--help" in command.given:
        config = (config_folder() / "config.yaml").read_text(encoding="utf-8")
        print(USAGE + config[config.index("task:") :])
    for kind in registry.PACKAGES:
        print("Metrics, all of which are computed:" if kind == "metric" else f"{kind}=")
        for plugin in registry.plugins(kind).values():
            _show(plugin)
        print()
    for origin, reason in registry.broken.items():
        print(f"Failed to import {origin}: {reason}")
    return 0


def _show(plugin: registry.Plugin) -> None:
    needs = f" Not installed: {', '.join(plugin.missing)}." if plugin.missing else ""
    options = []
    for name, option in plugin.options.items():
        own_key = plugin.kind == "predictor" and name in (*FIT_KEYS, "seed")
        default = "(required)" if option.default is REQUIRED else as_text(plain(option.default))
        options.append(f"{name if own_key else f'{plugin.kind}.{name}'}={default}")
    indent = " " * 21
    print(
        textwrap.fill(f"  {plugin.name:<18} {plugin.summary}{needs}", 100, subsequent_indent=indent)
    )
    if options:
        print(
            textwrap.fill("  ".join(options), 100, initial_indent=indent, subsequent_indent=indent)
        )
