"""The yardstick for a sweep: a plain Hydra application that logs to MLflow inside each job."""

import time
from typing import TYPE_CHECKING

from krigbench import Outcome, design, fit, problem
from krigbench.plugin import score, stream

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import DatasetInput
    from omegaconf import DictConfig


def log_run(
    client: "MlflowClient",
    params: dict[str, str],
    metrics: dict[str, float],
    tags: dict[str, str] | None = None,
    inputs: "list[DatasetInput] | None" = None,
) -> None:
    """The fewest calls that log one run."""
    from mlflow.entities import Metric, Param

    now = int(1000 * time.time())
    run = client.create_run("0", tags=tags).info.run_id
    client.log_batch(
        run,
        [Metric(key, value, now, 0) for key, value in metrics.items()],
        [Param(key, value) for key, value in params.items()],
    )
    if inputs:
        client.log_inputs(run, inputs)
    client.set_terminated(run)


def job(config: "DictConfig") -> None:
    from mlflow import MlflowClient

    function = problem(config.problem)
    d = len(function.names)
    runs = function.observe(design(config.design, config.n, d, config.seed))
    test = function.observe(stream(config.seed, "test", d).random((5000, d)))
    model = fit(runs.X, runs.y, config.predictor)
    scores = score(Outcome(test.y, model.forecast(test.X))) | {"cvpe": model.cvpe}
    del scores["error_quantiles"]
    log_run(MlflowClient(), {str(key): str(value) for key, value in config.items()}, scores)


def main() -> None:
    import hydra

    hydra.main(config_path=None, version_base="1.3")(job)()
