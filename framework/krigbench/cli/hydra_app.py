"""Hydra: from the command line to cells of plain values.

`@hydra.main` would compose the config anew for each job, which takes longer than a small fit. So
a config is composed once for each choice of files, and names and values are swapped in after.
"""

import argparse
import copy
import itertools
import math
import shlex
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import hydra.version
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path, get_args_parser
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from krigbench.bench.defaults import config_folder, group_node, shipped_defaults
from krigbench.bench.settings import (
    GROUPS,
    KEYS,
    PLUGIN_GROUPS,
    SWEEPABLE,
    Command,
    check_cell,
    read_settings,
)
from krigbench.cli import TASKS
from krigbench.cli.overrides import to_override
from krigbench.data.errors import InputError, Interrupted, unknown
from krigbench.data.limits import MAX_TRIALS
from krigbench.plugin import registry


def read_command(words: Sequence[str]) -> Command | None:
    """None if the command only asked Hydra to show something."""
    parser = get_args_parser()
    flags = parser.parse_intermixed_args(words)
    if flags.shell_completion or flags.experimental_rerun:
        raise InputError("krigbench has no shell completion and no rerun. See --help.")
    with _plain_errors():
        app = _App(flags)
        if flags.hydra_help:
            app.hydra.hydra_help(app.name, parser, flags)
        elif flags.info:
            app.hydra.show_info(flags.info, app.name, app.first_overrides())
        elif flags.cfg:
            app.hydra.show_cfg(
                app.name, app.first_overrides(), flags.cfg, flags.package, flags.resolve
            )
        else:
            return app.command(shlex.join(words), show_help=flags.help)
    return None


class _App:
    def __init__(self, flags: argparse.Namespace) -> None:
        self.name = flags.config_name or "config"
        folders = [Path(path).resolve() for path in (flags.config_dir, flags.config_path) if path]
        self.own_files = bool(folders)
        self.hydra = _create_hydra(folders)
        self.multirun = flags.multirun
        self.parser = OverridesParser.create(self.hydra.config_loader)
        self.words = [to_override(word, KEYS, GROUPS, self.multirun) for word in flags.overrides]
        self._register_plugins()
        self.launcher = False
        if self.own_files or any(word.lstrip("+").startswith("hydra") for word in self.words):
            self._read_hydra_settings()
        self.axes = self._expand()
        self._composed: dict[tuple[str, ...], dict[str, Any]] = {}
        self._values: dict[str, Any] = {}

    def first_overrides(self) -> list[str]:
        return [choices[0] for choices in self.axes.values()]

    def command(self, text: str, show_help: bool) -> Command:
        cells = [check_cell(self._cell(words)) for words in itertools.product(*self.axes.values())]
        settings = read_settings(cells[0])
        if settings.task not in TASKS:
            raise unknown("task", settings.task, TASKS)
        task = "study" if cells[0].get("study") and settings.task == "fit" else settings.task
        if len(cells) > 1 and task not in ("fit", "study"):
            raise InputError(f"task={task} takes one value for each key. Leave out -m.")
        launch = self._launch if self.launcher and self.multirun else None
        given = frozenset([*map(_key_of, self.axes), *["--help"] * show_help])
        bootstraps = any(cell["variance"]["name"] == "bootstrap" for cell in cells)
        if not bootstraps and any(key.startswith("variance.") for key in given):
            raise InputError("The classic variance has no options. Add variance=bootstrap.")
        if "hydra.run.dir" in given:
            raise InputError("Results go to out, not to hydra.run.dir. Set out=FOLDER.")
        return Command(
            "list" if show_help else task, text, settings, cells, self.multirun, given, launch
        )

    def _register_plugins(self) -> None:
        for word in self.words:
            if _key_of(word) == "plugin_dir" and (
                folder := self.parser.parse_override(word).value()
            ):
                registry.load_folder(OmegaConf.create({"folder": folder}).folder)
        # Importing every study is slow, and most commands name none.
        studies = self.own_files or any(_key_of(word) == "study" for word in self.words)
        for kind in (*PLUGIN_GROUPS, *["study"] * studies):
            for name in registry.plugins(kind):
                ConfigStore.instance().store(f"{name}.yaml", {"name": name}, group=kind)

    def _read_hydra_settings(self) -> None:
        words = [word for word in self.words if _key_of(word) not in GROUPS]
        config = self.hydra.compose_config(self.name, words, RunMode.MULTIRUN)
        if config.get("plugin_dir"):
            registry.load_folder(config.plugin_dir)
            self._register_plugins()
        self.multirun |= config.hydra.mode == RunMode.MULTIRUN
        self.launcher = not config.hydra.launcher._target_.endswith("BasicLauncher")
        if not config.hydra.sweeper._target_.endswith("BasicSweeper"):
            raise InputError("Only Hydra's basic sweeper is supported. Leave hydra/sweeper out.")
        if self.multirun:
            stated = (config.hydra.sweeper.params or {}).items()
            words = [to_override(f"{key}={value}", KEYS, GROUPS, True) for key, value in stated]
            self.words = words + self.words

    def _expand(self) -> dict[str, list[str]]:
        """For each key, an override for each of its values."""
        axes = {}
        for word, override in zip(self.words, self.parser.parse_overrides(self.words), strict=True):
            key, name = override.get_key_element(), override.key_or_group
            axes[key] = [word]
            if override.is_sweep_override():
                if not self.multirun:
                    raise InputError(
                        f"{word.lstrip('+')} is a sweep. Add -m, or write a list as [a,b]."
                    )
                if not override.is_discrete_sweep():
                    raise InputError(
                        f"{word.lstrip('+')} is continuous. Use range(), or list values."
                    )
                if name.split(".")[0] in {*KEYS, "hydra"} - {*SWEEPABLE}:
                    raise InputError(f"{name} holds for a whole sweep. Give it one value.")
                values = itertools.islice(override.sweep_string_iterator(), MAX_TRIALS + 1)
                axes[key] = [f"{key}={value}" for value in values]
            if not axes[key]:
                raise InputError(f"{word.lstrip('+')} matches nothing. See task=list.")
            if key in GROUPS:
                self._check_choices(key, [choice.partition("=")[2] for choice in axes[key]])
        if math.prod(map(len, axes.values())) > MAX_TRIALS:
            raise InputError(f"A sweep may have {MAX_TRIALS:,} trials. Split it into several.")
        return axes

    def _check_choices(self, group: str, choices: list[str]) -> None:
        valid = self.hydra.config_loader.get_group_options(group)
        for choice in choices:
            name = choice.strip("'\"")
            optional = group in ("kernel", "selection", "optimizer", "study") and name == "null"
            if name not in valid and not optional:
                if group in registry.PACKAGES:
                    registry.find(group, name)  # which also names the plugins that are broken
                raise unknown(group, name, valid)

    def _cell(self, words: Sequence[str]) -> dict[str, Any]:
        pairs = list(zip(words, self.first_overrides(), strict=True))
        structure = tuple(first if self._swaps(word) else word for word, first in pairs)
        if structure not in self._composed:
            self._composed[structure] = self._compose(structure)
        cell = copy.deepcopy(self._composed[structure])
        for word, first in pairs:
            key = _key_of(word)
            if key in registry.PACKAGES and self._swaps(word):
                cell[key]["name"] = word.partition("=")[2]
            elif word != first and self._swaps(word):
                if word not in self._values:
                    self._values[word] = self.parser.parse_override(word).value()
                *parents, leaf = key.split(".")
                node = cell
                for parent in parents:
                    node = node[parent]
                node[leaf] = self._values[word]
        if "${" in repr(cell):
            resolved: Any = OmegaConf.to_container(OmegaConf.create(cell), resolve=True)
            return resolved
        return cell

    def _swaps(self, word: str) -> bool:
        """Whether the override changes one value, and not which files are read."""
        key = _key_of(word)
        if key not in registry.PACKAGES:
            return word.startswith("++") and key.split(".")[0] in KEYS
        names = [choice.partition("=")[2] for choice in self.axes.get(key, ["="])]
        repository = self.hydra.config_loader.repository  # type: ignore[attr-defined]
        shadowed = self.own_files and any(
            source.is_config(f"{key}/{name}")
            for source in repository.get_sources()
            if source.scheme() == "file"
            for name in names
        )
        return not shadowed and registry.plugins(key).keys() >= set(names)

    def _compose(self, words: Sequence[str]) -> dict[str, Any]:
        config = self.hydra.compose_config(self.name, list(words), RunMode.RUN)
        HydraConfig.instance().set_config(config)  # for ${hydra:…}
        cell: Any = OmegaConf.to_container(config)
        del cell["hydra"]
        for group in GROUPS:
            if isinstance(cell.get(group), str):
                cell[group] = group_node(group, cell[group])
        # A user's own primary config may leave anything out.
        for key, default in shipped_defaults().items():
            given = cell.setdefault(key, default)
            if isinstance(default, dict) and isinstance(given, dict):
                cell[key] = default | given
            elif given is None and default is not None:
                cell[key] = default
        return cell

    def _launch(self, job: Callable[[int], None], folder: Path) -> None:
        where = to_override(f"out={folder.resolve()}", KEYS, GROUPS, False).partition("=")[2]
        words = [*self.words, f"hydra.sweep.dir={where}", "hydra.sweep.subdir=${hydra.job.num}"]
        try:
            self.hydra.multirun(self.name, lambda _: job(HydraConfig.get().job.num), words)
        except Exception as error:  # each launcher has its own ways to lose a job
            raise Interrupted(f"The launcher failed: {error}") from None


def _create_hydra(own_folders: Sequence[Path]) -> Hydra:
    hydra.version.setbase("1.3")
    GlobalHydra.instance().clear()
    search_path = create_config_search_path(f"file://{config_folder()}")
    for folder in own_folders:
        if not folder.is_dir():
            raise InputError(f"The config folder {folder} does not exist. Check its name.")
        search_path.prepend("command-line", f"file://{folder}", "main")
    return Hydra.create_main_hydra2("krigbench", search_path)


def _key_of(word: str) -> str:
    return word.lstrip("+~").partition("=")[0]


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except (HydraException, MissingConfigException, OmegaConfBaseException, YAMLError) as error:
        message = str(error).split("Config search path:")[0].strip()
        cause = f" {error.__cause__}" if isinstance(error.__cause__, OmegaConfBaseException) else ""
        raise InputError(
            f"The configuration cannot be read: {message}{cause}\nSee --help."
        ) from None
