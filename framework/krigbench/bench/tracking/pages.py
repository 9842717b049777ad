"""Pages of MLflow's UI, as the part of their address after the #."""

import json
from urllib.parse import quote

from krigbench.bench.tracking.entries import OF_A_METHOD, STANDING, SWEEP_TAG, TRIAL_TAG

_MODE = "workflowType=machine_learning"


def run(experiment: str, run_id: str) -> str:
    return f"/experiments/{experiment}/runs/{run_id}?{_MODE}"


def runs(experiment: str, sweep: str) -> str:
    return f"/experiments/{experiment}/runs?{_MODE}&searchFilter={quote(_only(sweep))}"


def standings(experiment: str, sweep: str, group: str) -> tuple[str, str, str]:
    """The page that charts the standings by that parameter, and the experiment's tag behind it.

    The tag, a key and a value, is a saved view, such as the UI's Share button makes.
    """
    chart = {"type": "BAR", "metricSectionId": "standings", "runsCountToCompare": 100}
    charts = [chart | {"uuid": key, "metricKey": key} for key in OF_A_METHOD]
    columns = [f"metrics.`{key}`" for key in (*STANDING, "rmspe", "fit_seconds")]
    view = {
        "searchFilter": _only(sweep),
        "orderByKey": f"tags.`{TRIAL_TAG}`",  # a digest, so the first page has every method
        "selectedColumns": ["attributes.`Dataset`", *columns],
        "groupBy": {
            "aggregateFunction": "average",
            "groupByKeys": [{"mode": "param", "groupByData": group}],
        },
        "runsHiddenMode": "SHOW_ALL",
        "compareRunCharts": charts,
        "compareRunSections": [
            {"uuid": "standings", "name": "Standings", "display": True, "isReordered": True}
        ],
    }
    page = f"/experiments/{experiment}/runs?{_MODE}&compareRunsMode=CHART&viewStateShareKey={sweep}"
    return page, f"mlflow.sharedViewState.{sweep}", json.dumps(view)


def _only(sweep: str) -> str:
    return f"tags.`{SWEEP_TAG}` = '{sweep}'"
