"""Hydra's flags and settings, and what they mean for a command."""

import argparse
import shlex
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from importlib.metadata import version
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException
from omegaconf import Container, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from krigbench.bench.plan.settings import (
    Command,
    check_cell,
    read_settings,
    refuse_unused_variance_options,
)
from krigbench.cli import catalogue, hydra_private
from krigbench.cli.composing import Composer, Tree, resolved
from krigbench.cli.overrides import key_of, quoted, root_of
from krigbench.cli.tasks import TASKS
from krigbench.data.errors import InputError, Interrupted, unknown

_HYDRAS_OWN_FOLDERS = {
    "hydra.run.dir": "outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}",
    "hydra.sweep.dir": "multirun/${now:%Y-%m-%d}/${now:%H-%M-%S}",
}
_LAUNCHERS_IN_THE_EXTRA = ("joblib", "submitit_local", "submitit_slurm")


def read_command(words: Sequence[str]) -> Command | None:
    """None if the command only asked to be shown something."""
    parser = hydra_private.flag_parser()
    parser.add_argument("--version", action="store_true", help="Show krigbench's version")
    flags = parser.parse_intermixed_args(words)
    if flags.experimental_rerun:
        raise InputError("To repeat a run, give --config-dir OUT/.hydra and nothing else.")
    with _plain_errors():
        if flags.version:
            print(f"krigbench {version('krigbench')}")
        elif flags.help:
            catalogue.show_help()
        elif flags.shell_completion:
            from krigbench.cli.completion import complete

            complete(flags.overrides)
        else:
            return _read(flags, parser, words)
    return None


def _read(
    flags: argparse.Namespace, parser: argparse.ArgumentParser, words: Sequence[str]
) -> Command | None:
    folders = [Path(path).resolve() for path in (flags.config_dir, flags.config_path) if path]
    composer = Composer(flags.overrides, flags.config_name or "config", folders, flags.multirun)
    if flags.hydra_help:
        hydra_private.show_help(composer.name, parser)
    elif flags.info:
        first = {key: values[0] for key, values in composer.axes.items()}
        choices = [*composer.for_hydra, *composer.file_choices(first)]
        hydra_private.show_info(flags.info, composer.name, choices)
    elif flags.cfg:
        _show_config(composer, flags)
    else:
        return _command(composer, shlex.join(words), flags.overrides)
    return None


def _command(composer: Composer, text: str, typed: Sequence[str]) -> Command:
    if not composer.config.hydra.sweeper._target_.endswith("BasicSweeper"):
        raise InputError("Only Hydra's basic sweeper is supported. Leave hydra/sweeper out.")
    folder = _hydras_folder(composer, {key_of(word) for word in typed})
    cells = [check_cell(resolved(cell) | folder) for cell in composer.cells()]
    settings = read_settings(cells[0])
    if settings.task not in TASKS:
        raise unknown("task", settings.task, TASKS)
    task = "study" if cells[0].get("study") and settings.task == "fit" else settings.task
    if len(cells) > 1 and not TASKS[task].sweeps:
        raise InputError(f"task={task} takes one value for each key. Leave out -m.")
    if task == "optimize" and not _names_a_predictor(composer):
        for cell in cells:  # so that the acquisition's usual one serves, also in a repeat
            del cell["predictor"]["name"]
    if task == "calibrate" and not _names_a_predictor(composer):
        for cell in cells:  # a calibration leans on the variance, and auto's is the more honest
            cell["predictor"]["name"] = "auto"
    given = frozenset(composer.axes)
    options = (key.split(".")[1] for key in given if key.startswith("variance."))
    refuse_unused_variance_options(cells, options)
    launcher = not composer.config.hydra.launcher._target_.endswith("BasicLauncher")
    launch = partial(_launch, composer, len(cells)) if launcher and composer.multirun else None
    repeats = next((path.parent for path in composer.folders if path.name == ".hydra"), None)
    return Command(task, text, settings, cells, composer.multirun, given, launch, repeats)


def _names_a_predictor(composer: Composer) -> bool:
    """In a word or a file of the user's, and not only by the shipped default."""
    node = composer.config.get("predictor")
    name = node if isinstance(node, str | None) else node.get("name")
    by_default = name == composer.config.hydra.runtime.choices.get("predictor") == "ok"
    return "predictor" in composer.axes or (name is not None and not by_default)


def _hydras_folder(composer: Composer, typed: set[str]) -> Tree:
    """`out`, if hydra.run.dir or hydra.sweep.dir stands for it."""
    own = "hydra.sweep.dir" if composer.multirun else "hydra.run.dir"
    key = next((key for key in (own, *_HYDRAS_OWN_FOLDERS) if key in typed), own)
    if "out" in typed and key in typed:
        raise InputError(f"out and {key} both name the output folder. Leave one out.")
    section = composer.config.hydra[key.split(".")[1]]
    if "out" in typed or dict(section.items_ex(resolve=False))["dir"] == _HYDRAS_OWN_FOLDERS[key]:
        return {}
    return {"out": str(OmegaConf.select(_whole_config(composer), key))}


def _whole_config(composer: Composer) -> Container:
    """The first cell, with Hydra's node."""
    node = composer.config.hydra
    whole = OmegaConf.create({"hydra": OmegaConf.to_container(node), **next(composer.cells())})
    naming = node.job.config.override_dirname
    named = (
        word.lstrip("+") for key, word in composer.words.items() if key not in naming.exclude_keys
    )
    whole.hydra.job.override_dirname = naming.item_sep.join(
        word.replace("=", naming.kv_sep) for word in sorted(named)
    )
    return whole


def _show_config(composer: Composer, flags: argparse.Namespace) -> None:
    whole = _whole_config(composer)
    if flags.package not in (None, "_global_"):
        shown = OmegaConf.select(whole, flags.package)
        if shown is None:
            raise InputError(f"The config has no {flags.package}. Leave out --package to see all.")
        print(f"# @package {flags.package}")
    else:
        wanted = {"job": (False,), "hydra": (True,), "all": (True, False)}[flags.cfg]
        shown = OmegaConf.masked_copy(whole, [key for key in whole if (key == "hydra") in wanted])  # type: ignore[arg-type]
    nested = OmegaConf.is_config(shown)
    sys.stdout.write(OmegaConf.to_yaml(shown, resolve=flags.resolve) if nested else f"{shown}\n")


def _launch(composer: Composer, jobs: int, job: Callable[[int], None], folder: Path) -> None:
    """The cells are known already, so the launcher sweeps over their numbers and nothing else."""
    fixed = {key: values[0] for key, values in composer.axes.items() if len(values) == 1}
    words = [
        *composer.for_hydra,
        *composer.file_choices(fixed),
        *(composer.words[key] for key in fixed if root_of(key).startswith("_")),
        "hydra.sweeper.params=null",
        f"hydra.sweep.dir={quoted(str(folder.resolve()))}",
        "hydra.sweep.subdir=${hydra.job.num}",
        f"++_job=range({jobs})",
    ]
    try:
        hydra_private.multirun(composer.name, lambda _: job(HydraConfig.get().job.num), words)
    except Exception as error:  # each launcher has its own ways to lose a job
        raise Interrupted(f"The launcher failed: {error}") from None


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except (HydraException, MissingConfigException, OmegaConfBaseException, YAMLError) as error:
        message = str(error).split("Config search path:")[0].strip()
        for name in _LAUNCHERS_IN_THE_EXTRA:
            if f"Could not find 'hydra/launcher/{name}'" in message:
                raise InputError(
                    f"The launcher {name} is not installed. "
                    'Run pip install ".[launchers]" in the project.'
                ) from None
        cause = f" {error.__cause__}" if isinstance(error.__cause__, OmegaConfBaseException) else ""
        raise InputError(
            f"The configuration cannot be read: {message}{cause}\nSee --help."
        ) from None
