"""`.hydra/` in an output folder: the command, the versions, and a config that repeats the run."""

import json
import math
import os
import platform
import re
import shlex
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, TypeVar

import yaml
from omegaconf import OmegaConf

from krigbench.bench.plan.defaults import Tree
from krigbench.bench.plan.settings import GROUPS, Command
from krigbench.bench.plan.trials import Cell
from krigbench.data import shell
from krigbench.data.files import atomic_write
from krigbench.plugin import registry
from krigbench.plugin.blocks import Block, Heading, Text
from krigbench.plugin.options import plain
from krigbench.plugin.registry import is_transient

Value = TypeVar("Value")
FOLDER = ".hydra"
_RECORD, _NOTES = "provenance.yaml", "data_notes.json"
_LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn", "hydra-core", "joblib", "mlflow")
_FRESH = {"out": None, "resume": False, "overwrite": False}  # a repeat gets a folder of its own
_BARE_WORD = re.compile(
    r"(?!(true|false|null|inf|nan)$)([a-z_]\w*|[\d.]+d)", re.ASCII | re.IGNORECASE
)


@contextmanager
def recorded(out: Path, command: Command, folder: Path) -> Iterator[None]:
    """Written before the work, which may be killed, and taken back if the work leaves nothing.

    The work is done in `folder`, and will end up in `out`.
    """
    place = out / FOLDER
    # A prediction written beside a model must not replace the record of how the model was made.
    if (place / "config.yaml").exists() and _record(place).get("task") != command.task:
        place /= command.task
    contents, place = _files(command, place), folder / place.relative_to(out)
    files = {place / name: content for name, content in contents.items()}
    earlier = {path: path.read_bytes() for path in files if path.exists()}
    outputs = _outputs(folder)
    _write(files)
    try:
        yield
    except BaseException:
        if _outputs(folder) == outputs:
            with suppress(OSError):
                for path in files:
                    path.unlink()
                _write(earlier)
                place.rmdir()  # only if it is empty
        raise


def read_provenance(folder: Path) -> Tree:
    """How the folder's results were made; empty if it has no readable record."""
    places = (folder / FOLDER / task for task in ("fit", "study", ""))
    return next(filter(None, map(_record, places)), {})


def write_notes(folder: Path, notes: Iterable[str]) -> None:
    """What was said on reading the runs, which a report that is written later must repeat."""
    _write({folder / FOLDER / _NOTES: json.dumps(list(notes)).encode()})


def read_notes(folder: Path) -> list[str]:
    try:
        return [str(note) for note in json.loads((folder / FOLDER / _NOTES).read_bytes())]
    except (OSError, ValueError, TypeError):  # an earlier release kept none
        return []


def _record(place: Path) -> Tree:
    try:
        record = yaml.safe_load((place / _RECORD).read_bytes())
    except (OSError, yaml.YAMLError):
        return {}
    whole = isinstance(record, dict) and "command" in record
    return record if whole and isinstance(record.get("versions"), dict) else {}


def provenance_blocks(*folders: Path) -> list[Block]:
    """For the foot of a report on the results in these folders."""
    blocks: list[Block] = []
    for record in filter(None, map(read_provenance, folders)):
        used = ", ".join(f"{name} {number}" for name, number in record["versions"].items())
        blocks += [Text(str(record["command"]), code=True), Text(f"Versions: {used}.")]
        if record.get("repeat"):
            blocks += [Text("To repeat it:"), Text(str(record["repeat"]), code=True)]
    return [Heading("How this was made"), *blocks] if blocks else []


def command_line(command: Command) -> str:
    text = shell.joined(_words(command)) if shell.WINDOWS else command.text
    return f"{program()} {text}".strip()


def _words(command: Command) -> list[str]:
    try:
        return shlex.split(command.text)
    except ValueError:
        return [command.text]


def versions(command: Command) -> dict[str, str]:
    """Of the libraries that every run uses, and of those that the chosen plugins require."""
    modules = (module for plugin in _chosen(command) for module in plugin.requires)
    required = sorted({module.partition(".")[0] for module in modules})
    found = {name: _version(name) for name in ("krigbench", "python", *_LIBRARIES, *required)}
    return {name: number for name, number in found.items() if number}


def _chosen(command: Command) -> list[registry.Plugin]:
    chosen = {
        (kind, node.get("name"))
        for cell in command.cells
        for kind in registry.PACKAGES
        if isinstance(node := cell.get(kind), Mapping) and isinstance(node.get("name"), str)
    }
    plugins = [registry.plugins(kind).get(str(name)) for kind, name in chosen]
    return [plugin for plugin in plugins if plugin]


@cache
def _version(name: str) -> str | None:
    with suppress(PackageNotFoundError):
        return platform.python_version() if name == "python" else version(name)
    return None


def program() -> str:
    return "python run.py" if Path(sys.argv[0]).name == "run.py" else "krigbench"


def _files(command: Command, place: Path) -> dict[str, bytes]:
    objects: list[object] = [*filter(is_transient, _chosen(command))]
    config = _for_omegaconf(_config(command.cells, command.multirun), objects)
    again = shell.joined(["--config-dir", str(place)])
    contents = {
        "overrides.yaml": [word for word in _words(command) if re.match(r"~|[^-][^=]*=", word)],
        _RECORD: {
            "task": command.task,
            "command": command_line(command),
            # Only the program that made an object can make it again.
            "repeat": None if objects else f"{program()} {again}",
            "directory": os.getcwd(),
            "platform": f"{platform.system()} {platform.machine()}",
            "versions": versions(command),
        },
    }
    # OmegaConf reads 1e3 as a number and PyYAML as text, so each writes what it will read.
    return {"config.yaml": OmegaConf.to_yaml(config).encode()} | {
        name: yaml.safe_dump(content, sort_keys=False, allow_unicode=True, encoding="utf-8")
        for name, content in contents.items()
    }


def _config(cells: Sequence[Cell], multirun: bool) -> Tree:
    """One config that needs no other file, and that sweeps over these cells."""
    keys = dict.fromkeys(key for cell in cells for key in cell)
    columns = {key: [cell.get(key) for cell in cells] for key in keys}
    varying = {key: values for key, values in columns.items() if len(_distinct(values)) > 1}
    config = {key: values[0] for key, values in columns.items() if key not in varying} | _FRESH
    axes = {key: _axis(key, _distinct(varying[key])) for key in _slowest_first(varying)}
    axes = {key: text for key, text in axes.items() if text}

    def combinations(names: Sequence[str]) -> list[Tree]:
        return _distinct([{key: cell.get(key) for key in names} for cell in cells])

    rest = combinations([key for key in varying if key not in axes])
    crossed = len(rest) * math.prod(len(_distinct(varying[key])) for key in axes)
    if crossed != len(combinations(list(varying))):  # as where one key is made from another
        axes, rest = {}, combinations(list(varying))
    if len(rest) > 1:
        stated = cells[0].get("cases") or [{}]
        config["cases"] = [one | case for one in rest for case in stated]
    if multirun:
        config["hydra"] = {"mode": "MULTIRUN", "sweeper": {"params": axes}}
    return config


def _distinct(values: Sequence[Value]) -> list[Value]:
    return list({repr(value): value for value in values}.values())


def _slowest_first(columns: Mapping[str, Sequence[object]]) -> list[str]:
    def first_change(key: str) -> int:
        first = repr(columns[key][0])
        return next(at for at, value in enumerate(columns[key]) if repr(value) != first)

    return sorted(columns, key=first_change, reverse=True)


def _axis(key: str, values: Sequence[Any]) -> str | None:
    """In Hydra's grammar, if the values are numbers or bare names."""
    if key in GROUPS:
        if not all(isinstance(node, Mapping) and [*node] == ["name"] for node in values):
            return None
        values = [node["name"] for node in values]
    if all(type(value) is int for value in values):
        counted = range(values[0], values[0] + len(values))
        if [*counted] == values:
            return f"range({counted.start},{counted.stop})"
    bare = (type(v) in (int, float) or (type(v) is str and _BARE_WORD.fullmatch(v)) for v in values)
    return ",".join(map(str, values)) if all(bare) and not key.startswith("_") else None


def _for_omegaconf(value: object, objects: list[object]) -> Any:
    """Plain values, in which `${` stays text. Whatever else there is goes to `objects`."""
    if isinstance(value, Mapping):
        return {str(key): _for_omegaconf(item, objects) for key, item in value.items()}
    value = plain(value)
    if isinstance(value, list):
        return [_for_omegaconf(item, objects) for item in value]
    if isinstance(value, str):
        return without_interpolation(str(value))
    if isinstance(value, int | float | None):
        return value
    objects.append(value)
    return f"<{getattr(value, '__qualname__', type(value).__name__)}>"


def without_interpolation(text: str) -> str:
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", text)


def _outputs(folder: Path) -> dict[str, int]:
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("[!.]*") if path.is_file()}


def _write(files: Mapping[Path, bytes]) -> None:
    for path, content in files.items():
        with atomic_write(path) as file:
            file.write(content)
