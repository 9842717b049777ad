"""The defaults of every key. They live in conf/, for the command line and for Python alike."""

import copy
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

Tree = dict[str, Any]  # a config, or a part of one, as plain values


def config_folder() -> Path:
    return shipped_folder("conf", "config.yaml")


def shipped_folder(name: str, member: str) -> Path:
    """A checkout reads its own folder, since an editable install holds a stale copy."""
    root = Path(__file__).parents[4]
    in_checkout = (root / "run.py").is_file() and (root / name / member).is_file()
    return root / name if in_checkout else Path(str(files(f"krigbench_{name}") / member)).parent


def shipped_defaults() -> Tree:
    config = read_yaml(config_folder() / "config.yaml")
    entries = [entry for entry in config.pop("defaults") if isinstance(entry, dict)]
    choices = [item for entry in entries for item in entry.items()]
    return config | {group: group_node(group, name) for group, name in choices if name}


def group_node(group: str, name: str) -> Tree:
    """What `group=name` stands for: a shipped file, or else a plugin's name."""
    shipped = _shipped_files(group)
    return read_yaml(shipped[name]) if name in shipped else {"name": name}


def read_yaml(path: Path) -> Tree:
    return copy.deepcopy(_parsed(path))


@cache
def _shipped_files(group: str) -> dict[str, Path]:
    return {path.stem: path for path in (config_folder() / group).glob("*.yaml")}


@cache
def _parsed(path: Path) -> Any:
    from omegaconf import OmegaConf

    return OmegaConf.to_container(OmegaConf.load(path))
