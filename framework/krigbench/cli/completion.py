"""Tab completion. Hydra writes the shell's script, and we answer its queries.

Hydra's own answers know config files only, and a plugin's options are in none.
"""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import redirect_stdout, suppress
from itertools import pairwise
from pathlib import Path
from typing import Literal, get_args, get_origin

from hydra.core.plugins import Plugins
from hydra.plugins.completion_plugin import CompletionPlugin

from krigbench.bench.plan.defaults import config_folder, group_node, shipped_defaults
from krigbench.bench.plan.settings import GROUPS, KEYS
from krigbench.bench.plan.trials import FIT_KEYS
from krigbench.cli.catalogue import kinds
from krigbench.cli.composing import EXPERIMENT, Composer, config_files
from krigbench.cli.tasks import TASKS
from krigbench.data.errors import InputError, unknown
from krigbench.plugin import registry

# The shell expands each answer, so a name with $( or a space must never be one.
_HARMLESS = re.compile(r"[\w+=,./:@-]+")


def complete(words: Sequence[str]) -> None:
    action, _, shell = words[0].partition("=") if len(words) == 1 else ("", "", "")
    if action == "query":
        with redirect_stdout(None):  # a user's plugin may print as it loads
            found = answers(os.environ.get("COMP_LINE", ""))
        print("\n".join(found))
        return
    if action not in ("install", "uninstall"):
        raise InputError('For tab completion, run eval "$(python run.py -sc install=bash)".')
    loader = Composer([], "config", [], multirun=False).loader
    scripts = {kind.provides(): kind for kind in Plugins.instance().discover(CompletionPlugin)}  # type: ignore[attr-defined]
    if shell not in scripts:
        raise unknown("shell", shell, scripts)
    getattr(scripts[shell](loader), action)()  # type: ignore[call-arg]


def answers(line: str) -> list[str]:
    """The ways to go on with the last word of a command line."""
    *before, word = re.split(r"\s+", line)
    given = dict(earlier.lstrip("+").split("=", 1) for earlier in before if "=" in earlier)
    own = [Path(path) for flag, path in pairwise(before) if flag in ("--config-dir", "-cd")]
    if "plugin_dir" in given:
        with suppress(InputError):
            registry.load_folder(given["plugin_dir"])
    key, equals, typed = word.partition("=")
    if equals:
        start = word[: len(word) - len(typed.rpartition(",")[2])]
        values = _values(key.lstrip("+"), given, [*own, config_folder()])
        found: Iterable[str] = (f"{start}{value}" for value in values)
    elif "." in key:
        group = key.partition(".")[0]
        found = (f"{group}.{name}=" for name in _options(group, given) if name != "name")
    else:
        defaults = shipped_defaults()
        sections = [
            key for key in KEYS if isinstance(defaults.get(key), dict) and key not in GROUPS
        ]
        found = [f"+{EXPERIMENT}=", *(key + ("." if key in sections else "=") for key in KEYS)]
        found = [*found, *(f"{group}." for group in GROUPS if group in given)]
    return sorted({text for text in found if text.startswith(word) and _HARMLESS.fullmatch(text)})


def _values(key: str, given: Mapping[str, str], folders: Sequence[Path]) -> list[str]:
    """Nothing for a file's name, which the shell then completes itself."""
    if key in ("task", "kind"):
        return list(TASKS) if key == "task" else kinds()
    if key in (*GROUPS, EXPERIMENT):
        files = config_files(key, folders)
        return [*files, *(registry.plugins(key) if key in registry.PACKAGES else ())]
    if key in FIT_KEYS:
        owners = registry.plugins("predictor").values()
        annotations = [plugin.options[key].annotation for plugin in owners if key in plugin.options]
        return [choice for annotation in annotations for choice in _choices(annotation)]
    group, _, name = key.rpartition(".")
    return _choices(
        _options(group, given).get(name) if group else type(shipped_defaults().get(key))
    )


def _options(group: str, given: Mapping[str, str]) -> dict[str, object]:
    """The type of each option of a section, or of the plugins that the line has chosen."""
    node = shipped_defaults().get(group)
    node = node if isinstance(node, dict) else {}
    if group not in GROUPS:
        return {name: type(default) for name, default in node.items()}
    known = registry.plugins(group) if group in registry.PACKAGES else {}
    chosen = given.get(group, node.get("name"))
    options: dict[str, object] = {}
    for name in chosen.split(",") if chosen else known:
        options |= {key: type(default) for key, default in group_node(group, name).items()}
        if name in known:
            options |= {key: option.annotation for key, option in known[name].options.items()}
    own_keys = (*FIT_KEYS, "seed") if group == "predictor" else ()
    return {name: kind for name, kind in options.items() if name not in own_keys}


def _choices(annotation: object) -> list[str]:
    if annotation is bool:
        return ["true", "false"]
    if get_origin(annotation) is Literal:
        return [str(choice) for choice in get_args(annotation)]
    return [choice for member in get_args(annotation) for choice in _choices(member)]
