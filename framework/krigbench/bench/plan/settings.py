"""The composed config, checked: each cell of the sweep, and what holds for all of them."""

import dataclasses
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeVar

from krigbench.bench.plan.defaults import Tree, shipped_defaults
from krigbench.bench.plan.trials import FIT_KEYS, Cell, runs_asked
from krigbench.bench.trials import flaws
from krigbench.bench.trials.trial import Spec
from krigbench.data.errors import InputError, unknown
from krigbench.data.limits import check_count
from krigbench.plugin import registry
from krigbench.plugin.options import Option, check_options, options_of

# A kind of plugin is a key by being in the registry, and any other by being in conf/config.yaml.
# A warp and a transform are plain values, as in warp=true.
_NO_GROUPS = ("metric", "study", "warp", "transform")
PLUGIN_GROUPS = tuple(kind for kind in registry.PACKAGES if kind not in _NO_GROUPS)
GROUPS = tuple(dict.fromkeys([*PLUGIN_GROUPS, "study", "test"]))
SWEEPABLE = (
    *(g for g in GROUPS if g != "backend"),
    *FIT_KEYS,
    "n",
    "seed",
    "replicates",
    "folds",
    "budget",
    "initial",
    "calibrate",
    *flaws.KEYS,
)
KEYS = tuple(dict.fromkeys([*SWEEPABLE, *shipped_defaults()]))

Section = TypeVar("Section")


@dataclass(frozen=True)
class Interval:
    level: float
    noise: bool


@dataclass(frozen=True)
class Suggest:
    k: int
    rule: str
    goal: str


@dataclass(frozen=True)
class SimulatorKeys:
    command: Any  # a line, or a list of its words
    function: str | None
    templates: Any
    result: str | None
    patience: int


@dataclass(frozen=True)
class Tracking:
    enabled: bool
    experiment: str
    trials: bool
    artifacts: bool


@dataclass(frozen=True)
class Settings:
    """conf/config.yaml holds the defaults and says what each key means."""

    task: str
    out: str | None
    resume: bool
    overwrite: bool
    n_jobs: int
    timeout: float | None
    baseline: str | None
    rank_by: str | None
    factor: str | None
    names: Any  # a mapping, or text such as ok:Ordinary,lk:Limit
    keep_predictions: bool
    plot_format: Literal["png", "pdf", "svg"]
    plot_width: float | str | None
    plot_style: str | None
    plugin_dir: str | None
    data_dir: str | None
    inputs: Any
    model: str | None
    points: str | None
    results: str | None
    interval: Interval
    suggest: Suggest
    tracking: Tracking
    backend: Spec

    def __post_init__(self) -> None:
        object.__setattr__(self, "names", _names(self.names))
        if self.n_jobs == 0:
            raise InputError("n_jobs cannot be 0. Give a number of workers, or -1 for all cores.")
        if self.timeout is not None and self.timeout <= 0:
            raise InputError(f"timeout is a number of seconds above 0; got {self.timeout:g}.")
        if self.resume and (self.overwrite or not self.out):
            raise InputError("resume=true needs the out= of the earlier run, and no overwrite.")
        if self.data_dir and not Path(self.data_dir).is_dir():
            raise InputError(f"The folder {self.data_dir} does not exist. Check data_dir.")
        if not self.tracking.experiment.strip():
            raise InputError("tracking.experiment is empty. Give the experiment a name.")


def _names(given: object) -> dict[str, str]:
    pairs = given
    if isinstance(given, str):
        # A label holds commas and colons only within brackets. A name may hold commas.
        label = r"((?:[^,:\[{]|\[[^ ]*\]|\{[^ ]*\})+):"
        start, *parts = re.split(f"(?:^|,){label}", given)
        pairs = None if start else dict(zip(parts[::2], parts[1::2], strict=True))
    if given is not None and not (
        isinstance(pairs, Mapping)
        and all(isinstance(name, str | int) and str(name).strip() for name in pairs.values())
    ):
        raise InputError(f'Cannot read names={given}. Write it as in "names=ok:Ordinary,lk:Limit".')
    return {str(key).strip(): str(name).strip() for key, name in dict(pairs or {}).items()}  # type: ignore[call-overload]


@dataclass(frozen=True)
class Command:
    task: str
    text: str  # as typed
    settings: Settings
    cells: Sequence[Cell]
    multirun: bool
    given: frozenset[str]  # the keys that were set on the command line
    # Through a Hydra launcher other than the basic one: call this function with each cell's number.
    launch: Callable[[Callable[[int], None], Path], None] | None = None
    repeats: Path | None = None  # the output folder whose config this is

    def read(self, key: str, kind: Any) -> Any:
        """A key of one task alone, checked against a type or, for a section, a dataclass."""
        if dataclasses.is_dataclass(kind):
            return _section(kind, self.cells[0][key], key)  # type: ignore[arg-type]
        return Option(key, None, kind).check(self.cells[0][key], "the command")

    def require(self, key: str, example: str) -> Any:
        if not (value := getattr(self.settings, key, self.cells[0][key])):
            raise InputError(f"task={self.task} needs {key}, as in {key}={example}.")
        return value


def check_cell(cell: Tree) -> Cell:
    for key in cell:
        # A leading underscore marks a user's own value, there to be interpolated.
        if key not in KEYS and not str(key).startswith("_"):
            raise unknown("key", key, KEYS)
    for group in GROUPS:
        if not isinstance(cell.get(group) or {}, dict):
            raise InputError(f"{group} must be a name; got {cell[group]!r}.")
    check_count("seed", cell["seed"], least=0)
    check_count("replicates", cell["replicates"])
    runs_asked(cell["n"], 1)
    for key, least in (("budget", 2), ("initial", 2)):
        if cell[key] is not None:
            check_count(key, cell[key], least)
    _check_campaign_keys(cell)
    if cell["folds"] not in (None, 0):
        check_count("folds", cell["folds"], least=2)
    check_options(options_of(_test), cell["test"], "test set")
    return cell | {"variance": _own_options(cell["variance"])}


def _check_campaign_keys(cell: Cell) -> None:
    """Or a forgotten task=optimize would fit the default problem."""
    simulator = _section(SimulatorKeys, cell["simulator"], "simulator")
    given = {key: cell[key] for key in ("budget", "initial")}
    given["simulator"] = simulator.command or simulator.function
    if cell["task"] == "fit":
        given["acquisition"] = cell.get("acquisition")
    for key, value in given.items():
        if value and cell["task"] != "optimize" and not cell.get("study"):
            raise InputError(f"{key} is for campaigns. Add task=optimize, or leave it out.")
    measured = cell["measured"] != shipped_defaults()["measured"]
    for key, value in (("measured", measured), *((k, cell.get(k)) for k in ("priors", "sampler"))):
        if value and cell["task"] not in ("calibrate", "optimize"):
            raise InputError(f"{key} is for calibrations. Add task=calibrate, or leave it out.")


def _own_options(variance: Mapping[str, object]) -> dict[str, object]:
    """In a sweep over variances, an option goes to those that have it."""
    plugin = registry.find("variance", variance.get("name"))
    own = {k: v for k, v in variance.items() if k in plugin.options or not _variances_with(k)}
    if not plugin.options:  # so that a typo is still told what it resembles
        known = [key for each in registry.plugins("variance").values() for key in each.options]
        for option in own.keys() - {"name"}:
            raise unknown("option of a variance:", option, known)
    registry.create("variance", own)
    return own


def _variances_with(option: str) -> list[str]:
    return [name for name, each in registry.plugins("variance").items() if option in each.options]


def refuse_unused_variance_options(cells: Sequence[Cell], options: Iterable[str]) -> None:
    for option in options:
        if not any(option in cell["variance"] for cell in cells):
            raise InputError(
                f"The {cells[0]['variance']['name']} variance has no option {option}. "
                f"Add variance={' or '.join(_variances_with(option))}."
            )


def _test(*, name: Literal["random", "grid"], size: int) -> None:
    """The options of a test set."""


def read_settings(cell: Cell) -> Settings:
    return _section(Settings, {key: cell[key] for key in options_of(Settings)}, "the command")


def _section(kind: type[Section], given: object, owner: str) -> Section:
    if not isinstance(given, Mapping):
        raise InputError(
            f"{owner} has options, such as {owner}.{min(options_of(kind))}. Set those."
        )
    options = options_of(kind)
    checked = check_options(options, given, owner)
    for name, option in options.items():
        if dataclasses.is_dataclass(option.annotation):
            checked[name] = _section(option.annotation, checked[name], name)  # type: ignore[arg-type]
    return kind(**checked)
