"""Pages of MLflow's UI, as the part of their address after the #."""

from urllib.parse import quote

from krigbench.bench.tracking.entries import SWEEP_TAG

_MODE = "workflowType=machine_learning"


def run(experiment: str, run_id: str) -> str:
    return f"/experiments/{experiment}/runs/{run_id}?{_MODE}"


def sweep(experiment: str, sweep_id: str) -> str:
    only = quote(f"tags.`{SWEEP_TAG}`='{sweep_id}'")
    return f"/experiments/{experiment}/runs?{_MODE}&searchFilter={only}"
