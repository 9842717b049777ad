"""The keyword arguments of `sweep` as the command that the command line would make of them."""

import json
import os
import re
import shlex
from collections.abc import Mapping, Sequence
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser

from krigbench.bench.plan.defaults import config_folder, read_yaml, shipped_defaults
from krigbench.bench.plan.grid import Axes, check_size, combinations, crossed, size_of
from krigbench.bench.plan.registrations import Registrations
from krigbench.bench.plan.settings import (
    GROUPS,
    KEYS,
    SWEEPABLE,
    Command,
    check_cell,
    read_settings,
    refuse_unused_variance_options,
)
from krigbench.bench.plan.trials import NESTED_KINDS
from krigbench.data.errors import InputError, unknown
from krigbench.data.limits import check_count, check_trials
from krigbench.plugin import registry

_OF_OTHER_TASKS = (
    "study",
    "inputs",
    "fidelities",
    "model",
    "points",
    "results",
    "interval",
    "suggest",
    "goals",
    "constraints",
    "rules",
    "reference",
    *("risk", "tolerances", "correlations", "crashes", "costs"),
    "simulator",
    "measured",
)


def command_of(keys: Mapping[str, object], registrations: Registrations) -> Command:
    """`registrations` gives names to the plugin objects among the values."""
    if isinstance(folder := keys.get("plugin_dir"), str | os.PathLike):
        registry.load_folder(folder)
    axes = {key: _axis(key, value, registrations) for key, value in keys.items()}
    base, task = shipped_defaults(), axes.get("task", ["fit"])[0]
    if task not in ("fit", "optimize", "calibrate"):
        raise InputError(
            f"A sweep's task is fit, optimize or calibrate. For {task}, use the command line."
        )
    if task == "calibrate":
        base["predictor"] = {"name": "auto"}
    if task == "optimize":
        base["predictor"] = {}  # the acquisition's usual one
    for count in axes.get("replicates", ()):
        check_count("replicates", count)
    check_size(axes, base["replicates"])
    cells = [check_cell(cell) for cell in crossed(base, axes)]
    options = {option for cell in crossed(base, axes) for option in cell["variance"]}
    refuse_unused_variance_options(cells, options)
    text = shlex.join(["-m", *_words(axes)])
    return Command(task, text, read_settings(cells[0]), cells, True, frozenset(keys))


def _axis(key: str, value: object, registrations: Registrations) -> list[Any]:
    root, leaf = key.split(".")[0], key.split(".")[-1]
    if root in _OF_OTHER_TASKS:
        raise InputError(f"{root} is no key of a sweep. Leave it out, or use the command line.")
    if root not in KEYS:
        raise unknown("key", root, [name for name in KEYS if name not in _OF_OTHER_TASKS])
    if key == "cases":
        return [_cases(value, registrations)]
    values = _values(leaf, value)
    if not values:
        raise InputError(f"{key} is an empty list, which makes no trials. Give it a value.")
    if root not in SWEEPABLE and len(values) > 1:
        raise InputError(f"{root} holds for a whole sweep. Give it one value.")
    return [registrations.plain(leaf, item) for item in values]


def _values(key: str, value: object) -> list[object]:
    """A list is an axis, also among a plugin's options."""
    if not isinstance(value, list | range):
        return _variants(key, value)
    check_trials(len(value))
    return [variant for item in value for variant in _variants(key, item)]


def _variants(key: str, value: object) -> list[Any]:
    if not (isinstance(value, Mapping) and key in (*GROUPS, *NESTED_KINDS, "")):
        return [value]
    axes = {name: _values(str(name).split(".")[-1], item) for name, item in value.items()}
    check_trials(size_of(axes))
    return list(combinations(axes))


def _cases(cases: object, registrations: Registrations) -> object:
    if not isinstance(cases, list | tuple) or not all(isinstance(c, Mapping) for c in cases):
        return cases
    return [
        {key: registrations.plain(str(key).split(".")[-1], value) for key, value in variant.items()}
        for case in cases
        for variant in _variants("", case)
    ]


def _words(axes: Axes) -> list[str]:
    """The same sweep as overrides. Plugins with options of their own become cases there."""
    words, as_cases = [], dict[str, Sequence[object]]()
    for key, values in axes.items():
        if key in GROUPS and len(values) > 1 and any(isinstance(v, Mapping) for v in values):
            as_cases[key] = values
        elif key == "names" and isinstance(values[0], Mapping):
            words.append("names=" + ",".join(f"{old}:{new}" for old, new in values[0].items()))
        elif key != "cases" and len(values) == 1 and isinstance(values[0], Mapping):
            for name, value in values[0].items():
                words.append(f"{key if name == 'name' else f'{key}.{name}'}={_word(value)}")
        elif key != "cases":
            words.append(f"{key}={','.join(map(_word, values))}")
    cases = axes.get("cases", [None])[0]
    if as_cases and isinstance(cases, list | None):
        cases = [chosen | case for chosen in combinations(as_cases) for case in cases or [{}]]
    return words + [f"cases={_word(cases)}"] * bool(cases)


def _word(value: object) -> str:
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{key}:{_word(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{','.join(map(_word, value))}]"
    if value is None or isinstance(value, bool | int | float):
        return json.dumps(value)
    text = str(value)
    word = r"(?!(null|true|false|inf|nan)$)[a-z_/][\w./-]*|[\d.]+d"
    is_bare = re.fullmatch(word, text, re.A | re.I)
    return text if is_bare else "'" + text.replace("'", "\\'") + "'"


def with_experiment(given: Mapping[str, object]) -> dict[str, object]:
    """The caller's keys over those of the experiment that they name, if any."""
    given = dict(given)
    if (name := given.pop("experiment", None)) is None:
        return given
    files = {path.stem: path for path in sorted((config_folder() / "experiment").glob("*.yaml"))}
    if not isinstance(name, str) or name not in files:
        raise unknown("experiment", name, files)
    keys = read_yaml(files[name])
    axes = keys.pop("hydra", {}).get("sweeper", {}).get("params", {})
    keys = {key: _one_value(value) for key, value in keys.items()}
    for axis in OverridesParser.create().parse_overrides([f"{k}={v}" for k, v in axes.items()]):
        values = axis.sweep_iterator() if axis.is_sweep_override() else [axis.value()]
        keys[axis.key_or_group] = list(map(_one_value, values))
    for key, value in given.items():
        adds_options = isinstance(value, Mapping) and isinstance(keys.get(key), Mapping)
        keys[key] = {**keys[key], **value} if adds_options else value  # type: ignore[dict-item]
    return keys


def _one_value(value: object) -> object:
    """`sweep` would take a list for an axis."""
    if isinstance(value, Mapping):
        return {key: _one_value(item) for key, item in value.items()}
    return tuple(value) if isinstance(value, list) else value
