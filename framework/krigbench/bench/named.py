"""A named experiment of conf/experiment/, as the keyword arguments of `sweep`."""

from collections.abc import Mapping

from hydra.core.override_parser.overrides_parser import OverridesParser

from krigbench.bench.defaults import config_folder, read_yaml
from krigbench.data.errors import unknown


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
