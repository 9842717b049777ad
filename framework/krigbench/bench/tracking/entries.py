"""What is logged beside a trial's numbers, as plain values that need no MLflow."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any, NamedTuple

# The logging process only reads these values, and should not wait for the models' imports.
if TYPE_CHECKING:
    from krigbench.bench.trials.trial import Source, Trial
    from krigbench.data.space import Space
    from krigbench.models.model import Model

SWEEP_TAG, TRIAL_TAG = "krigbench.sweep", "krigbench.trial"
NAMES_TAG = "krigbench.names"  # the true names of the keys that MLflow would refuse
# A method's means of these are the report's figures. That of a plain ratio would not be.
OF_A_TRIAL = ("rank", "log10_ratio")
# The figures themselves, on each trial: the UI averages only the runs that it has loaded.
OF_A_METHOD = ("mean_rank", "mean_ratio")
STANDING = (*OF_A_TRIAL, *OF_A_METHOD)
_LONGEST_NAME, _LONGEST_SCHEMA = 200, 60_000
_EXAMPLE_ROWS = 2


class DataSet(NamedTuple):
    """The fields of MLflow's `Dataset`. Trials on the same runs share the digest."""

    name: str
    digest: str
    source_type: str
    source: str
    schema: str | None
    profile: str | None

    @classmethod
    def of_source(cls, source: Source) -> DataSet:
        problem, path = source.problem, source.spec.get("train")
        columns = [*_columns(problem.space), {"type": "double", "name": str(problem.target)}]
        schema = json.dumps({"mlflow_colspec": columns})
        is_file = isinstance(path, str)
        name = f"{problem.target} in {path}" if is_file else source.spec["name"]
        return cls(
            name.encode(errors="replace").decode()[:_LONGEST_NAME],
            source.key,
            "local" if is_file else "code",
            json.dumps({"uri": path} if is_file else {"tags": {"problem": source.spec["name"]}}),
            schema if len(schema) <= _LONGEST_SCHEMA else None,
            json.dumps({"num_rows": len(problem.train.y)}) if problem.train else None,
        )

    def drawn_for(self, trial: Trial) -> DataSet:
        if trial.design is None:
            return self
        profile = {"num_rows": trial.n, "design": trial.design["name"], "seed": trial.seed}
        return self._replace(digest=trial.data_key, profile=json.dumps(profile))


class Interface(NamedTuple):
    """What a model takes and gives, and the modules that its plugin requires."""

    columns: list[dict[str, str]]
    example: dict[str, list[Any]]
    shape: tuple[int, ...]  # of one point's prediction
    requires: tuple[str, ...]

    @classmethod
    def of(cls, model: Model) -> Interface:
        from krigbench.plugin import registry

        space, points = model.runs.space, model.X[:_EXAMPLE_ROWS]
        plugin = registry.plugins("predictor").get((model.predictor or {}).get("name", ""))
        requires = plugin.requires if plugin else ()
        return cls(_columns(space), space.decode(points), model.predict(points).shape[1:], requires)


def _columns(space: Space) -> list[dict[str, str]]:
    types = {"label": "string", "int": "long"}
    return [{"type": types.get(each.kind, "double"), "name": each.name} for each in space.inputs]
