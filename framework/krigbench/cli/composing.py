"""From overrides and config files to the cells of a sweep, as plain values.

`@hydra.main` would compose the config anew for each job, which takes longer than a small fit. So
Hydra composes once for each choice of files, and plugins' names and values are put in afterwards.
"""

import copy
import itertools
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import hydra
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, QuotedString
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from krigbench.bench.plan.defaults import Tree, config_folder, group_node, shipped_defaults
from krigbench.bench.plan.grid import check_size, combinations, plugins_first
from krigbench.bench.plan.settings import GROUPS, KEYS, PLUGIN_GROUPS, SWEEPABLE
from krigbench.cli import hydra_private
from krigbench.cli.overrides import key_of, root_of, to_override
from krigbench.data.errors import InputError, unknown
from krigbench.data.limits import MAX_TRIALS
from krigbench.plugin import registry

EXPERIMENT = "experiment"


class Composer:
    """The config files and the overrides of one command."""

    def __init__(
        self, typed: Sequence[str], name: str, own_folders: Sequence[Path], multirun: bool
    ) -> None:
        for folder in own_folders:
            if not folder.is_dir():
                raise InputError(f"The config folder {folder} does not exist. Check its name.")
        hydra_private.initialize(config_folder(), own_folders)
        self.name = name
        self.loader = GlobalHydra.instance().config_loader()
        self._parser = OverridesParser.create(self.loader)
        self._composed: dict[tuple[str, ...], DictConfig] = {}
        self._trees: dict[tuple[str, ...], Tree] = {}
        self._stated: dict[Path, Any] = {}

        words = [to_override(word, multirun) for word in typed]
        # Hydra's own settings, experiments, deletions, and the groups of a user's own.
        self.for_hydra = [word for word in words if _is_for_hydra(word)]
        self._register_plugins(words, studies=bool(own_folders))
        self._check_for_hydra()
        self.config = self._compose(())
        self.multirun = multirun or self._asks_for_a_sweep()
        if self.config.get("plugin_dir"):
            registry.load_folder(self.config.plugin_dir)
        self.folders = searched_folders()
        self._files = {group: config_files(group, self.folders) for group in GROUPS}
        stated = (self.config.hydra.sweeper.params or {}) if self.multirun else {}
        lines = [*(f"{key}={value}" for key, value in stated.items()), *typed]
        latest = {key_of(word): word for word in (to_override(x, self.multirun) for x in lines)}
        self.words = {key: word for key, word in latest.items() if word not in self.for_hydra}
        self._register_plugins(list(self.words.values()), studies=False)
        self.axes = {key: self._values(word) for key, word in self.words.items()}
        check_size(self.axes, self._tree(()).get("replicates"))

    def cells(self) -> Iterator[Tree]:
        """With `${…}` left as it is."""
        return map(self.cell, combinations(self.axes))

    def cell(self, chosen: Mapping[str, object]) -> Tree:
        cell = copy.deepcopy(self._tree(self.file_choices(chosen)))
        for key, value in plugins_first(chosen):
            if key in GROUPS:
                cell[key] = self._chosen_node(key, value, cell.get(key))
            elif root_of(key) in KEYS or not self._is_group(key):
                if key == "problem.name":
                    _check_member(cell["problem"].get("name"), value)
                _assign(cell, key.split("."), copy.deepcopy(value))
        return cell

    def file_choices(self, chosen: Mapping[str, object]) -> tuple[str, ...]:
        """The overrides that change which files Hydra reads."""
        words, usual = [], self.config.hydra.runtime.choices
        for key, value in chosen.items():
            if key not in GROUPS:
                words += [f"{self.words[key].partition('=')[0]}={value}"] * self._is_group(key)
            elif self.file(key, value):
                words.append(f"{'+' * (key not in usual)}{key}={value}")
            elif self.file(key, usual.get(key)):
                words.append(f"~{key}")
        return tuple(words)

    def file(self, group: str, name: object) -> Path | None:
        return self._files[group].get(name) if isinstance(name, str) else None

    def _is_group(self, key: str) -> bool:
        """A group of the user's own, which Hydra alone understands."""
        folder = key.partition("@")[0]
        return root_of(key) not in KEYS and any((path / folder).is_dir() for path in self.folders)

    def _register_plugins(self, words: Sequence[str], studies: bool) -> None:
        for word in words:
            if key_of(word) == "plugin_dir" and (
                folder := self._parser.parse_override(word).value()
            ):
                registry.load_folder(OmegaConf.create({"folder": folder}).folder)
        # Importing every study is slow, and most commands name none.
        studies = studies or "study" in map(key_of, words)
        for kind in (*PLUGIN_GROUPS, *["study"] * studies):
            for name in registry.plugins(kind):
                if not (config_folder() / kind / f"{name}.yaml").is_file():
                    ConfigStore.instance().store(f"{name}.yaml", {"name": name}, group=kind)

    def _check_for_hydra(self) -> None:
        for override in self._parser.parse_overrides(self.for_hydra):
            key = override.key_or_group
            if override.is_sweep_override():
                raise InputError(f"{key} holds for a whole sweep. Give it one value.")
            if key == EXPERIMENT and not override.is_delete():
                known = self.loader.get_group_options(key, config_name=self.name)
                if (name := str(override.value())) not in known:
                    raise unknown(EXPERIMENT, name, known)

    def _asks_for_a_sweep(self) -> bool:
        settings = self.config.hydra
        if settings.mode is not None:
            return bool(settings.mode == RunMode.MULTIRUN)
        named = settings.runtime.choices.get(EXPERIMENT)
        return bool(named and (settings.sweeper.get("params") or self.config.get("cases")))

    def _values(self, word: str) -> list[Any]:
        (override,), shown = self._parser.parse_overrides([word]), word.lstrip("+")
        key = override.key_or_group
        if not override.is_sweep_override():
            values = [override.value()]
        elif not self.multirun:
            raise InputError(f"{shown} is a sweep. Add -m, or write a list as [a,b].")
        elif not override.is_discrete_sweep():
            raise InputError(f"{shown} is continuous. Use range(), or list values.")
        elif root_of(key) in KEYS and root_of(key) not in SWEEPABLE:
            raise InputError(f"{key} holds for a whole sweep. Give it one value.")
        else:
            values = _swept(override)
        if not values:
            raise InputError(f"{shown} matches nothing. See task=list.")
        for value in values if key in GROUPS else ():
            self._check_choice(key, value)
        return values

    def _check_choice(self, group: str, name: object) -> None:
        optional = name is None and shipped_defaults().get(group) is None
        if optional or isinstance(name, dict) or self.file(group, name):
            return
        files = self._files[group]
        if group not in registry.PACKAGES:
            raise unknown(group, name, files)
        if files and name not in registry.plugins(group):
            raise unknown(group, name, sorted({*files, *registry.plugins(group)}))
        registry.find(group, name)  # which also names the plugins that are broken

    def _chosen_node(self, group: str, choice: object, composed: Tree | None) -> Tree | None:
        """The command line wins, even over an experiment that Hydra merges after the group."""
        if choice is None or isinstance(choice, dict):
            return choice and group_node(group, choice.get("name", "")) | choice
        path = self.file(group, choice)
        if path is None:
            return (composed or {}) | {"name": choice}
        if path not in self._stated:
            self._stated[path] = OmegaConf.to_container(OmegaConf.load(path))
        stated = self._stated[path]
        overruled = "name" in stated and stated["name"] != (composed or {}).get("name")
        return dict(stated) if overruled else composed

    def _compose(self, choices: tuple[str, ...]) -> DictConfig:
        if choices not in self._composed:
            words = [*self.for_hydra, *choices]
            config = hydra.compose(self.name, words, return_hydra_config=True)
            if EXPERIMENT in config and config.hydra.runtime.choices.get(EXPERIMENT):
                raise InputError(
                    f"The experiment {config.hydra.runtime.choices[EXPERIMENT]} must begin with "
                    "the line `# @package _global_`. Add it to the file."
                )
            HydraConfig.instance().set_config(config)  # for ${hydra:…}
            self._composed[choices] = config
        return self._composed[choices]

    def _tree(self, choices: tuple[str, ...]) -> Tree:
        if choices in self._trees:
            return self._trees[choices]
        tree: Any = OmegaConf.to_container(self._compose(choices))
        del tree["hydra"]
        for group in GROUPS:
            if isinstance(tree.get(group), str):
                tree[group] = group_node(group, tree[group])
        if isinstance(tree.get("measured"), str):
            tree["measured"] = {"file": tree["measured"]}
        # A user's own primary config may leave anything out.
        for key, default in shipped_defaults().items():
            given = tree.setdefault(key, default)
            if isinstance(default, dict) and isinstance(given, dict):
                tree[key] = default | given
            elif given is None and default is not None:
                tree[key] = default
        return self._trees.setdefault(choices, tree)


def searched_folders() -> list[Path]:
    sources = HydraConfig.get().runtime.config_sources
    return [Path(source.path) for source in sources if source.schema == "file"]


def config_files(group: str, folders: Sequence[Path]) -> dict[str, Path]:
    """Of two files with one name, the earlier folder's counts."""
    found = {path.stem: path for folder in folders[::-1] for path in folder.glob(f"{group}/*.yaml")}
    return dict(sorted(found.items()))


def resolved(cell: Tree) -> Tree:
    if "${" not in repr(cell):
        return cell
    plain: Any = OmegaConf.to_container(OmegaConf.create(cell), resolve=True)
    return plain


def _check_member(collection: str, name: object) -> None:
    """Beside a collection, problem.name picks a member, which then stands in its place."""
    plugin = registry.plugins("problem").get(collection)
    if plugin and plugin.members and name not in (collection, *plugin.members):
        raise unknown(f"member of the problem {collection}:", name, plugin.members)


def _is_for_hydra(word: str) -> bool:
    return word.startswith("~") or root_of(key_of(word)) in ("hydra", EXPERIMENT)


def _swept(override: Override) -> list[Any]:
    return [_plain(value) for value in itertools.islice(override.sweep_iterator(), MAX_TRIALS + 1)]


def _plain(value: object) -> object:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return value.text if isinstance(value, QuotedString) else value


def _assign(node: Tree, path: Sequence[str], value: object) -> None:
    """As in Hydra, a mapping is merged into the one that is there."""
    key, below = path[0], node.get(path[0])
    if len(path) > 1:
        if isinstance(below, list):
            raise InputError(f"{key} is a list. Give all of it, as in {key}=[a,b].")
        node[key] = below if isinstance(below, dict) else {}
        _assign(node[key], path[1:], value)
    elif isinstance(value, dict) and isinstance(below, dict):
        for name, item in value.items():
            _assign(below, [name], item)
    else:
        node[key] = value
